//! Seeded random shapes.

use burn_qr::QrOptions;
use proptest::test_runner::{Config, RngAlgorithm, TestRng, TestRunner};

use crate::support::*;

pub fn random_shapes(target: &Target) {
    let config = Config { cases: 24, failure_persistence: None, max_shrink_iters: 32, ..Config::default() };
    let mut runner = TestRunner::new_with_rng(config, TestRng::deterministic_rng(RngAlgorithm::ChaCha));
    let cases = (1..12usize, 1..70usize, 1..70usize, proptest::bool::ANY, 0..u64::MAX);
    let outcome = runner.run(&cases, |(count, m, n, complete, seed)| {
        let mut random = Generator::new(target, seed);
        let op = Op::Qr(if complete { QrOptions::default().complete() } else { QrOptions::default() });
        let a: Vec<_> = (0..count).map(|_| random.dense(m, n)).collect();
        let factors = target.run_batch(op, std::slice::from_ref(&a));
        for (index, a) in a.iter().enumerate() {
            assert_qr(a, &factors[0][index], &factors[1][index], target.epsilon(), &target.describe(op));
        }
        check_gradient(target, op, &[(0..count).map(|_| random.benign(m, n)).collect()], &[true, true]);
        Ok(())
    });
    outcome.unwrap();
}
