//! Complex tensors, as pairs of real ones.

use core::ops::{Add, Div, Mul, Neg, Sub};

use burn::tensor::{Device, Element, Tensor, TensorCreationOptions, TensorData};
use num_complex::Complex;

use super::Call;
use super::broadcast::joined;
use super::parts::{Parts, Sealed};

/// A complex tensor, held as two real ones. It has all the methods of [`QrExt`](super::QrExt) and
/// [`SvdExt`](super::SvdExt).
///
/// ```
/// # use burn::tensor::Device;
/// # use burn_qr::prelude::*;
/// use num_complex::Complex;
/// let a = ComplexTensor::from_values(&[Complex::new(0f32, 2.)], [1, 1], &Device::flex());
/// let (q, r) = a.qr();
/// assert_eq!(q.into_values::<f32>(), [Complex::new(0., 1.)]);
/// assert_eq!(r.into_values::<f32>(), [Complex::new(2., 0.)]);
/// ```
///
/// The operators `+`, `-`, `*` and `/` work entry by entry. For an operation that this type lacks, use
/// [`map`](Self::map), or work on `re` and `im` yourself.
///
/// Call `require_grad` on either part, or on both. Their gradients are the real and imaginary parts of the gradient
/// that PyTorch would give.
#[derive(Clone, Debug)]
pub struct ComplexTensor<const D: usize> {
    /// The real part.
    pub re: Tensor<D>,
    /// The imaginary part, of the same shape, type and device.
    pub im: Tensor<D>,
}

impl<const D: usize> ComplexTensor<D> {
    /// Makes the tensor `re + i im`.
    ///
    /// # Panics
    /// If the parts differ in shape, type or device.
    #[track_caller]
    pub fn new(re: Tensor<D>, im: Tensor<D>) -> Self {
        Call("ComplexTensor::new").parts_agree(&re, &im);
        Self { re, im }
    }

    /// Makes a tensor whose imaginary part is zero.
    pub fn from_real(re: Tensor<D>) -> Self {
        Self { im: re.zeros_like(), re }
    }

    /// Makes a tensor from its entries in row-major order. As in `Tensor::from_data`, `options` is either
    /// `&device`, for the device's default float type, or `(&device, dtype)`.
    ///
    /// # Panics
    /// If the number of values does not match the shape.
    #[track_caller]
    pub fn from_values<E: Element>(
        values: &[Complex<E>],
        shape: [usize; D],
        options: impl Into<TensorCreationOptions>,
    ) -> Self {
        let (count, needed) = (values.len(), shape.iter().product::<usize>());
        Call("ComplexTensor::from_values")
            .require(count == needed, format_args!("got {count} values, but shape {shape:?} needs {needed}"));
        let options = options.into();
        let part = |values: Vec<E>| Tensor::from_data(TensorData::new(values, shape), options.clone());
        Self {
            re: part(values.iter().map(|z| z.re).collect()),
            im: part(values.iter().map(|z| z.im).collect()),
        }
    }

    /// Waits for the device, and returns the entries in row-major order. A browser cannot wait for a GPU, so there
    /// call `into_data_async` on each part instead.
    pub fn into_values<E: Element>(self) -> Vec<Complex<E>> {
        let (re, im) = (self.re.into_data(), self.im.into_data());
        re.iter().zip(im.iter()).map(|(re, im)| Complex { re, im }).collect()
    }

    /// The length of each axis.
    pub fn dims(&self) -> [usize; D] {
        self.re.dims()
    }

    /// The device of the real part.
    pub fn device(&self) -> Device {
        self.re.device()
    }

    /// Applies `f` to the real part and to the imaginary part.
    ///
    /// ```
    /// # use burn::tensor::{Device, Tensor};
    /// let z = burn_qr::ComplexTensor::from_real(Tensor::<2>::ones([2, 3], &Device::flex()));
    /// assert_eq!(z.map(|part| part.sum_dim(1)).dims(), [2, 1]);
    /// ```
    ///
    /// Use it for `to_device` and `require_grad`, and for linear operations such as slicing, summing or swapping
    /// axes. It is wrong for a function such as `exp`, whose complex form mixes the two parts.
    pub fn map<const E: usize>(self, mut f: impl FnMut(Tensor<D>) -> Tensor<E>) -> ComplexTensor<E> {
        ComplexTensor { re: f(self.re), im: f(self.im) }
    }

