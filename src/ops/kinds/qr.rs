//! `A = Q R`, or `A = L Q`.

use super::prelude::*;
use crate::engine::Factorization;
use crate::forward::qr::Signs;
use crate::pullback::QrFactors;

names! {
    inputs { A }
    outputs {
        /// May be left out of a reduced factorisation with the default signs.
        Q,
        /// R, or L.
        R,
    }
    fixed {}
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Qr {
    pub lq: bool,
    pub complete: bool,
    pub signs: Signs,
}

impl Qr {
    fn is_plain(self) -> bool {
        !self.complete && self.signs == Signs::default()
    }

    /// The shapes of Q and of the triangle, for an m×n matrix.
    pub(super) fn factors(self, [m, n]: Dims) -> [Dims; 2] {
        match (self.lq, self.complete) {
            (false, false) => [[m, m.min(n)], [m.min(n), n]],
            (false, true) => [[m, m], [m, n]],
            (true, false) => [[m.min(n), n], [m, m.min(n)]],
            (true, true) => [[n, n], [m, n]],
        }
    }
}

impl Definition for Qr {
    type Name = Name;

    fn shape(&self, name: Name, given: &Given<Name>) -> Dims {
        let a = given.get(A).unwrap_or_else(|| {
            let [[m, _], [_, n]] = if self.lq { [given[R], given[Q]] } else { [given[Q], given[R]] };
            [m, n]
        });
        let [q, r] = self.factors(a);
        match name {
            A => a,
            Q => q,
            R => r,
        }
    }

    fn keeps(&self, _: &dyn Fn(Name) -> bool) -> Roles {
        Roles::of([Q, R])
    }

    fn forward(&self, e: &mut dyn Engine, pass: &Pass<Name>) {
        // `A = L Q` is `Aᵀ = Qᵀ Lᵀ`.
        let [a, r] = [A, R].map(|name| pass[name].t_if(self.lq));
        match pass.get(Q) {
            Some(q) => forward::qr::qr(e, a, q.t_if(self.lq), r, self.signs),
            None => {
                assert!(self.is_plain(), "burn-qr: {self:?} lacks its matrix Q");
                forward::qr::reduced(e, Factorization::new(a, None, r));
            }
        }
    }

    fn backward(&self, e: &mut dyn Engine, pass: &Pass<Name>) {
        let (a_bar, [q, r]) = (pass.sole_bar(A), [Q, R].map(|name| pass[name]));
        let pullback = if self.lq { pullback::lq } else { pullback::qr };
        pullback(e, QrFactors { q, r, q_bar: pass.bar(Q), r_bar: pass.bar(R) }, self.signs, a_bar);
    }

    fn only_factors(&self, pass: &Pass<Name>) -> bool {
        let [m, n] = pass[A].t_if(self.lq).dims();
        m >= n && self.is_plain()
    }

    fn reflects_columns(&self) -> bool {
        true
    }

    fn encode(&self) -> Vec<u64> {
        [self.lq, self.complete, self.signs.lapack, self.signs.rotation].map(u64::from).into()
    }

    fn decode(words: &[u64]) -> Self {
        let [lq, complete, lapack, rotation] = flags(words);
 Self { lq, complete, signs: Signs { lapack, rotation } }
    }
}
