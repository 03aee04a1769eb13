//! f32 and f64 behind one trait, with their vector instructions.

use pulp::Simd;

use crate::engine::Precision;

macro_rules! elements {
    ($($name:ident($($arg:ident),+) = $single:ident, $double:ident;)+) => {
        /// A type that the CPU computes in.
        pub(crate) trait Element: num_traits::Float + bytemuck::Pod + Send + Sync {
            const PRECISION: Precision;
            type Raw<S: Simd>: bytemuck::Pod;

            fn of(value: f64) -> Self;
            /// The index that it holds, clamped to `0..len`.
            fn index_under(self, len: usize) -> usize;
            /// The exponent of a positive normal number: its logarithm to base two, rounded down.
            fn exponent(self) -> Self;
            fn splat<S: Simd>(simd: S, value: Self) -> Self::Raw<S>;
            fn sum_lanes<S: Simd>(simd: S, a: Self::Raw<S>) -> Self;
            fn largest_lane<S: Simd>(simd: S, a: Self::Raw<S>) -> Self;
            /// `yes` where `pair[0] > pair[1]`, else `no`.
            fn if_greater<S: Simd>(simd: S, pair: [Self::Raw<S>; 2], yes: Self::Raw<S>, no: Self::Raw<S>) -> Self::Raw<S>;
            /// `yes` where `pair[0] == pair[1]`, else `no`.
            fn if_equal<S: Simd>(simd: S, pair: [Self::Raw<S>; 2], yes: Self::Raw<S>, no: Self::Raw<S>) -> Self::Raw<S>;
            $(fn $name<S: Simd>(simd: S, $($arg: Self::Raw<S>),+) -> Self::Raw<S>;)+
        }
        elements!(@one f32, f32s, Single, splat_f32s, reduce_sum_f32s, reduce_max_f32s, select_f32s, greater_than_f32s, equal_f32s;
            $($name($($arg),+) = $single;)+);
        elements!(@one f64, f64s, Double, splat_f64s, reduce_sum_f64s, reduce_max_f64s, select_f64s, greater_than_f64s, equal_f64s;
            $($name($($arg),+) = $double;)+);
    };
    (@one $float:ty, $raw:ident, $precision:ident, $splat:ident, $sum:ident, $max:ident, $select:ident, $greater:ident, $equal:ident;
        $($name:ident($($arg:ident),+) = $method:ident;)+) => {
        impl Element for $float {
            const PRECISION: Precision = Precision::$precision;
            type Raw<S: Simd> = S::$raw;

            #[inline(always)]
            fn of(value: f64) -> Self {
                value as Self
            }
            #[inline(always)]
            fn index_under(self, len: usize) -> usize {
                // A signed conversion is one instruction, and a negative index then wraps past any length.
                (self as isize as usize).min(len - 1)
            }
            #[inline(always)]
            fn exponent(self) -> Self {
                ((self.to_bits() >> (Self::MANTISSA_DIGITS - 1)) as i32 - (Self::MAX_EXP - 1)) as Self
            }
            #[inline(always)]
            fn splat<S: Simd>(simd: S, value: Self) -> S::$raw {
                simd.$splat(value)
            }
            #[inline(always)]
            fn sum_lanes<S: Simd>(simd: S, a: S::$raw) -> Self {
                simd.$sum(a)
            }
            #[inline(always)]
            fn largest_lane<S: Simd>(simd: S, a: S::$raw) -> Self {
                simd.$max(a)
            }
            #[inline(always)]
            fn if_greater<S: Simd>(simd: S, [a, b]: [S::$raw; 2], yes: S::$raw, no: S::$raw) -> S::$raw {
                simd.$select(simd.$greater(a, b), yes, no)
            }
            #[inline(always)]
            fn if_equal<S: Simd>(simd: S, [a, b]: [S::$raw; 2], yes: S::$raw, no: S::$raw) -> S::$raw {
                simd.$select(simd.$equal(a, b), yes, no)
            }
            $(#[inline(always)]
            fn $name<S: Simd>(simd: S, $($arg: S::$raw),+) -> S::$raw {
                simd.$method($($arg),+)
            })+
        }
    };
}

elements! {
    raw_add(a, b) = add_f32s, add_f64s;
    raw_sub(a, b) = sub_f32s, sub_f64s;
    raw_mul(a, b) = mul_f32s, mul_f64s;
    raw_div(a, b) = div_f32s, div_f64s;
    raw_and(a, b) = and_f32s, and_f64s;
    raw_neg(a) = neg_f32s, neg_f64s;
    raw_abs(a) = abs_f32s, abs_f64s;
    raw_sqrt(a) = sqrt_f32s, sqrt_f64s;
    raw_mul_add(a, b, c) = mul_add_e_f32s, mul_add_e_f64s;
    raw_mul_sub(a, b, c) = negate_mul_add_e_f32s, negate_mul_add_e_f64s;
}
