//! Square systems, determinants, added rows and rotations.

use burn_qr::QrOptions;

use crate::support::*;

pub fn solve_cuts_nothing_off(target: &Target) {
    let mut random = Generator::new(target, 110);
    for (n, count) in [(1, 1), (4, 9), (70, 1)] {
        // Far past the cut-off of `lstsq`, the residual is still that of rounding.
        let hard = random.conditioned(n, n, 0.5 / target.epsilon());
        let graded =
            random.benign(n, n).map(|i, j, z| z * 2f64.powi(((i * 5 + 1) % 3 * 20 + j % 4 * 8) as i32));
        for a in [random.benign(n, n), hard, graded] {
            let b = &a * &random.dense(n, 2);
            let x = target
                .run_batch(Op::SquareSolve, &[vec![a.clone(); count], vec![b.clone()]])
                .remove(0)
                .remove(0);
            let missed = &(&a * &x) - &b;
            for i in 0..n {
                let bound =
                    THRESHOLD * n as f64 * target.epsilon() * a.select_rows(&[i]).frobenius() * x.frobenius();
                assert!(missed.select_rows(&[i]).frobenius() <= bound, "{}", target.describe((n, i)));
            }
        }
        let a = (0..count).map(|_| random.benign(n, n)).collect();
        check_gradient(target, Op::SquareSolve, &[a, vec![random.dense(n, 2)]], &[true]);
    }
    let singular = Matrix::real(&[[1., 2.], [0., 0.]]);
    assert!(!target.run(Op::SquareSolve, &[&singular, &Matrix::column(&[1., 1.])])[0].is_finite());
}

pub fn determinants(target: &Target) {
    let mut random = Generator::new(target, 111);
    for op in [Op::Slogdet, Op::factored(false, Question::Slogdet)] {
        for (n, count) in [(0, 1), (1, 9), (2, 9), (5, 9), (5, 1), (70, 2)] {
            // Turned rows give every sign, and graded ones are pivoted.
            let mut matrix = |at: usize| {
                let turned =
                    random.benign(n, n).select_rows(&(0..n).map(|i| (i + at) % n).collect::<Vec<_>>());
                turned
                    .map(|i, j, z| z * 2f64.powi((at % 2 * (i % 3 * 8 + j % 2 * 4)) as i32) / 16.0)
                    .rounded()
            };
            let a: Vec<_> = (0..count).map(&mut matrix).collect();
            let found = target.run_batch(op, std::slice::from_ref(&a));
            for (at, expected) in a.iter().map(Matrix::determinant).enumerate() {
                let (size, context) = (matrix::modulus(expected), target.describe((op, n, at)));
                let tolerance = THRESHOLD * (n + 1) as f64 * target.epsilon();
                assert!(matrix::modulus(found[0][at][[0, 0]] - expected / size) <= tolerance, "{context}");
                assert!(
                    (found[1][at][[0, 0]].re - size.ln()).abs() <= tolerance * (1.0 + size.ln().abs()),
                    "{context}"
                );
            }
            for used in [[true, true], [false, true], [true, false]].into_iter().filter(|_| n > 0) {
                check_gradient(target, op, std::slice::from_ref(&a), &used);
            }
        }
    }
}

pub fn singular_determinants(target: &Target) {
    let one = Matrix::filled(1, 1, 1.0);
    for op in [Op::Slogdet, Op::factored(false, Question::Slogdet)] {
        // A pivot under any cut-off still counts, and the gradient is A⁻ᴴ.
        for gap in [1e-6, target.epsilon() / 64.0] {
            let a = Matrix::real(&[[1., 1., 0.], [0., gap, 1.], [0., 0., 1.]]).rounded();
            let found = target.run(op, &[&a]);
            assert_close(&found[0], &one, 10.0 * target.epsilon(), &target.describe((op, gap)));
            assert_close(
                &found[1],
                &one.scaled(a[[1, 1]].re.ln()),
                10.0 * target.epsilon(),
                &target.describe((op, gap)),
            );
            let gradient = target.gradient(op, &[&a], &[None, Some(&one)]).remove(0);
            assert_close(
                &gradient,
                &a.inverse().adjoint(),
                30.0 * target.epsilon(),
                &target.describe((op, gap)),
            );
        }
        let batch = vec![
            Matrix::real(&[[1., 0.], [2., 0.]]),
            Matrix::real(&[[0., 2.], [2., 0.]]),
            Matrix::filled(2, 2, f64::NAN),
        ];
        let found = target.run_batch(op, std::slice::from_ref(&batch));
        assert_eq!([found[0][0][[0, 0]], found[1][0][[0, 0]]], [0.0, f64::NEG_INFINITY].map(C64::from));
        assert_close(
            &found[0][1].beside(&found[1][1]),
            &Matrix::real(&[[-1., 4f64.ln()]]),
            4.0 * target.epsilon(),
            "a swap",
        );
        assert!(!found[1][2].is_finite());
        assert!(target.gradient(op, &[&batch[0]], &[None, Some(&one)])[0].is_finite());
    }
}

