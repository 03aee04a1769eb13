//! The general route: the four steps put together, and X with its residuals.

use super::compression::Compression;
use super::problem::{Problem, ProblemShape};
use super::rank::{self, Decision, Views};
use super::reduction::{Reduction, Rotation};
use super::{guard, solver::LeastNorm, solver::Solver};
use crate::engine::{Engine, Flag, Mat, Packed, Take};

/// Where the results of a solve go, of those that are wanted.
#[derive(Clone, Copy, Default)]
pub(crate) struct Results {
    pub x: Option<Mat>,
    pub residuals: Option<Mat>,
    pub rank: Option<Mat>,
}

/// All that does not depend on the ridge or on B.
#[derive(Clone, Copy)]
pub(crate) struct Shared {
    pub compression: Compression,
    pub views: Views,
}

impl Packed for Shared {
    type Shape = [usize; 2];

    fn laid_out([m, n]: [usize; 2], take: Take) -> Self {
        let compression = Compression::laid_out([m, n], take);
        Self { compression, views: Views { free: take([m.min(n), n]), full: take([m.min(n), n]) } }
    }
}

impl Shared {
    /// The problem has no ridge. A deep or square one that `is_proved` needs no view under any ridge.
    pub fn compute(&self, e: &mut dyn Engine, problem: Problem, is_proved: Flag) {
        self.compression.compute(e, problem, is_proved);
        e.fill(self.views.free, 0.0);
        e.fill(self.views.full, 0.0);
        let needs_views = if problem.is_wide() { e.flag(true) } else { is_proved.not(e) };
        e.in_case(needs_views, |e| {
            let (free, full) = (rank::free_view(e, problem, self.compression), rank::full_view(e, problem));
            needs_views.select(e, self.views.free, free);
            needs_views.select(e, self.views.full, full);
        });
    }
}

/// All that depends on the ridge, but not on B.
#[derive(Clone, Copy)]
pub(crate) struct Factors {
    pub decision: Decision,
    pub rotation: Rotation,
    pub least_norm: LeastNorm,
    /// 1×k: the pivots of T before step 4 took any column out, as the determinant needs them.
    pub unguarded_pivots: Mat,
}

impl Packed for Factors {
    type Shape = ProblemShape;

    fn laid_out(shape: ProblemShape, take: Take) -> Self {
        let [m, n] = shape.dims;
        let (decision, rotation) = (Decision::laid_out(n, take), Rotation::laid_out([m, n], take));
        Self {
            decision,
            rotation,
            least_norm: LeastNorm::laid_out(shape, take),
            unguarded_pivots: take([m.min(n), 1]).t(),
        }
    }
}

impl Factors {
    /// Runs the four steps. Step 1 makes its own `views` if it is given none.
    pub fn compute(
        self,
        e: &mut dyn Engine,
        problem: Problem,
        compression: Compression,
        views: Option<Views>,
    ) -> Solver {
        let evidence = rank::decide(e, problem, compression, views, self.decision);
        let solver = self.solver(e, problem, compression);
        let cleared = solver.reduction.compute(e);
        solver.factor(e);
        e.copy(self.unguarded_pivots, self.least_norm.t.pivots);
        guard::apply(e, solver, evidence, cleared);
        solver
    }

    /// The solver that works on these factors. The decision must have been made.
    pub fn solver(self, e: &mut dyn Engine, problem: Problem, compression: Compression) -> Solver {
        let reduction = Reduction::new(e, problem, compression, self.decision, self.rotation);
        Solver { reduction, factors: self.least_norm }
    }
}

/// The number of free columns that the caller is told are kept.
fn reported_free_count(e: &mut dyn Engine, reduction: &Reduction) -> Mat {
    if !reduction.problem.rule.is_assumed {
        return reduction.decision.free_count;
    }
    let (columns, rows) = (reduction.is_free.count(e), reduction.problem.present_rows(e));
    e.lesser(columns, rows)
}

/// The rank that the caller sees. Each ridged column counts.
pub(crate) fn reported_rank(e: &mut dyn Engine, reduction: &Reduction) -> Mat {
    let (free, ridged) = (reported_free_count(e, reduction), reduction.is_ridged.count(e));
    e.sum(free, ridged)
}

/// Makes `result` NaN if an operand is not finite, which a mask could hide, or if an assumed rank is not there.
pub(crate) fn spoil_if_invalid(e: &mut dyn Engine, reduction: &Reduction, result: Mat) {
    let zero_or_nan = e.copied(reduction.compression.nan_if_not_finite);
    if let Some(ridge) = reduction.problem.ridge {
        let of_ridge = e.nan_if_not_finite(ridge.kappa);
        e.add(zero_or_nan, of_ridge);
    }
    if reduction.problem.rule.is_assumed {
        let (assumed, nan) = (reported_free_count(e, reduction), e.constant(f64::NAN));
        e.exceeds(assumed, 1.0, reduction.decision.free_count).select(e, zero_or_nan, nan);
    }
    e.add(result, zero_or_nan);
}

pub(crate) fn solve(e: &mut dyn Engine, solver: Solver, b: Mat, out: Results) {
    let reduction = solver.reduction;
    if let Some(rank) = out.rank {
        let reported = reported_rank(e, &reduction);
        e.copy(rank, reported);
    }
    let c = reduction.problem.weigh(e, b);
    let qh_c = reduction.times_q_adjoint(e, c);
    let z = solver.z_from(e, qh_c);
    let x = solver.x_from(e, z);
    if let Some(result) = out.x {
        // A column of B that is not finite spoils its own column of X, even where a mask has hidden it.
        let zeros = e.difference(qh_c, qh_c);
        let zero_or_nan = e.column_norms(zeros);
        e.copy(result, x);
        e.add(result, zero_or_nan);
        spoil_if_invalid(e, &reduction, result);
    }
    if let Some(squares) = out.residuals {
        // r = r⊥ + ω Q_E Z₂ z − S⊥ X
        // This subtracts no fit from C, so it keeps its digits under heavy weights.
        let (missed, cut_off) = (solver.left_by_ridge(e, z), reduction.cut_off_part(e, x));
        e.subtract(missed, cut_off);
        let (residual, within_q) = (reduction.r_perp(e, c, qh_c), reduction.times_q(e, missed));
        e.add(residual, within_q);
        correct_if_spoilt(e, reduction.problem, b, x, residual);
        reduction.problem.write_squares(e, squares, residual);
        spoil_if_invalid(e, &reduction, squares);
    }
}

/// Rounding X can spoil a fit that the factors call exact, and the caller must know. So in each column where
/// `‖D⁻¹ (C − S X − r)‖ > √ε ‖B‖`, the residual r becomes `C − S X`.
fn correct_if_spoilt(e: &mut dyn Engine, problem: Problem, b: Mat, x: Mat, residual: Mat) {
    let image = e.times_in_columns(problem.a, x);
    let unweighted = e.difference(b, image);
    let from_x = problem.weigh(e, unweighted);
    let difference = e.difference(from_x, residual);
    if let Some(weights) = problem.weights {
        e.divide(difference, weights.d);
    }
    let present = problem.without_removed_rows(e, b);
    let (gaps, sizes) = (e.column_norms(difference), e.column_norms(present));
    e.within(gaps, e.precision().epsilon().sqrt(), sizes).not(e).select(e, residual, from_x);
}
