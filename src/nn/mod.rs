//! Layers built on the factorisations, in Burn's conventions.

mod least_squares;
mod orientation;
mod orthogonal;
mod orthonormalize;

pub use least_squares::{LeastSquares, LeastSquaresConfig, LeastSquaresFit};
pub use orthogonal::Orthogonal;
pub use orthonormalize::{Orthonormalize, cached};