pub fn added_rows(target: &Target) {
    let mut random = Generator::new(target, 112);
    // One strip, and several; with few rows, many, and none.
    for ([n, p], count) in [
        ([0, 2], 1),
        ([1, 1], 1),
        ([4, 1], 9),
        ([5, 0], 1),
        ([17, 1], 9),
        ([70, 1], 1),
        ([70, 4], 2),
        ([70, 20], 2),
        ([4, 60_000], 1),
        ([9, 40], 1),
    ] {
        let triangles: Vec<_> = (0..count).map(|_| random.benign(n, n).upper()).collect();
        let (rows, r_bar) = (random.dense(p, n), vec![random.dense(n, n); count]);
        let (inputs, stacked) =
            ([triangles.clone(), vec![rows.clone()]], [triangles.iter().map(|r| r.above(&rows)).collect()]);
        let (found, expected) =
            (target.run_batch(Op::Update, &inputs), target.reference().run_batch(Op::R, &stacked));
        let bars = target.gradient_batch(Op::Update, &inputs, &[Some(r_bar.clone())]);
        let expected_bars = target.reference().gradient_batch(Op::R, &stacked, &[Some(r_bar)]).remove(0);
        let (context, tolerance) = (target.describe([n, p]), 50.0 * target.epsilon());
        for at in 0..count {
            assert_close(&found[0][at], &expected[0][at], tolerance, &context);
            assert_eq!(found[0][at], found[0][at].upper(), "{context}");
            assert_close(&bars[0][at], &expected_bars[at].block(0..n, 0..n).upper(), tolerance, &context);
            assert_eq!(bars[0][at], bars[0][at].upper(), "{context}");
        }
        let shared =
            expected_bars.iter().fold(Matrix::zeros(p, n), |sum, bar| &sum + &bar.block(n..n + p, 0..n));
        assert_close(&bars[1][0], &shared, tolerance, &context);
    }
}

/// Whichever R it is, `Rᴴ R` and the gradient of a loss on that are determined.
pub fn added_rows_at_short_rank(target: &Target) {
    let mut random = Generator::new(target, 113);
    for n in [3, 40] {
        let start = random.benign(n, n).upper().map(|i, j, z| z * f64::from(i % 3 == 1 && j % 4 != 2));
        for scale in [1.0, 1e-25, 1e25] {
            let (triangle, rows) = (start.scaled(scale), random.dense(2, n).scaled(scale));
            let r = target.run(Op::Update, &[&triangle, &rows]).remove(0).scaled(1.0 / scale);
            let (stacked, context) = (triangle.above(&rows).scaled(1.0 / scale), target.describe((n, scale)));
            assert_close(
                &(&r.adjoint() * &r),
                &(&stacked.adjoint() * &stacked),
                30.0 * target.epsilon(),
                &context,
            );
            let w = random.dense(n, n);
            let w = &w + &w.adjoint();
            let bars = target.gradient(Op::Update, &[&triangle, &rows], &[Some(&(&r * &w))]);
            // Under a pivot that is not zero, the triangle has no gradient.
            let is_live = |i: usize, j: usize| i <= j || i >= n || start[[j, j]] == C64::ZERO;
            let expected = (&stacked * &w).map(|i, j, z| z * f64::from(is_live(i, j)));
            assert_close(&bars[0].above(&bars[1]), &expected, 3000.0 * target.epsilon(), &context);
        }
    }
}

pub fn rotations(target: &Target) {
    let (mut random, plain) = (Generator::new(target, 114), QrOptions::default());
    for [m, n] in [[1, 1], [2, 2], [5, 5], [4, 7], [4, 3], [6, 3], [3, 0], [40, 40]] {
        let a: Vec<_> = (0..if m < 10 { 9 } else { 2 }).map(|_| random.benign(m, n)).collect();
        for base in [plain, plain.complete(), plain.complete().lapack_signs()] {
            let inputs = std::slice::from_ref(&a);
            let [before, found] =
                [base, base.rotation()].map(|options| target.run_batch(Op::Qr(options), inputs));
            let (context, tolerance) = (target.describe(([m, n], base)), 10.0 * m as f64 * target.epsilon());
            if found[0][0].cols < m {
                assert_eq!(found, before, "{context}");
                continue;
            }
            for (at, (q, r)) in found[0].iter().zip(&found[1]).enumerate() {
                assert!(
                    matrix::modulus(q.determinant() - 1.0) <= tolerance,
                    "{context}: {}",
                    q.determinant()
                );
                assert_close(&(q * r), &a[at], tolerance, &context);
                assert_close(&q.columns(0..m - 1), &before[0][at].columns(0..m - 1), tolerance, &context);
                assert_eq!(*r, r.upper(), "{context}");
            }
            for used in [[true, true], [true, false], [false, true]] {
                check_gradient(target, Op::Qr(base.rotation()), inputs, &used);
            }
            let turned = [a.iter().map(Matrix::adjoint).collect()];
            let q = target.run_batch(Op::Lq(base.rotation()), &turned).remove(1);
            assert!(q.iter().all(|q| matrix::modulus(q.determinant() - 1.0) <= tolerance), "{context}");
            check_gradient(target, Op::Lq(base.rotation()), &turned, &[true, true]);
        }
    }
}

pub fn rotations_through_a_zero_determinant(target: &Target) {
    let (mut random, op) = (Generator::new(target, 115), Op::Qr(QrOptions::default().rotation()));
    for n in [1, 2, 3, 16] {
        let first = random.benign(n, n - 1).rounded();
        for last in [Matrix::zeros(n, 1), &first * &Matrix::filled(n - 1, 1, 0.5)] {
            check_gradient(target, op, &singles(&[&first.beside(&last)]), &[true, true]);
        }
        // With an earlier column dependent Q has no derivative, but Q R still has.
        let (full, w) = (random.benign(n, n), random.dense(n, n));
        let repeated = full.map(|i, j, z| if j == 1 { full[[i, 0]] * 0.5 } else { z });
        for a in [full.map(|_, j, z| z * f64::from(j != 0)), repeated] {
            let factors = target.run(op, &[&a]);
            let bars = [&w * &factors[1].adjoint(), &factors[0].adjoint() * &w];
            let found = target.gradient(op, &[&a], &bars.each_ref().map(Some)).remove(0);
            assert_close(&found, &w, 300.0 * target.epsilon(), &target.describe(n));
        }
    }
}
