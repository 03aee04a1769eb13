//! From the gradients of the weighted problem to those of A, B, the weights and the ridge.

use crate::engine::{Engine, Mask, Mat, Rule, Update};
use crate::forward::lstsq::{Problem, problem::Weights};

/// A solve, and what the loss makes of its results.
#[derive(Clone, Copy)]
pub(crate) struct Solved {
    pub b: Mat,
    pub x: Mat,
    pub x_bar: Mat,
    /// 1×p: the gradient of the squared residuals, if the loss uses them.
    pub squares_bar: Option<Mat>,
}

/// Where the gradients go, of those operands that are tracked.
#[derive(Clone, Copy, Default)]
pub(crate) struct Gradients {
    pub a: Option<Mat>,
    pub b: Option<Mat>,
    pub weights: Option<Mat>,
    pub ridge: Option<Mat>,
}

impl Solved {
    /// Whether anything is wanted beyond `B̄ = D Mᴴ X̄`, which needs no solution.
    pub(super) fn needs_solution(&self, out: Gradients) -> bool {
        out.a.or(out.weights).or(out.ridge).or(self.squares_bar).is_some()
    }

    /// `σ²` times the gradient of the squares: that of `‖r‖²`.
    pub(super) fn weighted_squares_bar(&self, e: &mut dyn Engine, problem: Problem) -> Option<Mat> {
        let bar = e.copied(self.squares_bar?);
        if let Some(Weights { sigma, .. }) = problem.weights {
            e.multiply(bar, sigma);
            e.multiply(bar, sigma);
        }
        Some(bar)
    }
}

/// What a route finds. Each list holds the two factors of each term of a sum.
pub(super) struct Terms {
    pub c_bar: Mat,
    /// `r = C − S X`.
    pub residual: Mat,
    /// `S̄ = Σ left rightᴴ`.
    pub s_bar: Vec<[Mat; 2]>,
    /// For a positive weight, `wᵢ w̄ᵢ = Σ Re⟨leftᵢ, rightᵢ⟩`.
    pub w_bar: Vec<[Mat; 2]>,
    /// For a weight of zero, `σ² w̄ᵢ = Σ Re⟨(B − A left)ᵢ, (A right)ᵢ⟩`, with B in the first term alone. The
    /// right factors have been divided by `scales`.
    pub zero_w_bar: Vec<[Mat; 2]>,
    pub scales: Mat,
    /// `σ² λ̄ = −Re⟨left, right⟩`: row by row for a ridge on each column, or else in all.
    pub ridge_bar: [Mat; 2],
}

/// `B̄ = D C̄`.
pub(super) fn write_b(e: &mut dyn Engine, problem: Problem, c_bar: Mat, b_bar: Option<Mat>) {
    match (b_bar, problem.weights) {
        (Some(b_bar), Some(weights)) => e.map(b_bar, Rule::Masked, c_bar, weights.d),
        (Some(b_bar), None) => e.copy(b_bar, c_bar),
        (None, _) => {}
    }
}

/// `has_no_slope` finds the rows whose least weight would make X jump.
pub(super) fn write(
    e: &mut dyn Engine,
    problem: Problem,
    solved: Solved,
    mut terms: Terms,
    has_no_slope: &dyn Fn(&mut dyn Engine) -> Option<Mask>,
    out: Gradients,
) {
    // A loss on ‖r‖² also reaches C, S and w directly.
    if let Some(bar) = solved.weighted_squares_bar(e, problem) {
        let (half, minus_twice_x) = (e.scaled(terms.residual, bar), e.each(Rule::Scale(-2.0), solved.x));
        terms.c_bar = e.mapped(Rule::Add(2.0), terms.c_bar, half);
        terms.s_bar.push([half, minus_twice_x]);
        terms.w_bar.push([terms.residual, half]);
    }
    write_b(e, problem, terms.c_bar, out.b);
    if let Some(a_bar) = out.a {
        // Ā = D S̄. One product takes as many terms as make no factor larger than Ā.
        let at_once = a_bar.rows.min(a_bar.cols) / solved.b.cols.max(1);
        for (index, group) in terms.s_bar.chunks(at_once.max(1)).enumerate() {
            let (lefts, rights): (Vec<_>, Vec<_>) = group.iter().map(|&[left, right]| (left, right)).unzip();
            e.scope(|e| {
                let (left, right) = (e.side_by_side(&lefts), e.side_by_side(&rights));
                if let Some(weights) = problem.weights {
                    Mask::<false>(weights.d).keep(e, left);
                }
                e.product(a_bar, if index == 0 { Update::Set } else { Update::Add }, left, right.adjoint());
            });
        }
    }
    if let Some((w_bar, weights)) = out.weights.zip(problem.weights) {
        // Each side takes one dᵢ, since dᵢ² may underflow.
        e.fill(w_bar, 0.0);
        for &[left, right] in &terms.w_bar {
            let (left, right) = (e.over(left, weights.d), e.over(right, weights.d));
            let dots = e.row_dots(left, right);
            e.add(w_bar, dots);
        }
        divide_by_sigma_squared(e, problem, w_bar);
        let is_removed = e.zeros_of(weights.d);
        let any_is_removed = is_removed.any(e);
        e.when(any_is_removed, |e| {
            let slopes = slopes_at_zero_weight(e, problem, solved, &terms);
            if let Some(has_no_slope) = has_no_slope(e) {
                has_no_slope.not(e).keep(e, slopes);
            }
            is_removed.select(e, w_bar, slopes);
        });
    }
    if let Some(ridge_bar) = out.ridge {
        let dots = e.row_dots(terms.ridge_bar[0], terms.ridge_bar[1]);
        let dots = if ridge_bar.cols == 1 { e.total(dots) } else { dots.t() };
        e.map(ridge_bar, Rule::Scale(-1.0), dots, dots);
        divide_by_sigma_squared(e, problem, ridge_bar);
    }
}

/// The derivatives from above. Such a row is not in the factors, so A and B themselves stand in for them.
/// A row that is not finite gets zero.
fn slopes_at_zero_weight(e: &mut dyn Engine, problem: Problem, solved: Solved, terms: &Terms) -> Mat {
    let (a, slopes) = (problem.a, e.zeros([solved.b.rows, 1]));
    for (index, &[left, right]) in terms.zero_w_bar.iter().enumerate() {
        let error = if index == 0 { e.copied(solved.b) } else { e.zeros(solved.b.dims()) };
        e.product(error, Update::Subtract, a, left);
        e.multiply(error, terms.scales);
        let image = e.times_in_columns(a, right);
        let dots = e.row_dots(error, image);
        e.add(slopes, dots);
    }
    divide_by_sigma_squared(e, problem, slopes);
    if let Some(squares_bar) = solved.squares_bar {
        let error = e.copied(solved.b);
        e.product(error, Update::Subtract, a, solved.x);
        let weighted = e.scaled(error, squares_bar);
        let dots = e.row_dots(error, weighted);
        e.add(slopes, dots);
    }
    e.nonzeros_of(slopes).of(e, slopes)
}

fn divide_by_sigma_squared(e: &mut dyn Engine, problem: Problem, gradient: Mat) {
    if let Some(Weights { sigma, .. }) = problem.weights {
        e.divide(gradient, sigma);
        e.divide(gradient, sigma);
    }
}
