//! Least squares, with weights and a ridge if they are given.

use super::prelude::*;
use crate::forward::lstsq::{self as algorithm, Method, Problem, Results};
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
    fn problem(self, pass: &Pass<Name>) -> Problem {
        Problem { a: pass[A], b: pass[B], weights: pass.get(Weights), ridge: pass.get(Ridge), rank: self.rank }
    }
}

impl Definition for Lstsq {
    type Name = Name;

    fn shape(&self, name: Name, given: &Given<Name>) -> Dims {
        let ([m, n], [_, p]) = (given[A], given[B]);
        let [has_weights, has_ridge] = [Weights, Ridge].map(|name| given.get(name).is_some());
        match name {
            A => [m, n],
            B => [m, p],
            // Asking for these two refuses a gradient of what was not given.
            Weights => [m, given[Weights][1].clamp(1, 1)],
            Ridge => [1, if given[Ridge][1] == 1 { 1 } else { n }],
            X => [n, p],
            Residuals => [1, p],
            Rank => [1, 1],
            Saved => {
                let method = Method::of([m, n], has_weights, has_ridge, self.rank);
                [1, algorithm::saved::Saved::len(method, [m, n], p, has_ridge)]
            }
        }
    }

    fn keeps(&self, has: &dyn Fn(Name) -> bool) -> Roles {
        Roles::of([A, B, X, Rank, Saved]) | Roles::of([Weights, Ridge].into_iter().filter(|&name| has(name)))
    }

    fn forward(&self, e: &mut dyn Engine, pass: &Pass<Name>) {
        let (problem, rank) = (self.problem(pass), pass.get(Rank).unwrap_or_else(|| e.alloc(1, 1)));
        let saved = pass.get(Saved).map(|row| problem.saved(row));
        algorithm::lstsq(e, &problem, &Results { x: pass[X], residuals: pass.get(Residuals), rank, saved });
    }

    fn backward(&self, e: &mut dyn Engine, pass: &Pass<Name>) {
        let (problem, [x_bar, residuals_bar]) = (self.problem(pass), [X, Residuals].map(|name| pass.bar(name)));
        let saved = problem.saved(pass[Saved]);
        let solved = Solved { problem, x: pass[X], rank: pass[Rank], saved, x_bar, residuals_bar };
        let [a, b, weights, ridge] = [A, B, Weights, Ridge].map(|name| pass.bar(name));
        pullback::lstsq::pullback(e, &solved, Gradients { a, b, weights, ridge });
    }

    fn only_factors(&self, pass: &Pass<Name>) -> bool {
        let is_plain = matches!(self.problem(pass).method(), Method::Direct | Method::Plain);
        is_plain && pass[A].rows >= pass[A].cols.max(pass[B].cols) && pass.get(Residuals).is_none()
    }

    fn encode(&self) -> Settings {
        match self.rank {
            algorithm::Rank::Full => Settings::default(),
            algorithm::Rank::UnitColumns(number) => Settings { flags: [true, false, false], number },
            algorithm::Rank::OwnScale(number) => Settings { flags: [false, true, false], number },
        }
    }

    fn decode(Settings { flags, number }: Settings) -> Self {
        let rank = match flags {
            [true, ..] => algorithm::Rank::UnitColumns(number),
            [_, true, _] => algorithm::Rank::OwnScale(number),
            _ => algorithm::Rank::Full,
        };
        Self { rank }
    }
}
