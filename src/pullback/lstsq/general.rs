//! The gradients on the general route. A subscript F or Λ keeps those rows, and zeroes the others.
//!
//! ```text
//! C̄ = Q_E v
//! S̄ = r⊥ g_gramᴴ                                        the span of S turns
//!   + Q_Λ (y_Λ fill(g_null, ω² v)ᴴ − v_Λ X_basicᴴ)      the ridged equations change
//!   + Q_F (y_F g_null_Fᴴ − v_F Xᴴ)                      the free equations change
//!   + S⊥ (g_null basic(y)ᴴ − X basic(v)ᴴ)               the kept columns turn towards what was cut off
//! ```

use super::inputs::{self, Gradients, Solved, Terms};
use crate::engine::{Engine, Mask, Mat, Rule, Update};
use crate::forward::lstsq::{rank, reduction::Reduction, solver::Solver};
use crate::forward::projection;

/// The terms that come from X̄.
pub(super) struct Backward {
    /// The gradient for the right side of the equations.
    v: Mat,
    /// The part of X̄ that the equations do not account for.
    g_null: Mat,
    /// `(SᴴS + diag(κ²))⁻¹ X̄`, where that exists, over the `scales`.
    pub g_gram: Mat,
    /// For each column, a power of two near ‖v‖. Without it, `g_gram` would hold the inverse square of A's scale.
    pub scales: Mat,
}

/// Runs the two solves of step 3 in reverse. Returns `Θ X̄′`, and `v = P T⁻¹ Z₁ᴴ Θ X̄′`.
fn back_substitute(e: &mut dyn Engine, solver: Solver, x_bar: Mat) -> (Mat, Mat) {
    let reduction = solver.reduction;
    let multipliers = |e: &mut dyn Engine, x_bar| {
        let scaled = reduction.problem.times_theta(e, x_bar);
        let coordinates = e.times(solver.z1().adjoint(), scaled);
        (scaled, solver.factors.t.solve(e, coordinates))
    };
    let total = reduction.decision.takes_share.t().of(e, x_bar);
    if reduction.problem.has_ridge_for_each_column() {
        // X̄′ = [X̄_F; X̄_Λ − E_FΛᴴ v_F]
        // X_Λ also acts on the loss through the free columns, which take what it leaves.
        let (_, v) = multipliers(e, total);
        reduction.is_free_equation.keep(e, v);
        let through_free = e.times(reduction.rotation.rotated.adjoint(), v);
        reduction.is_ridged.and(e, reduction.decision.takes_share.t()).keep(e, through_free);
        e.subtract(total, through_free);
    }
    multipliers(e, total)
}

/// A new matrix holding `Mᴴ x`.
pub(crate) fn adjoint(e: &mut dyn Engine, solver: Solver, x: Mat) -> Mat {
    let (_, v) = back_substitute(e, solver, x);
    solver.reduction.times_q(e, v)
}

impl Backward {
    pub fn of(e: &mut dyn Engine, solver: Solver, x_bar: Mat) -> Self {
        let (problem, z, n) = (solver.reduction.problem, solver.factors.z, x_bar.rows);
        let (theta_x_bar, v) = back_substitute(e, solver, x_bar);
        let v_norms = e.column_norms(v);
        let scales = e.each(Rule::PowerOfTwo, v_norms);

        // g_null = Θ (I − Z₁ Z₁ᴴ) Θ X̄′,   g_gram = fill(g_null / ω², v)
        // One ω divides between the two halves of the projection, since ω² may underflow.
        let outside = projection::outside_in_light_rows(e, z, theta_x_bar);
        let mut over_omega_squared = x_bar;
        if let Some(ridge) = problem.ridge {
            let over_omega = e.over(outside, ridge.omega);
            solver.reduction.is_ridged.keep(e, over_omega.row_range(0..n));
            projection::subtract_span(e, z, over_omega);
            over_omega_squared = problem.times_theta(e, over_omega.row_range(0..n));
            let divisors = e.scaled(scales, ridge.omega);
            e.divide(over_omega_squared, divisors);
        }
        projection::subtract_span(e, z, outside);
        let (g_null, v_scaled) = (problem.times_theta(e, outside.row_range(0..n)), e.over(v, scales));
        Self { v, g_null, g_gram: solver.fill(e, over_omega_squared, v_scaled), scales }
    }
}

