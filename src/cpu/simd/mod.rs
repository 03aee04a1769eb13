//! Vectors of real and complex numbers, for every element type and instruction set.

mod element;
mod level;
mod pack;
mod vector;

use pulp::Simd;

pub(crate) use {element::Element, level::best_level};
pub(super) use {level::at_level, pack::Pack, vector::Vector};

/// What an entry of a view is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Mode {
    /// One number. Vectors run along rows or columns.
    Dense,
    /// This many adjacent numbers, one from each matrix of a group: a whole number of vectors.
    Lanes(usize),
}

impl Mode {
    pub fn width(self) -> usize {
        match self {
            Self::Dense => 1,
            Self::Lanes(width) => width,
        }
    }

    /// The offset of each vector within an entry.
    #[inline(always)]
    pub fn vectors<T: Element, S: Simd>(self) -> impl Iterator<Item = isize> {
        let lanes = Vector::<T, S>::LANES;
        (0..self.width().div_ceil(lanes)).map(move |vector| (vector * lanes) as isize)
    }
}
