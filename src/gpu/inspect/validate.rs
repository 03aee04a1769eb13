//! What kernels take on trust: views in bounds, no overlap, a fence between a store and its readers, and a launch
//! within the device's limits.

use core::ops::Range;

use super::Listing;
use crate::engine::Mat;
use crate::gpu::dispatch::{Kernel, Launch};
use crate::gpu::instruction::{Access, Instruction, turns};
use crate::gpu::recorder::Recorder;
use crate::gpu::schedule::{ARENA, Schedule};

/// An error names the first fault. `tensors` are the views of the operands and results.
pub(in crate::gpu) fn validate(
    schedule: &Schedule,
    recorder: &Recorder,
    tensors: &[Mat],
) -> Result<(), String> {
    let listing =
        Listing { schedule, limits: recorder.limits, batch: recorder.batch, tensors: tensors.len() };
    for (number, launch) in schedule.launches.iter().enumerate() {
        let validator = Validator { schedule, recorder, tensors, launch };
        let whole = validator.limits().and_then(|()| validator.places()).and_then(|()| validator.blocks());
        whole.map_err(|fault| format!("launch {number} {fault}"))?;
        let steps = launch.instructions();
        for (at, (instruction, turns)) in steps.iter().zip(turns(steps)).enumerate() {
            let own = validator
                .bounds(instruction, launch.blocks * turns)
                .and_then(|()| validator.overlap(instruction));
            own.and_then(|()| validator.order(at)).map_err(|fault| {
                format!("in launch {number}, `{}` {fault}", listing.instruction(launch, instruction))
            })?;
        }
    }
    Ok(())
}

type Finding = Result<(), &'static str>;

fn require(holds: bool, fault: &'static str) -> Finding {
    if holds { Ok(()) } else { Err(fault) }
}

/// The offsets from the lowest entry of a view to past its highest, over so many row blocks.
fn span(mat: Mat, blocks: usize) -> Range<isize> {
    let axes = [(mat.rows, mat.row_stride), (mat.cols, mat.col_stride), (blocks, mat.place.block_stride)];
    let reaches = axes.map(|(length, stride)| length.saturating_sub(1) as isize * stride);
    let [low, high] =
        [isize::min, isize::max].map(|pick| reaches.iter().map(|&far| pick(far, 0)).sum::<isize>());
    mat.place.offset + low..mat.place.offset + high + 1
}

fn intersect(a: &Range<isize>, b: &Range<isize>) -> bool {
    a.start < b.end && b.start < a.end
}

fn in_band(mat: Mat) -> impl Iterator<Item = (usize, usize)> {
    let edge = move |col: isize| col.clamp(0, mat.cols as isize) as usize;
    (0..mat.rows).flat_map(move |i| {
        (edge(i as isize + mat.band.low)..edge(i as isize + mat.band.high + 1)).map(move |j| (i, j))
    })
}

/// Whether two views share an entry. If they are `entrywise`, one that is in the same row and column of both
/// does not count.
fn meet(written: Mat, other: Mat, entrywise: bool) -> bool {
    let (range, is_same) = (span(written, 1), entrywise && written == other);
    if written.place.buffer != other.place.buffer || is_same || !intersect(&range, &span(other, 1)) {
        return false;
    }
    let mut is_written = vec![false; range.len()];
    in_band(written).for_each(|(i, j)| is_written[(written.at(i, j).offset - range.start) as usize] = true);
    in_band(other).any(|(i, j)| {
        let offset = other.at(i, j).offset;
        let is_own = entrywise && offset == written.at(i, j).offset;
        !is_own && range.contains(&offset) && is_written[(offset - range.start) as usize]
    })
}

struct Validator<'a> {
    schedule: &'a Schedule,
    recorder: &'a Recorder,
    tensors: &'a [Mat],
    launch: &'a Launch,
}

