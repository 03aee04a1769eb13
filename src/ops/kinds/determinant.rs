//! The determinant of a square A.

use super::prelude::*;
use crate::engine::Packed;
use crate::forward::lu::Lu;

names! {
    inputs { A }
    outputs {
        Phase,
        /// `ln |det A|`.
        Logarithm,
    }
    fixed {}
    saved { Factors }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Determinant;

impl Definition for Determinant {
    type Name = Name;

    fn shape(&self, name: Name, given: &Given<Name>) -> Dims {
        let n = given.get(A).map_or_else(|| order_of(given[Factors][1]), |[n, _]| n);
        match name {
            A => [n, n],
            Phase | Logarithm => [1, 1],
            Factors => [1, Lu::row_len(n)],
        }
    }

    fn keeps(&self, _: &dyn Fn(Name) -> bool) -> Roles {
        Roles::of([Factors])
    }

    fn forward(&self, e: &mut dyn Engine, pass: &Pass<Name>) {
        let lu = Lu::placed(e, pass.get(Factors), pass[A].rows);
        lu.factor(e, pass[A]);
        let phase = lu.phase(e);
        e.copy(pass[Phase], phase);
        let logarithm = lu.logarithm(e);
        e.copy(pass[Logarithm], logarithm);
    }

    fn backward(&self, e: &mut dyn Engine, pass: &Pass<Name>) {
        let lu = Lu::within(pass[Factors], order_of(pass[Factors].cols));
        pullback::lu::determinant(e, lu, [pass.bar(Phase), pass.bar(Logarithm)], pass.sole_bar(A));
    }

    fn decode(_: &[u64]) -> Self {
        Self
    }
}

/// The order of the A whose factors fill a row of this length. The backward pass is not given A itself.
fn order_of(row_len: usize) -> usize {
    (0..=row_len.isqrt()).rev().find(|&n| Lu::row_len(n) <= row_len).unwrap_or(0)
}
