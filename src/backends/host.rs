//! What the two CPU backends share: from strided tensors to the CPU engine and back.

use burn::backend::TensorMetadata;
use burn::tensor::{Element as BurnElement, TensorData};

use crate::cpu::{self, Element, Source};
use crate::ops::Operation;

/// Runs `operation` on `tensors`, whose memory `view` describes.
pub(super) fn execute<'a, P: TensorMetadata, T: Element + BurnElement>(
    operation: Operation,
    tensors: &'a [P],
    view: impl Fn(&'a P) -> Source<'a, T>,
) -> impl Iterator<Item = TensorData> {
    let shapes = operation.shapes(tensors.iter().map(P::shape));
    let sources = tensors.iter().map(view).collect();
    let results = cpu::execute(operation, shapes.batch(), &shapes.dims, sources);
    let roles = operation.each_tensor(operation.wanted);
    results.into_iter().zip(roles).map(move |(values, role)| TensorData::new(values, shapes.of(role)))
}
