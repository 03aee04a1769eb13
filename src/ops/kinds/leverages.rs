//! The diagonal of the map from B to `A X`, from stored factors that are not whitened.

use super::{prelude::*, stored};
use crate::forward::lstsq::{Rank, Solver};
use crate::pullback::lstsq::Gradients;

names! {
    inputs { A, Ridge, Reduction, Factors }
    outputs { H }
    fixed {}
}

const PROBLEM: stored::Operands<Name> =
    stored::Operands { a: A, weights: None, ridge: Ridge, reduction: Reduction, factors: Factors };

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Leverages {
    pub rank: Rank,
}

impl Leverages {
    fn solver(self, e: &mut dyn Engine, pass: &Pass<Name>) -> Solver {
        let solver = PROBLEM.solver(e, self.rank, pass);
        assert!(solver.system.whitening.is_none() || pass[A].is_empty(), "burn-qr: {self:?} got a wide matrix with a ridge");
        solver
    }
}

impl Definition for Leverages {
    type Name = Name;

    fn shape(&self, name: Name, given: &Given<Name>) -> Dims {
        if name == H { [given[A][0], 1] } else { PROBLEM.shape(name, self.rank, given) }
    }

    fn keeps(&self, has: &dyn Fn(Name) -> bool) -> Roles {
        PROBLEM.kept(has)
    }

    fn forward(&self, e: &mut dyn Engine, pass: &Pass<Name>) {
        let solver = self.solver(e, pass);
        forward::lstsq::facts::leverages(e, solver, pass[H]);
    }

    fn backward(&self, e: &mut dyn Engine, pass: &Pass<Name>) {
        let (solver, [a, ridge]) = (self.solver(e, pass), [A, Ridge].map(|name| pass.bar(name)));
        pullback::lstsq::facts::leverages(e, solver, pass.sole_bar(H), Gradients { a, ridge, ..Gradients::default() });
        PROBLEM.clear_gradients(e, pass);
    }

    fn encode(&self) -> Vec<u64> {
        stored::encode(self.rank)
    }

    fn decode(words: &[u64]) -> Self {
        Self { rank: stored::decode(words) }
    }
}
