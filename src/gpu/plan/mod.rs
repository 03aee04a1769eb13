//! Choosing kernels and sizes from shapes and the device's limits. Every threshold is here.

mod effort;
mod sharing;

use self::sharing::{large_tiles, tile};
use super::instruction::{Instruction, LARGE_DEPTH, LARGE_SIDE, Method, QUAD, SQUARE};
use super::limits::{Limits, UNITS};

/// The most loop iterations of one unit in a launch: under lavapipe's 65,535, and elsewhere half a second
/// if each waits a microsecond for memory.
const ITERATIONS_ON_NARROW: usize = 60_000;
const ITERATIONS: usize = 1 << 19;
/// A factorisation in registers waits for no memory, and makes at least so many iterations in that time.
const ITERATIONS_PER_WAIT: usize = 8;
/// The most [work](Instruction::work) on real f32 in one dispatch: a fifth of a second at 200 GFLOP/s or 25 GB/s, which
/// a laptop's GPU has. A watchdog allows two seconds. A software device is far slower.
const MOST_WORK: u64 = 1 << 34;
const MOST_WORK_ON_NARROW: u64 = 1 << 27;
/// A device that says how many multiprocessors it has gets that much for every so many of them.
const MULTIPROCESSORS_PER_LAPTOP: usize = 2;
/// The most work in one team's program, which no dispatch can cut: a cube has a thirtieth of such a GPU.
const PROGRAM_WORK: u64 = 1 << 29;
/// A launch of many steps of pivoting may take this many times as long, which is under a second.
pub(super) const MOST_LOAD: u64 = 4;
/// The same work takes this many times as long on complex numbers, and in f64 on a card that is made for games.
const COMPLEX_COST: u64 = 4;
const DOUBLE_COST: u64 = 16;
/// What it costs a unit to take up an instruction.
pub(super) const WORK_PER_UNIT: u64 = 32;
/// What an instruction of a program costs beside its items, on a device that masks every branch;
/// what a sum over a team costs; and what a factorisation costs for each entry of a unit, per column.
const ITERATIONS_PER_INSTRUCTION: usize = 96;
const ITERATIONS_PER_SUM: usize = 32;
const ITERATIONS_PER_ENTRY: usize = 8;
/// One cube does this many multiply-adds, or moves a sixteenth as many entries, in about the time
/// that a launch takes. Less than that joins a program.
pub(super) const SMALL_WORK: u64 = 1 << 18;
/// The same for a step that is seldom needed: its own launch would cost every call, and one cube only a few.
pub(super) const SELDOM_WORK: u64 = 1 << 24;
/// The most multiply-adds in a step that one cube takes alone.
pub(super) const MOST_ON_ONE_CUBE: u64 = 1 << 24;
/// A pass does not queue more large steps than this in case they are needed, if the host can wait for their flag.
/// It then waits for each flag that stands before at least the second number of them.
pub(super) const MOST_IDLE_STEPS: usize = 64;
pub(super) const STEPS_WORTH_A_WAIT: usize = 32;
const WORK_PER_ENTRY: u64 = 16;
/// The registers that a unit gives to its part of a matrix, and the numbers of entries that
/// kernels are compiled for.
const HELD_BYTES: usize = 256;
const HELD_ENTRIES: [usize; 2] = [16, 64];
/// A unit loads so many of them at once.
pub(super) const HELD_CHUNK: usize = 4;
/// Unrolled loops skip the entries that a matrix does not need, this many bytes at a time.
const GROUP_BYTES: usize = 16;
/// The longest pivot column that passes through shared memory, the entries that go with each
/// column, and the banks of that memory.
const LINE_BYTES: usize = 4096;
pub(super) const LINE_EXTRAS: usize = 2;
pub(super) const BANKS: usize = 32;
/// More shared memory than this would leave too few cubes on a multiprocessor.
const MOST_SHARED_BYTES: usize = 32 << 10;
/// A program declares this much for its matrices, or a power of two times it. Less would gain no cubes.
const LEAST_LOCAL_BYTES: usize = 4 << 10;
/// The buffers that programs are compiled for. With the scalars they make WebGPU's eight.
pub(super) const BINDINGS: usize = 7;
/// So many of them are for writing, where that serves: the arena and two results. It leaves four for operands.
pub(super) const USUALLY_WRITTEN: usize = 3;
/// The columns of a panel. A tree is used where its leaves are this many times as tall as wide.
const PANEL: usize = 32;
const LEAF_ASPECT: usize = 3;
/// The columns of a block of panels.
const WIDE_BLOCK: usize = 128;
/// A triangle up to the first size is solved in one instruction. So is one up to the second, while its right-hand
/// sides take at most this share of the cache; beyond that, tiled products gain more than their launches cost.
const SOLVED_WHOLE: [usize; 2] = [64, 512];
const SOLVED_SHARE: usize = 4;
/// The entries that a card's last cache holds, near enough, and those of a software device's.
const CACHED_ENTRIES: usize = 1 << 23;
const CACHED_ENTRIES_ON_NARROW: usize = 1 << 19;
/// Larger squares are LU-factored by halves.
pub(super) const LU_BASE: usize = 32;
/// With pivoting, a square of over twice this order is LU-factored in panels of this width.
pub(super) const LU_PANEL: usize = 32;
/// Up to this many entries, one team takes a matrix through many rounds of Jacobi rotations in a launch.
pub(super) const ROTATED_BY_ONE_TEAM: usize = 1 << 15;
/// One cube takes a step of pivoting through this many entries in about the time that the host takes to queue
/// a launch. So up to that size a launch takes many steps, on one cube for each matrix. A batch raises the size
/// by up to the second number, since it has cubes enough. So does a guard whose flag the host cannot wait for: its
/// work is seldom done, but its launches always are.
const LOOPED_ENTRIES: [usize; 2] = [1 << 17, 32];
/// In such a step a unit takes about this many rows of a column, and a column at least this many units.
const ROWS_PER_UNIT: usize = 64;
const LEAST_SLICES: usize = 8;
/// The units that fill a large device.
const MANY_UNITS: usize = 1 << 16;
/// The entries of the largest matrix for each unit of a team: on a device that is not full, and on one that is.
const ENTRIES_PER_UNIT: [usize; 2] = [2, 8];
/// The same for a factorisation that is launched by itself. Its sums cost every unit as much, so fewer do better.
const HELD_PER_UNIT: [usize; 2] = [4, 16];
/// A larger factorisation without pivoting is launched by itself, even amid small steps.
pub(super) const FUSED_ENTRIES: usize = 8192;
/// A software device runs a cube's units in turn, the idle ones too. It gets these cubes where they do.
const SMALL_CUBE: usize = 32;
/// A unit takes about this many terms of a long sum, if at most this many units then share it.
const TERMS_PER_UNIT: usize = 16;
const SLICES: usize = 32;
/// A product with a side under this has too little to share for tiles to pay.
const TILED_FROM_SIDE: usize = 8;
/// Where tiles would give fewer cubes than this, a product deeper than this has its terms split.
const FEW_CUBES: usize = 64;
const SPLIT_OVER_DEPTH: usize = 32;
/// A software device has few cores to fill.
const FEW_CUBES_ON_NARROW: usize = 2;
/// Rows of scratch that are at least this long start at a quad, if they are too many for shared memory.
const PADDED_FROM: usize = 32;
/// The bytes of each row of a tile's factors that are in shared memory at a time.
const SLAB_BYTES: usize = 64;
/// The depths of the pieces of a product that is cut.
const PRODUCT_DEPTHS: [usize; 2] = [512, 16_384];
/// The heights of the blocks in which a thin matrix goes through several steps in one launch.
const BLOCK_ROWS: [usize; 2] = [32, 1024];
/// Scratch that takes more than this share of a buffer has one to itself.
pub(super) const OWN_BUFFER_SHARE: usize = 64;
/// Results up to this size may share an allocation.
pub(super) const SHARED_RESULT_ENTRIES: usize = 1 << 16;

