//! Thin adapters from each of Burn's backends to an engine.

#[cfg(gpu)]
mod cube;
#[cfg(feature = "flex")]
mod flex;
#[cfg(queued)]
mod fusion;
#[cfg(cpu)]
mod host;
#[cfg(feature = "ndarray")]
mod ndarray;
#[cfg(routed)]
pub(crate) mod remote;
