//! The gradient of a tangent, which gives second derivatives of QR.

use crate::engine::{Engine, Mat, Rule, Update};
use crate::forward::tangent::Terms;

/// In the terms of [the tangent](crate::forward::tangent), with G the part of dR̄ that dR can have:
///
/// ```text
/// Ω̄ = −G Rᴴ,   T̄ = −Qᴴ dQ̄ − Ω̄,   C̄ = Ω̄ + (the upper triangle of T̄, made Hermitian)
/// E = (dQ̄ + Q C̄) U⁺ᴴ
/// Q̄ = dA Gᴴ − dQ̄ Tᴴ + B C̄ᴴ,   R̄ = −Ωᴴ G − [Bᴴ E  0],   dĀ = Q G + [E  0]
/// ```
pub(crate) fn pullback(
    e: &mut dyn Engine,
    [q, r, da]: [Mat; 3],
    [dq_bar, dr_bar]: [Option<Mat>; 2],
    [q_bar, r_bar, da_bar]: [Option<Mat>; 3],
) {
    let (k, b) = (q.cols, e.alloc_as(q.dims(), q.is_column_major()));
    let terms = Terms::of(e, [q, r, da], b);
    let (omega_bar, g) = (e.filled([k, k], 0.0), dr_bar.map(|dr_bar| e.copied(dr_bar)));
    if let Some(g) = g {
        terms.clear_rounding(e, g);
        e.product(omega_bar, Update::SetNegative, g, r.upper().adjoint());
    }
    let c_bar = e.mapped(Rule::Scale(-1.0), omega_bar, omega_bar);
    if let Some(dq_bar) = dq_bar {
        e.product(c_bar, Update::Subtract, q.adjoint(), dq_bar);
    }
    super::deep::copyltu(e, c_bar.t());
    e.apply(c_bar, Rule::Add(1.0), omega_bar);

    let solved = e.times(q, c_bar);
    if let Some(dq_bar) = dq_bar {
        e.apply(solved, Rule::Add(1.0), dq_bar);
    }
    e.solve_right(solved, r.col_range(0..k).upper().adjoint(), Some(terms.pivots.values));

    if let Some(q_bar) = q_bar {
        e.product(q_bar, Update::Set, b, c_bar.adjoint());
        if let Some(dq_bar) = dq_bar {
            e.product(q_bar, Update::Subtract, dq_bar, terms.triangle.adjoint());
        }
        if let Some(g) = g {
            e.product(q_bar, Update::Add, da, g.adjoint());
        }
    }
    if let Some(r_bar) = r_bar {
        let (u_bar, v_bar) = r_bar.split_cols(k);
        e.product(u_bar, Update::SetNegative, b.adjoint(), solved);
        // The solve reads only the real parts of the pivots.
        e.apply(u_bar.diagonal(), Rule::Real, u_bar.diagonal());
        e.fill(v_bar, 0.0);
        if let Some(g) = g {
            e.product(r_bar, Update::Subtract, terms.omega.adjoint(), g);
        }
        e.fill(r_bar.strictly_lower(), 0.0);
    }
    if let Some(da_bar) = da_bar {
        e.copy(da_bar.col_range(0..k), solved);
        e.fill(da_bar.split_cols(k).1, 0.0);
        if let Some(g) = g {
            e.product(da_bar, Update::Add, q, g);
        }
    }
}
