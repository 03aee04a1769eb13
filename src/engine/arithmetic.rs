//! Shorthands for the entrywise rules and the reductions, so that an algorithm reads like its formulas.
//!
//! A method that returns a matrix makes a new one, of the shape of its first operand. A second operand may be a
//! single row, a single column or a single number, which is then repeated.

use super::{Engine, Mat, Measure, Rule, Update};

impl dyn Engine + '_ {
    pub fn zeros(&mut self, dims: [usize; 2]) -> Mat {
        self.filled(dims, 0.0)
    }

    pub fn identity(&mut self, size: usize) -> Mat {
        let identity = self.alloc(size, size);
        self.set_identity(identity);
        identity
    }

    /// The result of a rule that reads `x` alone.
    pub fn each(&mut self, rule: Rule, x: Mat) -> Mat {
        self.mapped(rule, x, x)
    }

    pub fn negated(&mut self, x: Mat) -> Mat {
        self.each(Rule::Scale(-1.0), x)
    }

    pub fn sum(&mut self, x: Mat, y: Mat) -> Mat {
        self.mapped(Rule::Add(1.0), x, y)
    }

    pub fn difference(&mut self, x: Mat, y: Mat) -> Mat {
        self.mapped(Rule::Add(-1.0), x, y)
    }

    /// `dst += x`.
    pub fn add(&mut self, dst: Mat, x: Mat) {
        self.apply(dst, Rule::Add(1.0), x);
    }

    /// `dst −= x`.
    pub fn subtract(&mut self, dst: Mat, x: Mat) {
        self.apply(dst, Rule::Add(-1.0), x);
    }

    /// `x` times the real `factors`.
    pub fn scaled(&mut self, x: Mat, factors: Mat) -> Mat {
        self.mapped(Rule::Mul, x, factors)
    }

    /// `x` over the real `divisors`, and `x` itself where a divisor is zero.
    pub fn over(&mut self, x: Mat, divisors: Mat) -> Mat {
        self.mapped(Rule::Div, x, divisors)
    }

    /// `x` over the real `divisors`, and zero where a divisor is zero.
    pub fn ratio(&mut self, x: Mat, divisors: Mat) -> Mat {
        let quotient = self.over(x, divisors);
        self.zeros_of(divisors).not(self).keep(self, quotient);
        quotient
    }

    /// `1 / x` for a real `x`, and zero where `x` is zero.
    pub fn reciprocals(&mut self, x: Mat) -> Mat {
        let ones = self.constant(1.0).broadcast(x.dims());
        self.ratio(ones, x)
    }

    /// `|x|`, with no square on the way.
    pub fn moduli(&mut self, x: Mat) -> Mat {
        let moduli = self.each(Rule::Phase, x);
        self.apply(moduli, Rule::Inner, x);
        moduli
    }

    /// `i Im x`.
    pub fn imaginary_part(&mut self, x: Mat) -> Mat {
        let real = self.each(Rule::Real, x);
        self.difference(x, real)
    }

    /// The greater of two numbers that are not negative.
    pub fn greater(&mut self, x: Mat, y: Mat) -> Mat {
        let result = self.copied(x);
        self.within(x, 1.0, y).select(self, result, y);
        result
    }

    /// The lesser of two numbers that are not negative.
    pub fn lesser(&mut self, x: Mat, y: Mat) -> Mat {
        let result = self.copied(x);
        self.exceeds(x, 1.0, y).select(self, result, y);
        result
    }

    /// `a b`, with contiguous columns. That suits a result that is tall and thin.
    pub fn times_in_columns(&mut self, a: Mat, b: Mat) -> Mat {
        let dst = self.alloc_columns(a.rows, b.cols);
        self.product(dst, Update::Set, a, b);
        dst
    }

    /// The matrices side by side, with contiguous columns. There must be at least one.
    pub fn side_by_side(&mut self, parts: &[Mat]) -> Mat {
        let width = parts.iter().fold(0, |width: usize, part| width.saturating_add(part.cols));
        let whole = self.alloc_columns(parts[0].rows, width);
        let mut rest = whole;
        for &part in parts {
            let (own, later) = rest.split_cols(part.cols);
            self.copy(own, part);
            rest = later;
        }
        whole
    }

    /// `top`, with as many rows of zeros under it as make this `height`.
    pub fn padded(&mut self, top: Mat, height: usize) -> Mat {
        let whole = self.alloc_columns(height, top.cols);
        self.copy(whole.row_range(0..top.rows), top);
        self.fill(whole.row_range(top.rows..height), 0.0);
        whole
    }

    /// A column with the norm of each row.
    pub fn row_norms(&mut self, a: Mat) -> Mat {
        self.column_norms(a.t()).t()
    }

    /// The Frobenius norm.
    pub fn norm(&mut self, a: Mat) -> Mat {
        let norms = self.column_norms(a);
        self.length(norms)
    }

    /// A row with the size of each column's largest entry; see [`Measure::Largest`].
    pub fn column_maxima(&mut self, a: Mat) -> Mat {
        self.measured(Measure::Largest, a)
    }

    /// The size of the largest entry, or zero if there is none.
    pub fn largest(&mut self, a: Mat) -> Mat {
        let maxima = self.column_maxima(a.t_if(a.rows == 1));
        if maxima.cols == 1 { maxima } else { self.column_maxima(maxima.t()) }
    }

    /// The least entry that is not zero, to rounding, or zero if there is none. No entry may be negative.
    pub fn least_positive(&mut self, a: Mat) -> Mat {
        let reciprocals = self.reciprocals(a);
        let largest = self.largest(reciprocals);
        self.reciprocals(largest)
    }

    /// The sum of a row or a column.
    pub fn total(&mut self, vector: Mat) -> Mat {
        self.row_sums(vector.t_if(vector.rows != 1))
    }

    /// A column with `Re ⟨aᵢ, bᵢ⟩` for each row i.
    pub fn row_dots(&mut self, a: Mat, b: Mat) -> Mat {
        let products = self.mapped(Rule::Inner, a, b);
        if products.cols == 1 { products } else { self.row_sums(products) }
    }

    /// A row with the product of each column's entries.
    pub fn column_products(&mut self, a: Mat) -> Mat {
        if a.rows == 0 {
            return self.filled([1, a.cols], 1.0);
        }
        let mut factors = self.copied(a);
        while factors.rows > 1 {
            let (kept, folded) = factors.split_rows(factors.rows.div_ceil(2));
            self.apply(kept.row_range(0..folded.rows), Rule::Times, folded);
            factors = kept;
        }
        factors
    }

    /// Zero, or NaN if an entry of `a` is not finite. A result adds it where a mask could hide that entry.
    pub fn nan_if_not_finite(&mut self, a: Mat) -> Mat {
        let zeros = self.each(Rule::Scale(0.0), a);
        self.norm(zeros.t_if(a.rows == 1))
    }
}
