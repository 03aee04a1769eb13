//! The buffers that a launch is given.

use super::plan::{BINDINGS, USUALLY_WRITTEN};
use super::schedule::{ARENA, Stored};
use crate::engine::Mat;

/// Distinct allocations, since WebGPU refuses to bind one twice. `None` fills a place that is not needed.
///
/// When a launch fails, as for want of memory, CubeCL spoils each buffer that its kernel is able to write. So those that
/// it only reads, the caller's operands above all, are bound apart.
pub(super) struct Bindings {
    /// The arena comes first.
    pub written: Vec<Option<usize>>,
    pub read: Vec<Option<usize>>,
}

impl Bindings {
    /// Of all the `mats` of a launch, of which it writes some.
    pub fn of(stored: &[Stored], mats: &[Mat], is_written: impl Fn(Mat) -> bool) -> Self {
        let written = allocations(stored, mats.iter().copied().filter(|&mat| is_written(mat)));
        let all = allocations(stored, mats.iter().copied());
        let read = all.into_iter().filter(|number| !written.contains(number)).map(Some).collect();
        Self { written: written.into_iter().map(Some).collect(), read }
    }

    /// With every place filled, and the usual number written if that can be. A kernel that picks its buffers as it runs
    /// then needs few variants.
    pub fn filled(mut self, most: usize) -> Self {
        let all = BINDINGS.min(most);
        let written = USUALLY_WRITTEN.clamp(self.written.len(), all - self.read.len());
        self.written.resize(written, None);
        self.read.resize(all - written, None);
        self
    }

    pub fn all(&self) -> impl Iterator<Item = Option<usize>> {
        self.written.iter().chain(&self.read).copied()
    }

    /// The number by which a kernel knows an allocation.
    pub fn position(&self, allocation: usize) -> usize {
        self.all().position(|other| other == Some(allocation)).expect("it is bound")
    }
}

/// The distinct allocations of some matrices, after the arena.
pub(super) fn allocations(stored: &[Stored], mats: impl IntoIterator<Item = Mat>) -> Vec<usize> {
    let mut distinct = vec![ARENA];
    for allocation in mats.into_iter().flat_map(|mat| stored[mat.place.buffer].allocations) {
        if !distinct.contains(&allocation) {
            distinct.push(allocation);
        }
    }
    distinct
}
