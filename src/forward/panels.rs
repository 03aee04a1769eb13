//! Blocked Householder QR, one panel after another, for engines that spread each step over their cores.
//!
//! ```text
//!   ┌───┬─────────────┐   The engine factors a panel, by a tree if it is tall. Two products
//!   │ ╲ │  R          │   update C. What is left at the end is factored whole.
//!   │   ├─────────────┤
//!   │ V │ C −= V Wᴴ C │
//!   └───┴─────────────┘
//! ```

use core::ops::Range;

use super::{basis::Reflectors, qr::balancing_scales, tree};
use crate::engine::{Engine, Factorization, Mat, Rule, Update, recursive::first_half};

/// A product of reflectors in the WY form, `I − W Vᴴ`.
#[derive(Clone, Copy)]
pub(crate) struct Wy {
    pub v: Mat,
    pub w: Mat,
}

/// Where the results of factoring a panel go, but for its triangle, which replaces its top.
#[derive(Clone, Copy)]
pub(crate) struct Panel {
    pub reflectors: Wy,
    /// Those of the triangle's diagonal, as a row.
    pub signs: Mat,
}

type FactorPanel<E> = fn(&mut E, Mat, Panel);

impl Wy {
    /// Multiplies `c` by the product, or by its adjoint.
    fn apply(self, e: &mut dyn Engine, c: Mat, adjoint: bool) {
        let [outer, inner] = if adjoint { [self.v.lower(), self.w] } else { [self.w, self.v.lower()] };
        let weights = e.times(inner.adjoint(), c);
        e.product(c, Update::Subtract, outer, weights);
    }

    /// Writes the product times `diag(S, Q₂)` to `q`, where Q₂ already is. Nothing else of `q` is read.
    fn extend(self, e: &mut dyn Engine, q: Mat, signs: Mat) {
        let ((left, right), width) = (q.split_cols(self.v.cols), self.v.cols);
        let [(v1, v2), (w1, w2), (corner, q2)] = [self.v, self.w, right].map(|mat| mat.split_rows(width));
        // The later columns are [0; Q₂] − W V₂ᴴ Q₂.
        let weights = e.times(v2.adjoint(), q2);
        e.product(corner, Update::SetNegative, w1, weights);
        e.product(q2, Update::Subtract, w2, weights);
        // The first ones are [S; 0] − W V₁ᴴ S.
        let weights = e.mapped(Rule::Mul, v1.adjoint(), signs);
        e.product(left, Update::SetNegative, self.w, weights.upper());
        e.apply(left.diagonal(), Rule::Add(1.0), signs);
    }

    fn block(self, rows: Range<usize>, cols: Range<usize>) -> Self {
        Self { v: self.v.block(rows.clone(), cols.clone()), w: self.w.block(rows, cols) }
    }
}

impl Panel {
    /// Factors `a = P R` by a tree. With the signs S, `V = [I; Z]` and `W = E − P S`; see [`Reflectors`].
    pub fn by_tree(e: &mut dyn Engine, a: Mat, panel: Self) {
        let (Wy { v, w: p }, n) = (panel.reflectors, a.cols);
        let r = e.alloc(n, n);
        tree::factor(e, Factorization::new(a, Some(p), r));
        let (reflectors, (top, bottom), inverse) =
            (Reflectors::recover(e, p, 1.0), v.split_rows(n), e.alloc(n, n));
        e.copy(panel.signs, reflectors.signs);
        e.map(a.row_range(0..n), Rule::Mul, r, reflectors.signs.t());
        e.set_identity(top);
        e.set_identity(inverse);
        reflectors.solve_adjoint(e, inverse);
        let (negated, one) =
            (e.mapped(Rule::Scale(-1.0), reflectors.signs, reflectors.signs), e.constant(1.0));
        e.product(bottom, Update::Set, p.split_rows(n).1, inverse.adjoint());
        e.multiply(p, negated);
        e.apply(p.diagonal(), Rule::Add(1.0), one);
    }

    /// Factors `a` by halves, down to panels of `width`. V and W must be zero above those panels.
    ///
    /// The product of the halves is `I − [W₁, (I − W₁ V₁ᴴ) W₂] [V₁, V₂]ᴴ`.
    fn by_halves<E: Engine>(self, e: &mut E, a: Mat, width: usize, factor_panel: FactorPanel<E>) {
        let [m, n] = a.dims();
        if n <= width {
            return factor_panel(e, a, self);
        }
        let half = first_half(n, width);
        let part = |rows, cols: Range<usize>| Self {
            signs: self.signs.col_range(cols.clone()),
            reflectors: self.reflectors.block(rows, cols),
        };
        let (first, (left, right)) = (part(0..m, 0..half), a.split_cols(half));
        first.by_halves(e, left, width, factor_panel);
        first.reflectors.apply(e, right, true);
        part(half..m, half..n).by_halves(e, right.row_range(half..m), width, factor_panel);
        first.reflectors.apply(e, self.reflectors.w.col_range(half..n), false);
    }
}

