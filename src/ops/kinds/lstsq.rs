//! Least squares, with weights and a ridge if they are given.

use super::prelude::*;
use crate::engine::{Mask, Mat};
use crate::forward::lstsq::{self as algorithm, Problem, Results, Solver};
use crate::pullback::lstsq::{Gradients, Solved};

names! {
    inputs { A, B, Weights, Ridge }
    outputs { X, Residuals }
    fixed { Rank }
    saved { Saved }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Lstsq {
    pub rank: algorithm::Rank,
}

impl Lstsq {
    fn problem(self, operand: impl Fn(Name) -> Option<Mat>, a: Mat) -> Problem {
        Problem { a, weights: operand(Weights), ridge: operand(Ridge), rank: self.rank }
    }

    /// The saved row has a flag for each column of B, and then the factors.
    fn saved_len(problem: Problem, p: usize) -> usize {
        problem.factors_len().saturating_add(p)
    }

    fn solver(self, e: &mut dyn Engine, pass: &Pass<Name>) -> (Mask, Solver) {
        let (problem, p) = (self.problem(|name| pass.get(name), pass[A]), pass[B].cols);
        let (spread, factors) = pass.get(Saved).unwrap_or_else(|| e.alloc(1, Self::saved_len(problem, p))).split_cols(p);
        (Mask(spread), Solver::within(e, problem, factors))
    }
}

impl Definition for Lstsq {
    type Name = Name;

    fn shape(&self, name: Name, given: &Given<Name>) -> Dims {
        let ([m, n], [_, p]) = (given[A], given[B]);
        match name {
            A => [m, n],
            B => [m, p],
            // Indexing panics for an operand that was not given, so a pass cannot ask for its gradient.
            Weights => [m, given[Weights][1].clamp(1, 1)],
            Ridge => [1, if given[Ridge][1] == 1 { 1 } else { n }],
            X => [n, p],
            Residuals => [1, p],
            Rank => [1, 1],
            Saved => {
                let problem = self.problem(|name| given.get(name).map(Mat::unplaced), Mat::unplaced([m, n]));
                [1, Self::saved_len(problem, p)]
            }
        }
    }

    fn keeps(&self, has: &dyn Fn(Name) -> bool) -> Roles {
        Roles::of([A, B, X, Saved]) | Roles::of([Weights, Ridge].into_iter().filter(|&name| has(name)))
    }

    fn forward(&self, e: &mut dyn Engine, pass: &Pass<Name>) {
        let (spread, solver) = self.solver(e, pass);
        let out = Results { x: pass[X], residuals: pass.get(Residuals), rank: pass.get(Rank), spread };
        solver.solve(e, pass[B], pass.get(Saved).is_some(), out);
    }

    fn backward(&self, e: &mut dyn Engine, pass: &Pass<Name>) {
        let (_, (spread, solver)) = (pass[Saved], self.solver(e, pass));
        let [x_bar, residuals_bar] = [X, Residuals].map(|name| pass.bar(name));
        let solved = Solved { solver, b: pass[B], x: pass[X], spread, x_bar, residuals_bar };
        let [a, b, weights, ridge] = [A, B, Weights, Ridge].map(|name| pass.bar(name));
        pullback::lstsq::pullback(e, &solved, Gradients { a, b, weights, ridge });
    }

    fn only_factors(&self, pass: &Pass<Name>) -> bool {
        let is_plain = [Weights, Ridge, Residuals].into_iter().all(|name| pass.get(name).is_none());
        is_plain && pass[A].rows >= pass[A].cols.max(pass[B].cols)
    }

    fn saved_zeros(&self, pass: &Pass<Name>) -> Option<[usize; 2]> {
        let row = pass[Saved];
        let (None, factors) = self.problem(|name| pass.get(name), pass[A]).factors(row.split_cols(pass[B].cols).1) else { return None };
        Some([factors.row, factors.unused()].map(|tail| row.cols - tail.cols))
    }

    fn encode(&self) -> Vec<u64> {
        let (rule, rtol) = match self.rank {
            algorithm::Rank::Assumed => (0, None),
            algorithm::Rank::UnitColumns(rtol) => (1, rtol),
            algorithm::Rank::OwnScale(rtol) => (2, rtol),
        };
        [rule].into_iter().chain(rtol.map(f64::to_bits)).collect()
    }

    fn decode(words: &[u64]) -> Self {
        let rtol = words.get(1).copied().map(f64::from_bits);
        let rank = match words.first() {
            Some(1) => algorithm::Rank::UnitColumns(rtol),
            Some(2) => algorithm::Rank::OwnScale(rtol),
            _ => algorithm::Rank::Assumed,
        };
        Self { rank }
    }
}
