//! Differentiable QR, LQ and least squares for [Burn](https://burn.dev): square, deep (tall) or wide,
//! real or complex, batched, on CPU, GPU and in the browser. It has the SVD and square solves too.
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
//! Import the [`prelude`], and your tensors gain the methods of [`QrExt`] and [`SvdExt`], which do the jobs of
//! `torch.linalg`. The [`nn`] module has a ridge layer and orthogonal weights. The [`guide`] is the manual: it says
//! [which call to use](guide::start), and [what each PyTorch call becomes](guide::porting).
//!
//! # Features
//! For each kind of device that you use, turn on its feature in this crate. That turns on Burn's feature too.
//!
//! | Feature | Gives |
//! |---|---|
//! | `flex` (default), `ndarray` | Burn's CPU backends |
//! | `autodiff` (default) | gradients |
//! | `wgpu`, `webgpu`, `vulkan`, `metal`, `cuda`, `rocm` | GPUs |
//! | `cuda-nvrtc` | `cuda`, with kernels compiled by NVIDIA's NVRTC |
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

/// Frees the CPU memory that this crate keeps for reuse, and returns the number of bytes that it freed.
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
///
/// You seldom need this. The crate keeps up to 256 MiB between calls, because getting fresh memory from the
/// operating system can take longer than a factorisation. Tensors that are still in use are not affected, and nor
/// is GPU memory.
pub fn release_memory() -> usize {
    #[cfg(cpu)]
    return cpu::pool::release();
    #[cfg(not(cpu))]
    0
}

/// What most programs need: write `use burn_qr::prelude::*;` to give tensors this crate's methods.
pub mod prelude {
    pub use crate::{ComplexTensor, LstsqOptions, LstsqProblem, QrExt, QrOptions, SvdExt, Triangle};
}

#[cfg(doctest)]
#[doc = include_str!("../README.md")]
struct Readme;
