//! A vector of real or complex numbers. Kernels are written once, on this.

use core::ops::{Add, Mul, Sub};

use pulp::Simd;

use super::{Element, Vector};
use crate::cpu::memory::Ptr;

/// Unless `COMPLEX`, `im` is zero and every use of it is compiled away.
#[derive(Clone, Copy)]
pub(in crate::cpu) struct Pack<T: Element, S: Simd, const COMPLEX: bool> {
    pub re: Vector<T, S>,
    pub im: Vector<T, S>,
}

impl<T: Element, S: Simd, const COMPLEX: bool> Add for Pack<T, S, COMPLEX> {
    type Output = Self;

    #[inline(always)]
    fn add(self, other: Self) -> Self {
        Self { re: self.re + other.re, im: if COMPLEX { self.im + other.im } else { self.im } }
    }
}

impl<T: Element, S: Simd, const COMPLEX: bool> Sub for Pack<T, S, COMPLEX> {
    type Output = Self;

    #[inline(always)]
    fn sub(self, other: Self) -> Self {
        Self { re: self.re - other.re, im: if COMPLEX { self.im - other.im } else { self.im } }
    }
}

impl<T: Element, S: Simd, const COMPLEX: bool> Mul for Pack<T, S, COMPLEX> {
    type Output = Self;

    #[inline(always)]
    fn mul(self, other: Self) -> Self {
        let Self { re, im } = self.scale(other.re);
        if !COMPLEX {
            return Self { re, im };
        }
        Self { re: re.minus_product(self.im, other.im), im: im.plus_product(self.re, other.im) }
    }
}

impl<T: Element, S: Simd, const COMPLEX: bool> Pack<T, S, COMPLEX> {
    #[inline(always)]
    pub fn real(re: Vector<T, S>) -> Self {
        Self { re, im: Vector::constant(re.simd, 0.0) }
    }

    #[inline(always)]
    pub fn constant(simd: S, value: f64) -> Self {
        Self::real(Vector::constant(simd, value))
    }

    /// # Safety
    /// As for [`Vector::read`], for both parts.
    #[inline(always)]
    pub unsafe fn read(simd: S, from: Ptr<T>, stride: isize, count: usize) -> Self {
        // SAFETY: each part has these elements.
        unsafe {
            let re = Vector::read(simd, from.re, stride, count);
            if COMPLEX { Self { re, im: Vector::read(simd, from.im, stride, count) } } else { Self::real(re) }
        }
    }

    /// # Safety
    /// As for [`Vector::write`], for both parts.
    #[inline(always)]
    pub unsafe fn write(self, to: Ptr<T>, stride: isize, count: usize) {
        // SAFETY: each part has these elements.
        unsafe {
            self.re.write(to.re, stride, count);
            if COMPLEX {
                self.im.write(to.im, stride, count);
            }
        }
    }

    /// # Safety
    /// A whole vector must be readable.
    #[inline(always)]
    pub unsafe fn load(simd: S, from: Ptr<T>) -> Self {
        // SAFETY: these are the lanes of one vector.
        unsafe { Self::read(simd, from, 1, Vector::<T, S>::LANES) }
    }

    /// # Safety
    /// A whole vector must be writable.
    #[inline(always)]
    pub unsafe fn store(self, to: Ptr<T>) {
        // SAFETY: these are the lanes of one vector.
        unsafe { self.write(to, 1, Vector::<T, S>::LANES) }
    }

    #[inline(always)]
    pub fn conj_if(self, conjugate: bool) -> Self {
        if COMPLEX && conjugate { Self { im: -self.im, ..self } } else { self }
    }

    #[inline(always)]
    pub fn scale(self, factor: Vector<T, S>) -> Self {
        Self { re: self.re * factor, im: if COMPLEX { self.im * factor } else { self.im } }
    }

    #[inline(always)]
    pub fn over(self, divisor: Vector<T, S>) -> Self {
        Self { re: self.re / divisor, im: if COMPLEX { self.im / divisor } else { self.im } }
    }

    /// `self / divisor`, with no square of the divisor's size on the way.
    #[inline(always)]
    pub fn quotient(self, divisor: Self) -> Self {
        if !COMPLEX {
            return self.over(divisor.re);
        }
        let size = divisor.size();
        let unit = divisor.over(size);
        (self * unit.conj_if(true).over(unit.plus_square(Vector::constant(size.simd, 0.0)))).over(size)
    }

    /// `self / |self|`, and 1 for zero.
    #[inline(always)]
    pub fn phase(self) -> Self {
        let (size, zero) = (self.size(), Vector::constant(self.re.simd, 0.0));
        let mut unit = self.over(size);
        if COMPLEX {
            unit = unit.over(unit.plus_square(zero).sqrt());
        }
        Self::constant(zero.simd, 1.0).where_equal(size, zero, unit)
    }

    /// `self − a b`
    #[inline(always)]
    pub fn minus_product(self, a: Self, b: Self) -> Self {
        let re = self.re.minus_product(a.re, b.re);
        if !COMPLEX {
            return Self { re, ..self };
        }
        Self {
            re: re.plus_product(a.im, b.im),
            im: self.im.minus_product(a.re, b.im).minus_product(a.im, b.re),
        }
    }

    /// `self + conj(a) b`
    #[inline(always)]
    pub fn plus_inner(self, a: Self, b: Self) -> Self {
        let re = self.re.plus_product(a.re, b.re);
        if !COMPLEX {
            return Self { re, ..self };
        }
        Self {
            re: re.plus_product(a.im, b.im),
            im: self.im.plus_product(a.re, b.im).minus_product(a.im, b.re),
        }
    }

    /// `sum + |self|²`
    #[inline(always)]
    pub fn plus_square(self, sum: Vector<T, S>) -> Vector<T, S> {
        Self::real(sum).plus_inner(self, self).re
    }

    /// The larger of `|re|` and `|im|`.
    #[inline(always)]
    pub fn size(self) -> Vector<T, S> {
        if COMPLEX { self.re.abs().max(self.im.abs()) } else { self.re.abs() }
    }

    #[inline(always)]
    pub fn total(self) -> Self {
        Self { re: self.re.total(), im: if COMPLEX { self.im.total() } else { self.im } }
    }

    /// `self` where `a > b`, else `other`.
    #[inline(always)]
    pub fn where_greater(self, a: Vector<T, S>, b: Vector<T, S>, other: Self) -> Self {
        let im = if COMPLEX { a.if_greater(b, self.im, other.im) } else { self.im };
        Self { re: a.if_greater(b, self.re, other.re), im }
    }

    /// `self` where `a == b`, else `other`.
    #[inline(always)]
    pub fn where_equal(self, a: Vector<T, S>, b: Vector<T, S>, other: Self) -> Self {
        let im = if COMPLEX { a.if_equal(b, self.im, other.im) } else { self.im };
        Self { re: a.if_equal(b, self.re, other.re), im }
    }
}
