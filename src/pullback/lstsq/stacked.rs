//! With `S = [D A; √Λ]`. Both r and u come from Q: `c − S X` and `S G` lose a heavy row's digits.

use super::kept::{Dual, Kept};
use super::weighted::Weighted;
use super::{Gradients, Solved, Term};
use crate::engine::{Engine, Mat, Rule, Update};
use crate::forward::lstsq::projection::refine;
use crate::forward::lstsq::{Problem, rank_under};

pub(super) fn pullback(e: &mut dyn Engine, solved: &Solved, out: Gradients) {
    let (Solved { x, .. }, Problem { a, b, .. }, q) = (*solved, solved.problem, solved.saved.q);
    let (weighted, kept) =
        (Weighted::new(e, solved, out), Kept { choices: solved.saved.choices, pivoted: true });
    let (roots, deficient) = (weighted.roots, rank_under(e, solved.rank, a.cols));

    // `c − S X` on the rows of A; with no `b`, for c = 0.
    let residual = |e: &mut dyn Engine, b: Option<Mat>, x: Mat| {
        let r = e.alloc(x.cols, q.rows).t();
        let (top, bottom) = r.split_rows(a.rows);
        b.inspect(|&b| e.copy(top, b));
        e.product(top, Update::new(b.is_some(), true), a, x);
        e.apply(top, Rule::Masked, roots.d);
        if let Some(ridge) = roots.ridge {
            e.map(bottom, Rule::Scale(-1.0), x, x);
            e.multiply(bottom, ridge.t());
        }
        refine(e, q, r);
        top
    };
    let term = |e: &mut dyn Engine, x, r, Dual { g, scales, y }| Term {
        x,
        r,
        u: e.times(y.t(), q.row_range(0..a.rows).t()).t(),
        g,
        scales,
    };

    let (r, x_bar, second_x) = (residual(e, Some(b), x), weighted.x_bar(e), e.alloc(x.rows, x.cols));
    e.when(deficient, |e| {
        if let Some(residuals_bar) = weighted.residuals_bar {
            let s = e.mapped(Rule::Masked, a, roots.d);
            let slope = e.times(s.adjoint(), r);
            weighted.penalty(e).inspect(|&penalty| e.apply(slope, Rule::Add(-1.0), penalty));
            kept.add_to_dropped(e, x_bar, slope, residuals_bar);
        }
        kept.split(e, x_bar, second_x);
    });
    e.scope(|e| {
        let dual = kept.dual(e, x_bar);
        let first = term(e, x, r, dual);
        weighted.add(e, first, true);
    });
    e.when(deficient, |e| {
        let (r, dual) = (residual(e, None, second_x), kept.second_dual(e, x));
        let second = term(e, second_x, r, dual);
        weighted.add(e, second, false);
    });
    let all = e.constant(1.0);
    weighted.finish(e, all, deficient);
}
