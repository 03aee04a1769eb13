//! What only a GPU promises.

use burn::tensor::{DType, Tensor, TensorData, s};
use burn_qr::prelude::*;

use crate::support::*;

#[test]
fn a_system_runs_if_its_operands_fit() {
    let a = Tensor::<2>::ones([20_000_000, 1], &crate::gpu_device());
    assert!((a.clone().lstsq(a * 3.0).into_scalar::<f32>() - 3.0).abs() < 1e-5);
}

/// One matrix takes several launches of many steps. The others are on either side of the size from which a launch
/// takes one step.
#[test]
fn pivots_hold_from_launch_to_launch() {
    for target in Target::chosen(&crate::gpu_device()) {
        let mut random = Generator::new(&target, 91);
        for [m, n] in [[210, 200], [16, 8192], [16, 8193]] {
            let (a, context) = (random.dense(m, n), target.describe([m, n]));
            let found = target.run(Op::Pivoted, &[&a]);
            let (q, r) = (&found[0], &found[1]);
            let mut order: Vec<_> = found[2].entries.iter().map(|z| z.re as usize).collect();
            let permuted = a.map(|i, j, _| a[[i, order[j]]]);
            assert_qr(&permuted, q, r, target.epsilon(), &context);
            assert_close(&(q * r), &permuted, 100.0 * target.epsilon(), &context);
            for (j, pivot) in r.diagonal().iter().enumerate() {
                let longest =
                    (j..n).map(|col| r.block(j..r.rows, col..col + 1).frobenius()).fold(0.0, f64::max);
                assert!(longest <= pivot.re * (1.0 + 100.0 * target.epsilon()), "{context}: pivot {j}");
            }
            order.sort();
            assert!(order.into_iter().eq(0..n), "{context}");
        }
    }
}

/// On a software device the larger batch outgrows the cache, and gets wider panels, which join. Scaled columns must
/// come back from either at their own size.
#[test]
fn light_and_heavy_batches_agree() {
    for target in Target::chosen(&crate::gpu_device()) {
        let a = Generator::new(&target, 93).benign(213, 201);
        let expected = target.reference().run(Op::qr(), &[&a]);
        let scale = |j: usize| [1.0, 1e-32, 1e34][j % 3];
        for count in [2, 13] {
            let mut batch = vec![a.clone(); count];
            batch[0] = a.map(|_, j, z| z * scale(j));
            let mut found = target.run_batch(Op::qr(), &[batch]);
            found[1][0] = found[1][0].map(|_, j, z| z / scale(j));
            for (all, expected) in found.iter().zip(&expected) {
                for ours in all {
                    assert_close(ours, expected, 100.0 * target.epsilon(), &target.describe(count));
                }
            }
        }
    }
}

/// These have products by large tiles, whose edges are whole or ragged, and whose operands lie by rows or by columns.
/// Those that cannot be loaded four numbers at a time take the other tiles.
#[test]
fn large_products_hold_at_any_edge_and_layout() {
    let target = Target::all(&crate::gpu_device()).remove(0);
    let mut random = Generator::new(&target, 95);
    for (op, [m, n]) in
        [(Op::qr(), [384, 256]), (Op::qr(), [375, 252]), (Op::qr(), [283, 253]), (Op::lq(), [244, 372])]
    {
        let (a, k) = (random.benign(m, n), m.min(n));
        let weights = [Some(vec![random.dense(m, k)]), Some(vec![random.dense(k, n)])];
        let inputs = [vec![a]];
        let [ours, expected] = [&target, &target.reference()]
            .map(|it| [it.run_batch(op, &inputs), it.gradient_batch(op, &inputs, &weights)].concat());
        for (ours, expected) in ours.concat().iter().zip(&expected.concat()) {
            assert_close(ours, expected, 100.0 * target.epsilon(), &target.describe([m, n]));
        }
    }
}

/// One team takes the row blocks of the shorter systems in turn, and those of the taller ones get a launch.
#[test]
fn the_fallback_of_a_tall_system_holds_block_by_block() {
    for target in Target::chosen(&crate::gpu_device()) {
        let mut random = Generator::new(&target, 94);
        for m in [2100, 60_000] {
            let (plain, b) = (random.dense(m, 3), random.dense(m, 1));
            let dependent = plain.map(|i, j, z| if j == 2 { plain[[i, 0]] * 4.0 } else { z });
            let heavy = |x: &Matrix| x.map(|i, _, z| z * if i == m * 2 / 3 { 16_384.0 } else { 1.0 });
            let inputs =
                [vec![dependent, plain.clone(), heavy(&plain)], vec![b.clone(), b.clone(), heavy(&b)]];
            let weights =
                [Some(vec![random.dense(3, 1); 3]), Some(vec![Matrix::filled(1, 1, 1e-3); 3]), None];
            let [ours, expected] = [&target, &target.reference()].map(|it| {
                [it.run_batch(Op::lstsq(), &inputs), it.gradient_batch(Op::lstsq(), &inputs, &weights)]
                    .concat()
            });
            for (at, (ours, expected)) in ours.concat().iter().zip(&expected.concat()).enumerate() {
                assert_close(ours, expected, 200.0 * target.epsilon(), &target.describe([m, at]));
            }
        }
    }
}

/// A system that is large enough for the host to wait for its flag: A at full rank, A one short of it, and B.
fn large_system(random: &mut Generator) -> [Matrix; 3] {
    let plain = random.benign(290, 280);
    let dependent = plain.map(|i, j, z| if j == 7 { plain[[i, 0]] * 4.0 } else { z });
    [plain, dependent, random.dense(290, 1)]
}