    /// The same entries in another shape.
    ///
    /// # Panics
    /// If the number of entries differs.
    #[track_caller]
    pub fn reshape<const E: usize>(self, shape: [usize; E]) -> ComplexTensor<E> {
        let dims = self.dims();
        let fits = dims.iter().product::<usize>() == shape.iter().product::<usize>();
        Call("ComplexTensor::reshape")
            .require(fits, format_args!("got shape {dims:?}, but needs as many entries as {shape:?}"));
        self.map(|part| super::reshaped(part, shape))
    }

    /// Joins tensors along the axis `dim`, like `Tensor::cat`.
    ///
    /// ```
    /// # use burn::tensor::{Device, Tensor};
    /// # use burn_qr::ComplexTensor;
    /// let z = ComplexTensor::from_real(Tensor::<2>::ones([2, 3], &Device::flex()));
    /// assert_eq!(ComplexTensor::cat(vec![z.clone(), z], 0).dims(), [4, 3]);
    /// ```
    ///
    /// # Panics
    /// If there are no tensors, if there is no such axis, or if they differ in another axis, in type or in device.
    #[track_caller]
    pub fn cat(tensors: Vec<Self>, dim: usize) -> Self {
        let call = Call("ComplexTensor::cat");
        call.require(!tensors.is_empty(), format_args!("got no tensors, but needs at least one"));
        call.require(dim < D, format_args!("got axis {dim}, but needs one under {D}"));
        for z in &tensors {
            let (first, dims) = (tensors[0].dims(), z.dims());
            let agrees = (0..D).all(|axis| axis == dim || first[axis] == dims[axis]);
            call.require(
                agrees,
                format_args!(
                    "got shapes {first:?} and {dims:?}, but needs them to differ in axis {dim} alone"
                ),
            );
            call.parts_agree(&z.re, &z.im);
            call.alike("tensors", &tensors[0].re, &z.re);
            call.can_copy(&z.clone().into_qr_parts());
        }
        let (re, im) = tensors.into_iter().map(|z| (z.re, z.im)).unzip();
        Self { re: joined(re, dim), im: joined(im, dim) }
    }

    /// Returns the squared absolute value `|z|²` of each entry, as a real tensor.
    ///
    /// ```
    /// # use burn::tensor::Device;
    /// let z = burn_qr::ComplexTensor::from_values(&[num_complex::Complex::new(3f32, 4.)], [1], &Device::flex());
    /// assert_eq!(z.norm_sqr().into_scalar::<f32>(), 25.0);
    /// ```
    pub fn norm_sqr(self) -> Tensor<D> {
        self.re.square() + self.im.square()
    }

    /// Returns the absolute value `|z|` of each entry, as a real tensor.
    ///
    /// ```
    /// # use burn::tensor::Device;
    /// let z = burn_qr::ComplexTensor::from_values(&[num_complex::Complex::new(3e30f32, 4e30)], [1], &Device::flex());
    /// assert!((z.abs().into_scalar::<f32>() / 5e30 - 1.0).abs() < 1e-6);
    /// ```
    ///
    /// It works even where `|z|²` would overflow. At zero, its gradient is zero.
    pub fn abs(self) -> Tensor<D> {
        let size = self.larger_part();
        let is_zero = size.clone().equal_elem(0.0);
        let unit = self / size.clone().mask_fill(is_zero.clone(), 1.0);
        unit.norm_sqr().mask_fill(is_zero, 1.0).sqrt() * size
    }

    /// The larger of `|re|` and `|im|`, off the tape.
    fn larger_part(&self) -> Tensor<D> {
        let [re, im] = [&self.re, &self.im].map(|part| part.clone().detach().set_require_grad(false).abs());
        re.max_pair(im)
    }

    /// `i z`: each entry, turned by a right angle.
    fn turned(&self) -> Self {
        Self { re: -self.im.clone(), im: self.re.clone() }
    }

    /// Transposes each matrix, without conjugating it.
    ///
    /// ```
    /// # use burn::tensor::{Device, Tensor};
    /// let z = burn_qr::ComplexTensor::from_real(Tensor::<2>::ones([2, 3], &Device::flex()));
    /// assert_eq!(z.transpose().dims(), [3, 2]);
    /// ```
    ///
    /// # Panics
    /// If the tensor has fewer than two axes.
    #[must_use]
    #[track_caller]
    pub fn transpose(self) -> Self {
        Self::from_qr_parts(Call("ComplexTensor::transpose").matrix(self).map(Tensor::transpose))
    }

