//! The instruction set. A pass is a list of these; [`encoding`](super::encoding) turns each into words.

use crate::engine::{Mat, Measure, Rule, Sweep, Update};

/// A team takes the norm of at most this many rows; longer columns take two levels.
pub(super) const CHUNK: usize = 4096;
/// Sums are taken this many terms at a time, so that their rounding does not grow with the length.
pub(super) const TERMS_PER_SUM: usize = 8;
/// In global memory a unit loads this many terms before it waits for any.
pub(super) const LOADS_AHEAD: usize = 4;
/// A unit of a solve takes this many rows at a time. It is a multiple of the loads ahead.
pub(super) const SOLVED_AT_ONCE: usize = 4;
/// Each unit of a tiled product holds a square of this side.
pub(super) const SQUARE: usize = 4;
/// The distance between the rows of a tile's factors in shared memory: its longest two sides, and odd, so that
/// no way of filling it meets one bank twice.
pub(super) const SLAB_PITCH: usize = 161;
/// The side of a tile whose terms are split. A cube has a unit for each of its entries.
pub(super) const SPLIT_SIDE: usize = 16;
/// The side of a large tile, the terms of its factors that are in shared memory at a time, and the numbers that each of
/// its loads moves.
pub(super) const LARGE_SIDE: usize = 128;
pub(super) const LARGE_DEPTH: usize = 16;
pub(super) const QUAD: usize = 4;

/// One step, for each matrix of the batch. Only the band of a destination is written.
///
/// The first five occur only in a [`Program`](super::program::Program), which has local memory.
#[derive(Clone, Copy, Debug)]
pub(super) enum Instruction {
    /// `local ← global`
    Load { local: Mat, global: Mat },
    /// `global ← local`; after a `fence`, the other units of the cube see it there.
    Store { global: Mat, local: Mat, fence: bool },
    /// Where `flag` is zero, the instructions that it `covers` do nothing.
    Guard { flag: Mat, covers: usize },
    /// Follows those instructions.
    EndGuard,
    /// Goes back over the instructions that it `covers`, until they have run for so many row `blocks`.
    NextBlock { covers: usize, blocks: usize },
    /// `dst ← rule(x, y)`
    Map { dst: Mat, rule: Rule, x: Mat, y: Mat },
    /// `dst[i, j] ← j`
    Count { dst: Mat },
    /// `dst ← 1` where `Re x < 0`, else −1.
    OppositeSigns { dst: Mat, x: Mat },
    /// `dst[:, j] ← src[:, order[j]]`, or `dst[:, order[j]] ← src[:, j]` for the inverse.
    Permute { dst: Mat, src: Mat, order: Mat, inverse: bool },
    /// `dst[c, j] ←` the measure of [`CHUNK`] number `c` of `a[:, j]`.
    Norms { dst: Mat, measure: Measure, a: Mat },
    /// `dst ← ± a b`, or `dst ± a b`.
    Product { dst: Mat, update: Update, a: Mat, b: Mat, method: Method },
    /// `b ← t⁻¹ b`, for a lower triangle. `pivots` stand in for its diagonal.
    Solve { b: Mat, t: Mat, pivots: Option<Mat> },
    /// `a ← Lᵀ, Uᵀ` of `aᵀ − S`, but for the signs S, which the diagonal has yet to lose.
    Eliminate { a: Mat },
    /// `count` steps of Gaussian elimination with pivoting, from the `first`, by one team. See [`lu_table`].
    LuSteps { a: Mat, table: Mat, search: Search, first: usize, count: usize },
    /// `count` rounds of a sweep of Jacobi rotations, from the `first`. In round r, the columns i and j meet if `i + j`
    /// is r modulo their number. Only a single round can be shared among cubes.
    Rotate { sweep: Sweep, tolerance: f64, first: usize, count: usize },
    /// `top ← R`, and `columns ← Q` or the reflectors' vectors, in the registers of one team.
    Factor { work: Work, choice: Option<PivotRule>, form_q: bool },
    /// `count` steps of the same, from the `first`, in global memory. Two columns of `vectors` take turns
    /// to flag the rows that were pivots. Any further ones get the reflectors' vectors.
    PivotSteps { work: Work, choice: PivotRule, vectors: Mat, first: usize, count: usize },
    /// `q ← H q`, for `count` of those reflectors down to the `first`. Each column is set as it meets its own.
    FormQ { q: Mat, table: Mat, vectors: Mat, first: usize, count: usize },
    /// `a = q r`, and `c ← qᴴ b` for the `carried` b and c. No pivoting, in the registers of one team.
    Reflect { a: Mat, r: Mat, q: Option<Mat>, carried: Option<[Mat; 2]> },
    /// `a = (I − w vᴴ) [r; 0]`, in the same way. `r` replaces the top of `a`; `signs` are those of its pivots.
    Panel { a: Mat, v: Mat, w: Mat, signs: Mat },
}

