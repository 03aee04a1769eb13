//! The CPU engine: SIMD kernels on strided memory, with no Burn type in sight.

mod drivers;
mod engine;
mod kernels;
mod memory;
mod plan;
mod simd;
mod state;
#[cfg(test)]
mod tests;
mod threads;

pub(crate) use drivers::batch::execute;
#[cfg(all(test, feature = "remote", feature = "flex"))]
pub(crate) use memory::debug::POISON;
pub(crate) use memory::{Source, pool};
pub(crate) use simd::{Element, best_level};
