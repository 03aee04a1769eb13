//! Running one pass over a batch in global memory.

use cubecl::client::Client;
use cubecl::server::Handle;

use super::Limits;
use super::command::Command;
use super::encoding::Address;
use super::inspect::{Listing, validate};
use super::instruction::QUAD;
use super::launch::{Launcher, allocate};
use super::limits::is_asked;
use super::plan::{BINDINGS, MOST_IDLE_STEPS, OWN_BUFFER_SHARE, SHARED_RESULT_ENTRIES};
use super::plan_cache::{Request, remembered};
use super::recorder::Recorder;
use super::schedule::{ARENA, Schedule, Stored};
use crate::engine::Mat;
use crate::ops::{Dims, Operation};

/// A batch of real matrices. The two parts of a complex operand have the same strides.
pub(crate) struct Operand {
    pub handle: Handle,
    /// Between matrices, rows and columns.
    pub strides: [isize; 3],
}

/// Where one part of an operand or a result is.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Location {
    pub allocation: usize,
    pub start: usize,
    pub strides: [isize; 3],
}

/// A pass that is ready to run.
pub(super) struct Planned {
    pub batch: usize,
    pub schedule: Schedule,
    /// One for each launch of the schedule.
    pub commands: Vec<Command>,
    /// Each part of each result, and its elements.
    results: Vec<(Location, usize)>,
}

/// `operands` are in allocations numbered from 1 up. An error says what the device lacks.
pub(super) fn plan(
    limits: Limits,
    operation: Operation,
    batch: usize,
    dims: &[Dims],
    operands: &[Location],
) -> Result<Planned, String> {
    limits.check()?;
    let too_large = |needed: usize| {
        format!(
            "that needs a buffer of {needed} numbers, and this device holds at most {} in one",
            limits.elements
        )
    };
    let (parts, wanted) = (limits.parts, &dims[operation.given.len()..]);
    let elements = |[rows, cols]: &Dims| rows.saturating_mul(*cols).saturating_mul(batch);
    if let Some(needed) = dims.iter().map(elements).find(|&needed| needed > limits.elements) {
        return Err(too_large(needed));
    }

    // So that a small pass stays one launch, its results share an allocation if they must. Gradients,
    // which do not live long, even share the arena.
    let padded =
        |dims: &Dims| elements(dims).max(1).next_multiple_of(limits.alignment / limits.element_bytes);
    let (first, total) = (
        operands.iter().map(|location| location.allocation + 1).fold(1, usize::max),
        parts * wanted.iter().map(padded).sum::<usize>(),
    );
    let is_small = wanted.iter().all(|[rows, cols]| rows * cols <= SHARED_RESULT_ENTRIES)
        && total <= limits.elements / 2;
    let shared = (is_small && first + parts * wanted.len() > BINDINGS)
        .then(|| if first >= BINDINGS && operation.is_backward() { ARENA } else { first });
    let (mut results, mut end) = (Vec::new(), 0);
    for dims @ &[rows, cols] in wanted.iter().flat_map(|dims| core::iter::repeat_n(dims, parts)) {
        let (allocation, strides) =
            (shared.unwrap_or(first + results.len()), [rows * cols, cols, 1].map(|stride| stride as isize));
        results.push((Location { allocation, start: end, strides }, elements(dims)));
        end += shared.map_or(0, |_| padded(dims));
    }

    let locations: Vec<_> =
        operands.iter().copied().chain(results.iter().map(|&(location, _)| location)).collect();
    let tensor = |(buffer, (both, &dims)): (usize, (&[Location], &Dims))| {
        let ([re, im], [batch_stride, row_stride, col_stride]) =
            ([both[0], both[parts - 1]], both[0].strides);
        let (start, to_imaginary) = (re.start as isize, im.start as isize - re.start as isize);
        let address = Address { start, to_imaginary, batch_stride, block_stride: 0 };
        // SAFETY: this is the tensor's own layout.
        let mat = unsafe { Mat::of_buffer(buffer, dims, [row_stride, col_stride]) };
        (Stored { allocations: [re.allocation, im.allocation], address }, mat)
    };
    let (tensors, mats): (Vec<_>, Vec<_>) = locations.chunks(parts).zip(dims).enumerate().map(tensor).unzip();
    let is_aligned = |&buffer: &usize| {
        let Address { start, batch_stride, .. } = tensors[buffer].address;
        start % QUAD as isize == 0 && batch_stride % QUAD as isize == 0
    };
    let record = |awaits_flags| {
        let mut recorder = Recorder::new(limits, batch, tensors.len());
        recorder.aligned_tensors = (0..tensors.len()).filter(is_aligned).collect();
        recorder.awaits_flags = awaits_flags;
        if batch > 0 {
            operation.evaluate(&mut recorder, &mats);
        }
        recorder
    };
    let mut recorder = record(false);
    if limits.can_wait && recorder.seldom_steps > MOST_IDLE_STEPS {
        recorder = record(true);
    }
    let reserved = if shared == Some(ARENA) { end } else { 0 };
    let schedule = Schedule::of(&recorder, &tensors, first + results.len(), reserved).map_err(too_large)?;
    if is_asked("printed") {
        eprintln!(
            "{}:\n{}",
            operation.call,
            Listing { schedule: &schedule, limits, batch, tensors: mats.len() }
        );
    }
    if (cfg!(test) || is_asked("validated"))
        && let Err(fault) = validate(&schedule, &recorder, &mats)
    {
        panic!("burn-qr: for {operation:?} on {batch} of {dims:?}, {fault}");
    }
    let commands =
        schedule.launches.iter().map(|launch| Command::of(launch, &schedule, limits, batch)).collect();
    Ok(Planned { batch, schedule, commands, results })
}

