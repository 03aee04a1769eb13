//! Least squares with rows and columns of very different sizes.

use burn_qr::LstsqOptions;

use crate::support::*;

/// `Aᴴ (A Aᴴ)⁻¹ B`, which no scaling of the rows changes.
fn least_norm(a: &Matrix, b: &Matrix) -> Matrix {
    &a.adjoint() * &(&(a * &a.adjoint()).inverse() * b)
}

pub fn light_rows_are_met(target: &Target) {
    let mut random = Generator::new(target, 90);
    let known = (Matrix::real(&[[1., 2., 3., 4.], [1., -1., 2., 1.]]), Matrix::column(&[1., 1.]));
    for (a, b) in
        [known, (random.benign(5, 12), random.dense(5, 2)), (random.benign(40, 70), random.dense(40, 1))]
    {
        let expected = least_norm(&a, &b);
        for step in [1e6, 1e-6, 1e12] {
            let [a, b] = [&a, &b].map(|x| x.map(|i, _, z| z * if i % 2 == 1 { step } else { 1.0 }));
            let context = target.describe((a.dims(), step));
            assert_close(
                &target.run(Op::Solution, &[&a, &b])[0],
                &expected,
                30.0 * target.epsilon(),
                &context,
            );
        }
    }
    // A smoothing filter that reproduces polynomials: each moment is met to the rounding of its own terms.
    let moments = Matrix::from_fn(7, 41, |i, j| (j as f64 - 20.0).powi(i as i32)).rounded();
    let first = Matrix::identity(7).columns(0..1);
    let taps = target.run(Op::Solution, &[&moments, &first]).remove(0);
    let missed = &(&moments * &taps) - &first;
    for i in 0..7 {
        let bound = 10.0 * target.epsilon() * moments.select_rows(&[i]).frobenius() * taps.frobenius();
        assert!(missed.select_rows(&[i]).frobenius() <= bound, "{}", target.describe(i));
    }
}

pub fn units_of_rows_do_not_lower_the_rank(target: &Target) {
    let heavy = 0.125 / target.epsilon();
    let (a, b) = (Matrix::real(&[[heavy, heavy], [1., 2.]]), Matrix::column(&[0., 1.]));
    let found = target.run(Op::lstsq(), &[&a, &b]);
    assert_close(&found[0], &Matrix::column(&[-1., 1.]), 10.0 * target.epsilon(), &target.describe("square"));
    assert_eq!(found[2][[0, 0]].re, 2.0);
    // Not so in a deep matrix, nor under a cut-off of the user's, where a small row may be noise.
    let rank = |op, a: &Matrix| target.run(op, &[a, &Matrix::filled(a.rows, 1, 1.0)])[2][[0, 0]].re;
    assert_eq!(rank(Op::lstsq(), &a.above(&Matrix::real(&[[1., 1.]]))), 1.0);
    assert_eq!(rank(Op::Lstsq(LstsqOptions::default().rtol(1e-3)), &a), 1.0);
    // Rows of zeros do not make a matrix deep.
    assert_eq!(rank(Op::lstsq(), &a.above(&Matrix::zeros(1, 2))), 2.0);
    // With unit rows this pivot is over the cut-off. As it is, it is under it once the first row is heavier.
    let gap = 56.0 * target.epsilon();
    for first in [1.0, 2.0, 8.0] {
        assert_eq!(
            rank(
                Op::lstsq(),
                &Matrix::real(&[[first, first], [1., 1. + (1.25 + f64::from(first == 2.0)) * gap]])
            ),
            2.0
        );
    }
}

pub fn heavy_rows_choose_the_pivots(target: &Target) {
    let (a, b) = (Matrix::real(&[[2e-6, 1.], [3e-6, 2.]]).rounded(), Matrix::column(&[2., 2.]));
    let problem =
        Regression { a, b, weights: Matrix::column(&[1e12, 1.]).rounded(), ridge: Matrix::filled(1, 1, 1.0) };
    let found =
        target.run(Op::problem(true, true), &[&problem.a, &problem.b, &problem.weights, &problem.ridge]);
    assert_close(
        &found[0],
        &problem.solve(&Matrix::filled(2, 1, 1.0))[0],
        1e-9 + 10.0 * target.epsilon(),
        "X",
    );
    assert_entries(&found[0], &Matrix::column(&[6e-6, 2.]), 0.1, &target.describe("each entry"));
}

