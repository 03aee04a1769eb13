//! `A = U diag(s) Vᴴ`.

use super::prelude::*;
use crate::forward::svd::SvdFactors;

names! {
    inputs { A }
    outputs {
        /// U and Vᴴ may be left out together.
        U,
        S,
        Vh,
    }
    fixed {}
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Svd;

impl Definition for Svd {
    type Name = Name;

    fn shape(&self, name: Name, given: &Given<Name>) -> Dims {
        let [m, n] = given.get(A).unwrap_or_else(|| [given[U][0], given[Vh][1]]);
        let factors = SvdFactors::shapes([m, n]);
        match name {
            A => [m, n],
            U => factors.u,
            S => factors.s,
            Vh => factors.vh,
        }
    }

    fn keeps(&self, _: &dyn Fn(Name) -> bool) -> Roles {
        Roles::of([U, S, Vh])
    }

    fn forward(&self, e: &mut dyn Engine, pass: &Pass<Name>) {
        if pass.get(U).or(pass.get(Vh)).is_some() {
            forward::svd::svd(e, pass[A], SvdFactors { u: pass[U], s: pass[S], vh: pass[Vh] });
        } else {
            forward::svd::decompose(e, pass[A], pass[S], None);
        }
    }

    fn backward(&self, e: &mut dyn Engine, pass: &Pass<Name>) {
        let factors = SvdFactors { u: pass[U], s: pass[S], vh: pass[Vh] };
        let bars = SvdFactors { u: pass.bar(U), s: pass.bar(S), vh: pass.bar(Vh) };
        pullback::svd::svd(e, factors, bars, pass.sole_bar(A));
    }

    fn reflects_columns(&self) -> bool {
        true
    }

    fn decode(_: &[u64]) -> Self {
        Self
    }
}
