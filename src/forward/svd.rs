//! The thin SVD, by QR and one-sided Jacobi rotations (Drmač and Veselić). For a deep or square A:
//!
//! ```text
//! A P = Q R,   Rᴴ W = Y Σ,   so that   A = (Q W) Σ (P Y)ᴴ
//! ```
//!
//! Pivoting rows and columns gives each singular value of a graded matrix its own digits, and leaves Rᴴ with columns
//! that need few sweeps. W is the product of the rotations. A wide A is transposed.

use super::{determinant, pivoted::at_any_scale, qr, rowwise};
use crate::engine::{Engine, Factorization, Mask, Mat, Pivoting, Rule, Sweep, Update};

/// No input that was tried needs half as many. If they do run out, the result is NaN.
const MOST_SWEEPS: usize = 30;
/// An entry within this share of the largest in its row of Vᴴ may be the row's anchor.
const ANCHOR_SLACK: f64 = 1.0 / 256.0;

/// `A = U diag(s) Vᴴ`, or the gradients of those three.
#[derive(Clone, Copy)]
pub(crate) struct SvdFactors<M = Mat> {
    pub u: M,
    /// 1×k.
    pub s: M,
    pub vh: M,
}

impl SvdFactors<[usize; 2]> {
    /// The shapes of the factors of an m×n matrix.
    pub fn shapes([m, n]: [usize; 2]) -> Self {
        let k = m.min(n);
        Self { u: [m, k], s: [1, k], vh: [k, n] }
    }
}

impl SvdFactors {
    pub fn alloc(e: &mut dyn Engine, dims: [usize; 2]) -> Self {
        let SvdFactors { u, s, vh } = SvdFactors::shapes(dims);
        let [u, s, vh] = [u, s, vh].map(|[rows, cols]| e.alloc(rows, cols));
        Self { u, s, vh }
    }

    /// That of Aᵀ.
    pub fn t(self) -> Self {
        Self { u: self.vh.t(), s: self.s, vh: self.u.t() }
    }
}

/// Writes the singular values to `s`, and the vectors U and Vᴴ if they are wanted. The phase of each pair of vectors
/// is unspecified.
pub(crate) fn decompose(e: &mut dyn Engine, a: Mat, s: Mat, vectors: Option<[Mat; 2]>) {
    let [m, k] = a.dims();
    if a.is_empty() {
        return;
    }
    if m < k {
        return decompose(e, a.t(), s, vectors.map(|[u, vh]| [vh.t(), u.t()]));
    }
    // The long side of a tall matrix goes first, by a QR that pivots only if its rows are uneven.
    let (mut short, mut basis) = (a, None);
    if m / 2 >= k {
        (short, basis) = (e.alloc(k, k), vectors.map(|_| e.alloc(m, k)));
        rowwise::compress(e, a, basis, short);
    }
    let (q, r, order) = (vectors.map(|_| e.alloc_columns(short.rows, k)), e.alloc(k, k), e.alloc(1, k));
    at_any_scale(e, Factorization::new(short, q, r), Pivoting::rows_and_columns(order));

    // Rᴴ, with columns of about unit length, over the identity that becomes W
    let work = e.alloc_columns(if q.is_some() { 2 * k } else { k }, k);
    let ((x, w), lengths) = (work.split_rows(k), e.row_norms(r).t());
    let scales = e.each(Rule::PowerOfTwo, lengths);
    e.map(x, Rule::Div, r.adjoint(), scales);
    e.set_identity(w);
    let zero_or_nan = e.nan_if_not_finite(lengths);
    let has_not_converged = orthogonalise(e, work, scales);
    let nan = e.constant(f64::NAN);
    has_not_converged.select(e, zero_or_nan, nan);

    let values = e.column_norms(x);
    e.multiply(values, scales);
    let keys = e.nonzeros_of(values).of(e, values);
    let places = e.sorted_places(keys);
    e.permute(s, values, places, true);
    e.add(s, zero_or_nan);
    let Some((q, [u, vh])) = q.zip(vectors) else { return };

    // Y is the Q of the sorted columns, so it is orthonormal where a singular value is zero too.
    let (x, w) = e.permuted(work, places, true).split_rows(k);
    let y = e.alloc_columns(k, k);
    qr::reduced(e, Factorization::new(x, Some(y), r));
    e.add(y, zero_or_nan);
    e.permute(vh, y.adjoint(), order, true);
    e.add(w, zero_or_nan);
    match basis {
        Some(basis) => {
            let small = e.times(q, w);
            e.product(u, Update::Set, basis, small);
        }
        None => e.product(u, Update::Set, q, w),
    }
}

/// Sweeps until a sweep rotates nothing. Returns whether the last one still did.
fn orthogonalise(e: &mut dyn Engine, work: Mat, scales: Mat) -> Mask<true> {
    let (marks, mut goes_on) = (e.alloc(1, work.cols), e.flag(work.cols > 1));
    for _ in 0..MOST_SWEEPS {
        if goes_on.is(e, false) {
            break;
        }
        e.fill(marks, 0.0);
        e.when(goes_on, |e| e.raw_rotate(Sweep { work, scales, marks }));
        goes_on = Mask(marks).any(e);
    }
    goes_on
}

/// A mask with the anchor of each row of Vᴴ: the first entry that is about as large as any.
pub(crate) fn anchors(e: &mut dyn Engine, vh: Mat) -> Mask {
    let sizes = e.moduli(vh);
    let largest = e.column_maxima(sizes.t()).t();
    let is_large = e.exceeds(sizes, 1.0 - ANCHOR_SLACK, largest);
    let (numbers, count) = (e.alloc(1, vh.cols), e.constant(vh.cols as f64));
    e.count(numbers);
    let from_the_end = e.difference(count.broadcast(numbers.dims()), numbers);
    let ranks = is_large.of(e, from_the_end.broadcast(vh.dims()));
    let first = e.column_maxima(ranks.t()).t();
    e.within(first.broadcast(vh.dims()), 1.0, ranks)
}

/// The SVD in which each anchor is real and positive.
pub(crate) fn svd(e: &mut dyn Engine, a: Mat, SvdFactors { u, s, vh }: SvdFactors) {
    decompose(e, a, s, Some([u, vh]));
    let is_anchor = anchors(e, vh);
    let anchor_entries = is_anchor.of(e, vh);
    let by_row = e.row_sums(anchor_entries);
    let phases = e.each(Rule::Phase, by_row);
    e.apply(u, Rule::Times, phases.t());
    e.apply(vh, Rule::Times, phases.t().adjoint());
    if e.is_complex() {
        let real = e.each(Rule::Real, vh);
        is_anchor.select(e, vh, real);
    }
}

/// Writes `U Vᴴ` and its `factors`. For the nearest rotation, the last column of U and the last singular value
/// are first multiplied by `det U Vᵀ`.
pub(crate) fn polar(e: &mut dyn Engine, a: Mat, is_rotation: bool, factors: SvdFactors, result: Mat) {
    let SvdFactors { u, s, vh } = factors;
    decompose(e, a, s, Some([u, vh]));
    e.product(result, Update::Set, u, vh);
    if is_rotation && !a.is_empty() {
        let (sign, last) = (determinant::before_rotation(e, result, false), s.cols - 1);
        e.multiply(u.split_cols(last).1, sign);
        e.multiply(s.split_cols(last).1, sign);
        e.product(result, Update::Set, u, vh);
    }
}
