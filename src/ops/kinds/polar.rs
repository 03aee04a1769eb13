//! The nearest matrix with orthonormal columns or rows, or the nearest rotation.

use super::prelude::*;
use crate::forward::svd::SvdFactors;

names! {
    inputs { A }
    outputs { Nearest }
    fixed {
        /// The SVD, for a backward pass.
        U,
        S,
        Vh,
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Polar {
    /// Then A is square.
    pub is_rotation: bool,
}

impl Definition for Polar {
    type Name = Name;

    fn shape(&self, name: Name, given: &Given<Name>) -> Dims {
        let [m, n] = given.get(A).unwrap_or_else(|| [given[U][0], given[Vh][1]]);
        let n = if self.is_rotation { m } else { n };
        let factors = SvdFactors::shapes([m, n]);
        match name {
            A | Nearest => [m, n],
            U => factors.u,
            S => factors.s,
            Vh => factors.vh,
        }
    }

    fn keeps(&self, _: &dyn Fn(Name) -> bool) -> Roles {
        Roles::of([U, S, Vh])
    }

    fn forward(&self, e: &mut dyn Engine, pass: &Pass<Name>) {
        let factors = match [U, S, Vh].map(|name| pass.get(name)) {
            [None, None, None] => SvdFactors::alloc(e, pass[A].dims()),
            _ => SvdFactors { u: pass[U], s: pass[S], vh: pass[Vh] },
        };
        forward::svd::polar(e, pass[A], self.is_rotation, factors, pass[Nearest]);
    }

    fn backward(&self, e: &mut dyn Engine, pass: &Pass<Name>) {
        let factors = SvdFactors { u: pass[U], s: pass[S], vh: pass[Vh] };
        pullback::svd::polar(e, factors, pass.sole_bar(Nearest), pass.sole_bar(A));
    }

    fn reflects_columns(&self) -> bool {
        true
    }

    fn encode(&self) -> Vec<u64> {
        vec![self.is_rotation.into()]
    }

    fn decode(words: &[u64]) -> Self {
        let [is_rotation] = flags(words);
        Self { is_rotation }
    }
}
