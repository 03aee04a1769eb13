//! The singular value decomposition, the polar factor and the nearest rotation.

use crate::support::{matrix::modulus, *};

fn times_diagonal(u: &Matrix, s: &Matrix) -> Matrix {
    u.map(|_, j, z| z * s[[0, j]].re)
}

/// `U diag(values) Vᴴ`, for random U and V.
fn with_values(random: &mut Generator, [m, n]: [usize; 2], values: &[f64]) -> Matrix {
    let [u, v] = [m, n].map(|rows| random.dense(rows, rows).lapack_qr().0.columns(0..values.len()));
    &times_diagonal(&u, &Matrix::column(values).adjoint()) * &v.adjoint()
}

/// LAPACK's ratios, the order of the values, and the anchors.
#[track_caller]
fn assert_svd(target: &Target, a: &Matrix, [u, s, vh]: [&Matrix; 3], context: &str) {
    let unit = THRESHOLD * a.rows.max(a.cols) as f64 * target.epsilon();
    for gram in [&u.adjoint() * u, vh * &vh.adjoint()] {
        assert!((&gram - &Matrix::identity(s.cols)).norm() <= unit, "{context}: not orthonormal");
    }
    assert!((&(&times_diagonal(u, s) * vh) - a).norm() <= unit * a.norm(), "{context}: not A");
    assert!(
        s.entries.is_sorted_by(|a, b| a.re >= b.re) && s.entries.iter().all(|z| z.re >= 0.0),
        "{context}"
    );
    for row in (0..vh.rows).map(|i| vh.select_rows(&[i]).entries) {
        // Rounding may decide an entry at the very edge of the slack.
        let largest = row.iter().map(|&z| modulus(z)).fold(0.0, f64::max);
        let is_anchor = |slack: f64| {
            let anchor = row.iter().find(|&&z| modulus(z) >= largest * (1.0 - slack / 256.0)).unwrap();
            anchor.re > 0.0 && anchor.im == 0.0
        };
        assert!(is_anchor(0.999) || is_anchor(1.001), "{context}: {row:?}");
    }
}

pub fn svd_at_any_rank(target: &Target) {
    let mut random = Generator::new(target, 130);
    for dims @ [m, n] in
        [[1, 1], [1, 4], [2, 2], [3, 3], [9, 9], [20, 7], [7, 12], [32, 32], [300, 5], [53, 41]]
    {
        let k = m.min(n);
        let clustered: Vec<_> = (0..k).map(|i| if i < k / 2 { 1.0 } else { 1e-3 }).collect();
        let mut cases = random.family(m, n);
        cases.extend([
            Matrix::zeros(m, n),
            Matrix::filled(m, n, 0.3),
            with_values(&mut random, dims, &clustered),
        ]);
        cases.push(with_values(&mut random, dims, &clustered[..k / 3]));
        cases.push(Matrix::from_fn(m, n, |i, j| f64::from(j == 0 || i % n == j)));
        let cases: Vec<_> = cases
            .iter()
            .map(|a| Target::download(&target.upload(std::slice::from_ref(a))).remove(0))
            .collect();
        // A batch and a single matrix take different kernels.
        for batch in [cases.clone(), cases[3..4].to_vec()] {
            let found = target.run_batch(Op::Svd, std::slice::from_ref(&batch));
            let alone = target.run_batch(Op::SingularValues, std::slice::from_ref(&batch)).remove(0);
            for (at, a) in batch.iter().enumerate() {
                let context = target.describe((dims, at));
                assert_svd(target, a, [0, 1, 2].map(|part| &found[part][at]), &context);
                assert_close(&alone[at], &found[1][at], THRESHOLD * target.epsilon(), &context);
            }
        }
    }
}

/// Its sweeps are shared among threads, or among workgroups.
pub fn a_large_svd(device: &burn::tensor::Device) {
    let target = Target::chosen(device).remove(0);
    let a = Generator::new(&target, 131).conditioned(140, 131, 1e3).rounded();
    let found = target.run(Op::Svd, &[&a]);
    assert_svd(&target, &a, [0, 1, 2].map(|part| &found[part]), "140×131");
}

/// The values of `Q D` and of `D Q` are those of D. And those of any graded square have its determinant as their product.
pub fn graded_values_keep_their_digits(target: &Target) {
    let mut random = Generator::new(target, 132);
    for (m, n, step) in [(5, 5, 1e-3f64), (30, 5, 1e-3), (3, 3, 1e-12), (6, 3, 1e-24)] {
        let size = |i: usize| step.powi((2 * i % n) as i32 - n as i32 / 2);
        let q = random.dense(m, m).lapack_qr().0.columns(0..n);
        let expected = Matrix::from_fn(1, n, |_, j| step.powi(j as i32 - n as i32 / 2));
        let graded = q.map(|_, j, z| z * size(j));
        for a in [graded.adjoint(), graded] {
            let found = target.run(Op::SingularValues, &[&a]).remove(0);
            assert_entries(&found, &expected, 30.0 * target.epsilon(), &target.describe((a.dims(), step)));
        }
        let plain = random.benign(n, n).rounded();
        let found = target
            .run(Op::SingularValues, &[&plain.map(|i, j, z| z * size(if m == n { i } else { j }))])
            .remove(0);
        let ratio = found.entries.iter().map(|z| z.re).product::<f64>() / modulus(plain.determinant());
        assert!((ratio - 1.0).abs() < 100.0 * target.epsilon(), "{}: {ratio}", target.describe(n));
    }
}

