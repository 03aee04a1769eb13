//! The choices that calls take.

use burn::tensor::DType;

use super::Call;
use crate::engine::Precision;
use crate::forward::lstsq::RankRule;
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
    /// These signs can flip under a tiny change of A, so new models train better without them.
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
/// By default, a column is dropped only if it depends on the others to within rounding. Each column is first scaled
/// to length 1, so its unit does not matter. If A has no more rows than columns, not counting rows of zeros, the
/// units of the rows do not matter either. The cut-off is ε (16 + 4 √min(m, n)), and at least 2⁻¹¹ for f16 and
/// 2⁻⁸ for bf16. [The guide](crate::guide::numerics#rank) says how to choose another rule.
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
    /// Sets the cut-off: a column is dropped if changing the columns by about this share of their lengths could make
    /// it depend on the others. The rows of A then count at their own scale. Columns with a ridge are never cut off.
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

    /// Takes the rank to be min(m, n), and cuts nothing off. A row of weight zero does not count in m.
    ///
    /// The solution for a singular A is then huge or NaN. It overrides [`rtol`](Self::rtol) and
    /// [`numpy_rank`](Self::numpy_rank), in whichever order they are set.
    #[must_use]
    pub fn assume_full_rank(mut self) -> Self {
        self.assume_full_rank = true;
        self
    }

    /// For ported code: columns count at their own scale, as in NumPy, SciPy, PyTorch and JAX, and the cut-off is
    /// ε max(m, n) unless [`rtol`](Self::rtol) sets one. It uses no singular values, so the rank can differ from
    /// theirs where one lies near the cut-off.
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