pub fn gradients_of_heavy_rows(target: &Target) {
    let (a, b, ones) =
        (Matrix::real(&[[1e5, 2e5], [3., 1.]]), Matrix::column(&[3e5, 4.]), Matrix::filled(2, 1, 1.0));
    let found = target.gradient(Op::Solution, &[&a, &b], &[Some(&ones)]);
    assert_entries(&found[1], &Matrix::column(&[4e-6, 0.2]), 10.0 * target.epsilon(), &target.describe("B̄"));

    // Scaling the rows of a square system divides each row of both gradients.
    let mut random = Generator::new(target, 91);
    for n in [5, 70] {
        let (a, b, x_bar) = (random.benign(n, n), random.dense(n, 1), random.dense(n, 1));
        let scale = |x: &Matrix| x.map(|i, _, z| z * 2f64.powi((i * 7 % 5) as i32 * 8));
        let expected = target.reference().gradient(Op::Solution, &[&a, &b], &[Some(&x_bar)]);
        let found = target.gradient(Op::Solution, &[&scale(&a), &scale(&b)], &[Some(&x_bar)]);
        for (found, expected) in found.iter().zip(&expected) {
            assert_close(&scale(found), expected, 50.0 * target.epsilon(), &target.describe(n));
        }
    }
}

/// Columns `[1, t, t + offset]`, for large times t. The null vector is `[offset, 1, −1]`.
pub fn an_offset_column_has_least_norm(target: &Target) {
    let [start, step, offset] =
        if target.epsilon() < 1e-10 { [1.7e9, 86400., 3600.] } else { [2000., 1., 30.] };
    let a = Matrix::from_fn(5, 3, |i, j| [1.0, start + step * i as f64, start + step * i as f64 + offset][j]);
    // The fitted lines, as a value at the start and a slope for each step. One leaves no residual.
    for (b, value, slope) in [([0., 1., 2., 0., 1.], 0.6, 0.1), ([0., 1., 2., 3., 4.], 0.0, 1.0)] {
        let (basic, null) =
            ([value - slope * start / step, slope / step, 0.0], Matrix::column(&[offset, 1., -1.]));
        let basic = Matrix::column(&basic);
        let expected = &basic - &null.scaled(basic.dot(&null) / null.dot(&null));
        let found = target.run(Op::Solution, &[&a, &Matrix::column(&b)]).remove(0);
        assert_close(
            &found,
            &expected,
            target.epsilon() * (start / step) * (start / offset),
            &target.describe(b),
        );
    }
}

pub fn row_blocks_have_the_whole_cutoff(target: &Target) {
    let a =
        Matrix::from_fn(
            100,
            2,
            |i, j| if j == 0 { 1.0 } else { 33.0 * target.epsilon() * (-1f64).powi(i as i32) },
        );
    let (b, numpy) = (Matrix::filled(100, 1, 1.0), LstsqOptions::default().numpy_rank());
    let halves = [a.block(0..50, 0..2), b.block(0..50, 0..1), a.block(50..100, 0..2), b.block(50..100, 0..1)];
    assert_eq!(target.run(Op::Lstsq(numpy), &[&a, &b])[2][[0, 0]].re, 1.0);
    assert_eq!(target.run(Op::LstsqBlocks(numpy), &halves.each_ref())[2][[0, 0]].re, 1.0);
    // The triangle of a wide system of short rank would have a row of noise.
    let (a, b) = (Matrix::real(&[[1., 2., 3.], [3., 6., 9.]]), Matrix::column(&[1., 1.]));
    assert_eq!(target.run(Op::LstsqBlocks(LstsqOptions::default()), &[&a, &b])[2][[0, 0]].re, 1.0);
}

