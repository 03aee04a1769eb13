//! The Householder reflectors behind a Q, recovered from Q alone (Ballard et al.).
//!
//! They give LAPACK's signs and the rest of a complete Q, whichever kernel or tree made Q, and
//! they let the backward pass keep nothing but the factors.

use crate::engine::{Engine, Mat, Rule, Update};

/// With `E` the first k columns of I and `S` the signs that turn `Q₁` into the Householder one.
pub(crate) struct Reflectors {
    /// `Q₁`, m×k.
    q: Mat,
    /// The diagonal of `S`, as a row.
    pub signs: Mat,
    /// The LU factors of the top k×k block `V₁` of `V = Q₁ − E S`.
    lu: Mat,
}

impl Reflectors {
    /// The reflectors of `orientation · q`, where `orientation` is ±1.
    pub fn recover(e: &mut dyn Engine, q: Mat, orientation: f64) -> Self {
        let q = if orientation == 1.0 { q } else { e.mapped(Rule::Scale(orientation), q, q) };
        let lu = e.copied(q.row_range(0..q.cols));
        let signs = e.alloc(1, q.cols);
        e.signed_lu(lu, signs);
        Self { q, signs, lu }
    }

    /// What leads from a returned Q back to the reflectors that made it.
    ///
    /// At a zero pivot the recovery picks the sign −1. A Q with LAPACK's signs already holds that
    /// choice, so its negative is taken.
    pub fn orientation(lapack_signs: bool) -> f64 {
        if lapack_signs { -1.0 } else { 1.0 }
    }

    /// Those of the LU factors.
    pub fn pivots(&self) -> Mat {
        self.lu.diagonal()
    }

    /// `W = Q₁ S − E`.
    pub fn w(&self, e: &mut dyn Engine) -> Mat {
        let w = e.mapped(Rule::Mul, self.q, self.signs);
        let one = e.constant(1.0);
        e.map(w.diagonal(), Rule::Add(-1.0), w.diagonal(), one);
        w
    }

    /// `Z = W₂ W₁⁻¹ = V₂ V₁⁻¹`.
    pub fn z(&self, e: &mut dyn Engine) -> Mat {
        let z = e.copied(self.q.split_rows(self.q.cols).1);
        let one = e.constant(1.0);
        e.solve_right(z, self.lu.upper(), None);
        e.solve_right(z, self.lu.lower(), Some(one));
        z
    }

    /// `b ← b V₁⁻ᴴ`, which is `b W₁⁻ᴴ S`.
    pub fn solve_adjoint(&self, e: &mut dyn Engine, b: Mat) {
        let one = e.constant(1.0);
        e.solve_right(b, self.lu.lower().adjoint(), Some(one));
        e.solve_right(b, self.lu.upper().adjoint(), None);
    }

    /// `Q₂ = I[:, k:] + W Zᴴ`.
    pub fn complete(&self, e: &mut dyn Engine, q2: Mat) {
        let (w, z, one) = (self.w(e), self.z(e), e.constant(1.0));
        e.product(q2, Update::Set, w, z.adjoint());
        let diagonal = q2.split_rows(self.q.cols).1.diagonal();
        e.map(diagonal, Rule::Add(1.0), diagonal, one);
    }

    /// The signs that turn `Q₁` into LAPACK's: `S`, but for the columns that LAPACK leaves alone
    /// because they are already real and zero below the diagonal.
    pub fn lapack_signs(&self, e: &mut dyn Engine) -> Mat {
        // What keeps a column from that form: its reflector's tail and its imaginary pivot.
        let rest = e.copied(self.q);
        let (top, bottom) = rest.split_rows(self.q.cols);
        e.solve_right(bottom, self.lu.upper(), None);
        e.copy(top, self.lu);
        e.fill(top.strictly_upper(), 0.0);
        let real_pivots = e.mapped(Rule::Real, top.diagonal(), top.diagonal());
        e.map(top.diagonal(), Rule::Add(-1.0), top.diagonal(), real_pivots);
        let reflected = e.column_norms(rest);

        let signs = e.mapped(Rule::Scale(-1.0), self.signs, self.signs);
        e.map(signs, Rule::Where, self.signs, reflected);
        signs
    }
}
