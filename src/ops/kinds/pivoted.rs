//! `A P = Q R`, or the first steps of it.

use super::prelude::*;
use crate::pullback::QrFactors;

names! {
    inputs { A }
    outputs { Q, R }
    fixed {
        /// Column `j` of `Q R` is column `order[j]` of A.
        Order,
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Pivoted {
    /// The number of steps, if it stops early.
    pub rank: Option<usize>,
}

impl Definition for Pivoted {
    type Name = Name;

    fn shape(&self, name: Name, given: &Given<Name>) -> Dims {
        let [m, n] = given.get(A).unwrap_or_else(|| [given[Q][0], given[R][1]]);
        let k = m.min(n).min(self.rank.unwrap_or(usize::MAX));
        match name {
            A => [m, n],
            Q => [m, k],
            R => [k, n],
            Order => [1, n],
        }
    }

    fn keeps(&self, _: &dyn Fn(Name) -> bool) -> Roles {
        Roles::of([Q, R, Order]) | Roles::of(self.rank.map(|_| A))
    }

    fn forward(&self, e: &mut dyn Engine, pass: &Pass<Name>) {
        forward::pivoted::qr_pivoted(e, pass[A], pass[Q], pass[R], pass[Order]);
    }

    fn backward(&self, e: &mut dyn Engine, pass: &Pass<Name>) {
        let factors = QrFactors { q: pass[Q], r: pass[R], q_bar: pass.bar(Q), r_bar: pass.bar(R) };
        pullback::pivoted(e, factors, pass[Order], self.rank.map(|_| pass[A]), pass.sole_bar(A));
    }

    fn reflects_columns(&self) -> bool {
        true
    }

    fn encode(&self) -> Vec<u64> {
        Vec::from_iter(self.rank.map(|rank| rank as u64))
    }

    fn decode(words: &[u64]) -> Self {
        Self { rank: words.first().map(|&rank| rank as usize) }
    }
}
