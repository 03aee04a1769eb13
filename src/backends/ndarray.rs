#![allow(deprecated, reason = "Burn 0.22 deprecates NdArray, and still ships it")]

use burn::backend::NdArray;
use burn::backend::ndarray::NdArrayTensor;

use super::host;
use crate::cpu::Source;
use crate::ops::{Operands, Operation, QrOps};

impl QrOps for NdArray {
    fn execute(operation: Operation, operands: Operands<Self>) -> Operands<Self> {
        macro_rules! execute_as {
            ($variant:ident) => {{
                let source = |tensor: &NdArrayTensor| {
                    let NdArrayTensor::$variant(storage) = tensor else {
                        unreachable!("the types were checked")
                    };
                    let view = storage.view();
                    // SAFETY: an ndarray view is valid at every index, for as long as `operands` is.
                    unsafe { Source::new(operation.call, view.as_ptr(), view.shape(), view.strides()) }
                };
                host::execute(operation, &operands.tensors, false, source, NdArrayTensor::from_data)
            }};
        }
        let is_double = matches!(operands.tensors.first(), Some(NdArrayTensor::F64(_)));
        Operands { tensors: if is_double { execute_as!(F64) } else { execute_as!(F32) } }
    }
}
