//! Ridge regression as a layer.

use burn::config::Config;
use burn::module::{Module, Param};
use burn::tensor::{DType, Device, Int, Shape, Tensor};

use crate::tensor::Call;
use crate::{LstsqOptions, QrExt};

/// Added to each weight under its square root, whose slope at zero is infinite. The gradient at a
/// zero weight is then the true one-sided derivative.
const WEIGHT_FLOOR: f64 = 1e-24;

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
    /// If the ridge strength is not positive and finite. For none at all, use [`QrExt::lstsq`].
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
/// Gradients reach the features, targets, weights, queries and λ. It uses QR, never the normal
/// equations, and for s samples of f features costs O((s + f) min(s, f)²). For an intercept, add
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
    /// Batch axes of length 1 broadcast.
    ///
    /// # Panics
    /// As [`QrExt`]'s methods do.
    #[track_caller]
    pub fn fit<const D: usize>(
        &self,
        features: Tensor<D>,
        targets: Tensor<D>,
        weights: Option<Tensor<D>>,
    ) -> LeastSquaresFit<D> {
        let call = Call("LeastSquares::fit");
        let [x, y] = call.matrices(features, targets);
        let (dtype, [samples, width]) = (x.re.dtype(), x.matrix());
        call.shapes(y.matrix()[0] == samples, [&x, &y], "a row of targets for each sample");
        call.common_batch(&x, &y);
        let roots = weights.map(|weights| {
            let weights = call.matrix(weights);
            call.alike("features and weights", &x.re, &weights.re);
            call.shapes(weights.matrix() == [samples, 1], [&x, &weights], "one weight in each row");
            call.common_batch(&x, &weights);
            call.common_batch(&y, &weights);
            (weights.widened().re + WEIGHT_FLOOR).sqrt()
        });
        let [x, y] = [x, y].map(|parts| parts.widened().re).map(|rows| match roots.clone() {
            Some(roots) => rows * roots,
            None => rows,
        });

        let (device, computed) = (x.device(), x.dtype());
        let root_ridge = (self.log_ridge.val().cast(computed) / 2.0).exp().unsqueeze::<D>();
        let k = samples.min(width);
        let damping =
            (identity(k, &device, computed).unsqueeze() * root_ridge).expand(with_matrix(x.dims(), [k, k]));
        let full_rank = LstsqOptions::default().assume_full_rank();
        let coefficients = if samples >= width {
            let zeros = Tensor::zeros(with_matrix(y.dims(), [k, y.dims()[D - 1]]), (&device, computed));
            let (a, b) = (Tensor::cat(vec![x, damping], D - 2), Tensor::cat(vec![y, zeros], D - 2));
            a.lstsq_with(b, full_rank).solution
        } else {
            // The shortest (E, W) with √λ E + X W = Y. With the damping first, each sample is its
            // own pivot, and a small weight keeps its relative accuracy.
            let both = Tensor::cat(vec![damping, x], D - 1).lstsq_with(y, full_rank).solution;
            both.slice_dim(D - 2, k..k + width)
        };
        LeastSquaresFit { coefficients: coefficients.cast(dtype) }
    }
}

fn identity(size: usize, device: &Device, dtype: DType) -> Tensor<2> {
    let index = Tensor::<1, Int>::arange(0..size as i64, device);
    let rows: Tensor<2, Int> = index.clone().unsqueeze_dim::<2>(1).expand(Shape::from([size, size]));
    rows.equal(index.unsqueeze::<2>().expand(Shape::from([size, size]))).float().cast(dtype)
}

fn with_matrix<const D: usize>(dims: [usize; D], matrix: [usize; 2]) -> Shape {
    crate::tensor::with_matrix(dims, matrix).into()
}
