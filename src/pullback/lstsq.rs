//! Least squares at constant rank.

use crate::engine::{Engine, Mat, Rule, Update};
use crate::forward::lstsq::residual;

/// What the forward pass kept: the problem, its solution, and Z and U of `A = Q U Zᴴ`.
pub(crate) struct Solved {
    pub a: Mat,
    pub b: Mat,
    pub x: Mat,
    pub rank: Mat,
    /// `None` is the identity.
    pub z: Option<Mat>,
    pub u: Mat,
}

impl Solved {
    /// `(AᴴA)⁺ W = Z U⁻¹ U⁻ᴴ Zᴴ W`, as a matrix and a row of column scales: in one piece it would
    /// hold the square of A's scale, and overflow long before the gradient does.
    fn gram_inverse(&self, e: &mut dyn Engine, w: Mat) -> (Mat, Mat) {
        let (u, pivots) = (self.u.upper(), Some(self.u.diagonal()));
        let half = match self.z {
            Some(z) => e.times(z.adjoint(), w),
            None => e.copied(w),
        };
        e.solve_left(u.adjoint(), pivots, half);
        let scales = e.column_norms(half);
        e.divide(half, scales);
        e.solve_left(u, pivots, half);
        (self.z.map_or(half, |z| e.times(z, half)), scales)
    }

    /// 1 where the rank is under `size`, else 0. Terms that vanish at full rank are multiplied by
    /// it, so that they are exactly zero and not amplified rounding noise.
    fn rank_under(&self, e: &mut dyn Engine, size: usize) -> Mat {
        let flag = e.constant(size as f64);
        e.map(flag, Rule::Exceeds(1.0), flag, self.rank);
        flag
    }
}

/// With `E = B − A X`, `ρ` the squared norms of its columns, and `A⁺ᴴ = A (AᴴA)⁺`, which needs no Q:
///
/// ```text
/// B̄ = A⁺ᴴ X̄ + 2 E diag(ρ̄)
/// Ā = −B̄ Xᴴ + E ((AᴴA)⁺ X̄)ᴴ + (A⁺ᴴ X) ((I − Z Zᴴ) X̄)ᴴ
/// ```
pub(crate) fn pullback(
    e: &mut dyn Engine,
    solved: &Solved,
    [x_bar, residuals_bar]: [Option<Mat>; 2],
    [a_bar, b_bar]: [Option<Mat>; 2],
) {
    let Solved { a, b, x, .. } = *solved;
    let b_bar = b_bar.unwrap_or_else(|| e.alloc(b.rows, b.cols));
    let gram = x_bar.map(|x_bar| solved.gram_inverse(e, x_bar));
    match gram {
        Some((g, scales)) => {
            e.product(b_bar, Update::Set, a, g);
            e.multiply(b_bar, scales);
        }
        None => e.fill(b_bar, 0.0),
    }
    if a_bar.is_none() && residuals_bar.is_none() {
        return;
    }

    let error = residual(e, a, b, x);
    let inconsistent = solved.rank_under(e, a.rows);
    e.multiply(error, inconsistent);
    if let Some(residuals_bar) = residuals_bar {
        let weighted = e.mapped(Rule::Mul, error, residuals_bar);
        e.map(b_bar, Rule::Add(2.0), b_bar, weighted);
    }
    let Some(a_bar) = a_bar else { return };
    e.product(a_bar, Update::SetNegative, b_bar, x.adjoint());
    if let Some((g, scales)) = gram {
        e.multiply(error, scales);
        e.product(a_bar, Update::Add, error, g.adjoint());
    }

    let Some((x_bar, z)) = x_bar.zip(solved.z) else { return };
    let has_null_space = solved.rank_under(e, a.cols);
    if !e.known_to_be(has_null_space, 0.0) {
        let in_row_space = e.times(z.adjoint(), x_bar);
        let in_null_space = residual(e, z, x_bar, in_row_space);
        let masked_x = e.mapped(Rule::Mul, x, has_null_space);
        let (h, scales) = solved.gram_inverse(e, masked_x);
        let dual = e.times(a, h);
        e.multiply(dual, scales);
        e.product(a_bar, Update::Add, dual, in_null_space.adjoint());
    }
}
