//! Seeded random shapes.

use burn_qr::QrOptions;

use crate::support::*;

pub fn random_shapes(target: &Target) {
    for seed in 0..24 {
        let mut rng = fastrand::Rng::with_seed(seed);
        let (count, m, n, complete) = (rng.usize(1..12), rng.usize(1..70), rng.usize(1..70), rng.bool());
        let mut random = Generator::new(target, seed);
        let op = Op::Qr(if complete { QrOptions::default().complete() } else { QrOptions::default() });
        let a: Vec<_> = (0..count).map(|_| random.dense(m, n)).collect();
        let factors = target.run_batch(op, std::slice::from_ref(&a));
        for (index, a) in a.iter().enumerate() {
            let context = target.describe((op, seed));
            assert_qr(a, &factors[0][index], &factors[1][index], target.epsilon(), &context);
        }
        check_gradient(target, op, &[(0..count).map(|_| random.benign(m, n)).collect()], &[true, true]);
    }
}
