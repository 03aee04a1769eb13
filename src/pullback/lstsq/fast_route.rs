//! The gradients on the fast route, where nothing is cut off. With `g = (SᴴS + diag(κ²))⁻¹ X̄`:
//!
//! ```text
//! C̄ = S g,   S̄ = r gᴴ − C̄ Xᴴ,   wᵢ w̄ᵢ = Re⟨rᵢ, C̄ᵢ⟩,   σ² λ̄ⱼ = −Re⟨Xⱼ, gⱼ⟩
//! ```

use super::inputs::{self, Gradients, Solved, Terms};
use crate::engine::{Engine, Mat, Rule};
use crate::forward::lstsq::{Problem, fast_route::FastRoute};
use crate::forward::seminormal::Seminormal;

pub(super) fn pullback(e: &mut dyn Engine, problem: Problem, r: Mat, solved: Solved, out: Gradients) {
    let factors = FastRoute::new(e, problem, r).factors;
    let mut x_bar = solved.x_bar;
    if let Some((bar, ridge)) = solved.weighted_squares_bar(e, problem).zip(problem.ridge) {
        // The slope of ‖r‖² is −2 Sᴴ r, which the penalty's slope balances: Sᴴ r = κ² X.
        let slope = e.scaled(solved.x, ridge.kappa.t());
        e.multiply(slope, ridge.kappa.t());
        e.multiply(slope, bar);
        x_bar = e.mapped(Rule::Add(-2.0), x_bar, slope);
    }
    let (c, x) = (problem.weigh(e, solved.b), solved.x);
    if !solved.needs_solution(out) {
        let c_bar = only_c_bar(e, problem, factors, x_bar);
        return inputs::write_b(e, problem, c_bar, out.b);
    }
    let terms = if problem.is_wide() {
        wide(e, problem, factors, [c, x, x_bar])
    } else {
        deep(e, factors, [c, x, x_bar])
    };
    inputs::write(e, problem, solved, terms, &|_| None, out);
}

fn only_c_bar(e: &mut dyn Engine, problem: Problem, factors: Seminormal, x_bar: Mat) -> Mat {
    let m = problem.a.rows;
    if !problem.is_wide() {
        let shortest = factors.shortest(e, x_bar);
        return e.scaled(shortest.long.row_range(0..m), shortest.scales);
    }
    let (v, nothing) = (problem.times_theta(e, x_bar), e.alloc(m, 0));
    let [fit, _] = factors.fit_and_shortest(e, v, None, nothing);
    e.scaled(fit.short, fit.scales)
}

/// With `M = [S; diag(κ)]`: r is the residual of the fit to C, and `M g` is the shortest solution of `Mᴴ p = X̄`.
fn deep(e: &mut dyn Engine, factors: Seminormal, [c, x, x_bar]: [Mat; 3]) -> Terms {
    let [fit, shortest] = factors.fit_and_shortest(e, c, Some(x), x_bar);
    let (residual, c_bar, scales) =
        (fit.long.row_range(0..c.rows), shortest.long.row_range(0..c.rows), shortest.scales);
    if factors.m.rows == factors.m.cols {
        // Every equation is met, and what is left is rounding.
        e.fill(residual, 0.0);
    }
    e.multiply(residual, fit.scales);
    e.multiply(c_bar, scales);
    let (g, minus_x) = (e.negated(shortest.short), e.negated(x));
    Terms {
        c_bar,
        residual,
        s_bar: vec![[e.scaled(residual, scales), g], [c_bar, minus_x]],
        w_bar: vec![[residual, c_bar]],
        zero_w_bar: vec![[x, g]],
        scales,
        ridge_bar: [e.scaled(x, scales), g],
    }
}

/// With `M = [Θ Sᴴ; ω I]`: the shortest solution of `Mᴴ p = C` is `M y`, and `r = ω² y`. The fit to `Θ X̄` is C̄,
/// and its residual gives `g_null = ω² g`. So `r gᴴ = y g_nullᴴ`, which holds at ω = 0 too.
fn wide(e: &mut dyn Engine, problem: Problem, factors: Seminormal, [c, x, x_bar]: [Mat; 3]) -> Terms {
    let v = problem.times_theta(e, x_bar);
    let [fit, shortest] = factors.fit_and_shortest(e, v, None, c);
    let (c_bar, y) = (e.scaled(fit.short, fit.scales), e.negated(shortest.short));
    e.multiply(y, shortest.scales);
    let g_null = problem.times_theta(e, fit.long.row_range(0..x.rows));
    e.multiply(g_null, fit.scales);

    let (residual, scales, minus_x) = (e.zeros(y.dims()), e.filled([1, c.cols], 1.0), e.negated(x));
    let mut g = g_null;
    if let Some(ridge) = problem.ridge {
        e.map(residual, Rule::Mul, y, ridge.omega);
        e.multiply(residual, ridge.omega);
        // ω² may underflow, so one ω goes into the scales.
        let reciprocal = e.reciprocals(ridge.omega);
        e.multiply(scales, reciprocal);
        g = e.scaled(g_null, reciprocal);
    }
    let ridge_bar = if problem.has_ridge_for_each_column() { [e.scaled(x, scales), g] } else { [y, c_bar] };
    Terms {
        c_bar,
        residual,
        s_bar: vec![[y, g_null], [c_bar, minus_x]],
        w_bar: vec![[residual, c_bar]],
        zero_w_bar: vec![[x, g]],
        scales,
        ridge_bar,
    }
}
