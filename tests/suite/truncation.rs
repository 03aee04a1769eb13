//! Least squares where the cut-off drops columns.

use burn_qr::LstsqOptions;

use crate::support::*;

fn with_rtol(rtol: f64) -> Op {
    Op::Lstsq(LstsqOptions::default().rtol(rtol))
}

fn lengths(a: &Matrix) -> Vec<f64> {
    (0..a.cols).map(|j| a.columns(j..j + 1).frobenius()).collect()
}

/// The residual of the fit on the first `rank` pivots of the unit columns, and its size in those.
fn basic_fit(a: &Matrix, b: &Matrix, rank: usize) -> (f64, f64) {
    let own = lengths(a);
    let unit = a.map(|_, j, z| z / own[j]);
    let (mut left, mut kept) = (unit.clone(), Matrix::zeros(a.rows, 0));
    for _ in 0..rank {
        let norms = lengths(&left);
        let longest = norms.iter().fold(0.0, |most, &norm| norm.max(most));
        let j = norms.iter().position(|&norm| norm >= longest * (1.0 - 1.0 / 256.0)).unwrap();
        let q = left.columns(j..j + 1).scaled(1.0 / norms[j]);
        (0..2).for_each(|_| left = &left - &(&q * &(&q.adjoint() * &left)));
        kept = kept.beside(&unit.columns(j..j + 1));
    }
    let (q, r) = kept.lapack_qr();
    let c = &q.adjoint() * b;
    let h = &r.block(0..rank, 0..rank).inverse() * &c.block(0..rank, 0..1);
    (c.block(rank..a.rows, 0..1).frobenius(), h.frobenius())
}

pub fn never_worse_than_the_kept_columns(target: &Target) {
    let mut random = Generator::new(target, 30);
    let powers = |t: &[f64], n| Matrix::from_fn(t.len(), n, |i, j| t[i].powi(j as i32));
    let wave = |t: &[f64]| Matrix::from_fn(t.len(), 1, |i, _| (0.03 * t[i]).sin());
    let even: Vec<_> = (0..100).map(|i| f64::from(i) * 100.0 / 99.0).collect();
    let years: Vec<_> = (2000..2030).map(f64::from).collect();
    let mut cases = vec![(powers(&even, 10), wave(&even), None), (powers(&years, 11), wave(&years), None)];
    for [m, n] in [[30, 12], [12, 12], [8, 14]] {
        for (grading, rtol) in [(0.0, 1e-2), (0.5, 1e-2), (1.5, 1e-3), (-1.0, 1e-4)] {
            let a = random.conditioned(m, n, 1e7).map(|_, j, z| z * 10f64.powf(grading * j as f64));
            cases.push((a, random.dense(m, 1), Some(rtol)));
        }
    }
    for (a, b, rtol) in cases {
        let [a, b] = [a, b].map(|x| if target.epsilon() > 1e-10 { x.rounded() } else { x });
        let found = target.run(rtol.map_or(Op::lstsq(), with_rtol), &[&a, &b]);
        let (basic, size) = basic_fit(&a, &b, found[2][[0, 0]].re as usize);
        let cutoff = rtol.unwrap_or(target.epsilon() * (16.0 + 4.0 * (a.cols as f64).sqrt()));
        let residual = (&(&a * &found[0]) - &b).frobenius();
        let context = target.describe((a.dims(), rtol));
        // The least norm may add √ε of the fit's size, or 4 cut-offs of it for each column that was dropped.
        let dropped = a.cols as f64 - found[2][[0, 0]].re;
        let added = target.epsilon().sqrt().max(4.0 * cutoff * dropped) * size;
        assert!(residual <= basic + added, "{context}: {residual:e} beside {basic:e}, {size:e}");
        assert!(residual < b.frobenius(), "{context}");
    }
}

