//! Binding buffers, and launching one instruction on global memory.

use cubecl::prelude::*;
use cubecl::server::Handle;

use super::engine::Gpu;
use super::instruction::{Address, Instruction};
use super::kernels::entry::alone;
use super::plan::{CUBE_UNITS, MOST_ITERATIONS};
use crate::engine::Mat;

/// The most cubes along one axis that every device has.
const CUBES_PER_AXIS: usize = 65_535;

/// Calls `kernel::launch_unchecked` for the engine's element type.
macro_rules! launch {
    ($engine:expr, $kernel:ident, $cubes:expr, $($argument:expr),+) => {{
        #[cfg(test)]
        super::tests::count_launch();
        let (client, cubes) = (&$engine.client, super::launch::grid($cubes));
        let units = CubeDim::new_1d(super::plan::CUBE_UNITS as u32);
        // SAFETY: kernels touch only the entries of their views, which lie inside their buffers,
        // and clamp any index that they read from memory.
        unsafe {
            match $engine.limits.element_bytes {
                8 => $kernel::launch_unchecked::<f64>(client, cubes, units, $engine.parts, $($argument),+),
                _ => $kernel::launch_unchecked::<f32>(client, cubes, units, $engine.parts, $($argument),+),
            }
        }
    }};
}
pub(super) use launch;

pub(super) fn grid(cubes: usize) -> CubeCount {
    let rows = cubes.div_ceil(CUBES_PER_AXIS);
    CubeCount::Static(cubes.div_ceil(rows) as u32, rows as u32, 1)
}

pub(super) fn scalars(values: impl IntoIterator<Item = u32>) -> SequenceArg<u32> {
    let mut sequence = SequenceArg::new();
    values.into_iter().for_each(|value| sequence.push(value));
    sequence
}

/// The distinct allocations of a launch. WebGPU refuses to bind one twice.
#[derive(Clone, Default)]
pub(super) struct Bindings(pub Vec<Handle>);

impl Bindings {
    /// The address of a global matrix, and the bindings of its two parts.
    pub fn bind(&mut self, e: &Gpu, mat: Mat) -> (Address, [usize; 2]) {
        let buffer = &e.buffers[mat.place.buffer];
        let [re, im] = [&buffer.planes[0], &buffer.planes[e.parts - 1]];
        let numbers = [re, im].map(|plane| {
            let same = |handle: &Handle| handle.memory.descriptor() == plane.handle.memory.descriptor();
            self.0.iter().position(same).unwrap_or_else(|| {
                self.0.push(plane.handle.clone());
                self.0.len() - 1
            })
        });
        let (start, to_imaginary) = (re.start as isize, im.start as isize - re.start as isize);
        (Address { start, to_imaginary, batch_stride: buffer.batch_stride }, numbers)
    }

    /// Fills up to `count` buffers, so that few variants of a kernel are compiled.
    pub fn padded(mut self, e: &Gpu, count: usize) -> Self {
        self.0.resize_with(count, || e.client.empty(e.limits.element_bytes));
        self
    }

    pub fn into_argument<F: Float>(self, element_bytes: usize) -> SequenceArg<Box<[F]>> {
        let mut sequence = SequenceArg::new();
        for handle in self.0 {
            let len = handle.size() as usize / element_bytes;
            // SAFETY: that is the length of the allocation.
            sequence.push(unsafe { BufferArg::from_raw_parts(handle, len) });
        }
        sequence
    }
}

impl Gpu {
    /// One unit takes each item of each matrix.
    pub fn launch(&self, instruction: Instruction) {
        let (items, iterations) = instruction.size();
        assert!(iterations <= MOST_ITERATIONS, "burn-qr: {instruction:?} is too long for one invocation");
        let mut bindings = Bindings::default();
        let bound = instruction.operands.map(|mat| bindings.bind(self, mat));
        let words = scalars(instruction.encode(bound.map(|(address, _)| address)));
        let units = items * self.matrices();
        launch!(
            self,
            alone,
            units.div_ceil(CUBE_UNITS),
            bindings.into_argument(self.limits.element_bytes),
            words,
            units as u32,
            self.blocks as u32,
            instruction.code,
            bound.map(|(_, numbers)| numbers)
        );
    }
}
