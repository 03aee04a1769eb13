//! A list of tensors that can cross Burn's dispatch layer.

use burn::backend::tensor::FloatTensor;
use burn::backend::{
    Backend, BackendTensor, Dispatch, DispatchAutodiffContext, DispatchTensor, DispatchTensorKind,
    ExtensionType,
};

/// The tensors that an [`Operation`](super::Operation) reads or writes, in its own order.
///
/// They agree in type (f32 or f64), device and batch shape. A complex matrix is two consecutive tensors: its real
/// part, and then its imaginary part.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Operands<B: Backend> {
    /// The primitives.
    pub tensors: Vec<FloatTensor<B>>,
}

impl<B: Backend> FromIterator<FloatTensor<B>> for Operands<B> {
    fn from_iter<I: IntoIterator<Item = FloatTensor<B>>>(tensors: I) -> Self {
        Self { tensors: tensors.into_iter().collect() }
    }
}

impl<B: Backend> ExtensionType<B> for Operands<B> {
    type Target = Operands<Dispatch>;

    fn map_to_dispatch<F>(self, wrap: F, autodiff: DispatchAutodiffContext) -> Self::Target
    where
        F: Fn(BackendTensor<B>) -> DispatchTensorKind,
    {
        let dispatched = |tensor| DispatchTensor { kind: wrap(BackendTensor::Float(tensor)), autodiff };
        self.tensors.into_iter().map(dispatched).collect()
    }

    fn map_from_dispatch<F>(target: Self::Target, unwrap: F) -> Self
    where
        F: Fn(DispatchTensor) -> BackendTensor<B>,
    {
        target.tensors.into_iter().map(|tensor| unwrap(tensor).float()).collect()
    }

    fn routing_tensor(target: &Self::Target) -> Option<&DispatchTensor> {
        target.tensors.first()
    }

    fn routing_float_tensor(target: &Self::Target) -> Option<&DispatchTensor> {
        target.tensors.first()
    }

    fn autodiff_context(target: &Self::Target) -> DispatchAutodiffContext {
        target.tensors.iter().fold(Default::default(), |context, tensor| context.merge(tensor.autodiff))
    }
}
