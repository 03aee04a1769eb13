//! What a schedule would cost a card in real f32, with every guarded step skipped.
//!
//! The time is an estimate from round figures for an RTX 3090, and has never been compared with one.

use super::path::{Path, WARP};
use crate::engine::{Mat, Rule};
use crate::gpu::dispatch::{Kernel, Launch};
use crate::gpu::instruction::{Access, Instruction};
use crate::gpu::limits::Limits;
use crate::gpu::schedule::Schedule;

const MULTIPROCESSORS: usize = 82;
const CYCLES_PER_SECOND: f64 = 1.7e9;
const BYTES_PER_SECOND: f64 = 800e9;
const CACHE_BYTES: usize = 6 << 20;
const SECONDS_PER_LAUNCH: f64 = 3e-6;
/// What a multiprocessor holds.
const REGISTERS: usize = 1 << 16;
const SHARED_BYTES: usize = 100_000;
const RESIDENT_UNITS: usize = 1536;
/// A multiprocessor starts this many instructions in a cycle, from different warps.
const ISSUED_PER_CYCLE: f64 = 3.2;
/// In cycles: an instruction that waits for the one before; a trip to the cache, and to memory; and so on.
const INSTRUCTION: usize = 3;
const TRIP: [usize; 2] = [230, 480];
const BARRIER: usize = 40;
const FENCE: usize = 600;
/// A product with more multiply-adds than this is large. On so few cubes, it leaves most of a card idle.
const LARGE_PRODUCT: usize = 1 << 20;
const FEW_CUBES: usize = 8;

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Cost {
    pub launches: usize,
    /// Those that only test a flag.
    pub idle: usize,
    pub cubes: usize,
    /// The large products on few cubes.
    pub starved: usize,
    /// Each launch reads each entry of its operands once, and writes each of its results once.
    pub bytes: usize,
    /// What one unit waits for, one after another: fences, and trips to global memory.
    pub fences: usize,
    pub trips: usize,
    /// Of all the warps, for each matrix.
    pub instructions: f64,
    pub seconds: f64,
}

/// The distinct entries in the band of a view.
fn entries(mat: Mat) -> usize {
    let distinct = |length: usize, stride| if stride == 0 { length.min(1) } else { length } as isize;
    let (rows, cols) = (distinct(mat.rows, mat.row_stride), distinct(mat.cols, mat.col_stride));
    (0..rows).map(|i| ((i + mat.band.high + 1).min(cols) - (i + mat.band.low).max(0)).max(0) as usize).sum()
}

/// The entries that an instruction moves to and from global memory.
fn moved(step: &Instruction, on_chip: bool) -> usize {
    match *step {
        _ if on_chip => step.transferred().map_or(0, entries),
        Instruction::PivotSteps { work, first, count, .. } => {
            2 * count * work.columns.rows * (work.columns.cols - first - count / 2)
        }
        Instruction::Panel { a, v, w, .. } => entries(a) + a.cols * a.cols + entries(v) + entries(w),
        Instruction::Map { dst, rule: Rule::Fill(_), .. } => entries(dst),
        Instruction::Map { dst, x, y, .. } => {
            let read = |mat: Mat| entries(mat).min(entries(dst));
            entries(dst) + read(x) + usize::from(x != y) * read(y)
        }
        _ => step
            .operands()
            .map(|(mat, access)| entries(mat) * (1 + usize::from(access == Access::Change)))
            .sum(),
    }
}

/// The instructions that run if every flag is zero, or none if the launch does no more than find that out.
fn unguarded(launch: &Launch) -> Option<Vec<&Instruction>> {
    if let Kernel::Alone { guard: Some(_), .. } | Kernel::Held { guard: Some(_), .. } = launch.kernel {
        return None;
    }
    let (mut steps, mut run) = (launch.instructions().iter(), Vec::new());
    while let Some(step) = steps.next() {
        run.push(step);
        if let Instruction::Guard { covers, .. } = step {
            steps.by_ref().take(*covers).for_each(drop);
        }
    }
    (run.len() == launch.instructions().len() || run.iter().any(|step| step.dims() != [1, 1])).then_some(run)
}

impl Cost {
    pub fn of(schedule: &Schedule, limits: Limits, batch: usize) -> Self {
        let mut cost = Self::default();
        for launch in &schedule.launches {
            let dispatches: Vec<_> = launch.dispatches(limits, batch, schedule.spill).collect();
            let cubes: usize = dispatches.iter().map(|dispatch| dispatch.cubes).sum();
            cost.launches += dispatches.len();
            cost.cubes += cubes;
            cost.seconds += dispatches.len() as f64 * SECONDS_PER_LAUNCH;
            match unguarded(launch) {
                Some(steps) => cost.add(launch, &steps, limits, batch, cubes),
                None => cost.idle += dispatches.len(),
            }
        }
        cost
    }

    fn add(&mut self, launch: &Launch, steps: &[&Instruction], limits: Limits, batch: usize, cubes: usize) {
        let ([team, units], mut path) = (launch.units(limits), Path::default());
        let is_fused = matches!(launch.kernel, Kernel::Fused { .. });
        let on_chip = is_fused && launch.spill(limits.parts).is_none();
        let mut registers = 64;
        for step in steps {
            // Decoding; outside a program, the flag is loaded too.
            path.repeat(1, [120, 0, usize::from(!is_fused)]);
            path.follow(limits, step, team, matches!(launch.kernel, Kernel::Alone { .. }), on_chip);
            path.wait(1, usize::from(is_fused && !on_chip));
            if let Instruction::Product { dst, a, .. } = step {
                self.starved +=
                    usize::from(dst.rows * dst.cols * a.cols > LARGE_PRODUCT && cubes <= FEW_CUBES);
            } else if step.held_steps().is_some() {
                registers =
                    registers.max(64 + limits.held(step.dims()[0].div_ceil(step.spread(team, false).slices)));
            }
        }
        let entries: usize = steps.iter().map(|step| moved(step, on_chip)).sum();
        let bytes = entries * batch * launch.blocks * limits.entry_bytes();
        let misses_cache = bytes > 2 * CACHE_BYTES;

        let fit = (REGISTERS / registers).min(RESIDENT_UNITS) / units;
        let (fit, each) =
            (fit.min(SHARED_BYTES / launch.shared_bytes(limits)), cubes.div_ceil(MULTIPROCESSORS));
        let issued = path.instructions * (units / WARP) + path.solitary * (units / team.max(WARP));
        let busy = (issued as f64 / ISSUED_PER_CYCLE).max((path.accesses * (units / WARP)) as f64);
        let waiting = path.solitary * INSTRUCTION
            + path.trips * TRIP[usize::from(misses_cache)]
            + path.barriers * BARRIER
            + path.fences * FENCE;
        // A cube's waits overlap only with the work of other cubes.
        let alone = busy.max((path.instructions * INSTRUCTION) as f64) + waiting as f64;
        let cycles = (each.div_ceil(fit) as f64 * alone).max(each as f64 * busy);
        let streaming = if misses_cache { bytes as f64 / BYTES_PER_SECOND } else { 0.0 };
        self.seconds += (cycles / CYCLES_PER_SECOND).max(streaming);
        self.bytes += bytes;
        self.fences += path.fences;
        self.trips += path.trips;
        self.instructions += (issued * cubes) as f64 / batch as f64;
    }
}
