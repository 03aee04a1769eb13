//! Real and complex tensors under one type.

use burn::tensor::{DType, Int, Slice, Tensor};

use super::site::Site;

/// A real tensor, or both parts of a complex one.
#[derive(Clone, Debug)]
pub struct Parts<const D: usize> {
    pub(crate) re: Tensor<D>,
    pub(crate) im: Option<Tensor<D>>,
}

/// The types that have [`QrExt`](super::QrExt).
pub trait Sealed<const D: usize>: Sized + Clone {
    #[doc(hidden)]
    fn into_qr_parts(self) -> Parts<D>;
    #[doc(hidden)]
    fn from_qr_parts(parts: Parts<D>) -> Self;
}

impl<const D: usize> Sealed<D> for Tensor<D> {
    fn into_qr_parts(self) -> Parts<D> {
        Parts { re: self, im: None }
    }

    fn from_qr_parts(parts: Parts<D>) -> Self {
        parts.re
    }
}

impl<const D: usize> Parts<D> {
    pub(crate) fn map(self, f: impl Fn(Tensor<D>) -> Tensor<D>) -> Self {
        Self { re: f(self.re), im: self.im.map(f) }
    }

    pub(crate) fn zip(self, other: Self, f: impl Fn(Tensor<D>, Tensor<D>) -> Tensor<D>) -> Self {
        Self { re: f(self.re, other.re), im: self.im.zip(other.im).map(|(a, b)| f(a, b)) }
    }

    pub(crate) fn dims(&self) -> [usize; D] {
        self.re.dims()
    }

    /// The rows and columns of each matrix.
    pub(crate) fn matrix(&self) -> [usize; 2] {
        let dims = self.dims();
        [dims[D - 2], dims[D - 1]]
    }

    pub(crate) fn adjoint(self) -> Self {
        Self { re: self.re.transpose(), im: self.im.map(|im| -im.transpose()) }
    }

    /// Each matrix with its rows and its columns from last to first.
    pub(crate) fn reversed(self) -> Self {
        // Burn's fusion records `flip` as an operation on integers, which a remote server refuses.
        // Slices do the same, but their backward pass is several times slower.
        let (backward, by_slices) = (Slice::new(0, None, -1), Site::of(self.re.device()) == Site::Routed);
        let reverse = |part: Tensor<D>| {
            if by_slices {
                part.slice_dim(D - 2, backward).slice_dim(D - 1, backward)
            } else {
                part.flip([-2, -1])
            }
        };
        if self.dims().contains(&0) { self } else { self.map(reverse) }
    }

    pub(crate) fn is_tracked(&self) -> bool {
        #[cfg(feature = "autodiff")]
        return self.re.is_tracked() || self.im.as_ref().is_some_and(Tensor::is_tracked);
        #[cfg(not(feature = "autodiff"))]
        false
    }

    /// The same values, off the tape.
    pub(crate) fn fixed(self) -> Self {
        self.map(|part| part.detach().set_require_grad(false))
    }

    /// A real operand as an operation on `other` takes it: widened, and complex if that is.
    pub(crate) fn beside(self, other: &Self) -> Self {
        let re = self.widened().re;
        let zero = || Tensor::<D>::zeros([1; D], (&re.device(), re.dtype())).expand(re.shape());
        Self { im: other.im.as_ref().map(|_| zero()), re }
    }

    /// The parts in the type that they are computed in.
    pub(crate) fn widened(self) -> Self {
        if matches!(self.re.dtype(), DType::F32 | DType::F64) { self } else { self.cast(DType::F32) }
    }

    pub(crate) fn cast(self, dtype: DType) -> Self {
        if self.re.dtype() == dtype { self } else { self.map(|part| part.cast(dtype)) }
    }

    /// A result in the user's types.
    pub(crate) fn finish<T: Sealed<D>>(self, dtype: DType) -> T {
        T::from_qr_parts(self.cast(dtype))
    }

    /// A result that holds whole numbers.
    pub(crate) fn into_indices(self) -> Tensor<D, Int> {
        self.re.int()
    }
}