pub fn exact_dependence_has_least_norm(target: &Target) {
    // A repeated column beside columns that are nearly dependent.
    let mut random = Generator::new(target, 31);
    let t = Matrix::from_fn(100, 10, |i, j| (i as f64).powi(j as i32)).rounded();
    let (own, noise) = (random.dense(100, 1), random.dense(100, 1));
    let a = own.beside(&own.scaled(2.0)).beside(&t);
    let x = target.run(Op::lstsq(), &[&a, &(&own.scaled(5.0) + &noise.scaled(1e-4))]).remove(0);
    assert_close(&x.block(0..2, 0..1), &Matrix::column(&[1., 2.]), 1e-3, &target.describe("repeated"));

    // The sum of a large column and a small one. Each is a whole number of 2⁻²⁰, so it is exact.
    let whole =
        random.benign(20, 2).map(|_, j, z| C64::new(z.re.round(), z.im.round()) * [1.0, 1.0 / 512.0][j]);
    let a = whole.beside(&(&whole * &Matrix::column(&[1., 1.])));
    let x = target.run(Op::lstsq(), &[&a, &whole.columns(1..2).scaled(3.0)]).remove(0);
    assert_close(&x, &Matrix::column(&[-1., 2., 1.]), 5000.0 * target.epsilon(), &target.describe("sum"));

    // A kept pivot that is small, but well above √ε, leaves the dependence exact.
    let pair =
        Matrix::real(&[[1., 1.], [0., 2f64.powi(-6) * (target.epsilon() / f64::from(f32::EPSILON)).sqrt()]]);
    let both = a.beside(&Matrix::zeros(20, 2)).above(&Matrix::zeros(2, 3).beside(&pair));
    let b = whole.columns(1..2).scaled(3.0).above(&Matrix::zeros(2, 1));
    let x = target.run(Op::lstsq(), &[&both, &b]).remove(0);
    let expected = Matrix::column(&[-1., 2., 1., 0., 0.]);
    assert_close(&x, &expected, 5000.0 * target.epsilon(), &target.describe("a small pivot"));

    // Where rounding would decide the least norm, the fit comes first. No row shows the small column by itself.
    let tiny = (100.0 * target.epsilon()).log2().round().exp2();
    let whole = whole.map(|_, j, z| if j == 0 { z + 2.0 } else { z * 512.0 * tiny });
    let (a, b) = (whole.beside(&(&whole * &Matrix::column(&[1., 1.]))), whole.columns(1..2).scaled(1.1));
    let x = target.run(Op::lstsq(), &[&a, &b]).remove(0);
    assert_close(&(&a * &x), &b, 2.0 * target.epsilon().sqrt(), &target.describe("a tiny term"));
}

pub fn gradient_under_a_cutoff(target: &Target) {
    let (a, ones) = (Matrix::real(&[[1., 1.], [0., 0.2]]), Matrix::column(&[1., 1.]));
    let found = target.gradient(with_rtol(0.25), &[&a, &ones], &[Some(&ones)]);
    let tolerance = 20.0 * target.epsilon();
    assert_close(&found[0], &Matrix::real(&[[-0.5, -0.5], [0.9, 0.]]), tolerance, "Ā");
    assert_close(&found[1], &Matrix::column(&[1., 0.]), tolerance, "b̄");

    let mut random = Generator::new(target, 32);
    for ([m, n], count) in [([12, 7], 1), ([7, 7], 9), ([6, 11], 2), ([70, 40], 1)] {
        // Graded columns make some be left out, and some solutions stay on the kept columns.
        for grading in [1f64, 2.0] {
            let mut decaying = |_| {
                let turned = &random.conditioned(m, n, 300.0) * &random.dense(n, n).lapack_qr().0;
                turned.map(|_, j, z| z * 8.0 * grading.powi(j as i32 % 7)).rounded()
            };
            let inputs =
                [(0..count).map(&mut decaying).collect(), (0..count).map(|_| random.dense(m, 3)).collect()];
            let own_scale = Op::Lstsq(LstsqOptions::default().numpy_rank().rtol(0.2));
            for op in [with_rtol(0.2), own_scale] {
                let ranks = target.run_batch(op, &inputs).remove(2);
                assert!(ranks.iter().all(|rank| (rank[[0, 0]].re as usize) < m.min(n)));
                check_gradient(target, op, &inputs, &[true, false]);
                check_gradient(target, op, &inputs, &[false, true]);
            }
        }
    }
}

