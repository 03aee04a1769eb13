//! The factors themselves.

use burn_qr::QrOptions;

use crate::support::*;

const SIDES: [usize; 7] = [0, 1, 2, 3, 5, 10, 50];
/// On both sides of every threshold of the CPU's plan and the GPU's.
#[rustfmt::skip]
const EDGES: [[usize; 2]; 19] = [
    [4, 4], [16, 17], [32, 32], [33, 31], [40, 32], [41, 32], [63, 7], [64, 8], [64, 64], [66, 65], [97, 33],
    [31, 130], [98, 97], [129, 127], [256, 3], [257, 4], [16_390, 2], [3100, 32], [8200, 97],
];

fn check_batch(target: &Target, batch: &[Matrix], options: QrOptions, lq: bool) {
    let op = if lq { Op::Lq(options) } else { Op::Qr(options) };
    let factors = target.run_batch(op, &[batch.to_vec()]);
    for (index, a) in batch.iter().enumerate() {
        let (left, right) = (&factors[0][index], &factors[1][index]);
        let (a, q, r) = if lq {
            (a.adjoint(), right.adjoint(), left.adjoint())
        } else {
            (a.clone(), left.clone(), right.clone())
        };
        let context = target.describe((op, a.dims(), index, batch.len()));
        assert_eq!(
            q.cols,
            if options == options.complete() { a.rows } else { a.rows.min(a.cols) },
            "{context}"
        );
        assert_qr(&a, &q, &r, target.epsilon(), &context);
        let signed = options == options.lapack_signs();
        assert!(signed || r.diagonal().iter().all(|pivot| pivot.re >= 0.0), "{context}: a pivot is negative");
    }
}

pub fn lapack_family(target: &Target) {
    let mut random = Generator::new(target, 1);
    for [m, n] in SIDES.into_iter().flat_map(|m| SIDES.map(|n| [m, n])) {
        let family = random.family(m, n);
        for options in [QrOptions::default(), QrOptions::default().complete().lapack_signs()] {
            check_batch(target, &family, options, false);
            check_batch(target, &family, options, true);
        }
        // Too few for lanes.
        family.chunks(3).for_each(|few| check_batch(target, few, QrOptions::default().complete(), false));
    }
}

pub fn kernel_thresholds(target: &Target) {
    let mut random = Generator::new(target, 2);
    for [m, n] in EDGES {
        let family = if m * n > 4000 { vec![random.conditioned(m, n, 1e6)] } else { random.family(m, n) };
        check_batch(target, &family, QrOptions::default(), false);
        let options = if m <= 300 { QrOptions::default().complete() } else { QrOptions::default() };
        check_batch(target, &[random.dense(n, m)], options, true);
    }
}

pub fn r_alone_is_the_r_of_qr(target: &Target) {
    let mut random = Generator::new(target, 3);
    for [m, n] in [[0, 2], [3, 3], [9, 4], [4, 9], [110, 100], [100, 150], [66, 150], [17_000, 3]] {
        let a = random.benign(m, n);
        let (alone, both) = (target.run(Op::R, &[&a]), target.run(Op::qr(), &[&a]));
        assert_close(&alone[0], &both[1], 100.0 * target.epsilon(), &target.describe([m, n]));
        assert_eq!(alone[0], alone[0].upper());
    }
}

pub fn lapack_signs_are_lapacks(target: &Target) {
    let mut random = Generator::new(target, 4);
    let mut cases: Vec<_> =
        [[1, 1], [4, 4], [7, 3], [3, 7], [70, 55], [300, 4]].map(|[m, n]| random.benign(m, n)).into();
    cases.extend([Matrix::identity(3), Matrix::identity(3).scaled(-2.0), random.benign(5, 4).upper()]);
    cases.extend([
        Matrix::real(&[[0., 2.], [3., 0.]]),
        Matrix::real(&[[0., 1.], [0., 2.], [3., 1.]]),
        Matrix::zeros(3, 2),
    ]);
    for a in cases {
        let (context, tolerance) = (target.describe(a.dims()), 30.0 * a.rows as f64 * target.epsilon());
        let (q, r) = a.lapack_qr();
        let ours = target.run(Op::Qr(QrOptions::default().complete().lapack_signs()), &[&a]);
        assert_close(&ours[0], &q, tolerance, &context);
        assert_close(&ours[1], &r, tolerance, &context);
        let ours = target.run(Op::Lq(QrOptions::default().lapack_signs()), &[&a.adjoint()]);
        assert_close(&ours[1].adjoint(), &q.columns(0..a.rows.min(a.cols)), tolerance, &context);
    }
}

