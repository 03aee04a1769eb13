//! Weighted and ridge regression.

use burn_qr::LstsqOptions;

use crate::support::*;

fn tolerance(target: &Target) -> f64 {
    if target.epsilon() > 1e-10 { 1e-4 } else { 1e-9 }
}

/// Positive entries between 1/2 and 3/2.
fn mild(random: &mut Generator, rows: usize, cols: usize) -> Matrix {
    random.dense(rows, cols).map(|_, _, z| 1.0 + z.re / 2.0).rounded()
}

/// Checks X, the residuals and every gradient of a batch. Weights and ridge go in times `unit`.
#[track_caller]
fn check(target: &Target, problems: &[Regression], has_ridge: bool, unit: f64, context: &str) {
    let all = |part: &dyn Fn(&Regression) -> Matrix| problems.iter().map(part).collect::<Vec<_>>();
    let mut inputs =
        vec![all(&|it| it.a.clone()), all(&|it| it.b.clone()), all(&|it| it.weights.scaled(unit))];
    inputs.extend(has_ridge.then(|| all(&|it| it.ridge.scaled(unit))));
    let x_bar = Generator::new(target, 49).dense(problems[0].a.cols, problems[0].b.cols);
    let op = Op::problem(true, has_ridge);
    let results = target.run_batch(op, &inputs);
    let gradients = target.gradient_batch(op, &inputs, &[Some(vec![x_bar.clone(); problems.len()])]);
    for (index, problem) in problems.iter().enumerate() {
        let expected = problem.solve(&x_bar);
        let weights_bar = &expected[4];
        let found = results[..2].iter().chain(&gradients).zip([1.0, 1.0 / unit, 1.0, 1.0, unit, unit]);
        for (((found, scale), expected), name) in
            found.zip(&expected).zip(["X", "residuals", "Ā", "B̄", "w̄", "λ̄"])
        {
            let context = target.describe((name, problem.a.dims(), context, index));
            let (found, size) = (found[index].scaled(scale), problem.b.frobenius().powi(2));
            // A residual far under B is known only to rounding of B. One ridge's gradient is
            // `−Σ wᵢ w̄ᵢ / λ`, and where those terms cancel, is known only to their rounding.
            let rounded = match name {
                "residuals" => size,
                "λ̄" if problem.ridge.cols == 1 => {
                    weights_bar.map(|i, _, z| z * problem.weights[[i, 0]]).norm() / problem.ridge.norm()
                }
                _ => 0.0,
            };
            let error = (&found - expected).norm();
            if error.is_nan() || error > 10.0 * target.epsilon() * rounded {
                assert_close(&found, expected, tolerance(target), &context);
            }
        }
    }
}

pub fn known_regressions(target: &Target) {
    let (a, y) = (Matrix::real(&[[1., 0.], [1., 1.], [1., 2.], [1., 3.]]), Matrix::column(&[0., 1., 1., 4.]));
    let (op, ridge) = (Op::problem(true, true), Matrix::filled(1, 1, 1e-3));
    for order in [[0, 1, 2, 3], [3, 2, 1, 0]] {
        let [a, y, w, less] =
            [&a, &y, &Matrix::column(&[1., 1., 1., 1e12]), &Matrix::column(&[1., 1., 1., 1e8])]
                .map(|rows| rows.select_rows(&order));
        let x = target.run(op, &[&a, &y, &w, &ridge]).remove(0);
        assert_close(&x, &Matrix::column(&[-0.499358, 1.499786]), 2e-6, "X");
        let a_bar =
            target.gradient(op, &[&a, &y, &less, &ridge], &[Some(&Matrix::column(&[0., 1.]))]).remove(0);
        assert_close(&a_bar.select_rows(&order[3..]), &Matrix::real(&[[-0.000336, -0.571194]]), 1e-5, "Ā");
    }
    let [x, y, w] = [[1., 2., 1e20], [3., 6., 0.], [1., 1., 0.]].map(|values| Matrix::column(&values));
    let found = target.run(op, &[&x, &y, &w, &Matrix::filled(1, 1, 1e-6)]);
    assert_close(&found[0], &Matrix::filled(1, 1, 3.0), 1e-6, "an outlier of weight zero");
}

