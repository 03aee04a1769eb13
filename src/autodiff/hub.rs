//! Several outputs on a tape whose nodes have one.
//!
//! A hidden hub node sits on the inputs, and each output is a node on the hub. Going backward, an
//! output only leaves its gradient in a slot. The hub runs after all of them, once, and finds an
//! empty slot for each output that the loss did not use.

use std::sync::{Arc, Mutex, PoisonError};

use burn::backend::Autodiff;
use burn::backend::autodiff::checkpoint::{base::Checkpointer, strategy::CheckpointStrategy};
use burn::backend::autodiff::grads::Gradients;
use burn::backend::autodiff::ops::{self, NodeGuard, Ops, OpsKind};
use burn::backend::tensor::FloatTensor;

use super::Backward;
use crate::ops::QrOps;

/// No operation has more inputs than names, and each has two parts at most.
const MOST_PARENTS: usize = 2 * crate::ops::MOST_NAMES as usize;

/// The gradient of each output tensor.
pub(super) type Slots<B> = Vec<Option<FloatTensor<B>>>;
type Shared<B> = Arc<Mutex<Slots<B>>>;
type Tracked<B> = FloatTensor<Autodiff<B>>;

pub(super) struct Hub<B: QrOps> {
    node: Tracked<B>,
    slots: Shared<B>,
}

impl<B: QrOps> Hub<B> {
    /// A node must hold a tensor: `stand_in` is any, and is dropped with this value.
    pub fn new<C: CheckpointStrategy>(
        mut parents: Vec<NodeGuard>,
        outputs: usize,
        stand_in: FloatTensor<B>,
        backward: Backward<B>,
    ) -> Self {
        let slots = Arc::new(Mutex::new(vec![None; outputs]));
        // A node's number of parents is part of its type. Untracked ones make up the next that exists.
        let (count, attach): (_, fn(_, _, _, _) -> _) = match parents.len() {
            1 => (1, attach::<B, C, Gather, 1>),
            2 => (2, attach::<B, C, Gather, 2>),
            3 | 4 => (4, attach::<B, C, Gather, 4>),
            _ => (MOST_PARENTS, attach::<B, C, Gather, MOST_PARENTS>),
        };
        if parents.len() < count {
            let filler = Tracked::<B>::new(stand_in.clone());
            parents.resize_with(count, || filler.node());
        }
        Self { node: attach(Gather, parents, (slots.clone(), backward), stand_in), slots }
    }

    /// Makes `tensor` an output whose gradient goes to `slot`.
    pub fn output<C: CheckpointStrategy>(&self, slot: usize, tensor: FloatTensor<B>) -> Tracked<B> {
        attach::<B, C, _, 1>(Deposit, vec![self.node.node()], (self.slots.clone(), slot), tensor)
    }
}

fn attach<B: QrOps, C: CheckpointStrategy, S: ops::Backward<B, N>, const N: usize>(
    step: S,
    parents: Vec<NodeGuard>,
    state: S::State,
    tensor: FloatTensor<B>,
) -> Tracked<B> {
    let parents = parents.try_into().expect("the parents were padded to this number");
    match step.prepare::<C>(parents).compute_bound().stateful() {
        OpsKind::Tracked(node) => node.finish(state, tensor),
        OpsKind::UnTracked(node) => node.finish(tensor),
    }
}

#[derive(Debug)]
struct Deposit;

impl<B: QrOps> ops::Backward<B, 1> for Deposit {
    type State = (Shared<B>, usize);

    fn backward(self, ops: Ops<Self::State, 1>, grads: &mut Gradients, _: &mut Checkpointer) {
        let (slots, slot) = ops.state;
        slots.lock().unwrap_or_else(PoisonError::into_inner)[slot] = Some(grads.consume::<B>(&ops.node));
    }
}

#[derive(Debug)]
struct Gather;

impl<B: QrOps, const N: usize> ops::Backward<B, N> for Gather {
    type State = (Shared<B>, Backward<B>);

    fn backward(self, ops: Ops<Self::State, N>, grads: &mut Gradients, _: &mut Checkpointer) {
        let (slots, backward) = ops.state;
        let output_grads =
            slots.lock().unwrap_or_else(PoisonError::into_inner).iter_mut().map(Option::take).collect();
        let input_grads = backward.run(output_grads, &ops.parents.each_ref().map(Option::is_some));
        for (parent, grad) in ops.parents.into_iter().zip(input_grads) {
            if let Some((parent, grad)) = parent.zip(grad) {
                grads.register::<B>(parent.id, grad);
            }
        }
    }
}
