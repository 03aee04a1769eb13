//! The diagonal of the map from B to `A X`, from stored factors.

use super::{prelude::*, stored};
use crate::forward::lstsq::RankRule;

names! {
    inputs { A, Ridge, Shared, Factors }
    outputs { H }
    fixed {}
}

const PROBLEM: stored::ProblemNames<Name> =
    stored::ProblemNames { a: A, weights: None, ridge: Ridge, shared: Shared, factors: Factors };

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Leverages {
    pub rule: RankRule,
}

impl Definition for Leverages {
    type Name = Name;

    fn shape(&self, name: Name, given: &Given<Name>) -> Dims {
        if name == H { [given[A][0], 1] } else { PROBLEM.shape(name, given) }
    }

    fn keeps(&self, has: &dyn Fn(Name) -> bool) -> Roles {
        PROBLEM.kept(has)
    }

    fn forward(&self, e: &mut dyn Engine, pass: &Pass<Name>) {
        let solver = PROBLEM.solver(e, self.rule, pass);
        forward::lstsq::facts::leverages(e, solver, pass[H]);
    }

    fn backward(&self, e: &mut dyn Engine, pass: &Pass<Name>) {
        let (solver, out) = (PROBLEM.solver(e, self.rule, pass), PROBLEM.gradients(e, pass));
        pullback::lstsq::facts::leverages(e, solver, pass.sole_bar(H), out);
    }

    fn encode(&self) -> Vec<u64> {
        stored::encode(self.rule)
    }

    fn decode(words: &[u64]) -> Self {
        Self { rule: stored::decode(words) }
    }
}
