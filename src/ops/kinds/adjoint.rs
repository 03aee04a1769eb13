//! `X = A⁺ᴴ B`, from stored factors.

use super::{prelude::*, stored};
use crate::engine::Mask;
use crate::forward::lstsq::{Rank, Results};
use crate::pullback::lstsq::{Gradients, Solved};

names! {
    inputs { A, Ridge, Reduction, Factors, B }
    outputs { X }
    fixed {}
}

const PROBLEM: stored::Operands<Name> =
    stored::Operands { a: A, weights: None, ridge: Ridge, reduction: Reduction, factors: Factors };

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Adjoint {
    pub rank: Rank,
}

impl Definition for Adjoint {
    type Name = Name;

    fn shape(&self, name: Name, given: &Given<Name>) -> Dims {
        match name {
            B => [given[A][1], given[B][1]],
            X => [given[A][0], given[B][1]],
            _ => PROBLEM.shape(name, self.rank, given),
        }
    }

    fn keeps(&self, has: &dyn Fn(Name) -> bool) -> Roles {
        PROBLEM.kept(has) | Roles::of([B])
    }

    fn forward(&self, e: &mut dyn Engine, pass: &Pass<Name>) {
        let solver = PROBLEM.solver(e, self.rank, pass);
        pullback::lstsq::adjoint(e, solver, pass[B], pass[X]);
    }

    /// `⟨X̄, A⁺ᴴ B⟩ = ⟨A⁺ X̄, B⟩`: a solve for X̄, whose own gradient is B.
    fn backward(&self, e: &mut dyn Engine, pass: &Pass<Name>) {
        let (solver, b, x_bar) = (PROBLEM.solver(e, self.rank, pass), pass.sole_bar(X), pass[B]);
        let (x, spread) = (pass.bar(B).unwrap_or_else(|| e.alloc(x_bar.rows, x_bar.cols)), Mask(e.alloc(1, b.cols)));
        solver.solve(e, b, None, Results { x, residuals: None, rank: None, spread, is_linear: true });
        let [a, ridge] = [A, Ridge].map(|name| pass.bar(name));
        if a.or(ridge).is_some() {
            let solved = Solved { solver, b, x, spread, x_bar: Some(x_bar), residuals_bar: None };
            pullback::lstsq::pullback(e, &solved, Gradients { a, ridge, ..Gradients::default() });
        }
        PROBLEM.clear_gradients(e, pass);
    }

    fn encode(&self) -> Vec<u64> {
        stored::encode(self.rank)
    }

    fn decode(words: &[u64]) -> Self {
        Self { rank: stored::decode(words) }
    }
}
