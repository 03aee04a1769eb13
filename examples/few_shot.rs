//! Trains an embedding of digits through a ridge layer, and tests it on digits that it never saw.
//!
//! In each episode the layer is fitted to five examples of five classes, and judged on ten more of
//! each. Training uses the digits 0 to 4, each turn and mirror image counting as a class of its own.

mod common;

use burn::module::Module;
use burn::nn::PaddingConfig2d;
use burn::nn::conv::{Conv2d, Conv2dConfig};
use burn::optim::{AdamConfig, GradientsParams};
use burn::tensor::activation::{log_softmax, relu};
use burn::tensor::{Device, Tensor, TensorData};
use burn_qr::nn::{LeastSquares, LeastSquaresConfig};
use common::plot::Picture;

const WAYS: usize = 5;
const SUPPORT: usize = 5 * WAYS;
const QUERIES: usize = 10 * WAYS;
const EPISODES_PER_STEP: usize = 4;
const STEPS: usize = 400;

type Class = Vec<[f32; 64]>;

#[derive(Module, Debug)]
struct Learner {
    first: Conv2d,
    second: Conv2d,
    head: LeastSquares,
}

impl Learner {
    /// The scores of the queries of `count` random episodes, and their one-hot classes.
    fn episodes(&self, classes: &[Class], count: usize, rng: &mut fastrand::Rng) -> (Tensor<3>, Tensor<3>) {
        let (device, size) = (self.head.ridge().device(), SUPPORT + QUERIES);
        let mut pixels = Vec::new();
        for _ in 0..count {
            let drawn = rng.choose_multiple(classes, WAYS).into_iter().map(|class| {
                let mut images = rng.choose_multiple(class, size / WAYS);
                rng.shuffle(&mut images);
                images
            });
            let drawn: Vec<_> = drawn.collect();
            pixels.extend((0..size).flat_map(|index| *drawn[index % WAYS][index / WAYS]));
        }
        let images = Tensor::from_data(TensorData::new(pixels, [count * size, 1, 8, 8]), &device);
        let features = relu(self.second.forward(relu(self.first.forward(images))));
        let features: Tensor<3> = features.reshape([count as i32, size as i32, -1]);
        let one_hot = |rows| Tensor::<2>::eye(WAYS, &device).repeat_dim(0, rows / WAYS).unsqueeze::<3>();
        let (support, queries) =
            (features.clone().narrow(1, 0, SUPPORT), features.narrow(1, SUPPORT, QUERIES));
        (self.head.forward(support, one_hot(SUPPORT), None, queries), one_hot(QUERIES))
    }

    fn accuracy(&self, classes: &[Class]) -> f32 {
        let (scores, truth) = self.valid().episodes(classes, 200, &mut fastrand::Rng::with_seed(1));
        scores.argmax(2).equal(truth.argmax(2).expand([200, QUERIES, 1])).float().mean().into_scalar()
    }
}

/// One of the eight symmetries of a square.
fn turned(image: &[f32; 64], symmetry: usize) -> [f32; 64] {
    std::array::from_fn(|pixel| {
        let (row, col) = if symmetry & 1 == 0 { (pixel / 8, pixel % 8) } else { (pixel % 8, pixel / 8) };
        let flip = |at: usize, bit: usize| if symmetry & bit == 0 { at } else { 7 - at };
        image[flip(row, 2) * 8 + flip(col, 4)]
    })
}

fn main() -> std::io::Result<()> {
    let (device, digits): (Device, _) = (common::device().autodiff(), common::digits());
    let class = |digit, symmetry| {
        digits.iter().filter(|row| row.1 == digit).map(|row| turned(&row.0, symmetry)).collect()
    };
    let seen: Vec<Class> = (0..40).map(|index| class(index / 8, index % 8)).collect();
    let unseen: Vec<Class> = (5..10).map(|digit| class(digit, 0)).collect();

    device.seed(0);
    let convolution =
        |channels| Conv2dConfig::new(channels, [3, 3]).with_padding(PaddingConfig2d::Explicit(1, 1, 1, 1));
    let mut model = Learner {
        first: convolution([1, 16]).init(&device),
        second: convolution([16, 16]).with_stride([2, 2]).init(&device),
        head: LeastSquaresConfig::new().init(&device),
    };
    let before = model.accuracy(&unseen);

    let (mut optimizer, mut rng, mut losses) =
        (AdamConfig::new().init(), fastrand::Rng::with_seed(0), Vec::new());
    for step in 0..STEPS {
        let (scores, truth) = model.episodes(&seen, EPISODES_PER_STEP, &mut rng);
        let loss = -(log_softmax(scores * 5.0, 2) * truth).sum_dim(2).mean();
        losses.push(loss.clone().into_scalar::<f32>());
        if step % 50 == 0 {
            println!(
                "step {step:3}: loss {:.3}, ridge {:.3}",
                losses[step],
                model.head.ridge().into_scalar::<f32>()
            );
        }
        let gradients = GradientsParams::from_grads(loss.backward(), &model);
        model = optimizer.step(0.003, model, gradients);
    }
    let after = model.accuracy(&unseen);
    println!(
        "Accuracy on the digits 5 to 9, from five examples each: {before:.3} before training, {after:.3} after."
    );

    let mut picture =
        Picture::new(["Training loss, on the digits 0 to 4", "Accuracy on the digits 5 to 9"], &losses);
    for (top, name, accuracy) in [(90.0, "before", before), (180.0, "after", after)] {
        picture.text([420.0, top - 8.0], &format!("{name}: {accuracy:.3}"));
        picture.rectangle([420.0, top], [350.0, 40.0], "#eee");
        picture.rectangle([420.0, top], [350.0 * accuracy, 40.0], "#1565c0");
    }
    picture.save("few_shot.svg")
}
