//! The solution of a system whose rank has been decided.
//!
//! With R₁ the square of the kept pivots, the equations are `[I W] x = h`, where `[I W] = R₁⁻¹ R` and
//! `h = R₁⁻¹ c`. `h` is the basic solution, on the kept columns alone, and W writes each dropped
//! column in terms of those. Spreading `h` over the dropped columns gives the least norm.

use super::nearly_full;
use super::projection::{project_out, residual};
use super::rank::{Cutoff, Pivoted, are_known_alike, leading};
use super::saved::Choices;
use crate::engine::{Engine, Factorization, Mat, Pivoting, Rule, Update};
use crate::forward::{pivoted::at_any_scale, qr};

/// A dropped column is left out if by itself it could spoil the fit by this many tolerances.
const LEAVE_OUT_FROM: f64 = 16.0;

/// Smaller systems may share their steps, and none should get other bits for its neighbours' sizes.
const ALIKE_FROM_ENTRIES: usize = 2048;

/// The results, in new matrices.
pub(super) struct Solution {
    pub x: Mat,
    /// k×p: `c − R x` in the rows of the dropped pivots.
    pub missed: Mat,
}

/// A pivoted system, with everything in its pivot order.
struct System {
    r: Mat,
    /// From the user's variables to those of R.
    lengths: Mat,
    /// 1×n flags.
    dropped: Mat,
    /// The same for the k rows, as a column.
    dropped_rows: Mat,
}

/// Rounding has left errors of about ε times `noise` in R, which is 1×1 or has one for each row.
pub(super) fn solve(
    e: &mut dyn Engine,
    pivoted: &Pivoted,
    noise: Mat,
    cutoff: Cutoff,
    choices: Option<Choices>,
) -> Solution {
    let (Pivoted { r, c, order, rank, .. }, [k, n]) = (*pivoted, pivoted.r.dims());
    let kept = leading(e, rank, n);
    let (lengths, dropped) = (e.permuted(pivoted.lengths, order, false), e.is_zero(kept));
    let system = System { r, lengths, dropped, dropped_rows: dropped.col_range(0..k).t() };
    let (r1, kept) = (r.col_range(0..k).upper(), kept.col_range(0..k));
    let pivots = e.mapped(Rule::Mul, r.diagonal(), kept);

    // Rounding noise in W would let a large dependent column stand in for a small independent one.
    let window = surely_kept(e, &system)..n;
    let (w, one) = (
        e.mapped(Rule::Mul, r.col_range(window.clone()), dropped.col_range(window.clone())),
        e.constant(1.0),
    );
    clear_noise(e, w, noise);
    e.solve_left(r1, Some(pivots), w);
    clear_noise(e, w, one);
    let basic = e.filled([n, c.cols], 0.0);
    let h = basic.row_range(0..k);
    e.copy(h, c);
    e.solve_left(r1, Some(pivots), h);

    let guard = cutoff.by_unit_columns().then(|| Guard::new(e, &system, cutoff));
    let allowed = e.filled([1, n], 1.0);
    if let Some(guard) = &guard {
        let harmless = guard.harmless_columns(e, &system, w);
        e.multiply(w, harmless);
        e.copy(allowed.col_range(window.clone()), harmless);
    }
    let (x, z) = if window.start > 0 {
        off_null_space(e, &system, w, basic, choices.is_some())
    } else {
        e.copy(w.diagonal(), kept);
        e.multiply(w, lengths);
        least_norm(e, w, h, kept, lengths)
    };

    let missed = system.missed(e, c, x);
    let mut spread = one;
    if let Some(guard) = &guard {
        let basic_missed = e.mapped(Rule::Mul, c, system.dropped_rows);
        let worse = guard.is_worse(e, missed, basic_missed, h);
        e.divide(basic, lengths.t());
        e.map(x, Rule::Where, basic, worse);
        e.map(missed, Rule::Where, basic_missed, worse);
        spread = e.is_zero(worse);
    }
    e.multiply(missed, system.dropped_rows);

    if let Some(choices) = choices {
        e.map(choices.u, Rule::Mul, r1, lengths.col_range(0..k));
        e.multiply(choices.u.diagonal(), kept);
        e.copy(choices.order, order);
        e.copy(choices.spread, spread);
        for (dst, src) in [(choices.z.t(), z.t()), (choices.dropped, dropped), (choices.allowed, allowed)] {
            e.permute(dst, src, order, true);
        }
    }
    Solution { x: e.permuted(x.t(), order, true).t(), missed }
}

