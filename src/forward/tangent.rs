//! Forward-mode derivatives of the reduced QR factors. With X and U the first k columns of A and R:
//!
//! ```text
//! B = dX U⁺,   C = Qᴴ B,   Ω = low(C) − low(C)ᴴ + i Im diag(C),   T = C − Ω
//! dQ = B − Q T,   dR = Qᴴ dA − Ω R
//! ```
//!
//! A column of dR whose pivot is negligible is not triangular. It keeps `d(Q R) = dA`.

use crate::engine::{Engine, Mat, Pivots, Rule, Update};

/// What a tangent and its gradient are both made from.
pub(crate) struct Terms {
    pub pivots: Pivots,
    /// T: upper triangular, with a real diagonal.
    pub triangle: Mat,
    pub omega: Mat,
}

impl Terms {
    /// Writes B too.
    pub fn of(e: &mut dyn Engine, [q, r, da]: [Mat; 3], b: Mat) -> Self {
        let u = r.col_range(0..q.cols).upper();
        let pivots = Pivots::of(e, u);
        e.copy(b, da.col_range(0..q.cols));
        e.solve_right(b, u, Some(pivots.values));
        let c = e.times(q.adjoint(), b);
        let triangle = e.mapped(Rule::Add(1.0), c, c.adjoint());
        e.fill(triangle.strictly_lower(), 0.0);
        e.map(triangle.diagonal(), Rule::Real, c.diagonal(), c.diagonal());
        e.apply(c, Rule::Add(-1.0), triangle);
        Self { pivots, triangle: triangle.upper(), omega: c }
    }

    /// Where a pivot counts, what dR has under it, or imaginary in it, is rounding noise.
    pub fn clear_rounding(&self, e: &mut dyn Engine, dr: Mat) {
        let (singular, diagonal) = (self.pivots.kept.not(e), dr.diagonal());
        singular.keep(e, dr.col_range(0..dr.rows).strictly_lower());
        if e.is_complex() {
            let real = e.mapped(Rule::Real, diagonal, diagonal);
            self.pivots.kept.select(e, diagonal, real);
        }
    }
}

pub(crate) fn tangent(e: &mut dyn Engine, [q, r, da]: [Mat; 3], [dq, dr]: [Mat; 2]) {
    let terms = Terms::of(e, [q, r, da], dq);
    e.product(dq, Update::Subtract, q, terms.triangle);
    e.product(dr, Update::Set, q.adjoint(), da);
    e.product(dr, Update::Subtract, terms.omega, r.upper());
    terms.clear_rounding(e, dr);
}
