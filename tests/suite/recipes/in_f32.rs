//! Each recipe in f32, on data as it comes: raw pixels, pixel coordinates, years and indicator columns.

use burn::tensor::{DType, Tensor};
use burn_qr::prelude::*;

use super::in_f64::{T, of, random};
use super::*;

fn table(text: &str, rows: usize, cols: usize) -> T {
    let numbers = text.split([',', '\n']).filter_map(|word| word.trim().parse().ok());
    of(numbers.take(rows * cols).collect(), [1, rows, cols])
}

/// Raw pixels, some of them always blank, and the digit that they show.
fn digits(rows: usize) -> [T; 2] {
    let all = table(include_str!("../../../examples/data/digits.csv"), rows, 65);
    [all.clone().narrow(2, 0, 64), all.narrow(2, 64, 1)]
}

/// An intercept, the year, and an indicator for each of four seasons that add up to the intercept; and the Nile's flow.
fn years() -> [T; 2] {
    let all = table(include_str!("../../../examples/data/nile.csv"), 100, 2);
    let (year, flow) = (all.clone().narrow(2, 0, 1), all.narrow(2, 1, 1));
    [Tensor::cat(vec![year.ones_like(), year.clone(), eye(4, &year).repeat_dim(1, 25)], 2), flow]
}

fn number(value: f64) -> T {
    of(vec![value], [1, 1, 1])
}

fn noise(seed: u64, dims: [usize; 2]) -> T {
    random(seed, dims).narrow(0, 0, 1)
}

/// The result, and the gradients of a random loss, are those of f64 to within `tolerance` of their size.
#[track_caller]
fn agrees<const N: usize>(tolerance: f64, inputs: [T; N], f: impl Fn([T; N]) -> T) {
    let [single, double] = [DType::F32, DType::F64].map(|dtype| {
        let tracked = inputs.clone().map(|x| x.cast(DType::F32).cast(dtype).detach().require_grad());
        let result = f(tracked.clone());
        let weights = noise(9, [result.dims()[1], result.dims()[2]]).cast(dtype);
        let gradients = (result.clone() * weights).sum().backward();
        let all = [result.without_autodiff()].into_iter().chain(tracked.map(|x| x.grad(&gradients).unwrap()));
        all.map(|x| x.cast(DType::F64)).collect::<Vec<_>>()
    });
    for (index, (found, expected)) in single.into_iter().zip(double).enumerate() {
        let size = |x: T| x.square().sum().sqrt().into_scalar::<f64>();
        let error = size(found - expected.clone()) / size(expected);
        assert!(error <= tolerance, "number {index} is off by {error:e}");
    }
}

#[test]
fn regressions() {
    for [a, b] in [digits(200), years()] {
        let both = [a.clone(), b.clone()];
        let with_ridge = |ridge| [a.clone(), b.clone(), number(ridge)];
        // A blank pixel has a standard error of zero, whose root has no gradient.
        let inked = |a: T| if a.dims()[2] == 64 { a.narrow(2, 2, 5) } else { a };
        agrees(2e-3, [inked(a.clone()), b.clone()], |[a, b]| standard_errors(a, b));
        agrees(2e-3, [a.clone()], |[a]| pseudo_inverse(a));
        agrees(2e-3, both.clone(), |[a, b]| {
            streaming_fit(a.chunk(20, 1).into_iter().zip(b.chunk(20, 1)).collect())
        });
        agrees(2e-3, with_ridge(0.1), |[a, b, ridge]| with_intercept(a, b, ridge));
        agrees(2e-3, with_ridge(0.1), |[a, b, ridge]| ridge_for_each_target(a, b, ridge));
        agrees(2e-3, [a.clone(), b.clone(), number(0.1), number(9.0)], |[a, b, ridge, noise]| {
            log_evidence(a, b, ridge, noise)
        });
        agrees(2e-3, [a.clone()], |[a]| in_independent_columns(a));
    }
}

#[test]
fn a_path_of_ridges() {
    let ridges = of((-6..5).map(|power| 10f64.powi(power)).collect(), [11, 1, 1]);
    for [a, b] in [digits(20), digits(200), years()] {
        let chosen =
            |[a, b]: [T; 2]| best_ridge_fit(a.clone(), b, ridges.clone().cast(a.dtype()).unsqueeze());
        agrees(2e-3, [a.clone(), b.clone()], |both| chosen(both).0);
        // Under a tiny ridge, a pixel that one image alone has would make the errors jump with any other.
        agrees(2e-3, [b], |[b]| chosen([a.clone().cast(b.dtype()), b]).1.squeeze_dim(3));
    }
}

