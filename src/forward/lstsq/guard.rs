//! Step 4: guard against a least norm that rests on what is not known.
//!
//! The least norm puts large coefficients on large columns, and so on their rounding and on what the cut-off dropped.

use super::{rank::Evidence, reduction::Reduction, solver::Solver};
use crate::engine::{Engine, Flag, Mat};

/// Takes the unsafe columns out of E, and runs step 3 again, unless their share of X is harmless.
/// `cleared` is the share of each column that step 2 took for rounding.
pub(super) fn apply(e: &mut dyn Engine, solver: Solver, evidence: Evidence, cleared: Mat) {
    let decision = solver.reduction.decision;
    let has_unsafe_columns = decision.is_unsafe.any(e);
    e.in_case(has_unsafe_columns, |e| {
        let nu = e.greater(evidence.nu, cleared);
        let (well_determined, adds_little) =
            (is_well_determined(e, solver, nu), adds_little(e, solver, evidence, nu));
        let is_harmful = well_determined.or(e, adds_little).not(e).and(e, has_unsafe_columns);
        e.when(is_harmful, |e| {
            decision.is_unsafe.and(e, is_harmful).not(e).keep(e, decision.takes_share.0);
            solver.factor(e);
        });
    });
}

/// `max ν · ‖M diag(‖Sᵢ‖)‖ ≤ √ε`. Then changing each row by ν of its own size hardly moves X.
fn is_well_determined(e: &mut dyn Engine, solver: Solver, nu: Mat) -> Flag {
    let problem = solver.reduction.problem;
    let (s, q) = (problem.weigh(e, problem.a), solver.reduction.times_q(e, None));
    let sizes = e.row_norms(s);
    e.multiply(q, sizes);
    let responses = solver.solve(e, q.adjoint());
    let (sensitivity, largest, one) = (e.norm(responses), e.largest(nu), e.constant(1.0));
    e.multiply(sensitivity, largest);
    e.within(sensitivity, e.precision().epsilon().sqrt(), one).flag()
}

/// `Γ = diag(ν L) M S_K diag(L_K)⁻¹` takes a fit in unit columns to the residual that the least norm adds. That is
/// small beside the fit if `‖Γ‖ ≤ √ε`, and less than B if `‖Γ R₁₁⁻¹‖ ≤ 1`.
fn adds_little(e: &mut dyn Engine, solver: Solver, evidence: Evidence, nu: Mat) -> Flag {
    let Reduction { rotation, decision, .. } = solver.reduction;
    let unit_columns = e.over(rotation.rotated, evidence.lengths);
    decision.is_kept.keep(e, unit_columns);
    let pivot_columns = e.permuted(unit_columns, evidence.order, false).col_range(0..unit_columns.rows);
    let (gamma, uncertainty) = (solver.solve(e, pivot_columns), e.scaled(nu, evidence.lengths));
    e.multiply(gamma, uncertainty.t());
    let from_b = e.times(gamma, evidence.r11_inverse);
    let (beside_fit, beside_b, one) = (e.norm(gamma), e.norm(from_b), e.constant(1.0));
    let is_less_than_b = e.within(beside_b, 1.0, one);
    e.within(beside_fit, e.precision().epsilon().sqrt(), one).and(e, is_less_than_b).flag()
}
