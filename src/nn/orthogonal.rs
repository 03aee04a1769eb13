//! Weights that stay orthonormal under any optimiser.

use burn::module::{Param, ParamGroup, Reparameterization, Reparameterizer};
use burn::tensor::{DType, Tensor};

use super::orientation::Copies;
use super::orthonormalize::{Orthonormalize, as_matrix, hand_over};
use crate::tensor::reshaped;

/// For `Module::apply_reparameterization`: keeps the chosen weights orthonormal.
///
/// A weight is a matrix of its first axis by all the others. Its columns are orthonormal if it is
/// tall, and its rows if it is wide. Parameters with one axis, such as biases, are left alone.
/// So a convolution's filters are flattened; PyTorch's parametrisation takes them as a batch of matrices.
///
/// A square weight keeps the determinant, 1 or −1, that it had when it was reparameterised or loaded, as in
/// PyTorch. So it moves smoothly, and cannot reach a target of the other determinant.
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
    is_rotation: bool,
}

impl Orthogonal {
    /// Constrains the weights in `group`.
    pub fn new(group: ParamGroup) -> Self {
        Self { group, is_rotation: false }
    }

    /// Makes the determinant of each square weight 1. A weight of determinant −1, whether it is reparameterised or
    /// loaded, gets its last column negated.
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
        Self { is_rotation: true, ..self }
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
        let (id, weight, mapper) = param.consume();
        let (matrix, copies, is_rotation) = (as_matrix(weight.clone()), Copies::default(), self.is_rotation);
        let [rows, cols] = matrix.dims();
        let is_square = rows == cols && rows > 0;
        let map = Orthonormalize::new(is_square.then(|| copies.orientation_of(&matrix, is_rotation)));

        // The free matrix starts at its own Q, where the map to Q is best conditioned.
        let is_trained = weight.is_require_grad();
        let free = map.apply(weight).detach().set_require_grad(is_trained);
        if !is_square {
            return (Param::from_mapped_value(id, free, mapper), Some(map));
        }
        let map = Orthonormalize::new(Some(copies.orientation_of(&as_matrix(free.clone()), is_rotation)));

        // These hooks wrap those that the parameter has, such as the transposition of a column-layout `Linear`.
        let (for_load, for_save) = ((mapper.clone(), copies.clone()), (mapper.clone(), copies));
        let load = move |stored: Tensor<D>| {
            let (mapper, copies) = &for_load;
            let free = mapper.on_load(stored);
            hand_over(copies.orientation_of(&as_matrix(free.clone()), is_rotation));
            free
        };
        let save = move |free: Tensor<D>| {
            let (mapper, copies) = &for_save;
            let (dims, dtype) = (free.dims(), free.dtype());
            let mut stored = reshaped(copies.for_record(as_matrix(free)), dims);
            if let DType::QFloat(scheme) = dtype {
                stored = stored.quantize_dynamic(&scheme);
            }
            mapper.on_save(stored)
        };
        (Param::from_mapped_value(id, free, mapper).load_mapper(load).save_mapper(save), Some(map))
    }
}
