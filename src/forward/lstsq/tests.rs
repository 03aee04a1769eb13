//! Which route an input takes, on either side of each threshold.

use burn::tensor::{Device, Tensor, TensorData};

use super::RankRule;
use crate::ops::kinds::lstsq::{A, B, Lstsq, Ridge, Saved, Weights, X};
use crate::tensor::{Call, Sealed};

type Entry<'a> = &'a dyn Fn(usize, usize) -> f32;

fn matrix([m, n]: [usize; 2], entry: Entry) -> Tensor<2> {
    let values = (0..m * n).map(|at| entry(at / n, at % n)).collect();
    Tensor::from_data(TensorData::new(values, [m, n]), &Device::flex())
}

/// A well-conditioned matrix with no small row or column, times `scale`.
fn scaled(dims: [usize; 2], scale: Entry) -> Tensor<2> {
    let sign =
        |i: usize, j: usize| if fastrand::Rng::with_seed((997 * i + j) as u64).bool() { 1.0 } else { -1.0 };
    matrix(dims, &|i, j| (sign(i, j) + if i == j { 3.0 * sign(i, j) } else { 0.0 }) * scale(i, j))
}

const NUMPY: RankRule = RankRule { is_numpy: true, ..RankRule::DEFAULT };
const ASSUMED: RankRule = RankRule { is_assumed: true, rtol: Some(0.0), ..RankRule::DEFAULT };

/// Reads the flag that the forward pass saves first.
fn is_fast(a: Tensor<2>, weights: Option<Tensor<2>>, ridge: Option<f32>, rule: RankRule) -> bool {
    let (b, ridge) =
        (matrix([a.dims()[0], 0], &|_, _| 0.0), ridge.map(|ridge| matrix([1, 1], &|_, _| ridge)));
    let operands = [(A, Some(a)), (B, Some(b)), (Weights, weights), (Ridge, ridge)];
    let operands = operands.into_iter().filter_map(|(name, operand)| Some((name, operand?.into_qr_parts())));
    let [_, saved] = Call("test").run(Lstsq { rule }, operands, [X, Saved]);
    saved.re.into_data().iter::<f32>().next() == Some(1.0)
}

fn is_plain_fast(a: Tensor<2>) -> bool {
    is_fast(a, None, None, RankRule::DEFAULT)
}

#[test]
fn well_scaled_systems_of_full_rank_take_the_fast_route() {
    for dims @ [m, _] in [[3, 3], [16, 4], [4, 16], [200, 150], [5000, 8], [30, 3000]] {
        for ridge in [None, Some(1e-9), Some(100.0)] {
            for weights in [None, Some(matrix([m, 1], &|i, _| 0.5 + (i % 3) as f32 / 2.0))] {
                for rank in [RankRule::DEFAULT, NUMPY, ASSUMED] {
                    assert!(
                        is_fast(scaled(dims, &|_, _| 1.0), weights.clone(), ridge, rank),
                        "{dims:?}, {ridge:?}"
                    );
                }
            }
        }
    }
}

#[test]
fn heavy_rows_take_the_general_route() {
    let heavy = |at: usize, factor: f32| if at == 1 { factor } else { 1.0 };
    for (factor, expected) in [(30.0, true), (1000.0, false)] {
        assert_eq!(is_plain_fast(scaled([12, 4], &|i, _| heavy(i, factor))), expected);
        assert_eq!(is_plain_fast(scaled([4, 12], &|_, j| heavy(j, factor))), expected);
        let weights = matrix([12, 1], &|i, _| heavy(i, factor).powi(2));
        assert_eq!(is_fast(scaled([12, 4], &|_, _| 1.0), Some(weights), None, ASSUMED), expected);
    }
}

#[test]
fn a_heavy_ridge_takes_the_general_route_where_it_has_rows() {
    for (ridge, expected) in [(1e4, true), (1e5, false)] {
        assert_eq!(is_fast(scaled([12, 4], &|_, _| 1.0), None, Some(ridge), ASSUMED), expected);
        assert!(is_fast(scaled([4, 12], &|_, _| 1.0), None, Some(ridge), ASSUMED));
    }
}

#[test]
fn light_rows_and_graded_columns_need_no_pivoting() {
    assert!(is_plain_fast(scaled([12, 4], &|i, _| if i == 7 { 1e-9 } else { 1.0 })));
    assert!(is_plain_fast(scaled([12, 4], &|_, j| 1e3f32.powi(j as i32))));
    // Rows pass through zero, but none is heavy.
    assert!(is_plain_fast(matrix([1000, 2], &|i, j| if j == 0 { 1.0 } else { i as f32 / 10.0 })));
}

#[test]
fn a_pivot_near_the_cutoff_takes_the_general_route() {
    for (gap, expected) in [(0.05, true), (0.03, false)] {
        let a = matrix([3, 2], &|i, j| [[1.0, 1.0], [1.0, 1.0 + 2.12 * gap], [1.0, 1.0]][i][j]);
        assert_eq!(is_fast(a, None, None, RankRule { rtol: Some(0.01), ..RankRule::DEFAULT }), expected);
    }
}

#[test]
fn an_ill_conditioned_wide_system_takes_the_general_route() {
    for (gap, expected) in [(1e-2, true), (1e-4, false)] {
        assert_eq!(
            is_plain_fast(matrix([2, 3], &|i, j| if (i, j) == (1, 1) { 1.0 + gap } else { 1.0 })),
            expected
        );
    }
}
