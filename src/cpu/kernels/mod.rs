//! The inner loops, each written once for every element type and instruction set.
//!
//! A kernel works in one of two [`Mode`]s. Running one is `unsafe`, and rests on a contract:
//!
//! - Every entry of each view can be read, and every entry of a destination written, by this thread
//!   alone. In lanes an entry is as many scalars as the mode is wide.
//! - The views have the shapes, strides and padding that the kernel's own comment asks for.
//!
//! No kernel trusts a value that it reads. Debug builds assert the first part where a view is made,
//! and the second in [`Kernel::fits`].
//!
//! Everything is inlined into the one function that is compiled for an instruction set. Without
//! optimisation that would take a megabyte of stack, so the larger pieces then stay calls.

pub(super) mod columns;
pub(super) mod householder;
pub(super) mod jacobi;
pub(super) mod lu;
pub(super) mod map;
pub(super) mod norm;
pub(super) mod permute;
pub(super) mod pivoted;
pub(super) mod pivoted_lu;
pub(super) mod product;
#[cfg(target_arch = "x86_64")]
mod shuffles;
pub(super) mod solve;
pub(super) mod substitute;
pub(super) mod swap;
pub(super) mod thin;
mod tiles;
pub(super) mod transpose;

use core::any::type_name;
use core::marker::PhantomData;
use core::ops::Range;

use pulp::{Arch, Simd, WithSimd};

use super::simd::{Element, Mode, Vector, at_level};

/// `range`, cut every `size`.
#[inline(always)]
pub(super) fn pieces(range: Range<usize>, size: usize) -> impl Iterator<Item = Range<usize>> {
    let (mut start, end) = (range.start, range.end);
    core::iter::from_fn(
        #[inline(always)]
        move || {
            let piece = start..end.min(start + size);
            start += size;
            (!piece.is_empty()).then_some(piece)
        },
    )
}

/// Runs a piece of a kernel. A debug build compiles it once, as a function of its own: inlined into
/// nested loops with all its checks, it would take minutes.
#[cfg_attr(debug_assertions, inline(never))]
#[cfg_attr(not(debug_assertions), inline(always))]
fn piece_of_kernel<S: Simd, R>(simd: S, piece: impl FnOnce() -> R) -> R {
    if cfg!(debug_assertions) { simd.vectorize(piece) } else { piece() }
}

/// Runs a piece of a kernel as a function of its own, in every build. Inlined into the loops that choose among such
/// pieces, the set-up of them all would be hoisted out, and run for each small call.
#[inline(never)]
fn apart<S: Simd, R>(simd: S, piece: impl FnOnce() -> R) -> R {
    simd.vectorize(piece)
}

/// Sums are taken this many terms at a time, so that their rounding does not grow with the length.
const TERMS_PER_SUM: usize = 32;

pub(super) trait Kernel: Sized {
    type Element: Element;

    /// Whether the shapes and strides are those of its contract, for vectors of `lanes` elements.
    fn fits(&self, mode: Mode, lanes: usize) -> bool;

    /// # Safety
    /// See the module's documentation.
    unsafe fn run<S: Simd, const COMPLEX: bool>(&self, simd: S, mode: Mode);

    /// Runs it, compiled for `arch`. As a method that is never inlined, it gives each kernel a
    /// codegen unit of its own, and those compile side by side.
    ///
    /// # Safety
    /// See the module's documentation.
    #[inline(never)]
    unsafe fn dispatch<const COMPLEX: bool>(&self, arch: Arch, mode: Mode) {
        at_level(arch, Call::<Self, COMPLEX>(self, mode));
    }
}

struct Call<'a, K, const COMPLEX: bool>(&'a K, Mode);

impl<K: Kernel, const COMPLEX: bool> WithSimd for Call<'_, K, COMPLEX> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let lanes = Vector::<K::Element, S>::LANES;
        debug_assert!(self.0.fits(self.1, lanes), "{} got other views than it needs", type_name::<K>());
        // SAFETY: only `dispatch` makes a `Call`, and its caller vouches for the kernel.
        unsafe { self.0.run::<S, COMPLEX>(simd, self.1) }
    }
}

/// The number of elements in a vector of `arch`.
pub(super) fn lane_count<T: Element>(arch: Arch) -> usize {
    struct Count<T>(PhantomData<T>);

    impl<T: Element> WithSimd for Count<T> {
        type Output = usize;

        fn with_simd<S: Simd>(self, _: S) -> usize {
            Vector::<T, S>::LANES
        }
    }
    at_level(arch, Count::<T>(PhantomData))
}
