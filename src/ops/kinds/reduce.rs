//! The long side of a weighted A, taken out once for many ridges.

use super::prelude::*;
use crate::forward::lstsq::{Problem, Rank};

names! {
    inputs { A, Weights }
    outputs {}
    fixed { Reduction }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Reduce;

impl Definition for Reduce {
    type Name = Name;

    fn shape(&self, name: Name, given: &Given<Name>) -> Dims {
        let [m, n] = given[A];
        match name {
            A => [m, n],
            Weights => [m, 1],
            Reduction => [m.saturating_add(n), m.min(n)],
        }
    }

    fn forward(&self, e: &mut dyn Engine, pass: &Pass<Name>) {
        let problem = Problem { a: pass[A], weights: pass.get(Weights), ridge: None, reduction: None, rank: Rank::Assumed };
        forward::lstsq::reduce(e, problem, pass[Reduction]);
    }

    fn decode(_: &[u64]) -> Self {
        Self
    }
}
