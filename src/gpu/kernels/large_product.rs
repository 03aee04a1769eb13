//! The largest products of real f32, in a kernel of their own. Every load and store moves four numbers, a *quad*.
//!
//! ```text
//!                       y: 16 terms × 128     A cube takes a tile of 128×128, and a unit two quads of
//!                      ┌──▄────────▄──────┐   its rows by two of its columns. Sixteen terms of both
//!                      └──▀────────▀──────┘   factors, a slab, are in shared memory at a time. While
//!   x: 128 × 16  ┌──┐  ┌──────────────────┐   the cube multiplies those, each unit has a 4×4 block of
//!                │██│  │  █        █      │   the next slab on its way from global memory.
//!                │  │  │                  │
//!                │██│  │  █        █      │
//!                └──┘  └──────────────────┘
//! ```
//!
//! The rows or the columns of each operand are contiguous and start at a quad, and those of the destination are its
//! rows. A quad may reach past the edge of a view, but not past that of its buffer.

use cubecl::prelude::*;

use super::memory::Buffers;
use super::product::terms;
use super::step::Step;
use crate::gpu::encoding::{DST, X, Y, option};
use crate::gpu::instruction::{LARGE_DEPTH, LARGE_SIDE, QUAD};
use crate::gpu::variant::LargeProduct;

pub(super) type Quad = Vector<f32, Const<QUAD>>;

const FOUR: u32 = QUAD as u32;
const SIDE: u32 = LARGE_SIDE as u32;
const DEPTH: u32 = LARGE_DEPTH as u32;
/// The quads along a side of the tile, and the units along it.
const QUADS: u32 = SIDE / FOUR;
const UNITS_ACROSS: u32 = QUADS / 2;
/// The quads of one factor's slab, and the units that fetch it.
const SLAB: u32 = DEPTH * QUADS;
const FETCHERS: u32 = SLAB / FOUR;
/// A unit's eight rows have two quads of sums each.
const SUMS: usize = 4 * QUAD;
/// The sums go to the destination after so many terms, so that their rounding does not grow with the length.
const TERMS_PER_WRITE: u32 = 128;

/// A unit's part in bringing slabs to shared memory: four lines of x, or of yᵀ, by four terms.
#[derive(CubeType)]
struct Feed {
    is_of_x: bool,
    /// Whether a quad in memory holds four terms of one line, rather than one term of four lines.
    along_terms: bool,
    /// Where the factor starts, and the distance between its contiguous runs.
    first: u32,
    stride: u32,
    /// This unit's first line, the factor's last one, and this unit's first term within a slab.
    line: u32,
    last_line: u32,
    term: u32,
    /// Where its first term goes in shared memory.
    place: u32,
    held: Array<Quad>,
}

#[cube]
impl Feed {
    fn new(step: &Step, unit: u32, top: u32, left: u32) -> Feed {
        let is_of_x = unit < FETCHERS;
        let line_stride = select(is_of_x, step.x.row_stride, step.y.col_stride);
        let term_stride = select(is_of_x, step.x.col_stride, step.y.row_stride);
        // Eight adjacent units store adjacent quads, which takes each bank once. Thirty-two load whole sectors.
        let quad = unit % 8 + unit % FETCHERS / 32 * 8;
        let term = unit / 8 % 4 * FOUR;
        Feed {
            is_of_x,
            along_terms: term_stride == 1,
            first: select(is_of_x, step.x.first, step.y.first),
            stride: select(term_stride == 1, line_stride, term_stride),
            line: select(is_of_x, top, left) + quad * FOUR,
            last_line: select(is_of_x, step.rows, step.cols) - 1,
            term,
            place: unit / FETCHERS * SLAB + term * QUADS + quad,
            held: Array::<Quad>::new(QUAD),
        }
    }

    /// Starts to load the slab from term `k` on. Past an edge it loads the last entries again, so it needs no branch.
    fn fetch(
        &mut self,
        buffers: &mut Buffers<Quad>,
        k: u32,
        last_term: u32,
        #[comptime] bindings: [usize; 3],
    ) {
        let (term, along_terms) = (k + self.term, self.along_terms);
        let within_run = select(along_terms, min(term, last_term), min(self.line, self.last_line));
        let first_run = select(along_terms, self.line, term);
        let last_run = select(along_terms, self.last_line, last_term);
        #[unroll]
        for at in 0..FOUR {
            let index = (self.first + min(first_run + at, last_run) * self.stride + within_run) / FOUR;
            if self.is_of_x {
                self.held[at as usize] = buffers.load(comptime!(bindings[X]), index);
            } else {
                self.held[at as usize] = buffers.load(comptime!(bindings[Y]), index);
            }
        }
    }

    /// Puts what was fetched for term `k` in shared memory, a term to a row, with zeros from term `end` on.
    fn put(&self, slabs: &mut Shared<[Quad]>, k: u32, end: u32) {
        #[unroll]
        for at in 0..QUAD {
            let mut turned = self.held[at];
            #[unroll]
            for line in 0..QUAD {
                turned.insert(line, self.held[line].extract(at));
            }
            let lines = select(self.along_terms, turned, self.held[at]);
            let is_term = k + self.term + (at as u32) < end;
            slabs[(self.place + at as u32 * QUADS) as usize] = select(is_term, lines, Quad::new(0f32));
        }
    }
}

