//! For a ridge with fewer rows than columns, in the terms of [its forward pass](crate::forward::lstsq::whitened).
//!
//! With `g = Λ^-½ X̄` and `h = Z_topᴴ g`, the system `F X_free = c` of the free columns gets the
//! gradient `X̄ − Fᴴ h`. If its term has y and v for r and u, the whole problem's has
//!
//! ```text
//! r = D⁻¹ P T⁻¹ y,   u = D⁻¹ P T⁻¹ (h + v),   √Λ G = g − Z_top (h + v)
//! ```

use super::kept::Kept;
use super::weighted::Weighted;
use super::{Gradients, Solved, Term};
use crate::engine::{Engine, Rule, Update};
use crate::forward::lstsq::projection::{project_out, refine};
use crate::forward::lstsq::{Problem, rank_under, whitened::Whitened};

pub(super) fn pullback(e: &mut dyn Engine, solved: &Solved, out: Gradients) {
    let (Solved { x, saved, .. }, Problem { a, b, .. }) = (*solved, solved.problem);
    let (weighted, kept) = (Weighted::new(e, solved, out), Kept { choices: saved.choices, pivoted: true });
    let (whitened, [m, n]) = (Whitened::new(e, weighted.roots, saved.whitening), a.dims());
    let (z_top, one, deficient) = (whitened.z_top(), e.constant(1.0), rank_under(e, solved.rank, n));

    // The top of `outside` is `g − Z_top h`.
    let (x_bar, outside) = (weighted.x_bar(e), e.filled([n + m, x.cols], 0.0));
    let top = outside.row_range(0..n);
    e.copy(top, x_bar);
    whitened.unridge(e, top);
    let h = e.times(z_top.adjoint(), top);
    project_out(e, saved.whitening.z, outside);

    let y = whitened.whiten(e, b);
    let (g_free, second_x) = (e.filled(x.dims(), 0.0), e.filled(x.dims(), 0.0));
    let system = |e: &mut dyn Engine| {
        let free = whitened.free_part(e, a);
        whitened.whiten(e, free)
    };
    e.when(whitened.any_free, |e| {
        let f = system(e);
        e.product(y, Update::Subtract, f, x);
        refine(e, saved.q, y);
        e.apply(x_bar, Rule::Masked, whitened.free);
        e.product(x_bar, Update::Subtract, f.adjoint(), h);
        weighted.residuals_bar.inspect(|&residuals_bar| kept.add_slope(e, x_bar, [f, y], residuals_bar));
        kept.split(e, x_bar, second_x);
        let dual = kept.dual(e, x_bar);
        e.map(g_free, Rule::Mul, dual.g, dual.scales);
        let v = e.times(saved.q, dual.y);
        e.apply(h, Rule::Add(1.0), v);
        e.product(top, Update::Subtract, z_top, v);
    });
    whitened.unridge(e, top);
    e.apply(top, Rule::Add(1.0), g_free);
    let scales = one.broadcast([1, x.cols]);
    e.scope(|e| {
        let [r, u] = [y, h].map(|part| whitened.unwhiten(e, part));
        weighted.add(e, Term { x, r, u, g: top, scales }, true);
    });

    // The free columns have a null space if they outnumber the rows, or are dependent.
    e.when(deficient, |e| {
        let f = system(e);
        e.product(y, Update::SetNegative, f, second_x);
        refine(e, saved.q, y);
        let x_free = e.mapped(Rule::Masked, x, whitened.free);
        let dual = kept.second_dual(e, x_free);
        let v = e.times(saved.q, dual.y);
        let [x, g] = [y, v].map(|part| e.times(z_top, part));
        [x, g].into_iter().for_each(|part| whitened.unridge(e, part));
        e.apply(x, Rule::Add(1.0), second_x);
        e.multiply(dual.g, dual.scales);
        e.map(g, Rule::Add(-1.0), dual.g, g);
        let [r, u] = [y, v].map(|part| whitened.unwhiten(e, part));
        e.scope(|e| weighted.add(e, Term { x, r, u, g, scales }, false));
    });
    weighted.finish(e, whitened.free.t(), deficient);
}
