//! From the terms of a weighted system to the gradients of A, B, the weights and the ridge.
//!
//! With r and u on the rows of `D A`:
//!
//! ```text
//! B̄ = D u,   Ā = D r Gᴴ − D u Xᴴ,   w̄ᵢ = Re⟨rᵢ, uᵢ⟩ / wᵢ,   λ̄ⱼ = −Re⟨Xⱼ, Gⱼ⟩
//! ```

use super::{Gradients, Solved, Term};
use crate::engine::{Engine, Mat, Rule, Update};
use crate::forward::lstsq::projection::residual;
use crate::forward::lstsq::weights::Roots;

pub(super) struct Weighted<'a> {
    pub solved: &'a Solved,
    pub roots: Roots,
    out: Gradients,
    /// The gradient of the residuals, in the units of the roots.
    pub residuals_bar: Option<Mat>,
}

impl<'a> Weighted<'a> {
    pub fn new(e: &mut dyn Engine, solved: &'a Solved, out: Gradients) -> Self {
        let roots = Roots::of(e, &solved.problem);
        let residuals_bar = solved.residuals_bar.map(|bar| e.mapped(Rule::Mul, bar, roots.unit));
        residuals_bar.inspect(|&bar| e.multiply(bar, roots.unit));
        [out.weights, out.ridge].into_iter().flatten().for_each(|sum| e.fill(sum, 0.0));
        Self { solved, roots, out, residuals_bar }
    }

    /// A new matrix holding `Λ X`.
    pub fn penalty(&self, e: &mut dyn Engine) -> Option<Mat> {
        let ridge = self.roots.ridge?.t();
        let penalty = e.mapped(Rule::Mul, self.solved.x, ridge);
        e.multiply(penalty, ridge);
        Some(penalty)
    }

    /// A new matrix holding X̄. The residuals are the system's less the penalty, so they add to it.
    pub fn x_bar(&self, e: &mut dyn Engine) -> Mat {
        let x_bar = self.solved.x_bar_or_zeros(e);
        if let Some((residuals_bar, penalty)) =
            self.residuals_bar.and_then(|bar| Some((bar, self.penalty(e)?)))
        {
            e.multiply(penalty, residuals_bar);
            e.apply(x_bar, Rule::Add(-2.0), penalty);
        }
        x_bar
    }

    /// Sets the gradients from the first term, or adds the second. Overwrites its r and u.
    pub fn add(&self, e: &mut dyn Engine, term: Term, is_first: bool) {
        let (Term { x, r, u, g, scales }, d) = (term, self.roots.d);
        self.out
            .weights
            .inspect(|&weights_bar| e.scope(|e| self.add_weights(e, weights_bar, term, is_first)));
        self.out.ridge.inspect(|&ridge_bar| e.scope(|e| self.add_ridge(e, ridge_bar, term, is_first)));
        if let Some(residuals_bar) = self.residuals_bar.filter(|_| is_first) {
            let direct = e.mapped(Rule::Mul, r, residuals_bar);
            e.apply(u, Rule::Add(2.0), direct);
        }
        e.multiply(u, d);
        if let Some(b_bar) = self.out.b.filter(|_| is_first) {
            e.copy(b_bar, u);
        }
        if let Some(a_bar) = self.out.a {
            e.multiply(r, scales);
            e.multiply(r, d);
            e.product(a_bar, Update::new(!is_first, true), u, x.adjoint());
            e.product(a_bar, Update::Add, r, g.adjoint());
        }
    }

