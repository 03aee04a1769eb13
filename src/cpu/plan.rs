//! Choosing kernels, block sizes and threads from shapes. Every threshold of the CPU's is here.
//! Those that all engines share stand beside their algorithm, in `forward`.

use super::{pool::CACHE_LINE, simd::Mode};
use crate::engine::{Mat, Precision, Rule, Update};

/// Matrices up to this many entries go one to a lane, if the batch fills half a vector.
const LANES_UP_TO_ENTRIES: usize = 1280;
/// With AVX2 in f32, a pass that reflects columns gains from lanes up to this many entries, if the matrices have
/// this many rows and columns, and the batch fills this many vectors.
const REFLECTED_IN_LANES_UP_TO_ENTRIES: usize = 2560;
const REFLECTED_IN_LANES_FROM_SIDE: usize = 4;
const REFLECTED_IN_LANES_FROM_VECTORS: usize = 4;
/// A group holds about this much of its largest operand, and at most this many vectors.
const GROUP_BYTES: usize = 16 << 10;
const GROUP_VECTORS: usize = 16;
/// The multiply-adds that pay for waking a thread.
const WORK_PER_THREAD: usize = 1 << 20;
/// The entries that pay for a thread in a step that reads each once.
const ENTRIES_PER_THREAD: usize = 1 << 15;
/// A thread that waits looks this many times, for some tens of microseconds, before it sleeps.
pub(super) const SPINS: usize = 2000;
/// Moving an entry in and out costs about as much as this many multiply-adds.
const WORK_PER_ENTRY: usize = 64;
/// A side under this is too short for vectors to run along, if the other is at least that long.
const THIN_SIDE: usize = 8;
const LONG_SIDE: usize = 64;
/// Rows shorter than this are not worth a run of the entrywise kernel each.
const SHORT_ROW: usize = 4;
/// A plain copy runs along rows that are at least this long.
pub(super) const COPIED_ROW: usize = 8;
/// A triangle is transposed this many rows at a time.
pub(super) const BAND_STRIP: usize = 16;
/// Rows at least this long are kept from starting in the same cache sets.
const SPREAD_FROM_ENTRIES: usize = 16;
/// Wider matrices are factored in panels.
const BLOCKED_FROM_COLUMNS: usize = 97;
const WIDE_PANELS_FROM_COLUMNS: usize = 512;
/// Panels are factored one after another, so it takes this many to keep a thread busy.
const PANELS_PER_THREAD: usize = 4;
const NARROW_PANEL: usize = 32;
const WIDE_PANEL: usize = 64;
/// With this many threads, it pays to do more work for a shorter chain of dependent tasks.
const MANY_THREADS: usize = 6;
/// Rows for each column from which threads may share a panel; and the least for a leaf that they share.
const TALL_ASPECT: usize = 8;
/// With this many steps and entries, pivoting defers its updates in blocks of so many steps.
const DEFERRED_FROM_STEPS: usize = 24;
const DEFERRED_FROM_ENTRIES: usize = 128 * 128;
const PIVOT_BLOCK: usize = 16;
/// A leaf of a tree is about this large, to be factored in the second-level cache.
const LEAF_BYTES: usize = 192 << 10;
/// The backward pass takes this much of each operand through all its steps at a time.
const ROW_BLOCK_BYTES: usize = 32 << 10;
/// The tallest leaves, for an unblocked and a blocked matrix. They bound the length of a sum.
const THIN_LEAF_ROWS: usize = 4096;
const BLOCKED_LEAF_ROWS: usize = 4096;
/// A leaf has at least this many rows for each column, or the tree's own work would show.
const LEAF_ASPECT: usize = 16;
/// Larger triangles are solved, and larger squares LU-factored, by halves.
pub(super) const SOLVE_BASE: usize = 32;
pub(super) const LU_BASE: usize = 8;
/// With pivoting, a square that is larger than a tile is LU-factored in panels. A tile is a whole number of them.
pub(super) const LU_PANEL: usize = 32;
pub(super) const LU_TILE: usize = 64;
/// Jacobi rotations take two blocks of columns of up to this size at a time, which stay in the first-level cache.
pub(super) const ROTATED_BYTES: usize = 16 << 10;
/// This few right-hand sides would leave most of a vector empty.
const FEW_COLUMNS: usize = 2;
/// A product with a small result is cut into pieces this deep.
const LONG_PRODUCT_DEPTH: usize = 2048;
const LONG_PRODUCT_UP_TO_ENTRIES: usize = 128 * 128;
/// In a product, a panel of `b` is a tile wide and this deep. With AVX2 or NEON it fills half of
/// a first-level cache.
pub(super) const DEPTH: usize = 256;
/// A tile that is this deep has time to fetch its part of the result.
pub(super) const FETCHES_RESULT_FROM_DEPTH: usize = 24;
/// A block of `a` this high stays in the second-level cache, beside a block of `b` this wide.
pub(super) const HEIGHT: usize = 96;
pub(super) const WIDTH_BYTES: usize = 2048;
/// A factor is copied into a better layout only if this much of the result will use it.
const PACK_A_FROM_COLUMNS: usize = 96;
const PACK_B_FROM_ROWS: usize = 24;
/// The sets of the first-level cache repeat with each page, and a panel may fill half of it.
const PAGE_BYTES: usize = 4 << 10;
const COLLIDING_BYTES: usize = 16 << 10;
/// Rows of `b` further apart than this many vectors are packed if they are used again.
const FAR_ROW_VECTORS: usize = 4;
/// Writing an entry of a product costs about as much as this many multiply-adds.
const WORK_PER_RESULT: usize = 16;
/// Threads get strips whose width is a multiple of this, which a tile's height divides.
pub(super) const STRIP_UNIT: usize = 48;
/// This many entries are whole vectors at every level.
pub(super) const WHOLE_VECTORS: usize = 16;
/// The strips of a banded product, and the runs of a batch, for each thread: they even out its speed.
pub(super) const BANDED_STRIPS: usize = 4;
pub(super) const RUNS_PER_THREAD: usize = 8;
/// A transposition walks the long side in runs of this length, which stay in cache across the short
/// side; and a large matrix in strips this wide, so that both sides use whole cache lines.
pub(super) const RUN: usize = 256;
#[cfg(target_arch = "x86_64")]
pub(super) const TRANSPOSE_STRIP: usize = 32;

