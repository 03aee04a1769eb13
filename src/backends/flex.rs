use burn::backend::Flex;
use burn::backend::flex::FlexTensor;
use burn::tensor::{DType, Element as BurnElement};

use super::host;
use crate::cpu::{Element, Source};
use crate::ops::{Operands, Operation, QrOps};

impl QrOps for Flex {
    fn execute(operation: Operation, operands: Operands<Self>) -> Operands<Self> {
        match operands.tensors.first().map(FlexTensor::dtype) {
            Some(DType::F64) => execute::<f64>(operation, &operands.tensors),
            _ => execute::<f32>(operation, &operands.tensors),
        }
    }
}

fn execute<T: Element + BurnElement>(operation: Operation, tensors: &[FlexTensor]) -> Operands<Flex> {
    Operands {
        tensors: host::execute(
            operation,
            tensors,
            true,
            |tensor| source::<T>(operation.call, tensor),
            FlexTensor::from_data,
        ),
    }
}

fn source<'a, T: Element + BurnElement>(call: &str, tensor: &'a FlexTensor) -> Source<'a, T> {
    let layout = tensor.layout();
    Source::within(call, tensor.storage(), layout.start_offset(), layout.shape(), layout.strides())
}
