//! The buffers and threads of a pass, on which the drivers and the engine are both built.

use pulp::Arch;

use super::kernels::{self, Kernel, swap::SwapRows, transpose::Repeats};
use super::memory::{Arena, Ptr, Top, View, debug};
use super::simd::{Element, Mode};
use super::threads;
use crate::engine::{Mat, Place};

/// What stays the same through one pass.
#[derive(Clone, Copy)]
pub(super) struct Setting {
    pub call: &'static str,
    pub arch: Arch,
    /// The elements in a vector of `arch`.
    pub lanes: usize,
    pub mode: Mode,
    pub complex: bool,
}

/// Its views are sound to use: each comes from a buffer that was registered or allocated with its
/// shape, by methods of [`Mat`] that check their ranges.
pub(super) struct Cpu<T> {
    pub setting: Setting,
    /// The threads that may share the work on this matrix.
    pub threads: usize,
    pub arena: Arena,
    buffers: Vec<Buffer<T>>,
}

#[derive(Clone, Copy)]
struct Buffer<T> {
    start: Ptr<T>,
    /// The top of the arena before it was taken.
    below: Top,
    /// The offsets of its lowest and highest entries.
    #[cfg(debug_assertions)]
    extent: [isize; 2],
}

impl<T: Element> Cpu<T> {
    pub fn new(setting: Setting, threads: usize) -> Self {
        Self { setting, threads, arena: Arena::new(setting.call), buffers: Vec::with_capacity(32) }
    }

    /// Makes memory outside the arena a matrix of this engine.
    ///
    /// # Safety
    /// It must stay valid until it is released, and be writable if it is ever a destination.
    pub unsafe fn register(&mut self, view: View<T>) -> Mat {
        // SAFETY: the buffer is this view.
        let whole = unsafe { Mat::of_buffer(self.depth(), view.dims(), [view.row_stride, view.col_stride]) };
        self.push(view.place, self.arena.top, whole)
    }

    #[inline(always)]
    fn push(&mut self, start: Ptr<T>, below: Top, whole: Mat) -> Mat {
        self.buffers.push(Buffer {
            start,
            below,
            #[cfg(debug_assertions)]
            extent: debug::extent(whole),
        });
        whole
    }

    /// A buffer of `rows` times `stride` entries.
    pub fn alloc_entries(&mut self, rows: usize, stride: usize) -> Mat {
        let (top, scalars) = (self.arena.top, stride.saturating_mul(self.setting.mode.width()));
        let mut take = || {
            let start = self.arena.take::<T>(rows, scalars);
            // SAFETY: the arena has just given that many.
            unsafe { debug::poison(start, rows * scalars) };
            start
        };
        let re = take();
        let im = if self.setting.complex { take() } else { re };
        // SAFETY: each part has `rows` times `stride` entries.
        let whole = unsafe { Mat::of_buffer(self.depth(), [rows, stride], [stride as isize, 1]) };
        self.push(Ptr { re, im }, top, whole)
    }

    /// In dense mode, a new matrix whose columns are contiguous, and padded with zeros to whole vectors.
    pub fn padded_columns(&mut self, [rows, cols]: [usize; 2]) -> Mat {
        let height = self.whole_vectors(rows);
        let padded = self.alloc_entries(cols, super::plan::row_stride(height, size_of::<T>())).t();
        for part in self.parts(self.view(padded.row_range(rows..height))) {
            for col in 0..cols {
                // SAFETY: these are the contiguous last rows of a column of the new buffer.
                unsafe { part.at(0, col).write_bytes(0, part.rows) };
            }
        }
        padded.row_range(0..rows)
    }

    /// The room for a run of `len` entries that is read in whole vectors.
    pub fn whole_vectors(&self, len: usize) -> usize {
        if self.is_dense() { len.next_multiple_of(self.setting.lanes) } else { len }
    }

