//! Square and deep QR: Proposition 1, in a form that divides by no zero pivot.

use super::QrFactors;
use crate::engine::{Engine, Mat, Pivots, Rule, Update};

/// ```text
/// M = R R̄ᴴ − Q̄ᴴ Q
/// Ā = (Q̄ + Q (copyltu(M) − R̄₀ Rᴴ)) R⁺ᴴ + Q R̄₀
/// ```
///
/// `R̄₀` is the columns of R̄ whose pivot is negligible.
/// At full rank `R̄₀ = 0` and `R⁺ = R⁻¹`, which is the proposition as the paper states it.
pub(super) fn pullback(e: &mut dyn Engine, factors: QrFactors, a_bar: Mat) {
    let (QrFactors { q, q_bar, r_bar, .. }, r) = (factors, factors.r.upper());
    if a_bar.is_empty() {
        return;
    }
    // Only the lower triangle of M is needed, and it meets only the upper triangle of R̄.
    let middle = e.alloc(q.cols, q.cols);
    if let Some(q_bar) = q_bar {
        e.product(middle.lower(), Update::SetNegative, q_bar.adjoint(), q);
    }
    if let Some(r_bar) = r_bar {
        e.product(middle.lower(), Update::new(q_bar.is_some(), false), r, r_bar.adjoint());
    }
    copyltu(e, middle);
    let pivots = Pivots::of(e, r);
    let singular = r_bar.filter(|_| !pivots.kept.is(e, true)).map(|r_bar| {
        let (dropped, columns) = (pivots.kept.not(e), e.alloc(r_bar.rows, r_bar.cols));
        let any = dropped.any(e);
        e.when(any, |e| {
            e.map(columns, Rule::Mul, r_bar, dropped.0);
            e.product(middle, Update::Subtract, columns, r.adjoint());
        });
        (any, columns)
    });

    if let Some(q_bar) = q_bar {
        e.by_row_blocks(q, &|e, part| {
            e.copy(part(a_bar), part(q_bar));
            e.product(part(a_bar), Update::Add, part(q), middle);
            e.solve_right(part(a_bar), r.adjoint(), Some(pivots.values));
        });
    } else {
        // With no Q̄, the solve fits on the small side of the product.
        e.solve_right(middle, r.adjoint(), Some(pivots.values));
        e.product(a_bar, Update::Set, q, middle);
    }
    if let Some((any, columns)) = singular {
        e.when(any, |e| e.product(a_bar, Update::Add, q, columns));
    }
}

/// Makes `m` Hermitian from its lower triangle.
pub(super) fn copyltu(e: &mut dyn Engine, m: Mat) {
    e.copy(m.strictly_upper(), m.adjoint());
    if e.is_complex() {
        e.map(m.diagonal(), Rule::Real, m.diagonal(), m.diagonal());
    }
}
