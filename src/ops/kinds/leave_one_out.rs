//! The residual of each row under the fit to the other rows, from stored factors.

use super::{prelude::*, stored};
use crate::engine::Packed;
use crate::forward::lstsq::{RankRule, leave_one_out as algorithm};
use crate::pullback::lstsq::Gradients;

names! {
    inputs { A, Ridge, Shared, Factors, B, Split }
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
            Split => [1, algorithm::Split::row_len([given[A][0], given[A][1], given[B][1]])],
            _ => PROBLEM.shape(name, given),
        }
    }

    fn keeps(&self, has: &dyn Fn(Name) -> bool) -> Roles {
        PROBLEM.kept(has) | Roles::of([B, Split, Residuals])
    }

    fn forward(&self, e: &mut dyn Engine, pass: &Pass<Name>) {
        let solver = PROBLEM.solver(e, self.rule, pass);
        algorithm::Rows::of(e, solver, split(pass)).write_residuals(e, solver, split(pass), pass[Residuals]);
    }

    fn backward(&self, e: &mut dyn Engine, pass: &Pass<Name>) {
        let solver = PROBLEM.solver(e, self.rule, pass);
        let out = Gradients { b: pass.bar(B), ..PROBLEM.gradients(e, pass) };
        let given = [pass[B], pass[Residuals], pass.sole_bar(Residuals)];
        let rows = algorithm::Rows::of(e, solver, split(pass));
        pullback::lstsq::leave_one_out::pullback(e, solver, rows, given, out);
        // The gradient reaches A and B directly.
        if let Some(bar) = pass.bar(Split) {
            e.fill(bar, 0.0);
        }
    }

    fn encode(&self) -> Vec<u64> {
        stored::encode(self.rule)
    }

    fn decode(words: &[u64]) -> Self {
        Self { rule: stored::decode(words) }
    }
}

fn split(pass: &Pass<Name>) -> algorithm::Split {
    algorithm::Split::within(pass[Split], [pass[A].rows, pass[A].cols, pass[B].cols])
}
