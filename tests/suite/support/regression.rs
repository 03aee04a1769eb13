//! Weighted ridge regression and its gradients, by Gauss–Jordan elimination in f64.

use super::Matrix;

/// A weight above this is a constraint with a multiplier; lighter rows go into normal equations.
const HEAVY: f64 = 1e3;

pub struct Regression {
    pub a: Matrix,
    pub b: Matrix,
    /// m×1.
    pub weights: Matrix,
    /// 1×1 or 1×n.
    pub ridge: Matrix,
}

impl Regression {
    /// X and the residuals, then the gradients of `Re⟨x_bar, X⟩` for A, B, the weights and the ridge.
    ///
    /// With `ρ = W (B − A X)` on the heavy rows, `[W⁻¹ A; Aᴴ −H] [ρ; X] = [B; −Aᴴ W B]`, where H and
    /// the right side hold the light rows and the ridge. That stays well conditioned as weights grow.
    pub fn solve(&self, x_bar: &Matrix) -> [Matrix; 6] {
        let (Self { a, b, .. }, n, p) = (self, self.a.cols, self.b.cols);
        let w = |i: usize| self.weights[[i, 0]].re;
        // The normal equations of a wide system are singular but for the ridge.
        let least_ridge = self.ridge.entries.iter().fold(f64::INFINITY, |least, z| z.re.min(least));
        let is_heavy = |i: usize| w(i) > if a.rows < n { least_ridge / HEAVY } else { HEAVY };
        let heavy: Vec<_> = (0..a.rows).filter(|&i| is_heavy(i)).collect();
        let light = a.map(|i, _, z| if is_heavy(i) { 0.0 * z } else { w(i) * z }).adjoint();
        let gram = (&light * a).map(|i, j, z| z + f64::from(i == j) * self.ridge[[0, j % self.ridge.cols]]);
        let (rows, h) = (a.select_rows(&heavy), heavy.len());
        let softness = Matrix::from_fn(h, h, |i, j| f64::from(i == j) / w(heavy[i]));
        let inverse = softness.beside(&rows).above(&rows.adjoint().beside(&gram.scaled(-1.0))).inverse();
        let primal = &inverse * &b.select_rows(&heavy).above(&(&light * b).scaled(-1.0));
        let dual = &inverse * &Matrix::zeros(h, p).above(&x_bar.scaled(-1.0));
        let [x, g] = [&primal, &dual].map(|both| both.block(h..h + n, 0..p));

        // B − A X and A G, from the multipliers where those differences cancel.
        let patched = |direct: Matrix, multipliers: &Matrix, sign: f64| {
            direct.map(|i, j, z| heavy.binary_search(&i).map_or(z, |at| multipliers[[at, j]] * sign / w(i)))
        };
        let (error, image) = (patched(b - &(a * &x), &primal, 1.0), patched(a * &g, &dual, -1.0));
        let [rho, b_bar] = [&error, &image].map(|part| part.map(|i, _, z| z * w(i)));
        let a_bar = &(&rho * &g.adjoint()) - &(&b_bar * &x.adjoint());
        let by_row = |u: &Matrix, v: &Matrix| {
            Matrix::from_fn(u.rows, 1, |i, _| u.select_rows(&[i]).dot(&v.select_rows(&[i])))
        };
        let ridge_bar =
            if self.ridge.cols == n { by_row(&x, &g).adjoint() } else { Matrix::column(&[x.dot(&g)]) };
        let residuals = by_row(&rho.adjoint(), &error.adjoint()).adjoint();
        [x, residuals, a_bar, b_bar, by_row(&error, &image), ridge_bar.scaled(-1.0)]
    }
}
