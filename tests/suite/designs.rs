//! Least squares on the designs that regressions have every day, with default options.

use burn::tensor::{DType, Device};
use burn_qr::LstsqOptions;

use crate::support::*;

/// An intercept, and an indicator for each level.
pub fn indicators(levels: &[usize], count: usize) -> Matrix {
    Matrix::from_fn(levels.len(), count + 1, |i, j| f64::from(j == 0 || levels[i] + 1 == j))
}

/// The intercept is the sum of the levels' means over their number plus one, and each level takes the rest.
fn least_norm_of_levels(levels: &[usize], count: usize, b: &Matrix) -> Matrix {
    let mean = |level: usize| {
        let rows: Vec<_> = (0..levels.len()).filter(|&i| levels[i] == level).collect();
        rows.iter().map(|&i| b[[i, 0]].re).sum::<f64>() / rows.len() as f64
    };
    let means: Vec<_> = (0..count).map(mean).collect();
    let intercept = means.iter().sum::<f64>() / (count + 1) as f64;
    Matrix::from_fn(count + 1, 1, |j, _| if j == 0 { intercept } else { means[j - 1] - intercept })
}

fn squared_residual(a: &Matrix, x: &Matrix, b: &Matrix) -> f64 {
    (&(a * x) - b).frobenius().powi(2)
}

pub fn many_levels(target: &Target) {
    for (rows, count) in [(192, 96), (40, 7), (200, 33)] {
        let levels: Vec<_> = (0..rows).map(|i| i % count).collect();
        let b = Matrix::from_fn(rows, 1, |i, _| (i % 7) as f64);
        let found = target.run(Op::lstsq(), &[&indicators(&levels, count), &b]);
        let (expected, context) = (least_norm_of_levels(&levels, count, &b), target.describe(count));
        assert_eq!(found[2][[0, 0]].re, count as f64, "{context}");
        assert_close(&found[0], &expected, 100.0 * target.epsilon(), &context);
        assert!(count != 96 || (found[0][[0, 0]].re - 2.938).abs() < 1e-3, "{context}");
    }
}

pub fn a_tiny_ridge_fits_no_rounding(target: &Target) {
    for repeats in [1, 4000] {
        let a = indicators(&[0, 1, 2, 0, 1].repeat(repeats), 3);
        let b = Matrix::column(&[1., 1., 0., -2., -2.].repeat(repeats));
        for ridge in [1e-6, 1e-12] {
            let found = target.run(Op::problem(false, true), &[&a, &b, &Matrix::filled(1, 1, ridge)]);
            let expected = Matrix::column(&[-0.25, -0.25, -0.25, 0.25]);
            assert_close(&found[0], &expected, ridge + 50.0 * target.epsilon(), &target.describe(repeats));
        }
    }
    let [a, b, ridge] = [Matrix::real(&[[3e25, 4e25]]), Matrix::column(&[5e25]), Matrix::column(&[1e-30])];
    let found = target.run(Op::problem(false, true), &[&a, &b, &ridge]);
    assert_close(&found[0], &Matrix::column(&[0.6, 0.8]), 10.0 * target.epsilon(), &target.describe("far"));
}

pub fn padding_changes_nothing(target: &Target) {
    let (a, b) = (Matrix::real(&[[2e6, 1e6], [1., 3.], [5., 5.]]), Matrix::column(&[1e6, -2., 9.]));
    let zeroed = |x: &Matrix| x.map(|i, _, z| z * f64::from(i < 2));
    for found in [
        target.run(Op::problem(true, false), &[&a, &b, &Matrix::column(&[1., 1., 0.])]),
        target.run(Op::lstsq(), &[&zeroed(&a), &zeroed(&b)]),
    ] {
        assert_eq!(found[2][[0, 0]].re, 2.0);
        assert_close(&found[0], &Matrix::column(&[1., -1.]), 10.0 * target.epsilon(), &target.describe("X"));
    }
}

/// No pivot of Kahan's matrix is small, but its least singular value is. The order grows with the digits.
pub fn hidden_rank(target: &Target) {
    let (n, c) = (if target.epsilon() > 1e-10 { 80 } else { 140 }, 0.3f64);
    let entry = |i: usize, j: usize| if i == j { 1.0 } else { -c * f64::from(i < j) };
    let a = Matrix::from_fn(n, n, |i, j| entry(i, j) * (1.0 - c * c).sqrt().powi(i as i32)).rounded();
    let b = Matrix::filled(n, 1, 1.0);
    let (found, context) = (target.run(Op::lstsq(), &[&a, &b]), target.describe(n));
    assert_eq!(found[2][[0, 0]].re, (n - 1) as f64, "{context}");
    let (reported, size) = (found[1][[0, 0]].re, found[0].frobenius());
    assert!((reported / squared_residual(&a, &found[0], &b) - 1.0).abs() < 1e-3, "{context}: {reported}");
    assert!(reported < b.frobenius().powi(2) / 4.0, "{context}: {reported}");
    assert!(
        n != 80 || ((35.0..47.0).contains(&size) && (6.0..7.0).contains(&reported)),
        "{size}, {reported}"
    );
}

