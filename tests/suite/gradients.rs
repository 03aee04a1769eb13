//! Reverse and forward derivatives of the factorisations.

use burn_qr::QrOptions;

use crate::support::*;

const SHAPES: [[usize; 2]; 9] =
    [[1, 1], [3, 3], [7, 4], [4, 7], [1, 5], [32, 32], [70, 66], [40, 70], [17_000, 2]];

pub fn central_differences(target: &Target) {
    let (mut random, plain) = (Generator::new(target, 10), QrOptions::default());
    for [m, n] in SHAPES {
        let batch = |random: &mut Generator, count| vec![(0..count).map(|_| random.benign(m, n)).collect()];
        let (one, many) = (batch(&mut random, 1), batch(&mut random, if m * n < 1280 { 5 } else { 2 }));
        let mut ops = vec![Op::qr(), Op::lq(), Op::Pivoted, Op::Qr(plain.lapack_signs())];
        if m < 100 {
            ops.extend([
                Op::Qr(plain.complete()),
                Op::Lq(plain.complete()),
                Op::Qr(plain.complete().lapack_signs()),
            ]);
        }
        for op in ops {
            check_gradient(target, op, &one, &[true, true]);
            if m * n < 100 {
                check_gradient(target, op, &many, &[true, true]);
            }
        }
        for op in [Op::qr(), Op::lq()] {
            check_gradient(target, op, &one, &[true, false]);
            check_gradient(target, op, &one, &[false, true]);
        }
        check_gradient(target, Op::qr(), &many, &[true, true]);
        check_gradient(target, Op::R, &many, &[true]);
    }
}

fn copyltu(m: &Matrix) -> Matrix {
    m.map(|i, j, z| {
        if i == j {
            z.re.into()
        } else if i > j {
            z
        } else {
            m[[j, i]].conj()
        }
    })
}

fn proposition_1(q: &Matrix, r: &Matrix, q_bar: &Matrix, r_bar: &Matrix) -> Matrix {
    let m = &(r * &r_bar.adjoint()) - &(&q_bar.adjoint() * q);
    &(q_bar + &(q * &copyltu(&m))) * &r.inverse().adjoint()
}

fn proposition_2(a: &Matrix, q: &Matrix, r: &Matrix, q_bar: &Matrix, r_bar: &Matrix) -> Matrix {
    let (square, rest) = (0..a.rows, a.rows..a.cols);
    let (y, v_bar) = (a.columns(rest.clone()), r_bar.columns(rest));
    let q_bar = q_bar + &(&y * &v_bar.adjoint());
    proposition_1(q, &r.columns(square.clone()), &q_bar, &r_bar.columns(square)).beside(&(q * &v_bar))
}

fn wide_lq(l: &Matrix, q: &Matrix, l_bar: &Matrix, q_bar: &Matrix) -> Matrix {
    let m = &(&l.adjoint() * l_bar) - &(q_bar * &q.adjoint());
    &l.inverse().adjoint() * &(q_bar + &(&copyltu(&m) * q))
}

fn proposition_3(a: &Matrix, l: &Matrix, q: &Matrix, l_bar: &Matrix, q_bar: &Matrix) -> Matrix {
    let n = a.cols;
    let (y, v_bar) = (a.block(n..a.rows, 0..n), l_bar.block(n..a.rows, 0..n));
    let q_bar = q_bar + &(&v_bar.adjoint() * &y);
    wide_lq(&l.block(0..n, 0..n), q, &l_bar.block(0..n, 0..n), &q_bar).above(&(&v_bar * q))
}

/// Walter and Lehmann's formula, for real matrices.
fn equation_42(q: &Matrix, r: &Matrix, q_bar: &Matrix, r_bar: &Matrix) -> Matrix {
    let half = &(r * &r_bar.adjoint()) + &(&q.adjoint() * q_bar);
    let skew = &half - &half.adjoint();
    let inverse = r.inverse().adjoint();
    let inside = q * &(r_bar + &(&(&skew - &skew.upper()) * &inverse));
    &inside + &(&(q_bar - &(q * &(&q.adjoint() * q_bar))) * &inverse)
}

pub fn the_papers_formulas(target: &Target) {
    let mut random = Generator::new(target, 11);
    for [m, n] in [[5, 5], [9, 4], [4, 9], [60, 50], [50, 60]] {
        let (a, k) = (random.benign(m, n), m.min(n));
        let (left_bar, right_bar) = (random.dense(m, k), random.dense(k, n));
        let check = |op: Op, formula: &dyn Fn(&Matrix, &Matrix) -> Matrix| {
            let factors = target.reference().run(op, &[&a]);
            let ours = target.gradient(op, &[&a], &[Some(&left_bar), Some(&right_bar)]);
            let context = target.describe((op, [m, n]));
            assert_close(&ours[0], &formula(&factors[0], &factors[1]), 100.0 * target.epsilon(), &context);
        };
        if m >= n {
            check(Op::qr(), &|q, r| proposition_1(q, r, &left_bar, &right_bar));
            check(Op::lq(), &|l, q| proposition_3(&a, l, q, &left_bar, &right_bar));
        } else {
            check(Op::qr(), &|q, r| proposition_2(&a, q, r, &left_bar, &right_bar));
            check(Op::lq(), &|l, q| wide_lq(l, q, &left_bar, &right_bar));
        }
        if m >= n && !target.complex {
            check(Op::qr(), &|q, r| equation_42(q, r, &left_bar, &right_bar));
        }
    }
}

