//! `Qᴴ B` and R, for `A = Q R`.

use super::prelude::*;

names! {
    inputs { A, B }
    outputs {
        /// `Qᴴ B`.
        C,
        R,
    }
    fixed {
        /// Formed only for a backward pass.
        Q,
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Multiply;

impl Definition for Multiply {
    type Name = Name;

    fn shape(&self, name: Name, given: &Given<Name>) -> Dims {
        let ([m, p], n) = (given[B], given.get(A).unwrap_or_else(|| given[R])[1]);
        match name {
            A => [m, n],
            B => [m, p],
            C => [m.min(n), p],
            R => [m.min(n), n],
            Q => [m, m.min(n)],
        }
    }

    fn keeps(&self, _: &dyn Fn(Name) -> bool) -> Roles {
        Roles::of([B, R, Q])
    }

    fn forward(&self, e: &mut dyn Engine, pass: &Pass<Name>) {
        forward::qr::multiply(e, [pass[A], pass[B]], pass.get(Q), [pass[C], pass[R]]);
    }

    fn backward(&self, e: &mut dyn Engine, pass: &Pass<Name>) {
        let [given, wanted] = [[C, R], [A, B]].map(|names| names.map(|name| pass.bar(name)));
        pullback::multiply::pullback(e, [Q, R, B].map(|name| pass[name]), given, wanted);
    }

    fn only_factors(&self, pass: &Pass<Name>) -> bool {
        pass[A].rows >= pass[A].cols.max(pass[B].cols)
    }

    fn decode(_: &[u64]) -> Self {
        Self
    }
}
