//! Pieces of real work that take several calls, for the `factored` and `layer` tables.

use burn::module::Module;
use burn::nn::PaddingConfig2d;
use burn::nn::conv::{Conv2d, Conv2dConfig};
use burn::optim::{AdamConfig, GradientsParams};
use burn::tensor::activation::{log_softmax, relu};
use burn::tensor::{Distribution, Tensor};
use burn_qr::nn::{LeastSquares, LeastSquaresConfig};
use burn_qr::prelude::*;

use super::Case;

/// The model of the `few_shot` example.
#[derive(Module, Debug)]
struct Learner {
    first: Conv2d,
    second: Conv2d,
    head: LeastSquares,
}

impl Case {
    fn operand(&self, name: &str, dims: [usize; 2]) -> Tensor<3> {
        self.read(name, dims, &self.device).remove(0)
    }

    /// One more column, from factors that are at hand.
    pub fn further_solve(&self) -> f64 {
        let [_, m, n] = self.shape;
        let (factored, b) = (self.operand("a", [m, n]).factor(), self.operand("b", [m, 1]));
        self.timed(|| vec![factored.solve(b.clone())])
    }

    /// The leave-one-out errors of 20 ridges, for the first 50 columns of `left` as targets.
    pub fn ridge_path(&self) -> f64 {
        let [_, m, n] = self.shape;
        let (a, b) = (self.operand("a", [m, n]), self.operand("left", [m, n]).narrow(2, 0, 50) * 1.0);
        let ridges = (Tensor::arange(0..20, &self.device).float() - 10.0).exp().reshape([20, 1, 1]);
        self.timed(|| {
            let misses = a.clone().factor().ridge(ridges.clone()).leave_one_out(b.clone());
            vec![misses.square().sum_dim(2).sum_dim(1)]
        })
    }

    /// One row added to a triangle: by `qr_update`, or by Givens rotations in plain loops on a copy.
    pub fn update(&self) -> f64 {
        let n = self.shape[2];
        let (triangle, row) = (self.operand("a", [n, n]), self.operand("b", [1, n]));
        if self.text("library") == "ours" {
            return self.timed(|| vec![triangle.clone().qr_update(row.clone())]);
        }
        let [triangle, row] = [triangle, row].map(|tensor| tensor.into_data().iter().collect::<Vec<f32>>());
        let (seconds, updated) = self.best(|| {
            let (mut triangle, mut row) = (triangle.clone(), row.clone());
            for (j, line) in triangle.chunks_mut(n).enumerate() {
                let length = line[j].hypot(row[j]);
                let (cos, sin) = (line[j] / length, row[j] / length);
                for (kept, new) in line[j..].iter_mut().zip(&mut row[j..]) {
                    (*kept, *new) = (cos * *kept + sin * *new, cos * *new - sin * *kept);
                }
            }
            triangle
        });
        std::fs::write(
            self.folder.join("result0"),
            updated.into_iter().flat_map(f32::to_le_bytes).collect::<Vec<_>>(),
        )
        .unwrap();
        seconds
    }

    /// A training step of `few_shot`, for a number of episodes, of examples in each and of queries.
    pub fn few_shot(&self) -> f64 {
        let ([episodes, examples, queries], device) = (self.shape, self.device.clone().autodiff());
        let convolution = |channels| {
            Conv2dConfig::new(channels, [3, 3]).with_padding(PaddingConfig2d::Explicit(1, 1, 1, 1))
        };
        let mut model = Learner {
            first: convolution([1, 16]).init(&device),
            second: convolution([16, 16]).with_stride([2, 2]).init(&device),
            head: LeastSquaresConfig::new().init(&device),
        };
        let images =
            Tensor::random([episodes * (examples + queries), 1, 8, 8], Distribution::Default, &device);
        let one_hot = |rows| Tensor::<2>::eye(5, &device).repeat_dim(0, rows / 5).unsqueeze::<3>();
        let mut optimizer = AdamConfig::new().init();
        let step = || {
            let features = relu(model.second.forward(relu(model.first.forward(images.clone()))));
            let features = features.reshape([episodes, examples + queries, 256]);
            let (known, asked) =
                (features.clone().narrow(1, 0, examples), features.narrow(1, examples, queries));
            let scores = match self.text("library") {
                "ours" => model.head.forward(known, one_hot(examples), None, asked),
                // The network alone.
                _ => asked.narrow(2, 0, 5) + known.mean().unsqueeze(),
            };
            let loss = -(log_softmax(scores * 5.0, 2) * one_hot(queries)).sum_dim(2).mean();
            model =
                optimizer.step(0.003, model.clone(), GradientsParams::from_grads(loss.backward(), &model));
        };
        self.best(step).0
    }
}