    /// The complex conjugate.
    #[must_use]
    pub fn conj(self) -> Self {
        Self { im: -self.im, ..self }
    }

    /// Returns the conjugate transpose of each matrix, like PyTorch's `mH`.
    ///
    /// # Panics
    /// If the tensor has fewer than two axes.
    #[must_use]
    #[track_caller]
    pub fn adjoint(self) -> Self {
        let call = Call("ComplexTensor::adjoint");
        let parts = call.matrix(self);
        call.can_copy(&parts);
        Self::from_qr_parts(parts.adjoint())
    }

    /// Multiplies m×n matrices by n×p matrices. It keeps full precision on every device, and never uses TF32.
    ///
    /// ```
    /// # use burn::tensor::Device;
    /// # use num_complex::Complex;
    /// let i = burn_qr::ComplexTensor::from_values(&[Complex::<f32>::i()], [1, 1], &Device::flex());
    /// assert_eq!(i.clone().matmul(i).into_values::<f32>(), [Complex::new(-1., 0.)]);
    /// ```
    ///
    /// # Panics
    /// In [the same cases](super::QrExt#panics) as the methods of `QrExt`.
    #[must_use]
    #[track_caller]
    pub fn matmul(self, other: Self) -> Self {
        let call = Call("ComplexTensor::matmul");
        let [a, b] = call.matrices(self, other);
        call.shapes(
            a.matrix()[1] == b.matrix()[0],
            [&a, &b],
            "as many columns in the first as rows in the second",
        );
        call.multiply(a, b)
    }
}

impl<const D: usize> Sealed<D> for ComplexTensor<D> {
    fn into_qr_parts(self) -> Parts<D> {
        Parts { re: self.re, im: Some(self.im) }
    }

    fn from_qr_parts(Parts { re, im }: Parts<D>) -> Self {
        Self { re, im: im.expect("complex operands give complex results") }
    }
}

impl<const D: usize> Add for ComplexTensor<D> {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self { re: self.re + other.re, im: self.im + other.im }
    }
}

impl<const D: usize> Sub for ComplexTensor<D> {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        Self { re: self.re - other.re, im: self.im - other.im }
    }
}

/// Multiplies entry by entry. Axes of length 1 broadcast.
impl<const D: usize> Mul for ComplexTensor<D> {
    type Output = Self;

    fn mul(self, other: Self) -> Self {
        let turned = self.turned();
        self * other.re + turned * other.im
    }
}

impl<const D: usize> Mul<Tensor<D>> for ComplexTensor<D> {
    type Output = Self;

    fn mul(self, factors: Tensor<D>) -> Self {
        self.map(|part| part * factors.clone())
    }
}

impl<const D: usize> Mul<f64> for ComplexTensor<D> {
    type Output = Self;

    fn mul(self, factor: f64) -> Self {
        self.map(|part| part * factor)
    }
}

impl<const D: usize> Mul<Complex<f64>> for ComplexTensor<D> {
    type Output = Self;

    fn mul(self, factor: Complex<f64>) -> Self {
        let turned = self.turned();
        self * factor.re + turned * factor.im
    }
}

/// Divides entry by entry, even where the square of the divisor would overflow. Axes of length 1 broadcast.
impl<const D: usize> Div for ComplexTensor<D> {
    type Output = Self;

    fn div(self, divisor: Self) -> Self {
        let size = divisor.larger_part();
        let unit = divisor / size.clone();
        self * (unit.clone().conj() / unit.norm_sqr()) / size
    }
}

impl<const D: usize> Div<Tensor<D>> for ComplexTensor<D> {
    type Output = Self;

    fn div(self, divisors: Tensor<D>) -> Self {
        self.map(|part| part / divisors.clone())
    }
}

impl<const D: usize> Div<f64> for ComplexTensor<D> {
    type Output = Self;

    fn div(self, divisor: f64) -> Self {
        self.map(|part| part / divisor)
    }
}

impl<const D: usize> Div<Complex<f64>> for ComplexTensor<D> {
    type Output = Self;

    fn div(self, divisor: Complex<f64>) -> Self {
        let size = divisor.re.abs().max(divisor.im.abs());
        self * (divisor / size).inv() / size
    }
}

impl<const D: usize> Neg for ComplexTensor<D> {
    type Output = Self;

    fn neg(self) -> Self {
        self.map(Neg::neg)
    }
}
