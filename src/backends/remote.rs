//! Devices that only describe operations: remote ones, and the one that records a graph.

use burn::backend::ir::{BackendIr, OperationIr};
use burn_router::{BackendRouter, CustomOpRegistry, RouterChannel, RouterClient};

use crate::ops::{Operands, Operation, QrOps, wire};

impl<C: RouterChannel> QrOps for BackendRouter<C> {
    fn execute(operation: Operation, operands: Operands<Self>) -> Operands<Self> {
        let client = operands.tensors[0].client.clone();
        let inputs: Vec<_> = operands.tensors.into_iter().map(|tensor| tensor.into_ir()).collect();
        let description = operation.describe(&inputs, || client.create_empty_handle());
        client.register(OperationIr::Custom(description)).into_iter().collect()
    }
}

/// Adds every operation of this crate, forward and backward, to the registry of a remote server,
/// or of an interpreter of recorded graphs.
///
/// The server needs this crate's feature for its own backend `B` too.
///
/// ```
/// let mut registry = burn_router::CustomOpRegistry::<burn::backend::Flex>::new();
/// burn_qr::register_qr_ops(&mut registry);
/// // RemoteServer::new(devices).with_custom_ops(registry).serve(transport)
/// ```
pub fn register_qr_ops<B: BackendIr + QrOps>(registry: &mut CustomOpRegistry<B>) {
    registry.register(wire::NAME, |handles, description, _| wire::execute::<B>(handles, description));
}
