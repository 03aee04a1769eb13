//! The gradient of the leave-one-out residuals. With `Π = I − S M`, `αᵢ = δ̄ᵢ / (1 − hᵢ)` and `βᵢ = −Re⟨αᵢ, δᵢ⟩`:
//!
//! ```text
//! B̄ = Π α,   Ā = −Π α Xᴴ − r (M α)ᴴ − 2 Π diag(β) Mᴴ,   λ̄ⱼ = Re⟨(M α)ⱼ, Xⱼ⟩ + Σᵢ βᵢ |Mⱼᵢ|²
//! ```
//!
//! A row is *stiff* if it is alone and `1 − hᵢ < 1/2`. Its `1 − hᵢ` and `Π eᵢ` both hold a factor ω², which is
//! cancelled here before it can underflow.

use super::facts::{map_adjoint, weighted_squares_of_map, write_ridge};
use super::{Gradients, Solved, general};
use crate::engine::{Engine, Mask, Mat, Rule, Update};
use crate::forward::lstsq::{leave_one_out::Rows, solver::Solver};

/// A fit to B, with the residuals and their gradient.
#[derive(Clone, Copy)]
struct Fit {
    solver: Solver,
    rows: Rows,
    b: Mat,
    x: Mat,
    /// The multipliers of the equations.
    y: Mat,
    delta_bar: Mat,
    /// `−Re⟨δ̄ᵢ, δᵢ⟩`.
    dots: Mat,
}

pub(crate) fn pullback(
    e: &mut dyn Engine,
    solver: Solver,
    rows: Rows,
    [b, delta, delta_bar]: [Mat; 3],
    out: Gradients,
) {
    let reduction = solver.reduction;
    let (qh_c, minus_delta) = (reduction.times_q_adjoint(e, b), e.negated(delta));
    let (z, dots) = (solver.z_from(e, qh_c), e.row_dots(delta_bar, minus_delta));
    let fit =
        Fit { solver, rows, b, x: solver.x_from(e, z), y: solver.factors.t.solve(e, z), delta_bar, dots };

    let omega = reduction.problem.ridge.map_or_else(|| e.constant(0.0), |ridge| ridge.omega);
    let (root_if_alone, one) = (e.scaled(rows.roots, omega), e.constant(1.0));
    let is_by_ridge = rows.is_alone_among_free.not(e).and(e, rows.is_alone);
    let is_stiff = e.within(root_if_alone, 0.5f64.sqrt(), one).and(e, is_by_ridge);
    let is_plain = is_stiff.or(e, rows.is_alone_among_free).not(e);
    let roots = e.copied(rows.roots);
    is_plain.and(e, rows.is_alone).select(e, roots, root_if_alone);
    let [alpha, beta] = [delta_bar, dots].map(|part| over_squared(e, part, roots));

    // Π v, with the stiff rows of v divided by ω².
    let times_pi = |e: &mut dyn Engine, v: Mat| {
        let (plain, stiff) = (is_plain.of(e, v), is_stiff.of(e, v));
        let (qh_plain, qh_v) = (reduction.times_q_adjoint(e, plain), reduction.times_q_adjoint(e, stiff));
        let (result, once) = (reduction.r_perp(e, plain, qh_plain), e.scaled(qh_plain, omega));
        e.multiply(once, omega);
        e.add(qh_v, once);
        reduction.is_ridged_equation.keep(e, qh_v);
        let z = solver.factors.t.solve_adjoint(e, qh_v);
        let y = solver.factors.t.solve(e, z);
        let within_q = reduction.times_q(e, y);
        e.add(result, within_q);
        result
    };
    // M of some rows of α, with no share for dropped free columns where `is_basic`.
    let map_of = |e: &mut dyn Engine, chosen: Mask, is_basic: bool| {
        let part = chosen.of(e, alpha);
        let qh_part = reduction.times_q_adjoint(e, part);
        let x = solver.solve(e, qh_part);
        if is_basic { solver.fill(e, x, qh_part) } else { x }
    };

    let b_bar = times_pi(e, alpha);
    if let Some(result) = out.b {
        e.copy(result, b_bar);
    }
    if let Some(a_bar) = out.a {
        let (weighted, minus_twice_beta) = (map_adjoint(e, solver, true), e.each(Rule::Scale(-2.0), beta));
        e.multiply(weighted, minus_twice_beta);
        let through_h = times_pi(e, weighted);
        e.copy(a_bar, through_h);

        // r = r⊥ + ω² Q_Λ y. The stiff rows meet r / ω².
        let (r_perp, y_ridged) = (reduction.r_perp(e, b, qh_c), reduction.is_ridged_equation.of(e, fit.y));
        rows.is_alone.not(e).keep(e, r_perp);
        let (q_y, of_plain, of_stiff) =
            (reduction.times_q(e, y_ridged), map_of(e, is_plain, true), map_of(e, is_stiff, true));
        let (beside_r_perp, beside_y) = (over_squared(e, of_stiff, omega), e.scaled(of_plain, omega));
        e.add(beside_r_perp, of_plain);
        e.multiply(beside_y, omega);
        e.add(beside_y, of_stiff);
        let x_basic = solver.fill(e, fit.x, qh_c);
        let (left, right) =
            (e.side_by_side(&[b_bar, r_perp, q_y]), e.side_by_side(&[x_basic, beside_r_perp, beside_y]));
        e.product(a_bar, Update::Subtract, left, right.adjoint());
    }
    if let Some(ridge_bar) = out.ridge {
        let slopes_of = |e: &mut dyn Engine, chosen: Mask| {
            let (mapped, factors) = (map_of(e, chosen, false), chosen.of(e, beta));
            let (through_x, through_h) =
                (e.row_dots(mapped, fit.x), weighted_squares_of_map(e, solver, factors));
            e.sum(through_h, through_x.t())
        };
        let by_column = slopes_of(e, is_plain);
        write_ridge(e, ridge_bar, by_column);
        let has_other_rows = is_plain.all(e).not(e);
        e.when(has_other_rows, |e| {
            let others = if ridge_bar.cols == 1 {
                let is_other = is_plain.not(e);
                slope_of_one_ridge(e, fit, is_other)
            } else {
                let of_stiff = slopes_of(e, is_stiff);
                over_squared(e, of_stiff, omega)
            };
            e.add(ridge_bar, others);
        });
    }
    let any_is_alone_among_free = rows.is_alone_among_free.any(e);
    e.when(any_is_alone_among_free, |e| add_rows_alone_among_free(e, fit, out));
}

