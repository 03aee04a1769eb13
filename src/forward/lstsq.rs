//! Least squares: `X = A⁺ B`.
//!
//! Every path ends with `A = Q U Zᴴ`, where Q and Z have orthonormal or zero columns and U is an
//! upper triangle with a zero pivot for each zero column. Z and U are what the backward pass keeps.

use super::{pivoted::kept_pivots, qr};
use crate::engine::{Engine, Factorization, Mat, Rule, Update};

/// How the rank is decided.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Rank {
    /// It is taken to be min(m, n).
    Full,
    /// By the pivots of A with unit columns; `None` is the default cut-off.
    Revealed(Option<f64>),
}

/// Where the results go. `z` is never wanted for a deep or square A of assumed full rank.
pub(crate) struct Results {
    pub x: Mat,
    pub residuals: Option<Mat>,
    pub rank: Option<Mat>,
    pub z: Option<Mat>,
    pub u: Option<Mat>,
}

pub(crate) fn lstsq(e: &mut dyn Engine, a: Mat, b: Mat, rank: Rank, out: &Results) {
    let [m, n] = a.dims();
    let rtol = match rank {
        Rank::Full => None,
        Rank::Revealed(rtol) => Some(rtol.unwrap_or(e.precision().default_rtol(m.min(n)))),
    };
    if m >= n {
        let (r, c) = (e.alloc(n, n), e.alloc(n, b.cols));
        qr::reduced(e, Factorization { carried: Some((b, c)), ..Factorization::new(a, None, r) });
        match rtol.filter(|&rtol| !surely_full_rank(e, r, rtol)) {
            None => full_column_rank(e, r, c, out, None),
            Some(rtol) => {
                // The plain triangular solve is the most accurate, so it is taken where it holds.
                let kept = any_rank(e, r, c, rtol, out);
                full_column_rank(e, r, c, out, Some(kept.col_range(n.saturating_sub(1)..n)));
            }
        }
    } else if let Some(rtol) = rtol {
        any_rank(e, a, b, rtol, out);
    } else {
        full_row_rank(e, a, b, out);
    }
    if let Some(residuals) = out.residuals {
        let residual = residual(e, a, b, out.x);
        let norms = e.column_norms(residual);
        e.map(residuals, Rule::Mul, norms, norms);
    }
}

/// `B − A X`.
pub(crate) fn residual(e: &mut dyn Engine, a: Mat, b: Mat, x: Mat) -> Mat {
    let residual = e.copied(b);
    e.product(residual, Update::Subtract, a, x);
    residual
}

/// Whether pivoting can be skipped, because it would keep every column of the triangle `r`.
///
/// The smallest pivot is the distance of some unit column from the span of the others, and those
/// distances are the reciprocal norms of the rows of the inverse.
fn surely_full_rank(e: &mut dyn Engine, r: Mat, rtol: f64) -> bool {
    if !e.sees_values() {
        return false;
    }
    let lengths = e.column_norms(r.upper());
    let unit = e.mapped(Rule::Div, r, lengths);
    let inverse = e.alloc(r.rows, r.cols);
    e.set_identity(inverse);
    e.solve_left(unit.upper().t(), None, inverse);
    let norms = e.column_norms(inverse.lower());
    // The margin of two covers rounding; a NaN fails the comparison.
    let one = e.constant(1.0);
    e.map(norms, Rule::Exceeds(2.0 * rtol), one, norms);
    e.known_to_be(norms, 1.0)
}

/// `X = R⁻¹ C`, with `Z = I` and `U = R`, for the matrices where `only` is not zero.
fn full_column_rank(e: &mut dyn Engine, r: Mat, c: Mat, out: &Results, only: Option<Mat>) {
    let put = |e: &mut dyn Engine, dst, src| match only {
        Some(only) => e.map(dst, Rule::Where, src, only),
        None => e.copy(dst, src),
    };
    e.solve_left(r.upper(), None, c);
    put(e, out.x, c);
    if let Some(u) = out.u {
        put(e, u, r);
    }
    if let Some(z) = out.z {
        let identity = e.alloc(r.rows, r.cols);
        e.set_identity(identity);
        put(e, z, identity);
    }
    if let (Some(rank), None) = (out.rank, only) {
        e.fill(rank, r.cols as f64);
    }
}

