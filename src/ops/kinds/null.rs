//! The vectors that are orthogonal to the rows of A that pivoting picks.

use super::prelude::*;

names! {
    inputs { A }
    outputs { Basis }
    fixed {
        /// The first steps of `Aᴴ P = Q R`.
        Q,
        R,
        Order,
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct NullSpace {
    /// The number of rows that are picked.
    pub rank: usize,
}

impl Definition for NullSpace {
    type Name = Name;

    fn shape(&self, name: Name, given: &Given<Name>) -> Dims {
        let [m, n] = given.get(A).unwrap_or_else(|| [given[R][1], given[Q][0]]);
        let rank = self.rank.min(m).min(n);
        match name {
            A => [m, n],
            Basis => [n, n - rank],
            Q => [n, rank],
            R => [rank, m],
            Order => [1, m],
        }
    }

    fn keeps(&self, _: &dyn Fn(Name) -> bool) -> Roles {
        Roles::of([Q, R, Order])
    }

    fn forward(&self, e: &mut dyn Engine, pass: &Pass<Name>) {
        let (a, basis) = (pass[A], pass[Basis]);
        let rank = a.cols - basis.cols;
        let factors = [(Q, [a.cols, rank]), (R, [rank, a.rows]), (Order, [1, a.rows])]
            .map(|(name, [rows, cols])| pass.get(name).unwrap_or_else(|| e.alloc(rows, cols)));
        forward::null::null_space(e, a, factors, basis);
    }

    fn backward(&self, e: &mut dyn Engine, pass: &Pass<Name>) {
        let factors = [Q, R, Order].map(|name| pass[name]);
        pullback::null_space(e, factors, pass.sole_bar(Basis), pass.sole_bar(A));
    }

    fn encode(&self) -> Vec<u64> {
        vec![self.rank as u64]
    }

    fn decode(words: &[u64]) -> Self {
        Self { rank: words.first().map_or(0, |&rank| rank as usize) }
    }
}
