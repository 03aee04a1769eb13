//! The determinant of a unitary matrix, and turning it into 1.

use super::basis::Reflectors;
use crate::engine::{Engine, Mat, Rule, Update};

impl Reflectors {
    /// A new 1×1 matrix holding `∏ (−s)`. For real reflectors it is `det [Q₁ Q₂]`.
    pub fn parity(&self, e: &mut dyn Engine) -> Mat {
        let mut factors = e.filled([1, self.signs.cols + 1], 1.0);
        e.map(factors.split_cols(1).1, Rule::Scale(-1.0), self.signs, self.signs);
        while factors.cols > 1 {
            let (kept, folded) = factors.split_cols(factors.cols.div_ceil(2));
            e.multiply(kept.col_range(0..folded.cols), folded);
            factors = kept;
        }
        factors
    }

    /// A new 1×1 matrix holding `det [Q₁ Q₂]`.
    ///
    /// A reflector has the determinant `−τ / τ̄`, and its τ has the phase of a pivot of `V₁`, up to sign.
    pub fn determinant(&self, e: &mut dyn Engine) -> Mat {
        let parity = self.parity(e);
        if !e.is_complex() {
            return parity;
        }
        // No rule multiplies two complex entries. A bidiagonal solve takes their running product.
        let (pivots, k) = (self.pivots(), self.signs.cols);
        let (chain, running, sizes) =
            (e.alloc(k + 1, k + 1), e.filled([k + 1, 1], 0.0), e.column_norms(pivots));
        e.set_identity(chain);
        e.map(chain.split_rows(1).1.diagonal(), Rule::Div, pivots, sizes);
        e.fill(running.row_range(0..1), 1.0);
        e.solve_left(chain.lower(), None, running);
        let square = e.times(running.split_rows(k).1, running.split_rows(k).1);
        let size = e.length(square);
        e.divide(square, size);
        e.multiply(square, parity);
        square
    }
}

/// A new matrix holding `m` times the 1×1 `factor`, which may be complex.
pub(crate) fn scaled(e: &mut dyn Engine, m: Mat, factor: Mat) -> Mat {
    if !e.is_complex() {
        return e.mapped(Rule::Mul, m, factor);
    }
    let (diagonal, result) = (e.filled([m.cols, m.cols], 0.0), e.alloc_as(m.dims(), m.is_column_major()));
    e.copy(diagonal.diagonal(), factor);
    e.product(result, Update::Set, m, diagonal.upper());
    result
}

/// A new 1×1 matrix holding the determinant of the square Q that starts with `q1`, before it is [rotated](rotate).
pub(crate) fn before_rotation(e: &mut dyn Engine, q1: Mat, lapack_signs: bool) -> Mat {
    let orientation = Reflectors::orientation(lapack_signs);
    let determinant = Reflectors::recover(e, q1, orientation).determinant(e);
    e.apply(determinant, Rule::Scale(orientation.powi((q1.cols % 2) as i32)), determinant);
    determinant
}

/// Moves the `determinant` of a square Q out of its last column, and into the last row of R.
pub(crate) fn rotate(e: &mut dyn Engine, q: Mat, r: Mat, determinant: Mat) {
    let (column, row) = (q.split_cols(q.cols - 1).1, r.split_rows(r.rows - 1).1.t());
    for (line, factor) in [(column, determinant.adjoint()), (row, determinant)] {
        let turned = scaled(e, line, factor);
        e.copy(line, turned);
    }
}
