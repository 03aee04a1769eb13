//! The model of the `ellipse_fit` example and the web page.

#[path = "../../examples/ellipse_fit/model.rs"]
mod model;

use std::f32::consts::TAU;

use burn::tensor::{DType, Device, FloatDType, Tensor, TensorData};
use fastrand::Rng;
use model::{EllipseFit, REACH, STEPS, outline};

type Point = [f32; 2];

/// The point of an ellipse at a fraction of a turn.
fn ellipse(centre: Point, radii: [f32; 2], angle: f32) -> impl Fn(f32) -> Point {
    move |turn| {
        let (u, v) = (radii[0] * (TAU * turn).cos(), radii[1] * (TAU * turn).sin());
        [centre[0] + u * angle.cos() - v * angle.sin(), centre[1] + u * angle.sin() + v * angle.cos()]
    }
}

fn sampled(curve: impl Fn(f32) -> Point, count: u16) -> Vec<Point> {
    (0..count).map(|at| curve(f32::from(at) / f32::from(count))).collect()
}

fn distance([x, y]: Point, curve: &[Point]) -> f32 {
    curve.iter().map(|at| (at[0] - x).hypot(at[1] - y)).fold(f32::INFINITY, f32::min)
}

/// An ellipse within the canvas; noisy points anywhere on it, and then outliers anywhere on the canvas.
fn random_set(rng: &mut Rng, inliers: usize, outliers: usize) -> (Vec<Point>, Vec<Point>) {
    let mut between = |low: f32, high: f32| low + (high - low) * rng.f32();
    let long = between(0.3, 0.8);
    let centre = [(); 2].map(|()| between(long - 0.95, 0.95 - long));
    let curve = ellipse(centre, [long, long * between(0.4, 1.0)], between(0.0, TAU));
    let mut points: Vec<_> =
        (0..inliers).map(|_| curve(between(0.0, 1.0)).map(|at| at + between(-0.01, 0.01))).collect();
    points.extend((0..outliers).map(|_| [between(-1.0, 1.0), between(-1.0, 1.0)]));
    (sampled(curve, 400), points)
}

fn values(tensor: Tensor<4>) -> Vec<f32> {
    tensor.into_data().iter().collect()
}

/// For each set, which points the trained fit keeps, and its outline.
fn train(sets: &[Vec<Point>]) -> Vec<(Vec<bool>, Vec<Point>)> {
    let mut fit = EllipseFit::new(sets, &Device::flex().autodiff(), FloatDType::F32);
    (1..STEPS).for_each(|_| drop(fit.step()));
    let best = fit.step();
    let (weights, conics) = (values(best.weights), values(best.conic));
    assert!(weights.iter().chain(&conics).all(|value| value.is_finite()));
    let kept = weights.chunks(sets[0].len()).map(|set| set.iter().map(|&weight| weight > 0.5).collect());
    kept.zip(conics.chunks(5).map(outline)).collect()
}

/// Whether the fit is an ellipse that ignores the outliers alone. One close to the true curve may go either way.
fn is_right(
    (kept, outline): &(Vec<bool>, Vec<Point>),
    curve: &[Point],
    set: &[Point],
    inliers: usize,
) -> bool {
    let mut outliers = set.iter().zip(kept).skip(inliers);
    !outline.is_empty()
        && kept[..inliers].iter().all(|&kept| kept)
        && outliers.all(|(&point, &kept)| !kept || distance(point, curve) < 1.5 * REACH)
}

#[test]
fn seeded_sets_ignore_their_outliers_alone() {
    let mut rng = Rng::with_seed(1);
    for (inliers, outliers) in [(32, 8), (16, 4), (19, 1), (8, 0)] {
        let (curves, sets): (Vec<_>, Vec<_>) =
            (0..100).map(|_| random_set(&mut rng, inliers, outliers)).unzip();
        let fits = train(&sets);
        let right = (0..100).filter(|&at| is_right(&fits[at], &curves[at], &sets[at], inliers)).count();
        println!("{inliers} inliers and {outliers} outliers: {right} sets of 100");
        assert!(right >= 95);
    }
}

#[test]
fn one_outlier_fades_wherever_it_is() {
    let curve = ellipse([0.0, 0.0], [0.65, 0.32], 0.45);
    let places = [-0.95, -0.6, -0.3, 0.0, 0.3, 0.6, 0.95];
    let with = |point| [sampled(&curve, 24), vec![point]].concat();
    let sets: Vec<_> = places.iter().flat_map(|&x| places.map(|y| with([x, y]))).collect();
    for (fit, set) in train(&sets).iter().zip(&sets) {
        assert!(is_right(fit, &sampled(&curve, 400), set, 24), "{:?}", set[24]);
    }
}

