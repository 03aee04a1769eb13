//! Square systems and determinants.

use crate::engine::{Engine, Mat, Rule, Update};
use crate::forward::lu::Lu;

/// For `X = A⁻¹ B`: `B̄ = A⁻ᴴ X̄`, and `Ā = −B̄ Xᴴ`.
pub(crate) fn solve(e: &mut dyn Engine, lu: Lu, [x, x_bar]: [Mat; 2], [a_bar, b_bar]: [Option<Mat>; 2]) {
    let b_bar = b_bar.unwrap_or_else(|| e.alloc(x.rows, x.cols));
    lu.solve_adjoint(e, x_bar, b_bar);
    if let Some(a_bar) = a_bar {
        e.product(a_bar, Update::SetNegative, b_bar, x.adjoint());
    }
}

/// For the phase s of `det A` and the logarithm l of its size:
///
/// ```text
/// φ = l̄ + i Im(conj(s) s̄),   Ā = φ A⁻ᴴ
/// ```
///
/// A pivot of zero is left out, so that Ā is finite.
pub(crate) fn determinant(
    e: &mut dyn Engine,
    mut lu: Lu,
    [phase_bar, log_bar]: [Option<Mat>; 2],
    a_bar: Mat,
) {
    let phi = e.constant(0.0);
    if let Some(log_bar) = log_bar {
        e.add(phi, log_bar);
    }
    // A real sign is constant. A complex one can only turn.
    if let Some(phase_bar) = phase_bar.filter(|_| e.is_complex()) {
        let phase = lu.phase(e);
        let inner = e.mapped(Rule::Times, phase.adjoint(), phase_bar);
        let turn = e.imaginary_part(inner);
        e.add(phi, turn);
    }

    // A huge pivot gives its unknown a value of next to nothing.
    lu.triangles = e.copied(lu.triangles);
    let huge = e.constant(1.0 / e.precision().least_normal());
    e.zeros_of(lu.triangles.diagonal()).select(e, lu.triangles.diagonal(), huge);

    let phi_identity = e.zeros(a_bar.dims());
    e.copy(phi_identity.diagonal(), phi);
    lu.solve_adjoint(e, phi_identity, a_bar);
}