fn floor_power(number: usize) -> usize {
    1 << number.max(1).ilog2()
}

/// The shared memory that the inner products among a panel's vectors take.
pub(super) fn gram_entries(width: usize) -> usize {
    width * (width - 1) / 2
}

/// The shared memory that a pivot column of so many entries takes.
fn in_line(entries: usize) -> usize {
    entries + entries / BANKS + LINE_EXTRAS
}

impl Limits {
    pub(super) fn most_iterations(&self) -> usize {
        if self.ends_loops { ITERATIONS_ON_NARROW } else { ITERATIONS }
    }

    /// Of work on this type, beside that on real f32. A software device has no watchdog, and few costs that differ.
    fn cost(&self) -> u64 {
        if self.narrow {
            return 1;
        }
        let of_parts = if self.parts == 2 { COMPLEX_COST } else { 1 };
        let of_precision = if self.element_bytes == 8 { DOUBLE_COST } else { 1 };
        of_parts * of_precision
    }

    pub(super) fn most_work(&self) -> u64 {
        if self.narrow {
            return MOST_WORK_ON_NARROW;
        }
        let laptops = (self.multiprocessors / MULTIPROCESSORS_PER_LAPTOP).max(1);
        MOST_WORK * laptops as u64 / self.cost()
    }

    pub(super) fn most_program_work(&self) -> u64 {
        PROGRAM_WORK / self.cost()
    }

