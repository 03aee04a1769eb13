//! One SIMD register of real numbers.

use core::ops::{Add, Div, Mul, Neg, Sub};

use pulp::Simd;

use super::Element;
use crate::engine::Rescaling;

#[derive(Clone, Copy)]
pub(in crate::cpu) struct Vector<T: Element, S: Simd> {
    pub simd: S,
    raw: T::Raw<S>,
}

macro_rules! operators {
    ($($operator:ident $method:ident $raw:ident),+) => {$(
        impl<T: Element, S: Simd> $operator for Vector<T, S> {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                self.with(T::$raw(self.simd, self.raw, other.raw))
            }
        }
    )+};
}
operators!(Add add raw_add, Sub sub raw_sub, Mul mul raw_mul, Div div raw_div);

impl<T: Element, S: Simd> Neg for Vector<T, S> {
    type Output = Self;

    #[inline(always)]
    fn neg(self) -> Self {
        self.with(T::raw_neg(self.simd, self.raw))
    }
}

impl<T: Element, S: Simd> Vector<T, S> {
    pub const LANES: usize = size_of::<T::Raw<S>>() / size_of::<T>();

    #[inline(always)]
    fn with(self, raw: T::Raw<S>) -> Self {
        Self { raw, ..self }
    }

    #[inline(always)]
    pub fn splat(simd: S, value: T) -> Self {
        Self { simd, raw: T::splat(simd, value) }
    }

    #[inline(always)]
    pub fn constant(simd: S, value: f64) -> Self {
        Self::splat(simd, T::of(value))
    }

    /// 0, 1, 2 and so on.
    #[inline(always)]
    pub fn lane_numbers(simd: S) -> Self {
        let mut numbers = Self::constant(simd, 0.0);
        for (lane, number) in numbers.lanes_mut().iter_mut().enumerate() {
            *number = T::of(lane as f64);
        }
        numbers
    }

    #[inline(always)]
    pub fn lanes(&self) -> &[T] {
        bytemuck::cast_slice(core::slice::from_ref(&self.raw))
    }

    #[inline(always)]
    fn lanes_mut(&mut self) -> &mut [T] {
        bytemuck::cast_slice_mut(core::slice::from_mut(&mut self.raw))
    }

    /// Reads `count` elements `stride` apart. The other lanes are zero, unless the stride is.
    ///
    /// # Safety
    /// Those elements must be readable, and `count` at least 1.
    #[inline(always)]
    pub unsafe fn read(simd: S, from: *const T, stride: isize, count: usize) -> Self {
        // SAFETY: each branch reads only the elements that the caller vouches for.
        unsafe {
            if stride == 1 && count == Self::LANES {
                return Self { simd, raw: from.cast::<T::Raw<S>>().read_unaligned() };
            } else if stride == 0 {
                return Self::splat(simd, *from);
            }
            let mut vector = Self::constant(simd, 0.0);
            vector.gather(from, stride, count);
            vector
        }
    }

    /// Writes the first `count` lanes, `stride` apart.
    ///
    /// # Safety
    /// Those elements must be writable.
    #[inline(always)]
    pub unsafe fn write(self, to: *mut T, stride: isize, count: usize) {
        // SAFETY: each branch writes only the elements that the caller vouches for.
        unsafe {
            if stride == 1 && count == Self::LANES {
                return to.cast::<T::Raw<S>>().write_unaligned(self.raw);
            }
            self.scatter(to, stride, count);
        }
    }

    // With a debug build's checks, inlining these two everywhere takes minutes to compile.
    #[cfg_attr(debug_assertions, inline(never))]
    #[cfg_attr(not(debug_assertions), inline(always))]
    unsafe fn gather(&mut self, from: *const T, stride: isize, count: usize) {
        for (lane, value) in self.lanes_mut().iter_mut().enumerate() {
            if lane < count {
                // SAFETY: it is one of the elements that `read` was promised.
                *value = unsafe { *from.offset(lane as isize * stride) };
            }
        }
    }

    #[cfg_attr(debug_assertions, inline(never))]
    #[cfg_attr(not(debug_assertions), inline(always))]
    unsafe fn scatter(self, to: *mut T, stride: isize, count: usize) {
        for (lane, &value) in self.lanes().iter().enumerate() {
            if lane < count {
                // SAFETY: it is one of the elements that `write` was promised.
                unsafe { to.offset(lane as isize * stride).write(value) };
            }
        }
    }

    /// `self + a b`
    #[inline(always)]
    pub fn plus_product(self, a: Self, b: Self) -> Self {
        self.with(T::raw_mul_add(self.simd, a.raw, b.raw, self.raw))
    }

