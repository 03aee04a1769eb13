//! Seeded test matrices.

use super::{C64, Matrix, Target};

pub struct Generator {
    rng: fastrand::Rng,
    complex: bool,
    epsilon: f64,
}

impl Generator {
    pub fn new(target: &Target, seed: u64) -> Self {
        Self { rng: fastrand::Rng::with_seed(seed), complex: target.complex, epsilon: target.epsilon() }
    }

    /// Entries uniform in (−1, 1), and exact in f32.
    pub fn dense(&mut self, rows: usize, cols: usize) -> Matrix {
        let complex = self.complex;
        let mut uniform = || f64::from(2.0 * self.rng.f32() - 1.0);
        Matrix::from_fn(rows, cols, |_, _| C64::new(uniform(), if complex { uniform() } else { 0.0 }))
    }

    /// Singular values from 1 down to `1 / condition`, turned by a few reflections on each side.
    pub fn conditioned(&mut self, rows: usize, cols: usize, condition: f64) -> Matrix {
        let steps = (rows.min(cols).max(2) - 1) as f64;
        let mut a =
            Matrix::from_fn(
                rows,
                cols,
                |i, j| if i == j { condition.powf(-(i as f64) / steps) } else { 0.0 },
            );
        for _ in 0..6 {
            let v = self.dense(a.rows, 1);
            a = (&a - &(&v * &(&v.adjoint() * &a)).scaled(2.0 / v.dot(&v))).adjoint();
        }
        a
    }

    /// A matrix whose every leading square has a condition of a few units, so that QR, LQ and
    /// their derivatives are well conditioned.
    pub fn benign(&mut self, rows: usize, cols: usize) -> Matrix {
        let boost = 2.0 * (rows.max(cols) as f64).sqrt() + 1.0;
        let signs = self.dense(1, cols);
        self.dense(rows, cols).map(|i, j, z| z + if i == j { boost.copysign(signs[[0, j]].re) } else { 0.0 })
    }

    /// LAPACK's family: diagonal, triangular, dense, ill-conditioned, and at both ends of the range.
    pub fn family(&mut self, rows: usize, cols: usize) -> Vec<Matrix> {
        let (dense, worst) = (self.conditioned(rows, cols, 2.0), 0.1 / self.epsilon);
        let smallest = if self.epsilon > 1e-10 { f32::MIN_POSITIVE.into() } else { f64::MIN_POSITIVE };
        let small = 0.25 * smallest / self.epsilon;
        vec![
            self.dense(rows, cols).map(|i, j, z| if i == j { z } else { C64::ZERO }),
            self.dense(rows, cols).upper(),
            self.dense(cols, rows).upper().adjoint(),
            self.dense(rows, cols),
            self.conditioned(rows, cols, worst.sqrt()),
            self.conditioned(rows, cols, worst),
            dense.scaled(small),
            dense.scaled(1.0 / small),
            Matrix::zeros(rows, cols),
        ]
    }
}