pub fn any_ratio_of_weights(target: &Target) {
    let mut random = Generator::new(target, 40);
    let shapes = [([12, 4], 9), ([12, 4], 1), ([90, 70], 1), ([17_000, 3], 1), ([5, 12], 9), ([6, 300], 1)];
    for ([m, n], count) in shapes {
        for (turn, (top, middle)) in
            [(1e4, 1.0), (1e8, 1e4), (1e14, 1e14), (1e24, 1e12)].into_iter().enumerate()
        {
            for has_ridge in [false, true].into_iter().filter(|&has_ridge| has_ridge || m > n) {
                let problem = |index: usize| {
                    let mut weights = mild(&mut random, m, 1);
                    // Heavy rows come first, last and between, and some miss the first column.
                    let [first, second] =
                        [0, 1].map(|at| (m - 1 + (index + turn) * (m / 3 + 1) + at * (m / 2)) % m);
                    (weights[[first, 0]], weights[[second, 0]]) = (top.into(), middle.into());
                    let a = random
                        .benign(m, n)
                        .map(|i, j, z| z * f64::from(i != first || j != 0 || turn % 2 == 0));
                    let ridge = if has_ridge {
                        mild(&mut random, 1, [1, n][turn % 2])
                    } else {
                        Matrix::filled(1, 1, 0.0)
                    };
                    Regression { a: a.rounded(), b: random.dense(m, 2), weights: weights.rounded(), ridge }
                };
                let problems: Vec<_> = (0..count).map(problem).collect();
                // As constraints, or as a softmax gives them.
                let unit = if turn >= 2 && has_ridge { 2f64.powi(-80) } else { 1.0 };
                check(target, &problems, has_ridge, unit, &format!("{top:e}, {has_ridge}"));
            }
        }
    }
    // No weight matters to independent rows that can all be met.
    let (a, b, x_bar) = (random.benign(4, 9), random.dense(4, 2), random.dense(9, 2));
    let (w, op) = (Matrix::column(&[1.0, 1e24, 1e-3, 1e12]), Op::problem(true, false));
    assert_close(
        &target.run(op, &[&a, &b, &w])[0],
        &target.run(Op::lstsq(), &[&a, &b])[0],
        tolerance(target),
        "X",
    );
    let found = target.gradient(op, &[&a, &b, &w], &[Some(&x_bar)]);
    for (found, expected) in found.iter().zip(target.gradient(Op::lstsq(), &[&a, &b], &[Some(&x_bar)])) {
        assert_close(found, &expected, tolerance(target), "a wide system");
    }
    assert!(found[2].norm() < tolerance(target), "{:?}", found[2]);
}

pub fn any_ridge(target: &Target) {
    let mut random = Generator::new(target, 41);
    // The last two take panels, which skip the zeros of the ridge's rows.
    for [m, n] in [[10, 4], [4, 10], [30, 70], [110, 100], [100, 110]] {
        let mut problem = |ridge: Matrix, heavy: f64| {
            let weights = mild(&mut random, m, 1).map(|i, _, z| if i == 1 { z * heavy } else { z }).rounded();
            // A heavy row's free entry is an intercept's. One far under the rest of its row would cost digits.
            let a = random
                .benign(m, n)
                .map(|i, j, z| if heavy > 1.0 && (i, j) == (1, 2) { 1.0.into() } else { z });
            Regression { a: a.rounded(), b: random.dense(m, 2), weights, ridge: ridge.rounded() }
        };
        let each = [1e-3, 1.0, 1e4, 1e12].map(|ridge| problem(Matrix::filled(1, 1, ridge), 1.0));
        check(target, &each, true, 1.0, "a ridge for each matrix");
        let ridge = |values: [f64; 4]| Matrix::from_fn(1, n, |_, j| if j < 4 { values[j] } else { 2.0 });
        let columns = [
            problem(ridge([0., 1., 1., 1.]), 1.0),
            problem(ridge([1., 0., 1e6, 0.]), 1.0),
            problem(ridge([1e-6, 1e8, 1., 1.]), 1.0),
            problem(ridge([1., 1., 0., 3.]), 1e20),
            problem(ridge([1., 1., 1., 1.]), 1.0),
        ];
        check(target, &columns, true, 1.0, "a ridge for each column");
    }
    // Where λ is tiny, the slope of a wide system's X is −(Aᴴ A)⁺ X.
    let (a, b, x_bar) = (random.benign(3, 8).rounded(), random.dense(3, 1), random.dense(8, 1));
    let inverse = (&a * &a.adjoint()).inverse();
    let slope = -x_bar.dot(&(&a.adjoint() * &(&inverse * &(&inverse * &b))));
    for ridge in [1e-12, 0.0] {
        let found = target.gradient(
            Op::problem(false, true),
            &[&a, &b, &Matrix::filled(1, 1, ridge)],
            &[Some(&x_bar)],
        );
        assert_close(&found[2], &Matrix::filled(1, 1, slope), tolerance(target), &target.describe(ridge));
    }
}

