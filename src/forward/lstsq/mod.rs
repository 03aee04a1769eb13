//! Least squares: the X of least norm that minimises `Σ wᵢ ‖Aᵢ X − Bᵢ‖² + Σ λⱼ ‖Xⱼ‖²`.
//!
//! One method serves every shape. No choice in it looks at B, so X is linear in B.
//!
//! | Step | What it does |
//! |---|---|
//! | [`compression`] | Takes the long side out of a deep matrix |
//! | 1, [`rank`] | Decides which columns are independent, on a copy in which units do not matter |
//! | 2, [`reduction`] | Rotates the rows until there is one equation for each of those columns |
//! | 3, [`solver`] | Applies the ridge, and takes the shortest solution of the equations |
//! | 4, [`guard`] | Leaves out the columns that would make that solution lean on digits that are not known |
//!
//! Most matrices are far from a short rank. The [`fast_route`] proves that with one QR, which then gives X too.
//! `docs/mathematics.md` has the equations, and defines the symbols.
//!
//! Values only set masks and orders, so that every matrix of a batch takes the same steps. That is why a block such
//! as `Q_F` is held at full size, with zeros outside the block.

pub(crate) mod compression;
pub(crate) mod facts;
pub(crate) mod fast_route;
pub(crate) mod fit;
mod guard;
pub(crate) mod leave_one_out;
pub(crate) mod problem;
pub(crate) mod rank;
pub(crate) mod reduction;
pub(crate) mod solver;
#[cfg(all(test, feature = "flex"))]
mod tests;

use crate::engine::{Engine, Flag, Mask, Mat, Packed, Take};
use compression::Compression;
use fast_route::FastRoute;
use fit::{Factors, Results};
pub(crate) use problem::{Problem, RankRule};
use rank::Decision;

/// What a solve leaves for its backward pass. It is small: the general route is made again from its choices.
#[derive(Clone, Copy)]
pub(crate) struct Saved {
    pub took_fast_route: Flag,
    /// The triangle of the fast route.
    pub r: Mat,
    /// The row of the general route's [`Decision`].
    pub decision: Mat,
}

impl Packed for Saved {
    type Shape = [usize; 2];

    fn laid_out([m, n]: [usize; 2], take: Take) -> Self {
        let (took_fast_route, r) = (Mask(take([1, 1])), take([m.min(n); 2]).t());
        Self { took_fast_route, r, decision: take([Decision::row_len(n), 1]).t() }
    }
}

/// Solves for `b`, by the fast route where that is proved safe, and by the general one elsewhere.
pub(crate) fn solve(e: &mut dyn Engine, problem: Problem, b: Mat, saved_row: Option<Mat>, out: Results) {
    let dims = problem.a.dims();
    let saved = Saved::placed(e, saved_row, dims);
    let verdict = FastRoute::solve(e, problem, b, saved.r, out);
    let decision_row = saved_row.map(|_| saved.decision);
    if let Some(row) = decision_row {
        e.copy(saved.took_fast_route.0, verdict.stands.0);
        e.fill(row, 0.0);
    }
    let results = [out.x, out.residuals, out.rank, decision_row];
    verdict.stands.not(e).redo_any(e, results, |e, [x, residuals, rank, decision_row]| {
        let compression = Compression::placed(e, None, dims);
        compression.compute(e, problem, verdict.is_proved);
        let decision = Decision::placed(e, decision_row, dims[1]);
        let solver = Factors { decision, ..Factors::placed(e, None, problem.shape()) }.compute(
            e,
            problem,
            compression,
            None,
        );
        fit::solve(e, solver, b, Results { x, residuals, rank });
    });
}
