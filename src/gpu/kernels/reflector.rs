//! What the factorisation kernels share: making a reflector, and choosing a pivot.

use cubecl::prelude::*;

use super::number::{opposite_sign, over, quotient, re, real, rescaling};
use super::step::Step;
use super::team::{Join, Team, over_slices};

/// `H = I − τ v vᴴ`, such that `Hᴴ x = β e` and `β` is real. `v` is 1 in the pivot's row, and `x`
/// times `to_vector` in the others.
#[derive(CubeType)]
pub(super) struct Reflector<F: Float, N: Size> {
    pub tau: Vector<F, N>,
    pub to_vector: Vector<F, N>,
    /// Of `β`.
    pub sign: F,
}

/// For a column of moderate `norm`, with `pivot` in the pivot's row.
#[cube]
pub(super) fn reflector<F: Float, N: Size>(pivot: Vector<F, N>, norm: F) -> Reflector<F, N> {
    // A zero column is reflected as if it were e: τ = 2, v = e.
    let (one, is_zero) = (F::new(1f32), norm == F::new(0f32));
    let alpha = select(is_zero, real::<F, N>(one), pivot);
    let sign = opposite_sign::<F>(re(alpha));
    let beta = sign * select(is_zero, one, norm);
    let gap = alpha - real::<F, N>(beta);
    let to_vector = quotient(real::<F, N>(one), gap);
    Reflector::<F, N> { tau: over(gap, -beta), to_vector, sign }
}

/// A length or a size as it is compared: NaN as zero, and −1 if it is not `open` to be chosen.
#[cube]
pub(super) fn comparable<F: Float>(length: F, open: bool) -> F {
    select(open, select(length > F::new(0f32), length, F::new(0f32)), F::new(-1f32))
}

/// A column's length at step `number`: zero, until the step from which it may be chosen.
#[cube]
pub(super) fn when_due<F: Float>(length: F, not_before: F, number: u32) -> F {
    select(not_before > F::cast_from(number), F::new(0f32), length)
}

/// 1 for a comparable length that ties with the longest, else 0.
#[cube]
pub(super) fn ties<F: Float>(length: F, longest: F, slack: F) -> F {
    select(length >= longest * (F::new(1f32) - slack), F::new(1f32), F::new(0f32))
}

/// A pivot of this `importance`, cut down to the length of the one before if it must not `grow`.
#[cube]
pub(super) fn capped<F: Float>(norm: F, importance: F, before: F, grow: bool) -> F {
    select(!grow && norm * importance > before, before / importance, norm)
}

/// The power of two that brings a column into range unless it is `in_range`, and its inverse. Each unit gives
/// the size of its `largest` entry.
#[cube]
pub(super) fn balancing<F: Float>(team: &mut Team<F>, step: &Step, largest: F, in_range: bool) -> (F, F) {
    let (nothing, one) = (F::new(0f32), F::new(1f32));
    let (most, _) = over_slices::<F>(team, step, largest, one, Join::Largest);
    let balance = select(in_range || most == nothing, one, rescaling::<F>(most, false));
    let inverse = rescaling::<F>(select(balance > one, F::max_value(), nothing), false);
    (balance, select(balance == one, one, inverse))
}
