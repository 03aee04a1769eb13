//! Weights that stay orthonormal under any optimiser.

use burn::module::{Param, ParamGroup, Reparameterization, Reparameterizer};
use burn::tensor::Tensor;

use super::Orthonormalize;
use crate::QrOptions;

/// For `Module::apply_reparameterization`: keeps the chosen weights orthonormal.
///
/// A weight is a matrix of its first axis by all the others. Its columns are orthonormal if it is
/// tall, and its rows if it is wide. Parameters with one axis, such as biases, are left alone.
/// So a convolution's filters are flattened; PyTorch's parametrisation takes them as a batch of matrices.
///
/// For square weights, add [`rotation`](Self::rotation).
///
/// Each use of a weight factors it again. A model that uses one many times, as a recurrent layer
/// does, should run through [`cached`](super::cached).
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
    map: Orthonormalize,
}

impl Orthogonal {
    /// Constrains the weights in `group`.
    pub fn new(group: ParamGroup) -> Self {
        Self { group, map: Orthonormalize::new(QrOptions::default()) }
    }

    /// Keeps the determinant of each square weight at 1. Use it for any that is trained.
    ///
    /// Without it, a square weight jumps where its free matrix passes through a determinant of zero, and can
    /// stick there. Records have the same form, but one of a weight of determinant −1 then loads with the last
    /// column negated.
    ///
    /// ```
    /// use burn::module::{Module, ParamGroup};
    /// use burn::{nn::LinearConfig, tensor::Device};
    /// use burn_qr::{nn::Orthogonal, prelude::*};
    /// let rotation = Orthogonal::new(ParamGroup::all()).rotation();
    /// let layer = LinearConfig::new(3, 3).init(&Device::flex()).apply_reparameterization(rotation);
    /// assert_eq!(layer.weight.val().slogdet().0.into_scalar::<f32>(), 1.0);
    /// ```
    #[must_use]
    pub fn rotation(self) -> Self {
        Self { map: Orthonormalize::new(QrOptions::default().rotation()), ..self }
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
        let map = self.map.clone();
        let start = move |weight: Tensor<D>| {
            let trained = weight.is_require_grad();
            map.apply(weight).detach().set_require_grad(trained)
        };
        (param.map(start), Some(self.map.clone()))
    }
}
