//! Reverse-mode differentiation: one backward pass for each forward pass.

mod hub;

use burn::backend::autodiff::checkpoint::strategy::CheckpointStrategy;
use burn::backend::tensor::FloatTensor;
use burn::backend::{Autodiff, TensorMetadata};

use crate::ops::{Operands, Operation, QrOps, Roles};

impl<B: QrOps, C: CheckpointStrategy> QrOps for Autodiff<B, C> {
    fn execute(operation: Operation, operands: Operands<Self>) -> Operands<Self> {
        let tracked = operands.tensors.iter().any(|tensor| tensor.is_tracked());
        let (inputs, parents): (Vec<_>, Vec<_>) =
            operands.tensors.into_iter().map(|t| t.into_parts()).unzip();
        let untracked = FloatTensor::<Self>::new;
        if !tracked {
            return B::execute(operation, Operands { tensors: inputs })
                .tensors
                .into_iter()
                .map(untracked)
                .collect();
        }

        let (forward, saved) = operation.tracked();
        let differentiable = operation.wanted & operation.kind.rules().layout().differentiable();
        let parts = operation.parts();
        let kept_of = |roles, tensors: &[FloatTensor<B>], kept: &mut Vec<_>| {
            let wanted = forward.each_tensor(roles).zip(tensors).filter(|&(role, _)| saved.contains(role));
            kept.extend(wanted.map(|(_, tensor)| tensor.clone()));
        };
        // With room for the gradients that the backward pass adds.
        let mut kept = Vec::with_capacity((saved.len() + differentiable.len()) * parts);
        kept_of(forward.given, &inputs, &mut kept);
        let outputs = B::execute(forward, Operands { tensors: inputs }).tensors;
        kept_of(forward.wanted, &outputs, &mut kept);

        let backward = Backward::<B> { forward: operation, saved, tensors: kept };
        let slots = differentiable.len() * parts;
        let hub = hub::Hub::<B>::new::<C>(parents, slots, outputs[0].clone(), backward);
        // Of those asked for, the outputs with gradients come first, so each one's place is its slot.
        let asked_for = forward.each_tensor(forward.wanted).zip(outputs);
        let asked_for = asked_for.filter(|&(role, _)| operation.wanted.contains(role));
        let attached = |(slot, (_, tensor))| {
            if slot < slots { hub.output::<C>(slot, tensor) } else { untracked(tensor) }
        };
        asked_for.enumerate().map(attached).collect()
    }
}

/// The backward pass of one operation, with the tensors that it keeps.
#[derive(Clone, Debug)]
struct Backward<B: QrOps> {
    forward: Operation,
    /// The roles of `tensors`.
    saved: Roles,
    tensors: Vec<FloatTensor<B>>,
}

impl<B: QrOps> Backward<B> {
    /// The gradient of each input tensor that `needed` asks for.
    fn run(self, mut output_grads: hub::Slots<B>, needed: &[bool]) -> Vec<Option<FloatTensor<B>>> {
        let Self { forward, saved: mut given, mut tensors } = self;
        for (role, parts) in forward.wanted.iter().zip(output_grads.chunks_mut(forward.parts())) {
            let Some(used) = parts.iter().flatten().next() else { continue };
            let (shape, device, dtype) = (used.shape(), used.device(), used.dtype());
            let zeros = || B::float_zeros(shape.clone(), &device, dtype.into());
            tensors.extend(parts.iter_mut().map(|part| part.take().unwrap_or_else(zeros)));
            given = given | Roles::from_iter([role.gradient()]);
        }
        let inputs = forward.each_tensor(forward.given).map(|role| role.gradient());
        let wanted: Roles =
            inputs.clone().zip(needed).filter(|&(_, &needed)| needed).map(|(role, _)| role).collect();
        let mut grads =
            B::execute(Operation { given, wanted, ..forward }, Operands { tensors }).tensors.into_iter();
        inputs.map(|role| wanted.contains(role).then(|| grads.next()).flatten()).collect()
    }
}