pub fn high_powers_fit_and_tell_their_residual(target: &Target) {
    let a = Matrix::from_fn(7, 18, |i, j| ((i + 1) as f64).powi(j as i32)).rounded();
    let b = Matrix::from_fn(7, 1, |i, _| ((i + 1) as f64).cos()).rounded();
    let found = target.run(Op::lstsq(), &[&a, &b]);
    let (reported, actual) = (found[1][[0, 0]].re, squared_residual(&a, &found[0], &b));
    let context = target.describe((reported, actual));
    assert!(actual < 1e-2 * b.frobenius().powi(2), "{context}");
    // The residual of a rounded X is itself known only to the rounding of its terms.
    let sizes = |x: &Matrix| x.map(|_, _, z| z.norm_sqr().sqrt());
    let rounding = target.epsilon() * (&sizes(&a) * &sizes(&found[0])).frobenius();
    let bound = rounding + target.epsilon().sqrt() * b.frobenius();
    assert!((reported.sqrt() - actual.sqrt()).abs() <= bound, "{context}");
}

/// The backward pass meets its equations as closely as the forward pass does.
pub fn gradients_near_a_short_rank(target: &Target) {
    let (a, first) = (Matrix::real(&[[1001., 1000.], [1000., 1001.]]), Matrix::column(&[1., 0.]));
    let padded = a.beside(&Matrix::zeros(2, 1));
    for (a, b, x_bar) in [
        (&a, &first, &first),
        (&padded, &first, &Matrix::column(&[1., 0., 0.])),
        (&padded.adjoint(), &Matrix::column(&[1., 0., 1.]), &first),
    ] {
        let b_bar = target.gradient(Op::Solution, &[a, b], &[Some(x_bar)]).remove(1);
        let sum = b_bar[[0, 0]].re + b_bar[[1, 0]].re;
        assert!(
            (sum - 1.0 / 2001.0).abs() < 4.0 * target.epsilon(),
            "{}: {sum:e}",
            target.describe(a.dims())
        );
    }
}

pub fn leverages_of_a_turned_column(target: &Target) {
    let mut random = Generator::new(target, 110);
    let unit = if target.complex { C64::I } else { -C64::ONE };
    let own = random.benign(7, 2).rounded();
    let a = own.columns(0..1).map(|_, _, z| z * unit * 2.0).beside(&own);
    let q = own.lapack_qr().0.columns(0..2);
    let expected = Matrix::from_fn(7, 1, |i, _| q.select_rows(&[i]).frobenius().powi(2));
    let found = target.run(Op::factored(false, Question::Leverages), &[&a, &a]).remove(0);
    assert_close(&found, &expected, 30.0 * target.epsilon(), &target.describe("leverages"));
}

/// X is the same alone, in a batch and through `factor`, which never takes the fast route.
pub fn routes_agree(target: &Target) {
    let mut random = Generator::new(target, 111);
    let levels: Vec<_> = (0..24).map(|i| i * i % 5 % 3).collect();
    let vandermonde = Matrix::from_fn(16, 16, |i, j| (i as f64 / 15.0).powi(j as i32));
    let graded = random.benign(9, 4).map(|i, j, z| z * 30f64.powi(i as i32 % 3 - j as i32));
    let mut matrices = vec![indicators(&levels, 3), vandermonde, graded.adjoint(), graded];
    for [m, n] in [[12, 5], [5, 12]] {
        matrices.extend([10.0, 1e3, 1e9].map(|condition| random.conditioned(m, n, condition)));
    }
    for (index, a) in matrices.iter().map(Matrix::rounded).enumerate() {
        let (b, other) = (random.dense(a.rows, 2), random.benign(a.rows, a.cols));
        let alone = target.run(Op::Solution, &[&a, &b]).remove(0);
        // What rounding explains is what it does to the same system, with its rows turned round and times a factor.
        let moved_by = |shift: usize| {
            let order: Vec<_> = (0..a.rows).map(|i| (a.rows - 1 - i + shift) % a.rows).collect();
            let [a, b] = [&a, &b].map(|side| side.select_rows(&order).scaled(1.0 + shift as f64 / 7.0));
            (&target.run(Op::Solution, &[&a, &b])[0] - &alone).norm()
        };
        let explained = (0..4).map(moved_by).fold(0.0, f64::max) / alone.norm();
        let batch = [vec![other.clone(), a.clone(), other], vec![b.clone(); 3]];
        let in_batch = target.run_batch(Op::Solution, &batch).remove(0).remove(1);
        let factored = target.run(Op::factored(false, Question::Solve), &[&a, &b]).remove(0);
        for found in [in_batch, factored] {
            assert_close(&found, &alone, 10.0 * explained + 30.0 * target.epsilon(), &target.describe(index));
        }
        // X is linear in B.
        let second = target.run(Op::Solution, &[&a, &b.columns(1..2)]).remove(0);
        let tolerance = 10.0 * explained + 30.0 * target.epsilon();
        assert_close(&second, &alone.columns(1..2), tolerance, &target.describe((index, "a column")));
    }
}

