//! All of least squares that does not depend on the ridge or on B, made once for many of those.

use super::{prelude::*, stored};
use crate::engine::Packed;
use crate::forward::lstsq::{Problem, RankRule, fast_route::FastRoute, fit};

names! {
    inputs { A, Weights }
    outputs {}
    fixed { Shared }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Compress {
    pub rule: RankRule,
}

impl Definition for Compress {
    type Name = Name;

    fn shape(&self, name: Name, given: &Given<Name>) -> Dims {
        let [m, n] = given[A];
        match name {
            A => [m, n],
            Weights => [m, 1],
            Shared => [1, fit::Shared::row_len([m, n])],
        }
    }

    fn forward(&self, e: &mut dyn Engine, pass: &Pass<Name>) {
        let (problem, [m, n]) = (Problem::new(e, pass[A], pass.get(Weights), None, self.rule), pass[A].dims());
        let r = e.alloc(m.min(n), m.min(n));
        let verdict = FastRoute::new(e, problem, r).factor(e, None);
        fit::Shared::within(pass[Shared], [m, n]).compute(e, problem, verdict.is_proved);
    }

    fn encode(&self) -> Vec<u64> {
        stored::encode(self.rule)
    }

    fn decode(words: &[u64]) -> Self {
        Self { rule: stored::decode(words) }
    }
}
