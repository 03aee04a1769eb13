//! The shader code. Each instruction is written once, for any memory and for real and complex.
//!
//! A function here does one item of its instruction. An entry is a vector of one or two floats.

pub(super) mod entry;
mod entrywise;
mod householder;
mod linear;
mod memory;
mod norm;
mod number;
mod step;
