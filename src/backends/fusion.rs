//! Compiled whether or not our `fusion` feature is on: any crate in a build can turn on Burn's.

use core::marker::PhantomData;

use burn_fusion::custom::{self, CustomOpIr, HandleContainer, OperationIr, StreamId};
use burn_fusion::{ExecutionError, Fusion, FusionBackend, FusionRuntime};

use crate::ops::{Operands, Operation, QrOps, wire};

impl<B: FusionBackend + QrOps> QrOps for Fusion<B> {
    fn execute(operation: Operation, operands: Operands<Self>) -> Operands<Self> {
        let client = operands.tensors[0].client.clone();
        let inputs: Vec<_> = operands.tensors.into_iter().map(|tensor| tensor.into_ir()).collect();
        let description = operation.describe(&inputs, || client.create_empty_handle());
        let queued = Queued::<B>(description.clone(), PhantomData);
        client.register(StreamId::current(), OperationIr::Custom(description), queued).into_iter().collect()
    }
}

#[derive(Debug)]
struct Queued<B>(CustomOpIr, PhantomData<B>);

impl<B: FusionBackend + QrOps> custom::Operation<B::FusionRuntime> for Queued<B> {
    fn execute(
        &self,
        handles: &mut HandleContainer<<B::FusionRuntime as FusionRuntime>::FusionHandle>,
    ) -> Result<(), ExecutionError> {
        wire::execute::<B>(handles, &self.0);
        Ok(())
    }
}
