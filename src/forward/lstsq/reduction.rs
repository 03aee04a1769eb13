//! Step 2: reduce S to one equation for each kept column.
//!
//! ```text
//! Q = Q₀ Q₁ = [Q_F Q_Λ Q⊥],   Qᴴ S = [E_FF E_FΛ]   n_F free equations
//!                                    [ ·   E_ΛΛ]   n_E − n_F ridged equations
//!                                    [ ·    ·  ]   what no X can fit
//! ```
//!
//! The dots in the free columns are `Qᴴ S⊥`, which the cut-off drops. Q has only k columns, so the rest of Q⊥ is
//! reached by a projection.

use super::{compression::Compression, problem::Problem, rank::Decision};
use crate::engine::{Engine, Factorization, Flag, Mask, Mat, Packed, Pivoting, Rule, Take, Update};
use crate::forward::{pivoted::at_any_scale, projection, qr, rowwise, triangle::PivotedTriangle};

/// What step 2 stores.
#[derive(Clone, Copy)]
pub(crate) struct Rotation {
    /// Q₁, k×k.
    pub q: Mat,
    /// `Qᴴ S`, k×n, with its columns in the order of A.
    pub rotated: Mat,
    /// That of the kept free columns, if they took reflections.
    pub triangle: PivotedTriangle,
}

impl Packed for Rotation {
    type Shape = [usize; 2];