/// Contiguous operands, each part in an allocation of its own.
pub(super) fn contiguous(operation: Operation, dims: &[Dims]) -> Vec<Location> {
    let location = |at: usize| {
        let [rows, cols] = dims[at / operation.parts()];
        Location {
            allocation: 1 + at,
            start: 0,
            strides: [rows.saturating_mul(cols), cols, 1].map(|stride| stride as isize),
        }
    };
    (0..operation.given.len() * operation.parts()).map(location).collect()
}

/// Says what the device lacks for a pass, if anything.
pub(crate) fn admit(limits: Limits, operation: Operation, batch: usize, dims: &[Dims]) -> Result<(), String> {
    // Planning takes time, and no scratch is many times the size of the largest operand or result.
    let is_far_within = |[rows, cols]: &Dims| {
        rows.saturating_mul(*cols).saturating_mul(batch) <= limits.elements / OWN_BUFFER_SHARE
    };
    if dims.iter().all(is_far_within) {
        return limits.check();
    }
    remembered(Request {
        limits,
        operation,
        batch,
        dims: dims.to_vec(),
        operands: contiguous(operation, dims),
    })
    .map(drop)
}

/// Queues `operation`, and returns its contiguous results.
pub(crate) fn execute(
    client: &Client,
    limits: Limits,
    operation: Operation,
    batch: usize,
    dims: &[Dims],
    operands: &[Operand],
) -> Vec<Handle> {
    let bytes = limits.element_bytes;
    let mut handles = vec![None];
    let mut location = |operand: &Operand| {
        // Bindings must not overlap, so a whole allocation is bound, if kernels can index all of it.
        let (mut handle, mut start) = (operand.handle.clone(), 0);
        if handle.size() / bytes as u64 <= limits.elements as u64 {
            handle.offset_end = None;
            start = handle.offset_start.take().unwrap_or(0) as usize / bytes;
        }
        let same = |other: &Option<Handle>| {
            other.as_ref().is_some_and(|other| {
                other.memory.descriptor() == handle.memory.descriptor()
                    && (other.offset_start, other.offset_end) == (handle.offset_start, handle.offset_end)
            })
        };
        let allocation = handles.iter().position(same).unwrap_or_else(|| {
            handles.push(Some(handle.clone()));
            handles.len() - 1
        });
        debug_assert!(limits.can_index(start));
        Location { allocation, start, strides: operand.strides }
    };
    let locations: Vec<_> = operands.iter().map(&mut location).collect();
    let planned = remembered(Request { limits, operation, batch, dims: dims.to_vec(), operands: locations })
        .unwrap_or_else(|reason| panic!("{}: got matrices of shapes {dims:?}, but {reason}", operation.call));
    // On CUDA, a thread that has once waited for this one's stream does not wait again for a buffer that was allocated
    // before then. So no other thread may come between the allocation of the results and the last launch.
    let queued = client.exclusive(|| queue(client, limits, &planned, handles));
    queued.unwrap_or_else(|error| panic!("{}: the device did not take the call: {error}", operation.call))
}

/// Allocates the results, and launches the kernels. The `handles` are those of the operands, by their allocations.
fn queue(
    client: &Client,
    limits: Limits,
    planned: &Planned,
    mut handles: Vec<Option<Handle>>,
) -> Vec<Handle> {
    let (Planned { schedule, results, .. }, bytes) = (planned, limits.element_bytes);
    let mut sizes = vec![0; handles.len() + results.len()];
    sizes[ARENA] = (schedule.arena + schedule.spill).max(QUAD);
    for (location, elements) in results {
        sizes[location.allocation] = sizes[location.allocation].max(location.start + elements.max(&1));
    }
    handles.resize(sizes.len(), None);
    for (handle, &size) in handles.iter_mut().zip(&sizes).filter(|&(_, &size)| size > 0) {
        *handle = Some(allocate(client, size * bytes));
    }
    let result = |&(Location { allocation, start, .. }, elements): &(Location, usize)| {
        let whole = handles[allocation].clone().expect("each result was allocated");
        match (start, sizes[allocation] - start - elements) {
            (0, 0) => whole,
            (before, after) => whole.offset_start((before * bytes) as u64).offset_end((after * bytes) as u64),
        }
    };
    let results = results.iter().map(result).collect();
    Launcher::new(client, limits, handles).run(planned);
    results
}
