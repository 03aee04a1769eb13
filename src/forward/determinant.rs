//! The determinant of a unitary matrix, and turning it into 1.

use super::basis::Reflectors;
use crate::engine::{Engine, Mat, Rule};

impl Reflectors {
    /// A new 1×1 matrix holding `∏ (−s)`. For real reflectors it is `det [Q₁ Q₂]`.
    pub fn parity(&self, e: &mut dyn Engine) -> Mat {
        let negated = e.negated(self.signs);
        e.column_products(negated.t())
    }

    /// A new 1×1 matrix holding `det [Q₁ Q₂]`.
    ///
    /// A reflector has the determinant `−τ / τ̄`, and its τ has the phase of a pivot of `V₁`, up to sign.
    pub fn determinant(&self, e: &mut dyn Engine) -> Mat {
        let parity = self.parity(e);
        if !e.is_complex() {
            return parity;
        }
        let phases = e.each(Rule::Phase, self.pivots());
        let product = e.column_products(phases.t());
        e.apply(product, Rule::Times, product);
        e.apply(product, Rule::Phase, product);
        e.scaled(product, parity)
    }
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
    e.apply(q.split_cols(q.cols - 1).1, Rule::Times, determinant.adjoint());
    e.apply(r.split_rows(r.rows - 1).1, Rule::Times, determinant);
}
