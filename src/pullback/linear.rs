//! Triangular solves and products.

use crate::engine::{Engine, Mat, Update};

/// For `X = T⁻¹ B`: `B̄ = T⁻ᴴ X̄`, and `T̄ = −B̄ Xᴴ` in the triangle that was read.
pub(crate) fn solve(
    e: &mut dyn Engine,
    t: Mat,
    pivots: Option<Mat>,
    [x, x_bar]: [Mat; 2],
    [t_bar, b_bar]: [Option<Mat>; 2],
) {
    let b_bar = b_bar.unwrap_or_else(|| e.alloc(x.rows, x.cols));
    e.copy(b_bar, x_bar);
    e.solve_left(t.adjoint(), pivots, b_bar);
    if let Some(t_bar) = t_bar {
        e.product(t_bar.banded(t.band), Update::SetNegative, b_bar, x.adjoint());
        e.fill(if t.is_upper() { t_bar.strictly_lower() } else { t_bar.strictly_upper() }, 0.0);
    }
}

/// For `C = A B`: `Ā = C̄ Bᴴ` and `B̄ = Aᴴ C̄`.
pub(crate) fn product(e: &mut dyn Engine, [a, b, c_bar]: [Mat; 3], [a_bar, b_bar]: [Option<Mat>; 2]) {
    if let Some(a_bar) = a_bar {
        e.product(a_bar, Update::Set, c_bar, b.adjoint());
    }
    if let Some(b_bar) = b_bar {
        e.product(b_bar, Update::Set, a.adjoint(), c_bar);
    }
}
