//! Each recipe's value against something independent, and its gradient against central differences.

use burn::tensor::{DType, Device, Tensor, TensorData};
use burn_qr::prelude::*;

use super::eye;

pub type T = Tensor<3>;
const BATCH: usize = 3;

pub fn of(values: Vec<f64>, dims: [usize; 3]) -> T {
    Tensor::from_data(TensorData::new(values, dims), (&Device::flex().autodiff(), DType::F64))
}

pub fn random(seed: u64, [rows, cols]: [usize; 2]) -> T {
    let mut rng = fastrand::Rng::with_seed(seed);
    of((0..BATCH * rows * cols).map(|_| 2.0 * rng.f64() - 1.0).collect(), [BATCH, rows, cols])
}

/// Matrices of the given shapes, each with a seed of its own.
fn randoms<const N: usize>(shapes: [[usize; 2]; N]) -> [T; N] {
    std::array::from_fn(|at| random(at as u64, shapes[at]))
}

#[track_caller]
fn close(found: T, expected: T, tolerance: f64) {
    assert_eq!(found.dims(), expected.dims());
    let size = expected.clone().abs().max().into_scalar::<f64>().max(1.0);
    let error = (found - expected).abs().sum().into_scalar::<f64>();
    assert!(error <= tolerance * size, "off by {error:e}");
}

fn moved<const N: usize>(inputs: &[T; N], directions: &[T; N], t: f64) -> [T; N] {
    std::array::from_fn(|at| inputs[at].clone() + directions[at].clone() * t)
}

fn difference<const N: usize>(f: impl Fn([T; N]) -> T, inputs: &[T; N], directions: &[T; N]) -> T {
    (f(moved(inputs, directions, 1e-6)) - f(moved(inputs, directions, -1e-6))) / 2e-6
}

/// The gradient of a random loss on `f`, against a central difference along a random direction.
#[track_caller]
fn gradient<const N: usize>(f: impl Fn([T; N]) -> T, inputs: [T; N]) {
    let like = |seed, x: &T| random(seed, [x.dims()[1], x.dims()[2]]);
    let directions = std::array::from_fn(|at| like(50 + at as u64, &inputs[at]));
    let change = difference(&f, &inputs, &directions);
    let (weights, tracked) = (like(70, &change), inputs.map(|x| x.detach().require_grad()));
    let gradients = (f(tracked.clone()) * weights.clone()).sum().backward();
    let along =
        |(x, dx): (&T, T)| (x.grad(&gradients).unwrap() * dx.without_autodiff()).sum().into_scalar::<f64>();
    let (found, expected) = (
        tracked.iter().zip(directions).map(along).sum::<f64>(),
        (change * weights).sum().into_scalar::<f64>(),
    );
    assert!((found - expected).abs() <= 1e-6 * expected.abs().max(1.0), "{found} is not {expected}");
}

/// `(Aᵀ A + Λ)⁻¹ Aᵀ B`.
fn normal_equations(a: T, b: T, ridge: T) -> T {
    let gram = a.clone().transpose().matmul(a.clone()) + eye(a.dims()[2], &a) * ridge;
    gram.solve(a.transpose().matmul(b))
}

#[test]
fn standard_errors() {
    let f = super::standard_errors;
    // NIST's NoInt1, and its certified deviation. With the column twice, each gets half.
    let x = of((60..71).map(f64::from).collect(), [1, 11, 1]);
    close(f(x.clone(), x.clone() + 70.0), of(vec![0.165289256198347e-1], [1, 1, 1]), 1e-14);
    close(f(x.clone().repeat_dim(2, 2), x + 70.0), of(vec![0.165289256198347e-1 / 2.0; 2], [1, 1, 2]), 1e-14);
    gradient(|[a, b]| f(a, b), randoms([[8, 3], [8, 1]]));
    gradient(|[left, right, b]| f(left.matmul(right), b), randoms([[8, 2], [2, 3], [8, 1]]));
}

#[test]
fn inverses() {
    use super::{inverse, pseudo_inverse};
    let [a, left, right] = randoms([[4, 4], [5, 2], [2, 4]]);
    close(a.clone().matmul(inverse(a.clone())), eye(4, &a).repeat_dim(0, BATCH), 1e-12);
    gradient(|[a]| inverse(a), [a]);
    let [of_left, of_right] = [left.clone(), right.clone().transpose()]
        .map(|it| normal_equations(it.clone(), eye(it.dims()[1], &it), eye(1, &it) * 0.0));
    close(pseudo_inverse(left.clone().matmul(right.clone())), of_right.transpose().matmul(of_left), 1e-11);
    gradient(|[left, right]| pseudo_inverse(left.matmul(right)), [left, right]);
}