    pub(super) fn line_entries(&self) -> usize {
        in_line(LINE_BYTES / self.entry_bytes())
    }

    pub(super) fn group(&self) -> usize {
        if self.style.unrolled { GROUP_BYTES / self.entry_bytes() } else { 1 }
    }

    pub(super) fn slab_depth(&self) -> usize {
        SLAB_BYTES / self.entry_bytes()
    }

    /// The entries of shared memory that a program's matrices may take, in a cube of `units`.
    pub(super) fn local_entries(&self, units: usize, factors: bool) -> usize {
        let line_bytes = if factors { self.line_entries() * self.entry_bytes() } else { 0 };
        let reserved = self.reserved_bytes(units) + line_bytes;
        self.shared_bytes.min(MOST_SHARED_BYTES).saturating_sub(reserved) / self.entry_bytes()
    }

    /// The entries that a kernel declares if it `needs` so many. A software device gains nothing by fewer, and
    /// would compile more variants.
    pub(super) fn declared_entries(&self, needs: usize, units: usize, factors: bool) -> usize {
        let most = self.local_entries(units, factors);
        let enough = needs.next_power_of_two().max(LEAST_LOCAL_BYTES / self.entry_bytes());
        if self.narrow { most } else { enough.min(most) }
    }

    /// The units of each cube of an instruction that is launched alone.
    pub(super) fn units_alone(&self, instruction: &Instruction) -> usize {
        if matches!(instruction, Instruction::PivotSteps { .. }) { self.units } else { UNITS }
    }

    /// The bytes of shared memory that every kernel with sums has, in a cube of `units`.
    pub(super) fn reserved_bytes(&self, units: usize) -> usize {
        (2 * units + 16) * self.element_bytes
    }

    /// Whether shared memory has room for the inner products of a panel this wide.
    fn has_room_for(&self, width: usize) -> bool {
        let entries = 2 * self.line_entries() + gram_entries(width);
        self.reserved_bytes(self.units) + entries * self.entry_bytes()
            <= self.shared_bytes.min(MOST_SHARED_BYTES)
    }

    /// The columns of a panel of an m×n matrix, and of the blocks that update the rest of it.
    ///
    /// A batch that is too large for the cache moves fewer bytes with wider ones. They cost a light batch more
    /// launches, and more work on single cubes, than that saves.
    pub(super) fn panel_widths(&self, [m, n]: [usize; 2], matrices: usize) -> [usize; 2] {
        let usual = if self.has_room_for(PANEL) { PANEL } else { PANEL / 2 };
        if matrices.saturating_mul(m * n) <= self.cached_entries() {
            [usual; 2]
        } else if self.has_room_for(2 * PANEL) && m <= self.held_rows(2 * PANEL, 0) {
            [2 * PANEL, WIDE_BLOCK]
        } else {
            [usual, WIDE_BLOCK]
        }
    }

    fn cached_entries(&self) -> usize {
        if self.narrow { CACHED_ENTRIES_ON_NARROW } else { CACHED_ENTRIES }
    }

    /// The size of the blocks of a triangular system with these right-hand sides, if it is to be cut.
    pub(super) fn solve_base(&self, [rows, cols]: [usize; 2], matrices: usize) -> Option<usize> {
        let [base, most] = SOLVED_WHOLE;
        let is_light = matrices.saturating_mul(rows * cols) <= self.cached_entries() / SOLVED_SHARE;
        (rows > if is_light { most } else { base }).then_some(base)
    }

    /// The height of the blocks in which an m×n matrix goes through several steps, unless it is `small` work whole.
    /// Two of them fit shared memory, beside a square and a few columns.
    pub(super) fn block_rows(&self, [m, n]: [usize; 2], small: u64) -> usize {
        let (pitch, [least, most]) = (n.saturating_add(1), BLOCK_ROWS);
        let room = self.local_entries(UNITS, false).saturating_sub(n.saturating_mul(pitch));
        let rows = room / 2 / pitch.saturating_add(2);
        let is_small = m <= small as usize / n.max(1) / n.max(WORK_PER_ENTRY as usize + 1);
        if rows < least || is_small { m } else { rows.min(most) }
    }

