//! How weights and a ridge become one system `S X = c`. With `D = √W`:
//!
//! ```text
//! deep or square, or no ridge:   S = [D A; √Λ]         c = [D B; 0]
//! wide, with a ridge:            S = T⁻ᴴ Pᵀ D A_free   c = T⁻ᴴ Pᵀ D B,   N P = Z T,   N = [(D A Λ^-½)ᴴ; I]
//! ```
//!
//! The second is linear in the columns. With `r = D (B − A X)` and `z = √Λ X`, the problem asks for the
//! shortest `[z; r]` with `Nᴴ [z; r] = D (B − A X_free)`. That is `Z y`, where `y = c − S X_free`, and the
//! columns with no ridge are free to make y short. Statisticians call it whitening.

use super::factors::{Keeping, Qr, in_columns};
use super::rank::{Cutoff, Rank};
use super::{Problem, proof};
use crate::engine::{Engine, Mask, Mat, Rule};

#[derive(Clone, Copy)]
pub(crate) struct System {
    pub problem: Problem,
    /// m×1: `√W`, over the unit.
    pub d: Option<Mat>,
    /// 1×n: `√Λ`, over the unit.
    pub ridge: Option<Mat>,
    /// 1×1: the norm of `√W`. Dividing by it changes no solution, and keeps S in range.
    pub unit: Option<Mat>,
    /// The factors of N.
    pub whitening: Option<Qr>,
    /// 1×1: not finite if any weight or ridge is negative or not finite.
    check: Option<Mat>,
}

impl System {
    pub(super) fn of(e: &mut dyn Engine, problem: Problem, whitening: Option<Qr>) -> Self {
        let d = problem.weights.map(|weights| e.mapped(Rule::Root, weights.t(), weights.t()).t());
        let ridge = problem.ridge.map(|ridge| e.mapped(Rule::Root, ridge, ridge));
        let sizes = [d, ridge].map(|roots| roots.map(|roots| e.length(roots)));
        let check = sizes.into_iter().flatten().reduce(|a, b| e.mapped(Rule::Add(1.0), a, b));
        let unit = sizes[0].map(|size| {
            let unit = e.constant(1.0);
            e.nonzeros_of(size).select(e, unit, size);
            [d, ridge].into_iter().flatten().for_each(|roots| e.divide(roots, unit));
            unit
        });
        let ridge = ridge.map(|ridge| ridge.broadcast([1, problem.a.cols]));
        Self { problem, d, ridge, unit, whitening, check }
    }

    /// Makes `result` NaN if a weight or a ridge is not valid.
    pub fn validate(&self, e: &mut dyn Engine, result: Mat) {
        self.check.inspect(|&check| e.apply(result, Rule::Add(0.0), check));
    }

    pub fn cutoff(&self, e: &dyn Engine) -> Option<Cutoff> {
        self.problem.rank.cutoff(e.precision(), self.problem.a.dims())
    }

    /// 1×n: the columns with no ridge, if there is a ridge.
    pub fn free(&self, e: &mut dyn Engine) -> Option<Mask> {
        self.ridge.map(|ridge| e.zeros_of(ridge))
    }

    /// 1×n: the columns of S that a ridge keeps, whatever their pivots. NumPy's rule sees only the numbers.
    pub fn sure_columns(&self, e: &mut dyn Engine) -> Option<Mask> {
        let is_by_units = matches!(self.problem.rank, Rank::UnitColumns(_)) && self.whitening.is_none();
        self.ridge.filter(|_| is_by_units).map(|ridge| e.nonzeros_of(ridge))
    }

    /// The rows of `v` that belong to those of A.
    pub fn body(&self, v: Mat) -> Mat {
        v.row_range(0..v.rows - self.problem.ridge_rows())
    }

    /// `dst = D src`. A row of weight zero may hold anything.
    fn weigh(&self, e: &mut dyn Engine, dst: Mat, src: Mat) {
        match self.d {
            Some(d) => e.map(dst, Rule::Masked, src, d),
            None => e.copy(dst, src),
        }
    }

    /// The c for `b`. It is a new matrix if there are weights or a ridge.
    pub fn right_side(&self, e: &mut dyn Engine, b: Mat) -> Mat {
        if self.check.is_none() {
            return b;
        }
        let c = e.alloc_as([b.rows + self.problem.ridge_rows(), b.cols], b.is_column_major());
        let (body, ridge_rows) = c.split_rows(b.rows);
        e.fill(ridge_rows, 0.0);
        self.weigh(e, body, b);
        self.whitening.map_or(c, |whitening| whitening.solve_adjoint(e, c))
    }