#[test]
fn streaming_fit() {
    let f = super::streaming_fit;
    let by_rows = |a: T, b: T| f(a.chunk(99, 1).into_iter().zip(b.chunk(99, 1)).collect());
    // The first row alone is of short rank.
    let a = of(vec![0., 1.], [1, 2, 1]).require_grad();
    let found = a.grad(&by_rows(a.clone(), of(vec![1., 3.], [1, 2, 1])).sum().backward()).unwrap();
    close(found, of(vec![1., -3.], [1, 2, 1]).without_autodiff(), 1e-14);
    let [a, b, left, right] = randoms([[7, 3], [7, 2], [7, 2], [2, 3]]);
    for a in [a.clone(), left.clone().matmul(right.clone())] {
        close(by_rows(a.clone(), b.clone()), a.lstsq(b.clone()), 1e-11);
    }
    gradient(|[a, b]| by_rows(a, b), [a, b.clone()]);
    gradient(|[left, right, b]| by_rows(left.matmul(right), b), [left, right, b]);
}

#[test]
fn with_intercept() {
    let f = super::with_intercept;
    let found = f(of(vec![-1., 1.], [1, 2, 1]), of(vec![9., 11.], [1, 2, 1]), of(vec![2.], [1, 1, 1]));
    close(found, of(vec![10., 0.5], [1, 2, 1]), 1e-14);
    for [m, n] in [[7, 3], [3, 7]] {
        gradient(|[a, b, log]| f(a, b, log.exp()), randoms([[m, n], [m, 2], [1, 1]]));
    }
}

#[test]
fn best_ridge_fit() {
    let f = super::best_ridge_fit;
    let [full, noise, left, right] = randoms([[9, 3], [9, 2], [9, 2], [2, 3]]);
    let ridges = of(vec![1e-3, 0.3, 100.0], [3, 1, 1]);
    for a in [full, left.matmul(right)] {
        let b = a.clone().sum_dim(2) * 0.5 + noise.clone() * 0.5;
        let without_each_row = |ridge: T| {
            let miss = |i: usize| {
                let others = 1.0 - eye(9, &a).narrow(2, i, 1);
                let x = normal_equations(a.clone() * others, b.clone(), ridge.clone());
                (b.clone() - a.clone().matmul(x)).narrow(1, i, 1).square().sum_dim(2)
            };
            (0..9).map(miss).reduce(|sum, miss| sum + miss).unwrap()
        };
        let expected = Tensor::cat(ridges.clone().chunk(3, 0).into_iter().map(without_each_row).collect(), 1);
        let (x, errors) = f(a.clone(), b.clone(), ridges.clone().unsqueeze());
        close(errors.squeeze_dim(3), expected.clone(), 1e-10);
        let best = ridges.clone().select(0, expected.argmin(1).flatten(0, 2));
        close(x, normal_equations(a.clone(), b.clone(), best), 1e-10);
        gradient(|[a, b]| f(a, b, ridges.clone().unsqueeze()).0, [a.clone(), b.clone()]);
        gradient(|[a, b, ridges]| f(a, b, ridges.unsqueeze()).1.squeeze_dim(3), [a, b, ridges.clone()]);
    }
}

#[test]
fn ridge_for_each_target() {
    let f = super::ridge_for_each_target;
    let [deep, b, log, wide, left] = randoms([[7, 3], [7, 2], [1, 2], [7, 9], [7, 1]]);
    for a in [deep, wide, left.repeat_dim(2, 3)] {
        let alone =
            |j| normal_equations(a.clone(), b.clone().narrow(2, j, 1), log.clone().narrow(2, j, 1).exp());
        close(f(a.clone(), b.clone(), log.clone().exp()), Tensor::cat(vec![alone(0), alone(1)], 2), 1e-12);
        gradient(|[a, b, log]| f(a, b, log.exp()), [a, b.clone(), log.clone()]);
    }
}

#[test]
fn in_independent_columns() {
    let f = super::in_independent_columns;
    let mixing = of(vec![1., 0., 3., 0., 1., 0.], [1, 2, 3]);
    let expected = Tensor::cat(vec![mixing.clone(), of(vec![0.; 3], [1, 1, 3])], 1).repeat_dim(0, BATCH);
    close(f(random(0, [6, 2]).matmul(mixing)), expected, 1e-12);
    gradient(|[left, right]| f(left.matmul(right)), randoms([[6, 2], [2, 4]]));
}