    fn laid_out([m, n]: [usize; 2], take: Take) -> Self {
        let k = m.min(n);
        Self { q: take([k, k]), rotated: take([k, n]), triangle: PivotedTriangle::laid_out([k, n], take) }
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Reduction {
    pub problem: Problem,
    pub compression: Compression,
    pub decision: Decision,
    pub rotation: Rotation,
    /// n×1 each: the rows of X that belong to free columns, and to ridged ones.
    pub is_free: Mask,
    pub is_ridged: Mask,
    /// k×1 each: the rows of `Qᴴ S`.
    pub is_equation: Mask,
    pub is_free_equation: Mask,
    pub is_ridged_equation: Mask,
}

impl Reduction {
    /// The decision must have been made. The rotation may yet have to be [computed](Self::compute).
    pub fn new(
        e: &mut dyn Engine,
        problem: Problem,
        compression: Compression,
        decision: Decision,
        rotation: Rotation,
    ) -> Self {
        let (k, is_free) = (rotation.q.rows, problem.is_free(e).t());
        let is_equation = e.leading(decision.equation_count, k).t();
        let is_free_equation = e.leading(decision.free_count, k).t();
        let (is_ridged, is_ridged_equation) = (is_free.not(e), is_free_equation.not(e).and(e, is_equation));
        Self {
            problem,
            compression,
            decision,
            rotation,
            is_free,
            is_ridged,
            is_equation,
            is_free_equation,
            is_ridged_equation,
        }
    }

    /// Factors S₀ at its own scale on the kept columns, the free ones first, and carries the others along.
    /// Returns the share of each column that was [cleared as rounding](Self::clear_rounding).
    pub fn compute(&self, e: &mut dyn Engine) -> Mat {
        let (Rotation { q, rotated, triangle }, decision) = (self.rotation, self.decision);
        let (s, live_count) = (self.compression.rows, self.compression.live_count);
        e.set_identity(q);
        e.copy(rotated, s);
        e.fill(triangle.r, 0.0);
        e.count(triangle.order);

        // Columns that span all the live rows that are left take no reflections: those rows are equations already,
        // and reflections would only mix the heavy ones into the light ones.
        let free_ones_leave_rows = e.exceeds(live_count, 1.0, decision.free_count);
        let all_leave_rows = e.exceeds(live_count, 1.0, decision.equation_count);
        let is_free_pivot = decision.is_kept_free.and(e, free_ones_leave_rows);
        let is_pivot =
            decision.is_kept.and(e, self.is_ridged.t()).and(e, all_leave_rows).or(e, is_free_pivot);
        let (has_pivots, cleared) = (is_pivot.any(e), e.zeros([1, s.cols]));
        let needs_pivoting = self.needs_pivoting(e);
        let results = [q, rotated, triangle.r, triangle.order];
        let (pivots, does_not) =
            (has_pivots.and(e, needs_pivoting), needs_pivoting.not(e).and(e, has_pivots));
        if !e.pays_for_skipped_steps() {
            does_not.redo(e, results, |e, results| self.reflect_in_order(e, results));
        }
        pivots.redo(e, results, |e, [q, rotated, r11, order]| {
            // A column of zeros moves no row, so the other columns are zeroed and then carried by a product.
            let (pivot_columns, r) = (is_pivot.of(e, s), e.alloc(s.rows, s.cols));
            let not_before = Some(e.scaled(self.is_ridged.0.t(), decision.free_count));
            let pivoting = Pivoting { not_before, ..Pivoting::rows_and_columns(order) };
            at_any_scale(e, Factorization::new(pivot_columns, Some(q), r), pivoting);
            e.copy(r11, r.col_range(0..s.rows));
            e.product(rotated, Update::Set, q.adjoint(), s);
            let with_exact_zeros = e.permuted(r, order, true);
            is_pivot.select(e, rotated, with_exact_zeros);
        });
        let is_suspect = decision.is_unsafe.and(e, has_pivots);
        let has_suspects = is_suspect.any(e);
        e.in_case(has_suspects, |e| self.clear_rounding(e, is_suspect, cleared));
        triangle.count_first(e, decision.free_count);
        cleared
    }

    /// Uneven rows need it, and so does [`clear_rounding`](Self::clear_rounding).
    fn needs_pivoting(&self, e: &mut dyn Engine) -> Flag {
        if e.pays_for_skipped_steps() {
            return e.flag(true);
        }
        let (s, has_unsafe_columns) = (self.problem.weigh(e, self.problem.a), self.decision.is_unsafe.any(e));
        rowwise::has_even_rows(e, s).not(e).or(e, has_unsafe_columns)
    }

    /// One QR with no pivoting: of the kept free columns, then the other kept ones, and then the rest.
    fn reflect_in_order(&self, e: &mut dyn Engine, [q, rotated, r11, order]: [Mat; 4]) {
        let Decision { is_kept_free, is_kept, .. } = self.decision;
        let groups = [is_kept_free, is_kept_free.not(e).and(e, is_kept), is_kept.not(e)];
        let (places, first_place) = (e.alloc(1, order.cols), e.constant(-1.0));
        for group in groups {
            let (numbers, count) = (e.running_sums(group.0), group.count(e));
            e.add(numbers, first_place);
            group.select(e, places, numbers);
            e.add(first_place, count);
        }
        let (numbers, r) = (e.alloc(1, order.cols), e.alloc(q.rows, order.cols));
        e.count(numbers);
        e.permute(order, numbers, places, true);
        let in_order = e.permuted(self.compression.rows, order, false);
        qr::reduced(e, Factorization::new(in_order, Some(q), r));
        e.copy(r11, r.col_range(0..q.rows));
        e.permute(rotated, r, order, true);
    }

    /// A dropped column that depends on the first few pivots has only rounding in the later equations. If it is long,
    /// that rounding would let it stand in for a short column that is kept. So its last entries in E are cleared, as
    /// far up as each is within the rounding of its equation.
    fn clear_rounding(&self, e: &mut dyn Engine, is_suspect: Mask, cleared: Mat) {
        let (rotated, one) = (self.rotation.rotated, e.constant(1.0));
        // An equation that is made of light rows has that much less rounding.
        let (s, lengths) = (self.problem.weigh(e, self.problem.a), e.column_norms(rotated));
        let unit_columns = e.over(s, lengths);
        let sizes = e.row_norms(unit_columns);
        let root_mean_square = e.length(sizes);
        e.apply(root_mean_square, Rule::Scale((s.rows as f64).sqrt().recip()), root_mean_square);
        e.divide(sizes, root_mean_square);
        let q = self.times_q(e, None);
        e.multiply(q, sizes);
        let by_equation = e.column_norms(q);
        let rounding = e.lesser(by_equation, one).t();

        let shares = e.over(rotated, lengths);
        let is_over_rounding = e.exceeds(shares, e.precision().default_rtol(q.cols), rounding);
        let is_trusted = is_suspect.not(e);
        // Rounding in S⊥ would be magnified in the gradients, so that goes too.
        is_over_rounding.or(e, self.is_equation).or(e, is_trusted).keep(e, rotated);
        let is_signal = is_over_rounding.and(e, self.is_equation);
        let ones = e.triangle_of_ones(q.cols);
        let signals_from_here_down = e.times(ones, is_signal.0);
        let is_rounding = e.zeros_of(signals_from_here_down).and(e, self.is_equation).and(e, is_suspect);
        is_rounding.keep(e, shares);
        let norms = e.column_norms(shares);
        e.copy(cleared, norms);
        is_rounding.not(e).keep(e, rotated);
    }

    /// A new matrix holding `Qᴴ c`.
    pub fn times_q_adjoint(&self, e: &mut dyn Engine, c: Mat) -> Mat {
        let compressed = e.times(self.compression.basis.adjoint(), c);
        e.times(self.rotation.q.adjoint(), compressed)
    }

    /// A new matrix holding `Q y`, or Q itself.
    pub fn times_q(&self, e: &mut dyn Engine, y: impl Into<Option<Mat>>) -> Mat {
        let compressed = y.into().map_or(self.rotation.q, |y| e.times(self.rotation.q, y));
        e.times_in_columns(self.compression.basis, compressed)
    }

    /// A new matrix holding `r⊥ = Q⊥ Q⊥ᴴ C`, the part of C that the kept columns cannot reach. It takes `Qᴴ C` too.
    pub fn r_perp(&self, e: &mut dyn Engine, c: Mat, qh_c: Mat) -> Mat {
        let r_perp = projection::outside(e, self.compression.basis, c);
        self.add_out_of_reach(e, r_perp, qh_c);
        r_perp
    }

    /// Whether there are more live rows than equations, so that a part of Q is out of the solution's reach.
    pub fn leaves_rows(&self, e: &mut dyn Engine) -> Flag {
        e.exceeds(self.compression.live_count, 1.0, self.decision.equation_count).flag()
    }

    /// Makes r⊥ of the part of C that is `outside` Q, by adding the part within Q that has no equation.
    pub fn add_out_of_reach(&self, e: &mut dyn Engine, outside: Mat, qh_c: Mat) {
        let leaves_rows = self.leaves_rows(e);
        e.when(leaves_rows, |e| {
            let out_of_reach = self.is_equation.not(e).of(e, qh_c);
            let within_q = self.times_q(e, out_of_reach);
            e.add(outside, within_q);
        });
    }

    /// A new matrix holding `Qᴴ S⊥ x`.
    pub fn cut_off_part(&self, e: &mut dyn Engine, x: Mat) -> Mat {
        let x_free = self.is_free.of(e, x);
        let image = e.times(self.rotation.rotated, x_free);
        self.is_free_equation.not(e).keep(e, image);
        image
    }

    /// A new matrix holding `c − [E_FΛ x_Λ; 0]`: what the ridged columns leave to the free ones.
    pub fn left_by_ridged(&self, e: &mut dyn Engine, c: Mat, x: Mat) -> Mat {
        let x_ridged = self.is_ridged.of(e, x);
        let taken = e.times(self.rotation.rotated, x_ridged);
        self.is_free_equation.keep(e, taken);
        e.difference(c, taken)
    }
}