#[test]
fn a_large_system_takes_its_fallback_where_it_must() {
    let target = Target::all(&crate::gpu_device()).remove(0);
    let mut random = Generator::new(&target, 96);
    let [plain, dependent, b] = large_system(&mut random);
    let weights = [Some(vec![random.dense(plain.cols, 1); 2]), None, None];
    for batch in [vec![plain.clone(); 2], vec![plain, dependent]] {
        let inputs = [batch, vec![b.clone(); 2]];
        let [ours, expected] = [&target, &target.reference()].map(|it| {
            let x = it.run_batch(Op::Solution, &inputs).remove(0);
            [x, it.gradient_batch(Op::lstsq(), &inputs, &weights).concat()].concat()
        });
        for (at, (ours, expected)) in ours.iter().zip(&expected).enumerate() {
            assert_close(ours, expected, 200.0 * target.epsilon(), &target.describe(at));
        }
    }
}

/// It cannot wait for a flag.
#[test]
fn a_captured_graph_holds_the_fallback_of_a_large_system() {
    let target = Target::all(&crate::gpu_device()).remove(0);
    let [_, dependent, b] = large_system(&mut Generator::new(&target, 96));
    let expected = target.reference().run(Op::Solution, &[&dependent, &b]).remove(0);
    let [a, b] = [dependent, b].map(|matrix| target.upload(&[matrix]).remove(0));
    let mut graph = burn::tensor::capture(&target.device, || a.clone().lstsq(b.clone()));
    assert!(graph.is_hardware());
    // SAFETY: the inputs are alive, and nothing else uses the result's buffer.
    let replayed = unsafe { graph.replay() }.clone();
    assert_close(&Target::download(&vec![replayed])[0], &expected, 200.0 * target.epsilon(), "replayed");
}

/// Uneven rows need complete pivoting, and many cubes share its first steps on a square this large. A light equation
/// counts as much as a heavy one.
#[test]
fn complete_pivoting_holds_from_many_cubes_to_one() {
    for target in Target::chosen(&crate::gpu_device()) {
        let mut random = Generator::new(&target, 97);
        let (even, x) = (random.benign(400, 400), random.dense(400, 1));
        let graded = |matrix: &Matrix| matrix.map(|i, _, z| z * 0.5f64.powi((i * 7 % 40) as i32));
        let found = target.run(Op::SquareSolve, &[&graded(&even), &graded(&(&even * &x))]);
        assert_close(&found[0], &x, 400.0 * target.epsilon(), &target.describe(400));
    }
}

/// On either side of the largest triangle that one launch solves.
#[test]
fn large_triangles_are_solved_whole_or_by_halves() {
    for target in Target::chosen(&crate::gpu_device()) {
        let mut random = Generator::new(&target, 92);
        for (n, p, triangle) in
            [(512, 1, Triangle::Upper), (301, 21, Triangle::Lower), (513, 3, Triangle::Upper)]
        {
            let t = random.dense(n, n).map(|i, j, z| if i == j { z + 8.0 } else { z / n as f64 });
            let b = random.dense(n, p);
            let [ours, expected] =
                [&target, &target.reference()].map(|it| it.run(Op::Solve(triangle), &[&t, &b]));
            assert_close(&ours[0], &expected[0], 10.0 * target.epsilon(), &target.describe([n, p]));
        }
    }
}

/// An upload within the closure would cost it its graph, and a kept result would not follow the input.
#[test]
fn a_captured_graph_replays_on_fresh_input() {
    let target = Target::all(&crate::gpu_device()).remove(0);
    let mut random = Generator::new(&target, 90);
    for (op, [count, m, n]) in [
        (Op::qr(), [40, 7, 5]),
        (Op::lstsq(), [3, 9, 4]),
        (Op::Pivoted, [1, 140, 130]),
        (Op::qr(), [1, 3000, 40]),
    ] {
        let mut fresh =
            || target.upload(&(0..count).map(|_| random.benign(m, n)).collect::<Vec<_>>()).remove(0);
        let step = |a: &Tensor<3>| {
            let tracked = Tensor::from_inner(a.clone()).require_grad();
            let result =
                op.apply(vec![vec![tracked.clone()], vec![tracked.clone().square()]]).remove(0).remove(0);
            let gradient = tracked.grad(&result.clone().exp().sum().backward()).unwrap();
            [result.inner(), gradient]
        };
        let input = std::cell::RefCell::new(Some(fresh()));
        let mut graph = burn::tensor::capture(&target.device, || step(input.borrow().as_ref().unwrap()));
        assert!(graph.is_hardware(), "{op:?}");
        let next = fresh();
        input
            .replace_with(|input| input.take().map(|input| input.slice_assign(s![.., .., ..], next.clone())));
        // SAFETY: the input is alive, and nothing else uses its buffer or the results'.
        let replayed = unsafe { graph.replay() }.clone().map(Tensor::into_data);
        assert_eq!(replayed, step(&next).map(Tensor::into_data), "{op:?}");
    }
}

/// Its bytes can be uploaded all the same.
#[test]
fn a_type_that_the_device_lacks_is_refused() {
    let device = crate::gpu_device();
    for dtype in [DType::BF16, DType::F16] {
        let data = TensorData::from([[3f32], [4.]]).convert_dtype(dtype);
        let r = || Tensor::<2>::from_data(data.clone(), (&device, dtype)).qr_r().into_scalar::<f32>();
        if device.supports_dtype(dtype) {
            assert_eq!(r(), 5.0);
        } else {
            let message = panic_message(r);
            assert!(message.starts_with(&format!("qr_r: got a tensor of {dtype:?}, but needs")), "{message}");
        }
    }
}
