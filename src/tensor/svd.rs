//! The singular value decomposition, and the nearest orthonormal matrices.

use burn::tensor::Tensor;

use super::parts::{Parts, Sealed};
use super::{Call, ComplexTensor};
use crate::ops::kinds::{polar, svd};

/// `A = (u * s) vh`, from [`svd`](SvdExt::svd). A is m×n, and k = min(m, n).
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Svd<T, const D: usize> {
    /// m×k, with orthonormal columns.
    pub u: T,
    /// 1×k: the singular values, from the largest down. None is negative.
    pub s: Tensor<D>,
    /// k×n, with orthonormal rows. In each row, the first entry that is within 1/256 of the largest in size is
    /// real and positive. That fixes the sign of the row, and of its column in `u`.
    pub vh: T,
}

/// The singular value decomposition, for [`Tensor`] and [`ComplexTensor`]. All methods are differentiable.
///
/// Batches, types and bad values are treated as by [`QrExt`](super::QrExt). A is m×n, and k = min(m, n).
///
/// # Panics
/// As the methods of [`QrExt`](super::QrExt) do.
pub trait SvdExt<const D: usize>: Sealed<D> {
    /// The thin SVD, like `torch.linalg.svd(a, full_matrices=False)`.
    ///
    /// Small singular values keep their digits where the rows or the columns of A differ in scale.
    ///
    /// The gradient is finite at equal singular values too. It is then right for any loss that does not depend on
    /// which basis was chosen among their vectors. For `u` times `vh`, [`polar`](Self::polar) is more accurate.
    ///
    /// ```
    /// # use burn::tensor::{Device, Tensor};
    /// # use burn_qr::prelude::*;
    /// let a = Tensor::<2>::from_floats([[0., 2.], [3., 0.], [0., 0.]], &Device::flex());
    /// let svd = a.clone().svd();
    /// assert!((svd.u * svd.s).matmul(svd.vh).all_close(a, None, Some(1e-6)));
    /// ```
    #[track_caller]
    fn svd(self) -> Svd<Self, D> {
        let call = Call("svd");
        let a = checked(call, self);
        let dtype = a.re.dtype();
        let [u, s, vh] = call.run(svd::Svd, [(svd::A, a)], [svd::U, svd::S, svd::Vh]);
        Svd { u: u.finish(dtype), s: s.re.into_qr_parts().finish(dtype), vh: vh.finish(dtype) }
    }

    /// The 1×k singular values, from the largest down. The vectors are computed only if a gradient needs them.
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

    /// `U Vᴴ`: the m×n matrix with orthonormal columns, or rows if it is wide, that is nearest to A.
    ///
    /// It is smooth wherever A has full rank, at equal singular values too.
    ///
    /// ```
    /// # use burn::tensor::{Device, Tensor};
    /// # use burn_qr::prelude::*;
    /// let a = Tensor::<2>::from_floats([[0., 2.], [3., 0.]], &Device::flex());
    /// assert!(a.clone().polar().all_close(a.sign(), None, Some(1e-6)));
    /// ```
    #[track_caller]
    fn polar(self) -> Self {
        let call = Call("polar");
        nearest(call, checked(call, self), false)
    }
}

impl<const D: usize> SvdExt<D> for Tensor<D> {}
impl<const D: usize> SvdExt<D> for ComplexTensor<D> {}

/// The rotation that is nearest to each real, square matrix, in the Frobenius norm. Its determinant is 1, so unlike
/// [`polar`](SvdExt::polar) it never mirrors.
///
/// This is the step that aligns two sets of points (Procrustes, or Kabsch's algorithm). It is differentiable, also
/// where A is one short of full rank, as it is for points in a plane.
///
/// # Panics
/// As the methods of [`QrExt`](super::QrExt) do, and if A is not square.
///
/// ```
/// # use burn::tensor::{Device, Tensor};
/// let rotation = burn_qr::nearest_rotation(Tensor::<2>::from_floats([[1., 1.], [0., 1.]], &Device::flex()));
/// let expected = Tensor::from_floats([[0.894, 0.447], [-0.447, 0.894]], &Device::flex());
/// assert!(rotation.all_close(expected, None, Some(1e-3)));
/// ```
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
