//! What only a GPU promises.

use burn::tensor::{Tensor, s};
use burn_qr::prelude::*;

use crate::support::*;

#[test]
fn a_system_runs_if_its_operands_fit() {
    let a = Tensor::<2>::ones([20_000_000, 1], &crate::wgpu_device());
    assert!((a.clone().lstsq(a * 3.0).into_scalar::<f32>() - 3.0).abs() < 1e-5);
}

/// An upload within the closure would cost it its graph, and a kept result would not follow the input.
#[test]
fn a_captured_graph_replays_on_fresh_input() {
    let target = Target::all(&crate::wgpu_device()).remove(0);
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
