//! What a backend supplies: one method that runs an [`Operation`].

#![cfg_attr(
    feature = "ndarray",
    allow(deprecated, reason = "Burn 0.22 deprecates NdArray, and still ships it")
)]

mod definition;
#[cfg(all(test, feature = "remote", feature = "flex"))]
mod fuzz;
pub(crate) mod kinds;
mod operands;
mod operation;
mod roles;
#[cfg(cpu)]
mod size;
#[cfg(queued)]
pub(crate) mod wire;

pub use operands::Operands;
pub use operation::Operation;
#[cfg(feature = "autodiff")]
pub(crate) use roles::MOST_NAMES;
#[cfg(cpu)]
pub(crate) use size::{checked_bytes, out_of_memory};
pub(crate) use {
    definition::{Definition, Dims},
    kinds::Kind,
    roles::{Name, Roles},
};

use burn::backend::{Backend, backend_extension};

/// The trait that a backend implements to run this crate's operations.
///
/// Models never call it: they use [`QrExt`](crate::QrExt). Use it as a bound in code that is generic over backends, such
/// as a remote server.
///
/// ```
/// fn supports_qr<B: burn_qr::QrOps>() {}
/// supports_qr::<burn::backend::Flex>();
/// ```
#[backend_extension(
    Flex: cfg(feature = "flex"),
    NdArray: cfg(feature = "ndarray"),
    Cube: cfg(gpu),
    Remote: cfg(feature = "remote"),
    Capture: cfg(feature = "capture"),
    Autodiff: cfg(feature = "autodiff"),
)]
pub trait QrOps: Backend {
    /// Runs a forward or backward pass, and returns the tensors that it asks for.
    ///
    /// A backend that wraps another unwraps the operands and hands `operation` on unchanged.
    ///
    /// # Panics
    /// If the operands are not those that `operation` was made for.
    #[allow(unused_variables, reason = "a build with no backend dispatches to nothing")]
    fn execute(operation: Operation, #[extension_type] operands: Operands<Self>) -> Operands<Self>;
}
