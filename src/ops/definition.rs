//! What an operation's file supplies.

use core::fmt::Debug;

use super::roles::{Name, Named, Role, RoleLayout, Roles};
use crate::engine::{Engine, Mat};

/// Rows and columns.
pub(crate) type Dims = [usize; 2];
/// The shapes of the operands of a pass.
pub(crate) type Given<'a, N> = Named<'a, N, Dims>;
/// The operands and results of a pass.
pub(crate) type Pass<'a, N> = Named<'a, N, Mat>;

/// One operation. A value of the type holds its options.
///
/// A pass writes all of each result that it is asked for, whatever its operands hold.
pub(crate) trait Definition: Copy + Debug {
    type Name: Name;

    /// The shape of a matrix and of its gradient, from the operands of either pass.
    fn shape(&self, name: Self::Name, given: &Given<Self::Name>) -> Dims;

    /// What the backward pass needs, after a forward pass with the matrices that `has` names.
    /// An output that the caller did not ask for is then made too.
    fn keeps(&self, _has: &dyn Fn(Self::Name) -> bool) -> Roles {
        Roles::default()
    }

    fn forward(&self, e: &mut dyn Engine, pass: &Pass<Self::Name>);

    /// An operation with no differentiable output has none.
    fn backward(&self, _e: &mut dyn Engine, _pass: &Pass<Self::Name>) {
        unreachable!("no output of {self:?} has a gradient");
    }

    /// Whether the forward pass does nothing with its tall matrices but factor them. A factorisation
    /// lays those out for itself, so no engine need do it first.
    fn only_factors(&self, _pass: &Pass<Self::Name>) -> bool {
        false
    }

    /// Whether the forward pass spends its time on reflecting or rotating columns. A short column makes poor use of
    /// vectors, so the CPU then keeps to one matrix in each lane up to a larger size.
    fn reflects_columns(&self) -> bool {
        false
    }

    /// The options, as they travel to a queue or a server.
    fn encode(&self) -> Vec<u64> {
        Vec::new()
    }

    /// It takes any words. The wire refuses those that [`encode`](Self::encode) would not give back.
    fn decode(words: &[u64]) -> Self;
}

/// A [`Definition`] with its names erased. Lists hold what is given, then what is wanted.
#[allow(dead_code, reason = "each set of features uses some")]
pub(crate) trait Rules {
    fn layout(&self) -> RoleLayout;
    fn shape(&self, role: Role, given: Roles, dims: &[Dims]) -> Dims;
    fn keeps(&self, present: Roles) -> Roles;
    fn evaluate(&self, e: &mut dyn Engine, given: Roles, wanted: Roles, mats: &[Mat]);
    fn only_factors(&self, given: Roles, wanted: Roles, mats: &[Mat]) -> bool;
    fn reflects_columns(&self) -> bool;
    fn encode(&self) -> Vec<u64>;
}

impl<D: Definition> Rules for D {
    fn layout(&self) -> RoleLayout {
        D::Name::LAYOUT
    }

    fn shape(&self, role: Role, given: Roles, dims: &[Dims]) -> Dims {
        Definition::shape(self, role.name(), &Named::new(given, Roles::default(), dims))
    }

    fn keeps(&self, present: Roles) -> Roles {
        Definition::keeps(self, &|name| present.contains(name.role()))
    }

    fn evaluate(&self, e: &mut dyn Engine, given: Roles, wanted: Roles, mats: &[Mat]) {
        let pass = Named::new(given, wanted, mats);
        if D::Name::LAYOUT.is_forward(wanted) { self.forward(e, &pass) } else { self.backward(e, &pass) }
    }

    fn only_factors(&self, given: Roles, wanted: Roles, mats: &[Mat]) -> bool {
        D::Name::LAYOUT.is_forward(wanted) && Definition::only_factors(self, &Named::new(given, wanted, mats))
    }

    fn reflects_columns(&self) -> bool {
        Definition::reflects_columns(self)
    }

    fn encode(&self) -> Vec<u64> {
        Definition::encode(self)
    }
}
