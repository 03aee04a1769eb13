//! One QR factorisation, kept so that later steps can apply it.

use crate::engine::{Engine, Factorization, Flag, Mask, Mat, Pivoting, Rule, Update, total_entries};
use crate::forward::{pivoted::at_any_scale, qr};

/// What must be left of the factors after a pass.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Keeping {
    Nothing,
    ForGradient,
    /// Q is then stored, since no later right side can be carried through the reflections.
    ForSolves,
}

/// `M P = Q R` for the first pivots of M, as many as count. Each method returns a new matrix.
///
/// An implicit Q is not formed, but applied as `M P R⁻¹`: the seminormal equations.
#[derive(Clone, Copy)]
pub(crate) struct Qr {
    /// All that is stored.
    pub row: Mat,
    /// Those of M.
    dims: [usize; 2],
    /// If M was reduced from a longer matrix, the basis that gives back that one's first rows. Q then
    /// stands for `diag(outer, I) Q`.
    pub outer: Option<Mat>,
    /// M, if Q may be implicit.
    pub source: Option<Mat>,
    /// Whether results of an implicit Q get one step of refinement.
    pub is_corrected: bool,
}

/// What is stored.
impl Qr {
    #[inline(always)]
    fn shapes([rows, cols]: [usize; 2]) -> [[usize; 2]; 6] {
        let k = rows.min(cols);
        [[1, 1], [1, 1], [k, k], [1, k], [rows, k], [1, cols]]
    }

    /// The length of the row, for an M of these dimensions.
    pub fn len(dims: [usize; 2]) -> usize {
        total_entries(&Self::shapes(dims))
    }

    pub fn within(row: Mat, dims: [usize; 2]) -> Self {
        Self { row, dims, outer: None, source: None, is_corrected: true }
    }

    #[inline(always)]
    fn part(&self, index: usize) -> Mat {
        self.row.packed(&Self::shapes(self.dims), index)
    }

    /// If not, P = I.
    pub fn is_pivoted(&self) -> Flag {
        Mask(self.part(0))
    }

    pub fn is_implicit(&self) -> Flag {
        Mask(self.part(1))
    }

    /// The square part of R.
    pub fn r(&self) -> Mat {
        self.part(2).t()
    }

    /// The diagonal of R, and zero for each pivot that does not count.
    pub fn pivots(&self) -> Mat {
        self.part(3)
    }

    pub fn q(&self) -> Mat {
        self.part(4)
    }

    pub fn order(&self) -> Mat {
        self.part(5)
    }

    /// The length of the start of the row, which is all that [`factor`](Self::factor) writes.
    pub fn written(&self, is_implicit: bool) -> usize {
        if is_implicit { total_entries(&Self::shapes(self.dims)[..4]) } else { self.row.cols }
    }
}

impl Qr {
    /// Factors a deep or square `m` as it is. With `is_implicit`, Q is left unwritten.
    pub fn factor(&mut self, e: &mut dyn Engine, m: Mat, is_implicit: bool, carried: Option<(Mat, Mat)>) {
        let job = Factorization::new(m, (!is_implicit).then_some(self.q()), self.r());
        qr::reduced(e, Factorization { carried, ..job });
        e.fill(self.is_pivoted().0, 0.0);
        if !is_implicit {
            e.count(self.order());
        }
        e.copy(self.pivots(), self.r().diagonal());
        e.fill(self.is_implicit().0, is_implicit.into());
        self.source = is_implicit.then_some(m.full());
    }

    /// Factors with complete pivoting: the longest of the `preferred` columns at its own scale, and
    /// then the row of its largest entry. That is backward stable in each row and in each column
    /// (Powell and Reid; Cox and Higham). Returns the whole of R.
    pub fn factor_pivoted(&self, e: &mut dyn Engine, m: Mat, preferred: Option<Mask>) -> Mat {
        let r = e.alloc(self.r().rows, m.cols);
        let importance = preferred.map(|mask| mask.0);
        let pivoting = Pivoting { importance, ..Pivoting::rows_and_columns(self.order()) };
        at_any_scale(e, Factorization::new(m, Some(self.q()), r), pivoting);
        self.set_triangle(e, r);
        e.fill(self.is_implicit().0, 0.0);
        r
    }