pub(crate) fn pullback(e: &mut dyn Engine, solver: Solver, solved: Solved, out: Gradients) {
    let (reduction, problem, x) = (solver.reduction, solver.reduction.problem, solved.x);
    if !solved.needs_solution(out) {
        let c_bar = adjoint(e, solver, solved.x_bar);
        return inputs::write_b(e, problem, c_bar, out.b);
    }
    // y = P T⁻¹ z holds the multipliers of the equations. X_basic is the same fit, with no share for dropped free columns.
    let c = problem.weigh(e, solved.b);
    let qh_c = reduction.times_q_adjoint(e, c);
    let z = solver.z_from(e, qh_c);
    let (y, x_basic, r_perp) =
        (solver.factors.t.solve(e, z), solver.fill(e, x, qh_c), reduction.r_perp(e, c, qh_c));
    let (left_by_ridge, cut_off) = (solver.left_by_ridge(e, z), reduction.cut_off_part(e, x));
    let s_perp_x = reduction.times_q(e, cut_off);
    let kept_residual = reduction.times_q(e, left_by_ridge);
    e.add(kept_residual, r_perp);

    let mut x_bar = solved.x_bar;
    if let Some(bar) = solved.weighted_squares_bar(e, problem) {
        let slope = slope_of_squares(e, &reduction, [qh_c, left_by_ridge, cut_off]);
        e.multiply(slope, bar);
        x_bar = e.mapped(Rule::Add(-2.0), x_bar, slope);
    }
    let Backward { v, g_null, g_gram, scales } = Backward::of(e, solver, x_bar);
    let times_q_of = |e: &mut dyn Engine, rows: Mask, part: Mat| {
        let part = rows.of(e, part);
        reduction.times_q(e, part)
    };
    let basic_over_scales = |e: &mut dyn Engine, part: Mat| {
        let part = e.over(part, scales);
        solver.basic(e, part)
    };
    let [q_y_free, q_v_free] = [y, v].map(|part| times_q_of(e, reduction.is_free_equation, part));
    let [basic_y, basic_v] = [y, v].map(|part| basic_over_scales(e, part));
    let (g_null_free, cut_off_g) = (reduction.is_free.of(e, g_null), reduction.cut_off_part(e, g_null));
    let (s_perp_g, minus_s_perp_x) = (reduction.times_q(e, cut_off_g), e.negated(s_perp_x));

    let (c_bar, minus_x) = (reduction.times_q(e, v), e.negated(x));
    let mut s_bar = vec![
        [e.scaled(r_perp, scales), g_gram],
        [q_y_free, g_null_free],
        [q_v_free, minus_x],
        [e.scaled(s_perp_g, scales), basic_y],
        [e.scaled(minus_s_perp_x, scales), basic_v],
    ];
    if let Some(ridge) = problem.ridge {
        let [q_y_ridged, q_v_ridged] = [y, v].map(|part| times_q_of(e, reduction.is_ridged_equation, part));
        let omega_squared_v = e.scaled(v, ridge.omega);
        e.multiply(omega_squared_v, ridge.omega);
        s_bar.push([q_y_ridged, solver.fill(e, g_null, omega_squared_v)]);
        s_bar.push([q_v_ridged, e.negated(x_basic)]);
    }
    let terms = Terms {
        c_bar,
        residual: e.difference(kept_residual, s_perp_x),
        s_bar,
        // The residual comes from the factors, as the chain rule through S̄ and C̄ would cancel in a heavy row.
        w_bar: vec![[kept_residual, c_bar], [minus_s_perp_x, q_v_free], [s_perp_g, q_y_free]],
        zero_w_bar: vec![
            [x_basic, g_gram],
            [e.difference(x, x_basic), basic_v],
            [e.negated(g_null_free), basic_y],
        ],
        scales,
        // For one ridge, the sum over the columns is the same as ⟨y, v⟩, but it cancels.
        ridge_bar: if problem.has_ridge_for_each_column() { [e.scaled(x, scales), g_gram] } else { [y, v] },
    };
    inputs::write(e, problem, solved, terms, &|e| Some(would_raise_rank(e, &reduction)), out);
}

/// A new matrix holding `Sᴴ r`, from the parts of `Qᴴ r`. The ridged columns count in the equations alone, since all
/// that they have beyond those is rounding.
fn slope_of_squares(
    e: &mut dyn Engine,
    reduction: &Reduction,
    [qh_c, left_by_ridge, cut_off]: [Mat; 3],
) -> Mat {
    let (rotated, qh_r) = (reduction.rotation.rotated, reduction.is_equation.not(e).of(e, qh_c));
    e.add(qh_r, left_by_ridge);
    e.subtract(qh_r, cut_off);
    let slope = e.times(rotated.adjoint(), qh_r);
    if reduction.problem.ridge.is_some() {
        reduction.is_equation.keep(e, qh_r);
        let in_equations = e.times(rotated.adjoint(), qh_r);
        reduction.is_ridged.select(e, slope, in_equations);
    }
    slope
}

/// For each row of A: whether its free part is outside the rows of V by more than the cut-off.
fn would_raise_rank(e: &mut dyn Engine, reduction: &Reduction) -> Mask {
    let Reduction { problem, compression, is_free, .. } = *reduction;
    let view = rank::free_view(e, problem, compression);
    let choice = rank::choose_free_columns(e, problem, compression, view);

    // coefficients = row P R₁₁⁻¹,   miss = row P − coefficients [R₁₁ R₁₂],   in V's units
    // This combination of V's rows is exact on the kept columns, so only the dropped ones can miss.
    let rows = e.over(problem.a, choice.lengths);
    is_free.t().keep(e, rows);
    let misses = e.permuted(rows, choice.order, false);
    let coefficients = e.times(misses.col_range(0..choice.r.rows), choice.r11_inverse);
    e.product(misses, Update::Subtract, coefficients, choice.r);
    e.leading(choice.count, misses.cols).not(e).keep(e, misses);

    // |miss| > rtol (1 + ‖coefficients‖). A column that is zero in V has no rounding to allow for.
    let (margins, one, rtol) = (e.row_norms(coefficients), e.constant(1.0), compression.rtol(e, problem));
    e.add(margins, one);
    e.multiply(margins, rtol);
    let lengths = e.permuted(choice.lengths, choice.order, false);
    let margins = e.nonzeros_of(lengths).of(e, margins.broadcast(misses.dims()));
    let is_missed = e.exceeds(misses, 1.0, margins);
    let counts = e.row_sums(is_missed.0);
    e.nonzeros_of(counts)
}
