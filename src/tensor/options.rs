//! The choices that calls take.

use burn::tensor::DType;

use super::Call;
use crate::engine::Precision;
use crate::forward::lstsq::RankRule;
use crate::ops::kinds::qr::Qr;

/// The options of [`qr_with`](super::QrExt::qr_with) and [`lq_with`](super::QrExt::lq_with). They can be combined.
///
/// ```
/// let options = burn_qr::QrOptions::default().complete().lapack_signs();
/// ```
///
/// The default gives the same result as plain `qr` or `lq`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct QrOptions {
    pub(super) form: Qr,
}

impl QrOptions {
    /// Makes Q square, like PyTorch's `mode="complete"`. For QR, Q is then m×m and R is m×n. For LQ, L is m×n and Q
    /// is n×n.
    #[must_use]
    pub fn complete(mut self) -> Self {
        self.form.complete = true;
        self
    }

    /// Gives the factors the signs that they have in PyTorch, JAX and NumPy, which all call the LAPACK library. Use
    /// it to reproduce the numbers of a ported model.
    ///
    /// ```
    /// # use burn::tensor::{Device, Tensor};
    /// # use burn_qr::prelude::*;
    /// let a = Tensor::<2>::from_floats([[3.], [4.]], &Device::flex());
    /// let (_, r) = a.qr_with(QrOptions::default().lapack_signs());
    /// assert_eq!(r.into_scalar::<f32>(), -5.0); // Plain `qr` gives 5.
    /// ```
    ///
    /// These signs can flip under a tiny change of A, so a new model is better off without them.
    #[must_use]
    pub fn lapack_signs(mut self) -> Self {
        self.form.signs.lapack = true;
        self
    }

    /// Makes a square Q a rotation, so that its determinant is 1. It has no effect if Q is not square.
    ///
    /// ```
    /// # use burn::tensor::{Device, Tensor};
    /// # use burn_qr::prelude::*;
    /// let mirror = Tensor::<2>::from_floats([[1., 0.], [0., -1.]], &Device::flex());
    /// let (q, r) = mirror.clone().qr_with(QrOptions::default().rotation());
    /// assert!(q.all_close(Tensor::eye(2, &Device::flex()), None, None) && r.all_close(mirror, None, None));
    /// ```
    ///
    /// Where the determinant would be −1, the last column of Q and the last row of R are negated. For LQ, it is the
    /// last row of Q and the last column of L. For a complex matrix, they are multiplied by a phase.
    ///
    /// Q then depends only on the first m − 1 columns of A, and does not jump when `det A` passes through zero.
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

/// How least squares finds the rank: that is, which columns of A it treats as combinations of the others. Give
/// these options to [`lstsq_with`](super::QrExt::lstsq_with), [`factor_with`](super::QrExt::factor_with) or
/// [`LstsqProblem::options`](super::LstsqProblem::options).
///
/// ```
/// # use burn::tensor::{Device, Tensor};
/// # use burn_qr::prelude::*;
/// // The two columns are nearly equal.
/// let a = Tensor::<2>::from_floats([[1., 1.], [1., 1.001]], &Device::flex());
/// let rank = |options| a.clone().factor_with(options).rank().into_scalar::<i64>();
/// assert_eq!(rank(LstsqOptions::default()), 2);
/// assert_eq!(rank(LstsqOptions::default().rtol(0.01)), 1);
/// ```
///
/// By default, a column is dependent only if rounding errors could explain its difference from a combination of the
/// others. The columns are compared after each is scaled to length 1, so it does not matter whether a feature is in
/// metres or in millimetres. The scale of a row does not matter either, if A has no more nonzero rows than columns.
///
/// The default [`rtol`](Self::rtol) is ε (16 + 4 √min(m, n)), where ε is 1.2e-7 for f32 and 2.2e-16 for f64. It is
/// at least 2⁻¹¹ for f16, and 2⁻⁸ for bf16. [The guide](crate::guide::numerics#rank) says how to choose among the
/// options.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct LstsqOptions {
    rtol: Option<f64>,
    assume_full_rank: bool,
    numpy_rank: bool,
}

impl LstsqOptions {
    /// Sets the cut-off for the rank, which has the role of PyTorch's `rcond`. A column counts as dependent if
    /// changing each column by about `rtol` times its length could make it a combination of the others.
    ///
    /// Under a positive `rtol`, a row that is tiny beside the others counts as noise, whatever the shape of A. The
    /// cut-off does not apply to columns that have a ridge, and [`assume_full_rank`](Self::assume_full_rank)
    /// overrides it.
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

    /// Takes the rank to be min(m, n), however nearly the columns depend on each other. Rows of weight zero do not
    /// count in m.
    ///
    /// If A does not have that rank, the solution is huge or NaN. This option overrides [`rtol`](Self::rtol) and
    /// [`numpy_rank`](Self::numpy_rank), in whichever order they are set.
    #[must_use]
    pub fn assume_full_rank(mut self) -> Self {
        self.assume_full_rank = true;
        self
    }

    /// Compares the columns without scaling them first, as NumPy, SciPy, PyTorch and JAX do. A column that is tiny
    /// beside the others then counts as zero. Use it for ported code, or if a column may hold nothing but rounding
    /// errors.
    ///
    /// ```
    /// # use burn::tensor::{Device, Tensor};
    /// # use burn_qr::prelude::*;
    /// let a = Tensor::<2>::from_floats([[1., 1e-9], [1., -1e-9]], &Device::flex());
    /// let b = Tensor::from_floats([[1.], [3.]], &a.device());
    /// let fit = a.lstsq_with(b, LstsqOptions::default().numpy_rank());
    /// assert_eq!(fit.rank.into_scalar::<i64>(), 1);
    /// ```
    ///
    /// The cut-off is ε max(m, n), unless [`rtol`](Self::rtol) sets another. Those libraries mostly compare
    /// singular values with it, and this crate computes none. So the ranks can differ if a singular value is near
    /// the cut-off. [`assume_full_rank`](Self::assume_full_rank) overrides this option.
    #[must_use]
    pub fn numpy_rank(mut self) -> Self {
        self.numpy_rank = true;
        self
    }

    /// The rule for input of this type.
    pub(crate) fn rule(self, dtype: DType) -> RankRule {
        let (input_rounding, is_assumed) = (input_rounding(dtype), self.assume_full_rank);
        let rtol = if is_assumed { Some(0.0) } else { self.rtol };
        RankRule { rtol, is_numpy: self.numpy_rank && !is_assumed, is_assumed, input_rounding }
    }
}

/// The rounding of a type that is computed in a wider one, and zero for the others.
fn input_rounding(dtype: DType) -> f64 {
    match dtype {
        DType::F16 => 1.0 / 2048.0,
        DType::BF16 => 1.0 / 256.0,
        _ => 0.0,
    }
}

/// The type that input of this type is computed in.
pub(super) fn precision(dtype: DType) -> Precision {
    if dtype == DType::F64 { Precision::Double } else { Precision::Single }
}
