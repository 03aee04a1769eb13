//! The SVD and the polar factor. For a deep or square A, both gradients have the form
//!
//! ```text
//! Ā = (U C + (I − U Uᴴ) Ū Σ⁺) Vᴴ
//! ```
//!
//! A gap or a sum of singular values counts as zero if rounding could make it so, and a quotient by zero is zero.
//! So the gradient is finite, and it is right for any loss that has one.

use crate::engine::{Engine, Mat, Rule, Update};
use crate::forward::svd::{SvdFactors, anchors};

/// With J and K the skew-Hermitian parts of `Uᴴ Ū` and `Vᴴ V̄`:
///
/// ```text
/// Cᵢⱼ = 2 (Jᵢⱼ sⱼ + sᵢ Kᵢⱼ) / (sⱼ² − sᵢ²),   or (Jᵢⱼ − Kᵢⱼ) / (sⱼ + sᵢ) where the two are equal;   plus diag(s̄)
/// ```
pub(crate) fn svd(e: &mut dyn Engine, factors: SvdFactors, mut bars: SvdFactors<Option<Mat>>, a_bar: Mat) {
    if a_bar.is_empty() {
        return;
    }
    if e.is_complex() && bars.u.or(bars.vh).is_some() {
        bars.vh = Some(with_anchors_held(e, factors, bars));
    }
    if a_bar.rows < a_bar.cols {
        let bars = SvdFactors { u: bars.vh.map(Mat::t), s: bars.s, vh: bars.u.map(Mat::t) };
        return deep_svd(e, factors.t(), bars, a_bar.t());
    }
    deep_svd(e, factors, bars, a_bar);
}

/// Keeping an anchor real turns its pair of vectors together. This is the gradient of Vᴴ that allows for that.
fn with_anchors_held(
    e: &mut dyn Engine,
    SvdFactors { u, s, vh }: SvdFactors,
    bars: SvdFactors<Option<Mat>>,
) -> Mat {
    // i Im(uⱼᴴ ūⱼ + vⱼᴴ v̄ⱼ), for each j
    let twists = e.zeros([s.cols, 1]);
    let rows = [bars.u.map(|bar| (u.adjoint(), bar.t())), bars.vh.map(|bar| (vh, bar.adjoint().t()))];
    for (left, right) in rows.into_iter().flatten() {
        let terms = e.mapped(Rule::Times, left, right);
        let sums = e.row_sums(terms);
        e.add(twists, sums);
    }
    let (twists, anchor_entries) = (e.imaginary_part(twists), anchors(e, vh).of(e, vh));
    let total = e.ratio(twists.broadcast(vh.dims()), anchor_entries);
    if let Some(bar) = bars.vh {
        e.add(total, bar);
    }
    total
}

fn deep_svd(e: &mut dyn Engine, factors: SvdFactors, bars: SvdFactors<Option<Mat>>, a_bar: Mat) {
    let SvdFactors { u, s, vh } = factors;
    if let (None, Some(s_bar), None) = (bars.u, bars.s, bars.vh) {
        let scaled = e.scaled(vh, s_bar.t());
        return e.product(a_bar, Update::Set, u, scaled);
    }
    let zeros = e.constant(0.0).broadcast(vh.dims());
    let uh_u_bar = bars.u.map_or(zeros, |bar| e.times(u.adjoint(), bar));
    let vh_v_bar = bars.vh.map_or(zeros, |bar| e.times(vh, bar.adjoint()));
    // These are 2 J and 2 K.
    let [j, k] = [uh_u_bar, vh_v_bar].map(|product| e.difference(product, product.adjoint()));

    let noise = Noise::of(e, factors);
    let (of_column, of_row) = (s.broadcast(vh.dims()), s.t().broadcast(vh.dims()));
    let [gaps, sums] = [-1.0, 1.0].map(|sign| noise.pairs(e, s, sign));
    // Each value is divided by its sum first, so that none is squared.
    let [column_share, row_share] = [of_column, of_row].map(|values| e.ratio(values, sums));
    let (apart, from_k) = (e.scaled(j, column_share), e.scaled(k, row_share));
    e.add(apart, from_k);
    e.divide(apart, gaps);
    let twice = e.difference(j, k);
    let core = e.ratio(twice, sums);
    e.apply(core, Rule::Scale(0.5), core);
    e.nonzeros_of(gaps).select(e, core, apart);
    if let Some(s_bar) = bars.s {
        let real = e.each(Rule::Real, s_bar);
        e.add(core.diagonal(), real);
    }
    assemble(e, factors, noise, core, bars.u.map(|bar| [bar, uh_u_bar]), a_bar);
}