pub fn zero_weights(target: &Target) {
    let mut random = Generator::new(target, 42);
    for ([m, n], has_ridge) in [([9, 3], false), ([9, 3], true), ([5, 8], true), ([17_000, 2], false)] {
        // Most of a long system is padding.
        let is_dead = |i: usize| i.is_multiple_of(4) || (20..16_900).contains(&i);
        let weights = mild(&mut random, m, 1).map(|i, _, z| z * f64::from(!is_dead(i)));
        let ridge = Matrix::filled(1, 1, if has_ridge { 0.5 } else { 0.0 });
        let clean = Regression { a: random.benign(m, n).rounded(), b: random.dense(m, 2), weights, ridge };
        check(target, std::slice::from_ref(&clean), has_ridge, 1.0, "zero weights");

        let spoilt = |x: &Matrix| {
            x.map(|i, j, z| if is_dead(i) { [f64::NAN, f64::INFINITY][j % 2].into() } else { z })
        };
        let (a, b, op) = (spoilt(&clean.a), spoilt(&clean.b), Op::problem(true, has_ridge));
        let [tidy, messy] = [[&clean.a, &clean.b], [&a, &b]]
            .map(|[a, b]| [a, b, &clean.weights, &clean.ridge][..3 + usize::from(has_ridge)].to_vec());
        assert_eq!(target.run(op, &messy), target.run(op, &tidy));
        let bars = [random.dense(n, 2), random.dense(1, 2)];
        let [mut expected, found] =
            [&tidy, &messy].map(|inputs| target.gradient(op, inputs, &bars.each_ref().map(Some)));
        expected[2] = expected[2].map(|i, _, z| z * f64::from(!is_dead(i)));
        assert_eq!(found, expected, "{}", target.describe([m, n]));
    }
}

pub fn short_of_rank(target: &Target) {
    let mut random = Generator::new(target, 43);
    let close = |found: &Matrix, expected: &Matrix, what| {
        assert_close(found, expected, tolerance(target), &target.describe(what))
    };
    // Too few rows take part: the least norm, and no slope where a row would make X jump.
    for ([m, n], has_ridge) in [([8, 5], false), ([8, 5], true), ([4, 7], false), ([4, 7], true)] {
        let (a, b, x_bar) = (random.benign(m, n), random.dense(m, 2), random.dense(n, 2));
        let weights = Matrix::from_fn(m, 1, |i, _| [0.0, 1e20, 0.0, 1.0].get(i).copied().unwrap_or(0.0));
        let (op, none) = (Op::problem(true, has_ridge), Matrix::zeros(1, n));
        let inputs = &[&a, &b, &weights, &none][..3 + usize::from(has_ridge)];
        let live = [a.select_rows(&[1, 3]), b.select_rows(&[1, 3])];
        let found = target.run(op, inputs);
        close(&found[0], &target.run(Op::lstsq(), &live.each_ref())[0], "X");
        assert_eq!(found[2][[0, 0]].re, 2.0);
        let found = target.gradient(op, inputs, &[Some(&x_bar)]);
        for (found, expected) in
            found.iter().zip(target.gradient(Op::lstsq(), &live.each_ref(), &[Some(&x_bar)]))
        {
            close(&found.select_rows(&[1, 3]), &expected, "a gradient");
        }
        assert!(found[2].norm() < tolerance(target), "{:?}", found[2]);
    }
    // A repeated column shares its coefficient, whatever the weights.
    let weights = mild(&mut random, 12, 1).map(|i, _, z| z * [1.0, 1e20, 0.0][i.saturating_sub(9)]).rounded();
    let single = Regression {
        a: random.benign(12, 3).rounded(),
        b: random.dense(12, 2),
        weights,
        ridge: Matrix::filled(1, 1, 0.0),
    };
    let (a, x_bar) = (single.a.beside(&single.a.columns(0..1)), random.dense(3, 2));
    let twice = |x: &Matrix, share: f64| {
        x.select_rows(&[0, 1, 2, 0]).map(|i, _, z| if i % 3 == 0 { z * share } else { z })
    };
    let (expected, inputs, op) =
        (single.solve(&x_bar), [&a, &single.b, &single.weights], Op::problem(true, false));
    let found = target.run(op, &inputs);
    close(&found[0], &twice(&expected[0], 0.5), "shared");
    close(&found[1], &expected[1], "residuals");
    let found = target.gradient(op, &inputs, &[Some(&twice(&x_bar, 1.0))]);
    close(&found[1], &expected[3], "B̄");
    close(&found[2], &expected[4], "w̄");
}