/// `X = Z T⁻ᴴ B`, where `Aᴴ = Z T`. Reversing the order of Z's columns turns `Tᴴ` into the upper U.
fn full_row_rank(e: &mut dyn Engine, a: Mat, b: Mat, out: &Results) {
    let [m, n] = a.dims();
    let (z, t, y) = (e.alloc(n, m), e.alloc(m, m), e.copied(b));
    qr::reduced(e, Factorization::new(a.adjoint(), Some(z), t));
    e.solve_left(t.upper().adjoint(), None, y);
    e.product(out.x, Update::Set, z, y);
    if let Some(z_out) = out.z {
        e.copy(z_out, z.reverse_cols());
    }
    if let Some(u) = out.u {
        e.copy(u, t.reverse_cols().adjoint().reverse_cols());
    }
    if let Some(rank) = out.rank {
        e.fill(rank, m as f64);
    }
}

/// The solution of least norm for a k×n `a`, k ≤ n, by a complete orthogonal decomposition.
///
/// Returns a row of k flags, 1 for each pivot that is kept. No step depends on the rank, so the
/// matrices of a batch may differ in it.
fn any_rank(e: &mut dyn Engine, a: Mat, b: Mat, rtol: f64, out: &Results) -> Mat {
    let [k, n] = a.dims();
    let lengths = e.column_norms(a);
    let unit = e.mapped(Rule::Div, a, lengths);
    let (r, c, order) = (e.alloc(k, n), e.alloc(k, b.cols), e.alloc(1, n));
    e.factor(Factorization {
        a: unit,
        r,
        q: None,
        carried: Some((b, c)),
        pivoting: Some(crate::engine::Pivoting::columns(order)),
    });
    let kept = kept_pivots(e, r, Some(rtol), out.rank);

    // With R₁ the square of the kept pivots, the equations are [I W] = R₁⁻¹ R and R₁⁻¹ c: W writes
    // each dependent column in terms of the others. Rounding noise in W would let a large
    // dependent column stand in for a small independent one, so it is cleared.
    let pivots = e.mapped(Rule::Mul, r.diagonal(), kept);
    let (r1, w, one) = (r.col_range(0..k).upper(), e.copied(r), e.constant(1.0));
    e.solve_left(r1, Some(pivots), w);
    e.solve_left(r1, Some(pivots), c);
    e.map(unit, Rule::Exceeds(e.precision().default_rtol(k)), w, one);
    e.multiply(w, unit);

    // Back in the user's variables they are S x = c. The rows of Sᴴ differ in scale as the columns
    // of A do. Under k rows of zeros none of them is ever a pivot row, which with column pivoting
    // keeps each row's error in proportion to that row (Björck and Paige).
    let padded = e.alloc(k + n, k);
    let (zeros, s_adjoint) = padded.split_rows(k);
    e.fill(zeros, 0.0);
    e.permute(unit, w, order, true);
    e.map(s_adjoint, Rule::Mul, unit.adjoint(), lengths.t());
    let (q, t, order) = (e.alloc(k + n, k), e.alloc(k, k), e.alloc(1, k));
    e.factor(Factorization {
        pivoting: Some(crate::engine::Pivoting::columns(order)),
        ..Factorization::new(padded, Some(q), t)
    });

    let (z, y) = (q.split_rows(k).1, e.alloc(k, b.cols));
    e.permute(y.t(), c.t(), order, false);
    e.solve_left(t.upper().adjoint(), Some(t.diagonal()), y);
    e.product(out.x, Update::Set, z, y);
    if let Some(z_out) = out.z {
        e.copy(z_out, z);
    }
    if let Some(u) = out.u {
        // A Z = Q R₁ P Tᴴ, whose zero columns come last.
        let reordered = e.alloc(k, k);
        e.permute(reordered, r1, order, false);
        let product = e.times(reordered, t.upper().adjoint());
        qr::reduced(e, Factorization::new(product, None, u));
    }
    kept
}
