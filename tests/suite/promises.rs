//! What every call promises about layouts, types, empty axes and bad values.

use burn::tensor::{DType, Device, Shape, Tensor, s};
use burn_qr::prelude::*;

use crate::support::*;

fn every_op() -> [Op; 21] {
    let complete = QrOptions::default().complete().lapack_signs();
    [
        Op::qr(),
        Op::lq(),
        Op::Qr(complete),
        Op::R,
        Op::Pivoted,
        Op::Solve(Triangle::Lower),
        Op::lstsq(),
        Op::QrTangent,
        Op::Rq,
        Op::L,
        Op::Multiply,
        Op::Truncated(3),
        Op::NullSpace(1),
        Op::Qr(QrOptions::default().rotation()),
        Op::SquareSolve,
        Op::Update,
        Op::factored(false, Question::Solve),
        Op::factored(false, Question::Adjoint),
        Op::factored(false, Question::LeaveOneOut),
        Op::Svd,
        Op::Polar,
    ]
}

pub fn any_strides(target: &Target) {
    let mut random = Generator::new(target, 30);
    let views: [fn(Tensor<3>) -> Tensor<3>; 6] = [
        |a| a.transpose(),
        |a| a.slice(s![1.., 1.., 1..]),
        |a| a.slice(s![..;2, ..;2, ..;2]),
        |a| a.flip([0, 1, 2]),
        |a| {
            let dims = a.dims();
            a.slice(s![..1, .., ..]).expand(dims)
        },
        |a| a.swap_dims(0, 2).reshape([0, 0, 0]).swap_dims(0, 2),
    ];
    for (count, n, ops) in [(9, 7, 7), (2, 53, 2)] {
        let batch: Vec<_> = (0..count).map(|_| random.benign(n, n)).collect();
        let source = target.upload(&batch);
        for (number, view) in views.into_iter().enumerate() {
            let strided: Vec<_> = source.iter().cloned().map(view).collect();
            let copy = target.upload(&Target::download(&strided));
            // The parts of a complex operand may differ in layout too.
            let mixed: Vec<_> = copy.iter().take(1).chain(strided.iter().skip(1)).cloned().collect();
            for op in [
                Op::qr(),
                Op::Solve(Triangle::Upper),
                Op::lq(),
                Op::lstsq(),
                Op::Multiply,
                Op::Rq,
                Op::Truncated(2),
            ]
            .into_iter()
            .take(ops)
            {
                let expected = Target::download(&op.apply(vec![copy.clone(); 2])[0]);
                for (ours, expected) in
                    Target::download(&op.apply(vec![strided.clone(), mixed.clone()])[0]).iter().zip(&expected)
                {
                    assert_close(ours, expected, 30.0 * target.epsilon(), &target.describe((op, number, n)));
                }
            }
        }
        assert_eq!(Target::download(&source), Target::download(&target.upload(&batch)), "the input changed");
    }
}

pub fn many_batch_axes(target: &Target) {
    let mut random = Generator::new(target, 31);
    let mut tensor = |dims: [usize; 5]| -> Tensor<5> {
        let batch: Vec<_> =
            (0..dims[..3].iter().product()).map(|_| random.benign(dims[3], dims[4])).collect();
        target.upload(&batch).remove(0).reshape(dims)
    };
    let flat = |a: Tensor<5>| Target::download(&vec![a.flatten(0, 2)]);
    let (a, b) = (tensor([3, 1, 2, 6, 4]).swap_dims(0, 2), tensor([1, 4, 3, 6, 2]));
    let fit = a.clone().lstsq_with(b.clone(), LstsqOptions::default());
    assert_eq!(
        [fit.solution.dims(), fit.residuals.dims(), fit.rank.dims()],
        [[2, 4, 3, 4, 2], [2, 4, 3, 1, 2], [2, 4, 3, 1, 1]]
    );
    let operands = [flat(a.clone().expand([2, 4, 3, 6, 4])), flat(b.expand([2, 4, 3, 6, 2]))];
    let expected = target.reference().run_batch(Op::lstsq(), &operands);
    for (ours, expected) in
        [fit.solution, fit.residuals].into_iter().flat_map(flat).zip(expected.iter().flatten())
    {
        assert_close(&ours, expected, 100.0 * target.epsilon(), "five axes");
    }
    let (q, r) = a.clone().qr();
    for ((a, q), r) in flat(a).iter().zip(flat(q)).zip(flat(r)) {
        assert_qr(a, &q, &r, target.epsilon(), "five axes");
    }
}

