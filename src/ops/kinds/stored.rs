//! What the operations on a least-squares problem share: its operands, its stored factors and its rule for the rank.

use super::prelude::*;
use crate::engine::Mat;
use crate::forward::lstsq::{Problem, Rank, Solver};
use crate::ops::Name;
use crate::ops::roles::Named;

/// An operation's names for the operands of a problem.
pub(super) struct Operands<N> {
    pub a: N,
    pub weights: Option<N>,
    pub ridge: N,
    pub reduction: N,
    pub factors: N,
}

impl<N: Name + PartialEq> Operands<N> {
    fn of<T: Copy>(&self, rank: Rank, named: &Named<N, T>, mat: impl Fn(T) -> Mat) -> Problem {
        let [weights, ridge, reduction] =
            [self.weights, Some(self.ridge), Some(self.reduction)].map(|name| named.get(name?).map(&mat));
        Problem { a: mat(named[self.a]), weights, ridge, reduction, rank }
    }

    pub fn problem(&self, rank: Rank, pass: &Pass<N>) -> Problem {
        self.of(rank, pass, |mat| mat)
    }

    pub fn solver(&self, e: &mut dyn Engine, rank: Rank, pass: &Pass<N>) -> Solver {
        Solver::within(e, self.problem(rank, pass), pass[self.factors])
    }

    /// The shape of one of them, and for any other name that of the factors.
    ///
    /// Indexing panics for an operand that was not given, so a pass cannot ask for its gradient.
    pub fn shape(&self, name: N, rank: Rank, given: &Given<N>) -> Dims {
        let [m, n] = given[self.a];
        match name {
            _ if name == self.a => [m, n],
            _ if Some(name) == self.weights => [m, given[name][1].clamp(1, 1)],
            _ if name == self.ridge => [1, if given[name][1] == 1 { 1 } else { n }],
            _ if name == self.reduction => [m.saturating_add(n), m.min(n)],
            _ => {
                let agrees = given
                    .get(self.reduction)
                    .is_none_or(|dims| dims == self.shape(self.reduction, rank, given));
                assert!(agrees, "burn-qr: a reduction does not fit its matrix");
                [1, self.of(rank, given, Mat::unplaced).factors_len()]
            }
        }
    }

    /// Those that a forward pass has.
    pub fn kept(&self, has: &dyn Fn(N) -> bool) -> Roles {
        let all = [self.a, self.ridge, self.reduction, self.factors].into_iter().chain(self.weights);
        Roles::of(all.filter(|&name| has(name)))
    }

    /// Gradients reach A and the ridge directly, and none passes through what was made of them.
    pub fn clear_gradients(&self, e: &mut dyn Engine, pass: &Pass<N>) {
        [self.reduction, self.factors]
            .into_iter()
            .filter_map(|name| pass.bar(name))
            .for_each(|bar| e.fill(bar, 0.0));
    }
}

pub(super) fn encode(rank: Rank) -> Vec<u64> {
    let (rule, rtol) = match rank {
        Rank::Assumed => (0, None),
        Rank::UnitColumns(rtol) => (1, rtol),
        Rank::OwnScale(rtol) => (2, rtol),
        Rank::Nonsingular => (3, None),
    };
    [rule].into_iter().chain(rtol.map(f64::to_bits)).collect()
}

pub(super) fn decode(words: &[u64]) -> Rank {
    let rtol = words.get(1).copied().map(f64::from_bits);
    match words.first() {
        Some(1) => Rank::UnitColumns(rtol),
        Some(2) => Rank::OwnScale(rtol),
        Some(3) => Rank::Nonsingular,
        _ => Rank::Assumed,
    }
}
