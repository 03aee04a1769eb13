//! The calls that give a part or another form of a factorisation.

use crate::support::*;

const SHAPES: [[usize; 2]; 7] = [[1, 1], [5, 5], [9, 4], [4, 9], [70, 66], [40, 70], [3000, 5]];

/// Well scaled, with a decaying spectrum, graded by rows and by columns, short of rank, and zero.
fn hard_cases(target: &Target, random: &mut Generator, [m, n]: [usize; 2]) -> Vec<Matrix> {
    let grade = |at: usize, of: usize| 10f64.powf(30.0 * at as f64 / of as f64 - 15.0);
    let half = m.min(n).div_ceil(2);
    vec![
        random.dense(m, n),
        random.conditioned(m, n, 0.1 / target.epsilon()),
        random.dense(m, n).map(|i, _, z| z * grade(i, m)),
        random.dense(m, n).map(|_, j, z| z * grade(j, n)),
        &random.dense(m, half) * &random.dense(half, n),
        Matrix::from_fn(m, n, |_, _| 1.0),
        Matrix::zeros(m, n),
    ]
}

pub fn multiply(target: &Target) {
    let mut random = Generator::new(target, 80);
    for [m, n] in SHAPES {
        let (a, b, context) = (random.benign(m, n), random.dense(m, 3), target.describe([m, n]));
        let (factors, found) = (target.reference().run(Op::qr(), &[&a]), target.run(Op::Multiply, &[&a, &b]));
        assert_close(&found[0], &(&factors[0].adjoint() * &b), 100.0 * target.epsilon(), &context);
        assert_close(&found[1], &factors[1], 30.0 * target.epsilon(), &context);
        for used in [[true, true], [true, false], [false, true]] {
            check_gradient(target, Op::Multiply, &singles(&[&a, &b]), &used);
        }
        // Whatever Q is, Rᴴ Qᴴ B is Aᴴ B.
        let cases = hard_cases(target, &mut random, [m, n]);
        let found = target.run_batch(Op::Multiply, &[cases.clone(), vec![b.scaled(1e20); cases.len()]]);
        for ((a, c), r) in cases.iter().zip(&found[0]).zip(&found[1]) {
            let error = &(&r.adjoint() * c).scaled(1e-20) - &(&a.adjoint() * &b);
            for j in 0..n {
                let bound = 30.0 * target.epsilon() * a.columns(j..j + 1).frobenius() * b.frobenius();
                assert!(error.select_rows(&[j]).frobenius() <= bound, "{context}: column {j}");
            }
        }
    }
    // A shared A, and a shared B.
    for counts in [[1, 5], [5, 1]] {
        let inputs = [(counts[0], 4), (counts[1], 2)]
            .map(|(count, n)| (0..count).map(|_| random.benign(6, n)).collect::<Vec<_>>());
        let found = target.run_batch(Op::Multiply, &inputs);
        for index in 0..5 {
            let alone =
                target.run(Op::Multiply, &[&inputs[0][index % counts[0]], &inputs[1][index % counts[1]]]);
            (0..2).for_each(|at| {
                assert_close(&found[at][index], &alone[at], 30.0 * target.epsilon(), "shared")
            });
        }
        check_gradient(target, Op::Multiply, &inputs, &[true, true]);
    }
}

/// Short of rank Q is arbitrary, but `Qᴴ B` is still linear in B, with the Q of the forward pass.
pub fn multiply_keeps_its_q(target: &Target) {
    for [m, n] in [[8, 9], [9, 8], [70, 66], [3000, 5]] {
        let b = Matrix::from_fn(m, 1, |i, _| (i % 8) as f64);
        let inputs = [Matrix::from_fn(m, n, |_, _| 1.0), b.clone()].map(|x| target.tracked(&[x]));
        let (outputs, ones) = (Op::Multiply.apply(inputs.to_vec()), Matrix::from_fn(m.min(n), 1, |_, _| 1.0));
        let sum = Target::download(&outputs[0])[0].dot(&ones);
        let b_bar = target.backward(&inputs, outputs, &[Some(vec![ones.clone()])]).remove(1).remove(0);
        let bound = THRESHOLD * target.epsilon() * b.frobenius() * ones.frobenius();
        assert!((b_bar.dot(&b) - sum).abs() <= bound, "{}: {sum}", target.describe([m, n]));
    }
}

fn indices(order: &Matrix) -> Vec<usize> {
    order.entries.iter().map(|z| z.re as usize).collect()
}

