//! Sizes at which loops, grids and sums meet their limits.

use burn::tensor::{DType, Device, Tensor, TensorData};
use burn_qr::prelude::*;

use crate::support::*;

fn real_f32(device: &Device) -> Target {
    Target { device: device.clone(), dtype: DType::F32, complex: false }
}

pub fn forward_and_backward(device: &Device) {
    let target = real_f32(device);
    let mut random = Generator::new(&target, 50);
    // 70,000 matrices of this size take more cubes than one axis of a grid has.
    for [count, m, n] in
        [[300_000, 3, 3], [1, 1024, 1024], [1, 256, 2048], [1, 1_000_000, 8], [70_000, 2, 40]]
    {
        let k = m.min(n);
        let a = [(0..count).map(|_| random.benign(m, n)).collect::<Vec<_>>()];
        let weights =
            [[m, k], [k, n]].map(|[rows, cols]| Some((0..count).map(|_| random.dense(rows, cols)).collect()));
        let [ours, expected] = [&target, &target.reference()].map(|target| {
            let input = target.tracked(&a[0]);
            let outputs = Op::qr().apply(vec![input.clone()]);
            let mut all: Vec<_> = outputs.iter().map(Target::download).collect();
            all.extend(target.backward(&[input], outputs, &weights));
            all
        });
        let context = format!("{count}×{m}×{n}");
        for (ours, expected) in ours.iter().flatten().zip(expected.iter().flatten()) {
            assert_close(ours, expected, 200.0 * target.epsilon(), &context);
        }
        // The reference itself, on one random vector.
        let (q, r, x) = (&expected[0][0], &expected[1][0], random.dense(n, 1));
        assert_close(&(q * &(r * &x)), &(&a[0][0] * &x), 1e-13, &context);
        assert_close(&(&q.adjoint() * &(&a[0][0] * &x)), &(r * &x), 1e-11, &context);
    }
}

/// Many threads share each panel of a tall matrix, which a few never do.
#[test]
fn a_tall_matrix_on_many_threads() {
    let pool = rayon::ThreadPoolBuilder::new().num_threads(16).build().unwrap();
    for target in Target::chosen(&Device::flex()) {
        let a = Generator::new(&target, 53).dense(2400, 130);
        let found = pool.install(|| target.run(Op::qr(), &[&a]));
        assert_qr(&a, &found[0], &found[1], target.epsilon(), &target.describe(a.dims()));
    }
}

/// A GPU compiles kernels of their own for most of these, which it never does for a few matrices.
pub fn heavy_batches(device: &Device) {
    const DISTINCT: usize = 7;
    let cases: [(Op, &[[usize; 2]], usize); 5] = [
        (Op::qr(), &[[8, 8]], 2),
        (Op::lq(), &[[11, 5]], 2),
        (Op::Pivoted, &[[9, 6]], 2),
        (Op::Solve(Triangle::Upper), &[[7, 7], [7, 9]], 1),
        (Op::lstsq(), &[[16, 4], [16, 2]], 2),
    ];
    for complex in [false, true] {
        let target = Target { complex, ..real_f32(device) };
        let (reference, mut random) = (target.reference(), Generator::new(&target, 53));
        for (op, shapes, differentiable) in cases {
            let mut few = |[rows, cols]: [usize; 2]| -> Vec<_> {
                // Columns of well separated lengths fix the order of the pivots.
                let graded = |a: Matrix| a.map(|_, j, z| z * (1.0 + 0.5 * j as f64));
                (0..DISTINCT).map(|_| graded(random.benign(rows, cols))).collect()
            };
            let inputs: Vec<_> = shapes.iter().map(|&dims| few(dims)).collect();
            let mut expected = reference.run_batch(op, &inputs);
            let weights: Vec<_> =
                expected[..differentiable].iter().map(|all| Some(few(all[0].dims()))).collect();
            expected.extend(reference.gradient_batch(op, &inputs, &weights));

            let many =
                |few: &Vec<Matrix>| few.iter().cycle().take(300 * DISTINCT).cloned().collect::<Vec<_>>();
            let inputs: Vec<_> = inputs.iter().map(many).collect();
            let weights: Vec<_> = weights.iter().map(|weight| weight.as_ref().map(many)).collect();
            let found =
                [target.run_batch(op, &inputs), target.gradient_batch(op, &inputs, &weights)].concat();
            for (found, expected) in found.iter().zip(&expected) {
                for (found, expected) in found.iter().zip(expected.iter().cycle()) {
                    assert_close(found, expected, 200.0 * target.epsilon(), &target.describe(op));
                }
            }
        }
    }
}

pub fn a_norm_of_ten_million_terms(device: &Device) {
    let mut rng = fastrand::Rng::with_seed(51);
    for spread in [0.0, 0.01] {
        let values: Vec<f32> = (0..10_000_000).map(|_| 1.01 + spread * rng.f32()).collect();
        let exact = values.iter().map(|&x| f64::from(x).powi(2)).sum::<f64>().sqrt();
        let norm = Tensor::<2>::from_data(TensorData::new(values, [10_000_000, 1]), device)
            .qr_r()
            .into_scalar::<f64>();
        assert!((norm / exact - 1.0).abs() < 1e-6, "{norm} is not {exact}");
    }
}

pub fn two_million_points(device: &Device) {
    let count = 2_000_000;
    let t = (0..count).map(|i| 50.0 + 5.0 * i as f32 / count as f32).collect();
    let t = Tensor::<2>::from_data(TensorData::new::<f32, _>(t, [count, 1]), device);
    for (second, intercept, expected, rank) in
        [(t.ones_like(), 7.0, [3.0, 7.0], 2), (t.clone(), 0.0, [1.5, 1.5], 1)]
    {
        let fit = Tensor::cat(vec![t.clone(), second], 1)
            .lstsq_with(t.clone() * 3.0 + intercept, LstsqOptions::default());
        assert_eq!(fit.rank.into_scalar::<i64>(), rank);
        for (found, expected) in fit.solution.into_data().iter::<f64>().zip(expected) {
            assert!((found / expected - 1.0).abs() < 5e-4, "{found} is not {expected}");
        }
    }
}

pub fn a_very_wide_system(device: &Device) {
    let target = real_f32(device);
    let mut random = Generator::new(&target, 52);
    let (a, b) = (random.dense(3, 70_000), random.dense(3, 1));
    let expected = &a.adjoint() * &(&(&a * &a.adjoint()).inverse() * &b);
    assert_close(&target.run(Op::lstsq(), &[&a, &b])[0], &expected, 1e-5, "3×70000");
}