/// For the product `U Vᴴ`, whose gradient is Ḡ. With `Ū = Ḡ V` and `M = Uᴴ Ū`, it is `C = (M − Mᴴ) / (sᵢ + sⱼ)`.
/// No gap between singular values comes into it.
pub(crate) fn polar(e: &mut dyn Engine, factors: SvdFactors, bar: Mat, a_bar: Mat) {
    if a_bar.is_empty() {
        return;
    }
    if a_bar.rows < a_bar.cols {
        return polar(e, factors.t(), bar.t(), a_bar.t());
    }
    let u_bar = e.times(bar, factors.vh.adjoint());
    let (m, noise) = (e.times(factors.u.adjoint(), u_bar), Noise::of(e, factors));
    let (skew, sums) = (e.difference(m, m.adjoint()), noise.pairs(e, factors.s, 1.0));
    let core = e.ratio(skew, sums);
    assemble(e, factors, noise, core, Some([u_bar, m]), a_bar);
}

/// `Ā = U (C − Uᴴ Ū Σ⁺) Vᴴ + Ū Σ⁺ Vᴴ`. Ū comes with `Uᴴ Ū`. Nothing is outside a square U.
fn assemble(
    e: &mut dyn Engine,
    factors: SvdFactors,
    noise: Noise,
    core: Mat,
    u_bar: Option<[Mat; 2]>,
    a_bar: Mat,
) {
    let SvdFactors { u, s, vh } = factors;
    let mut outside = None;
    if let Some([u_bar, uh_u_bar]) = u_bar.filter(|_| u.rows > u.cols) {
        let clear = e.exceeds(s, 1.0, noise.0).of(e, s);
        let inside = e.ratio(uh_u_bar, clear);
        e.subtract(core, inside);
        outside = Some((u_bar, e.ratio(vh, clear.t())));
    }
    let right = e.times(core, vh);
    e.by_row_blocks(u, &|e, part| {
        e.product(part(a_bar), Update::Set, part(u), right);
        if let Some((u_bar, right)) = outside {
            e.product(part(a_bar), Update::Add, part(u_bar), right);
        }
    });
}

/// 1×k: how far rounding can move each singular value.
#[derive(Clone, Copy)]
struct Noise(Mat);

impl Noise {
    /// It is in proportion to the rows of A that a value's vectors draw on, or to the columns, whichever is less.
    /// So a small value of a graded matrix is not taken for noise.
    fn of(e: &mut dyn Engine, SvdFactors { u, s, vh }: SvdFactors) -> Self {
        let drawn_on = |e: &mut dyn Engine, vectors: Mat| {
            let weighted = e.scaled(vectors, s);
            let sizes = e.row_norms(weighted);
            e.map(weighted, Rule::Mul, vectors, sizes);
            let norms = e.column_norms(weighted);
            e.each(Rule::Scale(e.precision().default_rtol(s.cols)), norms)
        };
        // No value's noise passes this bound. Where every value and gap does, the bound serves as well.
        let (steps, last) = (e.moduli(s), s.cols - 1);
        let bound = e.each(Rule::Scale(e.precision().default_rtol(s.cols)), steps.col_range(0..1));
        let noise = e.copied(bound.broadcast(s.dims()));
        let later = e.copied(steps.split_cols(1).1);
        e.subtract(steps.col_range(0..last), later);
        let is_in_doubt = e.exceeds(steps, 1.0, noise).all(e).not(e);
        is_in_doubt.redo(e, [noise], |e, [noise]| {
            let (by_rows, by_columns) = (drawn_on(e, u), drawn_on(e, vh.t()));
            let least = e.lesser(by_rows, by_columns);
            e.copy(noise, least);
        });
        Self(noise)
    }

    /// A new matrix holding `sⱼ + sign sᵢ`, or zero where that is within the noise of either.
    fn pairs(self, e: &mut dyn Engine, s: Mat, sign: f64) -> Mat {
        let values = e.mapped(Rule::Add(sign), s.broadcast([s.cols; 2]), s.t());
        for limits in [self.0, self.0.t()] {
            e.exceeds(values, 1.0, limits).keep(e, values);
        }
        values
    }
}
