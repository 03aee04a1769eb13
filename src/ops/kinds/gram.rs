//! `ln det(AᴴA + Λ)`, from stored factors.

use super::{prelude::*, stored};
use crate::forward::lstsq::RankRule;

names! {
    inputs { A, Ridge, Shared, Factors }
    outputs { Logarithm }
    fixed {}
}

const PROBLEM: stored::ProblemNames<Name> =
    stored::ProblemNames { a: A, weights: None, ridge: Ridge, shared: Shared, factors: Factors };

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct GramLogdet {
    pub rule: RankRule,
}

impl Definition for GramLogdet {
    type Name = Name;

    fn shape(&self, name: Name, given: &Given<Name>) -> Dims {
        if name == Logarithm { [1, 1] } else { PROBLEM.shape(name, given) }
    }

    fn keeps(&self, has: &dyn Fn(Name) -> bool) -> Roles {
        PROBLEM.kept(has)
    }

    fn forward(&self, e: &mut dyn Engine, pass: &Pass<Name>) {
        let (reduction, pivots) = (PROBLEM.solver(e, self.rule, pass).reduction, PROBLEM.factors(pass).unguarded_pivots);
        forward::lstsq::facts::gram_logdet(e, reduction, pivots, pass[Logarithm]);
    }

    fn backward(&self, e: &mut dyn Engine, pass: &Pass<Name>) {
        let (solver, out) = (PROBLEM.solver(e, self.rule, pass), PROBLEM.gradients(e, pass));
        pullback::lstsq::facts::gram_logdet(e, solver, pass.sole_bar(Logarithm), out);
    }

    fn encode(&self) -> Vec<u64> {
        stored::encode(self.rule)
    }

    fn decode(words: &[u64]) -> Self {
        Self { rule: stored::decode(words) }
    }
}
