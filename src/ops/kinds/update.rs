//! The R of a triangle with rows added.

use super::prelude::*;
use crate::pullback::Factors;

names! {
    inputs { Triangle, Rows }
    outputs { R }
    fixed {
        /// Formed only for a backward pass.
        Q,
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Update;

impl Definition for Update {
    type Name = Name;

    fn shape(&self, name: Name, given: &Given<Name>) -> Dims {
        let [p, n] = given.get(Rows).unwrap_or_else(|| [given[Q][0].saturating_sub(given[Q][1]), given[Q][1]]);
        match name {
            Triangle | R => [n, n],
            Rows => [p, n],
            Q => [n.saturating_add(p), n],
        }
    }

    fn keeps(&self, _: &dyn Fn(Name) -> bool) -> Roles {
        Roles::of([R, Q])
    }

    fn forward(&self, e: &mut dyn Engine, pass: &Pass<Name>) {
        forward::update::update(e, [pass[Triangle], pass[Rows]], pass.get(Q), pass[R]);
    }

    fn backward(&self, e: &mut dyn Engine, pass: &Pass<Name>) {
        let factors = Factors { q: pass[Q], r: pass[R], q_bar: None, r_bar: Some(pass.sole_bar(R)) };
        let stacked = e.alloc(factors.q.rows, factors.q.cols);
        pullback::qr(e, factors, Default::default(), stacked);
        let parts: [_; 2] = stacked.split_rows(stacked.cols).into();
        for (name, part) in [Triangle, Rows].into_iter().zip(parts) {
            pass.bar(name).inspect(|&bar| e.copy(bar, part));
        }
    }

    fn decode(_: &[u64]) -> Self {
        Self
    }
}
