//! The factors of a least-squares problem under one ridge, for any number of solves.

use super::{prelude::*, stored};
use crate::forward::lstsq::{RankRule, fit};

names! {
    inputs { A, Weights, Ridge, Shared }
    outputs {}
    fixed { Rank, Factors }
}

const PROBLEM: stored::ProblemNames<Name> =
    stored::ProblemNames { a: A, weights: Some(Weights), ridge: Ridge, shared: Shared, factors: Factors };

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Factor {
    pub rule: RankRule,
}

impl Definition for Factor {
    type Name = Name;

    fn shape(&self, name: Name, given: &Given<Name>) -> Dims {
        if name == Rank { [1, 1] } else { PROBLEM.shape(name, given) }
    }

    fn forward(&self, e: &mut dyn Engine, pass: &Pass<Name>) {
        let (problem, shared) = (PROBLEM.problem(e, self.rule, pass), PROBLEM.shared(pass));
        let solver = PROBLEM.factors(pass).compute(e, problem, shared.compression, Some(shared.views));
        let rank = fit::reported_rank(e, &solver.reduction);
        e.copy(pass[Rank], rank);
    }

    fn encode(&self) -> Vec<u64> {
        stored::encode(self.rule)
    }

    fn decode(words: &[u64]) -> Self {
        Self { rule: stored::decode(words) }
    }
}
