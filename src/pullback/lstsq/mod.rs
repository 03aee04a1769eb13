//! Least squares: the derivative of the X that was returned, for the columns that it kept.
//!
//! With the [`Terms`] on the rows of `D A`:
//!
//! ```text
//! B̄ = D u,   Ā = D r Gᴴ − D u Xᴴ,   w̄ᵢ = Re⟨rᵢ, uᵢ⟩ / wᵢ,   λ̄ⱼ = −Re⟨Xⱼ, Gⱼ⟩
//! ```

pub(crate) mod facts;
mod terms;
mod weights;

use crate::engine::{Engine, Mask, Mat, Rule, Update};
use crate::forward::lstsq::Solver;
use terms::{Seed, Terms};

/// What the forward pass kept, and the gradients of its results.
#[derive(Clone, Copy)]
pub(crate) struct Solved {
    pub solver: Solver,
    pub b: Mat,
    pub x: Mat,
    pub spread: Mask,
    pub x_bar: Option<Mat>,
    pub residuals_bar: Option<Mat>,
}

/// Where the gradients go, of those operands that are tracked.
#[derive(Clone, Copy, Default)]
pub(crate) struct Gradients {
    pub a: Option<Mat>,
    pub b: Option<Mat>,
    pub weights: Option<Mat>,
    pub ridge: Option<Mat>,
}

pub(crate) fn pullback(e: &mut dyn Engine, solved: &Solved, out: Gradients) {
    let (Solved { b, x, spread, .. }, system) = (*solved, solved.solver.system);
    let mut x_bar = solved.x_bar.unwrap_or_else(|| e.filled(x.dims(), 0.0));
    let residuals_bar = solved.residuals_bar.map(|bar| e.copied(bar));
    if let Some(bar) = residuals_bar {
        [system.unit; 2].into_iter().flatten().for_each(|unit| e.multiply(bar, unit));
        // The residuals are the system's less the penalty, so they add −2 Λ X to X̄.
        if let Some(ridge) = system.ridge {
            let penalty = e.mapped(Rule::Mul, x, ridge.t());
            e.multiply(penalty, ridge.t());
            e.multiply(penalty, bar);
            x_bar = e.mapped(Rule::Add(-2.0), x_bar, penalty);
        }
    }
    let needs_fit = out.a.or(out.weights).or(out.ridge).or(residuals_bar).is_some();
    let fit = needs_fit.then(|| [system.right_side(e, b), x]);
    let terms =
        Terms::of(e, solved.solver, Seed { fit, spread, x_bar, residuals_bar, wants_g: out.ridge.is_some() });
    out.weights.inspect(|&weights_bar| e.scope(|e| weights::of_weights(e, solved, terms, weights_bar)));
    out.ridge
        .inspect(|&ridge_bar| e.scope(|e| weights::of_ridge(e, &solved.solver, terms, b.cols, ridge_bar)));

    let Terms { x, r, u, g, scales } = terms;
    let [m, n] = system.problem.a.dims();
    let has_r = m > n || system.ridge.is_some() || !solved.solver.decomposition.has_residual(e).is(e, false);
    e.sweep(system.problem.a, &|e, part| {
        let (u, first) = (part(u), part(u).col_range(0..b.cols));
        e.multiply(u, scales);
        // A loss on the residuals adds 2 r to the first u.
        if let Some(bar) = residuals_bar {
            let direct = e.mapped(Rule::Mul, part(r).col_range(0..b.cols), bar);
            e.apply(first, Rule::Add(2.0), direct);
        }
        system.d.inspect(|&d| e.multiply(u, part(d)));
        out.b.inspect(|&b_bar| e.copy(part(b_bar), first));
        let Some(a_bar) = out.a.map(part) else { return };
        e.product(a_bar, Update::SetNegative, u, x.adjoint());
        if has_r {
            e.multiply(part(r), scales);
            system.d.inspect(|&d| e.multiply(part(r), part(d)));
            e.product(a_bar, Update::Add, part(r), g.adjoint());
        }
    });
}

/// Writes `A⁺ᴴ B`, which is the gradient of a solve's right side.
pub(crate) fn adjoint(e: &mut dyn Engine, solver: Solver, b: Mat, result: Mat) {
    let (spread, is_short) = (Mask(e.filled([1, b.cols], 0.0)), solver.decomposition.is_short(e));
    is_short.inspect(|is_short| e.copy(spread.0, is_short.0));
    let terms =
        Terms::of(e, solver, Seed { fit: None, spread, x_bar: b, residuals_bar: None, wants_g: false });
    e.map(result, Rule::Mul, terms.u, terms.scales);
    solver.decomposition.when_short(e, |e, _| solver.decomposition.spoil(e, result));
    solver.system.validate(e, result);
}
