//! An ellipse as a weighted least-squares fit, whose weights are learned. The web page uses it too.
//!
//! The conic `a (x² − y²) + b x y + c x + d y + e + y² = 0` is linear in its five coefficients.
//! A robust loss judges the fit, and its gradient reaches the weights only through the fit.

use burn::tensor::{Device, Tensor, TensorData, activation::sigmoid};
use burn_qr::LstsqProblem;

pub struct EllipseFit {
    /// For each point, the five terms and then y²; and the derivatives of those along x and y.
    terms: [Tensor<2>; 3],
    logits: Tensor<2>,
    steps: i32,
}

/// The state before a step.
pub struct Progress {
    pub coefficients: Tensor<2>,
    pub weights: Tensor<2>,
    /// The distance of each point from the conic.
    pub distances: Tensor<2>,
}

impl EllipseFit {
    /// The points should lie within a unit or so of the origin.
    pub fn new(points: &[[f32; 2]], device: &Device) -> Self {
        let table = |row: fn([f32; 2]) -> [f32; 6]| {
            Tensor::from_data(
                TensorData::new(points.iter().copied().flat_map(row).collect(), [points.len(), 6]),
                device,
            )
        };
        let terms = [
            table(|[x, y]| [x * x - y * y, x * y, x, y, 1.0, y * y]),
            table(|[x, y]| [2.0 * x, y, 1.0, 0.0, 0.0, 0.0]),
            table(|[x, y]| [-2.0 * y, x, 0.0, 1.0, 0.0, 2.0 * y]),
        ];
        Self { terms, logits: Tensor::ones([points.len(), 1], device), steps: 0 }
    }

    pub fn step(&mut self) -> Progress {
        let logits = self.logits.clone().require_grad();
        let weights = sigmoid(logits.clone());
        let (a, b) = (self.terms[0].clone().narrow(1, 0, 5), -self.terms[0].clone().narrow(1, 5, 1));
        let coefficients = LstsqProblem::new(a, b).weights(weights.clone().square()).solve().solution;

        // To first order, the distance is the conic's value over the length of its gradient.
        let [value, along_x, along_y] = self.terms.clone().map(|terms| {
            (terms.clone().narrow(1, 0, 5) * coefficients.clone().transpose()).sum_dim(1)
                + terms.narrow(1, 5, 1)
        });
        let squares = value.square() / (along_x.square() + along_y.square() + 1e-4);
        // Points further than this count little. It shrinks as the fit closes in.
        let reach = 0.03 + 0.2 * 0.95f64.powi(self.steps);
        let loss = (squares.clone() / (reach * reach)).log1p().mean();

        let gradient = logits.grad(&loss.backward()).expect("the loss depends on the weights");
        // Dividing by the weight keeps an outlier falling after it has ceased to matter much.
        let direction = gradient / (weights.clone().inner() + 1e-3);
        let step = direction.clone() / (direction.abs().max().unsqueeze() + 1e-4) * (0.1 + 4.0 * reach);
        (self.logits, self.steps) = (Tensor::from_inner(logits.inner() - step), self.steps + 1);
        Progress {
            coefficients: coefficients.inner(),
            weights: weights.inner(),
            distances: squares.inner().sqrt(),
        }
    }
}

/// Points around the conic with these coefficients; none if it is no ellipse.
pub fn outline(coefficients: &[f32]) -> Vec<[f32; 2]> {
    let &[a, b, c, d, e] = coefficients else { return Vec::new() };
    let determinant = 4.0 * a * (1.0 - a) - b * b;
    let centre = [(b * d - 2.0 * (1.0 - a) * c) / determinant, (b * c - 2.0 * a * d) / determinant];
    let level = -e - (c * centre[0] + d * centre[1]) / 2.0;
    let point = |step: u8| {
        let (y, x) = (f32::from(step) / 100.0 * std::f32::consts::TAU).sin_cos();
        let radius = (level / (a * x * x + b * x * y + (1.0 - a) * y * y)).sqrt();
        [centre[0] + radius * x, centre[1] + radius * y]
    };
    if determinant > 0.0 && level > 0.0 { (0..=100).map(point).collect() } else { Vec::new() }
}
