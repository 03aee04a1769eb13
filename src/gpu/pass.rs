//! Running one pass over a batch in global memory.

use cubecl::client::Client;
use cubecl::server::Handle;

use super::engine::{Buffer, Gpu, Plane};
use super::fused::Room;
use super::plan::{self, Limits};
use crate::engine::Mat;
use crate::ops::{Dims, Operation};

/// A batch of real matrices. The two parts of a complex operand have the same strides.
pub(crate) struct Operand {
    pub handle: Handle,
    /// Between matrices, rows and columns.
    pub strides: [isize; 3],
}

/// Queues `operation`, and returns its contiguous results.
pub(crate) fn execute(
    client: Client,
    limits: Limits,
    operation: Operation,
    batch: usize,
    dims: &[Dims],
    operands: &[Operand],
) -> Vec<Handle> {
    let (parts, (given, wanted)) = (operation.parts(), dims.split_at(operation.given.len()));
    let longest = operation.matrices(dims).flatten().copied().max().unwrap_or(0);
    let small = longest <= plan::LONGEST_FUSED_SIDE;
    let room = if longest <= plan::ALWAYS_FUSED_SIDE { Room::Anywhere } else { Room::OnChip };
    let bytes = |[rows, cols]: &Dims| vec![batch * rows * cols * limits.element_bytes; parts];
    let shared = small && plan::shares_results(&operation);
    let results = allocate(&client, &limits, wanted.iter().flat_map(bytes).collect(), shared);

    let mut e = Gpu { client, limits, parts, batch, blocks: 1, buffers: Vec::new(), recorder: None };
    let mut table = Vec::new();
    let plane = |handle: &Handle| {
        let mut whole = handle.clone();
        whole.offset_end = None;
        Plane { start: whole.offset_start.take().unwrap_or(0) as usize / limits.element_bytes, handle: whole }
    };
    for (&dims, both) in given.iter().zip(operands.chunks(parts)) {
        let [batch_stride, row_stride, col_stride] = both[0].strides;
        let slot = e
            .register(Buffer { planes: both.iter().map(|part| plane(&part.handle)).collect(), batch_stride });
        table.push(Mat::strided(slot, dims, [row_stride, col_stride]));
    }
    for (&[rows, cols], both) in wanted.iter().zip(results.chunks(parts)) {
        let slot = e.register(Buffer {
            planes: both.iter().map(plane).collect(),
            batch_stride: (rows * cols) as isize,
        });
        table.push(Mat::row_major(slot, rows, cols));
    }
    if batch > 0 && !(small && e.try_fused(room, &|e| operation.evaluate(e, &table))) {
        operation.evaluate(&mut e, &table);
    }
    results
}

/// Results that are `shared` in one allocation take one binding of a fused launch.
fn allocate(client: &Client, limits: &Limits, sizes: Vec<usize>, shared: bool) -> Vec<Handle> {
    let padded = |bytes: &usize| (*bytes).max(limits.element_bytes).next_multiple_of(limits.alignment);
    let total: usize = sizes.iter().map(padded).sum();
    if !shared || total / limits.element_bytes > limits.buffer_elements() {
        return sizes.into_iter().map(|bytes| client.empty(bytes)).collect();
    }
    let (whole, mut start) = (client.empty(total), 0);
    let part = |bytes: &usize| {
        let (from, to) = (start, start + bytes);
        start += padded(bytes);
        whole.clone().offset_start(from as u64).offset_end((total - to) as u64)
    };
    sizes.iter().map(part).collect()
}
