//! The part of leave-one-out that no ridge changes.

use super::prelude::*;
use crate::engine::Packed;
use crate::forward::lstsq::{fit, leave_one_out as algorithm};

names! {
    inputs { A, Shared, B }
    outputs {}
    fixed { Parts }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Split;

impl Definition for Split {
    type Name = Name;

    fn shape(&self, name: Name, given: &Given<Name>) -> Dims {
        let ([m, n], [_, p]) = (given[A], given[B]);
        match name {
            A => [m, n],
            Shared => [1, fit::Shared::row_len([m, n])],
            B => [m, p],
            Parts => [1, algorithm::Split::row_len([m, n, p])],
        }
    }

    fn forward(&self, e: &mut dyn Engine, pass: &Pass<Name>) {
        let ([m, n], b) = (pass[A].dims(), pass[B]);
        let basis = fit::Shared::within(pass[Shared], [m, n]).compression.basis;
        algorithm::Split::within(pass[Parts], [m, n, b.cols]).compute(e, basis, b);
    }

    fn decode(_: &[u64]) -> Self {
        Self
    }
}