/// A weight or a ridge of zero has a one-sided derivative at short rank too.
pub fn slopes_at_zero(target: &Target) {
    let mut random = Generator::new(target, 46);
    for [m, n] in [[7, 4], [4, 7]] {
        let whole = |x: Matrix| x.map(|_, _, z| C64::new(z.re.round(), z.im.round()));
        let (k, s) = (whole(random.dense(m, 2).scaled(8.0)), whole(random.benign(2, n).scaled(4.0)));
        let (a, b, x_bar) = (&k * &s, random.dense(m, 1), random.dense(n, 1));
        let weights = Matrix::from_fn(m, 1, |i, _| f64::from(i > 0));
        let live = k.map(|i, _, z| z * weights[[i, 0]]);
        let s_inverse = &s.adjoint() * &(&s * &s.adjoint()).inverse();
        let inverse = &s_inverse * &(&(&live.adjoint() * &live).inverse() * &live.adjoint());
        let (x, g) = (&inverse * &b, &inverse * &(&inverse.adjoint() * &x_bar));
        let first = |v: Matrix| v.block(0..1, 0..1);
        let expected = [first(&b - &(&a * &x)).dot(&first(&a * &g)), -x.dot(&g)];
        let inputs = [&a, &b, &weights, &Matrix::zeros(1, 1)];
        let found = target.gradient(Op::problem(true, true), &inputs, &[Some(&x_bar)]);
        for (found, expected) in found[2..].iter().zip(expected) {
            let error = (found[[0, 0]].re / expected - 1.0).abs();
            assert!(error < tolerance(target), "{}: {error}", target.describe([m, n]));
        }
    }
}

pub fn weighted_differences(target: &Target) {
    let mut random = Generator::new(target, 44);
    let cut = LstsqOptions::default().rtol(0.05);
    // The last number is how many columns are free: more than the rows, they have a null space.
    for ([m, n], count, free) in
        [([9, 4], 9, 1), ([5, 5], 1, 5), ([4, 9], 9, 0), ([4, 9], 2, 2), ([4, 9], 1, 6), ([9, 6], 1, 4)]
    {
        for options in
            [LstsqOptions::default(), cut, cut.numpy_rank(), LstsqOptions::default().assume_full_rank()]
        {
            // The second column is nearly the first, so a cut-off drops one of them where both are free.
            let nearness = if options == cut || options == cut.numpy_rank() { 0.01 } else { 1.0 };
            let mut matrix = |_| {
                let a = random.benign(m, n);
                a.map(|i, j, z| if j == 1 { a[[i, 0]] * (1.0 - nearness) + z * nearness } else { z })
                    .rounded()
            };
            let mut inputs = vec![(0..count).map(&mut matrix).collect::<Vec<_>>()];
            inputs.extend(
                [[m, 2], [m, 1], [1, n]]
                    .map(|[rows, cols]| (0..count).map(|_| mild(&mut random, rows, cols)).collect()),
            );
            let directions: Vec<Vec<_>> = inputs
                .iter()
                .map(|batch| batch.iter().map(|x| random.dense(x.rows, x.cols)).collect())
                .collect();
            let path = |t: f64| -> Vec<Vec<Matrix>> {
                let moved = |at: usize, index: usize| {
                    let x = &inputs[at][index] + &directions[at][index].scaled(t);
                    x.map(|_, j, z| z * f64::from(at != 3 || j >= free))
                };
                (0..4).map(|at| (0..count).map(|index| moved(at, index)).collect()).collect()
            };
            for used in [[true, false], [false, true]] {
                check_gradient_along(
                    target,
                    Op::Problem { weights: true, ridge: true, options },
                    &used,
                    path,
                );
            }
            check_gradient(
                target,
                Op::Problem { weights: true, ridge: false, options },
                &inputs[..3],
                &[true, true],
            );
        }
    }
}

