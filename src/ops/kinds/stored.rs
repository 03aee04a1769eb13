//! What the operations on a least-squares problem share: its operands, its stored factors and its rule for the rank.

use super::prelude::*;
use crate::engine::Packed;
use crate::forward::lstsq::fit::{Factors, Shared};
use crate::forward::lstsq::{Problem, RankRule, problem::ProblemShape, solver::Solver};
use crate::ops::Name;
use crate::pullback::lstsq::Gradients;

/// An operation's names for the operands of a problem.
pub(super) struct ProblemNames<N> {
    pub a: N,
    pub weights: Option<N>,
    pub ridge: N,
    /// The rows of [`Shared`] and of [`Factors`].
    pub shared: N,
    pub factors: N,
}

impl<N: Name + PartialEq> ProblemNames<N> {
    pub fn problem(&self, e: &mut dyn Engine, rule: RankRule, pass: &Pass<N>) -> Problem {
        let weights = self.weights.and_then(|name| pass.get(name));
        Problem::new(e, pass[self.a], weights, pass.get(self.ridge), rule)
    }

    pub fn shared(&self, pass: &Pass<N>) -> Shared {
        Shared::within(pass[self.shared], pass[self.a].dims())
    }

    pub fn factors(&self, pass: &Pass<N>) -> Factors {
        let shape = ProblemShape { dims: pass[self.a].dims(), has_ridge: pass.get(self.ridge).is_some() };
        Factors::within(pass[self.factors], shape)
    }

    /// The solver of stored factors.
    pub fn solver(&self, e: &mut dyn Engine, rule: RankRule, pass: &Pass<N>) -> Solver {
        let problem = self.problem(e, rule, pass);
        self.factors(pass).solver(e, problem, self.shared(pass).compression)
    }

    /// The shape of one of them, and for any other name that of the factors.
    ///
    /// Indexing panics for an operand that was not given, so a pass cannot ask for its gradient.
    pub fn shape(&self, name: N, given: &Given<N>) -> Dims {
        let [m, n] = given[self.a];
        match name {
            _ if name == self.a => [m, n],
            _ if Some(name) == self.weights => [m, given[name][1].clamp(1, 1)],
            _ if name == self.ridge => [1, if given[name][1] == 1 { 1 } else { n }],
            _ if name == self.shared => [1, Shared::row_len([m, n])],
            _ => [
                1,
                Factors::row_len(ProblemShape { dims: [m, n], has_ridge: given.get(self.ridge).is_some() }),
            ],
        }
    }

    /// Those that a forward pass has.
    pub fn kept(&self, has: &dyn Fn(N) -> bool) -> Roles {
        let all = [self.a, self.ridge, self.shared, self.factors].into_iter().chain(self.weights);
        Roles::of(all.filter(|&name| has(name)))
    }

    /// Where the gradients of the problem go. They reach A, the weights and the ridge directly, so those of what was
    /// made of them are set to zero.
    pub fn gradients(&self, e: &mut dyn Engine, pass: &Pass<N>) -> Gradients {
        for bar in [self.shared, self.factors].into_iter().filter_map(|name| pass.bar(name)) {
            e.fill(bar, 0.0);
        }
        let weights = self.weights.and_then(|name| pass.bar(name));
        Gradients { a: pass.bar(self.a), b: None, weights, ridge: pass.bar(self.ridge) }
    }
}

pub(super) fn encode(rule: RankRule) -> Vec<u64> {
    let always = [rule.is_numpy.into(), rule.is_assumed.into(), rule.input_rounding.to_bits()];
    always.into_iter().chain(rule.rtol.map(f64::to_bits)).collect()
}

pub(super) fn decode(words: &[u64]) -> RankRule {
    let ([is_numpy, is_assumed], number) =
        (flags(words), |at: usize| words.get(at).copied().map(f64::from_bits));
    RankRule { rtol: number(3), is_numpy, is_assumed, input_rounding: number(2).unwrap_or(0.0) }
}
