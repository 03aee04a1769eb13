//! Least squares, with weights and a ridge if they are given.

use super::{prelude::*, stored};
use crate::engine::Packed;
use crate::forward::lstsq::{self as algorithm, RankRule, fit::Results};
use crate::pullback::lstsq::{Gradients, Solved};

names! {
    inputs {
        A,
        B,
        Weights,
        Ridge,
        /// These two are given together, if the problem has been factored already.
        Shared,
        Factors,
    }
    outputs { X, Residuals }
    fixed { Rank }
    saved { Saved }
}

const PROBLEM: stored::ProblemNames<Name> =
    stored::ProblemNames { a: A, weights: Some(Weights), ridge: Ridge, shared: Shared, factors: Factors };

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Lstsq {
    pub rule: RankRule,
}

impl Definition for Lstsq {
    type Name = Name;

    fn shape(&self, name: Name, given: &Given<Name>) -> Dims {
        let ([m, n], [_, p]) = (given[A], given[B]);
        match name {
            B => [m, p],
            X => [n, p],
            Residuals => [1, p],
            Rank => [1, 1],
            Saved if given.get(Factors).is_some() => [1, 0],
            Saved => [1, algorithm::Saved::row_len([m, n])],
            _ => PROBLEM.shape(name, given),
        }
    }

    fn keeps(&self, has: &dyn Fn(Name) -> bool) -> Roles {
        PROBLEM.kept(has) | Roles::of([B, X]) | Roles::of((!has(Factors)).then_some(Saved))
    }

    fn forward(&self, e: &mut dyn Engine, pass: &Pass<Name>) {
        let out = Results { x: pass.get(X), residuals: pass.get(Residuals), rank: pass.get(Rank) };
        if pass.get(Factors).is_some() {
            let solver = PROBLEM.solver(e, self.rule, pass);
            algorithm::fit::solve(e, solver, pass[B], out);
        } else {
            let problem = PROBLEM.problem(e, self.rule, pass);
            algorithm::solve(e, problem, pass[B], pass.get(Saved), out);
        }
    }

    fn backward(&self, e: &mut dyn Engine, pass: &Pass<Name>) {
        let x_bar = pass.bar(X).unwrap_or_else(|| e.zeros(pass[X].dims()));
        let solved = Solved { b: pass[B], x: pass[X], x_bar, squares_bar: pass.bar(Residuals) };
        let out = Gradients { b: pass.bar(B), ..PROBLEM.gradients(e, pass) };
        if pass.get(Factors).is_some() {
            let solver = PROBLEM.solver(e, self.rule, pass);
            pullback::lstsq::general::pullback(e, solver, solved, out);
        } else {
            let (problem, saved) = (PROBLEM.problem(e, self.rule, pass), algorithm::Saved::within(pass[Saved], pass[A].dims()));
            pullback::lstsq::pullback(e, problem, saved, solved, out);
        }
    }

    fn only_factors(&self, pass: &Pass<Name>) -> bool {
        let is_plain = [Weights, Ridge, Residuals].into_iter().all(|name| pass.get(name).is_none());
        is_plain && pass[A].rows >= pass[A].cols.max(pass[B].cols)
    }

    fn reflects_columns(&self) -> bool {
        true
    }

    fn encode(&self) -> Vec<u64> {
        stored::encode(self.rule)
    }

    fn decode(words: &[u64]) -> Self {
        Self { rule: stored::decode(words) }
    }
}