pub fn invalid_weights(target: &Target) {
    let mut random = Generator::new(target, 45);
    for [m, n] in [[6, 3], [3, 6]] {
        let good = [[m, n], [m, 2], [m, 1], [1, n]]
            .map(|[rows, cols]| (0..9).map(|_| mild(&mut random, rows, cols)).collect::<Vec<_>>());
        let (op, bars) = (Op::problem(true, true), [Some(vec![random.dense(n, 2); 9])]);
        let both_ways = |inputs: &[Vec<Matrix>]| {
            [&target.run_batch(op, inputs)[..2], &target.gradient_batch(op, inputs, &bars)].concat()
        };
        let expected = both_ways(&good);
        for (operand, value) in [(2, -1.0), (2, f64::NAN), (2, f64::INFINITY), (3, -1e-9), (3, f64::NAN)] {
            let mut inputs = good.clone();
            inputs[operand][4].entries[1] = value.into();
            for (at, (mut found, expected)) in both_ways(&inputs).into_iter().zip(&expected).enumerate() {
                let spoilt = std::mem::replace(&mut found[4], expected[4].clone());
                assert!(at >= 2 || spoilt.entries.iter().all(|z| z.re.is_nan()), "{spoilt:?}");
                assert_eq!(&found, expected, "{}", target.describe(([m, n], operand, value, at)));
            }
        }
    }
}

pub fn shapes_of_problems(target: &Target) {
    let (mut random, op) = (Generator::new(target, 46), Op::problem(true, true));
    for counts in [[1, 1, 3, 1], [1, 1, 1, 3], [1, 3, 1, 1], [3, 1, 1, 1]] {
        let dims = [[6, 3], [6, 2], [6, 1], [1, 1]];
        let batch =
            |at: usize| (0..counts[at]).map(|_| mild(&mut random, dims[at][0], dims[at][1])).collect();
        let inputs: Vec<Vec<_>> = (0..4).map(batch).collect();
        let together = target.run_batch(op, &inputs);
        for index in 0..3 {
            let alone = target.run(op, &[0, 1, 2, 3].map(|at| &inputs[at][index % counts[at]]));
            (0..3).for_each(|at| {
                assert_close(&together[at][index], &alone[at], tolerance(target), "broadcast")
            });
        }
        check_gradient(target, op, &inputs, &[true, true]);
    }
    for [m, n, p] in [[0, 3, 2], [3, 0, 2], [0, 0, 1], [4, 2, 0], [2, 4, 0]] {
        let inputs = [
            Matrix::filled(m, n, 1.0),
            Matrix::filled(m, p, 2.0),
            Matrix::filled(m, 1, 3.0),
            Matrix::filled(1, 1, 1.0),
        ];
        for (op, inputs) in
            [(op, &inputs.each_ref()[..]), (Op::problem(true, false), &inputs.each_ref()[..3])]
        {
            let found = target.run(op, inputs);
            assert_eq!(found[0], Matrix::zeros(n, p));
            assert_close(
                &found[1],
                &Matrix::filled(1, p, 12.0 * m as f64),
                10.0 * target.epsilon(),
                "residuals",
            );
            let gradients = target.gradient(
                op,
                inputs,
                &[Some(&Matrix::filled(n, p, 1.0)), Some(&Matrix::filled(1, p, 1.0))],
            );
            assert_close(&gradients[2], &Matrix::filled(m, 1, 4.0 * p as f64), 10.0 * target.epsilon(), "w̄");
        }
    }
}
