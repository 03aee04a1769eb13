//! What stored factors tell without a right side.

use super::Solver;
use super::rank::{Decision, Rank};
use crate::engine::{Engine, Mat, Rule};

/// Writes the 1×n mask of the columns that are kept.
pub(crate) fn independent_columns(e: &mut dyn Engine, Solver { system, decomposition }: Solver, out: Mat) {
    let (a, free) = (system.problem.a, system.free(e));
    let kept = |e: &mut dyn Engine| decomposition.kept(e).0;
    // At full row rank no step chose any columns. Those that unit rows would keep are as good as any.
    let chosen = |e: &mut dyn Engine| {
        let a = free.map_or(a, |free| free.of(e, a));
        let sizes = e.column_norms(a.t());
        let (unit_rows, cutoff) =
            (e.mapped(Rule::Div, a, sizes.t()), Rank::UnitColumns(None).cutoff(e.precision(), a.dims()));
        let order = Decision::by_pivots(e, unit_rows, cutoff.expect("that rule cuts off"), None).order;
        let first = e.leading(decomposition.rank(), a.cols);
        e.permuted(first.0, order, true)
    };
    let found = decomposition.by_step_2(e, kept, chosen);
    e.copy(out, found);
    if let Some(free) = free {
        let penalised = free.not(e);
        penalised.select(e, out, penalised.0);
    }
}

/// Writes the squared norm of each of A's rows of Q, for a system that is not whitened.
pub(crate) fn leverages(e: &mut dyn Engine, Solver { system, decomposition }: Solver, out: Mat) {
    let columns = decomposition.columns;
    let q = e.nonzeros_of(columns.pivots()).of(e, system.body(columns.q()));
    // Unless rows or columns were pivoted, the Q of a triangle over a diagonal starts with a triangle.
    let is_triangle = columns.outer.is_some() && e.sees_values() && {
        let under = e.filled(q.dims(), 0.0);
        e.copy(under.strictly_lower(), q);
        e.known_to_be(under, 0.0)
    };
    let q = if is_triangle { q.upper() } else { q };
    e.sweep(columns.outer.unwrap_or(q), &|e, part| {
        let rows = columns.outer.map_or_else(|| part(q), |outer| e.times(part(outer), q));
        let norms = e.column_norms(rows.t()).t();
        e.map(part(out), Rule::Mul, norms, norms);
    });
    let (one, is_met) = (e.constant(1.0), decomposition.has_residual(e).not(e));
    is_met.select(e, out, one);
    decomposition.when_short(e, |e, _| decomposition.spoil(e, out));
    system.validate(e, out);
}
