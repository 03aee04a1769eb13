//! Input checks. Each panic names the call, what it got and what it needs.

use core::fmt::Arguments;
use core::ops::RangeInclusive;

use burn::tensor::{DType, Device, Tensor};

use super::parts::{Parts, Sealed};
use super::site::Site;

/// Column indices and ranks travel as f32, which counts exactly up to here.
const MOST_INDICES: usize = 1 << 24;

/// The name of the public function that is being checked.
#[derive(Clone, Copy)]
pub(crate) struct Call(pub &'static str);

impl Call {
    #[track_caller]
    pub fn require(self, holds: bool, otherwise: Arguments) {
        assert!(holds, "{}: {otherwise}", self.0);
    }

    /// Checks one operand by itself.
    #[track_caller]
    pub fn matrix<const D: usize>(self, operand: impl Sealed<D>) -> Parts<D> {
        let parts = operand.into_qr_parts();
        let (dims, dtype) = (parts.dims(), parts.re.dtype());
        self.require(D >= 2, format_args!("got a tensor of shape {dims:?}, but needs at least 2 axes"));
        self.require(
            !matches!(dtype, DType::QFloat(_)),
            format_args!("got a quantised tensor, but needs floats; call `dequantize()` first"),
        );
        if let Some(im) = &parts.im {
            self.parts_agree(&parts.re, im);
        }
        let device = parts.re.device();
        self.is_supported(device.clone());
        self.require(
            Site::of(device.clone()) != Site::Gpu || device.supports_dtype(dtype),
            format_args!("got a tensor of {dtype:?}, but needs a type that {device:?} can compute in"),
        );
        self.can_widen(&parts);
        parts
    }

    #[track_caller]
    pub fn can_widen<const D: usize>(self, operand: &Parts<D>) {
        if !matches!(operand.re.dtype(), DType::F32 | DType::F64) {
            self.can_copy(operand);
        }
    }

    /// Comes before Burn is made to copy an operand. It may be expanded from one entry, and Burn
    /// aborts the process if an allocation fails.
    #[track_caller]
    pub fn can_copy<const D: usize>(self, operand: &Parts<D>) {
        #[cfg(cpu)]
        {
            /// A host that cannot give this many bytes is lost anyway.
            const SURE_BYTES: usize = 64 << 20;
            let is_here = Site::of(operand.re.device()) == Site::Host;
            let factors = [&operand.dims()[..], &[operand.re.dtype().size().max(4)]].concat();
            let bytes = if is_here { crate::ops::checked_bytes(self.0, &factors) } else { 0 };
            if bytes > SURE_BYTES {
                core::hint::black_box(crate::cpu::pool::reserved::<u8>(self.0, bytes));
            }
        }
        let _ = operand;
    }

    /// Checks two operands, but not their shapes.
    #[track_caller]
    pub fn matrices<const D: usize, T: Sealed<D>>(self, a: T, b: T) -> [Parts<D>; 2] {
        let (a, b) = (self.matrix(a), self.matrix(b));
        self.alike("operands", &a.re, &b.re);
        [a, b]
    }

    #[track_caller]
    pub fn parts_agree<const D: usize>(self, re: &Tensor<D>, im: &Tensor<D>) {
        let (re_dims, im_dims) = (re.dims(), im.dims());
        self.require(
            re_dims == im_dims,
            format_args!(
                "got real and imaginary parts of shapes {re_dims:?} and {im_dims:?}, but needs one shape"
            ),
        );
        self.alike("real and imaginary parts", re, im);
    }

    #[track_caller]
    pub fn alike<const D: usize>(self, what: &str, a: &Tensor<D>, b: &Tensor<D>) {
        self.same_type(what, a, b);
        self.same_device(what, a, b);
    }

    #[track_caller]
    pub fn same_device<const D: usize>(self, what: &str, a: &Tensor<D>, b: &Tensor<D>) {
        let (a, b) = (a.device().without_autodiff(), b.device().without_autodiff());
        self.require(a == b, format_args!("got {what} on {a:?} and {b:?}, but needs one device"));
    }

    #[track_caller]
    pub fn same_type<const D: usize>(self, what: &str, a: &Tensor<D>, b: &Tensor<D>) {
        let (a, b) = (a.dtype(), b.dtype());
        self.require(a == b, format_args!("got {what} of types {a:?} and {b:?}, but needs one type"));
    }

    /// A condition on the shapes of two operands.
    #[track_caller]
    pub fn shapes<const D: usize>(self, holds: bool, [a, b]: [&Parts<D>; 2], need: &str) {
        self.require(holds, format_args!("got shapes {:?} and {:?}, but needs {need}", a.dims(), b.dims()));
    }

    #[track_caller]
    pub fn square<const D: usize>(self, a: &Parts<D>) {
        let [m, n] = a.matrix();
        self.require(m == n, format_args!("got shape {:?}, but needs square matrices", a.dims()));
    }

    #[track_caller]
    pub fn can_pivot<const D: usize>(self, a: &Parts<D>, candidates: usize) {
        let fits = a.re.dtype() == DType::F64 || candidates <= MOST_INDICES;
        self.require(
            fits,
            format_args!("got shape {:?}, but needs f64 to pivot among more than {MOST_INDICES}", a.dims()),
        );
    }

    #[track_caller]
    pub fn in_range<const D: usize>(
        self,
        what: &str,
        value: usize,
        a: &Parts<D>,
        range: RangeInclusive<usize>,
    ) {
        let (dims, least, most) = (a.dims(), range.start(), range.end());
        self.require(
            range.contains(&value),
            format_args!("got {what} {value} for shape {dims:?}, but needs a {what} from {least} to {most}"),
        );
    }

    #[track_caller]
    pub fn cutoff(self, rtol: f64) {
        self.require(
            rtol >= 0.0 && rtol.is_finite(),
            format_args!("got rtol {rtol}, but needs a finite rtol ≥ 0"),
        );
    }

    /// Any crate in a build can turn on one of Burn's backends without turning on ours.
    #[track_caller]
    fn is_supported(self, device: Device) {
        let missing = |feature: &str| {
            format!("got a tensor on {device:?}; add \"{feature}\" to the features of burn-qr in Cargo.toml")
        };
        if device.is_autodiff() && !cfg!(feature = "autodiff") {
            self.require(false, format_args!("{}", missing("autodiff")));
        }
        if Site::of(device.clone()) != Site::Unsupported {
            return;
        }
        let name = format!("{:?}", device.clone().without_autodiff().as_dispatch());
        if name.starts_with("Cube(Cpu") {
            let advice = "CubeCL's CPU runtime cannot run these kernels; use `Device::flex()`, with the feature \"flex\"";
            return self.require(false, format_args!("got a tensor on {device:?}, but {advice}"));
        }
        match feature_for(&name) {
            Some(feature) => self.require(false, format_args!("{}", missing(feature))),
            None => self
                .require(false, format_args!("got a tensor on {device:?}, which burn-qr has no kernels for")),
        }
    }

    /// Checked here, since a queued operation would fail later, on another thread. A call that `is_tracked` also
    /// makes what its backward pass keeps, and must be able to run that pass.
    #[cfg(gpu)]
    #[track_caller]
    pub fn fits_device(
        self,
        operation: &crate::ops::Operation,
        tensors: &[burn::backend::DispatchTensor],
        is_tracked: bool,
    ) {
        use burn::backend::{DispatchDevice, TensorMetadata};

        let first = &tensors[0];
        #[allow(irrefutable_let_patterns, reason = "a GPU may be the only backend")]
        if let DispatchDevice::Cube(device) = Device::new(first.device()).without_autodiff().as_dispatch() {
            let shapes = operation.shapes(tensors.iter().map(TensorMetadata::shape));
            let limits = crate::gpu::Limits::of(&device.client(), first.dtype().size(), operation.parts());
            let passes = if is_tracked { operation.tracked_passes() } else { vec![*operation] };
            let (rules, inputs) = (operation.kind.rules(), &shapes.dims[..operation.given.len()]);
            for pass in passes {
                let roles = pass.given.iter().chain(pass.wanted.iter());
                let dims: Vec<_> = roles.map(|role| rules.shape(role, operation.given, inputs)).collect();
                if let Err(reason) = crate::gpu::admit(limits, pass, shapes.batch(), &dims) {
                    let which = if pass.is_backward() { "for its gradient " } else { "" };
                    self.require(
                        false,
                        format_args!("got shape {:?}, but {which}{reason}", &first.shape()[..]),
                    );
                }
            }
        }
    }
}

/// The feature for a device that this build has no variant for, and knows by its name alone.
fn feature_for(device: &str) -> Option<&'static str> {
    let features = [
        ("Flex", "flex"),
        ("NdArray", "ndarray"),
        ("Remote", "remote"),
        ("Capture", "capture"),
        ("Cube(Cuda", "cuda"),
        ("Cube(Hip", "rocm"),
        ("Cube(Metal", "metal"),
        ("Cube", "wgpu"),
    ];
    features.into_iter().find(|(prefix, _)| device.starts_with(prefix)).map(|(_, feature)| feature)
}