    /// `self − a b`
    #[inline(always)]
    pub fn minus_product(self, a: Self, b: Self) -> Self {
        self.with(T::raw_mul_sub(self.simd, a.raw, b.raw, self.raw))
    }

    #[inline(always)]
    pub fn abs(self) -> Self {
        self.with(T::raw_abs(self.simd, self.raw))
    }

    #[inline(always)]
    pub fn sqrt(self) -> Self {
        self.with(T::raw_sqrt(self.simd, self.raw))
    }

    #[inline(always)]
    pub fn if_greater(self, other: Self, yes: Self, no: Self) -> Self {
        self.with(T::if_greater(self.simd, [self.raw, other.raw], yes.raw, no.raw))
    }

    #[inline(always)]
    pub fn if_equal(self, other: Self, yes: Self, no: Self) -> Self {
        self.with(T::if_equal(self.simd, [self.raw, other.raw], yes.raw, no.raw))
    }

    /// The larger of the two; `self` if either is NaN.
    #[inline(always)]
    pub fn max(self, other: Self) -> Self {
        other.if_greater(self, other, self)
    }

    /// The sum of the lanes, in every lane.
    #[inline(always)]
    pub fn total(self) -> Self {
        Self::splat(self.simd, T::sum_lanes(self.simd, self.raw))
    }

    /// In every lane, the least of the lanes where `keys` is largest. No key may be NaN.
    #[inline(always)]
    pub fn at_largest(self, keys: Self) -> Self {
        let tied = keys.if_equal(keys.largest(), -self, Self::constant(self.simd, f64::NEG_INFINITY));
        -tied.largest()
    }

    /// The largest lane, in every lane. None may be NaN.
    #[inline(always)]
    pub fn largest(self) -> Self {
        Self::splat(self.simd, T::largest_lane(self.simd, self.raw))
    }

    /// Whether a vector of zeros and ones has a one.
    #[inline(always)]
    pub fn any(self) -> bool {
        T::sum_lanes(self.simd, self.raw) != T::of(0.0)
    }

    /// See [`Rule::PowerOfTwo`](crate::engine::Rule::PowerOfTwo).
    #[inline(always)]
    pub fn power_of_two(self) -> Self {
        let constant = |value| Self::constant(self.simd, value);
        // The bits of infinity are those of the exponent.
        let power = self.with(T::raw_and(self.simd, self.raw, constant(f64::INFINITY).raw));
        self.if_equal(constant(0.0), constant(1.0), power.max(constant(T::PRECISION.least_normal())))
    }

    /// The natural logarithm. With `x = f 2ᵉ`, it is `e ln 2` plus the series of `2 atanh((f − 1) / (f + 1))`.
    #[inline(always)]
    pub fn ln(self) -> Self {
        let constant = |value| Self::constant(self.simd, value);
        let (zero, one) = (constant(0.0), constant(1.0));
        // A subnormal number is first made normal. Then f is taken between √½ and √2, where the series is quick.
        let lift = constant(T::PRECISION.least_normal()).if_greater(
            self,
            constant(1.0 / T::PRECISION.epsilon()),
            one,
        );
        let power = (self * lift).power_of_two();
        let fraction = self * lift / power;
        let half_or_one = fraction.if_greater(constant(core::f64::consts::SQRT_2), constant(0.5), one);
        let exponent = power.exponents() - (lift * half_or_one).exponents();
        let ratio = (fraction * half_or_one - one) / (fraction * half_or_one + one);
        let mut series = zero;
        for term in (0..T::PRECISION.logarithm_terms()).rev() {
            series = constant(2.0 / (2 * term + 1) as f64).plus_product(series, ratio * ratio);
        }
        let logarithm = (ratio * series).plus_product(exponent, constant(core::f64::consts::LN_2));
        self.if_equal(zero, constant(f64::NEG_INFINITY), logarithm)
    }

    #[inline(always)]
    fn exponents(mut self) -> Self {
        for lane in self.lanes_mut() {
            *lane = lane.exponent();
        }
        self
    }

    /// The factor that `rule` gives this size. NaN counts as large.
    #[inline(always)]
    pub fn rescaling(self, rule: Rescaling) -> Self {
        let [limit, small, one, up, down] =
            [rule.limit, 1.0 / rule.limit, 1.0, rule.factor, 1.0 / rule.factor];
        let simd = self.simd;
        let if_not_large =
            Self::constant(simd, small).if_greater(self, Self::constant(simd, up), Self::constant(simd, one));
        Self::constant(simd, limit).if_greater(self, if_not_large, Self::constant(simd, down))
    }
}
