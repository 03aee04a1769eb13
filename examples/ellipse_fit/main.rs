//! Learns, through `lstsq`, the point weights that make an ellipse fit ignore its outliers.

#[path = "../common/mod.rs"]
mod common;
mod model;

use burn::tensor::Tensor;
use common::plot::Picture;
use model::{EllipseFit, outline};

const INLIERS: usize = 60;
const OUTLIERS: usize = 15;

fn values(tensor: Tensor<2>) -> Vec<f32> {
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

    let mut fit = EllipseFit::new(&points, &common::device().autodiff());
    let (mut conics, mut errors, mut weights) = (Vec::new(), Vec::new(), Vec::new());
    for step in 0..150 {
        let progress = fit.step();
        conics.push(values(progress.coefficients));
        errors.push(mean(&values(progress.distances)[..INLIERS]));
        weights = values(progress.weights);
        if step % 25 == 0 || step == 149 {
            let (inliers, outliers) = weights.split_at(INLIERS);
            println!(
                "step {step:3}: inliers are {:.4} from the fit; mean weights {:.2} for them, {:.2} for outliers",
                errors[step],
                mean(inliers),
                mean(outliers)
            );
        }
    }
    assert!(errors[149] < errors[0] / 3.0, "training did not converge");

    let mut picture = Picture::new(
        ["Distance of the inliers from the fit", "Equal weights (red), and learned ones (blue)"],
        &errors,
    );
    let place = |[x, y]: [f32; 2]| [590.0 + 145.0 * x, 180.0 - 145.0 * y];
    picture.line(outline(&conics[0]).into_iter().map(place), "#e53935");
    picture.line(outline(&conics[149]).into_iter().map(place), "#1565c0");
    points.into_iter().zip(weights).for_each(|(point, weight)| picture.dot(place(point), weight));
    picture.save("ellipse_fit.svg")
}
