//! The few matrix steps that every algorithm is written in.
//!
//! An algorithm sees one matrix; the engine decides what that stands for. On the CPU it is a
//! single matrix, or a group with one in each SIMD lane. On a GPU it is the whole batch, and each
//! step is a launch, or an instruction among others in one.

mod arithmetic;
mod factorization;
mod mask;
mod mat;
mod order;
mod packed;
mod pivots;
mod precision;
pub(crate) mod recursive;
mod steps;

pub(crate) use factorization::{Elimination, Factorization, Pivoting, Sweep};
pub(crate) use mask::{Flag, Mask};
#[cfg(cpu)]
pub(crate) use mat::Pointer;
pub(crate) use mat::{Mat, Place, Slot, batch_stride};
pub(crate) use packed::{Packed, Take};
pub(crate) use pivots::Pivots;
pub(crate) use precision::{Precision, Rescaling};

/// How an entry of the destination follows from the same entry of `x` and `y`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Rule {
    /// `c`
    Fill(f64),
    /// `x`
    Copy,
    /// `c x`
    Scale(f64),
    /// `x + c y`
    Add(f64),
    /// `x Re y`
    Mul,
    /// `x Re y`, and zero where `Re y` is, whatever `x` holds.
    Masked,
    /// `x / Re y`, or `x` where `Re y` is zero.
    Div,
    /// `Re x`
    Real,
    /// `Re (x̄ y)`
    Inner,
    /// `√(Re x)`, which is NaN under zero.
    Root,
    /// 1 where `|Re x|` or `|Im x|` exceeds `c Re y`, else 0.
    Exceeds(f64),
    /// 1 where neither does, else 0. For NaN both rules give 0.
    Within(f64),
    /// The [`Precision::for_sums`] factor for a column of norm `Re x`: 1 for zero, small for NaN.
    Balance,
    /// `x` where `Re y` is not zero; elsewhere the destination stays.
    Where,
    /// `x y`, for complex numbers too.
    Times,
    /// `x / |x|`, and 1 for zero.
    Phase,
    /// The greatest normal power of two that is at most `Re x`, or the least if there is none; and 1 for zero.
    /// `Re x` must not be negative. The result is unspecified if it is not finite.
    PowerOfTwo,
    /// `ln Re x`, which is −∞ for zero. `Re x` must not be negative.
    Log,
}

/// The one number that is taken of each column of a matrix.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Measure {
    /// The 2-norm, safely at any scale.
    Norm,
    /// The largest `|Re x|` or `|Im x|`. Entries that are NaN are passed over.
    Largest,
}

/// What a product does to its destination.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Update {
    Set,
    SetNegative,
    Add,
    Subtract,
}

impl Update {
    pub fn new(keep: bool, negate: bool) -> Self {
        match (keep, negate) {
            (false, false) => Self::Set,
            (false, true) => Self::SetNegative,
            (true, false) => Self::Add,
            (true, true) => Self::Subtract,
        }
    }

    pub fn keeps(self) -> bool {
        matches!(self, Self::Add | Self::Subtract)
    }

    pub fn negates(self) -> bool {
        matches!(self, Self::SetNegative | Self::Subtract)
    }
}

/// Which of the row blocks of [`Engine::each_block`] a call is for.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Block {
    Index(usize),
    /// All of them at once, as a second batch axis.
    #[cfg(gpu)]
    All,
}

impl Block {
    /// This block of `mat`, when that is cut every `rows` rows.
    pub fn of(self, mat: Mat, rows: usize) -> Mat {
        match self {
            Self::Index(i) => mat.row_range(i * rows..mat.rows.min((i + 1) * rows)),
            #[cfg(gpu)]
            Self::All => mat.every(rows),
        }
    }
}

/// How an engine would have the shared algorithms arrange their steps.
#[derive(Clone, Copy)]
pub(crate) struct Preferences {
    /// Whether a factorisation without pivoting scales the columns into range by itself. If not, the caller looks at
    /// R, and scales and factors again where that was needed.
    pub scales_for_itself: bool,
    /// Whether the reflectors of a panel are stored a column at a time.
    pub reflectors_by_columns: bool,
    /// Whether the leaves of a tree are all factored at the same time.
    pub leaves_go_at_once: bool,
    /// Whether skipping the zeros of a large triangle's inverse saves more than the further steps cost.
    pub inverts_by_halves: bool,
    /// The fewest rows that are worth a step of their own, when rows are added to a triangle.
    pub least_strip_rows: usize,
}

