//! Least squares: the derivative of the X that was returned, with every choice of the forward pass held fixed.
//!
//! Each route finds the gradients of the weighted problem, and [`inputs`] takes those back to A, B, w and λ.

pub(crate) mod facts;
mod fast_route;
pub(crate) mod general;
mod inputs;
pub(crate) mod leave_one_out;

pub(crate) use inputs::{Gradients, Solved};

use crate::engine::{Engine, Packed};
use crate::forward::lstsq::{Problem, Saved, compression::Compression, fit::Factors, rank::Decision};

/// For a solve that made its own factors.
pub(crate) fn pullback(e: &mut dyn Engine, problem: Problem, saved: Saved, solved: Solved, out: Gradients) {
    let took_general_route = saved.took_fast_route.not(e);
    let took_fast_route = took_general_route.not(e);
    e.when(took_fast_route, |e| fast_route::pullback(e, problem, saved.r, solved, out));
    took_general_route.redo_any(e, [out.a, out.b, out.weights, out.ridge], |e, [a, b, weights, ridge]| {
        // Steps 1 and 4 only made choices, which were saved.
        let (compression, is_proved) = (Compression::placed(e, None, problem.a.dims()), e.flag(false));
        compression.compute(e, problem, is_proved);
        let decision = Decision::within(saved.decision, problem.a.cols);
        let solver =
            Factors { decision, ..Factors::placed(e, None, problem.shape()) }.solver(e, problem, compression);
        solver.reduction.compute(e);
        solver.factor(e);
        general::pullback(e, solver, solved, Gradients { a, b, weights, ridge });
    });
}