pub fn an_assumed_rank_is_never_cut(target: &Target) {
    let options = LstsqOptions::default().assume_full_rank();
    let gap = 4.0 * target.epsilon();
    for [m, n] in [[3, 2], [2, 2], [2, 3]] {
        for (weights, ridge) in [(false, false), (true, false), (false, true), (true, true)] {
            let run = |gap: f64| {
                let a = Matrix::from_fn(m, n, |i, j| {
                    f64::from(i == 0) + if (i, j) == (1, 1) { gap } else { 0.0 }
                });
                let (b, w, lambda) = (
                    Matrix::from_fn(m, 1, |i, _| f64::from(i == 1)),
                    Matrix::filled(m, 1, 3.0),
                    Matrix::filled(1, 1, 0.0),
                );
                let extras = [weights.then_some(&w), ridge.then_some(&lambda)];
                let inputs: Vec<_> = [&a, &b].into_iter().chain(extras.into_iter().flatten()).collect();
                target.run(Op::Problem { weights, ridge, options }, &inputs)
            };
            let (nearly, singular, context) = (run(gap), run(0.0), target.describe(([m, n], weights, ridge)));
            assert_eq!([&nearly, &singular].map(|found| found[2][[0, 0]].re), [2.0; 2], "{context}");
            assert!(nearly[0][[1, 0]].re * gap > 0.5, "{context}: {:?}", nearly[0]);
            assert!(
                !singular[0].is_finite() || singular[0].norm() * gap > 0.5,
                "{context}: {:?}",
                singular[0]
            );
        }
    }
}

/// Along a null vector G is `X̄ / λ`, so an error in the ridge's rows shows in full.
pub fn small_ridges_on_dependent_columns(target: &Target) {
    let (mut random, ridge) = (Generator::new(target, 92), Matrix::filled(1, 1, 1.0 / 1024.0));
    let repeated = random.benign(12, 3).rounded();
    // Too few rows, padded with zeros, are as well conditioned as without them.
    let padded = random.benign(2, 4).rounded().above(&Matrix::zeros(10, 4));
    for (a, checked) in [(repeated.beside(&repeated.columns(0..1)), 2..3), (padded, 2..4)] {
        let problem = Regression {
            a,
            b: random.dense(12, 1),
            weights: Matrix::filled(12, 1, 1.0),
            ridge: ridge.clone(),
        };
        let (x_bar, inputs) = (random.dense(4, 1), [&problem.a, &problem.b, &ridge]);
        let (expected, found) =
            (problem.solve(&x_bar), target.gradient(Op::problem(false, true), &inputs, &[Some(&x_bar)]));
        for at in checked {
            assert_close(&found[at - 2], &expected[at], 1e-9 + 30.0 * target.epsilon(), &target.describe(at));
        }
    }
}

/// Two kept columns are `(1, 0)` and a large `(0, size)`. A third is nearly the second, with a little of the
/// first. The least norm takes that little many times over, and with it what the cut-off dropped.
pub fn growth_of_the_residual(target: &Target) {
    let third_has_a_share = |size: f64, lost: f64, b: [f64; 4]| {
        let a = Matrix::real(&[[1., 0., 0.01 * size], [0., size, size], [0., 0., lost * size], [0., 0., 0.]]);
        let found = target.run(Op::Lstsq(LstsqOptions::default().rtol(0.01)), &[&a, &Matrix::column(&b)]);
        assert_eq!(found[2][[0, 0]].re, 2.0);
        found[0][[2, 0]].re != 0.0
    };
    // The column is safe while what it loses is within 4 cut-offs of the shortest kept column, whatever B is.
    for b in [[1., 0., 0., 0.], [1., 0., -30., 0.], [0., 1., 0., 0.]] {
        assert_eq!([2e-6, 2e-4].map(|lost| third_has_a_share(1e4, lost, b)), [true, false]);
    }
    // Columns of like size amplify nothing.
    assert!(third_has_a_share(1.0, 0.008, [1., 0., 0., 0.]));
}