/// Updates the tile numbered `round`.
#[cube]
pub(super) fn tile(
    buffers: &mut Buffers<Quad>,
    step: &Step,
    unit: u32,
    round: u32,
    #[comptime] variant: LargeProduct,
) {
    let mut slabs = Shared::<[Quad]>::new_slice(comptime!(2 * SLAB as usize));
    let in_a_row = step.cols.div_ceil(SIDE);
    let (top, left) = (round / in_a_row * SIDE, round % in_a_row * SIDE);
    let (first_term, end) =
        terms(step, top, min(top + SIDE, step.rows) - 1, left, min(left + SIDE, step.cols) - 1);
    let start = min(first_term, end) / FOUR * FOUR;
    let (row, col) = (unit / UNITS_ACROSS, unit % UNITS_ACROSS);
    let (bindings, unrolled) = (comptime!(variant.bindings), comptime!(variant.style.unrolled));

    let mut feed = Feed::new(step, unit, top, left);
    feed.fetch(buffers, start, step.depth - 1, bindings);
    // With no terms at all there are still zeros to write.
    for first in range_stepped(start, max(end, start + 1), TERMS_PER_WRITE) {
        let mut sums = Array::<Quad>::new(SUMS);
        #[unroll]
        for at in 0..SUMS {
            sums[at] = Quad::new(0f32);
        }
        for k in range_stepped(first, min(first + TERMS_PER_WRITE, end), DEPTH) {
            sync_cube();
            feed.put(&mut slabs, k, end);
            // After the barrier, a compiler would move these loads down to where they are used.
            feed.fetch(buffers, k + DEPTH, step.depth - 1, bindings);
            sync_cube();
            #[unroll(unrolled)]
            for term in 0..DEPTH {
                add_term(&mut sums, &slabs, term * QUADS + row, SLAB + term * QUADS + col);
            }
        }
        let keeps = step.has(option::KEEP) || first > start;
        write(buffers, step, &sums, (top + row * FOUR, left + col * FOUR), keeps, comptime!(bindings[DST]));
    }
}

/// Adds the outer product of a unit's eight entries of x and of y, whose first quads are at those places.
#[cube]
fn add_term(sums: &mut Array<Quad>, slabs: &Shared<[Quad]>, of_x: u32, of_y: u32) {
    let (left, right) = (slabs[of_y as usize], slabs[(of_y + UNITS_ACROSS) as usize]);
    #[unroll]
    for half in 0..2usize {
        let factors = slabs[(of_x + half as u32 * UNITS_ACROSS) as usize];
        #[unroll]
        for line in 0..QUAD {
            let factor = Quad::new(factors.extract(line));
            let at = 2 * (half * QUAD + line);
            sums[at] = fma(factor, left, sums[at]);
            sums[at + 1] = fma(factor, right, sums[at + 1]);
        }
    }
}

/// The row and the column of the sums numbered `at`, for a unit whose first are at the `corner`.
#[cube]
fn place_of(corner: (u32, u32), at: u32) -> (u32, u32) {
    let (top, left) = corner;
    let line = at / 2;
    (top + line / FOUR * (SIDE / 2) + line % FOUR, left + at % 2 * (SIDE / 2))
}

/// Adds or subtracts the sums. Entries outside the destination, or its band, are written as they were.
#[cube]
fn write(
    buffers: &mut Buffers<Quad>,
    step: &Step,
    sums: &Array<Quad>,
    corner: (u32, u32),
    keeps: bool,
    #[comptime] binding: usize,
) {
    let sign = Quad::new(select(step.has(option::NEGATE), -1f32, 1f32));
    #[unroll]
    for group in 0..FOUR {
        // Four loads wait for memory together. After a store, each would wait for that.
        let mut given = Array::<Quad>::new(QUAD);
        #[unroll]
        for member in 0..FOUR {
            let (i, j) = place_of(corner, group * FOUR + member);
            let index = step.dst.index(min(i, step.rows - 1), min(j, step.cols - 1));
            given[member as usize] = buffers.load(binding, index / FOUR);
        }
        #[unroll]
        for member in 0..FOUR {
            let (i, j) = place_of(corner, group * FOUR + member);
            let old = given[member as usize];
            let mut new =
                fma(sign, sums[(group * FOUR + member) as usize], select(keeps, old, Quad::new(0f32)));
            #[unroll]
            for lane in 0..QUAD {
                let is_wanted = j + (lane as u32) < step.cols && step.dst.in_band(i, j + lane as u32);
                new.insert(lane, select(is_wanted, new.extract(lane), old.extract(lane)));
            }
            if i < step.rows && j < step.cols {
                buffers.store(binding, step.dst.index(i, j) / FOUR, new);
            }
        }
    }
}
