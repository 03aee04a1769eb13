//! Residuals, and projections that keep each row's relative accuracy.

use crate::engine::{Engine, Mat, Rule, Update};

/// A new matrix holding `B − A X`.
pub(crate) fn residual(e: &mut dyn Engine, a: Mat, b: Mat, x: Mat) -> Mat {
    let residual = e.copied(b);
    e.product(residual, Update::Subtract, a, x);
    residual
}

/// `v ← (I − Q Qᴴ) v`, for a Q from a factorisation that pivots rows.
pub(crate) fn project_out(e: &mut dyn Engine, q: Mat, v: Mat) {
    subtract_projection(e, q, v);
    refine(e, q, v);
}

/// Gives a `v` that is orthogonal to Q but for rounding its true entries in the heavy rows.
///
/// A heavy row lies within the span of Q, so its entry is a difference that cancels. The true one
/// is tiny, and the other rows determine it: it is what a projection puts there in place of zero.
pub(crate) fn refine(e: &mut dyn Engine, q: Mat, v: Mat) {
    e.scope(|e| {
        let precision = e.precision();
        let margin = 16.0 * precision.epsilon() + precision.default_rtol(q.cols);
        let (light, bound) = (e.column_norms(q.t()), e.constant(1.0));
        // The bound is not a constant of the rule, which a GPU holds to fewer digits than f64.
        e.apply(bound, Rule::Add(-margin), bound);
        e.apply(light, Rule::Within(1.0), bound);
        e.multiply(v, light.t());
    });
    subtract_projection(e, q, v);
}

fn subtract_projection(e: &mut dyn Engine, q: Mat, v: Mat) {
    e.scope(|e| {
        let inside = e.times(q.adjoint(), v);
        e.product(v, Update::Subtract, q, inside);
    });
}