/// Small problems of every kind, as `[A, B, weights, ridge]`, whose rows and columns are up to 2⁴⁰ apart.
fn messy_problems(target: &Target, seed: u64) -> Vec<[Matrix; 4]> {
    let (mut random, mut rng) = (Generator::new(target, seed), fastrand::Rng::with_seed(seed));
    let shapes = [[3, 3], [9, 4], [4, 9]].into_iter();
    let kinds = shapes.flat_map(|dims| [(0, 0), (20, 0), (0, 20), (8, 8)].map(|ranges| (dims, ranges)));
    let problem = |(([m, n], (down, across)), has_ridge): (([usize; 2], (i32, i32)), bool)| {
        let mut scales =
            |count, range: i32| (0..count).map(|_| 2f64.powi(rng.i32(-range..=range))).collect::<Vec<_>>();
        let (roots, columns) = (scales(m, down), scales(n, across));
        let a = random.benign(m, n).rounded().map(|_, j, z| z * columns[j]);
        let ridge = Matrix::from_fn(1, n, |_, j| if has_ridge && j > 0 { 0.25 } else { 0.0 });
        [a, random.dense(m, 2), Matrix::from_fn(m, 1, |i, _| roots[i].powi(2)), ridge]
    };
    kinds.flat_map(|kind| [(kind, false), (kind, true)]).map(problem).collect()
}

/// X, and then the gradients of a fixed loss.
fn both_ways(target: &Target, op: Op, inputs: &[&Matrix]) -> Vec<Matrix> {
    let x = target.run(op, inputs).remove(0);
    let x_bar = Generator::new(target, 93).dense(x.rows, x.cols);
    [vec![x], target.gradient(op, inputs, &[Some(&x_bar)])].concat()
}

pub fn powers_of_two_change_no_digit(target: &Target) {
    let mut random = Generator::new(target, 94);
    for [m, n] in [[3, 3], [9, 4], [4, 9]] {
        for heavy in [1.0, 2f64.powi(20)] {
            let weights = Matrix::from_fn(m, 1, |i, _| if i == 1 { heavy } else { 1.0 + (i % 3) as f64 });
            let (inputs, op) =
                ([random.benign(m, n).rounded(), random.dense(m, 2), weights], Op::problem(true, false));
            let expected = both_ways(target, op, &inputs.each_ref());
            for scale in [2f64.powi(-70), 2f64.powi(70)] {
                let found = both_ways(target, op, &inputs.each_ref().map(|x| x.scaled(scale)).each_ref());
                for (at, (found, expected)) in found.iter().zip(&expected).enumerate() {
                    let (found, context) =
                        (found.scaled(if at > 0 { scale } else { 1.0 }), (m, n, heavy, scale, at));
                    assert_close(&found, expected, 8.0 * target.epsilon(), &target.describe(context));
                }
            }
        }
    }
}

pub fn rows_in_any_order(target: &Target) {
    for (index, [a, b, weights, ridge]) in messy_problems(target, 95).iter().enumerate() {
        let (order, op): (Vec<_>, _) = ((0..a.rows).rev().collect(), Op::problem(true, true));
        let [turned_a, turned_b, turned_weights] = [a, b, weights].map(|x| x.select_rows(&order));
        let expected = both_ways(&target.reference(), op, &[a, b, weights, ridge]);
        let found = both_ways(target, op, &[&turned_a, &turned_b, &turned_weights, ridge]);
        for at in 0..3 {
            let found = if at == 0 { found[0].clone() } else { found[at].select_rows(&order) };
            assert_close(&found, &expected[at], 1000.0 * target.epsilon(), &target.describe((index, at)));
        }
    }
}

pub fn weights_are_scaled_rows(target: &Target) {
    for (index, [a, b, weights, ridge]) in messy_problems(target, 96).iter().enumerate() {
        let scaled = |x: &Matrix| x.map(|i, _, z| z * weights[[i, 0]].re.sqrt());
        let expected = both_ways(&target.reference(), Op::problem(true, true), &[a, b, weights, ridge]);
        // No cut-off, which in a deep matrix would take light rows for noise.
        let op = Op::Problem { weights: false, ridge: true, options: LstsqOptions::default().rtol(0.0) };
        let found = both_ways(target, op, &[&scaled(a), &scaled(b), ridge]);
        for at in 0..3 {
            let found = if at == 0 { found[0].clone() } else { scaled(&found[at]) };
            assert_close(&found, &expected[at], 1000.0 * target.epsilon(), &target.describe((index, at)));
        }
    }
}
