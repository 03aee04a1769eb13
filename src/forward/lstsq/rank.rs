//! Step 1: which columns to keep. It is decided on a view V of A, in which units do not matter.

use super::{compression::Compression, problem::Problem};
use crate::engine::{Engine, Factorization, Flag, Mask, Mat, Packed, Pivoting, Take, recursive};
use crate::forward::{pivoted::at_any_scale, rowwise};

/// A dropped column may always add this many cut-offs to the residual.
const SAFE_CUT_OFFS: f64 = 4.0;

/// Every choice that the method makes. The masks are 1×n.
#[derive(Clone, Copy)]
pub(crate) struct Decision {
    /// The free columns that pass the caller's cut-off, and their number, `n_F`.
    pub is_kept_free: Mask,
    pub free_count: Mat,
    /// Those, and the ridged columns that do not depend on others to rounding; and their number, `n_E`.
    pub is_kept: Mask,
    pub equation_count: Mat,
    /// The dropped columns that are so long that their rounding could matter.
    pub is_unsafe: Mask,
    /// The columns that may take a share of X. Step 4 takes some of the unsafe ones out.
    pub takes_share: Mask,
}

impl Packed for Decision {
    type Shape = usize;

    fn laid_out(n: usize, take: Take) -> Self {
        let [is_kept_free, is_kept, is_unsafe, takes_share] = [(); 4].map(|()| Mask(take([n, 1]).t()));
        Self {
            is_kept_free,
            free_count: take([1, 1]),
            is_kept,
            equation_count: take([1, 1]),
            is_unsafe,
            takes_share,
        }
    }
}

/// What step 4 needs to know of step 1. It is written only if some column is unsafe.
#[derive(Clone, Copy)]
pub(super) struct Evidence {
    /// 1×n: `νⱼ = max(ε, ‖R₂₂ eⱼ‖)`. This much of unit column j is rounding, or was cut off.
    pub nu: Mat,
    /// These are the full pass's; see [`Choice`].
    pub lengths: Mat,
    pub order: Mat,
    pub r11_inverse: Mat,
}

/// The two views, each as k×n rows with the Gram matrix of V before its columns are scaled.
#[derive(Clone, Copy)]
pub(crate) struct Views {
    pub free: Mat,
    pub full: Mat,
}

/// What one pass over a view found: `V P = Q [R₁₁ R₁₂; 0 R₂₂]`, with the kept columns in R₁₁.
#[derive(Clone, Copy)]
pub(crate) struct Choice {
    /// 1×n: `Lⱼ`, what each column was divided by.
    pub lengths: Mat,
    pub order: Mat,
    /// k×n, in that order.
    pub r: Mat,
    /// k×k, with zeros outside R₁₁⁻¹.
    pub r11_inverse: Mat,
    pub count: Mat,
    pub is_kept: Mask,
    /// 1×n: each column's distance from the span of the kept ones.
    r22_norms: Mat,
}

