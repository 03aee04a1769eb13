//! One factorisation, and all that it answers.

use burn_qr::LstsqOptions;

use crate::support::*;

/// Either side of the aspect from which a deep matrix is reduced first.
const SHAPES: [[usize; 2]; 7] = [[1, 1], [5, 5], [7, 4], [12, 4], [4, 9], [200, 100], [40, 70]];

/// `(Aᴴ A + Λ)⁻¹ Aᴴ`, for a ridge that makes it regular.
fn ridge_inverse(a: &Matrix, ridge: &Matrix) -> Matrix {
    let gram = (&a.adjoint() * a).map(|i, j, z| z + f64::from(i == j) * ridge[[0, j % ridge.cols]]);
    &gram.inverse() * &a.adjoint()
}

/// Checks the solve, its adjoint and the leverages of a batch against each matrix's `inverses`.
#[track_caller]
fn check_answers(target: &Target, a: &[Matrix], ridges: Option<&[Matrix]>, inverses: &[Matrix]) {
    let (mut random, [m, n]) = (Generator::new(target, 100), a[0].dims());
    let (b, c) = (random.dense(m, 2), random.dense(n, 3));
    let ask = |asks, b: &Matrix| {
        let inputs = [Some(a), Some(std::slice::from_ref(b)), ridges].into_iter().flatten().map(Vec::from);
        target.run_batch(Op::factored(ridges.is_some(), asks), &inputs.collect::<Vec<_>>()).remove(0)
    };
    let found = [ask(Question::Solve, &b), ask(Question::Adjoint, &c), ask(Question::Leverages, &b)];
    for (at, inverse) in inverses.iter().enumerate() {
        let hat = &a[at % a.len()] * inverse;
        let expected = [inverse * &b, &inverse.adjoint() * &c, Matrix::from_fn(m, 1, |i, _| hat[[i, i]])];
        for (answer, (found, expected)) in found.iter().zip(&expected).enumerate() {
            let tolerance = (200.0 * target.epsilon()).max(1e-11);
            assert_close(&found[at], expected, tolerance, &target.describe(([m, n], at, answer)));
        }
    }
}

pub fn solves_are_those_of_lstsq(target: &Target) {
    let mut random = Generator::new(target, 101);
    for [m, n] in SHAPES {
        let ranks = [m.min(n), m.min(n) / 2, 0, m.min(n), m.min(n) - 1];
        let (a, inverses): (Vec<_>, Vec<_>) =
            ranks.iter().map(|&rank| crate::solvers::with_pseudoinverse(&mut random, [m, n], rank)).unzip();
        for chosen in [0..5, 0..1, 1..2] {
            check_answers(target, &a[chosen.clone()], None, &inverses[chosen]);
        }
        // Under a cut-off that drops more than rounding too.
        let (a, b) = (random.conditioned(m, n, 300.0).rounded(), random.dense(m, 2));
        for options in [LstsqOptions::default().rtol(0.1), LstsqOptions::default().numpy_rank().rtol(0.1)] {
            let found = target.run(Op::Factored { ridge: false, options, asks: Question::Solve }, &[&a, &b]);
            let expected = target.run(Op::Lstsq(options), &[&a, &b]);
            assert_close(
                &found[0],
                &expected[0],
                1000.0 * target.epsilon(),
                &target.describe(([m, n], options)),
            );
        }
    }
}

pub fn a_path_of_ridges(target: &Target) {
    let mut random = Generator::new(target, 102);
    for [m, n] in SHAPES {
        let (a, b, weights) =
            (random.benign(m, n).rounded(), random.dense(m, 2), Matrix::from_fn(m, 1, |i, _| (i % 3) as f64));
        let sizes = [0.125, 1.0, 8.0, 64.0, 1e9];
        let each = |size: f64| Matrix::from_fn(1, n, |_, j| size * (j % 2 + j.min(1)) as f64);
        for ridges in [sizes.map(|size| Matrix::filled(1, 1, size)), sizes.map(each)] {
            check_answers(
                target,
                std::slice::from_ref(&a),
                Some(&ridges),
                &ridges.each_ref().map(|ridge| ridge_inverse(&a, ridge)),
            );
            // `LstsqProblem` shares the reduction too.
            let inputs = [vec![a.clone()], vec![b.clone()], vec![weights.clone()], ridges.to_vec()];
            let together = target.run_batch(Op::problem(true, true), &inputs);
            for (at, ridge) in ridges.iter().enumerate() {
                let alone = target.reference().run(Op::problem(true, true), &[&a, &b, &weights, ridge]);
                for (found, expected) in together.iter().zip(&alone) {
                    assert_close(
                        &found[at],
                        expected,
                        2000.0 * target.epsilon(),
                        &target.describe(([m, n], at)),
                    );
                }
            }
        }
    }
}

