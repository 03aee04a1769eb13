//! Square systems and determinants, by Gaussian elimination:
//!
//! ```text
//! Pᵀ A D⁻¹ Q = L U
//! ```
//!
//! D holds a power of two for each column. That changes no pivot, and keeps the solve with Aᴴ from overflowing.
//! P reorders the rows (partial pivoting), and Q is usually the identity.
//!
//! Partial pivoting fails in two ways. Entries can grow, as in Wilkinson's matrix. And a heavy row can win a pivot
//! with an entry that is small for that row, which swamps the light rows. So if entries have grown, or if the rows
//! differ much in size, A is factored again at its own scale, with complete pivoting.

use super::{qr::balancing_scales, rowwise::has_even_rows};
use crate::engine::{Elimination, Engine, Mat, Packed, Rule, Take};

/// Partial pivoting is trusted until an entry of U passes this many times n. The entries of `A D⁻¹` are under 2.
const GROWTH_LIMIT: f64 = 8.0;

#[derive(Clone, Copy)]
pub(crate) struct Lu {
    /// U, and under its diagonal L, whose own diagonal is all ones.
    pub triangles: Mat,
    /// 1×n each: the row and the column of A at each position.
    row_order: Mat,
    column_order: Mat,
    /// 1×n: the diagonal of D.
    scales: Mat,
    /// 1×n: their product is `det P det Q`.
    swap_signs: Mat,
}

impl Packed for Lu {
    type Shape = usize;

    fn laid_out(n: usize, take: Take) -> Self {
        Self {
            triangles: take([n, n]).t(),
            row_order: take([n, 1]).t(),
            column_order: take([n, 1]).t(),
            scales: take([n, 1]).t(),
            swap_signs: take([n, 1]).t(),
        }
    }
}

impl Lu {
    pub fn factor(self, e: &mut dyn Engine, a: Mat) {
        let Self { triangles, row_order, column_order, scales, swap_signs } = self;
        let maxima = e.column_maxima(a);
        e.map(scales, Rule::PowerOfTwo, maxima, maxima);
        e.map(triangles, Rule::Div, a, scales);
        e.eliminate(Elimination { a: triangles, row_order, column_order: None, swap_signs });
        e.count(column_order);

        // The entries of L are about 1 at most, so they need not be left out.
        let largest = e.largest(triangles);
        let limit = e.constant(GROWTH_LIMIT * a.rows as f64);
        let has_grown = e.exceeds(largest, 1.0, limit).flag();
        let is_unsafe = has_even_rows(e, a).not(e).or(e, has_grown);
        let results = [triangles, row_order, column_order, scales, swap_signs];
        is_unsafe.redo(e, results, |e, [triangles, row_order, column_order, scales, swap_signs]| {
            let (factors, one) = (balancing_scales(e, a), e.constant(1.0));
            e.map(scales, Rule::Div, one, factors);
            e.map(triangles, Rule::Div, a, scales);
            e.eliminate(Elimination {
                a: triangles,
                row_order,
                column_order: Some(column_order),
                swap_signs,
            });
            // A solve must not underflow, whether it is the columns or the rows that differ in size. So each column of
            // U is divided by the geometric mean of its largest entry and its pivot.
            let (maxima, pivots) = (e.column_maxima(triangles.upper()), e.moduli(triangles.diagonal()));
            let [means, roots] = [maxima, pivots].map(|sizes| e.each(Rule::Root, sizes));
            e.multiply(means, roots);
            let divisors = e.each(Rule::PowerOfTwo, means);
            e.divide(triangles.upper(), divisors);
            let by_column = e.permuted(divisors, column_order, true);
            e.multiply(scales, by_column);
        });
    }

    /// Zero, or NaN if A is not finite or a pivot is zero. Every entry of A reaches some pivot.
    fn nan_if_singular(&self, e: &mut dyn Engine) -> Mat {
        let is_bad = e.nonzeros_of(self.triangles.diagonal()).not(e);
        let (count, nan) = (is_bad.count(e), e.constant(f64::NAN));
        e.mapped(Rule::Masked, nan, count)
    }

    /// Writes `A⁻¹ B` to `x`. A pivot of zero gives NaN.
    pub fn solve(&self, e: &mut dyn Engine, b: Mat, x: Mat) {
        let ones = e.constant(1.0);
        let y = e.permuted(b.t(), self.row_order, false).t();
        e.solve_left(self.triangles.lower(), Some(ones), y);
        e.solve_left(self.triangles.upper(), None, y);
        e.permute(x.t(), y.t(), self.column_order, true);
        e.divide(x, self.scales.t());
        let nan_if_singular = self.nan_if_singular(e);
        e.add(x, nan_if_singular);
    }

    /// Writes `A⁻ᴴ B` to `x`: the steps of [`solve`](Self::solve), each as its adjoint, in reverse.
    pub fn solve_adjoint(&self, e: &mut dyn Engine, b: Mat, x: Mat) {
        let ones = e.constant(1.0);
        let scaled = e.over(b, self.scales.t());
        let y = e.permuted(scaled.t(), self.column_order, false).t();
        e.solve_left(self.triangles.upper().adjoint(), None, y);
        e.solve_left(self.triangles.lower().adjoint(), Some(ones), y);
        e.permute(x.t(), y.t(), self.row_order, true);
    }

    /// A new 1×1 matrix with the sign or phase of `det A`. A pivot of zero gives 0.
    pub fn phase(&self, e: &mut dyn Engine) -> Mat {
        let pivots = self.triangles.diagonal();
        let phases = e.each(Rule::Phase, pivots);
        e.multiply(phases, self.swap_signs);
        e.zeros_of(pivots).not(e).keep(e, phases);
        let product = e.column_products(phases.t());
        if !e.is_complex() {
            return product;
        }
        // Rounding has moved the product off the unit circle.
        let modulus = e.moduli(product);
        e.over(product, modulus)
    }

    /// A new 1×1 matrix with `ln |det A|`. A pivot of zero gives −∞.
    pub fn logarithm(&self, e: &mut dyn Engine) -> Mat {
        let logarithms = e.moduli(self.triangles.diagonal());
        e.apply(logarithms, Rule::Log, logarithms);
        let of_scales = e.each(Rule::Log, self.scales);
        e.add(logarithms, of_scales);
        e.total(logarithms)
    }
}