/// A new matrix holding `x` over the squares of the `divisors`, and `x` itself where a divisor is zero.
fn over_squared(e: &mut dyn Engine, x: Mat, divisors: Mat) -> Mat {
    let once = e.over(x, divisors);
    e.over(once, divisors)
}

/// For rows that are alone, the sum over the columns would cancel. But with `ŷᵢ = P T⁻¹ pᵢ / ‖pᵢ‖`,
/// `∂δᵢ/∂λ = δᵢ ‖ŷᵢ‖² − ŷᵢᴴ y / ‖pᵢ‖`.
fn slope_of_one_ridge(e: &mut dyn Engine, fit: Fit, chosen: Mask) -> Mat {
    let y_hats = fit.solver.factors.t.solve(e, fit.rows.directions.adjoint());
    let (norms, with_y) = (e.column_norms(y_hats).t(), e.times(y_hats.adjoint(), fit.y));
    e.divide(with_y, fit.rows.roots);
    let (terms, through_p) = (e.row_dots(fit.delta_bar, with_y), e.scaled(fit.dots, norms));
    e.multiply(through_p, norms);
    e.add(terms, through_p);
    chosen.keep(e, terms);
    let total = e.total(terms);
    e.negated(total)
}

/// For such a row, `δᵢ = ⟨mᵢ, X⟩ / ‖mᵢ‖²` with `mᵢ = M eᵢ`. Both X and mᵢ are solutions, so this is the gradient of one
/// solve. Each eᵢ is first divided by `‖mᵢ‖`, which is `‖pᵢ‖`.
fn add_rows_alone_among_free(e: &mut dyn Engine, fit: Fit, out: Gradients) {
    let (solver, p) = (fit.solver, fit.b.cols);
    let picks = e.picking(fit.rows.is_alone_among_free, solver.factors.z.cols);
    let unit_vectors = e.over(picks, fit.rows.roots);
    let qh_units = solver.reduction.times_q_adjoint(e, unit_vectors);
    let m = solver.solve(e, qh_units);
    let (alpha, beta) = (e.times(unit_vectors.t(), fit.delta_bar), e.times(fit.dots.t(), picks));
    let (x_bar, m_bar, along_m) = (e.times(m, alpha), e.times(fit.x, alpha.adjoint()), e.scaled(m, beta));
    e.apply(m_bar, Rule::Add(2.0), along_m);

    let solved = Solved {
        b: e.side_by_side(&[fit.b, unit_vectors]),
        x: e.side_by_side(&[fit.x, m]),
        x_bar: e.side_by_side(&[x_bar, m_bar]),
        squares_bar: None,
    };
    let ridge_bar = out.ridge.filter(|bar| bar.cols > 1);
    let [a, b, ridge] =
        [out.a, out.b.and(Some(solved.b)), ridge_bar].map(|like| like.map(|it| e.alloc(it.rows, it.cols)));
    general::pullback(e, solver, solved, Gradients { a, b, weights: None, ridge });
    let any_is_picked = fit.rows.is_alone_among_free.any(e);
    for (total, own) in
        [out.a.zip(a), out.b.zip(b.map(|b| b.col_range(0..p))), ridge_bar.zip(ridge)].into_iter().flatten()
    {
        any_is_picked.keep(e, own);
        e.add(total, own);
    }
}