impl Validator<'_> {
    /// Where a buffer is in the program's memory, if it is local.
    fn local(&self, mat: Mat) -> Option<Range<isize>> {
        let Kernel::Fused { program, .. } = &self.launch.kernel else { return None };
        program.places.get(&mat.place.buffer).map(|place| place.start as isize..place.end as isize)
    }

    fn limits(&self) -> Finding {
        let (limits, launch) = (self.recorder.limits, self.launch);
        let ([team, units], steps) = (launch.units(limits), launch.instructions());
        if !matches!(launch.kernel, Kernel::Alone { .. }) {
            require(steps.iter().all(|step| limits.suffices(team, step)), "has too small a team")?;
        }
        require(launch.iterations(limits) <= limits.most_iterations(), "loops for too long")?;
        require(units <= limits.units, "has too many units")?;
        require(launch.shared_bytes(limits) <= limits.shared_bytes, "has too much shared memory")?;
        require(
            launch.bindings(&self.schedule.stored).all().count() <= limits.bindings,
            "binds too many buffers",
        )
    }

    /// Its scratch lies apart in the arena.
    fn places(&self) -> Finding {
        let mut buffers: Vec<_> = self.launch.globals().iter().map(|mat| mat.place.buffer).collect();
        buffers.sort_unstable();
        buffers.dedup();
        let place = |&buffer: &usize| {
            let (stored, recorder) = (self.schedule.stored[buffer], self.recorder);
            let scratch = recorder.scratch[buffer.checked_sub(self.tensors.len())?];
            let elements = scratch.entries * scratch.region.blocks * recorder.batch * recorder.limits.parts;
            (stored.allocations[0] == ARENA)
                .then(|| (stored.address.start, stored.address.start + elements as isize))
        };
        let mut places: Vec<_> = buffers.iter().filter_map(place).collect();
        places.push((self.schedule.arena as isize, isize::MAX));
        places.sort_unstable();
        require(places.windows(2).all(|pair| pair[0].1 <= pair[1].0), "has scratch that shares memory")
    }

    /// Row blocks run in any order, so none touches what its neighbour writes.
    fn blocks(&self) -> Finding {
        let is_shared = |&(mat, _): &(Mat, Access)| {
            self.local(mat).is_none() && self.schedule.stored[mat.place.buffer].address.block_stride == 0
        };
        let steps = if self.launch.blocks > 1 { self.launch.instructions() } else { &[] };
        let shared: Vec<_> = steps.iter().flat_map(Instruction::operands).filter(is_shared).collect();
        let races = |&(written, access): &(Mat, Access)| {
            access != Access::Read
                && shared.iter().any(|&(other, _)| {
                    meet(written, other.next_block(), false) || meet(written.next_block(), other, false)
                })
        };
        require(!shared.iter().any(races), "has row blocks that share an entry")
    }

    fn bounds(&self, instruction: &Instruction, blocks: usize) -> Finding {
        let is_inside = |mat: Mat| {
            let room = match (self.local(mat), mat.place.buffer.checked_sub(self.tensors.len())) {
                (Some(place), _) => 0..place.len() as isize,
                (None, Some(scratch)) => 0..self.recorder.scratch[scratch].entries as isize,
                (None, None) => span(self.tensors[mat.place.buffer], 1),
            };
            // A kernel moves no local view from block to block.
            let (used, stays) = (span(mat, blocks), self.local(mat).is_none() || mat.place.block_stride == 0);
            mat.is_empty() || (stays && room.start <= used.start && used.end <= room.end)
        };
        require(instruction.mats().all(is_inside), "reaches outside a buffer")
    }

    fn overlap(&self, instruction: &Instruction) -> Finding {
        let entrywise = matches!(instruction, Instruction::Map { .. } | Instruction::OppositeSigns { .. });
        let operands = instruction.operands().enumerate();
        for (at, (written, _)) in operands.clone().filter(|(_, (_, access))| *access != Access::Read) {
            let axes = [(written.rows, written.row_stride), (written.cols, written.col_stride)];
            require(axes.iter().all(|&(length, stride)| length < 2 || stride != 0), "writes an entry twice")?;
            for (_, (other, _)) in operands.clone().filter(|&(position, _)| position != at) {
                let read = if entrywise { other.banded(written.band) } else { other };
                require(!meet(written, read, entrywise), "writes what it reads elsewhere")?;
                let places = self.local(written).zip(self.local(other));
                let are_distinct = written.place.buffer != other.place.buffer;
                require(
                    !(are_distinct && places.is_some_and(|(a, b)| intersect(&a, &b))),
                    "has operands that share memory",
                )?;
            }
        }
        Ok(())
    }

    /// Every instruction of a program ends in a barrier, but that orders only local memory.
    fn order(&self, at: usize) -> Finding {
        let later = &self.launch.instructions()[at + 1..];
        match self.launch.instructions()[at] {
            Instruction::Store { global, fence: false, .. } => {
                let mut others = later.iter().filter_map(Instruction::transferred);
                require(!others.any(|other| meet(global, other, false)), "needs a fence")
            }
            Instruction::Guard { covers, .. } => {
                require(matches!(later.get(covers), Some(Instruction::EndGuard)), "skips to the wrong place")
            }
            _ => Ok(()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::engine::{Block, Engine, Update};
    use crate::gpu::tests::WEBGPU;

    /// The verdict on what `record` does with two squares, once `spoil` has changed its schedule.
    fn verdict(
        side: usize,
        record: fn(&mut dyn Engine, [Mat; 2]),
        spoil: fn(&mut Schedule),
    ) -> Result<(), String> {
        let mut recorder = Recorder::new(WEBGPU, 2, 0);
        let squares = [(); 2].map(|()| recorder.alloc(side, side));
        record(&mut recorder, squares);
        // A large step keeps the first square in global memory.
        let large = recorder.alloc(1000, 1000);
        <dyn Engine>::copy(&mut recorder, large, squares[0].block(0..1, 0..1));
        let mut schedule = Schedule::of(&recorder, &[], 1, 0).unwrap();
        spoil(&mut schedule);
        validate(&schedule, &recorder, &[])
    }

    #[track_caller]
    fn assert_fault(verdict: Result<(), String>, fault: &str) {
        assert!(verdict.as_ref().is_err_and(|found| found.contains(fault)), "{verdict:?}");
    }

    #[test]
    fn a_view_outside_its_buffer_is_found() {
        assert_eq!(verdict(300, |e, [a, b]| e.copy(a, b), |_| ()), Ok(()));
        let taller = |e: &mut dyn Engine, [a, _]: [Mat; 2]| {
            // SAFETY: the step is only recorded.
            e.fill(unsafe { Mat::of_buffer(a.place.buffer, [a.rows + 1, a.cols], [a.row_stride, 1]) }, 0.0)
        };
        assert_fault(verdict(300, taller, |_| ()), "reaches outside");
    }

    #[test]
    fn overlap_is_found_entry_by_entry() {
        assert_eq!(verdict(300, |e, [a, _]| e.copy(a.strictly_upper(), a.t()), |_| ()), Ok(()));
        assert_fault(verdict(300, |e, [a, _]| e.copy(a, a.t()), |_| ()), "writes what it reads");
        assert_fault(
            verdict(300, |e, [a, b]| e.product(a, Update::Set, a, b), |_| ()),
            "writes what it reads",
        );
        let together = |schedule: &mut Schedule| schedule.stored[1] = schedule.stored[0];
        assert_fault(verdict(300, |e, [a, b]| e.copy(a, b), together), "shares memory");
    }

    #[test]
    fn row_blocks_that_race_are_found() {
        let apart = |e: &mut dyn Engine, [a, _]: [Mat; 2]| {
            e.each_block(2, false, &|e, block| e.fill(block.of(a, 2), 0.0))
        };
        assert_eq!(verdict(4, apart, |_| ()), Ok(()));
        let racing =
            |e: &mut dyn Engine, [a, _]: [Mat; 2]| e.each_block(2, false, &|e, _: Block| e.fill(a, 0.0));
        assert_fault(verdict(4, racing, |_| ()), "row blocks");
    }

    #[test]
    fn a_missing_fence_is_found() {
        let store_then_load = |e: &mut dyn Engine, [a, b]: [Mat; 2]| {
            e.fill(a, 1.0);
            e.copy(b, a.t());
        };
        let unfenced = |schedule: &mut Schedule| {
            let Kernel::Fused { program, .. } = &mut schedule.launches[0].kernel else {
                panic!("it is small")
            };
            for instruction in &mut program.instructions {
                if let Instruction::Store { fence, .. } = instruction {
                    *fence = false;
                }
            }
        };
        assert_eq!(verdict(4, store_then_load, |_| ()), Ok(()));
        assert_fault(verdict(4, store_then_load, unfenced), "needs a fence");
    }
}
