//! `C = A B`, in full precision.

use super::prelude::*;
use crate::engine::Update;

names! {
    inputs { A, B }
    outputs { C }
    fixed {}
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Product;

impl Definition for Product {
    type Name = Name;

    fn shape(&self, name: Name, given: &Given<Name>) -> Dims {
        let ([m, n], [_, p]) = (given[A], given[B]);
        match name {
            A => [m, n],
            B => [n, p],
            C => [m, p],
        }
    }

    fn keeps(&self, _: &dyn Fn(Name) -> bool) -> Roles {
        Roles::of([A, B])
    }

    fn forward(&self, e: &mut dyn Engine, pass: &Pass<Name>) {
        e.product(pass[C], Update::Set, pass[A], pass[B]);
    }

    fn backward(&self, e: &mut dyn Engine, pass: &Pass<Name>) {
        pullback::linear::product(e, [pass[A], pass[B], pass.sole_bar(C)], [pass.bar(A), pass.bar(B)]);
    }

    fn decode(_: &[u64]) -> Self {
        Self
    }
}
