use burn::backend::TensorMetadata;
use burn::tensor::DType;
use burn_cubecl::kernel::{into_contiguous, untile};
use burn_cubecl::{CubeBackend, tensor::CubeTensor};

use crate::engine::batch_stride;
use crate::gpu::{self, Limits, Operand};
use crate::ops::{Operands, Operation, QrOps};

impl QrOps for CubeBackend {
    fn execute(operation: Operation, operands: Operands<Self>) -> Operands<Self> {
        let mut tensors: Vec<_> = operands.tensors.into_iter().map(untile).collect();
        let shapes = operation.shapes(tensors.iter().map(TensorMetadata::shape));
        let CubeTensor { client, device, dtype, .. } = tensors[0].clone();
        let one_type =
            matches!(dtype, DType::F32 | DType::F64) && tensors.iter().all(|tensor| tensor.dtype == dtype);
        assert!(one_type, "burn-qr: the operands of {operation:?} are not all f32 or all f64");
        for tensor in tensors.iter().filter(|tensor| !tensor.meta.shape().contains(&0)) {
            let (elements, call) = (tensor.handle.size_in_used() / dtype.size() as u64, operation.call);
            let is_inside = (extent(tensor) as u64) < elements;
            assert!(
                is_inside,
                "{call}: got a tensor of {:?}, but its storage has {elements} elements",
                tensor.meta
            );
        }
        let limits = Limits::of(&client, dtype.size(), operation.parts());

        for both in tensors.chunks_mut(operation.parts()) {
            let first = strides(&both[0]);
            if first.is_none()
                || both.iter().any(|part| !limits.can_index(extent(part)))
                || both.iter().any(|part| strides(part) != first)
            {
                both.iter_mut().for_each(|part| *part = into_contiguous(part.clone()));
            }
        }
        let operand = |tensor: CubeTensor| Operand {
            strides: strides(&tensor).expect("the batch axes of a contiguous tensor merge"),
            handle: tensor.handle,
        };
        let operands: Vec<_> = tensors.into_iter().map(operand).collect();
        let results = gpu::execute(&client, limits, operation, shapes.batch(), &shapes.dims, &operands);
        let tensor = |(handle, shape)| {
            CubeTensor::new_contiguous(client.clone(), device.clone(), shape, handle, dtype)
        };
        results.into_iter().zip(shapes.results()).map(tensor).collect()
    }
}

/// The distance from a tensor's first element to its last.
fn extent(tensor: &CubeTensor) -> usize {
    let spans = tensor.meta.strides().iter().zip(tensor.meta.shape().iter());
    spans.fold(0, |extent, (stride, len)| extent.saturating_add(stride.saturating_mul(len.saturating_sub(1))))
}

/// Between matrices, rows and columns, if the batch axes merge. An axis of length 1 has none.
fn strides(tensor: &CubeTensor) -> Option<[isize; 3]> {
    let (shape, axes) = (tensor.meta.shape(), tensor.rank() - 2);
    if shape.num_elements() == 0 {
        return Some([0; 3]);
    }
    let stride = |(&stride, &len): (&usize, &usize)| if len == 1 { 0 } else { stride as isize };
    let strides: Vec<_> = tensor.meta.strides().iter().zip(shape.iter()).map(stride).collect();
    Some([batch_stride(&shape[..axes], &strides[..axes])?, strides[axes], strides[axes + 1]])
}
