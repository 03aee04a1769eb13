//! Least squares: the X of least norm that minimises `Σ wᵢ ‖Aᵢ X − Bᵢ‖² + Σ λⱼ ‖Xⱼ‖²`.
//!
//! Weights, ridge and shape only prepare a [`System`] `S X = c`. Its complete orthogonal
//! [`Decomposition`], as in LAPACK's `gelsy`, then serves the solve and the backward pass.
//! `docs/mathematics.md` has the method on one page.

mod decomposition;
mod factors;
pub(crate) mod facts;
mod proof;
mod rank;
mod reduction;
mod shortcut;
mod solve;
mod steps;
mod system;
#[cfg(all(test, feature = "flex"))]
mod tests;
mod thresholds;
mod truncation;

pub(crate) use decomposition::Decomposition;
pub(crate) use factors::Qr;
pub(crate) use rank::Rank;
pub(crate) use system::System;

use crate::engine::{Engine, Mask, Mat, Rule};
pub(crate) use {factors::Keeping, reduction::reduce};

/// The operands but B: A is m×n, the weights m×1, and the ridge 1×1 or 1×n.
#[derive(Clone, Copy)]
pub(crate) struct Problem {
    pub a: Mat,
    pub weights: Option<Mat>,
    pub ridge: Option<Mat>,
    /// From [`reduce`], for the same A and weights.
    pub reduction: Option<Mat>,
    pub rank: Rank,
}

/// A problem, and the factors that both passes use.
#[derive(Clone, Copy)]
pub(crate) struct Solver {
    pub system: System,
    pub decomposition: Decomposition,
}

/// Where the results go.
#[derive(Clone, Copy)]
pub(crate) struct Results {
    pub x: Mat,
    pub residuals: Option<Mat>,
    pub rank: Option<Mat>,
    /// 1×p: whether a column of X is spread over the dropped columns, for the least norm.
    pub spread: Mask,
    /// Whether each is spread, even where that spoils its fit.
    pub is_linear: bool,
}

impl Problem {
    /// A ridge on a wide A would make S square, and cost O(n³). See [`System`].
    fn is_whitened(&self) -> bool {
        self.ridge.is_some() && self.a.rows < self.a.cols
    }

    /// The rows of S under those of A.
    fn ridge_rows(&self) -> usize {
        if self.ridge.is_some() && !self.is_whitened() { self.a.cols } else { 0 }
    }

    /// The basis and the triangle of the reduction, if it serves. That of a wide A needs one ridge for all columns.
    fn reduced(&self) -> Option<[Mat; 2]> {
        let serves = self.a.rows >= self.a.cols || self.ridge.is_some_and(|ridge| ridge.cols == 1);
        self.reduction.filter(|_| serves).map(|both| both.split_rows(both.rows - both.cols).into())
    }

    /// The dimensions of N and of S as they are factored, and whether S can lack rank.
    fn shapes(&self) -> ([usize; 2], [usize; 2], bool) {
        let [m, n] = self.a.dims();
        let may_be_short = m < n || self.weights.is_some() || self.rank.cuts_off();
        let [rows, cols] = if self.reduced().is_some() { [m.min(n); 2] } else { [m, n] };
        ([m.saturating_add(cols), m], [rows.saturating_add(self.ridge_rows()), n], may_be_short)
    }

    /// The length of the row that holds the factors. It depends on shapes alone.
    pub fn factors_len(&self) -> usize {
        let (whitener, dims, may_be_short) = self.shapes();
        let whitening = if self.is_whitened() { Qr::len(whitener) } else { 0 };
        whitening.saturating_add(Decomposition::len(dims, may_be_short))
    }

    pub fn factors(&self, row: Mat) -> (Option<Qr>, Decomposition) {
        let (whitener, dims, may_be_short) = self.shapes();
        let (first, second) = row.split_cols(row.cols - Decomposition::len(dims, may_be_short));
        let mut whitening = self.is_whitened().then(|| Qr::within(first, whitener));
        let mut decomposition = Decomposition::within(second, dims, may_be_short);
        whitening.as_mut().unwrap_or(&mut decomposition.columns).outer =
            self.reduced().map(|[basis, _]| basis);
        (whitening, decomposition)
    }
}

impl Solver {
    pub fn within(e: &mut dyn Engine, problem: Problem, row: Mat) -> Self {
        let (whitening, decomposition) = problem.factors(row);
        Self { system: System::of(e, problem, whitening), decomposition }
    }

    /// Solves for `b`. Unless the factors are stored already, it makes them, and is told what to be `keeping`.
    pub fn solve(mut self, e: &mut dyn Engine, b: Mat, keeping: Option<Keeping>, out: Results) {
        keeping.inspect(|&keeping| self.system.whiten(e, keeping));
        let (Self { system, mut decomposition }, c) = (self, self.system.right_side(e, b));
        // X and `c − S X`.
        let mut solve = |e: &mut dyn Engine, wants_residual: bool| {
            let carried = keeping.and_then(|keeping| decomposition.compute(e, &system, c, keeping));
            let x = decomposition.solve(e, &system, c, carried, out);
            e.copy(out.x, x);
            wants_residual.then(|| decomposition.residual(e, &system, Some(c), x, x.cols))
        };

        let residual = match system.whitening {
            None => solve(e, out.residuals.is_some()).map(|residual| system.body(residual)),
            Some(whitening) => {
                let any_free = system.free(e).expect("a whitened system has a ridge").any(e);
                let unused = keeping.map(|keeping| match keeping {
                    Keeping::Nothing => self.decomposition.rank(),
                    _ => self.decomposition.row,
                });
                [out.x, out.spread.0].into_iter().chain(unused).for_each(|result| e.fill(result, 0.0));
                e.when(any_free, |e| {
                    solve(e, true).inspect(|&y| e.copy(c, y));
                });
                // X += Λ^-½ Z y, and r = P T⁻¹ y.
                let shortest = whitening.shortest(e, c);
                let penalised = system.unridged(e, shortest);
                e.apply(out.x, Rule::Add(1.0), penalised);
                out.residuals.map(|_| whitening.solve(e, c))
            }
        };
        system.validate(e, out.x);
        out.rank.inspect(|&rank| self.rank(e, rank));
        if let Some((residuals, residual)) = out.residuals.zip(residual) {
            let norms = e.column_norms(residual);
            system.unit.inspect(|&unit| e.multiply(norms, unit));
            e.map(residuals, Rule::Mul, norms, norms);
            system.validate(e, residuals);
        }
    }

    /// That of `[D A; √Λ]`. A whitened system has the free columns alone.
    fn rank(&self, e: &mut dyn Engine, rank: Mat) {
        e.copy(rank, self.decomposition.rank());
        if let Some((_, ridge)) = self.system.whitening.zip(self.system.ridge) {
            let penalised = e.nonzeros_of(ridge).count(e);
            e.apply(rank, Rule::Add(1.0), penalised);
        }
    }
}
