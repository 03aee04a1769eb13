//! Least squares, with weights and a ridge if they are given.

use super::{prelude::*, stored};
use crate::engine::Mask;
use crate::forward::lstsq::{self as algorithm, Keeping, Results, Solver};
use crate::pullback::lstsq::{Gradients, Solved};

names! {
    inputs {
        A,
        B,
        Weights,
        Ridge,
        Reduction,
        /// What a pass with no B saved. They are then applied, and not made again.
        Factors,
    }
    outputs { X, Residuals }
    fixed { Rank }
    saved { Saved }
}

const PROBLEM: stored::Operands<Name> =
    stored::Operands { a: A, weights: Some(Weights), ridge: Ridge, reduction: Reduction, factors: Factors };

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Lstsq {
    pub rank: algorithm::Rank,
}

impl Lstsq {
    /// The saved row has a flag for each of the `p` columns of B, and then any factors that are made.
    fn solver(self, e: &mut dyn Engine, pass: &Pass<Name>, p: usize) -> (Mask, Solver) {
        let (problem, given) = (PROBLEM.problem(self.rank, pass), pass.get(Factors));
        let row = pass.get(Saved).unwrap_or_else(|| e.alloc(1, given.map_or_else(|| problem.factors_len(), |_| 0).saturating_add(p)));
        let (spread, made) = row.split_cols(p);
        (Mask(spread), Solver::within(e, problem, given.unwrap_or(made)))
    }

    /// `None` if the factors are given.
    fn keeping(pass: &Pass<Name>) -> Option<Keeping> {
        match [Factors, B, Reduction, Saved].map(|name| pass.get(name).is_some()) {
            [true, ..] => None,
            [_, false, _, _] | [_, _, true, _] => Some(Keeping::ForSolves),
            [.., true] => Some(Keeping::ForGradient),
            _ => Some(Keeping::Nothing),
        }
    }
}

impl Definition for Lstsq {
    type Name = Name;

    fn shape(&self, name: Name, given: &Given<Name>) -> Dims {
        let ([m, n], p) = (given[A], given.get(B).map_or(0, |[_, p]| p));
        match name {
            B => [m, p],
            X => [n, p],
            Residuals => [1, p],
            Rank => [1, 1],
            Saved if given.get(Factors).is_some() => [1, p],
            Saved => [1, PROBLEM.shape(Factors, self.rank, given)[1].saturating_add(p)],
            _ => PROBLEM.shape(name, self.rank, given),
        }
    }

    fn keeps(&self, has: &dyn Fn(Name) -> bool) -> Roles {
        PROBLEM.kept(has) | Roles::of([B, X, Saved])
    }

    fn forward(&self, e: &mut dyn Engine, pass: &Pass<Name>) {
        let b = pass.get(B).unwrap_or(pass[A].col_range(0..0));
        let ((spread, solver), x) = (self.solver(e, pass, b.cols), pass.get(X).unwrap_or_else(|| e.alloc(pass[A].cols, b.cols)));
        let out = Results { x, residuals: pass.get(Residuals), rank: pass.get(Rank), spread, is_linear: false };
        solver.solve(e, b, Self::keeping(pass), out);
    }

    fn backward(&self, e: &mut dyn Engine, pass: &Pass<Name>) {
        let [b, x, _] = [B, X, Saved].map(|name| pass[name]);
        let (spread, solver) = self.solver(e, pass, b.cols);
        let [x_bar, residuals_bar] = [X, Residuals].map(|name| pass.bar(name));
        let solved = Solved { solver, b, x, spread, x_bar, residuals_bar };
        let [a, b, weights, ridge] = [A, B, Weights, Ridge].map(|name| pass.bar(name));
        pullback::lstsq::pullback(e, &solved, Gradients { a, b, weights, ridge });
        PROBLEM.clear_gradients(e, pass);
    }

    fn only_factors(&self, pass: &Pass<Name>) -> bool {
        let is_plain = [Weights, Ridge, Residuals].into_iter().all(|name| pass.get(name).is_none());
        is_plain && pass[A].rows >= pass[A].cols.max(pass.get(B).map_or(0, |b| b.cols))
    }

    fn saved_zeros(&self, pass: &Pass<Name>) -> Option<[usize; 2]> {
        Self::keeping(pass).filter(|&keeping| keeping == Keeping::ForGradient)?;
        let (row, problem) = (pass[Saved], PROBLEM.problem(self.rank, pass));
        let (None, factors) = problem.factors(row.split_cols(pass[B].cols).1) else { return None };
        Some([factors.row, factors.unused(true)].map(|tail| row.cols - tail.cols))
    }

    fn encode(&self) -> Vec<u64> {
        stored::encode(self.rank)
    }

    fn decode(words: &[u64]) -> Self {
        Self { rank: stored::decode(words) }
    }
}
