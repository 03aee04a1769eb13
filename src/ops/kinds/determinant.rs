//! The determinant of a square A, from its stored factors.

use super::{prelude::*, stored};
use crate::engine::Mat;
use crate::forward::lstsq::{Problem, Qr, Rank};

names! {
    inputs { A, Factors }
    outputs {
        Phase,
        /// Zero, with the gradient of `ln |det A|`. No engine takes logarithms, so the caller adds those.
        Logarithm,
    }
    fixed {
        /// Their product is `|det A|`.
        Pivots,
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Determinant {
    pub rank: Rank,
}

impl Determinant {
    fn problem(self, a: Mat) -> Problem {
        Problem { a, weights: None, ridge: None, reduction: None, rank: self.rank }
    }

    fn factors(self, pass: &Pass<Name>) -> Qr {
        self.problem(pass[A]).factors(pass[Factors]).1.columns
    }
}

impl Definition for Determinant {
    type Name = Name;

    fn shape(&self, name: Name, given: &Given<Name>) -> Dims {
        let [n, _] = given[A];
        match name {
            A => [n, n],
            Factors => [1, self.problem(Mat::unplaced([n, n])).factors_len()],
            Phase | Logarithm => [1, 1],
            Pivots => [1, n],
        }
    }

    fn keeps(&self, _: &dyn Fn(Name) -> bool) -> Roles {
        Roles::of([A, Factors, Phase])
    }

    fn forward(&self, e: &mut dyn Engine, pass: &Pass<Name>) {
        forward::lstsq::facts::determinant(e, self.factors(pass), [pass[Phase], pass[Pivots]]);
        e.fill(pass[Logarithm], 0.0);
    }

    fn backward(&self, e: &mut dyn Engine, pass: &Pass<Name>) {
        let bars = [Phase, Logarithm].map(|name| pass.bar(name));
        pullback::lstsq::facts::determinant(e, self.factors(pass), pass[Phase], bars, pass.sole_bar(A));
        pass.bar(Factors).inspect(|&bar| e.fill(bar, 0.0));
    }

    fn encode(&self) -> Vec<u64> {
        stored::encode(self.rank)
    }

    fn decode(words: &[u64]) -> Self {
        Self { rank: stored::decode(words) }
    }
}
