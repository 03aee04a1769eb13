//! Weights that stay orthonormal under any optimiser.

use burn::module::{Param, ParamGroup, Reparameterization, Reparameterizer};
use burn::tensor::{DType, Tensor};

use super::orientation::Copies;
use super::orthonormalize::{Orthonormalize, as_matrix, hand_over};
use crate::tensor::reshaped;

/// Keeps weights orthonormal under any optimiser, like PyTorch's `parametrizations.orthogonal`. Pass it to
/// `Module::apply_reparameterization`.
///
/// ```
/// use burn::module::{Module, ParamGroup};
/// use burn::{nn::LinearConfig, tensor::{Device, Tensor}};
/// let device = Device::flex();
/// let orthogonal = burn_qr::nn::Orthogonal::new(ParamGroup::all());
/// let w = LinearConfig::new(8, 3).init(&device).apply_reparameterization(orthogonal).weight.val();
/// assert!(w.clone().transpose().matmul(w).all_close(Tensor::eye(3, &device), None, Some(1e-5)));
/// ```
///
/// The optimiser updates an unconstrained *free matrix*, and the model uses the Q factor of that matrix as its
/// weight. Each use of the weight factors it again, so run a model that uses one many times through
/// [`cached`](super::cached).
///
/// # Shapes
/// A tall weight gets orthonormal columns, and a wide one gets orthonormal rows. Parameters with one axis, such as
/// biases, are left alone. A weight with more than two axes is flattened to a matrix that keeps its first axis, so
/// a convolution has a row for each output channel. PyTorch treats such a weight as a batch of matrices instead.
///
/// A square weight keeps the determinant, 1 or −1, that it had when it was reparameterised or loaded, as in
/// PyTorch. So it moves smoothly, but cannot reach a target that has the other determinant.
///
/// # Saving and quantising
/// A record holds the free matrix, so reparameterise a model before you load a record into it. To get a model with
/// ordinary weights, call `Module::materialize`.
///
/// `quantize_weights` quantises the free matrix, and the weight stays orthonormal. One kind of quantised matrix is
/// saved as floats, so that it loads exactly: a square one whose determinant has the opposite sign to the weight's,
/// as it can after training. To avoid that, save and load the model once before you quantise it.
#[derive(Clone, Debug)]
pub struct Orthogonal {
    group: ParamGroup,
    is_rotation: bool,
}

impl Orthogonal {
    /// Constrains the weights in `group`. `ParamGroup::all()` selects every weight of the module.
    pub fn new(group: ParamGroup) -> Self {
        Self { group, is_rotation: false }
    }

    /// Makes each square weight a rotation, so that its determinant is 1.
    ///
    /// ```
    /// use burn::module::{Module, ParamGroup};
    /// use burn::{nn::LinearConfig, tensor::Device};
    /// use burn_qr::{nn::Orthogonal, prelude::*};
    /// let rotation = Orthogonal::new(ParamGroup::all()).rotation();
    /// let layer = LinearConfig::new(3, 3).init(&Device::flex()).apply_reparameterization(rotation);
    /// assert_eq!(layer.weight.val().slogdet().0.into_scalar::<f32>(), 1.0);
    /// ```
    ///
    /// If a weight has determinant −1 when it is reparameterised or loaded, its last column is negated.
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
            let matrix = as_matrix(free.clone()).without_autodiff();
            let stored = copies.for_record(matrix.clone());
            // Quantising it a second time would round it anew, and change the weight. So a quantised matrix is saved
            // as it is, or as floats if its last column had to be negated.
            let is_quantised = matches!(free.dtype(), DType::QFloat(_));
            if is_quantised && stored.clone().equal(matrix).all().into_scalar::<bool>() {
                return mapper.on_save(free);
            }
            mapper.on_save(reshaped(stored, free.dims()))
        };
        (Param::from_mapped_value(id, free, mapper).load_mapper(load).save_mapper(save), Some(map))
    }
}
