//! A Kalman filter learns its noise variances from the Nile's flow, by gradient descent through `qr_r`.
//!
//! The river has a level that walks at random, and each year's flow is that level plus noise.

#[path = "../common/mod.rs"]
mod common;
mod filter;

use burn::tensor::Tensor;
use common::plot::Picture;
use filter::{Belief, Model};

const STEPS: usize = 50;
/// The likeliest variances of the noise and of a step.
const KNOWN: [f32; 2] = [15098.5, 1469.18];

/// The belief after each year, and the log-likelihood, for the logarithms of the two deviations.
fn run(flows: &Tensor<2>, log_roots: Tensor<2>) -> (Vec<Belief>, Tensor<1>) {
    let [noise_root, step_root] = [0, 1].map(|at| log_roots.clone().narrow(0, at, 1).exp());
    let mut beliefs = vec![Belief { mean: flows.clone().narrow(0, 0, 1), root: noise_root.clone() }];
    let one = noise_root.ones_like();
    let model = Model { transition: one.clone(), observation: one, step_root, noise_root };
    let mut terms = Vec::new();
    for year in 1..flows.dims()[0] {
        let (belief, likelihood) = model.update(beliefs[year - 1].clone(), flows.clone().narrow(0, year, 1));
        beliefs.push(belief);
        terms.push(likelihood);
    }
    (beliefs, Tensor::cat(terms, 0).sum())
}

fn main() -> std::io::Result<()> {
    let device = common::device().autodiff();
    let lines = include_str!("../data/nile.csv").lines().skip(1);
    let values: Vec<f32> =
        lines.map(|line| line.split_once(',').unwrap().1.trim().parse().unwrap()).collect();
    let flows = Tensor::<1>::from_floats(&values[..], &device).unsqueeze_dim(1);

    let mut log_roots = Tensor::<2>::full([2, 1], 100f32.ln(), &device);
    let (mut velocity, mut losses) = (log_roots.zeros_like(), Vec::new());
    let variances =
        |log_roots: &Tensor<2>| (log_roots.clone() * 2.0).exp().into_data().iter().collect::<Vec<f32>>();
    for step in 0..STEPS {
        let tracked = log_roots.clone().require_grad();
        let loss = -run(&flows, tracked.clone()).1;
        losses.push(loss.clone().into_scalar::<f32>());
        if step % 5 == 0 {
            println!(
                "step {step:2}: log-likelihood {:.4}, variances {:.1?}",
                -losses[step],
                variances(&log_roots)
            );
        }
        velocity = velocity * 0.5 - Tensor::from_inner(tracked.grad(&loss.backward()).unwrap()) * 0.014;
        log_roots = log_roots + velocity.clone();
    }
    let found = variances(&log_roots);
    println!("Reached the variances {found:.2?}; the likeliest are {KNOWN:?}.");
    assert!(
        found.iter().zip(KNOWN).all(|(found, known)| (found / known - 1.0).abs() < 1e-3),
        "training did not converge"
    );

    let titles = ["Negative log-likelihood", "The flow, 1871 to 1970, and its level ± 2 deviations"];
    let mut picture = Picture::new(titles, &losses);
    let place = |year: usize, flow: f32| [425.0 + 3.6 * year as f32, 290.0 - 0.24 * (flow - 450.0)];
    let beliefs = run(&flows, log_roots).0.into_iter();
    let levels: Vec<_> =
        beliefs.map(|belief| [belief.mean, belief.root].map(Tensor::into_scalar::<f32>)).collect();
    for (year, [mean, root]) in levels.iter().enumerate() {
        let [x, top] = place(year, mean + 2.0 * root);
        picture.rectangle([x - 1.8, top], [3.7, place(year, mean - 2.0 * root)[1] - top], "#bbdefb");
    }
    picture.line(values.iter().enumerate().map(|(year, &flow)| place(year, flow)), "#999");
    picture.line(levels.iter().enumerate().map(|(year, [mean, _])| place(year, *mean)), "#1565c0");
    picture.save("kalman_filter.svg")
}