    #[inline(always)]
    pub fn view(&self, mat: Mat) -> View<T> {
        let width = self.setting.mode.width() as isize;
        let buffer = &self.buffers[mat.place.buffer];
        #[cfg(debug_assertions)]
        {
            let ([low, high], [lowest, highest]) = (debug::extent(mat), buffer.extent);
            assert!(mat.is_empty() || (lowest <= low && high <= highest), "{mat:?} leaves its buffer");
        }
        let place = buffer.start.advance(mat.place.offset * width);
        mat.moved(place).with_strides([mat.row_stride * width, mat.col_stride * width])
    }

    /// The real part of a matrix, and the imaginary part if there is one.
    pub fn parts(&self, view: View<T>) -> impl Iterator<Item = Mat<*mut T>> + use<T> {
        [view.place.re, view.place.im]
            .into_iter()
            .take(if self.setting.complex { 2 } else { 1 })
            .map(move |p| view.moved(p))
    }

    pub fn entry_bytes(&self) -> usize {
        if self.setting.complex { 2 * size_of::<T>() } else { size_of::<T>() }
    }

    pub fn is_dense(&self) -> bool {
        self.setting.mode == Mode::Dense
    }

    /// # Safety
    /// The kernel's views must be this engine's, laid out as the kernel says.
    #[inline(always)]
    pub unsafe fn run<K: Kernel>(&self, kernel: K) {
        // SAFETY: this function's contract is the same.
        unsafe { self.run_on(self.setting.arch, kernel) }
    }

    /// # Safety
    /// As for [`run`](Self::run), with the vectors of `arch`.
    #[inline(always)]
    pub unsafe fn run_on<K: Kernel>(&self, arch: Arch, kernel: K) {
        // SAFETY: this engine's views are valid for its mode and parts, and the caller has the layout.
        unsafe {
            if self.setting.complex {
                kernel.dispatch::<true>(arch, self.setting.mode)
            } else {
                kernel.dispatch::<false>(arch, self.setting.mode)
            }
        }
    }

    /// Runs `count` tasks, on several threads if there are any. They see the matrices made so far.
    pub fn tasks(&mut self, threads: usize, count: usize, task: &(dyn Fn(&mut Self, usize) + Sync)) {
        let scoped = |e: &mut Self, index| {
            let mark = e.depth();
            task(e, index);
            e.unwind(mark);
        };
        if threads.min(count) <= 1 {
            return (0..count).for_each(|index| scoped(self, index));
        }
        let (setting, buffers) = (self.setting, &self.buffers);
        threads::share(threads, count, |tasks| {
            let mut worker = Self { buffers: buffers.clone(), ..Self::new(setting, 1) };
            tasks.for_each(|index| scoped(&mut worker, index));
        });
    }

    /// # Safety
    /// As for [`kernels::transpose::copy`], for both parts.
    #[inline(always)]
    pub unsafe fn transpose(&self, to: &View<T>, from: &View<T>, repeats: Repeats) {
        let arch = self.setting.arch;
        // SAFETY: each part is a valid view, by this function's contract.
        unsafe {
            kernels::transpose::copy(arch, to.moved(to.place.re), from.moved(from.place.re), repeats);
            if self.setting.complex {
                kernels::transpose::copy(arch, to.moved(to.place.im), from.moved(from.place.im), repeats);
            }
        }
    }

    /// See [`SwapRows`].
    pub fn swap_rows(&self, mat: Mat, swaps: Mat, is_reversed: bool) {
        assert!(swaps.rows == 1 && swaps.cols <= mat.rows);
        if !mat.is_empty() {
            // SAFETY: the views are this engine's, and have the shapes that the kernel needs.
            unsafe { self.run(SwapRows { mat: self.view(mat), swaps: self.view(swaps), is_reversed }) };
        }
    }

    /// The number of buffers.
    pub fn depth(&self) -> usize {
        self.buffers.len()
    }

    /// Frees the buffers from number `depth` on.
    pub fn unwind(&mut self, depth: usize) {
        if let Some(buffer) = self.buffers.get(depth) {
            self.arena.top = buffer.below;
            self.buffers.truncate(depth);
        }
    }
}
