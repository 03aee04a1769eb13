//! The interface on `Tensor` and [`ComplexTensor`].

mod blocks;
mod broadcast;
mod check;
mod complex;
mod ext;
mod factored;
mod options;
mod parts;
mod problem;
mod results;
mod run;
mod site;
mod svd;
mod tangent;

pub use blocks::{lstsq_row_blocks, qr_row_blocks};
pub use complex::ComplexTensor;
pub use ext::QrExt;
pub use factored::Factored;
pub use options::{LstsqOptions, QrOptions, Triangle};
pub use problem::LstsqProblem;
pub use results::{Lstsq, PivotedQr};
pub use svd::{Svd, SvdExt, nearest_rotation};
pub use tangent::{lq_tangent, qr_tangent};

pub(crate) use broadcast::reshaped;
pub(crate) use check::Call;
#[cfg(test)]
pub(crate) use parts::Sealed;
pub(crate) use problem::System;