/// Factors the columns before `last` in panels of `width`, and then the rest.
#[cfg(cpu)]
pub(crate) fn factor<E: Engine>(
    e: &mut E,
    job: Factorization,
    [width, last]: [usize; 2],
    factor_panel: FactorPanel<E>,
) {
    factor_in_blocks(e, job, [width, width, last], factor_panel);
}

/// Factors the columns before `last` in panels of `width`, which join into blocks of `block` columns, and then
/// the rest. That is passed over once for each block.
pub(crate) fn factor_in_blocks<E: Engine>(
    e: &mut E,
    job: Factorization,
    [width, block, last]: [usize; 3],
    factor_panel: FactorPanel<E>,
) {
    let [m, n] = job.a.dims();
    if last == 0 {
        return whole(e, job);
    }

    // A, then the carried columns. If the engine scales for itself, no caller has done so.
    let (all, steps): (_, &mut dyn Engine) = (n + job.carried_cols(), e);
    let (work, signs) = (steps.alloc(m, all), steps.alloc(1, n));
    let sides = [Some((job.a, job.r.upper(), 0..n)), job.carried.map(|(b, result)| (b, result, n..all))];
    let sides = sides.map(|side| {
        side.map(|(input, result, cols)| {
            let scales = steps.preferences().scales_for_itself.then(|| balancing_scales(steps, input));
            match scales {
                Some(scales) => steps.map(work.col_range(cols.clone()), Rule::Mul, input, scales),
                None => steps.copy(work.col_range(cols.clone()), input),
            }
            (result, cols, scales)
        })
    });
    // A single panel's Q is quicker by two plain products, on zeros, than by the six steps that skip them.
    let zeroed_q = job.q.filter(|_| block == width);
    if let Some(q) = zeroed_q {
        steps.fill(q, 0.0);
    }

    let (mut blocks, by_columns) = (Vec::new(), steps.preferences().reflectors_by_columns);
    for start in (0..last).step_by(block) {
        let (own, steps): (_, &mut dyn Engine) = (start..last.min(start + block), e);
        let [v, w] = [(); 2].map(|()| steps.alloc_as([m - start, own.len()], by_columns));
        for mat in [v, w] {
            steps.fill(mat.block(0..own.len() - width, width..own.len()), 0.0);
        }
        let panel = Panel { reflectors: Wy { v, w }, signs: signs.col_range(own.clone()) };
        panel.by_halves(e, work.block(start..m, own.clone()), width, factor_panel);
        panel.reflectors.apply(e, work.block(start..m, own.end..all), true);
        blocks.push((start, panel));
    }
    let (rest, steps): (_, &mut dyn Engine) = (work.block(last..m, last..all), e);
    let ((a, b), top) = (rest.split_cols(n - last), steps.alloc(n - last, all - last));
    let ((r, c), q) = (top.split_cols(n - last), job.q.map(|q| q.block(last..m, last..n)));
    whole(steps, Factorization::new(a, q, r).carrying(b, c));
    steps.copy(rest.row_range(0..top.rows), top);
    steps.fill(signs.col_range(last..n), 1.0);
    if let Some(q) = zeroed_q {
        steps.copy(q.diagonal().col_range(0..last), signs.col_range(0..last));
    }

    for (result, cols, scales) in sides.into_iter().flatten() {
        let finished = work.block(0..n, cols).banded(result.band);
        if let Some(scales) = scales {
            let one = steps.constant(1.0);
            let changes = steps.mapped(Rule::Add(-1.0), scales, one);
            let change = steps.length(changes);
            let is_scaled = steps.nonzeros_of(change).flag();
            steps.when(is_scaled, |e| e.divide(finished, scales));
        }
        steps.map(result, Rule::Mul, finished, signs.t());
    }
    steps.fill(job.r.strictly_lower(), 0.0);
    let Some(q) = job.q else { return };
    for (start, Panel { reflectors, signs }) in blocks.into_iter().rev() {
        match zeroed_q {
            Some(_) => reflectors.apply(steps, q.block(start..m, start..n), false),
            None => reflectors.extend(steps, q.block(start..m, start..n), signs),
        }
    }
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
