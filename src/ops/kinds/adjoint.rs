//! `X = A⁺ᴴ B`, from stored factors.

use super::{prelude::*, stored};
use crate::forward::lstsq::{RankRule, fit};
use crate::pullback::lstsq::{Solved, general};

names! {
    inputs { A, Ridge, Shared, Factors, B }
    outputs { X }
    fixed {}
}

const PROBLEM: stored::ProblemNames<Name> =
    stored::ProblemNames { a: A, weights: None, ridge: Ridge, shared: Shared, factors: Factors };

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Adjoint {
    pub rule: RankRule,
}

impl Definition for Adjoint {
    type Name = Name;

    fn shape(&self, name: Name, given: &Given<Name>) -> Dims {
        match name {
            B => [given[A][1], given[B][1]],
            X => [given[A][0], given[B][1]],
            _ => PROBLEM.shape(name, given),
        }
    }

    fn keeps(&self, has: &dyn Fn(Name) -> bool) -> Roles {
        PROBLEM.kept(has) | Roles::of([B])
    }

    fn forward(&self, e: &mut dyn Engine, pass: &Pass<Name>) {
        let solver = PROBLEM.solver(e, self.rule, pass);
        let x = general::adjoint(e, solver, pass[B]);
        e.copy(pass[X], x);
        fit::spoil_if_invalid(e, &solver.reduction, pass[X]);
    }

    /// `⟨X̄, A⁺ᴴ B⟩ = ⟨A⁺ X̄, B⟩`: a solve for X̄, whose own gradient is B.
    fn backward(&self, e: &mut dyn Engine, pass: &Pass<Name>) {
        let (solver, b, x_bar) = (PROBLEM.solver(e, self.rule, pass), pass.sole_bar(X), pass[B]);
        let x = pass.bar(B).unwrap_or_else(|| e.alloc(x_bar.rows, x_bar.cols));
        fit::solve(e, solver, b, fit::Results { x: Some(x), ..Default::default() });
        let out = PROBLEM.gradients(e, pass);
        if out.a.or(out.ridge).is_some() {
            general::pullback(e, solver, Solved { b, x, x_bar, squares_bar: None }, out);
        }
    }

    fn encode(&self) -> Vec<u64> {
        stored::encode(self.rule)
    }

    fn decode(words: &[u64]) -> Self {
        Self { rule: stored::decode(words) }
    }
}
