//! Learns the best 8-dimensional subspace of handwritten digits, by gradient descent through `qr()`.
//!
//! The optimiser moves a free 64×8 matrix. Its Q is an orthonormal basis whatever the steps are.

mod common;

use burn::module::{Module, Param};
use burn::optim::{AdamConfig, GradientsParams};
use burn::tensor::{Tensor, TensorData};
use burn_qr::prelude::*;
use common::plot::Picture;

const DIMENSIONS: usize = 8;
const STEPS: usize = 300;
/// The share of the eight largest eigenvalues of the covariance.
const BEST_SHARE: f32 = 0.673906;

#[derive(Module, Debug)]
struct Subspace {
    free: Param<Tensor<2>>,
}

impl Subspace {
    fn basis(&self) -> Tensor<2> {
        self.free.val().qr().0
    }
}

fn main() -> std::io::Result<()> {
    let (device, digits) = (common::device().autodiff(), common::digits());
    let pixels = digits.iter().flat_map(|(pixels, _)| *pixels).collect();
    let pixels = Tensor::<2>::from_data(TensorData::new::<f32, _>(pixels, [digits.len(), 64]), &device);
    let centred = pixels.clone() - pixels.mean_dim(0);
    let covariance = centred.clone().transpose().matmul(centred.clone()) / centred.square().sum().unsqueeze();

    let mut rng = fastrand::Rng::with_seed(0);
    let start = TensorData::new((0..64 * DIMENSIONS).map(|_| rng.f32() - 0.5).collect(), [64, DIMENSIONS]);
    let mut model = Subspace { free: Param::from_data(start, &device) };
    let (mut optimizer, mut losses) = (AdamConfig::new().init(), Vec::new());
    for step in 0..STEPS {
        let basis = model.basis();
        let loss: Tensor<1> = 1.0 - (covariance.clone().matmul(basis.clone()) * basis).sum();
        losses.push(loss.clone().into_scalar::<f32>());
        if step % 25 == 0 {
            println!("step {step:3}: the subspace holds {:.4} of the variance", 1.0 - losses[step]);
        }
        let gradients = GradientsParams::from_grads(loss.backward(), &model);
        model = optimizer.step(0.03, model, gradients);
    }
    let share = 1.0 - losses[STEPS - 1];
    println!("Reached {share:.4}; the best possible is {BEST_SHARE:.4}.");
    assert!((share - BEST_SHARE).abs() < 5e-5, "training did not converge");

    let mut picture =
        Picture::new(["Share of the variance left out", "The learned basis, as 8×8 images"], &losses);
    for (index, value) in model.basis().into_data().iter::<f32>().enumerate() {
        let (pixel, vector) = (index / DIMENSIONS, index % DIMENSIONS);
        let corner = [420 + vector % 4 * 92 + pixel % 8 * 10, 70 + vector / 4 * 110 + pixel / 8 * 10];
        let pale = 240.0 * (1.0 - (2.5 * value.abs()).min(1.0));
        let colour = if value > 0.0 {
            format!("rgb(240,{pale:.0},{pale:.0})")
        } else {
            format!("rgb({pale:.0},{pale:.0},240)")
        };
        picture.rectangle(corner.map(|at| at as f32), [10.0; 2], &colour);
    }
    picture.save("principal_subspace.svg")
}
