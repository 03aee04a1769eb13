//! The square roots of the weights and of the ridge.

use super::{Method, Problem};
use crate::engine::{Engine, Mat, Rule};

/// Both are divided by one `unit`, which changes no solution and keeps the system in range.
#[derive(Clone, Copy)]
pub(crate) struct Roots {
    /// m×1: `D = √W`.
    pub d: Mat,
    /// m×1: 1 for each row that takes part.
    pub live: Mat,
    /// 1×n: `√Λ`.
    pub ridge: Option<Mat>,
    /// 1×1.
    pub unit: Mat,
    /// 1×1: not finite if any weight or ridge is negative or not finite.
    check: Mat,
}

impl Roots {
    pub fn of(e: &mut dyn Engine, problem: &Problem) -> Self {
        let [m, n] = problem.a.dims();
        let d = match problem.weights {
            Some(weights) => e.mapped(Rule::Root, weights.t(), weights.t()).t(),
            None => e.filled([1, m], 1.0).t(),
        };
        let ridge = problem.ridge.map(|ridge| e.mapped(Rule::Root, ridge, ridge));
        let (of_weights, of_ridge) = (e.length(d), ridge.map(|ridge| e.length(ridge)));
        let size = of_ridge.filter(|_| problem.method() == Method::Whitened).unwrap_or(of_weights);
        let unit = e.constant(1.0);
        e.map(unit, Rule::Where, size, size);
        e.divide(d, unit);
        ridge.inspect(|&ridge| e.divide(ridge, unit));
        of_ridge.inspect(|&of_ridge| e.apply(of_weights, Rule::Add(1.0), of_ridge));
        let (live, ridge) = (e.is_nonzero(d), ridge.map(|ridge| ridge.broadcast([1, n])));
        Self { d, live, ridge, unit, check: of_weights }
    }

    /// Makes `result` NaN if a weight or a ridge is not valid.
    pub fn validate(&self, e: &mut dyn Engine, result: Mat) {
        e.apply(result, Rule::Add(0.0), self.check);
    }

    /// Writes the squares of `norms`, in the user's units.
    pub(super) fn finish_residuals(&self, e: &mut dyn Engine, residuals: Mat, norms: Mat) {
        e.multiply(norms, self.unit);
        e.map(residuals, Rule::Mul, norms, norms);
        self.validate(e, residuals);
    }
}
