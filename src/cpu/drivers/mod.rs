//! What stands between a step and its kernels: batches, blocking, and tasks for threads.

pub(super) mod batch;
mod blocked;
pub(super) mod factor;
pub(super) mod jacobi;
pub(super) mod lu;
pub(super) mod products;
mod workspace;
