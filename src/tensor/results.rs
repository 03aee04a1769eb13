//! Results with more than two members.

use burn::tensor::{Int, Tensor};

use super::options::precision;
use super::{Call, LstsqOptions, QrExt};
use crate::ops::kinds::rank::{PivotRank, R, Rank};

/// The factors `A P = Q R` of an m×n matrix A, where P reorders its columns.
///
/// [`qr_pivoted`](QrExt::qr_pivoted) returns them with k = min(m, n). [`qr_truncated`](QrExt::qr_truncated) returns
/// them with k equal to the rank that you ask for, and `Q R` is then an approximation.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct PivotedQr<T, const D: usize> {
    /// Q, which is m×k and has orthonormal columns.
    pub q: T,
    /// R, which is k×n and upper triangular. Its diagonal is real, is never negative, and never rises.
    pub r: T,
    /// The order of the columns, 1×n. Column `j` of `Q R` is column `perm[j]` of A.
    pub perm: Tensor<D, Int>,
}

impl<T: QrExt<D>, const D: usize> PivotedQr<T, D> {
    /// Estimates the rank of each matrix, as a 1×1 tensor. It counts the diagonal entries of R that are more than
    /// `rtol` times the first.
    ///
    /// ```
    /// # use burn::tensor::{Device, Tensor};
    /// # use burn_qr::prelude::*;
    /// let a = Tensor::<2>::from_floats([[1., 2.], [2., 4.], [3., 6.]], &Device::flex());
    /// assert_eq!(a.qr_pivoted().rank(None).into_scalar::<i64>(), 1);
    /// ```
    ///
    /// `None` stands for the default `rtol` of [`LstsqOptions`]. The columns are not scaled first, so one that is
    /// tiny beside the others counts as zero. For a rank that ignores the scale of each column, use
    /// [`Factored::rank`](super::Factored::rank).
    ///
    /// # Panics
    /// If `rtol` is negative or not finite.
    #[track_caller]
    pub fn rank(&self, rtol: Option<f64>) -> Tensor<D, Int> {
        let call = Call("PivotedQr::rank");
        call.cutoff(rtol.unwrap_or(0.0));
        // The diagonal is real, so the real part has all of it.
        let real_part = call.matrix(call.matrix(self.r.clone()).re.detach().set_require_grad(false));
        let dtype = real_part.re.dtype();
        let default_rule = LstsqOptions::default().rule(dtype);
        let rtol = rtol.unwrap_or(default_rule.cutoff(precision(dtype), real_part.matrix()));
        let [rank] = call.run(PivotRank { rtol }, [(R, real_part)], [Rank]);
        rank.into_indices()
    }
}

/// The result of [`lstsq_with`](QrExt::lstsq_with) or [`LstsqProblem::solve`](super::LstsqProblem::solve), for an
/// m×n A and an m×p B.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Lstsq<T, const D: usize> {
    /// The solution X, which is n×p.
    pub solution: T,
    /// The sum of squared errors `‖A x − b‖²` for each column b of B, 1×p. It includes any weights. Unlike
    /// PyTorch's, it is there for every shape and rank.
    pub residuals: Tensor<D>,
    /// The rank that was found for A, 1×1.
    pub rank: Tensor<D, Int>,
}