fn clear_noise(e: &mut dyn Engine, w: Mat, noise: Mat) {
    e.scope(|e| {
        let is_signal = e.mapped(Rule::Exceeds(e.precision().default_rtol(w.rows)), w, noise);
        e.multiply(w, is_signal);
    });
}

/// The shortest x with `s x = h` in the `kept` rows, and the basis Z of those rows of `s`.
///
/// The rows of `sᴴ` differ in scale as the `lengths` of A's columns do. Unless those are known to be
/// alike, it is pivoted.
fn least_norm(e: &mut dyn Engine, s: Mat, h: Mat, kept: Mat, lengths: Mat) -> (Mat, Mat) {
    let [k, n] = s.dims();
    let (z, t, order) = (e.alloc(k, n).t(), e.alloc(k, k), e.alloc(1, k));
    let job = Factorization::new(s.adjoint(), Some(z), t);
    if k * n >= ALIKE_FROM_ENTRIES && are_known_alike(e, lengths) {
        qr::reduced(e, job);
        e.count(order);
    } else {
        at_any_scale(e, job, Pivoting::rows_and_columns(order));
    }
    e.multiply(z, kept);
    let y = e.permuted(h.t(), order, false).t();
    e.solve_left(t.upper().adjoint(), Some(t.diagonal()), y);
    (e.times(z, y), z)
}

/// How many leading columns need no place in W: most of them, if the null space is known to be small.
///
/// Projecting it out cancels where columns differ much in size, so those systems have none.
fn surely_kept(e: &mut dyn Engine, system: &System) -> usize {
    let [k, n] = system.r.dims();
    if k < n || n < nearly_full::FROM_COLUMNS {
        return 0;
    }
    let most = n / nearly_full::COLUMNS_PER_DROPPED;
    let mut widths = (0..=most.ilog2()).map(|power| 1 << power).chain([most]);
    let width = widths.find(|width| e.known_to_be(system.dropped.col_range(0..n - width), 0.0));
    width.filter(|_| are_known_alike(e, system.lengths)).map_or(0, |width| n - width)
}

/// As [`least_norm`], from the last columns of W: the basic solution less its part in the null space.
///
/// Only `Z Zᴴ` is ever used, so the projector itself serves as Z. It is empty unless it is wanted.
fn off_null_space(e: &mut dyn Engine, system: &System, w: Mat, basic: Mat, wants_z: bool) -> (Mat, Mat) {
    let ([n, d], size) = (w.dims(), e.length(system.lengths));
    let (dropped, relative) = (system.dropped.col_range(n - d..n), e.mapped(Rule::Div, system.lengths, size));
    e.apply(w.row_range(n - d..n).diagonal(), Rule::Add(-1.0), dropped);
    e.divide(w, relative.t());
    // The columns that were kept are zero here, and pivoting puts them last.
    let (q, r, order) = (e.alloc(d, n).t(), e.alloc(d, d), e.alloc(1, d));
    e.factor(Factorization::new(w, Some(q), r).pivoted(Pivoting::columns(order)));
    let nullity = e.row_sums(dropped);
    let real = leading(e, nullity, d);
    e.multiply(q, real);
    let x = e.mapped(Rule::Div, basic, system.lengths.t());
    project_out(e, q, x);
    let z = e.alloc(if wants_z { n } else { 0 }, n).t();
    e.set_identity(z);
    e.product(z, Update::Subtract, q, q.row_range(0..z.cols).adjoint());
    (x, z)
}

impl System {
    /// `c − R x`, for an x in the user's variables.
    fn missed(&self, e: &mut dyn Engine, c: Mat, x: Mat) -> Mat {
        let scaled = e.mapped(Rule::Mul, x, self.lengths.t());
        residual(e, self.r.upper(), c, scaled)
    }
}