pub fn singular_input(target: &Target) {
    let mut random = Generator::new(target, 12);
    let mut cases = vec![
        Matrix::real(&[[0., 3.], [0., 4.]]),
        Matrix::zeros(4, 2),
        Matrix::real(&[[1., 2., 0.], [2., 4., 1.]]),
    ];
    cases.extend(
        [[6, 6], [5, 8], [60, 60], [9, 5]].map(|[m, n]| &random.benign(m, n / 2) * &random.benign(n / 2, n)),
    );
    for a in cases {
        let (context, [m, n]) = (target.describe(a.dims()), a.dims());
        let factors = target.run(Op::qr(), &[&a]);
        let (q, r) = (&factors[0], &factors[1]);
        assert_qr(&a, q, r, target.epsilon(), &context);
        let any = [Some(&random.dense(m, q.cols)), Some(&random.dense(q.cols, n))];
        assert!(target.gradient(Op::qr(), &[&a], &any)[0].norm() < 1e3, "{context}");
        // The gradients that Σ(W ∘ Q R) sends to the factors.
        let w = random.dense(m, n);
        let gradient =
            target.gradient(Op::qr(), &[&a], &[Some(&(&w * &r.adjoint())), Some(&(&q.adjoint() * &w))]);
        if m <= n {
            assert_close(&gradient[0], &w, 300.0 * target.epsilon(), &context);
        } else {
            let keeps_rank = &(&random.dense(m, m) * &a) + &(&a * &random.dense(n, n));
            let error = (&gradient[0] - &w).dot(&keeps_rank).abs();
            assert!(error <= 300.0 * target.epsilon() * keeps_rank.frobenius(), "{context}: {error}");
        }
    }
}

pub fn special_points(target: &Target) {
    let complete = Op::Qr(QrOptions::default().complete());
    let a = Matrix::real(&[[1., 2.], [3., 4.], [5., 6.]]);
    check_gradient(target, complete, &singles(&[&a]), &[true, true]);
    // Columns that are already reduced, where LAPACK does not reflect.
    check_gradient(target, complete, &singles(&[&Matrix::identity(4).columns(0..2)]), &[true, true]);
    check_gradient(target, Op::qr(), &singles(&[&Matrix::identity(3)]), &[true, true]);

    let cycle = Matrix::real(&[[1., 0.5, 0.2], [0.3, 7., 0.1], [0.2, 0.4, 4.], [0.1, 0.3, 0.5]]);
    assert_eq!(target.run(Op::Pivoted, &[&cycle])[2], Matrix::real(&[[1., 2., 0.]]));
    check_gradient(target, Op::Pivoted, &singles(&[&cycle]), &[true, true]);
}

pub fn badly_scaled_columns(target: &Target) {
    let mut random = Generator::new(target, 13);
    let (a, q_bar, scale) = (random.benign(6, 3), random.dense(6, 3), [1e-25, 1.0, 1e20]);
    let plain = target.gradient(Op::qr(), &[&a], &[Some(&q_bar)]);
    let scaled = target.gradient(Op::qr(), &[&a.map(|_, j, z| z * scale[j])], &[Some(&q_bar)]);
    assert_close(
        &scaled[0].map(|_, j, z| z * scale[j]),
        &plain[0],
        100.0 * target.epsilon(),
        &target.describe("scaled"),
    );
}

pub fn under_checkpointing(target: &Target) {
    let mut random = Generator::new(target, 14);
    let a = [random.benign(6, 4)];
    let weights = [Some(vec![random.dense(6, 4)]), Some(vec![random.dense(4, 4)])];
    let [plain, checkpointed] = [false, true].map(|checkpointing| {
        let device = target.device.clone().autodiff();
        let target = Target {
            device: if checkpointing { device.gradient_checkpointing() } else { device },
            ..target.clone()
        };
        let input = target.tracked(&a);
        let squared = |parts: Vec<_>| {
            parts.into_iter().map(|part: burn::Tensor<3>| (part.clone() + 1.0) * part).collect()
        };
        let outputs = Op::qr().apply(vec![squared(input.clone())]).into_iter().map(squared).collect();
        target.backward(&[input], outputs, &weights).remove(0).remove(0)
    });
    assert!(plain.norm() > 0.0);
    assert_close(&checkpointed, &plain, 10.0 * target.epsilon(), &target.describe("checkpointing"));
}

