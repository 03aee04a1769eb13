//! The ellipse page, and the checks that its test runs on a browser's WebGPU.

mod checks;
#[path = "../../examples/ellipse_fit/model.rs"]
#[allow(dead_code, reason = "the page does not show the distances")]
mod model;

use burn::tensor::{Device, Tensor};
use model::EllipseFit;
use wasm_bindgen::prelude::*;
use wasm_bindgen_futures::{future_to_promise, js_sys};

/// A device, and the fit that is training on it.
#[wasm_bindgen]
pub struct Trainer {
    device: Device,
    fit: Option<EllipseFit>,
}

/// What the page draws after a step.
#[wasm_bindgen(getter_with_clone)]
pub struct Frame {
    /// x and y in turn.
    pub outline: Vec<f32>,
    pub weights: Vec<f32>,
}

async fn values<const D: usize>(tensor: Tensor<D>) -> Result<Vec<f32>, JsError> {
    Ok(tensor.into_data_async().await?.iter().collect())
}

#[wasm_bindgen]
impl Trainer {
    /// Fails if WebGPU is asked for and cannot be started.
    pub async fn start(on_gpu: bool) -> Result<Trainer, JsError> {
        console_error_panic_hook::set_once();
        let device = if on_gpu { Device::wgpu_options().init_async().await? } else { Device::flex() };
        Ok(Self { device: device.autodiff(), fit: None })
    }

    /// Starts again from equal weights, on points given as x and y in turn.
    pub fn reset(&mut self, coordinates: &[f32]) {
        self.fit = Some(EllipseFit::new(coordinates.as_chunks().0, &self.device));
    }

    /// One step of training. Resolves to a `Frame`.
    pub fn step(&mut self) -> js_sys::Promise {
        let progress = self.fit.as_mut().map(EllipseFit::step);
        future_to_promise(async {
            let progress = progress.ok_or_else(|| JsError::new("there are no points yet"))?;
            let outline = model::outline(&values(progress.coefficients).await?).concat();
            Ok(Frame { outline, weights: values(progress.weights).await? }.into())
        })
    }

    /// Resolves to the largest error of a kernel family, forward and backward, on known values.
    pub fn check(&self, op: String, complex: bool, batch: usize, m: usize, n: usize) -> js_sys::Promise {
        let device = self.device.clone();
        future_to_promise(async move {
            Ok(checks::largest_error(&device, &op, complex, [batch, m, n]).await?.into())
        })
    }
}
