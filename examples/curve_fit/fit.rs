//! Levenberg-Marquardt on a batch, and the exact gradient of where it ends.
//!
//! The curve is `y = b₁ / (1 + exp(b₂ − b₃ x))`. The data are m×1 and the parameters 3×1.

use burn::tensor::Tensor;
use burn_qr::prelude::*;

const STEPS: usize = 60;
/// The damping starts here, and grows or shrinks by the second number after each step.
const DAMPING: [f64; 2] = [1e-3, 5.0];

/// The curve at some parameters, with what its derivatives are made of.
struct Curve {
    height: Tensor<3>,
    /// `1 / (1 + exp(b₂ − b₃ x))`.
    share: Tensor<3>,
    /// m×2: the derivatives of `b₃ x − b₂`.
    inner: Tensor<3>,
}

impl Curve {
    fn at(b: &Tensor<3>, x: &Tensor<3>) -> Self {
        let [height, shift, rate] = [0, 1, 2].map(|at| b.clone().narrow(1, at, 1));
        let share = ((shift - rate * x.clone()).exp() + 1.0).recip();
        let x = x.clone().expand(share.dims());
        Self { height, share, inner: Tensor::cat(vec![-x.ones_like(), x], 2) }
    }

    fn residual(&self, y: &Tensor<3>) -> Tensor<3> {
        y.clone() - self.height.clone() * self.share.clone()
    }

    fn slope(&self) -> Tensor<3> {
        self.share.clone() * (1.0 - self.share.clone())
    }

    fn jacobian(&self) -> Tensor<3> {
        Tensor::cat(vec![self.share.clone(), self.height.clone() * self.slope() * self.inner.clone()], 2)
    }

    /// `Σᵢ rᵢ ∇²fᵢ`, which Gauss-Newton leaves out of the Hessian.
    fn curvature(&self, residual: Tensor<3>) -> Tensor<3> {
        let weighted = residual * self.slope() * self.inner.clone();
        let mixed = weighted.clone().sum_dim(1);
        let bend = self.height.clone() * (self.share.clone() * -2.0 + 1.0);
        let rest = (weighted * bend).transpose().matmul(self.inner.clone());
        let rows = [[self.height.zeros_like(), mixed.clone()], [mixed.transpose(), rest]];
        Tensor::cat(rows.map(|row| Tensor::cat(row.into(), 2)).into(), 1)
    }
}

/// The parameters that fit each `(x, y)` best, from each `start`. Gradients reach `x` and `y`.
pub fn fit(x: &Tensor<3>, y: &Tensor<3>, start: Tensor<3>) -> Tensor<3> {
    let [fixed_x, fixed_y] = [x, y].map(|data| data.clone().detach().set_require_grad(false));
    let best = descend(&fixed_x, &fixed_y, start);

    // At the optimum Jᵀ r is zero. One step of Newton's method on that equation has the optimum's own
    // gradient. It needs the whole Hessian: a Gauss-Newton step is off in proportion to the residuals.
    let (fixed, tracked) = (Curve::at(&best, &fixed_x), Curve::at(&best, x));
    let jacobian = fixed.jacobian();
    let hessian = jacobian.clone().transpose().matmul(jacobian) - fixed.curvature(fixed.residual(&fixed_y));
    best + hessian.solve(tracked.jacobian().transpose().matmul(tracked.residual(y)))
}

/// Each fit of the batch has its own damping, and takes or refuses its own step. Nothing is read back.
fn descend(x: &Tensor<3>, y: &Tensor<3>, mut b: Tensor<3>) -> Tensor<3> {
    let cost = |b: &Tensor<3>| Curve::at(b, x).residual(y).square().sum_dim(1);
    let mut damping = cost(&b).full_like(DAMPING[0]);
    for _ in 0..STEPS {
        let curve = Curve::at(&b, x);
        let jacobian = curve.jacobian();
        // Marquardt's scaling: each column is damped in proportion to its own size.
        let ridge = damping.clone() * jacobian.clone().square().sum_dim(1);
        let next = b.clone() + LstsqProblem::new(jacobian, curve.residual(y)).ridge(ridge).solve().solution;
        let is_better = cost(&next).lower(cost(&b));
        damping = (damping.clone() * DAMPING[1]).mask_where(is_better.clone(), damping / DAMPING[1]);
        b = b.clone().mask_where(is_better.expand(b.dims()), next);
    }
    b
}
