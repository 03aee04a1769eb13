//! Triangular solves and least squares.

use burn_qr::{LstsqOptions, Triangle};

use crate::support::*;

pub fn triangular(target: &Target) {
    let mut random = Generator::new(target, 20);
    for ([n, p], count) in [
        ([0, 2], 1),
        ([1, 1], 1),
        ([5, 3], 11),
        ([32, 1], 5),
        ([33, 70], 1),
        ([100, 9], 2),
        ([77, 1], 1),
        ([43, 2], 1),
    ] {
        for triangle in [Triangle::Upper, Triangle::Lower] {
            let t: Vec<_> = (0..count).map(|_| random.benign(n, n)).collect();
            let b: Vec<_> = (0..count).map(|_| random.dense(n, p)).collect();
            let other = |t: &Matrix, value: f64| {
                t.map(
                    |i, j, z| {
                        if i == j || (i < j) == (triangle == Triangle::Upper) { z } else { value.into() }
                    },
                )
            };
            let poisoned = t.iter().map(|t| other(t, f64::NAN)).collect();
            let x = target.run_batch(Op::Solve(triangle), &[poisoned, b.clone()]).remove(0);
            for index in 0..count {
                let context = target.describe((triangle, [n, p]));
                assert_close(
                    &(&other(&t[index], 0.0) * &x[index]),
                    &b[index],
                    30.0 * target.epsilon(),
                    &context,
                );
            }
            if n > 0 {
                check_gradient(target, Op::Solve(triangle), &[t, b], &[true]);
            }
        }
    }
}

/// `A = F G` of a known rank, and its pseudoinverse by the normal equations of those factors.
pub fn with_pseudoinverse(random: &mut Generator, [m, n]: [usize; 2], rank: usize) -> (Matrix, Matrix) {
    let (f, g) = (random.benign(m, rank), random.benign(rank, n));
    let left_inverse = |f: &Matrix| &(&f.adjoint() * f).inverse() * &f.adjoint();
    (&f * &g, &left_inverse(&g.adjoint()).adjoint() * &left_inverse(&f))
}

pub fn least_norm_at_every_rank(target: &Target) {
    let mut random = Generator::new(target, 21);
    for [m, n] in
        [[0, 2], [2, 0], [1, 1], [6, 6], [16, 4], [4, 9], [110, 98], [40, 90], [17_000, 3], [3, 600]]
    {
        let k = usize::min(m, n);
        let ranks = [k, 0, k / 2, k, k.saturating_sub(1)];
        let (a, inverses): (Vec<_>, Vec<_>) =
            ranks.iter().map(|&rank| with_pseudoinverse(&mut random, [m, n], rank)).unzip();
        let b: Vec<_> = ranks.iter().map(|_| random.dense(m, 3)).collect();
        let full_rank = Op::Lstsq(LstsqOptions::default().assume_full_rank());
        for (op, chosen) in [(Op::lstsq(), 0..5), (Op::lstsq(), 0..1), (Op::lstsq(), 2..3), (full_rank, 0..1)]
        {
            let found = target.run_batch(op, &[a[chosen.clone()].to_vec(), b[chosen.clone()].to_vec()]);
            if matches!(op, Op::Lstsq(options) if options == LstsqOptions::default()) {
                let alone =
                    target.run_batch(Op::Solution, &[a[chosen.clone()].to_vec(), b[chosen.clone()].to_vec()]);
                for (x, index) in alone[0].iter().zip(chosen.clone()) {
                    assert_close(
                        x,
                        &(&inverses[index] * &b[index]),
                        200.0 * target.epsilon(),
                        "`lstsq` itself",
                    );
                }
            }
            for (at, index) in chosen.enumerate() {
                let (context, tolerance) =
                    (target.describe((op, [m, n], ranks[index])), 200.0 * target.epsilon());
                assert_eq!(found[2][at][[0, 0]].re as usize, ranks[index], "{context}");
                let x = &inverses[index] * &b[index];
                assert_close(&found[0][at], &x, tolerance, &context);
                let error = &(&a[index] * &x) - &b[index];
                let squares = Matrix::from_fn(1, 3, |_, j| error.columns(j..j + 1).frobenius().powi(2));
                assert!(
                    (&found[1][at] - &squares).norm() <= tolerance * b[index].frobenius().powi(2),
                    "{context}"
                );
            }
        }
    }
}