/// How the units share a product.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Method {
    /// An inner product for each entry.
    Dots,
    /// A tile for each cube, whose factors pass through shared memory.
    Tiles,
    /// The same with four times the entries, for real f32 that can be loaded by quads.
    LargeTiles,
    /// A small tile for each cube, whose units split the terms.
    Split,
}

/// Where a step of Gaussian elimination looks for its pivot.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Search {
    /// In its own column: partial pivoting.
    Column,
    /// In all that is left: complete pivoting.
    Everywhere,
    /// The same, by the sizes of the columns in the table. It then leaves the update to a product, so that all the
    /// passes over the matrix can be shared among cubes.
    ByColumnSizes,
}

/// The matrices that a factorisation is carried out in.
#[derive(Clone, Copy, Debug)]
pub(super) struct Work {
    /// The `n` columns of A, and then the carried ones.
    pub columns: Mat,
    pub n: usize,
    /// R with its columns in their first order, and `Qᴴ B`; under those, the [`table`].
    pub top: Mat,
}

/// How pivots are chosen; see [`Pivoting`](crate::engine::Pivoting).
#[derive(Clone, Copy, Debug)]
pub(super) struct PivotRule {
    pub slack: f64,
    pub rows: bool,
    pub monotone: bool,
}

/// The rows of the table under a factorisation's R. Its columns are those of A, or the steps.
pub(super) mod table {
    /// By column.
    pub const IMPORTANCE: u32 = 0;
    pub const NOT_BEFORE: u32 = 1;
    /// By step.
    pub const ORDER: u32 = 2;
    /// The rows that a factorisation in registers has. The others carry state from step to step.
    pub const SHORT: u32 = 3;
    /// By step: τ, its pivot's sign and row, and its pivot times its importance.
    pub const TAU: u32 = 3;
    pub const SIGN: u32 = 4;
    pub const ROW: u32 = 5;
    pub const LENGTH: u32 = 6;
    /// By column: how many before it were chosen.
    pub const PASSED: u32 = 7;
    /// By column, in two rows that take turns: its norm, or −1 once it is chosen.
    pub const NORMS: u32 = 8;
    pub const LONG: u32 = 10;
}

/// The rows of the table of Gaussian elimination, which has a column for each row of the matrix.
pub(super) mod lu_table {
    /// These two are swapped as the rows and the columns are.
    pub const ROW_ORDER: u32 = 0;
    pub const COLUMN_ORDER: u32 = 1;
    /// By step: the sign of its swaps.
    pub const SIGN: u32 = 2;
    /// By column: the size of the largest entry that is left. The table has this row only if a search needs it.
    pub const LARGEST: u32 = 3;
}

/// What an instruction does with an operand.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Access {
    Read,
    Write,
    /// It is written, and what it held matters.
    Change,
}

/// How the units of a team share an instruction. Each item takes `slices` units, `stride` apart.
/// Those are powers of two, and a round is as many items as the team takes at once.
#[derive(Clone, Copy, Debug)]
pub(super) struct Spread {
    pub rounds: usize,
    pub slices: usize,
    pub stride: usize,
}