/// The size of a pass, for planning.
#[derive(Clone, Copy, Debug)]
pub(super) struct Workload {
    pub batch: usize,
    /// The entries of the largest operand.
    pub entries: usize,
    /// The longest of the operands' shorter sides.
    pub depth: usize,
    /// The bytes of one real or complex entry.
    pub entry_bytes: usize,
    pub precision: Precision,
    /// See [`Definition::reflects_columns`](crate::ops::Definition::reflects_columns).
    pub reflects_columns: bool,
}

/// How a batch is spread over lanes and threads.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Plan {
    pub mode: Mode,
    /// Threads that take different matrices, and threads that share each one.
    pub over_batch: usize,
    pub within_matrix: usize,
}

/// How many threads `work` multiply-adds can use.
pub(super) fn useful_threads(work: usize) -> usize {
    (work / WORK_PER_THREAD).max(1)
}

fn takes_lanes(load: Workload, lanes: usize, threads: usize) -> bool {
    if load.entries <= LANES_UP_TO_ENTRIES {
        return lanes > 1 && 2 * load.batch >= lanes.max(4);
    }
    load.reflects_columns
        && (lanes, load.precision) == (8, Precision::Single)
        && load.entries <= REFLECTED_IN_LANES_UP_TO_ENTRIES
        && load.depth >= REFLECTED_IN_LANES_FROM_SIDE
        && load.batch / lanes >= threads.max(REFLECTED_IN_LANES_FROM_VECTORS)
}

