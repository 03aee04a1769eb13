//! Blocked Householder QR in compact WY form: one launch for a panel, and two to apply it.
//!
//! ```text
//!   ┌───┬─────────────┐   A panel is factored in one cube's registers, or by a tree if it is too
//!   │ ╲ │  R          │   tall. Two tiled products update C. What is left at the end is factored
//!   │   ├─────────────┤   whole, as soon as a cube or a tree can take it.
//!   │ V │ C −= V Wᴴ C │
//!   └───┴─────────────┘
//! ```

use super::plan::PANEL;
use super::recorder::Recorder;
use crate::engine::{Engine, Factorization, Mat, Rule, Update};
use crate::forward::{basis::Reflectors, qr::balancing_scales, tree};

/// A product of reflectors, `I − W Vᴴ`.
pub(super) struct Panel {
    v: Mat,
    w: Mat,
}

impl Panel {
    /// `W = V T`, where `T⁻¹ = striu(Vᴴ V) + diag(1/τ)`.
    pub fn from_vectors(e: &mut dyn Engine, v: Mat, inverse_taus: Mat) -> Self {
        let (inverse, w) = (e.alloc(v.cols, v.cols).upper(), e.copied(v));
        e.product(inverse, Update::Set, v.adjoint(), v);
        e.copy(inverse.diagonal(), inverse_taus);
        e.solve_right(w, inverse, None);
        // Later launches read copies, so that this one can keep its own in shared memory.
        Self { v: e.copied(v), w: e.copied(w) }
    }

    /// From a panel's thin factor P, with the signs S: `V = [I; Z]` and `W = E − P S`. See [`Reflectors`].
    pub fn from_basis(e: &mut dyn Engine, p: Mat) -> (Self, Mat) {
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

/// Factors its second argument, writes R to its third, and returns the signs of the pivots too.
type FactorPanel<'a> = &'a dyn Fn(&mut Recorder, Mat, Mat) -> (Panel, Mat);

pub(super) fn factor(e: &mut Recorder, job: Factorization, factor_panel: FactorPanel) {
    let ([m, n], limits) = (job.a.dims(), e.limits);
    let is_last = |&start: &usize| {
        let [rows, cols] = [m - start, n - start];
        rows <= limits.held_rows(cols, 0) || limits.leaf_rows([rows, cols], 0).is_some()
    };
    let last = (0..n).step_by(PANEL).find(is_last).expect("a panel fits a cube or a tree");
    if last == 0 {
        return whole(e, job);
    }

    // A, then the carried columns, each column scaled into range.
    let (all, steps) = (n + job.carried_cols(), e.steps());
    let (work, signs) = (steps.alloc(m, all), steps.filled([1, n], 1.0));
    let sides = [Some((job.a, job.r.upper(), 0..n)), job.carried.map(|(b, result)| (b, result, n..all))];
    let sides = sides.map(|side| {
        side.map(|(input, result, cols)| {
            let scales = balancing_scales(steps, input);
            steps.map(work.col_range(cols.clone()), Rule::Mul, input, scales);
            (result, cols, scales)
        })
    });
    job.q.inspect(|&q| steps.fill(q, 0.0));

    let mut panels = Vec::new();
    for start in (0..last).step_by(PANEL) {
        let (own, r) = (start..start + PANEL, e.alloc(PANEL, PANEL));
        let (panel, own_signs) = factor_panel(e, work.block(start..m, own.clone()), r);
        e.steps().copy(signs.col_range(own.clone()), own_signs);
        e.steps().map(work.block(own.clone(), own.clone()), Rule::Mul, r, own_signs.t());
        panel.apply(e, work.block(start..m, own.end..all), true);
        panels.push((start, panel));
    }
    let (rest, steps) = (work.block(last..m, last..all), e.steps());
    let ((a, b), top) = (rest.split_cols(n - last), steps.alloc(n - last, all - last));
    let ((r, c), q) = (top.split_cols(n - last), job.q.map(|q| q.block(last..m, last..n)));
    whole(steps, Factorization::new(a, q, r).carrying(b, c));
    steps.copy(rest.row_range(0..top.rows), top);
    job.q.inspect(|q| steps.copy(q.diagonal().col_range(0..last), signs.col_range(0..last)));

    for (result, cols, scales) in sides.into_iter().flatten() {
        steps.map(result, Rule::Mul, work.block(0..n, cols), signs.t());
        steps.divide(result, scales);
    }
    steps.fill(job.r.strictly_lower(), 0.0);
    let Some(q) = job.q else { return };
    panels.iter().rev().for_each(|(start, panel)| panel.apply(steps, q.block(*start..m, *start..n), false));
}

/// Factors a matrix that a cube or a tree can take, though not with its carried columns.
fn whole(e: &mut dyn Engine, job: Factorization) {
    let carried = job.carried.filter(|(b, _)| b.cols > 0);
    let q = job.q.or_else(|| carried.map(|_| e.alloc(job.a.rows, job.a.cols)));
    tree::factor(e, Factorization::new(job.a, q, job.r));
    if let Some((q, (b, result))) = q.zip(carried) {
        e.product(result, Update::Set, q.adjoint(), b);
    }
}