pub fn a_ridge_at_short_rank(target: &Target) {
    let (b, one) = (Matrix::column(&[1., 2.]), Matrix::filled(1, 1, 1.0));
    let found = target.gradient(
        Op::factored(true, Question::Solve),
        &[&Matrix::zeros(2, 1), &b, &one],
        &[Some(&one)],
    );
    assert_close(&found[0], &b, 4.0 * target.epsilon(), &target.describe("Ā"));
    let mut random = Generator::new(target, 103);
    for [m, n] in [[12, 4], [4, 9]] {
        let a = &random.benign(m, 2) * &random.benign(2, n).scaled(0.05);
        for (asks, rows) in [(Question::Solve, m), (Question::Adjoint, n)] {
            check_gradient(
                target,
                Op::factored(true, asks),
                &singles(&[&a, &random.dense(rows, 2), &one]),
                &[true],
            );
        }
        // A ridge of zero leaves the rank to the cut-off.
        let (b, zero) = (random.dense(m, 1), Matrix::zeros(1, 1));
        let found = target.run(Op::factored(true, Question::Solve), &[&a, &b, &zero]);
        assert_close(
            &found[0],
            &target.run(Op::Solution, &[&a, &b])[0],
            100.0 * target.epsilon(),
            "no ridge",
        );
    }
}

pub fn gradients_of_answers(target: &Target) {
    let mut random = Generator::new(target, 104);
    let cut = LstsqOptions::default().rtol(0.05);
    for ([m, n], count) in [([5, 5], 9), ([7, 4], 1), ([12, 4], 9), ([4, 9], 1), ([90, 40], 1)] {
        // The second column is nearly the first, which the cut-off sees.
        let mut matrix = |nearness: f64| {
            let a = random.benign(m, n);
            a.map(|i, j, z| if j == 1 { a[[i, 0]] * (1.0 - nearness) + z * nearness } else { z }).rounded()
        };
        let cases = [(1.0, LstsqOptions::default()), (0.01, cut)]
            .map(|(near, options)| ((0..count).map(|_| matrix(near)).collect(), options));
        for (a, options) in cases {
            for (asks, rows) in [(Question::Solve, m), (Question::Adjoint, n), (Question::Leverages, 0)] {
                let mut inputs: Vec<Vec<_>> = vec![Vec::clone(&a)];
                inputs.extend((rows > 0).then(|| vec![random.dense(rows, 2)]));
                check_gradient(target, Op::Factored { ridge: false, options, asks }, &inputs, &[true]);
                for cols in [1, n].into_iter().filter(|_| options != cut) {
                    let ridges = (0..count).map(|at| Matrix::filled(1, cols, 1.0 + at as f64)).collect();
                    let inputs = [vec![vec![a[0].clone()]], inputs[1..].to_vec(), vec![ridges]].concat();
                    check_gradient(target, Op::factored(true, asks), &inputs, &[true]);
                }
            }
        }
    }
}

/// `rᵢ / (1 − hᵢ)` is what a fit without row i misses there.
pub fn hat_matrix(target: &Target) {
    let mut random = Generator::new(target, 105);
    for [m, n] in [[12, 4], [5, 9]] {
        let (a, b, ridge) = (random.dense(m, n), random.dense(m, 1), Matrix::filled(1, 1, 2.0));
        let [x, h] = [Question::Solve, Question::Leverages]
            .map(|asks| target.run(Op::factored(true, asks), &[&a, &b, &ridge]).remove(0));
        let found = (&b - &(&a * &x)).map(|i, _, z| z / (1.0 - h[[i, 0]].re));
        let expected = b.map(|i, _, z| {
            let others: Vec<_> = (0..m).filter(|&row| row != i).collect();
            z - (&a * &(&ridge_inverse(&a.select_rows(&others), &ridge) * &b.select_rows(&others)))[[i, 0]]
        });
        assert_close(&found, &expected, 100.0 * target.epsilon(), &target.describe([m, n]));
    }
    // At full row rank each leverage is 1 whatever A is, and a small pivot must not amplify rounding.
    let (a, h_bar) = (random.conditioned(5, 5, 1e3), Matrix::column(&[1., -2., 3., 4., 5.]));
    let a_bar = target.gradient(Op::factored(false, Question::Leverages), &[&a], &[Some(&h_bar)]).remove(0);
    assert_eq!(a_bar.norm(), 0.0);
    let spoilt = Matrix::real(&[[1., f64::NAN], [2., 1.], [0., 1.]]);
    assert!(!target.run(Op::factored(false, Question::Leverages), &[&spoilt])[0].is_finite());
}

