//! An ellipse as a weighted least-squares fit, whose weights are learned. The web page uses it too.
//!
//! The conic `a (x² − y²) + 2 b x y + c x + d y + e + x² + y² = 0` is linear in its five coefficients, so
//! least squares finds it. But least squares minimises the left side, which is no distance. So a loss on
//! distances judges the fit, and its gradient passes back through least squares to the weights.
//!
//! Every tensor has the axes [set of points, start, row, column].

use burn::tensor::{Device, FloatDType, Tensor, TensorData, activation::sigmoid};
use burn_qr::{LstsqProblem, QrExt};

/// The steps that a fit needs.
pub const STEPS: usize = 60;
/// A point further than this from the curve loses its weight, and a nearer one gains.
pub const REACH: f32 = 0.04;
/// Outliers pull a fit with equal weights into a local minimum, so several fits train as one batch. Each starts
/// by trusting the points near one place: how sharply, and the place's offset from the centroid, in spreads.
const STARTS: [(f32, [f32; 2]); 4] =
    [(1.0, [0.0, 0.0]), (5.0, [0.3, 0.0]), (5.0, [-0.15, 0.26]), (5.0, [-0.15, -0.26])];

pub struct EllipseFit {
    /// A and b such that `A conic − b` is the left side at each point; then its slopes along x and y.
    equations: [[Tensor<4>; 2]; 3],
    logits: Tensor<4>,
}

/// What some weights lead to.
pub struct Outcome {
    pub weights: Tensor<4>,
    pub conic: Tensor<4>,
    pub loss: Tensor<4>,
    /// Of the loss, for the weights.
    pub gradient: Tensor<4>,
}

impl EllipseFit {
    /// Fits each set by itself. They have equally many points, within a unit or so of the origin.
    pub fn new(sets: &[Vec<[f32; 2]>], device: &Device, dtype: FloatDType) -> Self {
        let tensor = |values: Vec<f32>, starts: usize, columns: usize| {
            let data = TensorData::new(values, [sets.len(), starts, sets[0].len(), columns]);
            Tensor::<4>::from_data(data, (device, dtype.into()))
        };
        let equation = |row: fn([f32; 2]) -> [f32; 6]| {
            let terms = tensor(sets.iter().flatten().copied().flat_map(row).collect(), 1, 6);
            [terms.clone().narrow(3, 0, 5), -terms.narrow(3, 5, 1)]
        };
        let equations = [
            equation(|[x, y]| [x * x - y * y, 2.0 * x * y, x, y, 1.0, x * x + y * y]),
            equation(|[x, y]| [2.0 * x, 2.0 * y, 1.0, 0.0, 0.0, 2.0 * x]),
            equation(|[x, y]| [-2.0 * y, 2.0 * x, 0.0, 1.0, 0.0, 2.0 * y]),
        ];
        let logits = sets.iter().flat_map(|points| first_logits(points)).collect();
        Self { equations, logits: tensor(logits, STARTS.len(), 1) }
    }

    /// The conic of equal weights.
    pub fn plain(&self) -> Tensor<4> {
        let [a, b] = self.equations[0].clone();
        a.lstsq(b).inner()
    }

    /// To first order, the distance is the left side over its slope. The slope vanishes at the centre,
    /// where the term in `value` gives a circle its radius; both vanish where two lines cross.
    fn squared_distances(&self, conic: &Tensor<4>) -> Tensor<4> {
        let [value, along_x, along_y] = self.equations.clone().map(|[a, b]| a.matmul(conic.clone()) - b);
        value.clone().square() / (along_x.square() + along_y.square() + value.abs() / 4.0 + 1e-6)
    }

    /// The logarithm is negative within reach, so that such a point is worth keeping, and grows slowly beyond.
    pub fn judge(&self, weights: Tensor<4>) -> Outcome {
        let [a, b] = self.equations[0].clone();
        let weights = weights.require_grad();
        let conic = LstsqProblem::new(a, b).weights(weights.clone()).solve().solution;
        let misfit = self.squared_distances(&conic) / REACH.powi(2);
        let loss = (weights.clone() * (misfit / 2.0 + 0.5).log()).sum_dim(2);
        let gradient = weights.grad(&loss.clone().sum().backward()).expect("they are tracked");
        Outcome { weights: weights.inner(), conic: conic.inner(), loss: loss.inner(), gradient }
    }

    /// Trains every start for a step. Returns the best start of each set, as it was before.
    pub fn step(&mut self) -> Outcome {
        let Outcome { weights, conic, loss, gradient } = self.judge(sigmoid(self.logits.clone()));
        // The logits follow the weights' own gradient, which does not vanish as the sigmoid flattens.
        // Bounds on the step and on the logits let a point that was misjudged come back.
        let logits = self.logits.clone().inner() - gradient.clone().clamp(-1.0, 1.0) * 0.4;
        self.logits = Tensor::from_inner(logits.clamp(-10.0, 5.0));

        let best = loss.clone().argmin(1);
        let [weights, conic, loss, gradient] = [weights, conic, loss, gradient].map(|all| {
            let rows = all.dims()[2];
            all.gather(1, best.clone().repeat_dim(2, rows))
        });
        Outcome { weights, conic, loss, gradient }
    }
}

/// For each start, a logit for each point.
fn first_logits(points: &[[f32; 2]]) -> impl Iterator<Item = f32> {
    let mean = |of: &dyn Fn(&[f32; 2]) -> f32| points.iter().map(of).sum::<f32>() / points.len() as f32;
    let square = |point: &[f32; 2], [x, y]: [f32; 2]| (point[0] - x).powi(2) + (point[1] - y).powi(2);
    let centroid = [mean(&|point| point[0]), mean(&|point| point[1])];
    // With the reach, points that coincide have a spread too.
    let spread = mean(&|point| square(point, centroid)).sqrt().hypot(REACH);
    STARTS.into_iter().flat_map(move |(sharpness, offset)| {
        let place = [0, 1].map(|axis| centroid[axis] + spread * offset[axis]);
        points.iter().map(move |point| sharpness * (1.0 - square(point, place) / spread.powi(2)))
    })
}

/// Points around the conic with these coefficients; none if it is no ellipse.
pub fn outline(conic: &[f32]) -> Vec<[f32; 2]> {
    let &[a, b, c, d, e] = conic else { panic!("a conic has five coefficients") };
    let centre = [b * d - (1.0 - a) * c, b * c - (1.0 + a) * d].map(|at| at / (2.0 - 2.0 * (a * a + b * b)));
    let level = -e - (c * centre[0] + d * centre[1]) / 2.0;
    let radii = [1.0 + a.hypot(b), 1.0 - a.hypot(b)].map(|eigenvalue| (level / eigenvalue).sqrt());
    // A hyperbola has a radius of NaN. Rounding makes an ellipse of a line or a parabola: a very thin or long one.
    if !radii.iter().all(|radius| (REACH / 2.0..10.0).contains(radius)) {
        return Vec::new();
    }
    let (sin, cos) = (b.atan2(a) / 2.0).sin_cos();
    let point = |step: u8| {
        let (v, u) = (f32::from(step) / 200.0 * std::f32::consts::TAU).sin_cos();
        let (u, v) = (radii[0] * u, radii[1] * v);
        [centre[0] + cos * u - sin * v, centre[1] + sin * u + cos * v]
    };
    (0..=200).map(point).collect()
}