pub fn truncated(target: &Target) {
    let mut random = Generator::new(target, 81);
    // The last takes a tree on the CPU too.
    for [m, n] in SHAPES.into_iter().chain([[300, 200], [8300, 4]]) {
        let (cases, k) = (hard_cases(target, &mut random, [m, n]), m.min(n));
        for rank in [0, 1, k.div_ceil(5), k - 1, k].into_iter().filter(|&rank| rank < 100 || rank == k) {
            let found = target.run_batch(Op::Truncated(rank), std::slice::from_ref(&cases));
            for (index, a) in cases.iter().enumerate() {
                let (q, r, order) = (&found[0][index], &found[1][index], indices(&found[2][index]));
                let context = target.describe(([m, n], rank, index));
                assert!((0..n).all(|j| order.contains(&j)), "{context}");
                let pivoted = a.adjoint().select_rows(&order).adjoint();
                assert_qr(&pivoted.columns(0..rank), q, &r.columns(0..rank), target.epsilon(), &context);
                let (error, left) = (r - &(&q.adjoint() * &pivoted), &pivoted - &(q * r));
                let last = r.diagonal().last().map_or(f64::INFINITY, |pivot| pivot.re);
                for j in 0..n {
                    let [error, left, whole] =
                        [&error, &left, &pivoted].map(|mat| mat.columns(j..j + 1).frobenius());
                    let rounding = THRESHOLD * (rank + 3) as f64 * target.epsilon() * whole;
                    // No column that was passed over is longer than the last pivot.
                    assert!(error <= rounding && left <= last * 1.001 + rounding, "{context}: column {j}");
                }
            }
            assert_eq!([0, 5, 6].map(|at| found[3][at][[0, 0]].re as usize), [rank, rank.min(1), 0]);
        }
    }
}

/// The loss is on Q and on `R Pᵀ`, since devices may differ in the order of the columns that are left.
pub fn truncated_gradient(target: &Target) {
    let mut random = Generator::new(target, 82);
    for ([m, n], rank) in [([6, 5], 2), ([4, 9], 3), ([5, 3], 0), ([150, 140], 35), ([3000, 5], 2)] {
        let a = random.benign(m, n).map(|_, j, z| z * (1.0 + (j * 3 % n) as f64));
        let (da, q_bar, w) = (random.dense(m, n), random.dense(m, rank), random.dense(rank, n));
        let in_order = |found: &[Matrix]| w.adjoint().select_rows(&indices(&found[2])).adjoint();
        let r_bar = in_order(&target.run(Op::Truncated(rank), &[&a]));
        for [with_q, with_r] in [[true, true], [true, false], [false, true]] {
            let [low, high] = [-1e-5, 1e-5].map(|t| {
                let found = target.reference().run(Op::Truncated(rank), &[&(&a + &da.scaled(t))]);
                f64::from(with_q) * found[0].dot(&q_bar) + f64::from(with_r) * found[1].dot(&in_order(&found))
            });
            let weights = [with_q.then_some(&q_bar), with_r.then_some(&r_bar)];
            let gradient = target.gradient(Op::Truncated(rank), &[&a], &weights).remove(0);
            let error = gradient.dot(&da) - (high - low) / 2e-5;
            let tolerance = (200.0 * target.epsilon()).max(1e-6) * gradient.frobenius();
            assert!(error.abs() <= tolerance, "{}: {error}", target.describe(([m, n], with_q, with_r)));
        }
    }
}

pub fn null_space(target: &Target) {
    let mut random = Generator::new(target, 83);
    let check = |a: &Matrix, basis: &Matrix, context: &str| {
        let unit = THRESHOLD * a.cols as f64 * target.epsilon();
        assert!((&(&basis.adjoint() * basis) - &Matrix::identity(basis.cols)).norm() <= unit, "{context}");
        for row in (0..a.rows).map(|i| a.select_rows(&[i])) {
            assert!((&row * basis).frobenius() <= unit * row.frobenius(), "{context}");
        }
    };
    for [m, n] in [[0, 3], [1, 2], [8, 9], [4, 4], [5, 40], [70, 90]] {
        let cases = if m == 0 { vec![Matrix::zeros(m, n)] } else { hard_cases(target, &mut random, [m, n]) };
        let found = target.run_batch(Op::NullSpace(n - m), std::slice::from_ref(&cases)).remove(0);
        cases.iter().zip(&found).for_each(|(a, basis)| check(a, basis, &target.describe([m, n])));
        check_gradient(target, Op::NullSpace(n - m), &singles(&[&random.benign(m, n)]), &[true]);
    }
    for ([m, n], rank) in [([6, 5], 3), ([4, 7], 2), ([3, 3], 0), ([200, 9], 8), ([90, 80], 70)] {
        let (op, context) = (Op::NullSpace(n - rank), target.describe(([m, n], rank)));
        // The first rows are zero or repeated, so only pivoting finds the others.
        let mixing = random.benign(m - 2, rank);
        let a = &Matrix::zeros(1, rank).above(&mixing.block(0..1, 0..rank)).above(&mixing)
            * &random.benign(rank, n);
        check(&a, &target.run(op, &[&a])[0], &context);
        let graded = random.benign(m, n).map(|i, _, z| z * (1.0 + (7 * i % m) as f64 / m as f64));
        check_gradient(target, op, &singles(&[&graded]), &[true]);
    }
}

