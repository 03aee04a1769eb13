//! Square and deep QR: Proposition 1, in a form that divides by no zero pivot.

use super::Factors;
use crate::engine::{Block, Engine, Mat, Pivots, Rule, Update};

/// ```text
/// M = R R̄ᴴ − Q̄ᴴ Q
/// Ā = (Q̄ + Q (copyltu(M) − R̄₀ Rᴴ)) R⁺ᴴ + Q R̄₀
/// ```
///
/// `R̄₀` is the columns of R̄ whose pivot is negligible.
/// At full rank `R̄₀ = 0` and `R⁺ = R⁻¹`, which is the proposition as the paper states it.
pub(super) fn pullback(e: &mut dyn Engine, factors: Factors, a_bar: Mat) {
    let Factors { q, q_bar, r_bar, .. } = factors;
    let (r, [m, n]) = (factors.r.upper(), q.dims());
    if a_bar.is_empty() {
        return;
    }
    let pivots = Pivots::of(e, r);
    let singular_r_bar = r_bar.filter(|_| !e.known_to_be(pivots.kept, 1.0));

    // Only the lower triangle of M is needed, and it meets only the upper triangle of R̄.
    let middle = e.alloc(n, n);
    if let Some(r_bar) = r_bar {
        e.product(middle.lower(), Update::Set, r, r_bar.adjoint());
    }
    if let Some(q_bar) = q_bar {
        e.product(middle.lower(), Update::new(r_bar.is_some(), true), q_bar.adjoint(), q);
    }
    copyltu(e, middle);
    if let Some(r_bar) = singular_r_bar {
        e.scope(|e| {
            let columns = pivots.singular_columns(e, r_bar);
            e.product(middle, Update::Subtract, columns, r.adjoint());
        });
    }

    if let Some(q_bar) = q_bar {
        let rows = e.sweep_rows(m, n);
        let sweep = |e: &mut dyn Engine, block: Block| {
            let a_bar = block.of(a_bar, rows);
            e.copy(a_bar, block.of(q_bar, rows));
            e.product(a_bar, Update::Add, block.of(q, rows), middle);
            e.solve_right(a_bar, r.adjoint(), Some(pivots.values));
        };
        e.each_block(m.div_ceil(rows), &sweep);
    } else {
        // With no Q̄, the solve fits on the small side of the product.
        e.solve_right(middle, r.adjoint(), Some(pivots.values));
        e.product(a_bar, Update::Set, q, middle);
    }
    if let Some(r_bar) = singular_r_bar {
        // Made again, not kept: a fused GPU launch has room for three matrices.
        let columns = pivots.singular_columns(e, r_bar);
        e.product(a_bar, Update::Add, q, columns);
    }
}

/// Makes `m` Hermitian from its lower triangle.
fn copyltu(e: &mut dyn Engine, m: Mat) {
    e.copy(m.strictly_upper(), m.adjoint());
    if e.is_complex() {
        e.map(m.diagonal(), Rule::Real, m.diagonal(), m.diagonal());
    }
}
