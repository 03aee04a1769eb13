//! The gradients of the weights and of the ridge.

use super::{Solved, terms::Terms};
use crate::engine::{Engine, Mask, Mat, Rule, Update};
use crate::forward::lstsq::Solver;

/// `w̄ᵢ = Re⟨Bᵢ − Aᵢ X, Aᵢ G⟩`. Those two come from r and u, but for a row of weight zero.
pub(super) fn of_weights(e: &mut dyn Engine, solved: &Solved, terms: Terms, weights_bar: Mat) {
    let (system, b) = (solved.solver.system, solved.b);
    let (a, (d, unit)) = (system.problem.a, system.d.zip(system.unit).expect("the weights were given"));
    let [error, image] = [terms.r, terms.u].map(|part| e.mapped(Rule::Div, part, d));
    let is_dead = e.zeros_of(d);
    let any_dead = is_dead.any(e);
    e.when(any_dead, |e| {
        let direct = e.filled(error.dims(), 0.0);
        e.copy(direct.col_range(0..b.cols), b);
        e.product(direct, Update::Subtract, a, terms.x);
        is_dead.select(e, error, direct);
        e.product(direct, Update::Set, a, terms.g);
        is_dead.select(e, image, direct);
    });
    // The error has A's scale and `scales` its inverse, so they meet before the unit divides either.
    let products = e.mapped(Rule::Mul, error, terms.scales);
    e.apply(products, Rule::Inner, image);
    let sums = e.row_sums(products);
    e.divide(sums, unit);
    e.map(weights_bar, Rule::Div, sums, unit);
    if let Some(residuals_bar) = solved.residuals_bar {
        let first = error.col_range(0..b.cols);
        let direct = e.mapped(Rule::Mul, first, residuals_bar);
        e.apply(direct, Rule::Inner, first);
        let sums = e.row_sums(direct);
        e.apply(weights_bar, Rule::Add(1.0), sums);
    }
    e.when(any_dead, |e| {
        let slopes = has_slope(e, solved.solver, weights_bar).of(e, weights_bar);
        is_dead.select(e, weights_bar, slopes);
    });
    system.validate(e, weights_bar);
}

/// The rows whose weight has a finite derivative at zero. A row has none if it is not finite, or if it
/// would raise the rank, so that X jumps.
fn has_slope(e: &mut dyn Engine, Solver { system, decomposition }: Solver, weights_bar: Mat) -> Mask {
    let zero_or_nan = e.mapped(Rule::Scale(0.0), weights_bar, weights_bar);
    let (is_smooth, a) = (e.zeros_of(zero_or_nan), system.problem.a);
    decomposition.when_short(e, |e, is_short| {
        let free = system.whitening.and_then(|_| system.free(e));
        let rows = e.copied(a.adjoint());
        free.inspect(|free| free.t().keep(e, rows));
        let (whole, rtol) = (e.column_norms(rows), system.cutoff(e));
        // With no free column nothing was factored, and nothing is outside.
        let any_free = free.map_or(is_short, |free| free.any(e));
        e.when(any_free, |e| {
            decomposition.rows.split(e, rows);
            let outside = e.column_norms(rows);
            let share = e.precision().epsilon().sqrt().max(rtol.map_or(0.0, |cutoff| 4.0 * cutoff.rtol));
            let is_inside = e.within(outside, share, whole).t().and(e, is_smooth);
            is_short.and(e, any_free).select(e, is_smooth.0, is_inside.0);
        });
    });
    is_smooth
}

/// `λ̄ⱼ = −Re⟨Xⱼ, Gⱼ⟩`, summed if one ridge serves all columns. The first term has `p` columns.
pub(super) fn of_ridge(e: &mut dyn Engine, solver: &Solver, terms: Terms, p: usize, ridge_bar: Mat) {
    let system = &solver.system;
    let (ridge, unit) =
        (system.ridge.expect("the ridge was given"), system.unit.unwrap_or_else(|| e.constant(1.0)));
    let [g, scales] = [terms.g, terms.scales].map(|part| e.mapped(Rule::Div, part, unit));
    let x = e.mapped(Rule::Mul, terms.x, scales);
    let mut products = e.mapped(Rule::Inner, x, g);
    // A free column's ridge row is zero, and so has no part in the second term.
    e.nonzeros_of(ridge).t().keep(e, products.split_cols(p).1);
    if ridge_bar.cols == 1 && ridge.cols > 1 {
        // r is orthogonal to u, so the rows of A have the same sum. That with the smaller terms
        // is taken: a small ridge makes G huge along the null space of a wide A.
        let root = e.mapped(Rule::Mul, ridge.col_range(0..1), unit);
        let r = e.mapped(Rule::Mul, terms.r, terms.scales);
        let [r, u] = [r, terms.u].map(|part| e.mapped(Rule::Div, part, root));
        e.apply(r, Rule::Inner, u);
        let [by_rows, by_columns] = [r, products].map(|terms| e.column_norms(terms));
        let mut is_sound = e.nonzeros_of(root);
        if system.whitening.is_none() {
            // Beside an implicit Q, r is known only to the rounding of B.
            let is_stored = solver.decomposition.columns.is_implicit().not(e);
            is_sound = is_sound.and(e, is_stored);
        }
        let rows_are_smaller = e.exceeds(by_columns, 1.0, by_rows).and(e, is_sound);
        products = e.row_sums(products.t()).t();
        let other = e.row_sums(r.t()).t();
        rows_are_smaller.select(e, products, other);
    }
    let sums = if ridge.cols == 0 { e.constant(0.0) } else { e.row_sums(products) };
    e.map(ridge_bar, Rule::Scale(-1.0), sums.t(), sums.t());
    system.validate(e, ridge_bar);
}
