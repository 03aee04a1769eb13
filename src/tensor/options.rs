//! The choices that calls take.

use super::Call;
use crate::engine::Precision;
use crate::forward::lstsq::Rank;
use crate::ops::kinds::qr::Qr;

/// The variant of [`qr_with`](super::QrExt::qr_with) and [`lq_with`](super::QrExt::lq_with).
///
/// The default is the reduced factorisation, with a real, non-negative diagonal in R or L.
///
/// ```
/// let options = burn_qr::QrOptions::default().complete().lapack_signs();
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct QrOptions {
    pub(super) form: Qr,
}

impl QrOptions {
    /// Makes Q square: m×m for QR, with R m×n; n×n for LQ, with L m×n.
    #[must_use]
    pub fn complete(mut self) -> Self {
        self.form.complete = true;
        self
    }

    /// Gives the signs of LAPACK, NumPy, PyTorch and JAX, for ported models.
    ///
    /// They jump where a pivot changes sign, so new models train better without them.
    #[must_use]
    pub fn lapack_signs(mut self) -> Self {
        self.form.signs.lapack = true;
        self
    }

    /// Where Q is square, makes its determinant 1. Its last column and the last row of R take the sign or
    /// phase; for LQ, its last row and the last column of L.
    ///
    /// Q then depends on the first m − 1 columns of A alone, and is smooth as `det A` passes through zero.
    ///
    /// ```
    /// # use burn::tensor::{Device, Tensor};
    /// # use burn_qr::prelude::*;
    /// let mirror = Tensor::<2>::from_floats([[1., 0.], [0., -1.]], &Device::flex());
    /// let (q, r) = mirror.clone().qr_with(QrOptions::default().rotation());
    /// assert!(q.all_close(Tensor::eye(2, &Device::flex()), None, None) && r.all_close(mirror, None, None));
    /// ```
    #[must_use]
    pub fn rotation(mut self) -> Self {
        self.form.signs.rotation = true;
        self
    }
}

/// The half of a matrix that [`solve_triangular`](super::QrExt::solve_triangular) reads.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Triangle {
    /// The diagonal and the entries above it.
    Upper,
    /// The diagonal and the entries below it.
    Lower,
}

/// How [`lstsq_with`](super::QrExt::lstsq_with) and [`factor_with`](super::QrExt::factor_with) decide the rank.
///
/// By default it pivots A with its columns scaled to unit length, and drops the pivots under
/// ε (16 + 4 √min(m, n)) times the first. An A that is not deep is also tried with unit rows first, and the
/// higher rank stands. The step to the least norm then adds to the residual at most 1/1024 of itself, and
/// the cut-off times the solution's size in unit columns; or √ε times, where the columns are exactly dependent.
///
/// ```
/// let options = burn_qr::LstsqOptions::default().rtol(1e-10);
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct LstsqOptions {
    rtol: Option<f64>,
    assume_full_rank: bool,
    numpy_rank: bool,
}

impl LstsqOptions {
    /// Sets the cut-off, relative to the first pivot. The rows of A then count at their own scale.
    /// It has no effect with [`assume_full_rank`](Self::assume_full_rank).
    ///
    /// # Panics
    /// If `rtol` is negative or not finite.
    #[must_use]
    #[track_caller]
    pub fn rtol(mut self, rtol: f64) -> Self {
        Call("LstsqOptions::rtol").cutoff(rtol);
        self.rtol = Some(rtol);
        self
    }

    /// Takes the rank to be min(m, n), with no pivoting and no cut-off: the fastest path.
    ///
    /// The solution for a singular A is then huge or not finite. It overrides [`rtol`](Self::rtol) and
    /// [`numpy_rank`](Self::numpy_rank), in whichever order they are set. With weights or a ridge, rows are still
    /// pivoted where their sizes call for it, and a row of weight zero does not count in m.
    #[must_use]
    pub fn assume_full_rank(mut self) -> Self {
        self.assume_full_rank = true;
        self
    }

    /// Decides the rank as NumPy, SciPy, PyTorch and JAX do, for ported code: columns count at their
    /// own scale, and the cut-off is ε max(m, n) unless [`rtol`](Self::rtol) sets one.
    ///
    /// A column of rounding residue then gets no coefficient. Nor does one in very small units.
    /// It has no effect with [`assume_full_rank`](Self::assume_full_rank).
    ///
    /// ```
    /// # use burn::tensor::{Device, Tensor};
    /// # use burn_qr::prelude::*;
    /// let a = Tensor::<2>::from_floats([[1., 1e-9], [1., -1e-9]], &Device::flex());
    /// let b = Tensor::from_floats([[1.], [3.]], &a.device());
    /// let fit = a.lstsq_with(b, LstsqOptions::default().numpy_rank());
    /// assert_eq!(fit.rank.into_scalar::<i64>(), 1);
    /// ```
    #[must_use]
    pub fn numpy_rank(mut self) -> Self {
        self.numpy_rank = true;
        self
    }

    /// The same rule for a system that was reduced from one of this shape.
    pub(super) fn for_shape(self, precision: Precision, dims @ [m, n]: [usize; 2]) -> Self {
        let cutoff = self.rank().cutoff(precision, dims).filter(|_| m > n || self.numpy_rank);
        Self { rtol: cutoff.map(|cutoff| cutoff.rtol).or(self.rtol), ..self }
    }

    pub(crate) fn rank(self) -> Rank {
        match self {
            Self { assume_full_rank: true, .. } => Rank::Assumed,
            Self { numpy_rank: true, rtol, .. } => Rank::OwnScale(rtol),
            Self { rtol, .. } => Rank::UnitColumns(rtol),
        }
    }
}