    /// The depth of the pieces of a product, if it is to be cut: to fill the device, or to bound the time of one tile.
    pub(super) fn long_product(
        &self,
        [rows, cols]: [usize; 2],
        depth: usize,
        matrices: usize,
    ) -> Option<usize> {
        let ([shortest, longest], entries) = (PRODUCT_DEPTHS, matrices.saturating_mul(rows * cols));
        let longest = longest.min(self.most_program_work() as usize / (2 * UNITS * SQUARE * SQUARE));
        // Pieces this deep keep the partial sums smaller than the larger factor.
        let piece =
            if entries < 4 * MANY_UNITS { (2 * rows.min(cols)).clamp(shortest, longest) } else { longest };
        // Cutting costs two more launches. The more entries there are to split the terms, the later that pays.
        (depth > entries.clamp(2 * piece, 2 * longest)).then_some(piece)
    }

    /// Whether large tiles suit a product, if its operands can be loaded by quads: the tiles are at least three quarters
    /// full, and fill the device.
    pub(super) fn takes_large_tiles(
        &self,
        dims @ [rows, cols]: [usize; 2],
        depth: usize,
        matrices: usize,
    ) -> bool {
        let is_real_f32 = (self.element_bytes, self.parts) == (4, 1);
        let slab_bytes = 2 * LARGE_DEPTH * LARGE_SIDE * self.element_bytes;
        let has_room = self.reserved_bytes(UNITS) + slab_bytes <= self.shared_bytes;
        let tiles = large_tiles(dims);
        let are_full = rows.saturating_mul(cols) / tiles >= LARGE_SIDE * LARGE_SIDE * 3 / 4;
        let few_cubes = if self.narrow { FEW_CUBES_ON_NARROW } else { FEW_CUBES };
        is_real_f32
            && has_room
            && are_full
            && depth >= LARGE_DEPTH
            && matrices.saturating_mul(tiles) >= few_cubes
    }

    /// The distance between the rows of so many scratch `matrices`.
    pub(super) fn row_stride(&self, [rows, cols]: [usize; 2], matrices: usize) -> usize {
        let padded = cols.next_multiple_of(QUAD);
        let has_room = rows.saturating_mul(padded).saturating_mul(matrices) <= self.elements;
        if rows.saturating_mul(cols) <= MOST_SHARED_BYTES / self.entry_bytes() {
            // An odd stride spreads a column over all the banks of shared memory.
            cols | 1
        } else if cols >= PADDED_FROM && has_room {
            padded
        } else {
            cols
        }
    }

    fn most_held(&self) -> usize {
        HELD_BYTES / self.entry_bytes()
    }

    /// The entries that a kernel is compiled to hold in each unit, if it needs `needed`.
    pub(super) fn held(&self, needed: usize) -> usize {
        let enough = HELD_ENTRIES.into_iter().find(|&entries| self.style.unrolled && entries >= needed);
        enough.unwrap_or(usize::MAX).min(self.most_held())
    }

    /// The most rows that a cube factors in registers, for `n` columns and `carried` more.
    pub(super) fn held_rows(&self, n: usize, carried: usize) -> usize {
        let each_column = self.most_iterations() * 2 / 3 / n.max(1);
        let affordable = each_column.saturating_sub(6 * ITERATIONS_PER_SUM) / ITERATIONS_PER_ENTRY;
        let slices = self.units / (n + carried).next_power_of_two();
        (slices * self.most_held().min(affordable)).min(LINE_BYTES / self.entry_bytes())
    }

    /// The height of the leaves for an m×n matrix that a cube cannot hold, if a tree pays.
    pub(super) fn leaf_rows(&self, [m, n]: [usize; 2], carried: usize) -> Option<usize> {
        let most = self.held_rows(n, carried);
        (m > most && most >= LEAF_ASPECT * n).then(|| m / m.div_ceil(most))
    }

    /// The units of a cube that holds teams of this size.
    pub(super) fn cube(&self, team: usize) -> usize {
        if self.narrow && team <= SMALL_CUBE { SMALL_CUBE } else { team.max(UNITS) }
    }

    /// The least size of team whose matrices, of so many `entries` each, fit a cube's shared memory; 1 if none
    /// does. A software device has no faster memory to gain.
    pub(super) fn team_on_chip(&self, entries: usize, factors: bool) -> usize {
        match self.local_entries(UNITS, factors) / entries {
            teams if teams == 0 || self.narrow => 1,
            teams => UNITS.div_ceil(floor_power(teams)),
        }
    }

