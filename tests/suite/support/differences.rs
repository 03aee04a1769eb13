//! Gradients against central differences.

use super::{Generator, Matrix, Op, Target};

const STEP: f64 = 1e-5;

/// Checks the gradient of a random loss on the outputs `used`, along one random direction.
#[track_caller]
pub fn check_gradient(target: &Target, op: Op, inputs: &[Vec<Matrix>], used: &[bool]) {
    let mut random = Generator::new(target, 77);
    let like = |batch: &Vec<Matrix>| batch.iter().map(|a| random.dense(a.rows, a.cols)).collect::<Vec<_>>();
    let directions: Vec<_> = inputs.iter().map(like).collect();
    check_gradient_along(target, op, used, |t| zip_with(inputs, &directions, |a, da| a + &da.scaled(t)));
}

/// The same at `path(0)`, along a path of inputs.
#[track_caller]
pub fn check_gradient_along(target: &Target, op: Op, used: &[bool], path: impl Fn(f64) -> Vec<Vec<Matrix>>) {
    let (before, inputs, after) = (path(-STEP), path(0.0), path(STEP));
    let slope = |a: &Matrix, b: &Matrix| (b - a).scaled(0.5 / STEP);
    let [low, high] = [&before, &after].map(|inputs| target.reference().run_batch(op, inputs));
    let (directions, changes) = (zip_with(&before, &after, slope), zip_with(&low, &high, slope));

    let mut random = Generator::new(target, 78);
    let mut like =
        |batch: &Vec<Matrix>| batch.iter().map(|a| random.dense(a.rows, a.cols)).collect::<Vec<_>>();
    let weights: Vec<_> = changes.iter().zip(used).map(|(batch, used)| used.then(|| like(batch))).collect();
    let gradients = target.gradient_batch(op, &inputs, &weights);

    let pairs =
        weights.iter().zip(&changes).filter_map(|(weight, change)| Some(weight.as_ref()?.iter().zip(change)));
    let (expected, expected_size) = inner_product(pairs.flatten());
    let (actual, size) = inner_product(gradients.iter().flatten().zip(directions.iter().flatten()));
    // The differences themselves are good to about 1e-9 of the outputs.
    let tolerance = (200.0 * target.epsilon()).max(1e-7) * (size + expected_size) + 1e-8;
    let context = target.describe((op, used, inputs[0].len(), inputs[0][0].dims()));
    assert!((actual - expected).abs() <= tolerance, "{context}: {actual} is not {expected} ± {tolerance:e}");
}

/// With the root of the summed squares of its terms, which is its likely size.
fn inner_product<'a>(pairs: impl Iterator<Item = (&'a Matrix, &'a Matrix)>) -> (f64, f64) {
    pairs.fold((0.0, 0.0), |(sum, size), (a, b)| {
        (sum + a.dot(b), a.map(|i, j, z| z * b[[i, j]]).frobenius().hypot(size))
    })
}

fn zip_with(
    a: &[Vec<Matrix>],
    b: &[Vec<Matrix>],
    f: impl Fn(&Matrix, &Matrix) -> Matrix,
) -> Vec<Vec<Matrix>> {
    a.iter().zip(b).map(|(a, b)| a.iter().zip(b).map(|(a, b)| f(a, b)).collect()).collect()
}
