//! What the benchmark page times: QR, with the loss of `benches/compare`.

use burn::tensor::{Device, Tensor, TensorData, s};
use burn_qr::prelude::*;
use wasm_bindgen::prelude::*;
use wasm_bindgen_futures::{future_to_promise, js_sys};

#[wasm_bindgen]
pub struct Workload {
    with_burn: bool,
    a: Tensor<3>,
    /// The loss's weights for Q and R, if there is a backward pass.
    weights: Option<[Tensor<3>; 2]>,
}

impl Workload {
    pub fn new(device: &Device, with_burn: bool, backward: bool, [batch, m, n]: [usize; 3]) -> Self {
        let device = if backward { device.clone().autodiff() } else { device.clone() };
        let random = |rows: usize, cols: usize| {
            let values = (0..batch * rows * cols).map(|_| js_sys::Math::random() as f32 - 0.5);
            Tensor::from_data(TensorData::new(values.collect(), [batch, rows, cols]), &device)
        };
        let weights = backward.then(|| [random(m, m.min(n)), random(m.min(n), n)]);
        Self { with_burn, a: random(m, n), weights }
    }

    /// The last tensor that a pass computes.
    fn pass(&self) -> Tensor<3> {
        let a = self.a.clone().set_require_grad(self.weights.is_some());
        let (q, r) = if self.with_burn { burn::linalg::qr(a.clone(), true) } else { a.clone().qr() };
        let Some([left, right]) = self.weights.clone() else { return q };
        a.grad(&((q * left).sum() + (r * right).sum()).backward()).expect("it is tracked")
    }
}

#[wasm_bindgen]
impl Workload {
    /// Resolves when so many passes are done: a device's queue is in order, so it reads one number.
    pub fn run(&self, passes: usize) -> js_sys::Promise {
        let last = (1..passes).fold(self.pass(), |_, _| self.pass()).slice(s![..1, ..1, ..1]);
        future_to_promise(async { Ok(crate::values(last).await?[0].into()) })
    }
}
