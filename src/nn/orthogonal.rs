//! Weights that stay orthonormal under any optimiser.

use burn::module::{Module, Param, ParamGroup, Reparameterization, Reparameterizer};
use burn::tensor::Tensor;

use crate::QrExt;
use crate::tensor::reshaped;

/// For `Module::apply_reparameterization`: keeps the chosen weights orthonormal.
///
/// A weight is a matrix of its first axis by all the others. Its columns are orthonormal if it is
/// tall, and its rows if it is wide. Parameters with one axis, such as biases, are left alone.
///
/// The optimiser moves a free matrix, and the model sees that matrix's Q. A record holds the free
/// matrix, so reparameterise a model before loading one; `Module::materialize` gives plain weights.
/// `quantize_weights` quantises the free matrix, and the weight stays orthonormal.
///
/// ```
/// use burn::module::{Module, ParamGroup};
/// use burn::{nn::LinearConfig, tensor::{Device, Tensor}};
/// let device = Device::flex();
/// let orthogonal = burn_qr::nn::Orthogonal::new(ParamGroup::all());
/// let w = LinearConfig::new(8, 3).init(&device).apply_reparameterization(orthogonal).weight.val();
/// assert!(w.clone().transpose().matmul(w).all_close(Tensor::eye(3, &device), None, Some(1e-5)));
/// ```
#[derive(Clone, Debug)]
pub struct Orthogonal {
    group: ParamGroup,
}

impl Orthogonal {
    /// Constrains the weights in `group`.
    pub fn new(group: ParamGroup) -> Self {
        Self { group }
    }
}

impl Reparameterizer for Orthogonal {
    type Reparam = Orthonormalize;

    fn reparameterize<const D: usize>(
        &mut self,
        path: &str,
        param: Param<Tensor<D>>,
    ) -> (Param<Tensor<D>>, Option<Orthonormalize>) {
        if D < 2 || !self.group.matches(&param.id, Some(path)) {
            return (param, None);
        }
        // The free matrix starts at its own Q, where the map to Q is best conditioned.
        let start = |weight: Tensor<D>| {
            let trained = weight.is_require_grad();
            Orthonormalize.apply(weight).detach().set_require_grad(trained)
        };
        (param.map(start), Some(Orthonormalize))
    }
}

/// What [`Orthogonal`] attaches to a weight. It has no state.
#[derive(Module, Debug)]
#[non_exhaustive]
pub struct Orthonormalize;

impl Reparameterization for Orthonormalize {
    const NAME: &'static str = "orthogonal";

    fn apply<const D: usize>(&self, base: Tensor<D>) -> Tensor<D> {
        let (dims, base) = (base.dims(), base.dequantize());
        let [rows, cols] = [dims[0], dims[1..].iter().product()];
        let matrix = reshaped(base, [rows, cols]);
        reshaped(if rows >= cols { matrix.qr().0 } else { matrix.lq().1 }, dims)
    }
}
