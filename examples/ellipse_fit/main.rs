//! Learns, through `lstsq`, the point weights that make an ellipse fit ignore its outliers.

#[path = "../common/mod.rs"]
mod common;
mod model;

use burn::tensor::{FloatDType, Tensor};
use common::plot::Picture;
use model::{EllipseFit, STEPS, outline};

const INLIERS: usize = 60;
const OUTLIERS: usize = 15;

fn values(tensor: Tensor<4>) -> Vec<f32> {
    tensor.into_data().iter().collect()
}

fn mean(values: &[f32]) -> f32 {
    values.iter().sum::<f32>() / values.len() as f32
}

fn main() -> std::io::Result<()> {
    let mut rng = fastrand::Rng::with_seed(1);
    let mut point = |index: usize| {
        let (y, x) = (index as f32 / INLIERS as f32 * std::f32::consts::TAU).sin_cos();
        let (centre, spread) =
            if index < INLIERS { ([0.7 * x - 0.1, 0.25 * x + 0.4 * y], 0.04) } else { ([0.2, 0.0], 1.8) };
        centre.map(|at| at + spread * (rng.f32() - 0.5))
    };
    let points: Vec<_> = (0..INLIERS + OUTLIERS).map(&mut point).collect();

    let mut fit =
        EllipseFit::new(std::slice::from_ref(&points), &common::device().autodiff(), FloatDType::F32);
    let (mut conic, mut losses, mut weights) = (Vec::new(), Vec::new(), Vec::new());
    for step in 1..=STEPS {
        let best = fit.step();
        (conic, weights) = (values(best.conic), values(best.weights));
        losses.extend(values(best.loss));
        if step == 1 || step % 10 == 0 {
            let (inliers, outliers) = weights.split_at(INLIERS);
            println!(
                "step {step:2}: loss {:6.2}; mean weights {:.2} for inliers, {:.2} for outliers",
                losses[step - 1],
                mean(inliers),
                mean(outliers)
            );
        }
    }
    assert!(weights[..INLIERS].iter().all(|&weight| weight > 0.5), "the fit has lost an inlier");

    let mut picture = Picture::new(["The loss", "Equal weights (red), and learned ones (blue)"], &losses);
    let place = |[x, y]: [f32; 2]| [590.0 + 145.0 * x, 180.0 - 145.0 * y];
    picture.line(outline(&values(fit.plain())).into_iter().map(place), "#e53935");
    picture.line(outline(&conic).into_iter().map(place), "#1565c0");
    points.into_iter().zip(weights).for_each(|(point, weight)| picture.dot(place(point), weight));
    picture.save("ellipse_fit.svg")
}