#[test]
fn exact_points_give_their_ellipse() {
    let curve = ellipse([0.2, -0.1], [0.7, 0.3], 2.0);
    let sets = [sampled(&curve, 5)];
    let plain = EllipseFit::new(&sets, &Device::flex().autodiff(), FloatDType::F32).plain();
    let (kept, trained) = train(&sets).remove(0);
    assert_eq!(kept, [true; 5]);
    for outline in [outline(&values(plain)), trained] {
        assert!(sampled(&curve, 200).into_iter().all(|point| distance(point, &outline) < 1e-3));
    }
}

#[test]
fn other_conics_have_no_outline() {
    let curves: [fn(f32) -> Point; 5] = [
        |t| [t - 0.5, 0.2],
        |t| [t - 0.3, 0.7 * t - 0.6],
        |t| [t - 0.5, if t < 0.5 { 0.3 } else { -0.3 }],
        |t| [t - 0.5, 3.0 * (t - 0.5).powi(2)],
        |t| [t - 0.5, 2.0 * (t - 0.5).hypot(0.1)],
    ];
    for (at, (_, outline)) in train(&curves.map(|curve| sampled(curve, 6))).iter().enumerate() {
        assert!(outline.is_empty(), "curve {at}");
    }
}

#[test]
fn an_ellipse_through_stray_points_passes_those_it_keeps() {
    let mut rng = Rng::with_seed(3);
    let mut stray = || (0..6).map(|_| [(); 2].map(|()| 2.0 * rng.f32() - 1.0)).collect();
    let mut sets: Vec<_> = (0..100).map(|_| stray()).collect();
    // The model's conics come close to a rectangular hyperbola, but do not include it.
    sets.push(sampled(|t| [t + 0.1, 0.1 / (t + 0.1)], 6));
    // Points that repeat lie on many ellipses.
    sets.extend(
        (1..5).map(|places| sets[0][..places].iter().copied().cycle().take(6).collect()).collect::<Vec<_>>(),
    );
    let fits = train(&sets);
    let ellipses: Vec<_> = fits.iter().zip(&sets).filter(|((_, outline), _)| !outline.is_empty()).collect();
    assert!(ellipses.len() > 10);
    for ((kept, outline), set) in ellipses {
        let near =
            set.iter().zip(kept).filter(|&(&point, &kept)| kept && distance(point, outline) < 2.0 * REACH);
        assert_eq!(near.count(), kept.iter().filter(|&&kept| kept).count().max(5), "{set:?}: {kept:?}");
    }
}

#[test]
fn an_outline_is_neither_too_thin_nor_too_long() {
    for (x, y, is_drawn) in [(0.5, 0.021, true), (0.5, 0.019, false), (9.9, 1.0, true), (10.1, 1.0, false)] {
        let (x, y): (f32, f32) = (x * x, y * y);
        let conic = [(y - x) / (x + y), 0.0, 0.0, 0.0, -2.0 * x * y / (x + y)];
        assert_eq!(!outline(&conic).is_empty(), is_drawn, "{conic:?}");
    }
}

#[test]
fn the_gradient_is_that_of_central_differences() {
    const POINTS: usize = 15;
    const STEP: f64 = 1e-6;
    let (mut rng, device) = (Rng::with_seed(2), Device::flex().autodiff());
    let fit = EllipseFit::new(&[random_set(&mut rng, POINTS - 3, 3).1], &device, FloatDType::F64);
    let weights: [f64; POINTS] = std::array::from_fn(|_| 0.1 + 0.8 * rng.f64());
    let judge = |point: usize, change: f64| {
        let mut weights = weights;
        weights[point] += change;
        fit.judge(Tensor::from_data(
            TensorData::new(weights.to_vec(), [1, 1, POINTS, 1]),
            (&device, DType::F64),
        ))
    };
    for (point, actual) in judge(0, 0.0).gradient.into_data().iter::<f64>().enumerate() {
        let [low, high] = [-STEP, STEP].map(|change| judge(point, change).loss.into_scalar::<f64>());
        let expected = (high - low) / (2.0 * STEP);
        assert!(
            (actual - expected).abs() < 1e-6 * (1.0 + expected.abs()),
            "{point}: {actual}, not {expected}"
        );
    }
}
