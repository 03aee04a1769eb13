//! The factorisations and solvers, written once for every engine and element type.

pub(crate) mod basis;
pub(crate) mod lstsq;
pub(crate) mod null;
pub(crate) mod pivoted;
pub(crate) mod qr;
pub(crate) mod tangent;
pub(crate) mod tree;
