//! Results with more than two members.

use burn::tensor::{Int, Tensor};

use super::options::precision;
use super::{Call, LstsqOptions, QrExt};
use crate::ops::kinds::rank::{PivotRank, R, Rank};

/// `A P = Q R`, from [`qr_pivoted`](QrExt::qr_pivoted); or the first k steps of it, from
/// [`qr_truncated`](QrExt::qr_truncated).
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct PivotedQr<T, const D: usize> {
    /// m×k, with orthonormal columns.
    pub q: T,
    /// k×n and upper triangular. Its diagonal is real, non-negative and non-increasing.
    pub r: T,
    /// 1×n: column `j` of `Q R` is column `perm[j]` of A.
    pub perm: Tensor<D, Int>,
}

impl<T: QrExt<D>, const D: usize> PivotedQr<T, D> {
    /// The rank, 1×1 for each matrix: the number of diagonal entries of R that are over `rtol` times the first.
    ///
    /// `None` is ε (16 + 4 √k), and at least 2⁻¹¹ for f16 and 2⁻⁸ for bf16. A column in tiny
    /// units counts as zero here. The rank of [`lstsq_with`](QrExt::lstsq_with) does not depend on units.
    ///
    /// # Panics
    /// If `rtol` is negative or not finite.
    ///
    /// ```
    /// # use burn::tensor::{Device, Tensor};
    /// # use burn_qr::prelude::*;
    /// let a = Tensor::<2>::from_floats([[1., 2.], [2., 4.], [3., 6.]], &Device::flex());
    /// assert_eq!(a.qr_pivoted().rank(None).into_scalar::<i64>(), 1);
    /// ```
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

/// A least-squares solution, from [`lstsq_with`](QrExt::lstsq_with) or [`LstsqProblem`](super::LstsqProblem).
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Lstsq<T, const D: usize> {
    /// n×p.
    pub solution: T,
    /// 1×p: `‖A x − b‖²` for each column, with any weights, whatever the shape and rank.
    pub residuals: Tensor<D>,
    /// 1×1: the rank that the solution was computed for.
    pub rank: Tensor<D, Int>,
}
