//! Differentiable QR, LQ and least squares for [Burn](https://burn.dev): square, deep or wide,
//! real or complex, batched, on CPU, GPU and in the browser.
//!
//! ```
//! use burn::tensor::{Device, Tensor};
//! use burn_qr::prelude::*;
//!
//! let device = Device::flex().autodiff();
//! let a = Tensor::<2>::from_floats([[1., 2.], [3., 4.], [5., 7.]], &device).require_grad();
//! let (q, r) = a.clone().qr();
//! let gradient = a.grad(&(q.sum() + r.sum()).backward()).unwrap();
//! assert_eq!(gradient.dims(), [3, 2]);
//! ```
//!
//! Start at [`QrExt`] and [`SvdExt`]. [`nn`] has layers, [`qr_tangent`] forward-mode derivatives, and
//! [`qr_row_blocks`] matrices that span several devices. The manual is the [`guide`].
//!
//! # Features
//! Turn on, in this crate, the feature of each device that you use. It turns on Burn's too.
//!
//! | Feature | Gives |
//! |---|---|
//! | `flex` (default), `ndarray` | Burn's CPU backends |
//! | `autodiff` (default) | gradients |
//! | `wgpu`, `webgpu`, `vulkan`, `metal`, `cuda`, `rocm` | GPUs |
//! | `fusion` | Burn's fusion; the GPU features work with it or without |
//! | `remote` | remote devices, and `register_qr_ops` for their servers |
//! | `capture` | `Device::capture()`, and `register_qr_ops` to replay what it records |
//! | `remote-server`, `remote-websocket` | `remote`, with Burn's feature of the same name |

#![warn(missing_docs, clippy::undocumented_unsafe_blocks)]
// With no engine in the build, as in a client of remote devices, nothing here runs the algorithms.
#![cfg_attr(not(any(cpu, gpu)), allow(dead_code, unused_imports))]

#[cfg(feature = "autodiff")]
mod autodiff;
mod backends;
#[cfg(cpu)]
mod cpu;
mod engine;
mod forward;
#[cfg(gpu)]
mod gpu;
#[cfg(doc)]
pub mod guide;
pub mod nn;
mod ops;
mod pullback;
mod tensor;

#[cfg(routed)]
pub use backends::remote::register_qr_ops;
pub use ops::{Operands, Operation, QrOps};
pub use tensor::{
    ComplexTensor, Factored, Lstsq, LstsqOptions, LstsqProblem, PivotedQr, QrExt, QrOptions, Svd, SvdExt,
    Triangle, lq_tangent, lstsq_row_blocks, nearest_rotation, qr_row_blocks, qr_tangent,
};

/// Frees the host memory that is kept between calls, and returns how many bytes that was.
///
/// On the CPU, scratch and large results come from a pool that keeps up to 256 MiB, since faulting memory in
/// again can cost more than a factorisation. Tensors that are alive are not touched.
///
/// ```
/// # use burn::tensor::{Device, Tensor};
/// # use burn_qr::prelude::*;
/// let (q, _) = Tensor::<2>::ones([1 << 18, 1], &Device::flex()).qr();
/// burn_qr::release_memory();
/// assert_eq!(q.sum().into_scalar::<f32>(), 512.0);
/// assert!(burn_qr::release_memory() >= 1 << 20);
/// assert_eq!(burn_qr::release_memory(), 0);
/// ```
pub fn release_memory() -> usize {
    #[cfg(cpu)]
    return cpu::pool::release();
    #[cfg(not(cpu))]
    0
}

/// The traits, the option types, [`LstsqProblem`] and [`ComplexTensor`].
pub mod prelude {
    pub use crate::{ComplexTensor, LstsqOptions, LstsqProblem, QrExt, QrOptions, SvdExt, Triangle};
}

#[cfg(doctest)]
#[doc = include_str!("../README.md")]
struct Readme;
