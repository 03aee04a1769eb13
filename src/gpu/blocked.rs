//! Blocked Householder QR: each panel by a tree, and the rest by products.
//!
//! A panel's tree gives its thin factor `P = [P₁; P₂]`. With the signs S of its reflectors and
//! `Z = P₂ (P₁ − S)⁻¹`, the whole orthogonal factor is `[P, I[:, k:] + (P S − E) Zᴴ]`, as in
//! [`Reflectors`]. No launch is spent on a single column.

use super::engine::Gpu;
use crate::engine::{Engine, Factorization, Mat, Rule, Update};
use crate::forward::{basis::Reflectors, tree};

struct Panel {
    /// Its first column.
    start: usize,
    p: Mat,
    /// S as a column, and `(P₁ − S)⁻¹`; `None` for the last panel, which leaves nothing below it.
    rest: Option<(Mat, Mat)>,
}

pub(super) fn factor(e: &mut Gpu, job: Factorization) {
    let ([m, n], width) = (job.a.dims(), e.limits.panel_width(e.parts));
    // What is left of A and of the carried columns, and where their finished rows go.
    let mut sides = vec![(<dyn Engine>::copied(e, job.a), job.r)];
    sides.extend(
        job.carried.map(|(b, result)| (if n > width { <dyn Engine>::copied(e, b) } else { b }, result)),
    );
    <dyn Engine>::fill(e, job.r.strictly_lower(), 0.0);

    let mut panels = Vec::new();
    for start in (0..n).step_by(width) {
        let (end, mark) = (n.min(start + width), e.mark());
        let (p, columns) = (e.alloc(m - start, end - start), sides[0].0.block(start..m, start..end));
        tree::factor(e, Factorization::new(columns, Some(p), job.r.block(start..end, start..end)));
        let panel = Panel { start, p, rest: (end < n).then(|| complement(e, p)) };
        for (&(work, result), first) in sides.iter().zip([end, 0]) {
            panel.reduce(
                e,
                work.block(start..m, first..work.cols),
                result.block(start..end, first..work.cols),
            );
        }
        if job.q.is_some() { panels.push(panel) } else { e.release(mark) }
    }

    let Some(q) = job.q else { return };
    for panel in panels.iter().rev() {
        panel.expand(e, q.block(panel.start..m, panel.start..n));
    }
}

fn complement(e: &mut Gpu, p: Mat) -> (Mat, Mat) {
    let (signs, inverse) = (e.alloc(p.cols, 1), e.alloc(p.cols, p.cols));
    e.preferably_fused(|e| {
        <dyn Engine>::scope(e, |e| {
            let reflectors = Reflectors::recover(e, p, 1.0);
            let inverse_adjoint = e.alloc(p.cols, p.cols);
            e.set_identity(inverse_adjoint);
            reflectors.solve_adjoint(e, inverse_adjoint);
            e.copy(inverse, inverse_adjoint.adjoint());
            e.copy(signs, reflectors.signs.t());
        });
    });
    (signs, inverse)
}

impl Panel {
    /// Applies the adjoint: `finished = Pᴴ C`, and `C₂ += Z (S finished − C₁)`.
    fn reduce(&self, e: &mut dyn Engine, c: Mat, finished: Mat) {
        e.product(finished, Update::Set, self.p.adjoint(), c);
        let Some((signs, inverse)) = self.rest else { return };
        e.scope(|e| {
            let (c1, c2) = c.split_rows(self.p.cols);
            let difference = e.mapped(Rule::Mul, finished, signs);
            e.map(difference, Rule::Add(-1.0), difference, c1);
            let weights = e.times(inverse, difference);
            e.product(c2, Update::Add, self.p.split_rows(self.p.cols).1, weights);
        });
    }

    /// Extends the Q of the later panels, at the bottom right of `q`, to all of `q`.
    ///
    /// With `F = Zᴴ Q′`, the later columns become `[−F; Q′] + P S F`.
    fn expand(&self, e: &mut dyn Engine, q: Mat) {
        let (own, later) = q.split_cols(self.p.cols);
        e.copy(own, self.p);
        let Some((signs, inverse)) = self.rest else { return };
        e.scope(|e| {
            let (top, bottom) = later.split_rows(self.p.cols);
            let overlap = e.times(self.p.split_rows(self.p.cols).1.adjoint(), bottom);
            e.product(top, Update::SetNegative, inverse.adjoint(), overlap);
            e.map(overlap, Rule::Mul, top, signs);
            e.product(later, Update::Subtract, self.p, overlap);
        });
    }
}
