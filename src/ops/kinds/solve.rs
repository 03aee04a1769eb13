//! `T X = B`, for a triangular T.

use super::prelude::*;
use crate::engine::{Mat, Pivots};

names! {
    inputs { T, B }
    outputs { X }
    fixed {}
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Solve {
    pub upper: bool,
    /// Whether the unknown of a negligible pivot is set to zero.
    pub guarded: bool,
}

impl Solve {
    /// The triangle, and what stands in for its diagonal.
    fn system(self, e: &mut dyn Engine, t: Mat) -> (Mat, Option<Mat>) {
        let t = if self.upper { t.upper() } else { t.lower() };
        (t, self.guarded.then(|| Pivots::of(e, t.t_if(!self.upper)).values))
    }
}

impl Definition for Solve {
    type Name = Name;

    fn shape(&self, name: Name, given: &Given<Name>) -> Dims {
        let [n, p] = given.get(B).unwrap_or_else(|| given[X]);
        match name {
            T => [n, n],
            B | X => [n, p],
        }
    }

    fn keeps(&self, _: &dyn Fn(Name) -> bool) -> Roles {
        Roles::of([T, X])
    }

    fn forward(&self, e: &mut dyn Engine, pass: &Pass<Name>) {
        let (t, pivots) = self.system(e, pass[T]);
        e.copy(pass[X], pass[B]);
        e.solve_left(t, pivots, pass[X]);
    }

    fn backward(&self, e: &mut dyn Engine, pass: &Pass<Name>) {
        let (t, pivots) = self.system(e, pass[T]);
        pullback::linear::solve(e, t, pivots, [pass[X], pass.sole_bar(X)], [pass.bar(T), pass.bar(B)]);
    }

    fn encode(&self) -> Vec<u64> {
        [self.upper, self.guarded].map(u64::from).into()
    }

    fn decode(words: &[u64]) -> Self {
        let [upper, guarded] = flags(words);
 Self { upper, guarded }
    }
}
