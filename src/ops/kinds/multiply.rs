//! `Qᴴ B` and R, for `A = Q R`.

use super::prelude::*;

names! {
    inputs { A, B }
    outputs {
        /// `Qᴴ B`.
        C,
        R,
    }
    fixed {}
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Multiply;

impl Definition for Multiply {
    type Name = Name;

    fn shape(&self, name: Name, given: &Given<Name>) -> Dims {
        let ([m, n], [_, p]) = (given[A], given[B]);
        match name {
            A => [m, n],
            B => [m, p],
            C => [m.min(n), p],
            R => [m.min(n), n],
        }
    }

    fn keeps(&self, _: &dyn Fn(Name) -> bool) -> Roles {
        Roles::of([A, B])
    }

    fn forward(&self, e: &mut dyn Engine, pass: &Pass<Name>) {
        forward::qr::multiply(e, [pass[A], pass[B]], [pass[C], pass[R]]);
    }

    fn backward(&self, e: &mut dyn Engine, pass: &Pass<Name>) {
        let [given, wanted] = [[C, R], [A, B]].map(|names| names.map(|name| pass.bar(name)));
        pullback::multiply::pullback(e, [pass[A], pass[B]], given, wanted);
    }

    fn only_factors(&self, pass: &Pass<Name>) -> bool {
        pass[A].rows >= pass[A].cols.max(pass[B].cols)
    }

    fn decode(_: Settings) -> Self {
        Self
    }
}