    /// Takes the whole of R, for the order that has been written.
    pub fn set_triangle(&self, e: &mut dyn Engine, r: Mat) {
        e.copy(self.r(), r.col_range(0..r.rows));
        e.copy(self.pivots(), r.diagonal());
        e.fill(self.is_pivoted().0, 1.0);
    }

    /// `P R⁻¹ y`.
    pub fn solve(&self, e: &mut dyn Engine, y: Mat) -> Mat {
        let x = e.alloc(self.order().cols, y.cols);
        let (top, bottom) = x.split_rows(y.rows);
        e.copy(top, y);
        e.fill(bottom, 0.0);
        e.solve_left(self.r().upper(), Some(self.pivots()), top);
        e.either(self.is_pivoted(), |e| e.permuted(x.t(), self.order(), true).t(), |_| x)
    }

    /// `R⁻ᴴ Pᵀ h`.
    pub fn solve_adjoint(&self, e: &mut dyn Engine, h: Mat) -> Mat {
        let y = e.either(self.is_pivoted(), |e| e.permuted(h.t(), self.order(), false).t(), |e| e.copied(h));
        let y = y.row_range(0..self.r().rows);
        e.solve_left(self.r().upper().adjoint(), Some(self.pivots()), y);
        y
    }

    /// Sets M. Factors with an outer basis store their Q.
    pub fn set_source(&mut self, m: Option<Mat>) {
        self.source = m.filter(|_| self.outer.is_none());
    }

    /// The same factors, for matrices whose Q is stored.
    pub fn explicit(&self) -> Self {
        Self { source: None, ..*self }
    }

    /// `stored`, or where Q is implicit `implicit` of M and `v`. That gets `v` with unit columns,
    /// since its steps would otherwise hold the square of M's scale.
    fn by_either_q<'e>(
        &self,
        e: &mut (dyn Engine + 'e),
        v: Mat,
        implicit: impl FnOnce(&mut dyn Engine, Mat, Mat) -> Mat,
        stored: impl FnOnce(&mut dyn Engine) -> Mat,
    ) -> Mat {
        let Some(m) = self.source else { return stored(e) };
        let at_unit_scale = |e: &mut (dyn Engine + 'e)| {
            let scales = e.column_norms(v);
            let unit = e.mapped(Rule::Div, v, scales);
            let result = implicit(e, m, unit);
            e.multiply(result, scales);
            result
        };
        e.usually(self.is_implicit(), at_unit_scale, |e| stored(e))
    }

    /// `Qᴴ v`.
    pub fn coordinates(&self, e: &mut dyn Engine, v: Mat) -> Mat {
        let implicit = |e: &mut dyn Engine, m: Mat, v| {
            let h = e.times(m.adjoint(), v);
            self.solve_adjoint(e, h)
        };
        self.by_either_q(e, v, implicit, |e| {
            let v = self.outer.map_or(v, |outer| with_top(e, outer.adjoint(), v));
            let y = e.times(self.q().adjoint(), v);
            e.nonzeros_of(self.pivots()).t().keep(e, y);
            y
        })
    }

    /// `Q y`, for a `y` that is zero past the pivots that count.
    pub fn span(&self, e: &mut dyn Engine, y: Mat) -> Mat {
        let implicit = |e: &mut dyn Engine, m, y| {
            let x = self.solve(e, y);
            in_columns(e, m, x)
        };
        self.by_either_q(e, y, implicit, |e| self.stored_span(e, y))
    }

    fn stored_span(&self, e: &mut dyn Engine, y: Mat) -> Mat {
        let v = in_columns(e, self.q(), y);
        self.outer.map_or(v, |outer| with_top(e, outer, v))
    }

    /// The columns of a stored Q whose pivots count, and zeros.
    pub fn basis(&self, e: &mut dyn Engine) -> Mat {
        let q = e.nonzeros_of(self.pivots()).of(e, self.q());
        self.outer.map_or(q, |outer| with_top(e, outer, q))
    }

    /// `Q y`, such that `Mᴴ` takes it to `P Rᴴ y` but for rounding: the shortest solution.
    pub fn shortest(&self, e: &mut dyn Engine, y: Mat) -> Mat {
        let v = self.span(e, y);
        self.corrected(e, y, v)
    }

    /// The same for a `y` of unit columns, whose [`solve`](Self::solve) is at hand.
    pub fn shortest_from(&self, e: &mut dyn Engine, y: Mat, solved: Mat) -> Mat {
        let v = match self.source {
            Some(m) => {
                e.usually(self.is_implicit(), |e| in_columns(e, m, solved), |e| self.stored_span(e, y))
            }
            None => self.stored_span(e, y),
        };
        self.corrected(e, y, v)
    }