pub fn independent_columns(target: &Target) {
    let mut random = Generator::new(target, 106);
    // Column 1 is a large multiple of column 0, column 2 is zero, and the last is small.
    let mixing = Matrix::real(&[[1., 1024., 0., 0., 0.], [0., 0., 0., 1., 0.], [0., 0., 0., 0., 1e-6]]);
    for m in [3, 4, 5, 40] {
        let a = &random.benign(m, 3).rounded() * &mixing;
        let found = target.run(Op::factored(false, Question::Columns), &[&a]);
        assert_eq!(
            found,
            [Matrix::real(&[[3.]]), Matrix::real(&[[1., 0., 0., 1., 1.]])],
            "{}",
            target.describe(m)
        );
        let ridge = Matrix::real(&[[0., 0., 1e-20, 0., 1.]]);
        let found = target.run(Op::factored(true, Question::Columns), &[&a, &ridge]);
        assert_eq!(
            found,
            [Matrix::real(&[[4.]]), Matrix::real(&[[1., 0., 1., 1., 1.]])],
            "{}",
            target.describe(m)
        );
    }
    let regular = target.run(Op::factored(false, Question::Columns), &[&random.benign(9, 3)]);
    assert_eq!(regular[1], Matrix::filled(1, 3, 1.0));
}

/// The reduction pivots rows where they are uneven, as a solve does.
pub fn stiff_rows_keep_their_digits(target: &Target) {
    let mut random = Generator::new(target, 107);
    for [m, n] in [[12, 4], [4, 12]] {
        let weights = Matrix::from_fn(m, 1, |i, _| if i == 2 { 2f64.powi(40) } else { 1.0 });
        let problem = Regression {
            a: random.benign(m, n).rounded(),
            b: random.dense(m, 2),
            weights,
            ridge: Matrix::filled(1, 1, 0.5),
        };
        let scaled = |x: &Matrix| x.map(|i, _, z| z * problem.weights[[i, 0]].re.sqrt());
        let (inputs, x_bar) =
            ([scaled(&problem.a), scaled(&problem.b), problem.ridge.clone()], random.dense(n, 2));
        let (op, expected) = (Op::factored(true, Question::Solve), problem.solve(&x_bar));
        let (x, bars) = (
            target.run(op, &inputs.each_ref()).remove(0),
            target.gradient(op, &inputs.each_ref(), &[Some(&x_bar)]),
        );
        for (found, at) in [(x, 0), (scaled(&bars[0]), 2), (scaled(&bars[1]), 3), (bars[2].clone(), 5)] {
            assert_close(
                &found,
                &expected[at],
                (200.0 * target.epsilon()).max(1e-9),
                &target.describe(([m, n], at)),
            );
        }
    }
}

pub fn empty_factors(target: &Target) {
    for [m, n] in [[0, 3], [3, 0], [0, 0]] {
        for ridge in [false, true] {
            for (asks, rows, result) in [
                (Question::Solve, m, [n, 2]),
                (Question::Adjoint, n, [m, 2]),
                (Question::Leverages, 0, [m, 1]),
            ] {
                let (a, b, lambda) =
                    (Matrix::zeros(m, n), Matrix::filled(rows, 2, 1.0), Matrix::filled(1, 1, 1.0));
                let inputs = [Some(&a), (result[1] == 2).then_some(&b), ridge.then_some(&lambda)];
                let (inputs, zeros): (Vec<_>, _) =
                    (inputs.into_iter().flatten().collect(), Matrix::zeros(result[0], result[1]));
                assert_eq!(target.run(Op::factored(ridge, asks), &inputs)[0], zeros, "{asks:?}");
                assert_eq!(
                    target.gradient(Op::factored(ridge, asks), &inputs, &[Some(&zeros)])[0],
                    a,
                    "{asks:?}"
                );
            }
        }
    }
}