pub fn known_solutions(target: &Target) {
    let column = Matrix::column;
    let cases = [
        (Matrix::real(&[[1., 2.], [2., 4.], [3., 6.]]), column(&[5., 10., 15.]), column(&[1., 2.]), 1.0),
        (Matrix::real(&[[3., 4.]]), column(&[25.]), column(&[3., 4.]), 1.0),
        (
            Matrix::real(&[[0., 1., 0.], [0., 1., 1.], [0., 1., 2.]]),
            column(&[1., 3., 5.]),
            column(&[0., 1., 2.]),
            2.0,
        ),
        (Matrix::zeros(3, 2), column(&[1., 2., 3.]), column(&[0., 0.]), 0.0),
    ];
    for (a, b, x, rank) in cases {
        let found = target.run(Op::lstsq(), &[&a, &b]);
        assert_close(&found[0], &x, 20.0 * target.epsilon(), &target.describe(&a));
        assert_eq!(found[2][[0, 0]].re, rank);
    }
    let nearly = Matrix::real(&[[1., 1.], [1., 1.001]]);
    let rank = |options| target.run(Op::Lstsq(options), &[&nearly, &column(&[1., 1.])])[2][[0, 0]].re;
    assert_eq!([rank(LstsqOptions::default()), rank(LstsqOptions::default().rtol(0.01))], [2.0, 1.0]);
}

pub fn units_do_not_matter(target: &Target) {
    let mut random = Generator::new(target, 22);
    let (a, b, scale) = (random.benign(12, 3), random.dense(12, 1), [1e-15, 1e15, 1.0]);
    let plain = target.run(Op::lstsq(), &[&a, &b]);
    let scaled = target.run(Op::lstsq(), &[&a.map(|_, j, z| z * scale[j]), &b]);
    assert_close(&scaled[0].map(|i, _, z| z * scale[i]), &plain[0], 100.0 * target.epsilon(), "units");
    // A repeated column far larger than an independent one.
    let repeated = a.map(|i, j, _| a[[i, j / 2]] * [1e6, 1e6, 1e-6][j]);
    let x = target.run(Op::lstsq(), &[&repeated, &(&a * &Matrix::real(&[[2.], [3.], [0.]]))]);
    assert_eq!(x[2][[0, 0]].re, 2.0);
    let in_own_units = x[0].map(|i, _, z| z * [1e6, 1e6, 1e-6][i]);
    assert_close(
        &in_own_units,
        &Matrix::real(&[[1.], [1.], [3.]]),
        100.0 * target.epsilon(),
        "a repeated column",
    );
}

/// Equal terms round the same way, so these are the worst case for the noise in a pivot.
pub fn constant_columns_are_dependent(target: &Target) {
    let mut random = Generator::new(target, 23);
    for [m, n] in [[250, 2], [1000, 3], [16_000, 2], [3000, 70]] {
        let a = random.dense(m, n).map(|_, j, z| {
            if j == 0 {
                0.7.into()
            } else if j == n - 1 {
                0.1.into()
            } else {
                z
            }
        });
        let found = target.run(Op::lstsq(), &[&a, &random.dense(m, 1)]);
        assert_eq!(found[2][[0, 0]].re as usize, n - 1, "{}", target.describe([m, n]));
    }
}

pub fn least_squares_gradients(target: &Target) {
    let mut random = Generator::new(target, 24);
    let full_rank = Op::Lstsq(LstsqOptions::default().assume_full_rank());
    for ([m, n], count) in
        [([9, 4], 1), ([4, 9], 1), ([5, 5], 9), ([16, 4], 9), ([70, 52], 1), ([40, 70], 1), ([4500, 3], 1)]
    {
        let a = (0..count).map(|_| random.benign(m, n)).collect();
        let inputs = [a, (0..count).map(|_| random.dense(m, 2)).collect()];
        for (op, used) in [
            (Op::Solution, [true, false]),
            (Op::lstsq(), [true, false]),
            (Op::lstsq(), [false, true]),
            (full_rank, [true, true]),
        ] {
            check_gradient(target, op, &inputs, &used);
        }
        let rank = m.min(n) / 2;
        let [f, df] = [random.benign(m, rank), random.dense(m, rank)];
        let [g, dg] = [random.benign(rank, n), random.dense(rank, n)];
        let [b, db] = [random.dense(m, 2), random.dense(m, 2)];
        let path = |t| singles(&[&(&(&f + &df.scaled(t)) * &(&g + &dg.scaled(t))), &(&b + &db.scaled(t))]);
        check_gradient_along(target, Op::Solution, &[true], path);
        check_gradient_along(target, Op::lstsq(), &[true, false], path);
        check_gradient_along(target, Op::lstsq(), &[true, true], path);
    }
}

