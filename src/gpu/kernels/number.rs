//! Arithmetic on a real (`N = 1`) or complex (`N = 2`) number.

use cubecl::prelude::*;

use crate::engine::{Precision, Rescaling};

#[cube]
pub(super) fn is_complex<N: Size>() -> comptime_type!(bool) {
    let parts = N::value();
    comptime!(parts == 2)
}

#[cube]
pub(super) fn re<F: Float, N: Size>(z: Vector<F, N>) -> F {
    z.extract(0usize)
}

#[cube]
pub(super) fn im<F: Float, N: Size>(z: Vector<F, N>) -> F {
    if is_complex::<N>() { z.extract(1usize) } else { F::new(0f32) }
}

/// `re + i im`; a real number drops `im`.
#[cube]
pub(super) fn number<F: Float, N: Size>(re: F, im: F) -> Vector<F, N> {
    let mut z = Vector::<F, N>::new(re);
    if is_complex::<N>() {
        z.insert(1usize, im);
    }
    z
}

#[cube]
pub(super) fn real<F: Float, N: Size>(value: F) -> Vector<F, N> {
    number::<F, N>(value, F::new(0f32))
}

#[cube]
pub(super) fn zero<F: Float, N: Size>() -> Vector<F, N> {
    Vector::<F, N>::new(F::new(0f32))
}

#[cube]
pub(super) fn scale<F: Float, N: Size>(z: Vector<F, N>, factor: F) -> Vector<F, N> {
    z * Vector::<F, N>::new(factor)
}

/// `z` times a power of two that brings it into range, and zero where that is subnormal.
///
/// Metal and WGSL may reorder products, and would turn `(z f)²` into `z² f²`, which overflows. They cannot
/// move a factor across the comparison. It costs no accuracy that a GPU promises.
#[cube]
pub(super) fn rescaled<F: Float, N: Size>(z: Vector<F, N>, factor: F) -> Vector<F, N> {
    number::<F, N>(flushed::<F>(re(z) * factor), flushed::<F>(im(z) * factor))
}

#[cube]
pub(super) fn flushed<F: Float>(value: F) -> F {
    let bytes = F::size();
    let least = power::<F>(comptime!(Precision::of_bytes(bytes).least_normal()));
    select(F::abs(value) < least, F::new(0f32), value)
}

/// `z / divisor`. WGSL promises a quotient only for a divisor within 2^±126, so both are scaled first.
#[cube]
pub(super) fn over<F: Float, N: Size>(z: Vector<F, N>, divisor: F) -> Vector<F, N> {
    let factor = rescaling::<F>(F::abs(divisor), false);
    rescaled(z, factor) / Vector::<F, N>::new(flushed::<F>(divisor * factor))
}

#[cube]
pub(super) fn conj_if<F: Float, N: Size>(z: Vector<F, N>, conjugate: bool) -> Vector<F, N> {
    if is_complex::<N>() {
        let im = z.extract(1usize);
        number::<F, N>(re(z), select(conjugate, -im, im))
    } else {
        z
    }
}

#[cube]
pub(super) fn times<F: Float, N: Size>(a: Vector<F, N>, b: Vector<F, N>) -> Vector<F, N> {
    if is_complex::<N>() {
        scale(a, re(b)) + scale(number::<F, N>(-a.extract(1usize), re(a)), b.extract(1usize))
    } else {
        a * b
    }
}

/// `|z|²`
#[cube]
pub(super) fn square<F: Float, N: Size>(z: Vector<F, N>) -> F {
    let squares = z * z;
    if is_complex::<N>() { re(squares) + squares.extract(1usize) } else { re(squares) }
}

/// The larger of `|re|` and `|im|`.
#[cube]
pub(super) fn size<F: Float, N: Size>(z: Vector<F, N>) -> F {
    if is_complex::<N>() { max(F::abs(re(z)), F::abs(z.extract(1usize))) } else { F::abs(re(z)) }
}

/// `a / b`, with no square of `b`'s size on the way.
#[cube]
pub(super) fn quotient<F: Float, N: Size>(a: Vector<F, N>, b: Vector<F, N>) -> Vector<F, N> {
    if is_complex::<N>() {
        let unit = over(b, size(b));
        over(times(a, over(conj_if(unit, true), square(unit))), size(b))
    } else {
        over(a, re(b))
    }
}

/// `z / |z|`, and 1 for zero.
#[cube]
pub(super) fn phase<F: Float, N: Size>(z: Vector<F, N>) -> Vector<F, N> {
    let (nothing, one) = (F::new(0f32), F::new(1f32));
    if is_complex::<N>() {
        let unit = over(z, size(z));
        select(size(z) == nothing, real::<F, N>(one), over(unit, F::sqrt(square(unit))))
    } else {
        // NaN fails each test, and stays.
        real::<F, N>(select(re(z) >= nothing, one, select(re(z) < nothing, -one, re(z))))
    }
}

/// The sign that avoids cancellation against `x`: −1 at zero.
#[cube]
pub(super) fn opposite_sign<F: Float>(x: F) -> F {
    select(x < F::new(0f32), F::new(1f32), F::new(-1f32))
}

/// A power of two, exact in either type, though a literal is an f32.
#[cube]
pub(super) fn power<F: Float>(#[comptime] value: f64) -> F {
    let part = comptime!(value.clamp(2f64.powi(-100), 2f64.powi(100)));
    if comptime!(part == value) {
        F::new(comptime!(part as f32))
    } else {
        F::new(comptime!(part as f32)) * power::<F>(comptime!(value / part))
    }
}

/// The factor of the rule for squares that is under 1 if `down`, and else the one over 1.
#[cube]
pub(super) fn power_of<F: Float>(#[comptime] down: bool) -> F {
    let bytes = F::size();
    let factor = comptime!(rule(bytes, true).factor);
    power::<F>(comptime!(if down { 1.0 / factor } else { factor }))
}

/// The factor that the rule for squares, or else that for sums, gives this size. NaN counts as large.
#[cube]
pub(super) fn rescaling<F: Float>(size: F, #[comptime] for_squares: bool) -> F {
    let bytes = F::size();
    let rule = comptime!(rule(bytes, for_squares));
    let is_small = size < power::<F>(comptime!(1.0 / rule.limit));
    let if_not_large = select(is_small, power::<F>(comptime!(rule.factor)), F::new(1f32));
    select(size < power::<F>(comptime!(rule.limit)), if_not_large, power::<F>(comptime!(1.0 / rule.factor)))
}

fn rule(bytes: usize, for_squares: bool) -> Rescaling {
    let precision = Precision::of_bytes(bytes);
    if for_squares { precision.for_squares() } else { precision.for_sums() }
}