pub fn empty_axes(target: &Target) {
    let device = target.device.clone().autodiff();
    let zeros = |dims: [usize; 3]| -> Vec<Tensor<3>> {
        let part = || Tensor::zeros(Shape::from(dims), (&device, target.dtype)).require_grad();
        (0..1 + usize::from(target.complex)).map(|_| part()).collect()
    };
    for [batch, m, n] in [[2, 0, 3], [2, 3, 0], [0, 3, 2], [1, 0, 0]] {
        let k = m.min(n);
        let cases = [
            (Op::qr(), vec![[m, k], [k, n]]),
            (Op::Lq(QrOptions::default().complete()), vec![[m, n], [n, n]]),
            (Op::R, vec![[k, n]]),
            (Op::Pivoted, vec![[m, k], [k, n], [1, n], [1, 1]]),
            (Op::Rq, vec![[m, k], [k, n]]),
            (Op::L, vec![[m, k]]),
            (Op::Truncated(0), vec![[m, 0], [0, n], [1, n], [1, 1]]),
            (Op::NullSpace(n), vec![[n, n]]),
            (Op::Multiply, vec![[k, 2], [k, n]]),
            (Op::lstsq(), vec![[n, 2], [1, 2], [1, 1]]),
        ];
        for (op, shapes) in cases {
            let a = zeros([batch, m, n]);
            let outputs = op.apply(vec![a.clone(), zeros([batch, m, 2])]);
            let expected: Vec<_> = shapes.iter().map(|&[rows, cols]| [batch, rows, cols]).collect();
            assert_eq!(outputs.iter().map(|parts| parts[0].dims()).collect::<Vec<_>>(), expected, "{op:?}");
            let gradients = outputs[0][0].clone().sum().backward();
            assert_eq!(a[0].grad(&gradients).unwrap().dims(), [batch, m, n], "{op:?}");
        }
    }
    // With a shared A.
    for [batch, m, n] in [[0, 3, 2], [2, 0, 3], [2, 3, 0]] {
        let (a, b) = (zeros([1, m, n]), zeros([batch, m, 1]));
        let outputs = Op::lstsq().apply(vec![a.clone(), b.clone()]);
        assert_eq!([outputs[0][0].dims(), outputs[2][0].dims()], [[batch, n, 1], [batch, 1, 1]]);
        let gradients = outputs[0][0].clone().sum().backward();
        assert_eq!(
            [&a[0], &b[0]].map(|input| input.grad(&gradients).unwrap().dims()),
            [[1, m, n], [batch, m, 1]]
        );
    }
    let complete = target.run(Op::Qr(QrOptions::default().complete()), &[&Matrix::zeros(3, 0)]);
    assert_eq!(complete[0], Matrix::identity(3));
    assert_eq!(target.run(Op::lstsq(), &[&Matrix::identity(2), &Matrix::zeros(2, 0)])[2][[0, 0]].re, 2.0);
}

