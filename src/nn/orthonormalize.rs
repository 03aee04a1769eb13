//! The map from a free matrix to its Q, and keeping that Q through one forward pass.

use std::any::Any;
use std::cell::Cell;
use std::sync::Arc;

use burn::module::{
    Content, Devices, Module, ModuleDisplay, ModuleDisplayDefault, ModuleMapper, ModuleVisitor, Param,
    Reparameterization,
};
use burn::tensor::{Device, Tensor};

use crate::tensor::reshaped;
use crate::{QrExt, QrOptions};

/// A `Tensor<D>`, for the rank of its weight.
type AnyTensor = Arc<dyn Any + Send + Sync>;

/// What [`Orthogonal`](super::Orthogonal) attaches to a weight. It adds nothing to a record.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Orthonormalize {
    options: QrOptions,
    /// Set by [`cached`]. Whatever may change the free matrix clears it.
    known: Option<AnyTensor>,
}

impl Orthonormalize {
    pub(super) fn new(options: QrOptions) -> Self {
        Self { options, known: None }
    }
}

impl Reparameterization for Orthonormalize {
    const NAME: &'static str = "orthogonal";

    fn apply<const D: usize>(&self, base: Tensor<D>) -> Tensor<D> {
        if let Some(known) = self.known.as_ref().and_then(|known| known.downcast_ref::<Tensor<D>>()) {
            return known.clone();
        }
        let (dims, base) = (base.dims(), base.dequantize());
        let [rows, cols] = [dims[0], dims[1..].iter().product()];
        let matrix = reshaped(base, [rows, cols]);
        reshaped(if rows >= cols { matrix.qr_with(self.options).0 } else { matrix.lq().1 }, dims)
    }
}

/// A copy of `model` for one forward pass, in which each [`Orthogonal`](super::Orthogonal) weight
/// has been factored once.
///
/// Burn evaluates a reparameterised weight at every use, as in each step of a recurrent layer. The
/// copy shares its parameters and their tape with `model`: take the gradients, and step the
/// optimiser, with `model` itself. Make a new copy for each backward pass.
///
/// ```
/// use burn::module::{Module, ParamGroup};
/// use burn::{nn::LinearConfig, tensor::{Device, Tensor}};
/// let device = Device::flex().autodiff();
/// let orthogonal = burn_qr::nn::Orthogonal::new(ParamGroup::all());
/// let layer = LinearConfig::new(8, 8).init(&device).apply_reparameterization(orthogonal);
/// let once = burn_qr::nn::cached(&layer);
/// let state = (0..100).fold(Tensor::<2>::ones([1, 8], &device), |state, _| once.forward(state).tanh());
/// assert!(layer.weight.base().grad(&state.sum().backward()).is_some());
/// ```
pub fn cached<M: Module>(model: &M) -> M {
    model.clone().map(&mut Factorer { last: None })
}

/// Burn shows a parameter without what is attached to it, and then enters that by name.
fn is_ours(name: &str, container: &str) -> bool {
    (name, container) == (Orthonormalize::NAME, "Reparameterization")
}

/// Applies the map to the last parameter that was seen.
type Factor = Box<dyn FnOnce(&Orthonormalize) -> AnyTensor>;

thread_local! {
    /// From [`Factorer`] to the [`Orthonormalize`] that it is about to map. A mapper has no other
    /// way to reach one.
    static HANDED_OVER: Cell<Option<Factor>> = const { Cell::new(None) };
}

struct Factorer {
    last: Option<Factor>,
}

impl ModuleMapper for Factorer {
    fn map_float<const D: usize>(&mut self, param: Param<Tensor<D>>) -> Param<Tensor<D>> {
        let seen = param.clone();
        self.last = Some(Box::new(move |map| Arc::new(map.apply(seen.base()))));
        param
    }

    fn enter_module(&mut self, name: &str, container: &str) {
        HANDED_OVER.set(self.last.take().filter(|_| is_ours(name, container)));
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
        Self::new(self.options)
    }

    fn to_device(self, _: &Device) -> Self {
        Self::new(self.options)
    }

    fn train(self) -> Self {
        Self::new(self.options)
    }

    fn valid(&self) -> Self {
        Self::new(self.options)
    }

    fn materialize(self) -> Self {
        Self::new(self.options)
    }

    fn visit<V: ModuleVisitor>(&self, _: &mut V) {}

    fn map<M: ModuleMapper>(self, _: &mut M) -> Self {
        let fresh = Self::new(self.options);
        Self { known: HANDED_OVER.take().map(|factor| factor(&fresh)), ..fresh }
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
