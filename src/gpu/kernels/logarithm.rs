//! Powers of two and logarithms, from comparisons and products alone. Shaders have neither for f64.

use cubecl::prelude::*;

use super::number::power;
use crate::engine::Precision;

/// `(f, 2ᵉ, e)` such that `x = f 2ᵉ` and `1 ≤ f < 2`, for a positive and finite `x`.
#[cube]
pub(super) fn split<F: Float>(x: F) -> (F, F, F) {
    let bytes = F::size();
    split_further::<F>(x, F::new(1f32), F::new(0f32), comptime!(if bytes == 8 { 512 } else { 64 }))
}

/// Moves `bits` powers of two out of the fraction or into it, if it can spare or needs them, and then half as many.
#[cube]
fn split_further<F: Float>(fraction: F, whole: F, exponent: F, #[comptime] bits: i32) -> (F, F, F) {
    let (up, down, one) =
        (power::<F>(comptime!(2f64.powi(bits))), power::<F>(comptime!(2f64.powi(-bits))), F::new(1f32));
    let (is_large, is_small) = (fraction >= up, fraction < down + down);
    let shift = F::new(comptime!(bits as f32));
    let next_fraction = fraction * select(is_large, down, select(is_small, up, one));
    let next_whole = whole * select(is_large, up, select(is_small, down, one));
    let next_exponent = exponent + select(is_large, shift, select(is_small, -shift, F::new(0f32)));
    if comptime!(bits == 1) {
        (next_fraction, next_whole, next_exponent)
    } else {
        split_further::<F>(next_fraction, next_whole, next_exponent, comptime!(bits / 2))
    }
}

/// `ln (f 2ᵉ)`, for the parts that [`split`] gives. It is the series of `2 atanh((f − 1) / (f + 1))`.
#[cube]
pub(super) fn logarithm<F: Float>(fraction: F, exponent: F) -> F {
    let (bytes, one) = (F::size(), F::new(1f32));
    let terms = comptime!(Precision::of_bytes(bytes).logarithm_terms() as u32);
    let is_high = fraction > F::new(comptime!(core::f32::consts::SQRT_2));
    let centred = select(is_high, fraction * F::new(0.5f32), fraction);
    let ratio = (centred - one) / (centred + one);
    let mut series = F::new(0f32);
    #[unroll]
    for count in 0..terms {
        series = series * ratio * ratio + one / F::cast_from(2 * (terms - count) - 1);
    }
    // A literal is an f32, so ln 2 is the sum of three.
    let ln_2 =
        F::new(comptime!(ln_2_part(0))) + F::new(comptime!(ln_2_part(1))) + F::new(comptime!(ln_2_part(2)));
    select(is_high, exponent + one, exponent) * ln_2 + (ratio + ratio) * series
}

fn ln_2_part(number: usize) -> f32 {
    (0..number).fold(core::f64::consts::LN_2, |rest, _| rest - f64::from(rest as f32)) as f32
}