/// `pool` is asked for its size only where threads would pay: asking starts it.
pub(super) fn batch(load: Workload, lanes: usize, pool: impl FnOnce() -> usize) -> Plan {
    let Workload { batch, entries, depth, entry_bytes, .. } = load;
    let each = entries.saturating_mul(depth + WORK_PER_ENTRY).saturating_mul(entry_bytes / 4);
    let threads = match useful_threads(each.saturating_mul(batch)) {
        1 => 1,
        useful => useful.min(pool()),
    };
    if takes_lanes(load, lanes, threads) {
        let fitting = GROUP_BYTES / (entries.max(1) * entry_bytes * lanes);
        let vectors = fitting.min(batch.div_ceil(lanes)).clamp(1, GROUP_VECTORS);
        return Plan { mode: Mode::Lanes(vectors * lanes), over_batch: threads, within_matrix: 1 };
    }
    // Whole matrices share nothing, so they are better unless the last round idles many threads.
    let busy_share = batch as f64 / batch.next_multiple_of(threads) as f64;
    let sharing = useful_threads(each).min(threads);
    if busy_share >= 0.8 * sharing as f64 / threads as f64 {
        Plan { mode: Mode::Dense, over_batch: threads.min(batch), within_matrix: 1 }
    } else {
        Plan { mode: Mode::Dense, over_batch: 1, within_matrix: sharing }
    }
}

/// The distance between the rows of a scratch matrix, in entries of this size.
pub(super) fn row_stride(cols: usize, entry_bytes: usize) -> usize {
    let collides =
        cols >= SPREAD_FROM_ENTRIES && cols.wrapping_mul(entry_bytes).is_multiple_of(4 * CACHE_LINE);
    if collides { cols.saturating_add(CACHE_LINE.div_ceil(entry_bytes)) } else { cols }
}

/// The order in which an entrywise rule takes the entries of one matrix.
pub(super) enum MapForm {
    Rows,
    Columns,
    /// A copy between different layouts.
    Tiles,
}

/// For a `dst` whose rows are its contiguous side.
#[inline(always)]
pub(super) fn map_form(dst: &Mat, rule: Rule, x: &Mat) -> MapForm {
    let apart = x.place.buffer != dst.place.buffer || x.col_stride != dst.col_stride;
    let across = dst.rows > 1 && (x.col_stride.abs() > 1 || dst.cols < THIN_SIDE);
    if matches!(rule, Rule::Copy) && apart && across {
        MapForm::Tiles
    } else if dst.cols < SHORT_ROW && dst.rows > dst.cols {
        MapForm::Columns
    } else {
        MapForm::Rows
    }
}

/// Whether a matrix is thin, and stored so that its contiguous side is the short one.
pub(super) fn wants_turning<P>(mat: &Mat<P>) -> bool {
    let (short, long, stride) = if mat.rows > mat.cols {
        (mat.cols, mat.rows, mat.row_stride)
    } else {
        (mat.rows, mat.cols, mat.col_stride)
    };
    short < THIN_SIDE && long >= LONG_SIDE && stride != 1
}

/// Whether a product is made in a copy, so that vectors run down the long columns of `a` and the result.
pub(super) fn turns_result(dst: &Mat, update: Update, a: &Mat) -> bool {
    dst.rows > dst.cols && wants_turning(dst) && a.row_stride == 1 && !update.keeps()
}

/// Whether a product's factors are copied into a better layout, for vectors of `lanes` elements.
#[inline(always)]
pub(super) fn packs<T>(dst: &Mat<*mut T>, a: &Mat<*mut T>, b: &Mat<*mut T>, lanes: usize) -> [bool; 2] {
    // Rows this far apart evict each other from the first-level cache.
    let collides = |stride: isize, rows: usize| {
        let alignment =
            1usize << (stride.unsigned_abs() * size_of::<T>()).trailing_zeros().min(PAGE_BYTES.ilog2());
        stride != 0 && alignment * rows.min(DEPTH) > COLLIDING_BYTES
    };
    let reused = dst.rows > HEIGHT && b.row_stride.unsigned_abs() > FAR_ROW_VECTORS * lanes;
    [
        dst.cols >= PACK_A_FROM_COLUMNS && collides(a.col_stride, a.cols),
        b.col_stride != 1 || reused || (dst.rows >= PACK_B_FROM_ROWS && collides(b.row_stride, b.rows)),
    ]
}

/// The vectors across the register tile. Its six rows of sums take three quarters of the registers.
pub(super) const fn tile_vectors(registers: usize) -> usize {
    // WebAssembly's registers are mapped to those of a host that may have 16.
    if registers >= 32 && !cfg!(target_family = "wasm") { 4 } else { 2 }
}

