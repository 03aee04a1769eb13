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
pub(crate) struct Determinant {
    /// The order of A. The backward pass is not given A, and so cannot read this from its shape.
    pub n: usize,
}

impl Definition for Determinant {
    type Name = Name;

    fn shape(&self, name: Name, _: &Given<Name>) -> Dims {
        match name {
            A => [self.n, self.n],
            Phase | Logarithm => [1, 1],
            Factors => [1, Lu::row_len(self.n)],
        }
    }

    fn keeps(&self, _: &dyn Fn(Name) -> bool) -> Roles {
        Roles::of([Factors])
    }

    fn forward(&self, e: &mut dyn Engine, pass: &Pass<Name>) {
        let lu = Lu::placed(e, pass.get(Factors), self.n);
        lu.factor(e, pass[A]);
        let phase = lu.phase(e);
        e.copy(pass[Phase], phase);
        let logarithm = lu.logarithm(e);
        e.copy(pass[Logarithm], logarithm);
    }

    fn backward(&self, e: &mut dyn Engine, pass: &Pass<Name>) {
        let lu = Lu::within(pass[Factors], self.n);
        pullback::lu::determinant(e, lu, [pass.bar(Phase), pass.bar(Logarithm)], pass.sole_bar(A));
    }

    fn encode(&self) -> Vec<u64> {
        vec![self.n as u64]
    }

    fn decode(words: &[u64]) -> Self {
        Self { n: words.first().map_or(0, |&n| n as usize) }
    }
}