#[test]
fn constraints() {
    let [pixels, labels] = digits(100);
    let [a, b] = [pixels.narrow(2, 18, 5), labels];
    agrees(1e-4, [a.clone(), b.clone()], |[a, b]| non_negative(a, b, 100).unwrap());
    let adds_up = of(vec![0., 0., 1., 1., 1., 1.], [1, 1, 6]);
    let [design, flow] = years();
    agrees(2e-3, [design.clone(), flow.clone(), adds_up, number(0.0)], |[a, b, c, d]| {
        constrained(a, b, c, d)
    });
    let trend = design.narrow(2, 0, 2);
    agrees(2e-3, [trend.clone(), flow, noise(1, [100, 2]), noise(2, [100, 1])], |[a, b, da, db]| {
        lstsq_tangent(a, b, da, db)
    });
    agrees(1e-4, [a.clone(), noise(1, [100, 5])], |[a, v]| slope_along(a, v));
    let square = a.narrow(1, 0, 5);
    agrees(1e-4, [square.clone()], |[a]| inverse(a));
    agrees(1e-4, [square.clone()], |[a]| random_rotation(a));
    agrees(2e-3, [square.clone().transpose().matmul(square), noise(3, [5, 5]).qr().0], |[gram, q]| {
        refresh_basis(gram, q).0
    });
}

#[test]
fn low_rank_and_beams() {
    let [pixels, _] = digits(200);
    agrees(2e-3, [pixels.clone(), noise(1, [64, 15])], |[a, sketch]| {
        let (u, s, vh) = randomised_svd(a, sketch);
        (u * s).narrow(2, 0, 5).matmul(vh.narrow(1, 0, 5))
    });
    // A jammer that is 60 dB over the noise.
    let [re, im] =
        [1, 2].map(|seed| noise(seed, [50, 1]).matmul(noise(3, [1, 4])) * 1e3 + noise(seed + 3, [50, 4]));
    agrees(2e-3, [re, im, noise(6, [4, 1]), noise(7, [4, 1])], |[x_re, x_im, re, im]| {
        let w = beamformer(ComplexTensor::new(x_re, x_im), ComplexTensor::new(re, im));
        Tensor::cat(vec![w.re, w.im], 2)
    });
}

/// Where the homography takes the points.
fn mapped(h: T, points: T) -> T {
    let image =
        Tensor::cat(vec![points.clone(), points.narrow(2, 0, 1).ones_like()], 2).matmul(h.transpose());
    image.clone().narrow(2, 0, 2) / image.narrow(2, 2, 1)
}

#[test]
fn pixel_coordinates() {
    let h = of(vec![0.9, -0.2, 130., 0.15, 1.1, -45., 1e-4, -2e-4, 1.], [1, 3, 3]);
    let corners = of(vec![0., 0., 1920., 0., 1920., 1080., 0., 1080.], [1, 4, 2]);
    let many = (noise(1, [200, 2]) + 1.0) * of(vec![960., 540.], [1, 1, 2]);
    let single = |x: &T| x.clone().cast(DType::F32);
    let [of_corners, of_many] = [&corners, &many].map(|from| mapped(h.clone(), from.clone()));
    let weights = noise(2, [200, 1]) * 0.5 + 1.0;
    for found in [
        homography(single(&corners), single(&of_corners)),
        weighted_homography(single(&many), single(&of_many), single(&weights)),
    ] {
        let misses = mapped(found.cast(DType::F64), corners.clone()) - of_corners.clone();
        let worst = misses.abs().max().into_scalar::<f64>();
        assert!(worst < 0.01, "a corner is off by {worst} px");
    }
    let at_corners = |h: T| mapped(h.clone(), corners.clone().cast(h.dtype()));
    let noisy = of_many + noise(3, [200, 2]);
    agrees(2e-3, [corners.clone(), of_corners], |[from, to]| at_corners(homography(from, to)));
    agrees(2e-3, [many.clone(), noisy.clone(), weights.clone()], |[from, to, w]| {
        at_corners(weighted_homography(from, to, w))
    });
    agrees(2e-3, [many, noisy, weights], |[from, to, weights]| {
        let (rotation, shift) = align(from, to, weights);
        Tensor::cat(vec![rotation * 1000.0, shift], 1)
    });
}
