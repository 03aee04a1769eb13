//! The CPU engine: SIMD kernels on strided memory, with no Burn type in sight.

mod batch;
mod blocked;
mod element;
mod engine;
mod factor;
mod kernels;
mod memory;
mod pack;
mod plan;
pub(crate) mod pool;
mod products;
mod source;
#[cfg(test)]
mod tests;
mod threads;
mod vector;

pub(crate) use batch::execute;
pub(crate) use element::Element;
pub(crate) use source::Source;