pub fn ties_fall_one_way(target: &Target) {
    let a = Matrix::from_fn(30, 10, |i, j| (-((i as f64 / 29.0 - j as f64 / 9.0) / 0.3).powi(2)).exp());
    let b = Matrix::from_fn(30, 1, |i, _| (9.0 * i as f64 / 29.0).sin());
    let expected = target.reference().run(with_rtol(1e-2), &[&a, &b]).remove(0);
    let mut random = Generator::new(target, 33);
    let step = (4.0 * target.epsilon()).max(1e-13);
    let moved: Vec<_> = (0..12).map(|_| &a + &random.dense(30, 10).scaled(step)).collect();
    let batch = target.run_batch(with_rtol(1e-2), &[moved.clone(), vec![b.clone(); 12]]).remove(0);
    let alone = moved.iter().map(|a| target.run(with_rtol(1e-2), &[a, &b]).remove(0));
    for x in batch.into_iter().chain(alone) {
        assert_close(&x, &expected, 2000.0 * step, &target.describe("a kernel matrix"));
    }
}

pub fn numpy_rank(target: &Target) {
    let mut random = Generator::new(target, 34);
    let numpy = LstsqOptions::default().numpy_rank();
    for [m, n] in [[20, 3], [3, 3], [300, 40]] {
        // What centring leaves of a constant column.
        let (others, b) = (random.benign(m, n - 1), random.dense(m, 1));
        let a = Matrix::from_fn(m, 1, |_, _| 0.06 * target.epsilon()).beside(&others);
        let expected = Matrix::zeros(1, 1).above(&target.run(Op::lstsq(), &[&others, &b])[0]);
        let ones = Matrix::from_fn(m, 1, |_, _| 1.0);
        let weighted = Op::Problem { weights: true, ridge: false, options: numpy };
        for found in [target.run(Op::Lstsq(numpy), &[&a, &b]), target.run(weighted, &[&a, &b, &ones])] {
            assert_close(&found[0], &expected, 100.0 * target.epsilon(), &target.describe([m, n]));
            assert_eq!(found[2][[0, 0]].re as usize, n - 1);
        }
        assert_eq!(target.run(Op::lstsq(), &[&a, &b])[2][[0, 0]].re as usize, n);
    }
    let (a, b) = (Matrix::real(&[[1., 0.], [0., 1e-3]]), Matrix::column(&[1., 1.]));
    let rank = |options| target.run(Op::Lstsq(options), &[&a, &b])[2][[0, 0]].re;
    assert_eq!([rank(numpy), rank(numpy.rtol(1e-2)), rank(LstsqOptions::default().rtol(1e-2))], [2., 1., 2.]);
    // No f32 could hold this cut-off.
    if target.epsilon() < 1e-10 {
        let a = Matrix::real(&[[1., 0.], [0., 1e-60]]);
        let rank = |rtol| target.run(Op::Lstsq(numpy.rtol(rtol)), &[&a, &b])[2][[0, 0]].re;
        assert_eq!([rank(1e-50), rank(1e-70)], [1., 2.]);
    }
}

/// `S⁺ K⁺ B`, for a K of full column rank and an S of full row rank.
fn least_norm_of_product(k: &Matrix, s: &Matrix, b: &Matrix) -> Matrix {
    let basic = &(&k.adjoint() * k).inverse() * &(&k.adjoint() * b);
    &(&s.adjoint() * &(s * &s.adjoint()).inverse()) * &basic
}

/// `A = K [I W]`, with its columns turned round, has the pseudo-inverse `[I W]⁺ K⁺`.
pub fn nearly_full_rank(target: &Target) {
    [80, 200].into_iter().for_each(|n| dependent_columns(target, n));
}

fn dependent_columns(target: &Target, n: usize) {
    let mut random = Generator::new(target, 39);
    let (m, kept) = (90, 76);
    let (k, mixing) = (random.benign(m, kept), random.dense(kept, n - kept - 3).scaled(0.2));
    // A copy, a multiple, a zero column, and mixtures.
    let w = Matrix::from_fn(kept, 3, |i, j| f64::from(i == j) * [1.0, -3.0, 0.0][j]).beside(&mixing);
    let s = Matrix::identity(kept).beside(&w);
    let s = s.map(|i, j, _| s[[i, (j + 78) % n]]);
    let (a, b) = (&k * &s, random.dense(m, 2));
    let expected = least_norm_of_product(&k, &s, &b);
    let ones = Matrix::from_fn(m, 1, |_, _| 1.0);
    for (op, inputs) in [(Op::lstsq(), &[&a, &b][..]), (Op::problem(true, false), &[&a, &b, &ones])] {
        let found = target.run(op, inputs);
        assert_eq!(found[2][[0, 0]].re, kept as f64);
        assert_close(&found[0], &expected, 100.0 * target.epsilon(), &target.describe(op));
    }
    let (dk, ds) = (random.dense(m, kept), random.dense(kept, n).map(|_, j, z| z * f64::from(j != 0)));
    let path = |t: f64| singles(&[&(&(&k + &dk.scaled(t)) * &(&s + &ds.scaled(t))), &b]);
    check_gradient_along(target, Op::lstsq(), &[true, true], path);
}