#[test]
fn constrained() {
    let f = super::constrained;
    let (b, ones) = (of(vec![1., 2., 6.], [1, 3, 1]), of(vec![1.; 3], [1, 1, 3]));
    close(f(eye(3, &b), b, ones, of(vec![3.], [1, 1, 1])), of(vec![-1., 0., 4.], [1, 3, 1]), 1e-14);
    // With one row, the rest is fixed by the least norm.
    for m in [7, 1] {
        gradient(|[a, b, c, d]| f(a, b, c, d), randoms([[m, 5], [m, 1], [2, 5], [2, 1]]));
    }
}

#[test]
fn non_negative() {
    let f = super::non_negative;
    let [a, b] = randoms([[9, 5], [9, 1]]);
    let repeated = |a: T| Tensor::cat(vec![a.clone(), a.narrow(2, 0, 2)], 2);
    for a in [a.clone(), repeated(a.clone())] {
        // The conditions of Karush, Kuhn and Tucker.
        let x = f(a.clone(), b.clone(), 100).unwrap();
        let slope = a.clone().transpose().matmul(b.clone() - a.matmul(x.clone()));
        assert!(
            x.clone().min().into_scalar::<f64>() == 0.0 && slope.clone().max().into_scalar::<f64>() < 1e-12
        );
        close(slope * x.clone(), x.zeros_like(), 1e-12);
    }
    assert!(f(a.clone(), b.clone(), 1).is_none());
    gradient(|[a, b]| f(a, b, 100).unwrap(), [a.clone(), b.clone()]);
    gradient(|[a, b]| f(repeated(a), b, 100).unwrap(), [a, b]);
}

#[test]
fn refresh_basis() {
    let f = super::refresh_basis;
    let (basis, start) = (random(0, [4, 4]).qr().0, random(1, [4, 4]).qr().0);
    let gram = |values: &T| (basis.clone() * values.clone()).matmul(basis.clone().transpose());
    // A Gram matrix of one gradient is singular.
    for values in [[8., 4., 2., 1.], [8., 4., 2., 0.]].map(|values| of(values.into(), [1, 1, 4])) {
        let q = (0..60).fold(start.clone(), |q, _| f(gram(&values), q).0);
        close(q.transpose().matmul(basis.clone()).abs(), eye(4, &basis).repeat_dim(0, BATCH), 1e-12);
    }
    gradient(|[gram, q]| f(gram, q).0, [gram(&of(vec![8., 4., 2., 1.], [1, 1, 4])), start]);
}

#[test]
fn random_rotation() {
    let f = super::random_rotation;
    let device = Device::flex();
    device.seed(0);
    let q =
        f(Tensor::random([4000, 3, 3], burn::tensor::Distribution::Normal(0., 1.), (&device, DType::F64)));
    close(q.clone().slogdet().0, Tensor::ones([4000, 1, 1], (&device, DType::F64)), 0.0);
    assert!(q.clone().mean_dim(0).abs().max().into_scalar::<f64>() < 0.05);
    assert!((q.square().mean_dim(0) - 1.0 / 3.0).abs().max().into_scalar::<f64>() < 0.03);
    gradient(|[a]| f(a), randoms([[3, 3]]));
}

#[test]
fn homography() {
    let f = super::homography;
    let from = of(vec![0., 0., 1., 0., 1., 1., 0., 1.], [1, 4, 2]).repeat_dim(0, BATCH);
    let to = of(vec![1., 0., 1.5, 0., 1.5, 1., 1., 2.], [1, 4, 2]).repeat_dim(0, BATCH);
    close(
        f(from.clone(), to.clone()),
        of(vec![2., 0., 1., 0., 2., 0., 1., 0., 1.], [1, 3, 3]).repeat_dim(0, BATCH),
        1e-12,
    );
    gradient(|[from, to]| f(from, to), [from, to]);
}

#[test]
fn lstsq_tangent() {
    let f = super::lstsq_tangent;
    for [m, rank, n] in [[7, 3, 3], [3, 3, 6], [6, 2, 4]] {
        let [left, right, b, d_left, d_right, db] =
            randoms([[m, rank], [rank, n], [m, 2], [m, rank], [rank, n], [m, 2]]);
        let (inputs, directions) = ([left, right, b], [d_left.clone(), d_right.clone(), db.clone()]);
        let tangent = |[left, right, b]: [T; 3]| {
            let da = d_left.clone().matmul(right.clone()) + left.clone().matmul(d_right.clone());
            f(left.matmul(right), b, da, db.clone())
        };
        close(
            tangent(inputs.clone()),
            difference(|[left, right, b]| left.matmul(right).lstsq(b), &inputs, &directions),
            1e-6,
        );
        gradient(tangent, inputs);
    }
}