    fn corrected(&self, e: &mut dyn Engine, y: Mat, v: Mat) -> Mat {
        if self.source.is_some() && self.is_corrected {
            e.when(self.is_implicit(), |e| {
                let gap = self.coordinates(e, v);
                e.map(gap, Rule::Add(-1.0), y, gap);
                let corrected = self.span(e, gap);
                e.apply(corrected, Rule::Add(1.0), v);
                self.is_implicit().select(e, v, corrected);
            });
        }
        v
    }

    /// Returns `Qᴴ v`, and leaves `(I − Q Qᴴ) v` in `v`.
    pub fn split(&self, e: &mut dyn Engine, v: Mat) -> Mat {
        let y = self.subtract_projection(e, v);
        self.refine(e, v, Some(y));
        y
    }

    fn subtract_projection(&self, e: &mut dyn Engine, v: Mat) -> Mat {
        let y = self.coordinates(e, v);
        e.scope(|e| {
            let inside = self.span(e, y);
            e.apply(v, Rule::Add(-1.0), inside);
        });
        y
    }

    /// Gives a `v` that is orthogonal to Q but for rounding its true entries in the heavy rows.
    /// What an implicit Q still finds in it is added to its `coordinates`.
    ///
    /// A heavy row lies within the span of Q, so its entry is a difference that cancels. The true one
    /// is tiny, and the other rows determine it: it is what a projection puts there in place of zero.
    pub fn refine(&self, e: &mut dyn Engine, v: Mat, coordinates: Option<Mat>) {
        if !self.is_implicit().is(e, true) {
            let is_stored = self.is_implicit().not(e);
            let by_stored = |e: &mut dyn Engine| {
                let q = e.nonzeros_of(self.pivots()).of(e, self.q());
                let refined = match self.outer {
                    None => reprojected(e, q, v),
                    Some(outer) => {
                        // What lies outside the outer basis and what lies inside it are refined apart.
                        let (reduced, outside) =
                            (with_top(e, outer.adjoint(), v), e.copied(v.row_range(0..outer.rows)));
                        e.product(outside, Update::Subtract, outer, reduced.row_range(0..outer.cols));
                        let (outside, inside) = (reprojected(e, outer, outside), reprojected(e, q, reduced));
                        let whole = with_top(e, outer, inside);
                        e.apply(whole.row_range(0..outer.rows), Rule::Add(1.0), outside);
                        whole
                    }
                };
                is_stored.select(e, v, refined);
            };
            e.guarded(is_stored, self.source.is_some(), |e| by_stored(e));
        }
        if self.source.is_some() && self.is_corrected {
            e.when(self.is_implicit(), |e| {
                let refined = e.copied(v);
                let found = self.subtract_projection(e, refined);
                self.is_implicit().select(e, v, refined);
                self.is_implicit().keep(e, found);
                coordinates.inspect(|&y| e.apply(y, Rule::Add(1.0), found));
            });
        }
    }
}

/// `a b`, with contiguous columns.
pub(super) fn in_columns(e: &mut dyn Engine, a: Mat, b: Mat) -> Mat {
    e.times(b.t(), a.t()).t()
}

/// `diag(factor, I) v`.
fn with_top(e: &mut dyn Engine, factor: Mat, v: Mat) -> Mat {
    let (top, rest) = v.split_rows(factor.cols);
    let whole = e.alloc_columns(factor.rows + rest.rows, v.cols);
    e.product(whole.row_range(0..factor.rows), Update::Set, factor, top);
    e.copy(whole.split_rows(factor.rows).1, rest);
    whole
}

/// `(I − Q Qᴴ) v`, after zeroing the rows of `v` that lie within the span of `q`.
fn reprojected(e: &mut dyn Engine, q: Mat, v: Mat) -> Mat {
    let (norms, bound) = (e.column_norms(q.t()), e.constant(1.0));
    // The bound is not a constant of the rule, which a GPU holds to fewer digits than f64.
    e.apply(bound, Rule::Add(-e.precision().leverage_margin(q.cols)), bound);
    let light = e.within(norms, 1.0, bound).t().of(e, v);
    let inside = e.times(q.adjoint(), light);
    e.product(light, Update::Subtract, q, inside);
    light
}
