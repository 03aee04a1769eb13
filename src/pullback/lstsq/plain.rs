//! With no weights and no ridge, where `u = A G` needs no Q.

use super::kept::{Dual, Kept};
use super::{Gradients, Solved};
use crate::engine::{Engine, Mat, Rule, Update};
use crate::forward::lstsq::projection::residual;
use crate::forward::lstsq::seminormal::Seminormal;
use crate::forward::lstsq::{Method, Problem, rank_under};

pub(super) fn pullback(e: &mut dyn Engine, solved: &Solved, out: Gradients) {
    let (a, flag) = (solved.problem.a, solved.saved.is_seminormal);
    if a.rows >= a.cols {
        return on_kept_columns(e, solved, out);
    } else if flag.is_empty() || e.known_to_be(flag, 1.0) {
        return full_row_rank(e, solved, [out.a, out.b]);
    }
    // Each matrix gets the gradient of the way that it was solved.
    let is_pivoted = e.is_zero(flag);
    e.when(is_pivoted, |e| on_kept_columns(e, solved, out));
    e.when(flag, |e| {
        let own = [out.a, out.b].map(|bar| bar.map(|bar| e.alloc(bar.rows, bar.cols)));
        full_row_rank(e, solved, own);
        for (bar, own) in [out.a, out.b].into_iter().flatten().zip(own.into_iter().flatten()) {
            e.map(bar, Rule::Where, own, flag);
        }
    });
}

fn on_kept_columns(e: &mut dyn Engine, solved: &Solved, out: Gradients) {
    let (Solved { x, rank, residuals_bar, .. }, Problem { a, b, .. }) = (*solved, solved.problem);
    let is_direct = solved.problem.method() == Method::Direct;
    let deficient =
        (!is_direct).then(|| rank_under(e, rank, a.cols)).filter(|&flag| !e.known_to_be(flag, 0.0));
    let kept = Kept { choices: solved.saved.choices, pivoted: deficient.is_some() };
    // At full row rank a residual is exactly zero, and not rounding noise that G would amplify.
    let inconsistent = rank_under(e, rank, a.rows);
    let residuals_bar = residuals_bar.map(|bar| e.mapped(Rule::Mul, bar, inconsistent));

    let mut x_bar = solved.x_bar;
    let second = deficient.map(|deficient| {
        let (first, second_x) = (solved.x_bar_or_zeros(e), e.alloc(x.rows, x.cols));
        e.when(deficient, |e| {
            if let Some(residuals_bar) = residuals_bar {
                let error = residual(e, a, b, x);
                kept.add_slope(e, first, [a, error], residuals_bar);
            }
            kept.split(e, first, second_x);
        });
        x_bar = Some(first);
        (deficient, second_x)
    });

    let dual = x_bar.map(|x_bar| kept.dual(e, x_bar));
    let error_scales = dual.as_ref().map(|dual| e.mapped(Rule::Mul, dual.scales, inconsistent));
    e.sweep(a, &|e, part| {
        let u = out.b.map_or_else(|| e.alloc(part(b).rows, b.cols), part);
        match &dual {
            Some(dual) => image(e, u, part(a), dual),
            None => e.fill(u, 0.0),
        }
        if out.a.is_none() && residuals_bar.is_none() {
            return;
        }
        let error = residual(e, part(a), part(b), x);
        if let Some(residuals_bar) = residuals_bar {
            let direct = e.mapped(Rule::Mul, error, residuals_bar);
            e.apply(u, Rule::Add(2.0), direct);
        }
        let Some(a_bar) = out.a.map(part) else { return };
        e.product(a_bar, Update::SetNegative, u, x.adjoint());
        if let Some((dual, scales)) = dual.as_ref().zip(error_scales) {
            e.multiply(error, scales);
            e.product(a_bar, Update::Add, error, dual.g.adjoint());
        }
    });

    let Some((a_bar, (deficient, second_x))) = out.a.zip(second) else { return };
    e.when(deficient, |e| {
        let dual = kept.second_dual(e, x);
        let error_scales = e.mapped(Rule::Mul, dual.scales, inconsistent);
        e.sweep(a, &|e, part| {
            let room = e.alloc(part(b).rows, b.cols);
            image(e, room, part(a), &dual);
            e.product(part(a_bar), Update::Subtract, room, second_x.adjoint());
            e.product(room, Update::SetNegative, part(a), second_x);
            e.multiply(room, error_scales);
            e.product(part(a_bar), Update::Add, room, dual.g.adjoint());
        });
    });
}

/// `u = A G`.
fn image(e: &mut dyn Engine, u: Mat, a: Mat, dual: &Dual) {
    e.product(u, Update::Set, a, dual.g);
    e.multiply(u, dual.scales);
}

/// `B̄ = A⁺ᴴ X̄`, and `Ā = −B̄ Xᴴ + (A⁺ᴴ X) (X̄ − Aᴴ B̄)ᴴ`.
fn full_row_rank(e: &mut dyn Engine, solved: &Solved, [a_bar, b_bar]: [Option<Mat>; 2]) {
    let (Solved { x, saved, .. }, a) = (*solved, solved.problem.a);
    let Some(x_bar) = solved.x_bar else {
        // The residuals are zero whatever the operands are.
        return [a_bar, b_bar].into_iter().flatten().for_each(|gradient| e.fill(gradient, 0.0));
    };
    // `[X̄ X]` is fitted by the rows of A in one go, which leaves what lies outside them.
    let both = e.alloc(x.cols * (1 + usize::from(a_bar.is_some())), x.rows).t();
    let (outside, solution) = both.split_cols(x.cols);
    e.copy(outside, x_bar);
    e.copy(solution, x.col_range(0..solution.cols));
    let (z, t) = (saved.choices.z, saved.choices.u);
    let fitted = if saved.is_seminormal.is_empty() {
        let inside = e.times(z.adjoint(), both);
        e.product(both, Update::Subtract, z, inside);
        e.solve_left(t.upper(), None, inside);
        inside
    } else {
        Seminormal { a, t }.fit(e, both)
    };
    let (first, multipliers) = fitted.split_cols(x.cols);
    b_bar.inspect(|&b_bar| e.copy(b_bar, first));
    let Some(a_bar) = a_bar else { return };
    e.product(a_bar, Update::SetNegative, first, x.adjoint());
    e.product(a_bar, Update::Add, multipliers, outside.adjoint());
}