/// The work for one row block.
pub(crate) type BlockWork<'a> = &'a (dyn Fn(&mut dyn Engine, Block) + Sync);

/// Runs matrix steps on some device.
///
/// Algorithms call the wrappers in [`steps`], which check shapes and settle empty operands, so
/// the `raw_` methods see neither. Operands do not overlap, except that an entrywise rule may read
/// the entry that it writes.
pub(crate) trait Engine {
    fn precision(&self) -> Precision;
    fn is_complex(&self) -> bool;

    /// A matrix of unspecified entries, with a column stride of 1.
    /// It lives until a [`release`](Self::release) of an earlier
    /// [`mark`](Self::mark), or to the end of the operation.
    fn alloc(&mut self, rows: usize, cols: usize) -> Mat;
    fn mark(&self) -> usize;
    fn release(&mut self, mark: usize);

    /// Writes `rule(x, y)` to the entries in the band of `dst`.
    fn raw_map(&mut self, dst: Mat, rule: Rule, x: Mat, y: Mat);

    /// Updates `dst` by `a b`. Entries outside the band of `dst` become unspecified.
    fn raw_product(&mut self, dst: Mat, update: Update, a: Mat, b: Mat);

    /// Overwrites `b` with `t⁻¹ b`, reading only the triangle that is the band of `t`.
    ///
    /// A real row of `pivots` stands in for the diagonal, and a zero in it sets that unknown to zero.
    fn raw_solve(&mut self, t: Mat, pivots: Option<Mat>, b: Mat);

    /// Writes the `measure` of each column of `a` to the row `dst`.
    fn raw_measure(&mut self, dst: Mat, measure: Measure, a: Mat);

    /// Writes 0, 1, 2 and so on to the row `dst`.
    fn raw_count(&mut self, dst: Mat);

    /// `dst[:, j] = src[:, order[j]]`, or `dst[:, order[j]] = src[:, j]` for the inverse.
    fn raw_permute(&mut self, dst: Mat, src: Mat, order: Mat, inverse: bool);

    /// Factors a matrix whose columns are in the range of [`Precision::for_sums`]. Without
    /// pivoting m ≥ n, and an engine that [scales for itself](Preferences::scales_for_itself) takes any scale.
    fn raw_factor(&mut self, job: Factorization);

    /// Overwrites the square `a` with the LU factors of `a − diag(signs)`, choosing each sign
    /// against the real part of its pivot (−1 at zero), so that no pivot is under 1 in size.
    fn raw_signed_lu(&mut self, a: Mat, signs: Mat);

    /// Factors a square matrix by Gaussian elimination.
    fn raw_eliminate(&mut self, job: Elimination);

    /// Rotates each pair of columns once.
    fn raw_rotate(&mut self, job: Sweep);

    fn preferences(&self) -> Preferences;

    /// Whether every real part of `x` is known to be `value`, in every matrix that the steps reach.
    fn known_to_be(&mut self, _x: Mat, _value: f64) -> bool {
        false
    }

    /// Until the matching [`leave`](Self::leave), the steps may leave out each matrix whose `flag` is zero. A GPU
    /// does, but queues them all the same. So if the flag `is_seldom` true, it makes them cheap to skip rather
    /// than quick to run.
    fn enter(&mut self, _flag: Mat, _is_seldom: bool) {}
    fn leave(&mut self) {}

    /// Whether the steps from here on are seldom needed, and yet cost a launch each when they are skipped. It is
    /// then better to record one way that always works than a quicker way beside it.
    fn pays_for_skipped_steps(&self) -> bool {
        false
    }

    /// The height of the leaves of a tree for `job`, if a tree is best.
    fn leaf_rows(&self, _job: &Factorization) -> Option<usize> {
        None
    }

    /// The memory of `q`, laid out to hold a leaf's own Q until the tree has been factored.
    fn leaf_layout(&self, q: Mat) -> Mat {
        q
    }

    /// How many rows of a matrix to take through several steps before going on to the next.
    fn block_rows(&self, rows: usize, cols: usize) -> usize;

    /// Runs `work` for `count` independent row blocks, in any order. All but the last are of one height.
    fn each_block(&mut self, count: usize, last_is_short: bool, work: BlockWork);
}