#[test]
fn slope_along() {
    let f = super::slope_along;
    let [a, v] = randoms([[5, 3], [5, 3]]);
    let loss = |[a]: [T; 1]| a.qr_r().powi_scalar(3).sum_dim(1).sum_dim(2);
    close(
        f(a.clone(), v.clone()),
        difference(loss, std::array::from_ref(&a), std::array::from_ref(&v)),
        1e-7,
    );
    gradient(|[a, v]| f(a, v), [a, v]);
}

#[test]
fn log_evidence() {
    for [m, n] in [[6, 3], [3, 6]] {
        let [a, y, log_ridge, log_noise] = randoms([[m, n], [m, 1], [1, 1], [1, 1]]);
        let (ridge, noise) = (log_ridge.clone().exp(), log_noise.clone().exp());
        let covariance =
            (a.clone().matmul(a.clone().transpose()) / ridge.clone() + eye(m, &a)) * noise.clone();
        let misfit = (y.clone() * covariance.clone().solve(y.clone())).sum_dim(1);
        let expected = -0.5 * (misfit + (covariance * std::f64::consts::TAU).slogdet().1);
        close(super::log_evidence(a.clone(), y.clone(), ridge, noise), expected, 1e-12);
        gradient(
            |[a, y, ridge, noise]| super::log_evidence(a, y, ridge.exp(), noise.exp()),
            [a, y, log_ridge, log_noise],
        );
    }
}

#[test]
fn randomised_svd() {
    let [left, right, noise, sketch] = randoms([[10, 3], [3, 8], [10, 8], [8, 5]]);
    let exact = left.matmul(right);
    let (u, s, vh) = super::randomised_svd(exact.clone(), sketch.clone());
    close((u * s.clone()).matmul(vh), exact.clone(), 1e-12);
    close(s, exact.clone().singular_values().narrow(2, 0, 5), 1e-12);
    let leading = |a: T| {
        let (u, s, vh) = super::randomised_svd(a, sketch.clone());
        (u * s).narrow(2, 0, 3).matmul(vh.narrow(1, 0, 3))
    };
    gradient(|[a]| leading(a), [exact + noise * 0.01]);
}

#[test]
fn align() {
    let [cloud, turn, shift, log] = randoms([[7, 3], [3, 3], [1, 3], [7, 1]]);
    let rotation = super::random_rotation(turn);
    for from in [cloud.clone(), cloud * of(vec![1., 1., 0.], [1, 1, 3])] {
        let to = from.clone().matmul(rotation.clone()) + shift.clone();
        let both = |[from, to, log]: [T; 3]| {
            let (rotation, shift) = super::align(from, to, log.exp());
            Tensor::cat(vec![rotation, shift], 1)
        };
        let inputs = [from, to, log.clone()];
        close(both(inputs.clone()), Tensor::cat(vec![rotation.clone(), shift.clone()], 1), 1e-12);
        gradient(both, inputs);
    }
}

#[test]
fn weighted_homography() {
    let [from, noise, log] = randoms([[9, 2], [9, 2], [9, 1]]);
    let to = (from.clone() * 2.0 + of(vec![1., 0.], [1, 1, 2])) / (from.clone().narrow(2, 0, 1) * 0.5 + 1.0);
    let f = |[from, to, log]: [T; 3]| super::weighted_homography(from, to, log.exp());
    let expected = of(vec![2., 0., 1., 0., 2., 0., 0.5, 0., 1.], [1, 3, 3]).repeat_dim(0, BATCH);
    close(f([from.clone(), to.clone(), log.clone()]), expected, 1e-12);
    gradient(f, [from, to + noise * 0.01, log]);
}

#[test]
fn beamformer() {
    let f = |[x_re, x_im, re, im]: [T; 4]| {
        super::beamformer(ComplexTensor::new(x_re, x_im), ComplexTensor::new(re, im))
    };
    let parts = |z: ComplexTensor<3>| Tensor::cat(vec![z.re, z.im], 2);
    let inputs = randoms([[9, 4], [9, 4], [4, 1], [4, 1]]);
    let [x, steering] = [0, 2].map(|at| ComplexTensor::new(inputs[at].clone(), inputs[at + 1].clone()));
    let unscaled = x.clone().adjoint().matmul(x).solve(steering.clone());
    close(parts(f(inputs.clone())), parts(unscaled.clone() / steering.adjoint().matmul(unscaled)), 1e-12);
    gradient(|inputs| parts(f(inputs)), inputs);
}
