//! The shader code. Each instruction is written once, for any memory and for real and complex.
//!
//! A function here does one round of its instruction, with every unit of a team. An entry is a vector
//! of one or two floats. Barriers stand only where control flow depends on the instruction alone, as
//! WebGPU demands; so a unit with nothing to do still goes through each.

#![allow(clippy::neg_cmp_op_on_partial_ord, reason = "a negated comparison is how a shader lets NaN through")]
#![allow(clippy::manual_is_multiple_of, reason = "shaders have the operator")]

mod column;
pub(super) mod entry;
mod entrywise;
mod factor;
mod form_q;
mod jacobi;
mod large_product;
mod logarithm;
mod lu;
mod memory;
mod norm;
mod number;
mod pivot_steps;
mod product;
mod reflect;
mod reflector;
mod solve;
mod step;
mod team;
mod tiles;