/// Cuts the free columns off by `rtol`, and the ridged ones only where they depend on others to rounding.
pub(super) fn decide(
    e: &mut dyn Engine,
    problem: Problem,
    compression: Compression,
    views: Option<Views>,
    out: Decision,
) -> Evidence {
    let ([k, n], is_free) = (compression.rows.dims(), problem.is_free(e));
    // Where the rank is proved, every column is kept, and every live row is an equation.
    let all_free = is_free.count(e);
    let free_count = e.lesser(all_free, compression.live_count);
    e.copy(out.is_kept_free.0, is_free.0);
    e.copy(out.free_count, free_count);
    e.fill(out.is_kept.0, 1.0);
    e.copy(out.equation_count, compression.live_count);
    e.fill(out.is_unsafe.0, 0.0);
    e.fill(out.takes_share.0, 1.0);

    let mut is_open = compression.is_proved.not(e);
    if problem.is_wide() && problem.has_ridge_for_each_column() {
        // The proof is of the rows, and does not say how many equations the free columns take.
        let any_is_free = is_free.any(e);
        is_open = is_free.all(e).not(e).and(e, any_is_free).or(e, is_open);
    }
    let evidence = Evidence {
        nu: e.alloc(1, n),
        lengths: e.alloc(1, n),
        order: e.alloc(1, n),
        r11_inverse: e.alloc(k, k),
    };
    e.when(is_open, |e| {
        let view = views.map_or_else(|| free_view(e, problem, compression), |views| views.free);
        let free_pass = choose_free_columns(e, problem, compression, view);
        let mut full_pass = free_pass;
        if problem.ridge.is_some() {
            // A tiny ridge would fit B to the rounding of an exact dependence, so that is cut off before it applies.
            let view = views.map_or_else(|| full_view(e, problem), |views| views.full);
            let (lengths, rtol) = (e.column_norms(view), compression.rtol_rounding(e, problem));
            let counted = is_free.not(e).or(e, free_pass.is_kept).of(e, view);
            full_pass = choose_columns(e, counted, lengths, Some(free_pass), rtol);
        }
        let (r22_norms, epsilon) = (e.copied(full_pass.r22_norms), e.constant(e.precision().epsilon()));
        is_free.select(e, r22_norms, free_pass.r22_norms);
        let nu = e.greater(r22_norms, epsilon);
        let is_unsafe = unsafe_columns(e, problem, compression, full_pass, nu);
        is_open.select(e, out.is_kept_free.0, free_pass.is_kept.0);
        is_open.select(e, out.free_count, free_pass.count);
        is_open.select(e, out.is_kept.0, full_pass.is_kept.0);
        is_open.select(e, out.equation_count, full_pass.count);
        is_open.select(e, out.is_unsafe.0, is_unsafe.0);
        e.copy(evidence.nu, nu);
        e.copy(evidence.lengths, full_pass.lengths);
        e.copy(evidence.order, full_pass.order);
        e.copy(evidence.r11_inverse, full_pass.r11_inverse);
    });
    evidence
}

/// A dropped column is safe if `νⱼ Lⱼ ≤ 4 max(rtol, rtol_rounding) min L_K`. It then adds little to the residual,
/// since ‖X‖ is at most the norm of the fit on the kept columns alone.
fn unsafe_columns(
    e: &mut dyn Engine,
    problem: Problem,
    compression: Compression,
    choice: Choice,
    nu: Mat,
) -> Mask {
    let (uncertainty, kept_lengths) = (e.scaled(nu, choice.lengths), choice.is_kept.of(e, choice.lengths));
    let (rtol, rtol_rounding) = (compression.rtol(e, problem), compression.rtol_rounding(e, problem));
    let (bound, shortest) = (e.greater(rtol, rtol_rounding), e.least_positive(kept_lengths));
    e.multiply(bound, shortest);
    let is_dropped = choice.is_kept.not(e);
    e.exceeds(uncertainty, SAFE_CUT_OFFS, bound).and(e, is_dropped)
}

/// Whether the free pass lifts the rows to one size. With at most n live rows X may well meet them all, and then
/// their sizes do not matter. But a cut-off of the caller's says what is small in the rows as they are.
fn lifts_to_one_size(e: &mut dyn Engine, problem: Problem, compression: Compression) -> Flag {
    if problem.rule.has_positive_rtol() { e.flag(false) } else { compression.has_few_rows }
}

/// All m rows of the free pass's view.
pub(super) fn free_rows(e: &mut dyn Engine, problem: Problem, compression: Compression) -> Mat {
    if problem.rule.is_numpy {
        return problem.weigh(e, problem.a);
    }
    let (a, to_one_size) =
        (problem.without_removed_rows(e, problem.a), lifts_to_one_size(e, problem, compression));
    lift_rows(e, a, problem.weights.map(|weights| weights.d), to_one_size)
}

/// All m rows of the full pass's view.
pub(super) fn full_rows(e: &mut dyn Engine, problem: Problem) -> Mat {
    let (a, to_one_size) = (problem.without_removed_rows(e, problem.a), e.flag(true));
    lift_rows(e, a, None, to_one_size)
}

pub(crate) fn free_view(e: &mut dyn Engine, problem: Problem, compression: Compression) -> Mat {
    if problem.rule.is_numpy {
        return compression.rows;
    }
    if problem.weights.is_none() {
        // S₀ serves: its rows are those of A, or else nothing is lifted.
        let to_one_size = lifts_to_one_size(e, problem, compression);
        return lift_rows(e, compression.rows, None, to_one_size);
    }
    let rows = free_rows(e, problem, compression);
    shortened(e, rows)
}

