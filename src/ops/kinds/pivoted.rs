//! `A P = Q R`.

use super::prelude::*;
use crate::pullback::Factors;

names! {
    inputs { A }
    outputs { Q, R }
    fixed {
        /// Column `j` of `Q R` is column `order[j]` of A.
        Order,
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Pivoted;

impl Definition for Pivoted {
    type Name = Name;

    fn shape(&self, name: Name, given: &Given<Name>) -> Dims {
        let [m, n] = given.get(A).unwrap_or_else(|| [given[Q][0], given[R][1]]);
        match name {
            A => [m, n],
            Q => [m, m.min(n)],
            R => [m.min(n), n],
            Order => [1, n],
        }
    }

    fn keeps(&self, _: &dyn Fn(Name) -> bool) -> Roles {
        Roles::of([Q, R, Order])
    }

    fn forward(&self, e: &mut dyn Engine, pass: &Pass<Name>) {
        forward::pivoted::qr_pivoted(e, pass[A], pass[Q], pass[R], pass[Order]);
    }

    fn backward(&self, e: &mut dyn Engine, pass: &Pass<Name>) {
        let factors = Factors { q: pass[Q], r: pass[R], q_bar: pass.bar(Q), r_bar: pass.bar(R) };
        pullback::pivoted(e, factors, pass[Order], pass.sole_bar(A));
    }

    fn decode(_: Settings) -> Self {
        Self
    }
}
