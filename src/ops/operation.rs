//! The description of one pass: what it computes, from which matrices, into which shapes.

use burn::tensor::Shape;

use super::definition::{Definition, Dims};
use super::kinds::Kind;
use super::roles::{Role, Roles};
use crate::engine::{Engine, Mat};

/// One forward or backward pass of this crate, as a backend receives it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Operation {
    /// The public function that it is for, for messages.
    pub(crate) call: &'static str,
    pub(crate) kind: Kind,
    pub(crate) complex: bool,
    /// The roles of the operands, which come in this order.
    pub(crate) given: Roles,
    /// The roles of the results.
    pub(crate) wanted: Roles,
}

/// The shapes of one pass.
pub(crate) struct Shapes {
    operand: Shape,
    /// Of each operand, and then of each result.
    pub dims: Vec<Dims>,
    operands: usize,
    parts: usize,
}

impl Shapes {
    /// The number of matrices in each operand.
    pub fn batch(&self) -> usize {
        self.operand[..self.operand.len() - 2].iter().fold(1, |count, &len| count.saturating_mul(len))
    }

    /// The shape of each tensor that the pass returns.
    pub fn results(&self) -> impl Iterator<Item = Shape> + Clone {
        let tensor = |dims: &Dims| {
            let (mut shape, rank) = (self.operand.clone(), self.operand.len());
            [shape[rank - 2], shape[rank - 1]] = *dims;
            shape
        };
        let results = &self.dims[self.operands..];
        (0..results.len() * self.parts).map(move |index| tensor(&results[index / self.parts]))
    }
}

impl Operation {
    /// The forward pass from the inputs `given` to the outputs `wanted`, each in their declared order.
    pub(crate) fn forward<D: Definition + Into<Kind>>(
        call: &'static str,
        definition: D,
        complex: bool,
        given: Roles,
        wanted: Roles,
    ) -> Self {
        Self { call, kind: definition.into(), complex, given, wanted }
    }

    /// The number of tensors in one matrix.
    pub(crate) fn parts(&self) -> usize {
        if self.complex { 2 } else { 1 }
    }

    /// The role of each tensor in a list for `roles`.
    #[inline]
    #[cfg_attr(not(feature = "autodiff"), allow(dead_code))]
    pub(crate) fn each_tensor(&self, roles: Roles) -> impl Iterator<Item = Role> + Clone + use<> {
        let parts = self.parts();
        roles.iter().flat_map(move |role| core::iter::repeat_n(role, parts))
    }

    /// Whether it is a forward pass from inputs to outputs, or a backward pass from the gradient
    /// of some output to those of inputs.
    #[cfg(queued)]
    pub(crate) fn is_well_formed(&self) -> bool {
        let layout = self.kind.rules().layout();
        let (inputs, outputs, bars) =
            (layout.inputs(), layout.all_outputs(), layout.differentiable().gradients());
        let forward = self.given.is_within(inputs) && layout.is_forward(self.wanted);
        let backward = self.given.is_within(inputs | outputs | bars)
            && !(self.given & bars).is_empty()
            && self.wanted.is_within(inputs.gradients());
        !self.given.is_empty() && !self.wanted.is_empty() && (forward || backward)
    }

    #[cfg(gpu)]
    pub(crate) fn is_backward(&self) -> bool {
        !self.kind.rules().layout().is_forward(self.wanted)
    }

    /// Those of the operands and results whose shapes say how large the pass is.
    #[cfg(cpu)]
    pub(crate) fn matrices<T>(&self, all: impl IntoIterator<Item = T>) -> impl Iterator<Item = T> {
        let (saved, roles) =
            (self.kind.rules().layout().saved(), self.given.iter().chain(self.wanted.iter()));
        all.into_iter().zip(roles).filter(move |&(_, role)| !saved.contains(role)).map(|(item, _)| item)
    }

    /// Runs the pass on `e`. `mats` are its operands, and then its results.
    pub(crate) fn evaluate(&self, e: &mut dyn Engine, mats: &[Mat]) {
        self.kind.rules().evaluate(e, self.given, self.wanted, mats);
    }

    /// This forward pass as autodiff runs it, with every output that its backward pass needs; and the roles that
    /// are kept for that.
    #[cfg(any(gpu, feature = "autodiff"))]
    pub(crate) fn tracked(&self) -> (Self, Roles) {
        let rules = self.kind.rules();
        let kept = rules.keeps(self.given | self.wanted);
        (Self { wanted: self.wanted | kept & rules.layout().all_outputs(), ..*self }, kept)
    }

    /// The [`tracked`](Self::tracked) forward pass, and then its largest backward pass, if it has one.
    #[cfg(gpu)]
    pub(crate) fn tracked_passes(&self) -> Vec<Self> {
        let (forward, kept) = self.tracked();
        let output_gradients = (self.wanted & self.kind.rules().layout().differentiable()).gradients();
        let mut passes = vec![forward];
        if !output_gradients.is_empty() {
            passes.push(Self { given: kept | output_gradients, wanted: self.given.gradients(), ..*self });
        }
        passes
    }

    /// See [`Definition::only_factors`].
    #[cfg(cpu)]
    pub(crate) fn only_factors(&self, mats: &[Mat]) -> bool {
        self.kind.rules().only_factors(self.given, self.wanted, mats)
    }

    /// Works out every shape from those of the operands, and checks that these agree.
    ///
    /// Kernels rely on this for memory safety: on a server the operands come from the network.
    pub(crate) fn shapes(&self, operands: impl ExactSizeIterator<Item = Shape>) -> Shapes {
        let (count, parts) = (self.given.len(), self.parts());
        assert!(operands.len() == count * parts, "burn-qr: {self:?} got {} operands", operands.len());
        let (mut dims, mut first) = (Vec::with_capacity(count + self.wanted.len()), None::<Shape>);
        for (index, shape) in operands.enumerate() {
            let (batch, &matrix) = shape.split_last_chunk::<2>().expect("burn-qr: an operand is no matrix");
            if index % parts == 0 {
                dims.push(matrix);
            }
            let same_batch = first.as_ref().is_none_or(|first| first[..first.len() - 2] == *batch);
            let agrees = dims[index / parts] == matrix && same_batch;
            assert!(agrees, "burn-qr: {self:?} got operands of shapes {:?} and {shape:?}", first.unwrap());
            first.get_or_insert(shape);
        }
        let shape = |role, dims: &[Dims]| self.kind.rules().shape(role, self.given, &dims[..count]);
        let agrees = self.given.iter().zip(&dims).all(|(role, given)| shape(role, &dims) == *given);
        assert!(agrees, "burn-qr: {self:?} got matrices of shapes {dims:?}");
        for role in self.wanted.iter() {
            dims.push(shape(role, &dims));
        }
        Shapes { operand: first.expect("burn-qr: an operation has operands"), dims, operands: count, parts }
    }
}

#[cfg(test)]
impl Operation {
    /// The forward pass from the first `inputs` inputs to every output, and the backward pass
    /// from all of those and the gradient of each output that has one.
    pub(crate) fn whole(kind: Kind, complex: bool, inputs: usize) -> [Self; 2] {
        let layout = kind.rules().layout();
        let (given, wanted): (Roles, _) =
            (layout.inputs().iter().take(inputs).collect(), layout.all_outputs());
        let all = given | wanted | layout.differentiable().gradients();
        [(given, wanted), (all, given.gradients())].map(|(given, wanted)| Self {
            call: kind.name(),
            kind,
            complex,
            given,
            wanted,
        })
    }
}
