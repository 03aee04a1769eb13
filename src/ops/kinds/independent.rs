//! The columns that stored factors keep.

use super::{prelude::*, stored};
use crate::forward::lstsq::RankRule;

names! {
    inputs { A, Ridge, Shared, Factors }
    outputs {}
    fixed { Kept }
}

const PROBLEM: stored::ProblemNames<Name> =
    stored::ProblemNames { a: A, weights: None, ridge: Ridge, shared: Shared, factors: Factors };

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Independent {
    pub rule: RankRule,
}

impl Definition for Independent {
    type Name = Name;

    fn shape(&self, name: Name, given: &Given<Name>) -> Dims {
        if name == Kept { [1, given[A][1]] } else { PROBLEM.shape(name, given) }
    }

    fn forward(&self, e: &mut dyn Engine, pass: &Pass<Name>) {
        let reduction = PROBLEM.solver(e, self.rule, pass).reduction;
        forward::lstsq::facts::independent_columns(e, reduction, PROBLEM.shared(pass).views, pass[Kept]);
    }

    fn encode(&self) -> Vec<u64> {
        stored::encode(self.rule)
    }

    fn decode(words: &[u64]) -> Self {
        Self { rule: stored::decode(words) }
    }
}