pub fn numpy_rank_drops_no_ridged_column(target: &Target) {
    let (a, b) = (Matrix::real(&[[1., 0.], [0., 1e-3]]), Matrix::column(&[1., 1.]));
    let op =
        Op::Problem { weights: false, ridge: true, options: LstsqOptions::default().numpy_rank().rtol(0.1) };
    let found = target.run(op, &[&a, &b, &Matrix::filled(1, 1, 1e-6)]);
    assert_close(&found[0], &Matrix::column(&[1.0, 500.0]), 1e-6, &target.describe("X"));
}

/// What the type cannot tell from dependent is dependent, in both passes.
pub fn half_precision_rank(device: &Device) {
    for dtype in [DType::F16, DType::BF16].into_iter().filter(|&dtype| device.supports_dtype(dtype)) {
        let target = Target { device: device.clone(), dtype, complex: false };
        let (a, b) = (Matrix::real(&[[1., 0.1], [2., 0.2], [3., 0.3]]), Matrix::column(&[1., 2., 4.]));
        let found = target.run(Op::lstsq(), &[&a, &b]);
        assert_eq!(found[2][[0, 0]].re, 1.0);
        assert_close(&found[0], &Matrix::column(&[1.202, 0.120]), 1e-2, &target.describe("X"));

        // The rows of a LayerNorm's output add up to zero, but for their rounding.
        let mut random = Generator::new(&target, 112);
        let (raw, b, x_bar) = (random.dense(64, 8), random.dense(64, 1), random.dense(8, 1));
        let a = raw.map(|i, _, z| z - (0..8).map(|j| raw[[i, j]].re).sum::<f64>() / 8.0);
        let expected = target.reference().run(Op::lstsq(), &[&a, &b]);
        let found = target.run(Op::lstsq(), &[&a, &b]);
        assert_eq!(found[2][[0, 0]].re, 7.0);
        assert_close(&found[0], &expected[0], 2e-2, &target.describe("LayerNorm"));
        let [expected, found] =
            [&target.reference(), &target].map(|it| it.gradient(Op::Solution, &[&a, &b], &[Some(&x_bar)]));
        for (found, expected) in found.iter().zip(&expected) {
            assert_close(found, expected, 3e-2, &target.describe("a gradient"));
        }

        // Neither this weight nor this ridge fits in f16.
        let single =
            |value: f64| Target { dtype: DType::F32, ..target.clone() }.upload(&[Matrix::column(&[value])]);
        let two = || target.upload(&[Matrix::column(&[2.0])]);
        let fit = Op::problem(true, true).apply(vec![two(), two(), single(1e6), single(4e6)]);
        assert_eq!((fit[0][0].dtype(), Target::download(&fit[0])[0][[0, 0]].re), (dtype, 0.5));
    }
}

/// A long column is repeated, beside a short one. Sharing its coefficient must not change what the weights do.
pub fn a_long_repeated_column_spoils_no_gradient(target: &Target) {
    let single = Matrix::real(&[[2.4e-5, -3.9e7], [-9.5e-6, -2.4e7], [4.8e-6, 3.8e7]]).rounded();
    let (b, weights) = (Matrix::column(&[-1., 2., 0.5]), Matrix::column(&[1., 1.25, 46.]));
    let of_weights = |a: &Matrix, x_bar: &[f64]| {
        target
            .gradient(Op::problem(true, false), &[a, &b, &weights], &[Some(&Matrix::column(x_bar))])
            .remove(2)
    };
    let found = of_weights(&single.beside(&single.columns(1..2)), &[1., 1., -1.]);
    assert_close(&found, &of_weights(&single, &[1., 0.]), 100.0 * target.epsilon(), &target.describe("w̄"));
}
