//! The interface on `Tensor` and [`ComplexTensor`].

mod blocks;
mod broadcast;
mod check;
mod complex;
mod ext;
mod options;
mod parts;
mod results;
mod tangent;

pub use blocks::{lstsq_row_blocks, qr_row_blocks};
pub use complex::ComplexTensor;
pub use ext::QrExt;
pub use options::{LstsqOptions, QrOptions, Triangle};
pub use results::{Lstsq, PivotedQr};
pub use tangent::{lq_tangent, qr_tangent};

pub(crate) use broadcast::{reshaped, with_matrix};
pub(crate) use check::Call;
