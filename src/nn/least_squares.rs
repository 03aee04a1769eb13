//! Ridge regression as a layer.

use burn::config::Config;
use burn::module::{Module, Param};
use burn::tensor::{Device, Tensor};

use crate::LstsqOptions;
use crate::tensor::{Call, System};

/// The settings of a [`LeastSquares`] layer.
#[derive(Config, Debug)]
#[non_exhaustive]
pub struct LeastSquaresConfig {
    /// The ridge strength λ that training starts from; positive.
    #[config(default = 1.0)]
    pub ridge: f64,
    /// Whether training changes λ.
    #[config(default = true)]
    pub learn_ridge: bool,
}

impl LeastSquaresConfig {
    /// Makes the layer.
    ///
    /// # Panics
    /// If the ridge strength is not positive and finite. For none at all, use [`lstsq`](crate::QrExt::lstsq).
    #[track_caller]
    pub fn init(&self, device: &Device) -> LeastSquares {
        let ridge = self.ridge;
        Call("LeastSquaresConfig::init").require(
            ridge > 0.0 && ridge.is_finite(),
            format_args!("got ridge {ridge}, but needs a finite ridge > 0"),
        );
        let log_ridge = Param::from_tensor(Tensor::full([1], ridge.ln(), device));
        LeastSquares { log_ridge: log_ridge.set_require_grad(self.learn_ridge) }
    }
}

/// Fits the linear map W that minimises `Σ wᵢ ‖xᵢ W − yᵢ‖² + λ ‖W‖²`, and predicts with it.
///
/// Gradients reach the features, targets, weights, queries and λ. It solves an
/// [`LstsqProblem`](crate::LstsqProblem), and for s samples of f features costs O((s + f) min(s, f)²). For an intercept, add
/// a constant feature.
///
/// ```
/// # use burn::tensor::{Device, Tensor};
/// use burn_qr::nn::LeastSquaresConfig;
/// let device = Device::flex();
/// let layer = LeastSquaresConfig::new().with_ridge(1e-6).init(&device);
/// let x = Tensor::<2>::from_floats([[1.], [2.]], &device);
/// let y = layer.forward(x.clone(), x * 3.0, None, Tensor::from_floats([[10.]], &device));
/// assert!((y.into_scalar::<f32>() - 30.0).abs() < 1e-3);
/// ```
#[derive(Module, Debug)]
#[non_exhaustive]
pub struct LeastSquares {
    /// ln λ, of shape `[1]`: no optimiser can then make λ negative.
    pub log_ridge: Param<Tensor<1>>,
}

/// A fitted map, from [`LeastSquares::fit`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct LeastSquaresFit<const D: usize> {
    /// W, features × targets.
    pub coefficients: Tensor<D>,
}

impl<const D: usize> LeastSquaresFit<D> {
    /// The q×t predictions for q×f `queries`.
    ///
    /// # Panics
    /// If the queries have another number of features, type or device than the fit.
    #[track_caller]
    pub fn predict(&self, queries: Tensor<D>) -> Tensor<D> {
        let call = Call("LeastSquaresFit::predict");
        let [queries, map] = call.matrices(queries, self.coefficients.clone());
        call.shapes(
            queries.matrix()[1] == map.matrix()[0],
            [&queries, &map],
            "a coefficient row for each feature",
        );
        call.multiply(queries, map)
    }
}

impl LeastSquares {
    /// λ, of shape `[1]`.
    pub fn ridge(&self) -> Tensor<1> {
        self.log_ridge.val().exp()
    }

    /// [`fit`](Self::fit), then [`predict`](LeastSquaresFit::predict).
    #[track_caller]
    pub fn forward<const D: usize>(
        &self,
        features: Tensor<D>,
        targets: Tensor<D>,
        weights: Option<Tensor<D>>,
        queries: Tensor<D>,
    ) -> Tensor<D> {
        self.fit(features, targets, weights).predict(queries)
    }

    /// Fits s×t `targets` from s×f `features`, with s×1 non-negative `weights` if there are any.
    /// Batch axes of length 1 broadcast. With no samples W is zero.
    ///
    /// # Panics
    /// As [`QrExt`](crate::QrExt)'s methods do.
    #[track_caller]
    pub fn fit<const D: usize>(
        &self,
        features: Tensor<D>,
        targets: Tensor<D>,
        weights: Option<Tensor<D>>,
    ) -> LeastSquaresFit<D> {
        let call = Call("LeastSquares::fit");
        let [x, y] = call.matrices(features, targets);
        call.shapes(y.matrix()[0] == x.matrix()[0], [&x, &y], "a row of targets for each sample");
        let (dtype, weights) = (x.re.dtype(), call.beside("weights", &x, weights));
        let a = x.widened();
        let ridge = call.matrix(self.log_ridge.val().cast(a.re.dtype()).exp().unsqueeze::<D>());
        let device = ridge.re.device().without_autodiff();
        call.require(
            device == a.re.device().without_autodiff(),
            format_args!("got features on {:?}, but needs them on the layer's {device:?}", a.re.device()),
        );
        let system =
            System { a, b: y, weights, ridge: Some(ridge), rule: LstsqOptions::default().rule(dtype) };
        LeastSquaresFit { coefficients: system.solution(call, dtype) }
    }
}