/// `K S` with a few dependent columns, where keeping the first ones is right, and where it is not.
pub fn few_dependent_columns(target: &Target) {
    let mut random = Generator::new(target, 40);
    let (n, unit) = (72, |i: usize, j: usize| f64::from(i == j));
    // The columns of S: those of I, with the given ones put in at the given places.
    let mixing = |rank: usize, extra: &[(usize, &dyn Fn(usize) -> f64)]| {
        let before = |j: usize| extra.iter().filter(|(place, _)| *place < j).count();
        Matrix::from_fn(rank, n, |i, j| match extra.iter().find(|(place, _)| *place == j) {
            Some((_, column)) => column(i),
            None => unit(i, j - before(j)),
        })
    };
    let (zero, first, sum) = (|_| 0.0, |i| unit(i, 0), |i| f64::from(i < 9) / 4.0);
    let scattered = [1, 14, 15, 16, 17, 35, 50, 70, 71].map(|place| (place, &first as &dyn Fn(usize) -> f64));
    // Column 1 is nearly column 0, and the last is their difference, which is the better one to keep.
    let (nearly, difference) = (|i| unit(i, 0) + unit(i, n - 2) / 512.0, |i| unit(i, n - 2));
    let cases = [
        mixing(n - 1, &[(n - 1, &first)]),
        mixing(n - 1, &[(1, &first)]),
        mixing(n - 3, &[(0, &zero), (20, &sum), (40, &zero)]),
        mixing(n - 9, &scattered),
        mixing(n - 1, &[(1, &nearly), (n - 1, &difference)]),
    ];
    for (index, s) in cases.iter().enumerate() {
        // Whole numbers keep the dependence exact. Indicators leave exact zeros in the factorisation.
        let whole =
            random.benign(n, s.rows).map(|_, _, z| C64::new((4.0 * z.re).round(), (4.0 * z.im).round()));
        for k in [whole, Matrix::from_fn(2 * n, s.rows, |i, j| unit(i % n, j + 1))] {
            let (a, b) = (&k * s, random.dense(k.rows, 3));
            let expected = least_norm_of_product(&k, s, &b);
            for scale in [1.0, 2f64.powi(-80), 2f64.powi(80)] {
                let (found, context) = (
                    target.run(Op::lstsq(), &[&a.scaled(scale), &b]),
                    target.describe((index, k.rows, scale)),
                );
                assert_eq!(found[2][[0, 0]].re as usize, s.rows, "{context}");
                assert_close(&found[0].scaled(scale), &expected, 50.0 * target.epsilon(), &context);
            }
        }
    }

    // Towards a higher rank, the gradient depends on which columns are kept.
    let a = &random.benign(n + 9, n - 1) * &mixing(n - 1, &[(0, &sum)]);
    let inputs = singles(&[&a, &random.dense(n + 9, 1)]);
    check_gradient(target, with_rtol(1e-3), &inputs, &[true, false]);
    let tracked = Op::lstsq().apply(inputs.iter().map(|batch| target.tracked(batch)).collect());
    assert_eq!(
        Target::download(&tracked[0])[0].entries,
        target.run_batch(Op::lstsq(), &inputs)[0][0].entries
    );

    // A copy, beside a dependence that no pivot shows without pivoting.
    let hidden = Matrix::from_fn(n, n - 1, |i, j| unit(i, j) - f64::from(i < j));
    let a = hidden.columns(0..1).beside(&hidden);
    let found = target.run(Op::lstsq(), &[&a, &random.dense(n, 1)]);
    assert_eq!(found[2][[0, 0]].re as usize, n - 2, "{}", target.describe("hidden"));
}
