//! The number of pivots above a cut-off.

use super::prelude::*;

names! {
    inputs { R }
    outputs {}
    fixed { Rank }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct PivotRank {
    pub rtol: f64,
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
        let count = forward::pivoted::count_pivots(e, pass[R], self.rtol);
        e.copy(pass[Rank], count);
    }

    fn encode(&self) -> Vec<u64> {
        vec![self.rtol.to_bits()]
    }

    fn decode(words: &[u64]) -> Self {
        Self { rtol: words.first().copied().map_or(0.0, f64::from_bits) }
    }
}
