//! A square-root Kalman filter, for any number of states and of observed values.
//!
//! A covariance is held as a root S, with `P = Sᵀ S`, so rounding cannot make it indefinite.

use burn::tensor::{Tensor, s};
use burn_qr::prelude::*;

/// `x' = F x + noise` and `y = H x + noise`, for n states and p observed values.
pub struct Model {
    /// F, n×n.
    pub transition: Tensor<2>,
    /// H, p×n.
    pub observation: Tensor<2>,
    /// The upper triangular roots of the two noises' covariances: n×n and p×p.
    pub step_root: Tensor<2>,
    pub noise_root: Tensor<2>,
}

#[derive(Clone)]
pub struct Belief {
    /// n×1.
    pub mean: Tensor<2>,
    pub root: Tensor<2>,
}

impl Model {
    /// Takes a step and sees the p×1 `y`. Returns the log-likelihood of `y` too.
    pub fn update(&self, belief: Belief, y: Tensor<2>) -> (Belief, Tensor<1>) {
        let [p, n] = self.observation.dims();
        let mean = self.transition.clone().matmul(belief.mean);
        let moved = belief.root.matmul(self.transition.clone().transpose());
        let root = self.step_root.clone().qr_update(moved);

        // These rows have the joint covariance of y and x. Their triangle holds the root of y's,
        // the gain beside it, and under that the root of x's given y. Those of the noise are triangular already.
        let noise = Tensor::zeros([p + n, p + n], (&y.device(), y.dtype()))
            .slice_assign(s![..p, ..p], self.noise_root.clone());
        let seen = root.clone().matmul(self.observation.clone().transpose());
        let triangle = noise.qr_update(Tensor::cat(vec![seen, root], 1));
        let (spread, gain) = (triangle.clone().slice(s![..p, ..p]), triangle.clone().slice(s![..p, p..]));

        let error = y - self.observation.clone().matmul(mean.clone());
        let surprise = spread.clone().transpose().solve_triangular(error, Triangle::Lower);
        let constant = p as f64 * std::f64::consts::TAU.ln();
        let likelihood = -0.5 * (surprise.clone().square().sum() + constant) - spread.slogdet().1.sum();
        (
            Belief { mean: mean + gain.transpose().matmul(surprise), root: triangle.slice(s![p.., p..]) },
            likelihood,
        )
    }
}