/// Keeps the step to the least norm from spoiling the fit.
///
/// That step puts large coefficients on large columns, and with them on what the cut-off dropped.
struct Guard {
    /// The norm of each column of R.
    sizes: Mat,
    /// What the residual may grow by, as a share of the basic solution's size in unit columns.
    tolerance: Mat,
}

impl Guard {
    fn new(e: &mut dyn Engine, system: &System, cutoff: Cutoff) -> Self {
        let (k, precision) = (system.r.rows, e.precision());
        let (sizes, rounding) = (e.column_norms(system.r.upper()), precision.default_rtol(k));
        // Where every pivot is either large or rounding noise, the dependence is exact. The least
        // norm is then worth the rounding that it amplifies, up to half of the digits.
        let (lengths, pivots) = (sizes.col_range(0..k), system.r.diagonal());
        let unclear = e.mapped(Rule::Exceeds(cutoff.rtol.min(rounding)), pivots, lengths);
        let small = e.mapped(Rule::Within(precision.epsilon().powf(0.25)), pivots, lengths);
        e.multiply(unclear, small);
        let (unclear, strict) = (e.length(unclear), e.constant(cutoff.rtol.max(rounding)));
        let tolerance = e.constant(cutoff.rtol.max(precision.epsilon().sqrt()));
        e.map(tolerance, Rule::Where, strict, unclear);
        Self { sizes, tolerance }
    }

    /// Flags those of the last columns, which `w` has, that may take a share of the solution.
    ///
    /// If `t` writes column d in the user's variables, alone it would get `tᴴ h / (1 + ‖t‖²)`.
    fn harmless_columns(&self, e: &mut dyn Engine, system: &System, w: Mat) -> Mat {
        let ([k, n], harm) = (w.dims(), e.alloc(1, w.cols));
        let last = |mat: Mat| mat.col_range(mat.cols - n..mat.cols);
        let (r, lengths, dropped) = (last(system.r), last(system.lengths), last(system.dropped));
        e.scope(|e| {
            let (with_one, kept_lengths) = (e.filled([k + 1, n], 1.0), system.lengths.col_range(0..k).t());
            let t = with_one.row_range(0..k);
            e.map(t, Rule::Mul, r, system.dropped_rows);
            let lost = e.column_norms(t);
            e.map(t, Rule::Mul, w, lengths);
            e.divide(t, kept_lengths);
            let hypotenuse = e.column_norms(with_one);
            e.divide(t, hypotenuse);
            e.multiply(t, lengths);
            e.divide(t, kept_lengths);
            e.divide(t, self.sizes.col_range(0..k).t());
            let share = e.column_norms(t);
            e.map(harm, Rule::Div, share, hypotenuse);
            e.multiply(harm, lost);
        });
        e.apply(harm, Rule::Exceeds(LEAVE_OUT_FROM), self.tolerance);
        e.multiply(harm, dropped);
        e.is_zero(harm)
    }

    /// Flags the right-hand sides whose residual has grown by more than the tolerance allows.
    fn is_worse(&self, e: &mut dyn Engine, missed: Mat, basic_missed: Mat, h: Mat) -> Mat {
        let in_unit_columns = e.mapped(Rule::Mul, h, self.sizes.col_range(0..h.rows).t());
        let [worse, basic, bound] = [missed, basic_missed, in_unit_columns].map(|mat| e.column_norms(mat));
        e.multiply(bound, self.tolerance);
        e.apply(bound, Rule::Add(1.0), basic);
        e.apply(worse, Rule::Exceeds(1.0), bound);
        worse
    }
}

/// As [`solve`], but writes X and the choices, and only for the matrices where `only` is not zero.
/// Returns what the solution misses.
pub(super) fn solve_into(
    e: &mut dyn Engine,
    pivoted: &Pivoted,
    (noise, cutoff): (Mat, Cutoff),
    (x, choices): (Mat, Option<Choices>),
    only: Mat,
) -> Mat {
    let own = choices.map(|choices| choices.moved(e.alloc(1, choices.row.cols)));
    let solution = solve(e, pivoted, noise, cutoff, own);
    super::put(e, x, solution.x, only);
    if let Some((choices, own)) = choices.zip(own) {
        super::put(e, choices.row, own.row, only);
    }
    solution.missed
}
