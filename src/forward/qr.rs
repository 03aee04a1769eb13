//! QR without pivoting: any shape, any scale, either mode, either sign convention.

use super::{basis::Reflectors, determinant, tree};
use crate::engine::{Engine, Factorization, Mat, Rule, Update};

/// What is made of the non-negative diagonal of R.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Signs {
    pub lapack: bool,
    /// A square Q gets the determinant 1.
    pub rotation: bool,
}

impl Signs {
    pub fn rotates(self, q: Mat) -> bool {
        self.rotation && q.rows == q.cols && !q.is_empty()
    }
}

/// `A = Q R`. A Q with more than min(m, n) columns is the complete one.
pub(crate) fn qr(e: &mut dyn Engine, a: Mat, q: Mat, r: Mat, signs: Signs) {
    unrotated(e, a, q, r, signs.lapack);
    if signs.rotates(q) {
        let found = determinant::before_rotation(e, q.col_range(0..a.rows.min(a.cols)), signs.lapack);
        determinant::rotate(e, q, r, found);
    }
}

fn unrotated(e: &mut dyn Engine, a: Mat, q: Mat, r: Mat, lapack_signs: bool) {
    let k = a.rows.min(a.cols);
    let ((q1, q2), (r1, r2)) = (q.split_cols(k), r.split_rows(k));
    reduced(e, Factorization::new(a, Some(q1), r1));
    if q2.is_empty() && !lapack_signs {
        return;
    }
    let reflectors = Reflectors::recover(e, q1, 1.0);
    if !q2.is_empty() {
        reflectors.complete(e, q2);
        e.fill(r2, 0.0);
    }
    if lapack_signs {
        let signs = reflectors.lapack_signs(e);
        e.multiply(q1, signs);
        e.multiply(r1.upper(), signs.t());
    }
}

/// `C = Qᴴ B` and R, and Q if it is wanted.
pub(crate) fn multiply(e: &mut dyn Engine, [a, b]: [Mat; 2], q: Option<Mat>, [c, r]: [Mat; 2]) {
    let [m, n] = a.dims();
    if m >= n {
        return reduced(e, Factorization::new(a, q, r).carrying(b, c));
    }
    // Beside a wide A, B is as any of its later columns.
    let [both, results] = [(); 2].map(|()| e.alloc(m, n + b.cols));
    e.copy(both.col_range(0..n), a);
    e.copy(both.split_cols(n).1, b);
    reduced(e, Factorization::new(both, q, results));
    e.copy(r, results.col_range(0..n));
    e.copy(c, results.split_cols(n).1);
}

/// The reduced factorisation at any scale. Only a deep or square A may carry columns.
///
/// Scaling a column by a power of two scales that column of R and changes nothing else. R shows whether that was
/// needed, which spares ordinary input a pass.
pub(crate) fn reduced(e: &mut dyn Engine, job: Factorization) {
    let [m, n] = job.a.dims();
    // Far from square, forming Q costs less than reflecting all the later columns.
    if m < n && (job.q.is_some() || n / 2 >= m) {
        return e.scope(|e| wide(e, job));
    }
    let r = job.r.upper();
    in_range(e, job);
    let is_in_range = |e: &mut dyn Engine, result: Mat| {
        let scales = balancing_scales(e, result);
        e.known_to_be(scales, 1.0)
    };
    if e.preferences().scales_for_itself
        || (is_in_range(e, r) && job.carried.is_none_or(|(_, c)| is_in_range(e, c)))
    {
        return;
    }
    e.scope(|e| {
        let (a, a_scales) = balanced(e, job.a);
        let b = job.carried.map(|(b, c)| (balanced(e, b), c));
        in_range(e, Factorization { a, carried: b.map(|((b, _), c)| (b, c)), ..job });
        e.divide(r, a_scales);
        if let Some(((_, b_scales), c)) = b {
            e.divide(c, b_scales);
        }
    });
}

/// For each column, the power of two that brings it into the safe range.
pub(crate) fn balancing_scales(e: &mut dyn Engine, a: Mat) -> Mat {
    let scales = e.column_norms(a);
    e.map(scales, Rule::Balance, scales, scales);
    scales
}

fn balanced(e: &mut dyn Engine, a: Mat) -> (Mat, Mat) {
    let scales = balancing_scales(e, a);
    (e.mapped(Rule::Mul, a, scales), scales)
}

/// A wide `A = [X | Y]` has `R = [U | Qᴴ Y]`, where `X = Q U`. That product is safe at any scale.
fn wide(e: &mut dyn Engine, job: Factorization) {
    let m = job.a.rows;
    let ((x, y), (u, v)) = (job.a.split_cols(m), job.r.split_cols(m));
    let q = job.q.unwrap_or_else(|| e.alloc(m, m));
    reduced(e, Factorization::new(x, Some(q), u));
    e.product(v, Update::Set, q.adjoint(), y);
}

/// The later columns of a wide A are carried.
fn in_range(e: &mut dyn Engine, job: Factorization) {
    let [m, n] = job.a.dims();
    if m >= n {
        return tree::factor(e, job);
    }
    let ((x, y), (u, v)) = (job.a.split_cols(m), job.r.split_cols(m));
    e.factor(Factorization::new(x, None, u).carrying(y, v));
}