    /// S.
    pub fn matrix(&self, e: &mut dyn Engine) -> Mat {
        let free = self.whitening.and_then(|_| self.free(e));
        let a = free.map_or(self.problem.a, |free| free.of(e, self.problem.a));
        let s = self.right_side(e, a);
        self.with_ridge(e, s)
    }

    /// S, with its triangle in place of `D A` if there is a reduction.
    pub(super) fn reduced_matrix(&self, e: &mut dyn Engine) -> Mat {
        let Some([_, triangle]) = self.problem.reduced().filter(|_| self.whitening.is_none()) else {
            return self.matrix(e);
        };
        let s = e.filled([triangle.rows + self.problem.ridge_rows(), triangle.cols], 0.0);
        e.copy(self.body(s), triangle);
        self.with_ridge(e, s)
    }

    /// Writes the ridge's part of rows that are zero.
    fn with_ridge(&self, e: &mut dyn Engine, s: Mat) -> Mat {
        if let (Some(ridge), None) = (self.ridge, self.whitening) {
            e.copy(s.split_rows(s.rows - ridge.cols).1.diagonal(), ridge);
        }
        s
    }

    /// A new matrix holding `S x`. If S is whitened, `x` is zero but in the free rows.
    pub fn times(&self, e: &mut dyn Engine, x: Mat) -> Mat {
        let image = in_columns(e, self.problem.a, x);
        let product = self.right_side(e, image);
        if let (Some(ridge), None) = (self.ridge, self.whitening) {
            e.map(product.split_rows(image.rows).1, Rule::Mul, x, ridge.t());
        }
        product
    }

    /// `v ← Λ^-½ v` in the rows of N for the columns of A, which it returns, with zeros for the free columns.
    pub fn unridged(&self, e: &mut dyn Engine, v: Mat) -> Mat {
        let ridge = self.ridge.expect("a whitened system has a ridge");
        // A reduced N has fewer of them, and one ridge for all.
        let ridge = ridge.col_range(0..v.rows - self.problem.a.rows);
        let z = v.row_range(0..ridge.cols);
        e.divide(z, ridge.t());
        let penalised = e.nonzeros_of(ridge);
        if !penalised.is(e, true) {
            penalised.t().keep(e, z);
        }
        z
    }

    /// N, with its triangle in place of `(D A)ᴴ` if there is a reduction.
    pub fn whitener(&self, e: &mut dyn Engine) -> Mat {
        let (a, [m, n], reduced) = (self.problem.a, self.problem.a.dims(), self.problem.reduced());
        let whole = e.alloc_columns(if reduced.is_some() { m } else { n } + m, m);
        let (body, identity) = whole.split_rows(whole.rows - m);
        e.set_identity(identity);
        match reduced {
            Some([_, triangle]) => e.copy(body, triangle),
            None => self.weigh(e, body.t(), a.adjoint().t()),
        }
        self.unridged(e, whole);
        whole
    }

    /// Factors N, if the system is whitened. It has full rank, so only the sizes of its rows matter.
    pub(super) fn whiten(&mut self, e: &mut dyn Engine, keeping: Keeping) {
        let Some(mut whitening) = self.whitening else { return };
        let (n, is_implicit) = (self.whitener(e), keeping != Keeping::ForSolves);
        whitening.factor(e, n.reaching(n.rows - n.cols), is_implicit, None);
        let (condition, (body, identity)) =
            (proof::Condition::of(e, whitening.r()), n.split_rows(n.rows - n.cols));
        let suits_q = match is_implicit {
            true => condition.is_correctable(e),
            false => condition.is_light(e, body, identity.diagonal()),
        };
        let is_general = condition.is_even(e, n).and(e, suits_q).not(e);
        let unused = whitening.row.split_cols(whitening.written(is_implicit)).1;
        proof::clear_unused(e, is_general, keeping, unused, whitening.q());
        is_general.redo(e, [whitening.row], |e, [row]| {
            Qr::within(row, n.dims()).factor_pivoted(e, n, None);
        });
        self.whitening = Some(whitening);
    }
}
