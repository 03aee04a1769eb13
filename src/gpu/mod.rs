//! The GPU engine, on CubeCL. It computes nothing on the host, and reads back only the flags of long work that is
//! seldom needed.
//!
//! A pass is first recorded as [`Instruction`](instruction::Instruction)s. A large one is then a
//! launch of its own, over many cubes (workgroups). A run of small ones is one launch, in which a
//! team of units takes each matrix through all of them.

mod bindings;
mod command;
#[cfg(all(test, cuda_source))]
mod cuda_source;
mod dispatch;
mod encoding;
mod engine;
mod factor;
mod inspect;
mod instruction;
mod kernels;
mod launch;
mod limits;
mod lu;
mod pass;
mod placement;
mod plan;
mod plan_cache;
mod program;
mod recorder;
mod schedule;
mod submission;
#[cfg(test)]
mod tests;
mod variant;

pub(crate) use limits::Limits;
pub(crate) use pass::{Operand, admit, execute};