/// Its equations have exact zeros where a reflection chooses its sign.
pub fn a_square_has_a_homography(target: &Target) {
    let target = Target { complex: false, ..target.clone() };
    let known = Matrix::real(&[[2., 0.5, 1.], [-1., 1.5, 0.], [0.25, 0.5, 1.]]);
    let mut random = Generator::new(&target, 84);
    for (h, low) in [(&known, 0.), (&known, -1.), (&Matrix::identity(3), 0.), (&Matrix::identity(3), -1.)] {
        let from = Matrix::real(&[[low, low, 1.], [1., low, 1.], [1., 1., 1.], [low, 1., 1.]]);
        let image = &from * &h.adjoint();
        let (to, moves) = (image.map(|i, _, z| z / image[[i, 2]]), [random.dense(4, 3), random.dense(4, 3)]);
        let equations = |t: f64| {
            let (from, to) = (&from + &moves[0].scaled(t), &to + &moves[1].scaled(t));
            Matrix::from_fn(8, 9, |i, j| match j / 3 {
                2 => -to[[i / 2, i % 2]] * from[[i / 2, j % 3]],
                row => from[[i / 2, j % 3]] * f64::from(row == i % 2),
            })
        };
        let found = target.run(Op::NullSpace(1), &[&equations(0.0)]).remove(0);
        let found = Matrix::from_fn(3, 3, |i, j| found[[3 * i + j, 0]] / found[[8, 0]]);
        assert_close(&found, h, 300.0 * target.epsilon(), "the homography");
        check_gradient_along(&target, Op::NullSpace(1), &[true], |t| vec![vec![equations(t)]]);
    }
}

pub fn rq(target: &Target) {
    let mut random = Generator::new(target, 85);
    let reversed = |a: &Matrix| a.map(|i, j, _| a[[a.rows - 1 - i, a.cols - 1 - j]]);
    for [m, n] in SHAPES {
        let cases = hard_cases(target, &mut random, [m, n]);
        let found = target.run_batch(Op::Rq, std::slice::from_ref(&cases));
        for ((a, r), q) in cases.iter().zip(&found[0]).zip(&found[1]) {
            let [a, q, r] = [a, q, r].map(|mat| reversed(mat).adjoint());
            assert_qr(&a, &q, &r, target.epsilon(), &target.describe([m, n]));
            assert!(r.diagonal().iter().all(|pivot| pivot.re >= 0.0));
        }
        check_gradient(target, Op::Rq, &singles(&[&reversed(&random.benign(m, n))]), &[true, true]);
    }
}

pub fn l_alone(target: &Target) {
    let mut random = Generator::new(target, 86);
    for [n, m] in SHAPES {
        let a = random.benign(m, n);
        let expected = target.reference().run(Op::lq(), &[&a]).remove(0);
        assert_close(
            &target.run(Op::L, &[&a])[0],
            &expected,
            30.0 * target.epsilon(),
            &target.describe([m, n]),
        );
        check_gradient(target, Op::L, &singles(&[&a]), &[true]);
    }
}

/// Columns of very different sizes, as pixel coordinates give them.
pub fn null_vectors_keep_their_small_entries(target: &Target) {
    let a = Matrix::real(&[[1., 1e4, 1e8], [1., 2e4, 4e8]]);
    let found = target.run(Op::NullSpace(1), &[&a]).remove(0);
    let expected = Matrix::column(&[1., -1.5e-4, 5e-9]);
    let sign = found[[0, 0]].conj();
    assert_entries(
        &found.map(|_, _, z| z * sign),
        &expected,
        1e-7 + 10.0 * target.epsilon(),
        &target.describe("N"),
    );
    assert!(target.complex || a.above(&found.adjoint()).determinant().re > 0.0);

    // One real vector is smooth where two columns trade places, and equal columns make no basis jump.
    let mut random = Generator::new(target, 87);
    let real = Target { complex: false, ..target.clone() };
    let at = |size: f64| {
        real.run(Op::NullSpace(1), &[&Matrix::real(&[[1., size, 0.5], [-1., 0.3, 1.]])]).remove(0)
    };
    for step in 0..40 {
        let size = 0.5 + f64::from(step) / 10.0;
        assert_close(&at(size + 0.1), &at(size), 0.15, &target.describe(size));
    }
    let signs = Matrix::real(&[[1., 1., 1., -1., 1.], [1., -1., 1., 1., -1.]]);
    let moved: Vec<_> = (0..9).map(|_| &signs + &random.dense(2, 5).scaled(4.0 * target.epsilon())).collect();
    let bases = target.run_batch(Op::NullSpace(3), &[moved]).remove(0);
    bases.iter().for_each(|basis| assert_close(basis, &bases[0], 100.0 * target.epsilon(), "ties"));
}
