//! The GPU engine, on CubeCL. Nothing here reads from the device or waits for it.
//!
//! Every step becomes one or more [`Instruction`](instruction::Instruction)s. Each is either
//! launched alone on global memory, or recorded into a program that one launch runs in shared
//! memory or registers.

mod blocked;
mod engine;
mod fused;
mod instruction;
mod kernels;
mod launch;
mod outline;
mod pass;
mod plan;
mod recorder;
#[cfg(test)]
mod tests;
mod unblocked;

pub(crate) use pass::{Operand, execute};
pub(crate) use plan::Limits;
