//! The map from a free matrix to its Q, and keeping that Q through one forward pass.

use std::any::Any;
use std::cell::Cell;
use std::collections::HashSet;
use std::sync::Arc;

use burn::module::{
    Content, Devices, Module, ModuleDisplay, ModuleDisplayDefault, ModuleMapper, ModuleVisitor, Param,
    ParamId, Reparameterization,
};
use burn::tensor::{Device, Tensor};

use crate::QrExt;
use crate::tensor::reshaped;

/// A `Tensor<D>`, for the rank of its weight.
type AnyTensor = Arc<dyn Any + Send + Sync>;

/// What [`Orthogonal`](super::Orthogonal) attaches to a weight. It adds nothing to a record.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Orthonormalize {
    /// Set by [`cached`]. Whatever may change the free matrix clears it.
    known: Option<AnyTensor>,
}

impl Orthonormalize {
    pub(super) const FRESH: Self = Self { known: None };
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
        reshaped(if rows >= cols { matrix.qr().0 } else { matrix.lq().1 }, dims)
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
    let mut finder = Finder::default();
    model.visit(&mut finder);
    model.clone().map(&mut Factorer { orthogonal: finder.orthogonal, last: None })
}

/// Burn shows a parameter without what is attached to it, and then enters that by name.
fn is_ours(name: &str, container: &str) -> bool {
    (name, container) == (Orthonormalize::NAME, "Reparameterization")
}

#[derive(Default)]
struct Finder {
    last: Option<ParamId>,
    orthogonal: HashSet<ParamId>,
}

impl ModuleVisitor for Finder {
    fn visit_float<const D: usize>(&mut self, param: &Param<Tensor<D>>) {
        self.last = Some(param.id);
    }

    fn enter_module(&mut self, name: &str, container: &str) {
        self.orthogonal.extend(self.last.filter(|_| is_ours(name, container)));
    }
}

thread_local! {
    /// From [`Factorer`] to the [`Orthonormalize`] that it is about to map. A mapper has no other
    /// way to reach one.
    static HANDED_OVER: Cell<Option<AnyTensor>> = const { Cell::new(None) };
}

struct Factorer {
    orthogonal: HashSet<ParamId>,
    last: Option<AnyTensor>,
}

impl ModuleMapper for Factorer {
    fn map_float<const D: usize>(&mut self, param: Param<Tensor<D>>) -> Param<Tensor<D>> {
        let factor = || Arc::new(Orthonormalize::FRESH.apply(param.base())) as AnyTensor;
        self.last = self.orthogonal.contains(&param.id).then(factor);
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
        Self::FRESH
    }

    fn to_device(self, _: &Device) -> Self {
        Self::FRESH
    }

    fn train(self) -> Self {
        Self::FRESH
    }

    fn valid(&self) -> Self {
        Self::FRESH
    }

    fn materialize(self) -> Self {
        Self::FRESH
    }

    fn visit<V: ModuleVisitor>(&self, _: &mut V) {}

    fn map<M: ModuleMapper>(self, _: &mut M) -> Self {
        Self { known: HANDED_OVER.take() }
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