/// Whether a solve takes its right-hand sides one at a time.
pub(super) fn solves_by_columns(t: &Mat, cols: usize) -> bool {
    cols <= FEW_COLUMNS && (t.col_stride == 1 || t.row_stride == 1)
}

/// How many threads a product can use.
pub(super) fn product_threads(result_entries: usize, depth: usize) -> usize {
    useful_threads(result_entries.saturating_mul(depth + WORK_PER_RESULT))
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum ThinForm {
    /// Each row of the result combines the rows of `b`. Both have contiguous rows.
    Rows,
    /// Each entry is an inner product. The rows of `a` and the columns of `b` are contiguous.
    InnerProducts,
}

/// The form for a product that is too thin for the register tile, if its strides allow one.
pub(super) fn thin_form(dst: &Mat, a: &Mat, b: &Mat) -> Option<ThinForm> {
    let few_entries = dst.rows.max(dst.cols) < THIN_SIDE || dst.rows.min(dst.cols) <= 2;
    if few_entries && a.cols >= LONG_SIDE / 2 && (a.col_stride, b.row_stride) == (1, 1) {
        return Some(ThinForm::InnerProducts);
    }
    let few_terms = dst.rows.max(a.cols) < THIN_SIDE || (dst.rows.min(a.cols) == 1 && a.cols <= LONG_SIDE);
    (few_terms && dst.cols >= LONG_SIDE / 2 && (dst.col_stride, b.col_stride) == (1, 1))
        .then_some(ThinForm::Rows)
}

/// How many threads a step can use that reads each of these entries once.
pub(super) fn entrywise_threads(mat: &Mat) -> usize {
    mat.rows * mat.cols / ENTRIES_PER_THREAD
}

/// Threads take whole lines of memory, unless there are few of those.
pub(super) fn is_cut_into_columns(mat: &Mat) -> bool {
    if mat.rows.min(mat.cols) < RUN { mat.cols > mat.rows } else { mat.is_column_major() }
}

/// The width of the panels for `reflectors` columns, if panels pay.
pub(super) fn panel_width(reflectors: usize, threads: usize) -> Option<usize> {
    let is_wide = reflectors >= WIDE_PANELS_FROM_COLUMNS.max(2 * NARROW_PANEL * PANELS_PER_THREAD * threads);
    (reflectors >= BLOCKED_FROM_COLUMNS).then_some(if is_wide { WIDE_PANEL } else { NARROW_PANEL })
}

/// The width of the panels, if the threads would lack both panels and leaves and so share each panel.
pub(super) fn shared_panels([m, n]: [usize; 2], threads: usize) -> Option<usize> {
    let is_tall = n > 2 * NARROW_PANEL && m / TALL_ASPECT >= n;
    let lack_work = || n / NARROW_PANEL < PANELS_PER_THREAD * threads && m / blocked_leaf_rows(n) < threads;
    (threads >= MANY_THREADS && is_tall && lack_work()).then_some(NARROW_PANEL)
}

/// The steps of a pivoted factorisation that share one product, if that pays.
pub(super) fn pivot_block([m, n]: [usize; 2]) -> Option<usize> {
    (m.min(n) >= DEFERRED_FROM_STEPS && m * n >= DEFERRED_FROM_ENTRIES).then_some(PIVOT_BLOCK)
}

fn blocked_leaf_rows(n: usize) -> usize {
    n.saturating_mul(LEAF_ASPECT).max(BLOCKED_LEAF_ROWS)
}

/// The height of the leaves for an m×n matrix, if a tree pays.
pub(super) fn leaf_rows(
    [m, n]: [usize; 2],
    carried: usize,
    entry_bytes: usize,
    threads: usize,
) -> Option<usize> {
    let rows = if n >= BLOCKED_FROM_COLUMNS {
        blocked_leaf_rows(n)
    } else {
        let cached = (LEAF_BYTES / entry_bytes / (n + carried)).min(THIN_LEAF_ROWS).max(n * LEAF_ASPECT);
        let worth_a_thread = (WORK_PER_THREAD / 2 / (n * (n + WORK_PER_ENTRY))).max(n * TALL_ASPECT);
        cached.min((m / threads).max(worth_a_thread))
    };
    // The leaves share the rows evenly, so that few are left over.
    (m / 2 >= rows).then(|| m / (m / rows).next_multiple_of(2) / n * n)
}

/// The rows that the backward pass takes through its steps at a time.
pub(super) fn block_rows([m, n]: [usize; 2], entry_bytes: usize, threads: usize) -> usize {
    let cached = (ROW_BLOCK_BYTES / entry_bytes / n.max(1)).max(4 * n);
    m.div_ceil(m.div_ceil(cached).max(1).next_multiple_of(threads)).next_multiple_of(2 * WHOLE_VECTORS)
}

/// The depth of the pieces of a product, if it is to be cut.
pub(super) fn long_product(dst: &Mat, depth: usize, threads: usize) -> Option<usize> {
    let (entries, side) = (dst.rows * dst.cols, dst.rows.max(dst.cols));
    if threads >= MANY_THREADS && side < threads * STRIP_UNIT {
        // The result has too few strips to go round. Its pieces take no more room than a factor.
        let piece = (depth / threads).clamp(DEPTH, LONG_PRODUCT_DEPTH);
        if side <= piece && (depth / piece).min(product_threads(entries, depth)) >= MANY_THREADS {
            return Some(piece);
        }
    }
    (depth >= 2 * LONG_PRODUCT_DEPTH && entries <= LONG_PRODUCT_UP_TO_ENTRIES).then_some(LONG_PRODUCT_DEPTH)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn load(batch: usize, [m, n]: [usize; 2]) -> Workload {
        let (entries, depth) = (m * n, m.min(n));
        Workload {
            batch,
            entries,
            depth,
            entry_bytes: 4,
            precision: Precision::Single,
            reflects_columns: true,
        }
    }

    fn plan(count: usize, dims: [usize; 2], threads: usize) -> Plan {
        batch(load(count, dims), 8, || threads)
    }

    #[test]
    fn small_calls_never_ask_for_the_pool() {
        for (count, side) in [(1, 8), (100, 3), (1, 64)] {
            let plan = batch(load(count, [side, side]), 8, || unreachable!());
            assert_eq!((plan.over_batch, plan.within_matrix), (1, 1));
        }
    }

    #[test]
    fn batches_of_small_matrices_use_lanes() {
        assert_eq!(plan(10_000, [3, 3], 2).mode, Mode::Lanes(128));
        assert_eq!(plan(5, [3, 3], 2).mode, Mode::Lanes(8));
        assert_eq!(plan(1, [3, 3], 2).mode, Mode::Dense);
        assert_eq!(plan(1000, [128, 128], 2).mode, Mode::Dense);
    }

    #[test]
    fn middling_matrices_use_lanes_only_where_that_gains() {
        assert_eq!(plan(256, [128, 16], 2).mode, Mode::Lanes(8));
        assert_eq!(plan(9, [128, 16], 2).mode, Mode::Dense);
        assert_eq!(plan(256, [2048, 1], 2).mode, Mode::Dense);
        let elimination = Workload { reflects_columns: false, ..load(256, [48, 48]) };
        assert_eq!(batch(elimination, 8, || 2).mode, Mode::Dense);
    }

    #[test]
    fn threads_go_where_the_work_is() {
        let threads = |plan: Plan| (plan.over_batch, plan.within_matrix);
        assert_eq!(threads(plan(64, [128, 128], 16)), (16, 1));
        assert_eq!(threads(plan(1, [2048, 2048], 16)), (1, 16));
        assert_eq!(threads(plan(3, [2048, 2048], 16)), (1, 16));
        assert_eq!(threads(plan(4, [2048, 2048], 2)), (2, 1));
    }

    #[test]
    fn every_tree_shrinks_its_matrix() {
        for n in [1, 2, 7, 32, 96, 97, 300] {
            for m in [n, 1000, 2049, 9999, 1_000_000] {
                for leaf in [1, 2, 64].into_iter().filter_map(|threads| leaf_rows([m, n], 3, 8, threads)) {
                    assert!(leaf % n == 0 && leaf >= 2 * n && 2 * leaf <= m, "{m}×{n}: {leaf}");
                }
            }
        }
    }
}
