//! Reverse-mode differentiation: one backward pass for each forward pass.

mod hub;
mod saved;

use burn::backend::autodiff::checkpoint::strategy::CheckpointStrategy;
use burn::backend::tensor::FloatTensor;
use burn::backend::{Autodiff, TensorMetadata};

use crate::ops::{Kind, Operands, Operation, QrOps, Roles, role};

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

        let saved = saved::roles(&operation, &inputs[0].shape());
        let saved_outputs = saved.iter().filter(|&role| role >= role::OUTPUT);
        let forward =
            Operation { wanted: operation.wanted.iter().chain(saved_outputs).collect(), ..operation };
        let kept_of = |roles, tensors: &[FloatTensor<B>], kept: &mut Vec<_>| {
            let wanted = forward.each_tensor(roles).zip(tensors).filter(|&(role, _)| saved.contains(role));
            kept.extend(wanted.map(|(_, tensor)| tensor.clone()));
        };
        // With room for the gradients that the backward pass adds.
        let mut kept = Vec::with_capacity(forward.each_tensor(saved).count() + 2 * operation.parts());
        kept_of(forward.given, &inputs, &mut kept);
        let outputs = B::execute(forward, Operands { tensors: inputs }).tensors;
        kept_of(forward.wanted, &outputs, &mut kept);

        let backward = Backward::<B> { operation: Operation { given: saved, ..operation }, saved: kept };
        let hub = hub::Hub::<B>::new::<C>(parents, outputs[0].clone(), backward);
        let mut tensors = Vec::with_capacity(outputs.len());
        for (index, (role, tensor)) in forward.each_tensor(forward.wanted).zip(outputs).enumerate() {
            if operation.wanted.contains(role) {
                tensors.push(match role - role::OUTPUT {
                    output @ (0 | 1) => hub.output::<C>(2 * output + index % operation.parts(), tensor),
                    _ => untracked(tensor),
                });
            }
        }
        Operands { tensors }
    }
}

/// The backward pass of one operation, with the tensors that it keeps.
#[derive(Clone, Debug)]
struct Backward<B: QrOps> {
    /// Its given roles are those of `saved`.
    operation: Operation,
    saved: Vec<FloatTensor<B>>,
}

impl<B: QrOps> Backward<B> {
    /// The gradient of each input tensor that `needed` asks for.
    fn run(self, output_grads: hub::Slots<B>, needed: &[bool]) -> Vec<Option<FloatTensor<B>>> {
        let Self { mut operation, saved: mut tensors } = self;
        if let Kind::Tangent { lq } = operation.kind {
            let call = if lq { "lq_tangent" } else { "qr_tangent" };
            panic!("{call}: the loss depends on a tangent, which has no gradient; detach its arguments");
        }
        let [first_re, first_im, second_re, second_im] = output_grads;
        for (output, parts) in [[first_re, first_im], [second_re, second_im]].into_iter().enumerate() {
            let Some(used) = parts.iter().flatten().next() else { continue };
            let (shape, device, dtype) = (used.shape(), used.device(), used.dtype());
            let zeros = || B::float_zeros(shape.clone(), &device, dtype.into());
            tensors.extend(parts.into_iter().take(operation.parts()).map(|part| part.unwrap_or_else(zeros)));
            operation.given = operation.given.iter().chain([role::OUTPUT_GRAD + output]).collect();
        }
        let role_of = |index: usize| role::INPUT_GRAD + index / operation.parts();
        let wanted: Roles = (0..needed.len()).filter(|&index| needed[index]).map(role_of).collect();
        let mut grads =
            B::execute(Operation { wanted, ..operation }, Operands { tensors }).tensors.into_iter();
        (0..needed.len())
            .map(|index| wanted.contains(role_of(index)).then(|| grads.next()).flatten())
            .collect()
    }
}