    /// `w̄ᵢ = Re⟨Bᵢ − Aᵢ X, Aᵢ G⟩`. Those two come from r and u, but for a row of weight zero.
    fn add_weights(&self, e: &mut dyn Engine, weights_bar: Mat, term: Term, is_first: bool) {
        let (Roots { d, unit, .. }, problem) = (self.roots, &self.solved.problem);
        let [error, image] = [term.r, term.u].map(|part| e.mapped(Rule::Div, part, d));
        let dead = e.is_zero(d);
        let any_dead = e.length(dead);
        e.when(any_dead, |e| {
            let direct = if is_first { e.copied(problem.b) } else { e.filled(problem.b.dims(), 0.0) };
            e.product(direct, Update::Subtract, problem.a, term.x);
            e.map(error, Rule::Where, direct, dead);
            e.product(direct, Update::Set, problem.a, term.g);
            e.multiply(direct, term.scales);
            e.map(image, Rule::Where, direct, dead);
        });
        e.divide(image, unit);
        e.divide(image, unit);
        if let Some(residuals_bar) = self.solved.residuals_bar.filter(|_| is_first) {
            let direct = e.mapped(Rule::Mul, error, residuals_bar);
            e.apply(image, Rule::Add(1.0), direct);
        }
        e.apply(error, Rule::Inner, image);
        let sums = e.row_sums(error);
        e.apply(weights_bar, Rule::Add(1.0), sums);
    }

    fn add_ridge(&self, e: &mut dyn Engine, ridge_bar: Mat, term: Term, is_first: bool) {
        let (Some(ridge), unit) = (self.roots.ridge.filter(|ridge| ridge.cols > 0), self.roots.unit) else {
            return;
        };
        let scales = e.mapped(Rule::Div, term.scales, unit);
        let g = e.mapped(Rule::Div, term.g, unit);
        e.multiply(g, scales);
        let mut products = e.mapped(Rule::Inner, term.x, g);
        if !is_first {
            // A free column's ridge row is zero, and so has no part in the second term.
            let penalised = e.is_nonzero(ridge);
            e.apply(products, Rule::Masked, penalised.t());
        }
        if ridge_bar.cols < ridge.cols {
            // r is orthogonal to u, so the rows of A have the same sum. That with the smaller terms
            // is taken: a small ridge makes G huge along the null space of a wide A.
            let root = e.mapped(Rule::Mul, ridge.col_range(0..1), unit);
            let [r, u] = [term.r, term.u].map(|part| e.mapped(Rule::Div, part, root));
            let [by_rows, u_norms, by_columns, g_norms] = [r, u, term.x, g].map(|part| e.column_norms(part));
            e.multiply(by_rows, u_norms);
            e.multiply(by_columns, g_norms);
            e.map(by_rows, Rule::Exceeds(1.0), by_columns, by_rows);
            e.apply(by_rows, Rule::Masked, root);
            e.apply(r, Rule::Inner, u);
            products = e.row_sums(products.t()).t();
            let other = e.row_sums(r.t()).t();
            e.map(products, Rule::Where, other, by_rows);
        }
        let sums = e.row_sums(products);
        e.apply(ridge_bar, Rule::Add(-1.0), sums.t());
    }

    /// Gives a weight of zero no gradient where its one-sided derivative is not finite.
    ///
    /// That is so if its row is not finite, or would raise the rank, so that X jumps. `free` flags
    /// the columns whose rank is in question, and `deficient` says that it is short.
    pub fn finish(&self, e: &mut dyn Engine, free: Mat, deficient: Mat) {
        if let Some(weights_bar) = self.out.weights {
            let (problem, z, precision) = (&self.solved.problem, self.solved.saved.choices.z, e.precision());
            let dead = e.is_zero(self.roots.d);
            let any_dead = e.length(dead);
            e.when(any_dead, |e| {
                let zeros = e.mapped(Rule::Scale(0.0), weights_bar, weights_bar);
                let is_smooth = e.is_zero(zeros);
                e.when(deficient, |e| {
                    let rows = e.mapped(Rule::Masked, problem.a, free).adjoint();
                    let inside = e.times(z.adjoint(), rows);
                    let outside = residual(e, z, rows, inside);
                    let [outside, whole] = [outside, rows].map(|part| e.column_norms(part).t());
                    let rtol = problem.rank.cutoff(precision, problem.a.dims()).rtol;
                    e.apply(outside, Rule::Within(precision.epsilon().sqrt().max(4.0 * rtol)), whole);
                    e.multiply(outside, is_smooth);
                    e.map(is_smooth, Rule::Where, outside, deficient);
                });
                e.map(zeros, Rule::Masked, weights_bar, is_smooth);
                e.map(weights_bar, Rule::Where, zeros, dead);
            });
        }
        [self.out.weights, self.out.ridge].into_iter().flatten().for_each(|sum| self.roots.validate(e, sum));
    }
}
