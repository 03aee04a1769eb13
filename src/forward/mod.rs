//! The factorisations and solvers, written once for every engine and element type.

pub(crate) mod basis;
pub(crate) mod determinant;
pub(crate) mod lstsq;
pub(crate) mod lu;
pub(crate) mod null;
#[cfg(any(cpu, gpu))]
pub(crate) mod panels;
pub(crate) mod pivoted;
pub(crate) mod projection;
pub(crate) mod qr;
pub(crate) mod rowwise;
pub(crate) mod seminormal;
pub(crate) mod svd;
pub(crate) mod tangent;
pub(crate) mod tree;
pub(crate) mod triangle;
pub(crate) mod update;