pub fn tangents(target: &Target) {
    let mut random = Generator::new(target, 15);
    for ([m, n], (op, tangent)) in SHAPES
        .into_iter()
        .flat_map(|dims| [(Op::qr(), Op::QrTangent), (Op::lq(), Op::LqTangent)].map(|ops| (dims, ops)))
    {
        let (a, da, context) = (random.benign(m, n), random.dense(m, n), target.describe((tangent, [m, n])));
        let found = target.run(tangent, &[&a, &da]);
        let [low, high] = [-1e-5, 1e-5].map(|t| target.reference().run(op, &[&(&a + &da.scaled(t))]));
        let triangle = if matches!(op, Op::Qr(_)) { found[1].clone() } else { found[0].adjoint() };
        assert_eq!(triangle, triangle.upper(), "{context}");
        let size = found[0].norm() + found[1].norm();
        for factor in 0..2 {
            let error = (&found[factor] - &(&high[factor] - &low[factor]).scaled(0.5e5)).norm();
            assert!(error <= (100.0 * target.epsilon()).max(1e-7) * size, "{context}: {error}");
        }
        let bars = [random.dense(m, m.min(n)), random.dense(m.min(n), n)];
        let a_bar = target.gradient(op, &[&a], &[Some(&bars[0]), Some(&bars[1])]).remove(0);
        let error = a_bar.dot(&da) - bars[0].dot(&found[0]) - bars[1].dot(&found[1]);
        assert!(
            error.abs() <= 30.0 * target.epsilon() * a_bar.frobenius() * da.frobenius(),
            "{context}: {error}"
        );
    }
}

/// At a negligible pivot the tangent still keeps `Q R = A`, and is the adjoint of the backward pass.
pub fn singular_tangents(target: &Target) {
    let mut random = Generator::new(target, 16);
    for ([m, n], zero) in [([6, 3], 0), ([6, 3], 1), ([4, 4], 3), ([3, 6], 0), ([64, 3], 1)] {
        let (a, da) = (random.benign(m, n).map(|_, j, z| z * f64::from(j != zero)), random.dense(m, n));
        let (factors, tangents) = (target.run(Op::qr(), &[&a]), target.run(Op::QrTangent, &[&a, &da]));
        let (context, tolerance) = (target.describe(([m, n], zero)), 100.0 * target.epsilon());
        let symmetric = |x: &Matrix, dx: &Matrix| &(&dx.adjoint() * x) + &(&x.adjoint() * dx);
        assert_close(&symmetric(&factors[1], &tangents[1]), &symmetric(&a, &da), tolerance, &context);

        let [q_bar, r_bar] = [0, 1].map(|i| random.dense(factors[i].rows, factors[i].cols));
        let a_bar = target.gradient(Op::qr(), &[&a], &[Some(&q_bar), Some(&r_bar)]).remove(0);
        let error = a_bar.dot(&da) - q_bar.dot(&tangents[0]) - r_bar.dot(&tangents[1]);
        assert!(error.abs() < tolerance * a_bar.frobenius() * da.frobenius(), "{context}: {error}");
    }
}

pub fn gradients_of_tangents(target: &Target) {
    let mut random = Generator::new(target, 17);
    for [m, n] in SHAPES {
        let inputs = singles(&[&random.benign(m, n), &random.dense(m, n)]);
        for (op, used) in [
            (Op::QrTangent, [true, true]),
            (Op::LqTangent, [true, true]),
            (Op::QrTangent, [true, false]),
            (Op::QrTangent, [false, true]),
        ] {
            check_gradient(target, op, &inputs, &used);
        }
    }
    let singular = random.benign(6, 4).map(|_, j, z| z * f64::from(j != 1));
    let (da, weights) = (random.dense(6, 4), [Some(&random.dense(6, 4)), Some(&random.dense(4, 4))]);
    let found = target.gradient(Op::QrTangent, &[&singular, &da], &weights);
    assert!(found[0].is_finite());
    // The tangent is linear in dA, and the adjoint of the backward pass.
    let expected = target.gradient(Op::qr(), &[&singular], &weights).remove(0);
    assert_close(&found[1], &expected, 100.0 * target.epsilon(), &target.describe("singular"));
}

/// For a loss on the factors, the gradient of its tangent along V is the Hessian times V.
pub fn hessian_vector_products(target: &Target) {
    let mut random = Generator::new(target, 18);
    for [m, n] in [[5, 5], [9, 4], [4, 9]] {
        let (a, v) = (random.benign(m, n), random.dense(m, n));
        let weights = [Some(&random.dense(m, m.min(n))), Some(&random.dense(m.min(n), n))];
        let [low, high] = [-1e-5, 1e-5]
            .map(|t| target.reference().gradient(Op::qr(), &[&(&a + &v.scaled(t))], &weights).remove(0));
        let found = target.gradient(Op::QrTangent, &[&a, &v], &weights).remove(0);
        let tolerance = (100.0 * target.epsilon()).max(1e-8);
        assert_close(&found, &(&high - &low).scaled(0.5e5), tolerance, &target.describe([m, n]));
    }
}
