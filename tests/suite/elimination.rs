//! `solve` and `slogdet`, where Gaussian elimination keeps digits that other methods lose.

use crate::support::*;

/// Checks each entry of X against its own size, and the determinant. The matrix goes alone, and in a batch.
#[track_caller]
fn check(target: &Target, a: &Matrix, b: &Matrix, x: &Matrix, tolerance: f64) {
    let (determinant, context) = (a.determinant(), target.describe(a.dims()));
    for count in [1, 9] {
        let batch = vec![a.clone(); count];
        let found = target.run_batch(Op::SquareSolve, &[batch.clone(), vec![b.clone(); count]]).remove(0);
        assert_entries(&found[count - 1], x, tolerance, &context);
        for op in [Op::Slogdet, Op::factored(false, Question::Slogdet)] {
            let found = target.run_batch(op, std::slice::from_ref(&batch));
            let (phase, logarithm) = (found[0][count - 1][[0, 0]], found[1][count - 1][[0, 0]].re);
            let size = matrix::modulus(determinant);
            assert!(matrix::modulus(phase - determinant / size) <= tolerance, "{context}: {phase}");
            assert!((logarithm - size.ln()).abs() <= 50.0 * tolerance, "{context}: {logarithm}");
        }
    }
}

pub fn small_entries_keep_their_digits(target: &Target) {
    let a = Matrix::real(&[[0., 1., 1.], [1., 1e-10, 0.], [1., 0., 3e-10]]);
    let x = Matrix::column(&[-7.5e-11, 0.75, 0.25]);
    check(target, &a, &Matrix::column(&[1., 0., 0.]), &x, 10.0 * target.epsilon());

    // The multiplier of rows 1e40 apart is subnormal in f32. It has five digits on a CPU, and a GPU may have none.
    let has_subnormals = target.device == burn::tensor::Device::flex() || target.epsilon() < 1e-10;
    let (large, tolerance) = if has_subnormals { (1e20, 1e-4) } else { (1e15, 50.0 * target.epsilon()) };
    let a = Matrix::real(&[[large, 2.0 * large], [3.0 / large, 4.0 / large]]);
    check(target, &a, &Matrix::column(&[large, 1.0 / large]), &Matrix::column(&[-1., 1.]), tolerance);

    let chain = Matrix::from_fn(12, 12, |i, j| f64::from(i == j) - 8.0 * f64::from(i == j + 1));
    let powers = Matrix::from_fn(12, 1, |i, _| 8f64.powi(i as i32));
    check(target, &chain, &Matrix::identity(12).columns(0..1), &powers, 10.0 * target.epsilon());
}

/// The heavy row has the largest entry of the first column, though that entry is tiny for its row.
pub fn a_heavy_row_swamps_no_light_one(target: &Target) {
    let (a, b) = (Matrix::real(&[[1e10, 1e30], [1., 1.]]), Matrix::column(&[1e30, 2.]));
    check(target, &a, &b, &Matrix::column(&[1., 1.]), 10.0 * target.epsilon());
}

pub fn gradient_of_a_nearly_singular_system(target: &Target) {
    let a = Matrix::real(&[[1000., 1000., 1.], [1001., 1000., 1.], [1000., 1001., 1.]]);
    let ones = Matrix::filled(3, 1, 1.0);
    let b_bar = target.gradient(Op::SquareSolve, &[&a, &ones], &[Some(&ones)]).remove(1);
    assert_entries(&b_bar, &Matrix::column(&[1999., -999., -999.]), 2000.0 * target.epsilon(), "B̄");
}

/// Under partial pivoting, the last column of Wilkinson's matrix doubles at each step.
pub fn growth_does_no_harm(target: &Target) {
    let mut random = Generator::new(target, 116);
    for (n, count) in [(30, 9), (60, 1), (140, 2)] {
        let wilkinson =
            Matrix::from_fn(n, n, |i, j| if i == j || j == n - 1 { 1.0 } else { -f64::from(i > j) });
        let mut batch = vec![random.benign(n, n); count];
        batch[0] = wilkinson;
        let x = random.dense(n, 2);
        let inputs = [batch.clone(), batch.iter().map(|a| a * &x).collect()];
        let tolerance = 10.0 * n as f64 * target.epsilon();
        for found in target.run_batch(Op::SquareSolve, &inputs).remove(0) {
            assert_close(&found, &x, tolerance, &target.describe(n));
        }
        let found = target.run_batch(Op::Slogdet, std::slice::from_ref(&batch));
        let expected = Matrix::real(&[[1.0, (n - 1) as f64 * 2f64.ln()]]);
        assert_close(
            &found[0][0].beside(&found[1][0]),
            &expected,
            10.0 * target.epsilon(),
            &target.describe(n),
        );
        check_gradient(target, Op::SquareSolve, &inputs, &[true]);
    }
}

/// The sizes are on either side of the panels and tiles of both engines.
pub fn large_systems_and_far_scales(target: &Target) {
    let mut random = Generator::new(target, 117);
    // With a light row, pivoting is complete.
    let plain = random.benign(3, 3).rounded();
    let scale = |i: usize, j: usize| [2f64.powi(-80), 1.0, 2f64.powi(80)][j] * [1.0, 1.0 / 1024.0, 1.0][i];
    let a = plain.map(|i, j, z| z * scale(i, j));
    let a_bar = target.gradient(Op::Slogdet, &[&a], &[None, Some(&Matrix::filled(1, 1, 1.0))]).remove(0);
    let context = target.describe("a light row");
    assert_close(
        &a_bar.map(|i, j, z| z * scale(i, j)),
        &plain.inverse().adjoint(),
        30.0 * target.epsilon(),
        &context,
    );

    for n in [3, 64, 65, 97, 200] {
        let rows: Vec<_> = (0..n).map(|i| (i * 11 + 1) % n).collect();
        let (plain, b) = (random.benign(n, n).select_rows(&rows), random.dense(n, 3));
        let scale = |j: usize| [2f64.powi(-80), 1.0, 2f64.powi(80)][j % 3];
        let (a, inverse, context) = (plain.map(|_, j, z| z * scale(j)), plain.inverse(), target.describe(n));
        let x = target.run(Op::SquareSolve, &[&a, &b]).remove(0);
        assert_close(&x.map(|i, _, z| z * scale(i)), &(&inverse * &b), 30.0 * target.epsilon(), &context);
        let a_bar = target.gradient(Op::Slogdet, &[&a], &[None, Some(&Matrix::filled(1, 1, 1.0))]).remove(0);
        assert_close(
            &a_bar.map(|_, j, z| z * scale(j)),
            &inverse.adjoint(),
            30.0 * target.epsilon(),
            &context,
        );
        let determinant = plain.scaled(0.5 / (n as f64).sqrt()).determinant();
        let phase = target.run(Op::Slogdet, &[&a])[0][[0, 0]];
        let error = matrix::modulus(phase - determinant / matrix::modulus(determinant));
        assert!(error <= THRESHOLD * n as f64 * target.epsilon(), "{context}: {phase}");
    }
}