pub fn gradients_of_the_svd(target: &Target) {
    let mut random = Generator::new(target, 133);
    for (dims, count) in [([1, 1], 1), ([3, 3], 9), ([9, 4], 1), ([4, 9], 9), ([200, 6], 1)] {
        let values: Vec<_> = (0..dims[0].min(dims[1])).map(|i| 3.0 - i as f64 / 2.0).collect();
        let inputs = [(0..count).map(|_| with_values(&mut random, dims, &values).rounded()).collect()];
        for used in [[true, true, true], [true, false, false], [false, true, false], [false, false, true]] {
            check_gradient(target, Op::Svd, &inputs, &used);
        }
        check_gradient(target, Op::SingularValues, &inputs, &[true]);
        check_gradient(target, Op::Polar, &inputs, &[true]);
    }
}

pub fn gradients_at_equal_values(target: &Target) {
    let mut random = Generator::new(target, 134);
    let (bar, tolerance) = (random.dense(3, 3), 100.0 * target.epsilon());
    let found = target.gradient(Op::Polar, &[&Matrix::identity(3)], &[Some(&bar)]).remove(0);
    assert_close(&found, &(&bar - &bar.adjoint()).scaled(0.5), tolerance, &target.describe("at I"));

    for dims in [[4, 4], [7, 4], [4, 7]] {
        for values in [[2., 2., 2., 2.], [3., 1., 1., 0.5], [2., 2., 0., 0.], [0.; 4]] {
            let (a, bar) = (with_values(&mut random, dims, &values), random.dense(dims[0], dims[1]));
            let ([u, s, vh], context) =
                (target.run(Op::Svd, &[&a]).try_into().unwrap(), target.describe((dims, values)));
            let [u, s, vh]: [Matrix; 3] = [u, s, vh];
            let any = [random.dense(u.rows, 4), random.dense(1, 4), random.dense(4, vh.cols)];
            assert!(target.gradient(Op::Svd, &[&a], &any.each_ref().map(Some))[0].is_finite(), "{context}");
            assert!(target.gradient(Op::Polar, &[&a], &[Some(&bar)])[0].is_finite(), "{context}");
            if values[3] > 0.0 {
                // A loss on U Vᴴ ignores the basis among equal values.
                check_gradient(target, Op::Polar, &singles(&[&a]), &[true]);
                let (u_bar, vh_bar) = (&bar * &vh.adjoint(), &u.adjoint() * &bar);
                let found = target.gradient(Op::Svd, &[&a], &[Some(&u_bar), None, Some(&vh_bar)]).remove(0);
                let expected = target.reference().gradient(Op::Polar, &[&a], &[Some(&bar)]).remove(0);
                assert_close(&found, &expected, tolerance, &context);
            }
            // Nor does ‖A‖² / 2 depend on it.
            let found = target.gradient(Op::SingularValues, &[&a], &[Some(&s)]).remove(0);
            assert_close(&found, &a, tolerance, &context);
        }
    }
}

pub fn nearest_rotations(target: &Target) {
    let target = Target { complex: false, ..target.clone() };
    let found = target.run(Op::NearestRotation, &[&Matrix::real(&[[1., 1.], [0., 1.]])]).remove(0);
    let expected = Matrix::real(&[[2., 1.], [-1., 2.]]).scaled(0.2f64.sqrt());
    assert_close(&found, &expected, 10.0 * target.epsilon(), &target.describe("a shear"));

    // Points in space, in a plane, and mirrored. The rotation is the one that they were turned by.
    let mut random = Generator::new(&target, 135);
    for last in [0.5, 0.0, -0.5] {
        let turns: Vec<_> = (0..9).map(|_| random.dense(3, 3).lapack_qr().0).collect();
        let turns: Vec<_> = turns.iter().map(|q| q.scaled(q.determinant().re.signum())).collect();
        let stretched = |q: &Matrix| {
            let axes = random.dense(3, 3).lapack_qr().0;
            &(q * &times_diagonal(&axes, &Matrix::real(&[[2., 2., last]]))) * &axes.adjoint()
        };
        let inputs = [turns.iter().map(stretched).collect()];
        for (found, expected) in target.run_batch(Op::NearestRotation, &inputs)[0].iter().zip(&turns) {
            assert_close(found, expected, 30.0 * target.epsilon(), &target.describe(last));
        }
        check_gradient(&target, Op::NearestRotation, &inputs, &[true]);
    }
    for a in [
        Matrix::zeros(3, 3),
        Matrix::filled(3, 3, 1.0),
        Matrix::identity(3).scaled(-1.0),
        Matrix::filled(1, 1, -2.0),
    ] {
        let determinant = target.run(Op::NearestRotation, &[&a])[0].determinant();
        assert!(modulus(determinant - 1.0) < 30.0 * target.epsilon(), "{}", target.describe(&a));
    }
}
