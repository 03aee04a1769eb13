//! What one warp does in a launch, tallied from the kernels' loops. No compiler has confirmed the instructions.

use crate::gpu::instruction::{CHUNK, Instruction, LOADS_AHEAD, Method, SQUARE, Spread, TERMS_PER_SUM};
use crate::gpu::limits::Limits;
use crate::gpu::plan::HELD_CHUNK;

pub(super) const WARP: usize = 32;
/// The instructions of joining two sums, and two scaled sums of squares or two candidates.
const SUM: usize = 1;
const PAIR: usize = 12;

#[derive(Clone, Copy, Default)]
pub(super) struct Path {
    /// By every warp of the team, and by one warp while the others wait.
    pub instructions: usize,
    pub solitary: usize,
    /// The cycles of the load and store unit.
    pub accesses: usize,
    /// The waits for global memory.
    pub trips: usize,
    pub barriers: usize,
    pub fences: usize,
}

impl Path {
    /// Adds so many passes of a loop, from the instructions, accesses and trips of each.
    pub fn repeat(&mut self, passes: usize, [instructions, accesses, trips]: [usize; 3]) {
        self.instructions += passes * instructions;
        self.accesses += passes * accesses;
        self.trips += passes * trips;
    }

    pub fn wait(&mut self, barriers: usize, fences: usize) {
        self.barriers += barriers;
        self.fences += fences;
    }

    /// Adds so many sums over units that are `stride` apart, where joining two numbers takes `join` instructions.
    fn sums(&mut self, count: usize, units: usize, stride: usize, join: usize) {
        let shuffled = units.min((WARP / stride).max(1));
        self.repeat(count * shuffled.ilog2() as usize, [join + 4, 1, 0]);
        let mut left = units / shuffled;
        while left > 1 {
            let joined = left.min(8);
            self.repeat(count, [12 + joined * (join + 6), 1 + joined, 0]);
            self.wait(2 * count, 0);
            left /= joined;
        }
    }

    /// Adds `Reflect` or `Panel`, of `n` steps.
    fn reflect(&mut self, limits: Limits, step: &Instruction, team: usize, n: usize) {
        let ([rows, _], slices, group) = (step.dims(), step.spread(team, false).slices, limits.group());
        let entries = rows.div_ceil(slices);
        let (room, chunks) = (limits.held(entries), entries.div_ceil(HELD_CHUNK));
        let with_w = usize::from(matches!(step, Instruction::Panel { .. }));
        let with_q = usize::from(matches!(step, Instruction::Reflect { q: Some(_), .. }));
        // Each loop over a column tests every group. A chunk is picked among all, and a buffer for each entry.
        let (tests, moves) = (2 * room / group, room / 2 + 25 * HELD_CHUNK);
        self.repeat(1, [200 + 6 * room, 0, 0]);
        self.repeat(chunks, [moves, 8 * HELD_CHUNK, 1]);
        self.repeat(n.div_ceil(slices * HELD_CHUNK), [moves + 60, 8 * HELD_CHUNK, 0]);
        self.repeat(chunks * (2 * with_w + with_q), [moves, 4 * HELD_CHUNK, 0]);
        for j in 0..n {
            let live = entries.next_multiple_of(group) - j / slices / group * group;
            // The vector is made, and applied to A and later to Q or W.
            self.repeat(rows.div_ceil(team), [55, 3, 0]);
            self.repeat(1, [90, 1, 0]);
            self.sums(1, team, 1, PAIR);
            self.repeat(1 + with_q, [2 * tests + 4 * live + live / group + 15, 2 * live, 0]);
            self.sums(1 + with_q, slices, 1, SUM);
            self.repeat(with_w, [tests + 2 * entries + 15, entries, 0]);
            self.solitary += (1 + with_q) * (2 * tests + 4 * live) + with_w * (tests + entries);
            self.wait(2 * (1 + with_q + with_w), 0);
        }
    }

