//! Least squares: the X of least norm that minimises `Σ wᵢ ‖Aᵢ X − Bᵢ‖² + Σ λⱼ ‖Xⱼ‖²`.
//!
//! No step depends on the rank, so the matrices of a batch may differ in it. The formulas are in
//! `docs/mathematics.md`.

mod nearly_full;
mod plain;
pub(crate) mod projection;
mod rank;
pub(crate) mod saved;
pub(crate) mod seminormal;
mod stacked;
mod stiff;
mod truncated;
pub(crate) mod weights;
pub(crate) mod whitened;

pub(crate) use rank::Rank;

use crate::engine::{Engine, Mat, Rule};
use saved::Saved;

/// The operands: A is m×n, B m×p, the weights m×1, and the ridge 1×1 or 1×n.
#[derive(Clone, Copy)]
pub(crate) struct Problem {
    pub a: Mat,
    pub b: Mat,
    pub weights: Option<Mat>,
    pub ridge: Option<Mat>,
    pub rank: Rank,
}

/// The way that a problem is solved, which its shapes alone decide.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Method {
    /// No weights, no ridge, and a rank that is taken to be full.
    Direct,
    /// No weights and no ridge.
    Plain,
    /// One system, with a row for each sample and each ridge.
    Stacked,
    /// A ridge with fewer rows than columns, in a time linear in the columns.
    Whitened,
}

impl Method {
    pub fn of([m, n]: [usize; 2], has_weights: bool, has_ridge: bool, rank: Rank) -> Self {
        match (has_weights, has_ridge) {
            (_, true) if m < n => Self::Whitened,
            (false, false) if rank == Rank::Full => Self::Direct,
            (false, false) => Self::Plain,
            _ => Self::Stacked,
        }
    }
}

impl Problem {
    pub fn method(&self) -> Method {
        Method::of(self.a.dims(), self.weights.is_some(), self.ridge.is_some(), self.rank)
    }

    /// The parts of the row that the backward pass keeps.
    pub fn saved(&self, row: Mat) -> Saved {
        Saved::within(row, self.method(), self.a.dims(), self.b.cols, self.ridge.is_some())
    }
}

/// Where the results go.
#[derive(Clone, Copy)]
pub(crate) struct Results {
    pub x: Mat,
    pub residuals: Option<Mat>,
    pub rank: Mat,
    pub saved: Option<Saved>,
}

pub(crate) fn lstsq(e: &mut dyn Engine, problem: &Problem, out: &Results) {
    match problem.method() {
        Method::Direct | Method::Plain => plain::solve(e, problem, out),
        Method::Stacked => stacked::solve(e, problem, out),
        Method::Whitened => whitened::solve(e, problem, out),
    }
}

/// Writes `src` to `dst`, for the matrices where `only` is not zero.
fn put(e: &mut dyn Engine, dst: Mat, src: Mat, only: Mat) {
    e.map(dst, Rule::Where, src, only);
}

/// A new flag: 1 where the rank is under `size`, else 0.
pub(crate) fn rank_under(e: &mut dyn Engine, rank: Mat, size: usize) -> Mat {
    let flag = e.constant(size as f64);
    e.apply(flag, Rule::Exceeds(1.0), rank);
    flag
}
