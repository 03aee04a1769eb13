//! The residual of each row under the fit to the other rows, from stored factors.

use super::{prelude::*, stored};
use crate::forward::lstsq::{RankRule, leave_one_out::Rows};
use crate::pullback::lstsq::Gradients;

names! {
    inputs { A, Ridge, Shared, Factors, B }
    outputs { Residuals }
    fixed {}
}

const PROBLEM: stored::ProblemNames<Name> =
    stored::ProblemNames { a: A, weights: None, ridge: Ridge, shared: Shared, factors: Factors };

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct LeaveOneOut {
    pub rule: RankRule,
}

impl Definition for LeaveOneOut {
    type Name = Name;

    fn shape(&self, name: Name, given: &Given<Name>) -> Dims {
        match name {
            B | Residuals => [given[A][0], given[B][1]],
            _ => PROBLEM.shape(name, given),
        }
    }

    fn keeps(&self, has: &dyn Fn(Name) -> bool) -> Roles {
        PROBLEM.kept(has) | Roles::of([B, Residuals])
    }

    fn forward(&self, e: &mut dyn Engine, pass: &Pass<Name>) {
        let solver = PROBLEM.solver(e, self.rule, pass);
        Rows::of(e, solver).write_residuals(e, solver, pass[B], pass[Residuals]);
    }

    fn backward(&self, e: &mut dyn Engine, pass: &Pass<Name>) {
        let solver = PROBLEM.solver(e, self.rule, pass);
        let out = Gradients { b: pass.bar(B), ..PROBLEM.gradients(e, pass) };
        let given = [pass[B], pass[Residuals], pass.sole_bar(Residuals)];
        pullback::lstsq::leave_one_out::pullback(e, solver, given, out);
    }

    fn encode(&self) -> Vec<u64> {
        stored::encode(self.rule)
    }

    fn decode(words: &[u64]) -> Self {
        Self { rule: stored::decode(words) }
    }
}