    /// Adds an instruction for a team of this size, which is `alone` in its launch or has its operands `on_chip`.
    pub fn follow(&mut self, limits: Limits, step: &Instruction, team: usize, alone: bool, on_chip: bool) {
        let ([rows, cols], Spread { rounds, slices, stride }) = (step.dims(), step.spread(team, alone));
        let (rounds, ahead, trip) =
            if alone { (1, LOADS_AHEAD, 1) } else { (rounds, 1, usize::from(!on_chip)) };
        let batches = rows.div_ceil(slices * TERMS_PER_SUM);
        match *step {
            Instruction::Load { .. } => self.repeat(rounds, [60, 4, 1]),
            Instruction::Store { fence, .. } => {
                self.repeat(rounds, [60, 4, trip]);
                self.wait(0, usize::from(fence && on_chip));
            }
            Instruction::Guard { .. } | Instruction::EndGuard | Instruction::NextBlock { .. } => {
                self.wait(2, 0)
            }
            Instruction::Map { .. } | Instruction::Count { .. } | Instruction::OppositeSigns { .. } => {
                self.repeat(rounds, [120, 4, trip]);
            }
            Instruction::Permute { .. } => self.repeat(rounds, [60, 4, 2 * trip]),
            Instruction::Norms { a, .. } => {
                self.repeat(rounds * a.rows.min(CHUNK).div_ceil(slices), [28, 2, trip]);
                self.repeat(rounds, [100, 1, 0]);
                self.sums(rounds, slices, stride, PAIR);
            }
            Instruction::Product { a, method: Method::Dots, .. } => {
                self.repeat(rounds * a.cols.div_ceil(slices * ahead), [8 + 10 * ahead, 3 * ahead, trip]);
                self.repeat(rounds, [110, 2, trip]);
                self.sums(rounds, slices, stride, SUM);
            }
            Instruction::Product { a, method: Method::Tiles, .. } => {
                let (depth, sides) =
                    (limits.slab_depth(), [slices, team / slices].map(|units| units * SQUARE));
                let stagings: usize = sides.iter().map(|side| (side * depth).div_ceil(team * ahead)).sum();
                self.repeat(a.cols.div_ceil(depth) * stagings, [90, 16, 1]);
                self.repeat(a.cols, [28, 8, 0]);
                self.repeat(SQUARE, [110, 16, 1]);
                self.wait(2 * a.cols.div_ceil(depth), 0);
            }
            Instruction::Product { a, method: Method::Split, .. } => {
                self.repeat(a.cols.div_ceil(slices * ahead), [20 + 45 * ahead, 24 * ahead, 1]);
                self.repeat(1, [250, 40, 1]);
                self.wait(8, 0);
            }
            Instruction::Solve { .. } => {
                for top in (0..rows).step_by(slices) {
                    self.repeat(rounds * (1 + top.div_ceil(ahead)), [8 + 10 * ahead, 5 * ahead, trip]);
                    self.wait(rounds, rounds * trip);
                }
                self.repeat(rounds * rows, [55, 6, trip]);
                self.wait(rounds * rows, 0);
            }
            Instruction::Eliminate { .. } => {
                self.repeat(rows * rows.div_ceil(2 * slices), [14, 3, trip]);
                self.repeat(rows, [55, 3, trip]);
                self.wait(rows, rows * trip);
            }
            Instruction::Factor { choice, form_q, .. } => {
                let (steps, entries) = (step.held_steps().unwrap_or(0), rows.div_ceil(slices));
                let (by_rows, with_q) =
                    (usize::from(choice.is_some_and(|choice| choice.rows)), usize::from(form_q));
                self.repeat(1, [300 + 14 * limits.held(entries), 2 * entries, 3 * trip]);
                self.repeat(steps, [180 + (22 + 8 * by_rows) * entries, 3 * entries, 0]);
                self.repeat(steps * with_q, [20 + 10 * entries, 3 * entries, 0]);
                self.sums(steps * (1 + by_rows), slices, 1, PAIR);
                self.sums(steps * (1 + with_q), slices, 1, SUM);
                self.sums(2 * steps * usize::from(choice.is_some()), team / slices, slices, PAIR);
                self.wait(2 * steps * (1 + with_q), 0);
            }
            Instruction::PivotSteps { count, .. } => {
                let own_rounds = if count > 1 { cols.div_ceil(team / slices) } else { 1 };
                self.repeat(count * (2 * (rows + cols).div_ceil(team) + 1), [45, 4, 1]);
                self.sums(4 * count, team, 1, PAIR);
                self.repeat(count * own_rounds * (2 * batches + 2), [140, 40, 1]);
                self.sums(2 * count * own_rounds, slices, 1, PAIR);
                self.wait(0, count);
            }
            Instruction::FormQ { count, .. } => {
                self.repeat(count * 2 * batches, [100, 24, 1]);
                self.sums(count, slices, 1, SUM);
            }
            Instruction::Reflect { a, .. } | Instruction::Panel { a, .. } => {
                self.reflect(limits, step, team, a.cols)
            }
        }
    }
}
