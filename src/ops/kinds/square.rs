//! `A X = B`, for a square A.

use super::prelude::*;
use crate::engine::Packed;
use crate::forward::lu::Lu;

names! {
    inputs { A, B }
    outputs { X }
    fixed {}
    saved { Factors }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct SquareSolve;

impl Definition for SquareSolve {
    type Name = Name;

    fn shape(&self, name: Name, given: &Given<Name>) -> Dims {
        let [n, p] = given.get(B).unwrap_or_else(|| given[X]);
        match name {
            A => [n, n],
            B | X => [n, p],
            Factors => [1, Lu::row_len(n)],
        }
    }

    fn keeps(&self, _: &dyn Fn(Name) -> bool) -> Roles {
        Roles::of([X, Factors])
    }

    fn forward(&self, e: &mut dyn Engine, pass: &Pass<Name>) {
        let lu = Lu::placed(e, pass.get(Factors), pass[A].rows);
        lu.factor(e, pass[A]);
        lu.solve(e, pass[B], pass[X]);
    }

    fn backward(&self, e: &mut dyn Engine, pass: &Pass<Name>) {
        let lu = Lu::within(pass[Factors], pass[X].rows);
        pullback::lu::solve(e, lu, [pass[X], pass.sole_bar(X)], [pass.bar(A), pass.bar(B)]);
    }

    fn decode(_: &[u64]) -> Self {
        Self
    }
}