pub fn broadcasting(target: &Target) {
    let mut random = Generator::new(target, 25);
    for op in [Op::lstsq(), Op::Solve(Triangle::Upper)] {
        for counts in [[1, 3], [3, 1]] {
            let a: Vec<_> = (0..counts[0]).map(|_| random.benign(4, 4)).collect();
            let b: Vec<_> = (0..counts[1]).map(|_| random.dense(4, 2)).collect();
            let together = target.run_batch(op, &[a.clone(), b.clone()]);
            assert!(together.iter().all(|output| output.len() == 3));
            for index in 0..3 {
                let alone = target.run(op, &[&a[index % counts[0]], &b[index % counts[1]]]);
                assert_close(
                    &together[0][index],
                    &alone[0],
                    30.0 * target.epsilon(),
                    &target.describe((op, counts)),
                );
            }
            check_gradient(target, op, &[a, b], &[true, true]);
        }
    }
}

pub fn row_blocks(target: &Target) {
    let mut random = Generator::new(target, 26);
    let (a, b, heights) = (random.benign(30, 4), random.dense(30, 2), [0..2, 2..2, 2..8, 8..30]);
    // One block is short, one is empty and one is singular.
    let a = a.map(|i, j, z| if heights[2].contains(&i) && j > 0 { C64::ZERO } else { z });
    let cut = |whole: &Matrix| heights.clone().map(|rows| whole.block(rows, 0..whole.cols));
    let (blocks, tolerance) = (cut(&a), 50.0 * target.epsilon());
    let (whole, parts) = (target.run(Op::qr(), &[&a]), target.run(Op::QrBlocks, &blocks.each_ref()));
    assert_close(
        &parts[1..4].iter().fold(parts[0].clone(), |q, block| q.above(block)),
        &whole[0],
        tolerance,
        "Q",
    );
    assert_close(&parts[4], &whole[1], tolerance, "R");
    check_gradient(target, Op::QrBlocks, &singles(&blocks.each_ref()), &[true; 5]);

    let right = cut(&b);
    let pairs: Vec<_> = blocks.iter().zip(&right).flat_map(|(a, b)| [a, b]).collect();
    for (parts, whole) in target
        .run(Op::LstsqBlocks(LstsqOptions::default()), &pairs)
        .iter()
        .zip(target.run(Op::lstsq(), &[&a, &b]))
    {
        assert_close(parts, &whole, tolerance, "least squares");
    }
    check_gradient(target, Op::LstsqBlocks(LstsqOptions::default()), &singles(&pairs), &[true, true]);
}

/// A wide system takes one of two ways, by its condition and scales. A batch here takes both.
pub fn wide_at_every_condition(target: &Target) {
    let mut random = Generator::new(target, 29);
    for [m, n] in [[5, 12], [25, 120]] {
        let conditions =
            [0.0, 0.1, 0.2, 0.3, 0.35, 0.4, 0.45, 0.5, 0.6].map(|power| target.epsilon().powf(-power));
        for scale in [1.0, 1e-25, 1e32] {
            let a = conditions.map(|condition| random.conditioned(m, n, condition).scaled(scale));
            // X is in the span of the rows, so it is the shortest.
            let x = a.each_ref().map(|a| &a.adjoint().lapack_qr().0.columns(0..m) * &random.dense(m, 2));
            let inputs = [a.to_vec(), a.iter().zip(&x).map(|(a, x)| a * x).collect()];
            let found = target.run_batch(Op::lstsq(), &inputs);
            // With X̄ = X = Aᴴ Y, B̄ is Y.
            let b_bar = target.gradient_batch(Op::lstsq(), &inputs, &[Some(x.to_vec())]).remove(1);
            for (at, condition) in conditions.into_iter().enumerate() {
                let (context, rounding) =
                    (target.describe(([m, n], scale, condition)), 30.0 * target.epsilon());
                assert_eq!(found[2][at][[0, 0]].re, m as f64, "{context}");
                assert_close(&found[0][at], &x[at], rounding * condition, &context);
                let (z, t) = a[at].scaled(1.0 / scale).adjoint().lapack_qr();
                let y = &t.block(0..m, 0..m).inverse() * &(&z.columns(0..m).adjoint() * &x[at]);
                assert_close(&b_bar[at].scaled(scale), &y, rounding * condition, &context);
                let residual = (&(&a[at] * &found[0][at]) - &inputs[1][at]).frobenius();
                assert!(residual <= rounding * scale * x[at].frobenius(), "{context}: {residual:e}");
            }
        }
    }
}
