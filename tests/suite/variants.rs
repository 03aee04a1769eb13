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