impl Instruction {
    /// Visits each operand, starting with the one whose shape the work is shared by.
    pub fn visit(&mut self, mut each: impl FnMut(&mut Mat, Access)) {
        use Access::{Change, Read, Write};
        let written = |keeps: bool| if keeps { Change } else { Write };
        let mut all = |operands: &mut [(&mut Mat, Access)]| {
            operands.iter_mut().for_each(|(mat, access)| each(mat, *access));
        };
        match self {
            Self::Load { local: dst, global: x }
            | Self::Store { global: dst, local: x, .. }
            | Self::OppositeSigns { dst, x }
            | Self::Norms { dst, a: x, .. } => all(&mut [(dst, Write), (x, Read)]),
            Self::Guard { flag, .. } => all(&mut [(flag, Read)]),
            Self::EndGuard | Self::NextBlock { .. } => {}
            Self::Map { dst, rule, x, y } => {
                all(&mut [(dst, written(*rule == Rule::Where)), (x, Read), (y, Read)]);
            }
            Self::Count { dst } => all(&mut [(dst, Write)]),
            Self::Permute { dst, src, order, inverse } => {
                all(&mut [(dst, written(*inverse)), (src, Read), (order, Read)]);
            }
            Self::Product { dst, update, a, b, .. } => {
                all(&mut [(dst, written(update.keeps())), (a, Read), (b, Read)]);
            }
            Self::Solve { b, t, pivots } => {
                all(&mut [(b, Change), (t, Read)]);
                pivots.iter_mut().for_each(|pivots| all(&mut [(pivots, Read)]));
            }
            Self::Eliminate { a } => all(&mut [(a, Change)]),
            Self::LuSteps { a, table, .. } => all(&mut [(a, Change), (table, Change)]),
            Self::Rotate { sweep, .. } => {
                all(&mut [(&mut sweep.work, Change), (&mut sweep.scales, Read), (&mut sweep.marks, Change)]);
            }
            Self::Factor { work, .. } => all(&mut [(&mut work.columns, Change), (&mut work.top, Change)]),
            Self::PivotSteps { work, vectors, .. } => {
                all(&mut [(&mut work.columns, Change), (&mut work.top, Change), (vectors, Change)]);
            }
            Self::FormQ { q, table, vectors, .. } => all(&mut [(q, Change), (table, Read), (vectors, Read)]),
            Self::Reflect { a, r, q, carried } => {
                all(&mut [(a, Read), (r, Write)]);
                q.iter_mut().for_each(|q| all(&mut [(q, Write)]));
                carried.iter_mut().for_each(|[b, c]| all(&mut [(b, Read), (c, Write)]));
            }
            Self::Panel { a, v, w, signs } => all(&mut [(a, Change), (v, Write), (w, Write), (signs, Write)]),
        }
    }

    /// In the order of [`visit`](Self::visit).
    pub fn operands(&self) -> impl Iterator<Item = (Mat, Access)> + Clone + use<> {
        let (mut operands, mut count, mut copy) = ([None; 5], 0, *self);
        copy.visit(|mat, access| {
            operands[count] = Some((*mat, access));
            count += 1;
        });
        operands.into_iter().flatten()
    }

    pub fn mats(&self) -> impl Iterator<Item = Mat> + use<> {
        self.operands().map(|(mat, _)| mat)
    }

    /// Whether it writes anywhere in the buffer of `mat`.
    pub fn writes_to(&self, mat: Mat) -> bool {
        self.operands().any(|(own, access)| access != Access::Read && own.place.buffer == mat.place.buffer)
    }

    /// The shape that the work is shared by.
    pub fn dims(&self) -> [usize; 2] {
        match self {
            Self::Reflect { a, carried: Some([b, _]), .. } => [a.rows, a.cols + b.cols],
            _ => self.mats().next().map_or([1, 1], Mat::dims),
        }
    }

    /// The number of steps of a factorisation in registers.
    pub fn held_steps(&self) -> Option<usize> {
        match self {
            Self::Factor { work, .. } => Some(work.top.rows - table::SHORT as usize),
            Self::Reflect { a, .. } | Self::Panel { a, .. } => Some(a.cols),
            _ => None,
        }
    }

    /// The operand of a load or a store that is in global memory.
    pub fn transferred(&self) -> Option<Mat> {
        match *self {
            Self::Load { global, .. } | Self::Store { global, .. } => Some(global),
            _ => None,
        }
    }
}

/// How many times each instruction of a program runs, where no guard skips it.
pub(super) fn turns(program: &[Instruction]) -> Vec<usize> {
    let mut turns = vec![1; program.len()];
    for (at, instruction) in program.iter().enumerate() {
        if let Instruction::NextBlock { covers, blocks } = *instruction {
            turns[at - covers..=at].fill(blocks);
        }
    }
    turns
}
