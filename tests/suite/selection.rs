//! What chooses a model: leave-one-out residuals, and the determinant of the Gram matrix.

use crate::designs::indicators;
use crate::support::*;

pub fn leave_one_out() -> Op {
    Op::factored(true, Question::LeaveOneOut)
}

fn gram_logdet() -> Op {
    Op::factored(true, Question::GramLogdet)
}

/// Fits again for each row, in f64.
pub fn by_refitting(target: &Target, a: &Matrix, b: &Matrix, ridge: &Matrix) -> Matrix {
    let without = |x: &Matrix| {
        let others = |i| x.select_rows(&(0..a.rows).filter(|&row| row != i).collect::<Vec<_>>());
        (0..a.rows).map(others).collect::<Vec<_>>()
    };
    let fits = target
        .reference()
        .run_batch(Op::problem(false, true), &[without(a), without(b), vec![ridge.clone()]]);
    let predictions: Vec<_> = fits[0].iter().enumerate().map(|(i, x)| &a.select_rows(&[i]) * x).collect();
    b.map(|i, j, z| z - predictions[i][[0, j]])
}

/// Deep, square and wide; with a level that has one row, so that this row is alone; and with a heavy row.
fn designs(random: &mut Generator) -> Vec<Matrix> {
    let lone_level = indicators(&[0, 1, 0, 1, 2, 0, 1], 3).beside(&random.dense(7, 1));
    let heavy = random.benign(8, 3).map(|i, _, z| z * if i == 4 { 1e4 } else { 1.0 });
    let all = [random.benign(9, 3), random.benign(4, 4), random.benign(3, 7), lone_level, heavy];
    all.iter().map(Matrix::rounded).collect()
}

/// One ridge for all columns, and one for each, with and without a free intercept.
fn ridges(n: usize, size: f64) -> [Matrix; 3] {
    let each = |first: f64| Matrix::from_fn(1, n, |_, j| size * if j == 0 { first } else { 1.0 + j as f64 });
    [Matrix::filled(1, 1, size), each(1.0), each(0.0)].map(|ridge| ridge.rounded())
}

pub fn leave_one_out_is_refitting(target: &Target) {
    let (a, b) = (Matrix::real(&[[10., 20., 30.], [40., 50., 70.]]), Matrix::column(&[1., 2.]));
    let found = target.run(leave_one_out(), &[&a, &b, &Matrix::filled(1, 1, 1e-6)]).remove(0);
    assert_close(&found, &Matrix::column(&[2.0 / 9.0, -0.5]), 1e-5, &target.describe("a tiny ridge"));

    let mut random = Generator::new(target, 120);
    for (index, a) in designs(&mut random).iter().enumerate() {
        let b = random.dense(a.rows, 2);
        for ridge in [0.0, 1e-9, 0.5, 1e8].into_iter().flat_map(|size| ridges(a.cols, size)) {
            let (found, context) =
                (target.run(leave_one_out(), &[a, &b, &ridge]), target.describe((index, &ridge)));
            assert_close(&found[0], &by_refitting(target, a, &b, &ridge), 300.0 * target.epsilon(), &context);
        }
    }
}

pub fn gradients_of_model_choice(target: &Target) {
    let mut random = Generator::new(target, 121);
    for a in &designs(&mut random)[..4] {
        let b = random.dense(a.rows, 2);
        for ridge in [0.05, 300.0].into_iter().flat_map(|size| ridges(a.cols, size)) {
            // A free column stays free.
            let [da, db] = [a, &b].map(|x| random.dense(x.rows, x.cols));
            let path =
                |t: f64| singles(&[&(a + &da.scaled(t)), &(&b + &db.scaled(t)), &ridge.scaled(1.0 + t)]);
            check_gradient_along(target, leave_one_out(), &[true], path);
            let without_b = |t: f64| path(t).into_iter().step_by(2).collect();
            check_gradient_along(target, gram_logdet(), &[true], without_b);
        }
    }
    // With no ridge, each row of a square or wide matrix is alone.
    for [m, n] in [[9, 3], [4, 4], [3, 7]] {
        let inputs = [vec![random.benign(m, n), random.benign(m, n)], vec![random.dense(m, 2)]];
        check_gradient(target, Op::factored(false, Question::LeaveOneOut), &inputs, &[true]);
    }
}

/// The gradients reach their limits as the ridge falls to zero, where each of their terms is 0 / 0.
pub fn gradients_under_a_vanishing_ridge(target: &Target) {
    let mut random = Generator::new(target, 122);
    let (a, b, bar) = (random.benign(3, 7).rounded(), random.dense(3, 2), random.dense(3, 2));
    let at = |target: &Target, ridge: f64| {
        target.gradient(leave_one_out(), &[&a, &b, &Matrix::filled(1, 1, ridge)], &[Some(&bar)])
    };
    let loss = |ridge: f64| bar.dot(&by_refitting(target, &a, &b, &Matrix::filled(1, 1, ridge)));
    let mut expected = at(&target.reference(), 0.0);
    expected[2] = Matrix::filled(1, 1, (loss(1e-6) - loss(0.0)) / 1e-6);
    for ridge in [0.0, 1e-30, 1e-6] {
        for (index, (found, expected)) in at(target, ridge).iter().zip(&expected).enumerate() {
            assert_close(found, expected, 1e-4, &target.describe((ridge, index)));
        }
    }
}

pub fn gram_determinants(target: &Target) {
    let mut random = Generator::new(target, 123);
    let logdet = |a: &Matrix, ridge: &Matrix| target.run(gram_logdet(), &[a, ridge])[0][[0, 0]].re;
    for a in &designs(&mut random)[..4] {
        for ridge in [0.01, 1e4].into_iter().flat_map(|size| ridges(a.cols, size)) {
            let gram = (&a.adjoint() * a).map(|i, j, z| z + ridge[[0, j % ridge.cols]] * f64::from(i == j));
            let (found, expected) = (logdet(a, &ridge), gram.determinant().re.ln());
            let tolerance = 1e-11 + 100.0 * target.epsilon() * (1.0 + expected.abs());
            assert!((found - expected).abs() < tolerance, "{}: {found}, {expected}", target.describe(&ridge));
        }
    }
    // Along a null vector there is only the ridge, however small.
    let (twins, none) = (Matrix::filled(3, 2, 0.1), Matrix::zeros(1, 1));
    assert!((logdet(&twins, &Matrix::filled(1, 1, 1e-30)) - 6e-32f64.ln()).abs() < 1e-4);
    assert_eq!([logdet(&twins, &none), logdet(&random.benign(2, 3), &none)], [f64::NEG_INFINITY; 2]);

    // The slope at a ridge of zero is the trace of (AᴴA)⁻¹.
    let a = random.benign(6, 3).rounded();
    let trace = (&a.adjoint() * &a).inverse().diagonal().iter().map(|z| z.re).sum();
    let found = target.gradient(gram_logdet(), &[&a, &none], &[Some(&Matrix::filled(1, 1, 1.0))]);
    assert_close(&found[1], &Matrix::filled(1, 1, trace), 30.0 * target.epsilon(), &target.describe("trace"));
}