pub fn one_bad_matrix_spoils_no_other(target: &Target) {
    let mut random = Generator::new(target, 32);
    for (count, n) in [(9, 4), (2, 37)] {
        let (clean, b): (Vec<_>, Vec<_>) =
            (0..count).map(|_| (random.benign(n, n), random.dense(n, n))).unzip();
        for (op, bad) in every_op().into_iter().flat_map(|op| [(op, f64::NAN), (op, f64::INFINITY)]) {
            let mut spoilt = clean.clone();
            // `qr_update` reads the upper triangle alone.
            spoilt[1][if matches!(op, Op::Update) { [1, 2] } else { [2, 1] }] = bad.into();
            let first = target.run(op, &[&clean[0], &b[0]]).remove(0);
            let weights = [Some(b.iter().map(|b| b.columns(0..first.cols)).collect())];
            let [expected, found] = [&clean, &spoilt].map(|a| {
                let inputs = [a.clone(), b.clone()];
                let mut all = target.run_batch(op, &inputs);
                match op {
                    Op::Solve(_)
                    | Op::Lstsq(_)
                    | Op::QrTangent
                    | Op::Multiply
                    | Op::SquareSolve
                    | Op::Update
                    | Op::Factored { .. } => all.extend(target.gradient_batch(op, &inputs, &weights)),
                    _ => all.extend(target.gradient_batch(op, &inputs[..1], &weights)),
                }
                all
            });
            let context = target.describe((op, bad, n));
            // The Q of a truncation need not meet the bad column.
            assert!(!found[usize::from(matches!(op, Op::Truncated(_)))][1].is_finite(), "{context}");
            for (found, expected) in found.iter().zip(&expected) {
                assert!((0..count).all(|index| index == 1 || found[index] == expected[index]), "{context}");
            }
        }
    }
}

pub fn the_same_bits_again(target: &Target) {
    let mut random = Generator::new(target, 33);
    for (count, [m, n]) in [(700, [6, 5]), (1, [210, 200]), (1, [12_000, 9])] {
        let a = [(0..count).map(|_| random.dense(m, n)).collect::<Vec<_>>()];
        let run =
            || (target.run_batch(Op::qr(), &a), target.gradient_batch(Op::qr(), &a, &[Some(a[0].clone())]));
        assert!(run() == run(), "{}", target.describe([m, n]));
    }
}

/// Large results live in recycled memory, which must behave as any other tensor's.
pub fn results_own_their_memory(device: &Device) {
    let factor = |value: f32| Tensor::<2>::full([40_000, 1], value, device).qr().0;
    let (kept, changed) = (factor(1.0), factor(1.0) * 2.0);
    drop(factor(-1.0));
    for (tensor, expected) in [(factor(-1.0), -0.005), (kept, 0.005), (changed, 0.01)] {
        let values: Vec<f32> = tensor.into_data().clone().try_into_vec().unwrap();
        assert!(values.len() == 40_000 && values.iter().all(|value| (value - expected).abs() < 1e-6));
    }
}

pub fn half_precision(device: &Device) {
    for (dtype, epsilon) in [(DType::F16, 1e-3), (DType::BF16, 8e-3)] {
        if !device.supports_dtype(dtype) {
            assert_ne!(device, &Device::flex(), "Flex has {dtype:?}, so that this is tested in every run");
            continue;
        }
        for complex in [false, true] {
            let target = Target { device: device.clone(), dtype, complex };
            let mut random = Generator::new(&target, 34);
            let rounded = |a: Matrix| Target::download(&target.upload(&[a])).remove(0);
            // Squares of these entries overflow f16.
            let (a, b, w) = (
                rounded(random.benign(5, 5).scaled(100.0)),
                rounded(random.dense(5, 5).scaled(100.0)),
                rounded(random.dense(5, 5)),
            );
            for op in every_op() {
                let outputs = op.apply(vec![
                    target.upload(std::slice::from_ref(&a)),
                    target.upload(std::slice::from_ref(&b)),
                ]);
                assert_eq!(outputs[0][0].dtype(), dtype);
                let expected = target.reference().run(op, &[&a, &b]);
                assert_close(
                    &Target::download(&outputs[0])[0],
                    &expected[0],
                    2.0 * epsilon,
                    &target.describe(op),
                );
            }
            let [ours, expected] =
                [&target, &target.reference()].map(|t| t.gradient(Op::qr(), &[&a], &[Some(&w), Some(&w)]));
            assert_close(&ours[0], &expected[0], epsilon, &target.describe("gradient"));
        }
    }
}
