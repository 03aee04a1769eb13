//! Parts for models: the ridge layer [`LeastSquares`], and [`Orthogonal`], which keeps weights orthonormal.
//!
//! [The guide](crate::guide::start#a-training-loop) has a whole training loop that uses both.

mod least_squares;
mod orientation;
mod orthogonal;
mod orthonormalize;

pub use least_squares::{LeastSquares, LeastSquaresConfig, LeastSquaresFit};
pub use orthogonal::Orthogonal;
pub use orthonormalize::{Orthonormalize, cached};
