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
    /// The ridge strength λ at the start of training. It must be positive.
    #[config(default = 1.0)]
    pub ridge: f64,
    /// Whether training changes λ.
    #[config(default = true)]
    pub learn_ridge: bool,
}

impl LeastSquaresConfig {
    /// Makes the layer on `device`.
    ///
    /// # Panics
    /// If the ridge strength is not positive and finite. For a fit with no ridge, use
    /// [`lstsq`](crate::QrExt::lstsq).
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

/// A layer that fits a ridge regression to examples in its forward pass, and then predicts for new inputs. It can
/// be the head of a few-shot model, for instance. Its only parameter is the ridge strength λ.
///
/// ```
/// # use burn::tensor::{Device, Tensor};
/// use burn_qr::nn::LeastSquaresConfig;
/// let device = Device::flex();
/// let layer = LeastSquaresConfig::new().with_ridge(1e-6).init(&device);
/// let features = Tensor::<2>::from_floats([[1.], [2.]], &device);
/// let targets = Tensor::from_floats([[3.], [6.]], &device);
/// let predicted = layer.forward(features, targets, None, Tensor::from_floats([[10.]], &device));
/// assert!((predicted.into_scalar::<f32>() - 30.0).abs() < 1e-3);
/// ```
///
/// The fit is the matrix W that minimises `Σ wᵢ ‖xᵢ W − yᵢ‖² + λ ‖W‖²`, where sample i has features xᵢ, targets yᵢ
/// and weight wᵢ. Gradients reach all of those, the queries and λ. For s samples of f features, it takes O((s + f)
/// min(s, f)²) time.
///
/// For an intercept, add a constant feature. It is penalised like the others; [`LstsqProblem`](crate::LstsqProblem)
/// can leave it unpenalised.
#[derive(Module, Debug)]
#[non_exhaustive]
pub struct LeastSquares {
    /// The logarithm of λ, of shape `[1]`. Learning the logarithm keeps λ positive under any optimiser.
    pub log_ridge: Param<Tensor<1>>,
}

/// A fitted regression, from [`LeastSquares::fit`]. Keep it to predict several times from one fit.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct LeastSquaresFit<const D: usize> {
    /// The f×t matrix W, which maps f features to t targets.
    pub coefficients: Tensor<D>,
}

impl<const D: usize> LeastSquaresFit<D> {
    /// Returns the q×t predictions `queries · W`, for q×f `queries`.
    ///
    /// # Panics
    /// If the queries differ from the fit in their number of features, their type or their device.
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
    /// Returns the present ridge strength λ, of shape `[1]`.
    pub fn ridge(&self) -> Tensor<1> {
        self.log_ridge.val().exp()
    }

    /// Fits s×t `targets` to s×f `features`, and returns the q×t predictions for q×f `queries`. The `weights`, if
    /// any, are s×1.
    ///
    /// # Panics
    /// In the same cases as [`fit`](Self::fit) and [`predict`](LeastSquaresFit::predict), which it calls in turn.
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

    /// Fits the regression to s samples. The `features` are s×f, the `targets` are s×t, and the `weights`, if any,
    /// are s×1 and not negative.
    ///
    /// ```
    /// # use burn::tensor::{Device, Distribution, Tensor};
    /// let device = Device::flex();
    /// let layer = burn_qr::nn::LeastSquaresConfig::new().init(&device);
    /// let random = |dims: [usize; 3]| Tensor::<3>::random(dims, Distribution::Default, &device);
    /// // Eight tasks, each with 20 samples of 4 features and 2 targets.
    /// let fit = layer.fit(random([8, 20, 4]), random([8, 20, 2]), None);
    /// assert_eq!(fit.predict(random([8, 5, 4])).dims(), [8, 5, 2]);
    /// ```
    ///
    /// Batch axes of length 1 broadcast. With no samples, W is zero.
    ///
    /// # Panics
    /// If the features are not on the layer's device, and in [the usual cases](crate::QrExt#panics).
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
