//! Aligns two sets of points of which some are wrongly matched. Their weights learn, through `nearest_rotation`,
//! to ignore those.

mod common;

use burn::module::{Module, Param};
use burn::optim::{AdamConfig, GradientsParams};
use burn::tensor::{Distribution, Tensor, activation::softmax};
use burn_qr::nearest_rotation;

const RIGHT: usize = 60;
const WRONG: usize = 30;
const NOISE: f64 = 0.01;

#[derive(Module, Debug)]
struct Aligner {
    /// One for each pair of points. Their softmax gives the weights.
    logits: Param<Tensor<2>>,
}

impl Aligner {
    fn weights(&self) -> Tensor<2> {
        softmax(self.logits.val(), 0)
    }

    /// The rotation R and the shift t for which `from R + t` is nearest to `to`, under the weights.
    fn align(&self, from: Tensor<2>, to: Tensor<2>) -> (Tensor<2>, Tensor<2>) {
        let weights = self.weights();
        let [from_centre, to_centre] =
            [&from, &to].map(|points| (points.clone() * weights.clone()).sum_dim(0));
        let covariance = ((from - from_centre.clone()) * weights).transpose().matmul(to - to_centre.clone());
        let rotation = nearest_rotation(covariance);
        (rotation.clone(), to_centre - from_centre.matmul(rotation))
    }
}

fn main() {
    let device = common::device().autodiff();
    device.seed(1);
    let gaussian = |rows: usize| Tensor::<2>::random([rows, 3], Distribution::Normal(0.0, 1.0), &device);
    let (from, truth) = (gaussian(RIGHT + WRONG), nearest_rotation(gaussian(3)));
    let matched = from.clone().narrow(0, 0, RIGHT).matmul(truth.clone()) + gaussian(RIGHT) * NOISE;
    let to = Tensor::cat(vec![matched, gaussian(WRONG) * 3.0], 0) + gaussian(1);

    let mut model = Aligner { logits: Param::from_tensor(Tensor::zeros([RIGHT + WRONG, 1], &device)) };
    let (mut optimizer, mut error) = (AdamConfig::new().init(), f32::NAN);
    for step in 0..=150 {
        let (rotation, shift) = model.align(from.clone(), to.clone());
        error = (rotation.clone() - truth.clone()).abs().max().into_scalar::<f32>();
        if step % 25 == 0 {
            let of_wrong = model.weights().narrow(0, RIGHT, WRONG).sum().into_scalar::<f32>();
            println!(
                "step {step:3}: the rotation is off by {error:.4}; wrong matches have {of_wrong:.3} of the weight"
            );
        }
        // This loss hardly grows with a large miss. It sees the weights only through the alignment.
        let squares = (from.clone().matmul(rotation) + shift - to.clone()).square().sum_dim(1);
        let loss = (squares + 0.01).log().mean();
        let gradients = GradientsParams::from_grads(loss.backward(), &model);
        model = optimizer.step(0.05, model, gradients);
    }
    assert!(error < 0.02, "the wrong matches still turn the points");
}
