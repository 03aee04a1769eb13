//! The R of a triangle with rows added.

use super::prelude::*;
use crate::{engine::Pivots, pullback::QrFactors};

names! {
    inputs { Triangle, Rows }
    outputs { R }
    fixed {
        /// Formed only for a backward pass.
        Q,
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct AddRows;

impl Definition for AddRows {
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
        Roles::of([Triangle, R, Q])
    }

    fn forward(&self, e: &mut dyn Engine, pass: &Pass<Name>) {
        forward::update::update(e, [pass[Triangle], pass[Rows]], pass.get(Q), pass[R]);
    }

    fn backward(&self, e: &mut dyn Engine, pass: &Pass<Name>) {
        let factors = QrFactors { q: pass[Q], r: pass[R], q_bar: None, r_bar: Some(pass.sole_bar(R)) };
        let stacked = e.alloc(factors.q.rows, factors.q.cols);
        pullback::qr(e, factors, Default::default(), stacked);
        let (of_triangle, of_rows) = stacked.split_rows(stacked.cols);
        if let Some(bar) = pass.bar(Rows) {
            e.copy(bar, of_rows);
        }
        if let Some(bar) = pass.bar(Triangle) {
            // What is never read has no gradient. But under a zero pivot, the update that made this triangle needs
            // to know how the loss would change if that column left the triangle's form.
            e.copy(bar, of_triangle);
            let is_singular = Pivots::of(e, pass[Triangle].upper()).kept.not(e);
            is_singular.keep(e, bar.strictly_lower());
        }
    }

    fn decode(_: &[u64]) -> Self {
        Self
    }
}
