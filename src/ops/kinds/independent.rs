//! The columns that stored factors keep.

use super::{prelude::*, stored};
use crate::forward::lstsq::Rank;

names! {
    inputs { A, Ridge, Reduction, Factors }
    outputs {}
    fixed { Kept }
}

const PROBLEM: stored::Operands<Name> =
    stored::Operands { a: A, weights: None, ridge: Ridge, reduction: Reduction, factors: Factors };

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Independent {
    pub rank: Rank,
}

impl Definition for Independent {
    type Name = Name;

    fn shape(&self, name: Name, given: &Given<Name>) -> Dims {
        if name == Kept { [1, given[A][1]] } else { PROBLEM.shape(name, self.rank, given) }
    }

    fn forward(&self, e: &mut dyn Engine, pass: &Pass<Name>) {
        let solver = PROBLEM.solver(e, self.rank, pass);
        forward::lstsq::facts::independent_columns(e, solver, pass[Kept]);
    }

    fn encode(&self) -> Vec<u64> {
        stored::encode(self.rank)
    }

    fn decode(words: &[u64]) -> Self {
        Self { rank: stored::decode(words) }
    }
}