    /// The best size of team, if any, that can take each of so many `matrices` through a program. It has
    /// no fewer units than the `least`.
    pub(super) fn team(&self, program: &[Instruction], matrices: usize, least: usize) -> Option<usize> {
        let largest = program.iter().flat_map(Instruction::mats).map(|mat| mat.rows * mat.cols).max();
        let each = if let [Instruction::Reflect { .. }] = program { HELD_PER_UNIT } else { ENTRIES_PER_UNIT };
        let [sparse, full] =
            each.map(|each| largest.unwrap_or(1).div_ceil(each).next_power_of_two().min(UNITS));
        let best = if self.narrow { 1 } else { floor_power(MANY_UNITS / matrices).clamp(full, sparse) };
        let fills_its_cube = |team: usize| !self.narrow || team.saturating_mul(matrices) >= self.cube(team);
        let is_quick = |team| self.program_iterations(program, team) <= self.most_iterations();
        (best.max(least).ilog2()..=self.units.ilog2()).map(|power| 1 << power).find(|&team| {
            fills_its_cube(team) && program.iter().all(|step| self.suffices(team, step)) && is_quick(team)
        })
    }

    pub(super) fn suffices(&self, team: usize, step: &Instruction) -> bool {
        let [rows, cols] = step.dims();
        match step {
            // A cube has room for one panel's Vᴴ V.
            Instruction::Panel { .. } if team < self.cube(team) => false,
            _ if step.held_steps().is_some() => {
                let padded = || rows.next_multiple_of(step.spread(team, false).slices * self.group());
                team >= cols.next_power_of_two() * rows.div_ceil(self.most_held()).next_power_of_two()
                    && self.cube(team) / team * in_line(padded()) <= self.line_entries()
            }
            Instruction::Eliminate { .. } => team >= cols,
            _ => true,
        }
    }
}

/// Whether one cube should take each matrix through so many `steps` of pivoting.
pub(super) fn loops_over_pivots(
    [rows, cols]: [usize; 2],
    steps: usize,
    matrices: usize,
    is_queued_blindly: bool,
) -> bool {
    let ([usual, most], entries) = (LOOPED_ENTRIES, rows.saturating_mul(cols));
    if is_queued_blindly {
        return entries <= usual * most;
    }
    // Each step takes two multiply-adds for each entry of the columns that are left.
    entries <= usual * matrices.min(most)
        && rows as u64 * steps as u64 * (2 * cols - steps) as u64 <= MOST_ON_ONE_CUBE
}

/// The largest square that one cube takes through Gaussian elimination, at n³ / 3 multiply-adds.
pub(super) fn most_eliminated() -> usize {
    (3.0 * MOST_ON_ONE_CUBE as f64).cbrt() as usize
}

/// The method for a product that is launched alone.
pub(super) fn product_method(dims @ [rows, cols]: [usize; 2], depth: usize, matrices: usize) -> Method {
    if rows.min(cols) < TILED_FROM_SIDE || rows.max(cols) < 2 * TILED_FROM_SIDE {
        Method::Dots
    } else if depth > SPLIT_OVER_DEPTH && matrices.saturating_mul(tile(dims).rounds) < FEW_CUBES {
        Method::Split
    } else {
        Method::Tiles
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::gpu::tests::WEBGPU;

    #[test]
    fn every_panel_has_a_tree_that_shrinks_it() {
        for (element_bytes, parts, narrow) in [(4, 1, true), (4, 2, false), (8, 1, false), (8, 2, true)] {
            let limits = Limits { element_bytes, parts, narrow, ends_loops: narrow, ..WEBGPU };
            for n in 1..=PANEL {
                let most = limits.held_rows(n, 0);
                for m in [most + 1, 3 * most, 100_000] {
                    let leaf = limits.leaf_rows([m, n], 0).unwrap();
                    assert!(leaf <= most && m / leaf * n + m % leaf < m, "{m}×{n}: {leaf}");
                }
            }
        }
    }

    #[test]
    fn no_product_outruns_the_loop_bound() {
        for (dims, depth) in [([1, 1], 1 << 30), ([4096, 4096], 40_000), ([20_000, 20_000], 1 << 20)] {
            assert!(
                WEBGPU.long_product(dims, depth, 1).is_some_and(|piece| 3 * piece < ITERATIONS_ON_NARROW)
            );
        }
        assert_eq!(WEBGPU.long_product([1024, 1024], 1024, 1), None);
    }
}
