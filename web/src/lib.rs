//! The ellipse page, and the benchmark and checks of the second page.

mod checks;
#[path = "../../examples/ellipse_fit/model.rs"]
#[allow(dead_code, reason = "the page does not show the loss")]
mod model;
mod timing;

use burn::tensor::{Device, FloatDType, Tensor};
use model::EllipseFit;
use wasm_bindgen::prelude::*;
use wasm_bindgen_futures::{future_to_promise, js_sys};

/// WebGPU or the CPU.
#[wasm_bindgen]
pub struct Processor {
    device: Device,
}

/// A fit that is training.
#[wasm_bindgen]
pub struct Trainer(EllipseFit);

/// What the page draws after a step.
#[wasm_bindgen(getter_with_clone)]
pub struct Frame {
    /// x and y in turn; empty if the fit is no ellipse.
    pub outline: Vec<f32>,
    pub weights: Vec<f32>,
}

async fn values<const D: usize>(tensor: Tensor<D>) -> Result<Vec<f32>, JsError> {
    Ok(tensor.into_data_async().await?.iter().collect())
}

async fn outline(conic: Tensor<4>) -> Result<Vec<f32>, JsError> {
    Ok(model::outline(&values(conic).await?).concat())
}

#[wasm_bindgen]
impl Processor {
    /// Fails if WebGPU is asked for and cannot be started. A worker can start it once.
    pub async fn start(on_gpu: bool) -> Result<Processor, JsError> {
        console_error_panic_hook::set_once();
        Ok(Self { device: if on_gpu { Device::wgpu_options().init_async().await? } else { Device::flex() } })
    }

    /// Whether the CPU kernels use WebAssembly's SIMD.
    pub fn simd() -> bool {
        cfg!(target_feature = "simd128")
    }

    /// Starts a fit, of points given as x and y in turn.
    pub fn trainer(&self, coordinates: &[f32]) -> Trainer {
        let sets = [coordinates.as_chunks().0.to_vec()];
        Trainer(EllipseFit::new(&sets, &self.device.clone().autodiff(), FloatDType::F32))
    }

    /// Resolves to the largest error of a kernel family, forward and backward, on known values.
    pub fn check(&self, op: String, complex: bool, batch: usize, m: usize, n: usize) -> js_sys::Promise {
        let device = self.device.clone().autodiff();
        future_to_promise(async move {
            Ok(checks::largest_error(&device, &op, complex, [batch, m, n]).await?.into())
        })
    }

    /// Random matrices to factor, by Burn's own QR if `with_burn`.
    pub fn workload(
        &self,
        with_burn: bool,
        backward: bool,
        batch: usize,
        m: usize,
        n: usize,
    ) -> timing::Workload {
        timing::Workload::new(&self.device, with_burn, backward, [batch, m, n])
    }
}

#[wasm_bindgen]
impl Trainer {
    /// The steps that a fit needs.
    pub fn steps() -> usize {
        model::STEPS
    }

    /// Resolves to the outline of the fit with equal weights.
    pub fn plain(&self) -> js_sys::Promise {
        let conic = self.0.plain();
        future_to_promise(async { Ok(js_sys::Float32Array::from(&outline(conic).await?[..]).into()) })
    }

    /// One step of training. Resolves to a `Frame`.
    pub fn step(&mut self) -> js_sys::Promise {
        let best = self.0.step();
        future_to_promise(async {
            Ok(Frame { outline: outline(best.conic).await?, weights: values(best.weights).await? }.into())
        })
    }
}
