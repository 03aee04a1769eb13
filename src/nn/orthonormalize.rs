//! The map from a free matrix to its Q, and keeping that Q through one forward pass.

use std::any::Any;
use std::cell::Cell;
use std::sync::Arc;

use burn::module::{
    Content, Devices, Module, ModuleDisplay, ModuleDisplayDefault, ModuleMapper, ModuleVisitor, Param,
    Reparameterization,
};
use burn::tensor::{Device, Tensor};

use super::orientation::Orientation;
use crate::QrExt;
use crate::tensor::reshaped;

/// A `Tensor<D>`, for the rank of its weight.
type AnyTensor = Arc<dyn Any + Send + Sync>;

/// The map from a free matrix to its orthonormal weight, which [`Orthogonal`](super::Orthogonal) attaches to each
/// parameter. You never make one yourself, and it adds nothing to a record.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Orthonormalize {
    /// Only a square weight has one.
    orientation: Option<Orientation>,
    /// Set by [`cached`]. Whatever may change the free matrix clears it.
    known: Option<AnyTensor>,
}

impl Orthonormalize {
    pub(super) fn new(orientation: Option<Orientation>) -> Self {
        Self { orientation, known: None }
    }
}

/// A weight as a matrix of its first axis by all the others.
pub(super) fn as_matrix<const D: usize>(weight: Tensor<D>) -> Tensor<2> {
    let dims = weight.dims();
    reshaped(weight.dequantize(), [dims[0], dims[1..].iter().product()])
}

impl Reparameterization for Orthonormalize {
    const NAME: &'static str = "orthogonal";

    fn apply<const D: usize>(&self, base: Tensor<D>) -> Tensor<D> {
        // If anything waits here, it was left by a plain weight that was loaded.
        HANDED_OVER.set(None);
        if let Some(known) = self.known.as_ref().and_then(|known| known.downcast_ref::<Tensor<D>>()) {
            return known.clone();
        }
        let (dims, matrix) = (base.dims(), as_matrix(base));
        let [rows, cols] = matrix.dims();
        let weight = match &self.orientation {
            Some(orientation) => orientation.apply(matrix),
            None if rows >= cols => matrix.qr().0,
            None => matrix.lq().1,
        };
        reshaped(weight, dims)
    }
}

/// Returns a copy of `model` in which each [`Orthogonal`](super::Orthogonal) weight has been computed once, like
/// PyTorch's `parametrize.cached()`. Without it, Burn computes such a weight at every use, as in each step of a
/// recurrent layer.
///
/// ```
/// use burn::module::{Module, ParamGroup};
/// use burn::{nn::LinearConfig, tensor::{Device, Tensor}};
/// let device = Device::flex().autodiff();
/// let orthogonal = burn_qr::nn::Orthogonal::new(ParamGroup::all());
/// let layer = LinearConfig::new(8, 8).init(&device).apply_reparameterization(orthogonal);
///
/// let cached_layer = burn_qr::nn::cached(&layer);
/// let mut state = Tensor::<2>::ones([1, 8], &device);
/// for _ in 0..100 {
///     state = cached_layer.forward(state).tanh();
/// }
/// assert!(layer.weight.base().grad(&state.sum().backward()).is_some());
/// ```
///
/// Run only the forward pass on the copy. It shares its parameters with `model`, so collect the gradients and step
/// the optimiser with `model` itself. Make a new copy for each backward pass.
pub fn cached<M: Module>(model: &M) -> M {
    model.clone().map(&mut Factorer { last: None })
}

/// Burn shows a parameter without what is attached to it, and then enters that by name.
fn is_ours(name: &str, container: &str) -> bool {
    (name, container) == (Orthonormalize::NAME, "Reparameterization")
}

/// Applies the map to the last parameter that was seen.
type ApplyToLast = Box<dyn FnOnce(&Orthonormalize) -> AnyTensor>;

enum Message {
    /// From [`Factorer`].
    Cache(ApplyToLast),
    /// From the parameter's load hook.
    Loaded(Orientation),
}

thread_local! {
    /// For the [`Orthonormalize`] that Burn is about to map. A mapper or a hook has no other way to reach one.
    static HANDED_OVER: Cell<Option<Message>> = const { Cell::new(None) };
}

/// Gives the orientation of a free matrix that is being loaded to what is attached to it.
pub(super) fn hand_over(orientation: Orientation) {
    HANDED_OVER.set(Some(Message::Loaded(orientation)));
}

struct Factorer {
    last: Option<ApplyToLast>,
}

impl ModuleMapper for Factorer {
    fn map_float<const D: usize>(&mut self, param: Param<Tensor<D>>) -> Param<Tensor<D>> {
        let seen = param.clone();
        self.last = Some(Box::new(move |map| Arc::new(map.apply(seen.base()))));
        param
    }

    fn enter_module(&mut self, name: &str, container: &str) {
        HANDED_OVER.set(self.last.take().filter(|_| is_ours(name, container)).map(Message::Cache));
    }

    fn exit_module(&mut self, _: &str, _: &str) {
        HANDED_OVER.set(None);
    }
}

impl Module for Orthonormalize {
    fn collect_devices(&self, devices: Devices) -> Devices {
        devices
    }

    fn fork(self, _: &Device) -> Self {
        Self::new(self.orientation)
    }

    fn to_device(self, _: &Device) -> Self {
        Self::new(self.orientation)
    }

    fn train(self) -> Self {
        Self::new(self.orientation)
    }

    fn valid(&self) -> Self {
        Self::new(self.orientation.clone())
    }

    fn materialize(self) -> Self {
        Self::new(self.orientation)
    }

    fn visit<V: ModuleVisitor>(&self, _: &mut V) {}

    fn map<M: ModuleMapper>(self, _: &mut M) -> Self {
        match (HANDED_OVER.take(), &self.orientation) {
            (Some(Message::Cache(factor)), _) => Self { known: Some(factor(&self.valid())), ..self },
            (Some(Message::Loaded(loaded)), Some(own)) if loaded.is_of_the_same_parameter(own) => {
                Self::new(Some(loaded))
            }
            _ => Self::new(self.orientation.as_ref().map(Orientation::renewed)),
        }
    }
}

impl ModuleDisplayDefault for Orthonormalize {
    fn content(&self, content: Content) -> Option<Content> {
        content.set_top_level_type("Orthonormalize").optional()
    }
}

impl ModuleDisplay for Orthonormalize {}

impl core::fmt::Display for Orthonormalize {
    fn fmt(&self, formatter: &mut core::fmt::Formatter) -> core::fmt::Result {
        formatter.write_str(&self.format(Default::default()))
    }
}

// A tensor that is only ever cloned cannot be left half changed.
impl std::panic::UnwindSafe for Orthonormalize {}
impl std::panic::RefUnwindSafe for Orthonormalize {}
