//! The singular value decomposition, and the nearest orthonormal matrices.

use burn::tensor::Tensor;

use super::parts::{Parts, Sealed};
use super::{Call, ComplexTensor};
use crate::ops::kinds::{polar, svd};

/// The result of [`svd`](SvdExt::svd) for an m×n matrix A, with k = min(m, n). A equals `(u * s).matmul(vh)`.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Svd<T, const D: usize> {
    /// The left singular vectors, as the orthonormal columns of an m×k matrix.
    pub u: T,
    /// The singular values, 1×k, from the largest to the smallest. None is negative.
    pub s: Tensor<D>,
    /// The right singular vectors, as the orthonormal rows of a k×n matrix.
    ///
    /// The sign of each row, and of its column in `u`, is chosen to make the row's largest entry real and positive.
    /// If several entries are within 1/256 of the largest in size, the first of them is used.
    pub vh: T,
}

/// The singular value decomposition (SVD), as methods of [`Tensor`] and [`ComplexTensor`]. All of them are
/// differentiable.
///
/// A is `self`, it is m×n, and k = min(m, n). Batches, types and NaN are handled
/// [as in `QrExt`](super::QrExt#shapes-and-types).
///
/// # Panics
/// These methods panic in [the same cases](super::QrExt#panics) as those of `QrExt`.
pub trait SvdExt<const D: usize>: Sealed<D> {
    /// Returns the reduced SVD, like `torch.linalg.svd(a, full_matrices=False)`. [`Svd`] gives the shapes.
    ///
    /// ```
    /// # use burn::tensor::{Device, Tensor};
    /// # use burn_qr::prelude::*;
    /// let a = Tensor::<2>::from_floats([[0., 2.], [3., 0.], [0., 0.]], &Device::flex());
    /// let svd = a.clone().svd();
    /// assert!((svd.u * svd.s).matmul(svd.vh).all_close(a, None, Some(1e-6)));
    /// ```
    ///
    /// Small singular values stay accurate even if the rows or the columns of A differ greatly in scale.
    ///
    /// If two singular values are equal, their vectors are not unique. The gradient is then still finite, and it is
    /// right for any loss that does not depend on which vectors were chosen. If you need only `u` times `vh`,
    /// [`polar`](Self::polar) is more accurate.
    #[track_caller]
    fn svd(self) -> Svd<Self, D> {
        let call = Call("svd");
        let a = checked(call, self);
        let dtype = a.re.dtype();
        let [u, s, vh] = call.run(svd::Svd, [(svd::A, a)], [svd::U, svd::S, svd::Vh]);
        Svd { u: u.finish(dtype), s: s.re.into_qr_parts().finish(dtype), vh: vh.finish(dtype) }
    }

    /// Returns the 1×k singular values, from the largest to the smallest, like `torch.linalg.svdvals`. This saves
    /// the work of finding the vectors, unless A needs a gradient.
    ///
    /// ```
    /// # use burn::tensor::{Device, Tensor};
    /// # use burn_qr::prelude::*;
    /// let a = Tensor::<2>::from_floats([[0., 2.], [-3., 0.]], &Device::flex());
    /// assert!(a.singular_values().into_data().iter::<f32>().eq([3., 2.]));
    /// ```
    #[track_caller]
    fn singular_values(self) -> Tensor<D> {
        let call = Call("singular_values");
        let a = checked(call, self);
        let dtype = a.re.dtype();
        let [s] = call.run(svd::Svd, [(svd::A, a)], [svd::S]);
        s.re.into_qr_parts().finish(dtype)
    }

    /// Returns the m×n matrix with orthonormal columns that is nearest to A. If A is wide, its rows are orthonormal
    /// instead. This is `U @ Vh` of the SVD.
    ///
    /// ```
    /// # use burn::tensor::{Device, Tensor};
    /// # use burn_qr::prelude::*;
    /// let a = Tensor::<2>::from_floats([[0., 2.], [3., 0.]], &Device::flex());
    /// assert!(a.clone().polar().all_close(a.sign(), None, Some(1e-6)));
    /// ```
    ///
    /// It is smooth wherever A has full rank, even where singular values are equal.
    #[track_caller]
    fn polar(self) -> Self {
        let call = Call("polar");
        nearest(call, checked(call, self), false)
    }
}

impl<const D: usize> SvdExt<D> for Tensor<D> {}
impl<const D: usize> SvdExt<D> for ComplexTensor<D> {}

/// Returns the rotation that is nearest to each real n×n matrix, in the Frobenius norm. This is the step that
/// aligns two sets of points, in Procrustes analysis or Kabsch's algorithm.
///
/// ```
/// # use burn::tensor::{Device, Tensor};
/// let rotation = burn_qr::nearest_rotation(Tensor::<2>::from_floats([[1., 1.], [0., 1.]], &Device::flex()));
/// let expected = Tensor::from_floats([[0.894, 0.447], [-0.447, 0.894]], &Device::flex());
/// assert!(rotation.all_close(expected, None, Some(1e-3)));
/// ```
///
/// The result has determinant 1, so unlike that of [`polar`](SvdExt::polar) it is never a reflection. It is
/// differentiable even if A has rank n − 1, as it does for 3D points that lie in a plane.
///
/// # Panics
/// If A is not square, and in [the usual cases](super::QrExt#panics).
#[track_caller]
pub fn nearest_rotation<const D: usize>(a: Tensor<D>) -> Tensor<D> {
    let call = Call("nearest_rotation");
    let a = checked(call, a);
    call.square(&a);
    nearest(call, a, true)
}

#[track_caller]
fn checked<T: Sealed<D>, const D: usize>(call: Call, a: T) -> Parts<D> {
    let a = call.matrix(a);
    call.can_pivot(&a, a.matrix()[1]);
    a
}

#[track_caller]
fn nearest<T: Sealed<D>, const D: usize>(call: Call, a: Parts<D>, is_rotation: bool) -> T {
    let dtype = a.re.dtype();
    let [nearest] = call.run(polar::Polar { is_rotation }, [(polar::A, a)], [polar::Nearest]);
    nearest.finish(dtype)
}
