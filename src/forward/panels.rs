//! Blocked Householder QR, one panel after another, for engines that spread each step over their cores.
//!
//! ```text
//!   ┌───┬─────────────┐   The engine factors a panel, by a tree if it is tall. Two products
//!   │ ╲ │  R          │   update C. What is left at the end is factored whole.
//!   │   ├─────────────┤
//!   │ V │ C −= V Wᴴ C │
//!   └───┴─────────────┘
//! ```

use super::{basis::Reflectors, qr::balancing_scales, tree};
use crate::engine::{Engine, Factorization, Mat, Rule, Update};

/// A product of reflectors, `I − W Vᴴ`.
pub(crate) struct Panel {
    v: Mat,
    w: Mat,
}

impl Panel {
    /// `W = V T`, where `T⁻¹ = striu(Vᴴ V) + diag(1/τ)`.
    #[cfg(gpu)]
    pub fn from_vectors(e: &mut dyn Engine, v: Mat, inverse_taus: Mat) -> Self {
        let (inverse, w) = (e.alloc(v.cols, v.cols).upper(), e.copied(v));
        e.product(inverse, Update::Set, v.adjoint(), v);
        e.copy(inverse.diagonal(), inverse_taus);
        e.solve_right(w, inverse, None);
        // Later launches read copies, so that this one can keep its own in shared memory.
        Self { v: e.copied(v), w: e.copied(w) }
    }

    /// Factors `a = P r` by a tree. With the signs S, `V = [I; Z]` and `W = E − P S`; see [`Reflectors`].
    pub fn by_tree(e: &mut dyn Engine, a: Mat, r: Mat) -> (Self, Mat) {
        let p = e.alloc(a.rows, a.cols);
        tree::factor(e, Factorization::new(a, Some(p), r));
        let (reflectors, v) = (Reflectors::recover(e, p, 1.0), e.alloc(p.rows, p.cols));
        let ((top, bottom), inverse) = (v.split_rows(p.cols), e.alloc(p.cols, p.cols));
        e.set_identity(top);
        e.set_identity(inverse);
        reflectors.solve_adjoint(e, inverse);
        let (negated, one) =
            (e.mapped(Rule::Scale(-1.0), reflectors.signs, reflectors.signs), e.constant(1.0));
        e.product(bottom, Update::Set, p.split_rows(p.cols).1, inverse.adjoint());
        e.multiply(p, negated);
        e.apply(p.diagonal(), Rule::Add(1.0), one);
        (Self { v, w: p }, reflectors.signs)
    }

    /// Multiplies `c` by the product, or by its adjoint.
    pub fn apply(&self, e: &mut dyn Engine, c: Mat, adjoint: bool) {
        let [outer, inner] = if adjoint { [self.v, self.w] } else { [self.w, self.v] };
        let weights = e.times(inner.adjoint(), c);
        e.product(c, Update::Subtract, outer, weights);
    }
}

/// Factors the columns before `last` in panels of `width`, and then the rest.
///
/// `factor_panel` factors its second argument, writes R to its third, and returns the signs of
/// the pivots too.
pub(crate) fn factor<E: Engine>(
    e: &mut E,
    job: Factorization,
    [width, last]: [usize; 2],
    factor_panel: fn(&mut E, Mat, Mat) -> (Panel, Mat),
) {
    let [m, n] = job.a.dims();
    if last == 0 {
        return whole(e, job);
    }

    // A, then the carried columns. Where values cannot be seen, no caller has scaled them into range.
    let (all, steps): (_, &mut dyn Engine) = (n + job.carried_cols(), e);
    let (work, signs) = (steps.alloc(m, all), steps.filled([1, n], 1.0));
    let sides = [Some((job.a, job.r.upper(), 0..n)), job.carried.map(|(b, result)| (b, result, n..all))];
    let sides = sides.map(|side| {
        side.map(|(input, result, cols)| {
            let scales = (!steps.sees_values()).then(|| balancing_scales(steps, input));
            match scales {
                Some(scales) => steps.map(work.col_range(cols.clone()), Rule::Mul, input, scales),
                None => steps.copy(work.col_range(cols.clone()), input),
            }
            (result, cols, scales)
        })
    });
    job.q.inspect(|&q| steps.fill(q, 0.0));

    let mut panels = Vec::new();
    for start in (0..last).step_by(width) {
        let (own, r) = (start..start + width, e.alloc(width, width));
        let (panel, own_signs) = factor_panel(e, work.block(start..m, own.clone()), r);
        let e: &mut dyn Engine = e;
        e.copy(signs.col_range(own.clone()), own_signs);
        e.map(work.block(own.clone(), own.clone()), Rule::Mul, r, own_signs.t());
        panel.apply(e, work.block(start..m, own.end..all), true);
        panels.push((start, panel));
    }
    let (rest, steps): (_, &mut dyn Engine) = (work.block(last..m, last..all), e);
    let ((a, b), top) = (rest.split_cols(n - last), steps.alloc(n - last, all - last));
    let ((r, c), q) = (top.split_cols(n - last), job.q.map(|q| q.block(last..m, last..n)));
    whole(steps, Factorization::new(a, q, r).carrying(b, c));
    steps.copy(rest.row_range(0..top.rows), top);
    job.q.inspect(|q| steps.copy(q.diagonal().col_range(0..last), signs.col_range(0..last)));

    for (result, cols, scales) in sides.into_iter().flatten() {
        steps.map(result, Rule::Mul, work.block(0..n, cols), signs.t());
        scales.inspect(|&scales| steps.divide(result, scales));
    }
    steps.fill(job.r.strictly_lower(), 0.0);
    let Some(q) = job.q else { return };
    panels.iter().rev().for_each(|(start, panel)| panel.apply(steps, q.block(*start..m, *start..n), false));
}

/// Factors a matrix that needs no panels once its carried columns are left out.
fn whole(e: &mut dyn Engine, job: Factorization) {
    let carried = job.carried.filter(|(b, _)| b.cols > 0);
    let q = job.q.or_else(|| carried.map(|_| e.alloc(job.a.rows, job.a.cols)));
    tree::factor(e, Factorization::new(job.a, q, job.r));
    if let Some((q, (b, result))) = q.zip(carried) {
        e.product(result, Update::Set, q.adjoint(), b);
    }
}
