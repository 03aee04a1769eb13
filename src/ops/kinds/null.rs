//! The vectors that are orthogonal to the rows of A that pivoting picks.

use super::prelude::*;
use crate::forward::null::NullFactors;

names! {
    inputs { A }
    outputs { Basis }
    fixed {
        /// See [`NullFactors`].
        Q,
        R,
        Order,
        Places,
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
            Places => [1, n],
        }
    }

    fn keeps(&self, _: &dyn Fn(Name) -> bool) -> Roles {
        Roles::of([Basis, Q, R, Order, Places])
    }

    fn forward(&self, e: &mut dyn Engine, pass: &Pass<Name>) {
        let (a, basis) = (pass[A], pass[Basis]);
        let rank = a.cols - basis.cols;
        let [q, r, order, places] = [(Q, [a.cols, rank]), (R, [rank, a.rows]), (Order, [1, a.rows]), (Places, [1, a.cols])]
            .map(|(name, [rows, cols])| pass.get(name).unwrap_or_else(|| e.alloc(rows, cols)));
        forward::null::null_space(e, a, NullFactors { q, r, order, places }, basis);
    }

    fn backward(&self, e: &mut dyn Engine, pass: &Pass<Name>) {
        let factors = NullFactors { q: pass[Q], r: pass[R], order: pass[Order], places: pass[Places] };
        pullback::null_space(e, factors, [pass[Basis], pass.sole_bar(Basis)], pass.sole_bar(A));
    }

    fn encode(&self) -> Vec<u64> {
        vec![self.rank as u64]
    }

    fn decode(words: &[u64]) -> Self {
        Self { rank: words.first().map_or(0, |&rank| rank as usize) }
    }
}
