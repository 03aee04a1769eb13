//! The number of pivots above a cut-off.

use super::prelude::*;

names! {
    inputs { R }
    outputs {}
    fixed { Rank }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct PivotRank {
    pub rtol: Option<f64>,
}

impl Definition for PivotRank {
    type Name = Name;

    fn shape(&self, name: Name, given: &Given<Name>) -> Dims {
        match name {
            R => given[R],
            Rank => [1, 1],
        }
    }

    fn forward(&self, e: &mut dyn Engine, pass: &Pass<Name>) {
        forward::pivoted::kept_pivots(e, pass[R], self.rtol, Some(pass[Rank]));
    }

    fn encode(&self) -> Vec<u64> {
        Vec::from_iter(self.rtol.map(f64::to_bits))
    }

    fn decode(words: &[u64]) -> Self {
        Self { rtol: words.first().copied().map(f64::from_bits) }
    }
}