pub fn any_scale(target: &Target) {
    let a = Matrix::real(&[[1., 2.], [3., 4.], [5., 7.]]);
    let r = Matrix::real(&[[35f64.sqrt(), 49. / 35f64.sqrt()], [0., 0.4f64.sqrt()]]);
    let extremes = if target.epsilon() < 1e-10 { [1e-300, 1e307] } else { [1e-36, 3e37] };
    for scale in [1e-9, 1e-25, 1e20].into_iter().chain(extremes) {
        let found = target.run(Op::qr(), &[&a.scaled(scale)]);
        assert_close(&found[1].scaled(1.0 / scale), &r, 20.0 * target.epsilon(), &target.describe(scale));
    }
    // Each column keeps its own relative accuracy, in every kernel.
    let mut random = Generator::new(target, 5);
    for [m, n] in [[5, 3], [3, 6], [6, 8], [110, 100], [17_000, 3]] {
        let (a, scale) =
            (random.benign(m, n), |j: usize| [extremes[0] * 1e4, 1.0, extremes[1] * 1e-3][j % 3]);
        let (plain, scaled) =
            (target.run(Op::qr(), &[&a]), target.run(Op::qr(), &[&a.map(|_, j, z| z * scale(j))]));
        let (context, tolerance) = (target.describe([m, n]), 100.0 * target.epsilon());
        assert_close(&scaled[0], &plain[0], tolerance, &context);
        assert_close(&scaled[1].map(|_, j, z| z / scale(j)), &plain[1], tolerance, &context);
        let alone = target.run(Op::R, &[&a.map(|_, j, z| z * scale(j))]);
        assert_close(&alone[0].map(|_, j, z| z / scale(j)), &plain[1], tolerance, &context);
    }
}

pub fn signs_are_smooth(target: &Target) {
    let (identity, tolerance) = (Matrix::identity(4), 4.0 * target.epsilon());
    assert_close(&target.run(Op::qr(), &[&identity])[0], &identity, tolerance, "I");
    assert_close(&target.run(Op::qr(), &[&identity.map(|_, _, z| z + 1e-7)])[0], &identity, 1e-6, "near I");
    let swapped = target.run(Op::qr(), &[&Matrix::real(&[[0., 2.], [3., 0.]])]);
    assert_close(&swapped[0], &Matrix::real(&[[0., 1.], [1., 0.]]), tolerance, "Q");
    assert_close(&swapped[1], &Matrix::real(&[[3., 0.], [0., 2.]]), tolerance, "R");
}

pub fn pivoted(target: &Target) {
    let mut random = Generator::new(target, 6);
    let small = [[0, 3], [3, 0], [1, 1], [5, 5], [10, 3], [3, 10], [50, 50], [70, 100]];
    for [m, n] in small.into_iter().chain([[2100, 5], [2, 700], [34, 490]]) {
        let mut family = random.family(m, n);
        family.push(random.dense(m, n).map(|_, j, z| z * 1e-5f64.powi(j as i32 % 7)));
        for batch in [&family[..], &family[9..]] {
            let found = target.run_batch(Op::Pivoted, &[batch.to_vec()]);
            for (index, a) in batch.iter().enumerate() {
                let (q, r, context) = (&found[0][index], &found[1][index], target.describe(([m, n], index)));
                let mut order: Vec<_> = found[2][index].entries.iter().map(|z| z.re as usize).collect();
                assert_qr(&a.map(|i, j, _| a[[i, order[j]]]), q, r, target.epsilon(), &context);
                let pivots: Vec<_> = r.diagonal().iter().map(|z| z.re).collect();
                assert!(pivots.is_sorted_by(|a, b| a >= b) && pivots.iter().all(|&p| p >= 0.0), "{context}");
                for (j, pivot) in pivots.iter().enumerate().filter(|(_, pivot)| **pivot > 1e-35) {
                    let longest =
                        (j..n).map(|col| r.block(j..r.rows, col..col + 1).frobenius()).fold(0.0, f64::max);
                    assert!(
                        longest <= pivot * (1.0 + 100.0 * target.epsilon()),
                        "{context}: pivot {j} is not the longest"
                    );
                }
                order.sort();
                assert!(order.into_iter().eq(0..n), "{context}");
            }
        }
    }
}

pub fn pivoted_rank(target: &Target) {
    let mut random = Generator::new(target, 7);
    for [m, n] in [[6, 5], [5, 9], [110, 100]] {
        let ranks = [0, 1, 3, m.min(n) / 2, m.min(n)];
        let batch = ranks.map(|rank| &random.benign(m, rank) * &random.benign(rank, n));
        let found = target.run_batch(Op::Pivoted, &[batch.into()]);
        assert_eq!(found[3].iter().map(|rank| rank[[0, 0]].re as usize).collect::<Vec<_>>(), ranks);
    }
}

pub fn pivots_tie_within_rounding(target: &Target) {
    let first_pivot = |epsilons: f64| {
        let a = Matrix::real(&[[1., 0.], [0., 1. + epsilons * target.epsilon()]]);
        target.run(Op::Pivoted, &[&a])[2][[0, 0]].re
    };
    assert_eq!([4.0, 64.0].map(first_pivot), [0.0, 1.0]);
}

pub fn pivoted_at_any_scale(target: &Target) {
    let (mut random, tolerance) = (Generator::new(target, 9), 30.0 * target.epsilon());
    let found = target.run(Op::Pivoted, &[&Matrix::real(&[[1e30, 0.], [0., 1e-35]])]);
    assert!((found[1][[1, 1]].re / 1e-35 - 1.0).abs() < tolerance, "{:?}", found[1]);
    let scales = [1e-35, 1e30, 1.0, 1e-30, 1e35];
    for rows in [5, 9, 1100] {
        let a = random.benign(rows, 5).map(|_, j, z| z * scales[j]);
        let found = target.run(Op::Pivoted, &[&a]);
        let order: Vec<_> = found[2].entries.iter().map(|z| z.re as usize).collect();
        assert_eq!(order, [4, 1, 2, 3, 0]);
        let product = &found[0] * &found[1];
        for (j, &from) in order.iter().enumerate() {
            assert_close(
                &product.columns(j..j + 1),
                &a.columns(from..from + 1),
                tolerance,
                &target.describe((rows, j)),
            );
        }
    }
}