pub(super) fn full_view(e: &mut dyn Engine, problem: Problem) -> Mat {
    let rows = full_rows(e, problem);
    shortened(e, rows)
}

fn shortened(e: &mut dyn Engine, view: Mat) -> Mat {
    if view.rows <= view.cols {
        return view;
    }
    let square = e.alloc_columns(view.cols, view.cols);
    rowwise::compress(e, view, None, square);
    square
}

/// `a` with its light rows made larger, so that a few heavy ones do not hide the rank of the rest.
fn lift_rows(e: &mut dyn Engine, a: Mat, d: Option<Mat>, to_one_size: Flag) -> Mat {
    // sizeᵢ = ‖row i of A with unit columns‖, over the largest of them
    let lengths = e.column_norms(a);
    let unit_columns = e.over(a, lengths);
    let sizes = e.row_norms(unit_columns);
    let largest = e.largest(sizes);
    e.divide(sizes, largest);

    // η = max dᵢ sizeᵢ,   divisorᵢ = min(1, η / dᵢ)
    // This gives a row the greater of its sizes with its weight, dᵢ sizeᵢ / η, and without it.
    let mut divisors = e.filled(sizes.dims(), 1.0);
    if let Some(d) = d {
        let weighted_sizes = e.scaled(sizes, d);
        let eta = e.largest(weighted_sizes);
        let by_weight = e.over(eta.broadcast(d.dims()), d);
        divisors = e.lesser(divisors, by_weight);
    }
    to_one_size.select(e, divisors, sizes);
    e.over(a, divisors)
}

/// The free pass. NumPy's rule counts each column at its own scale, so it divides all by the longest.
pub(crate) fn choose_free_columns(
    e: &mut dyn Engine,
    problem: Problem,
    compression: Compression,
    view: Mat,
) -> Choice {
    let (mut lengths, is_free) = (e.column_norms(view), problem.is_free(e));
    if problem.rule.is_numpy {
        is_free.keep(e, lengths);
        lengths = e.largest(lengths).broadcast(lengths.dims());
    }
    let (free_columns, rtol) = (is_free.of(e, view), compression.rtol(e, problem));
    choose_columns(e, free_columns, lengths, None, rtol)
}

/// Factors `V = view / lengths`. The columns that an `earlier` pass kept come first, and take no test.
fn choose_columns(
    e: &mut dyn Engine,
    view: Mat,
    lengths: Mat,
    earlier: Option<Choice>,
    cutoff: Mat,
) -> Choice {
    let [k, n] = view.dims();
    let (v, r, order) = (e.over(view, lengths), e.alloc(k, n), e.alloc(1, n));
    let not_before = earlier.map(|earlier| {
        let is_new = earlier.is_kept.not(e);
        e.scaled(is_new.0, earlier.count)
    });
    at_any_scale(
        e,
        Factorization::new(v, None, r),
        Pivoting { not_before, ..Pivoting::rows_and_columns(order) },
    );

    // Keep pivot j while cut-off ‖R⁻¹ eⱼ‖ < 1.
    // Unlike |Rⱼⱼ|, this allows for the rounding of all the columns that add up to column j.
    let (r11_inverse, one) = (e.alloc(k, k).t(), e.constant(1.0));
    recursive::invert(e, r.col_range(0..k).upper().t(), r11_inverse.t());
    let amplification = e.column_norms(r11_inverse);
    e.multiply(amplification, cutoff);
    let mut is_good = e.exceeds(one.broadcast([1, k]), 1.0, amplification);
    if let Some(earlier) = earlier {
        is_good = e.leading(earlier.count, k).or(e, is_good);
    }
    let is_bad = e.nonzeros_of(r.diagonal()).and(e, is_good).not(e);
    let bad_so_far = e.running_sums(is_bad.0);
    let is_kept_pivot = e.zeros_of(bad_so_far);

    let count = is_kept_pivot.count(e);
    let kept_first = e.leading(count, n);
    let r22 = is_kept_pivot.not(e).t().of(e, r);
    let r22_norms = e.column_norms(r22);
    is_kept_pivot.keep(e, r11_inverse);
    let (is_kept, r22_norms) =
        (Mask(e.permuted(kept_first.0, order, true)), e.permuted(r22_norms, order, true));
    Choice { lengths, order, r, r11_inverse, count, is_kept, r22_norms }
}
