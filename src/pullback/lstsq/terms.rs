//! The vectors that the gradient is made of. For `S X = c` on the kept columns K:
//!
//! ```text
//! c̄ = u,   S̄ = r Gᴴ − u Xᴴ,   with   r = c − S X,   u = S⁺ᴴ X̄ = Q y,   G = (S_Kᴴ S_K)⁻¹ S_Kᴴ u = P R⁻¹ y
//! ```
//!
//! Under full column rank S̄ has a second such term, with X for X̄, `−(I − Z Zᴴ) X̄` for X, and zero for c.
//! Its columns stand beside those of the first, so one formula takes both.

use crate::engine::{Engine, Mask, Mat, Rule, Update};
use crate::forward::lstsq::{Decomposition, Solver, System};

/// The true u and G are these times `scales`. In one piece G would hold the square of A's scale, and
/// overflow long before the gradient does.
#[derive(Clone, Copy)]
pub(super) struct Terms {
    pub x: Mat,
    pub r: Mat,
    pub u: Mat,
    pub g: Mat,
    pub scales: Mat,
}

/// A solve, and what the loss makes of it.
#[derive(Clone, Copy)]
pub(super) struct Seed {
    /// c and X. Without them only u is made.
    pub fit: Option<[Mat; 2]>,
    pub spread: Mask,
    /// It is overwritten.
    pub x_bar: Mat,
    /// The gradient of `‖r‖²`.
    pub residuals_bar: Option<Mat>,
    /// Whether G is wanted where no residual meets it.
    pub wants_g: bool,
}

/// A new matrix with `first` in its first columns, and zeros up to `width`.
fn widened(e: &mut dyn Engine, first: Mat, width: usize) -> Mat {
    if first.cols == width {
        return first;
    }
    let whole = e.alloc_columns(first.rows, width);
    e.copy(whole.col_range(0..first.cols), first);
    e.fill(whole.split_cols(first.cols).1, 0.0);
    whole
}

impl Terms {
    /// r and u are on the rows of `D A`.
    pub fn of(e: &mut dyn Engine, solver: Solver, seed: Seed) -> Self {
        let Solver { system, decomposition } = solver;
        if system.whitening.is_some() {
            return Self::whitened(e, solver, seed);
        }
        let mut width = seed.x_bar.cols;
        decomposition.when_short(e, |_, _| width *= 1 + usize::from(seed.fit.is_some()));
        let terms = Self::of_system(e, &system, decomposition, seed, width);
        Self { r: system.body(terms.r), u: system.body(terms.u), ..terms }
    }

    fn of_system(
        e: &mut dyn Engine,
        system: &System,
        mut cod: Decomposition,
        seed: Seed,
        width: usize,
    ) -> Self {
        let (Seed { x_bar, spread, .. }, [n, p]) = (seed, seed.x_bar.dims());
        cod.restore_source(e, system);
        let (k, height) = (cod.columns.r.rows, cod.columns.q.rows);
        let [x, r] = match seed.fit {
            Some([c, x]) => [x, cod.residual(e, system, Some(c), x)].map(|first| widened(e, first, width)),
            None => [e.alloc(n, 0), e.alloc(height, 0)],
        };
        // On the kept columns alone, y = R⁻ᴴ Pᵀ X̄.
        let y = cod.by_step_2(e, |e| cod.columns.solve_adjoint(e, x_bar), |e| e.filled([k, p], 0.0));
        let (y, has_residual) = (widened(e, y, width), cod.has_residual(e));

        // With the least norm, y = P₂ T⁻¹ Zᴴ X̄.
        cod.when_short(e, |e, _| {
            let both = e.alloc_columns(n, width);
            let (outside, second) = both.split_cols(p);
            e.copy(outside, x_bar);
            e.copy(second, x.col_range(0..second.cols));
            e.when(has_residual, |e| {
                // A loss on ‖r‖² adds −2 Sᴴ r to X̄, which only the dropped columns can see.
                let Some(residuals_bar) = seed.residuals_bar else { return };
                let (s, is_dropped) = (system.matrix(e), e.leading(cod.rank, n).not(e));
                let slope = e.times(s.adjoint(), r.col_range(0..p));
                e.multiply(slope, residuals_bar);
                Mask::<false>(e.permuted(is_dropped.0, cod.columns.order, true)).t().keep(e, slope);
                e.apply(outside, Rule::Add(-2.0), slope);
            });
            cod.left_out().not(e).t().keep(e, both);
            let inside = cod.rows.split(e, both);
            let turned = cod.rows.solve(e, inside);
            spread.select(e, y.col_range(0..p), turned.col_range(0..p));
            if width > p {
                spread.select(e, y.split_cols(p).1, turned.split_cols(p).1);
                e.apply(outside, Rule::Scale(-1.0), outside);
                spread.select(e, x.split_cols(p).1, outside);
                let second_r = cod.residual(e, system, None, x.split_cols(p).1);
                spread.select(e, r.split_cols(p).1, second_r);
            }
        });

        let scales = e.column_norms(y);
        e.divide(y, scales);
        let u = cod.by_step_2(e, |e| cod.columns.shortest(e, y), |e| e.copied(y));
        let without_q =
            |e: &mut dyn Engine| if seed.wants_g { cod.least_norm(e, y) } else { e.filled([n, width], 0.0) };
        let g = cod.by_step_2(e, |e| cod.columns.solve(e, y), without_q);
        Self { x, r, u, g, scales }
    }

    /// With `[·; g] = [0; Λ^-½ X̄]` and `h = Zᴴ [0; g]`, the system of the free columns gets the gradient
    /// `X̄ − Sᴴ h`. If its terms have y and v for r and u, those of the whole problem have
    ///
    /// ```text
    /// r = P T⁻¹ y,   u = P T⁻¹ (h + v),   √Λ G = g − Z (h + v),   √Λ X = Z y
    /// ```
    fn whitened(e: &mut dyn Engine, Solver { system, decomposition }: Solver, seed: Seed) -> Self {
        let (mut whitening, free) =
            system.whitening.zip(system.free(e)).expect("a whitened system has a ridge");
        whitening.source = (!whitening.is_implicit.is(e, false)).then(|| system.whitener(e));
        let ([m, n], p, any_free) = (system.problem.a.dims(), seed.x_bar.cols, free.any(e));
        let width = if any_free.is(e, false) || seed.fit.is_none() { p } else { 2 * p };
        let outside = e.alloc_columns(m + n, p);
        e.fill(outside.row_range(0..m), 0.0);
        e.copy(outside.split_rows(m).1, seed.x_bar);
        system.unridged(e, outside);
        let h = whitening.split(e, outside);
        let [y, x] = seed.fit.unwrap_or_else(|| [e.alloc(m, 0), e.alloc(n, 0)]);
        let [h, outside] = [h, outside].map(|first| widened(e, first, width));
        let [y, x] = [y, x].map(|first| widened(e, first, if seed.fit.is_some() { width } else { 0 }));
        let (free_g, free_scales) = (e.filled([n, width], 0.0), e.filled([1, width], 0.0));

        e.when(any_free, |e| {
            let (s, x_bar) = (system.matrix(e), free.t().of(e, seed.x_bar));
            e.product(x_bar, Update::Subtract, s.adjoint(), h.col_range(0..p));
            let fit = seed.fit.map(|[c, x]| [c, free.t().of(e, x)]);
            let inner = Self::of_system(e, &system, decomposition, Seed { fit, x_bar, ..seed }, width);
            e.multiply(inner.u, inner.scales);
            e.apply(h, Rule::Add(1.0), inner.u);
            let moved = whitening.shortest(e, inner.u);
            e.apply(outside, Rule::Add(-1.0), moved);
            e.copy(free_g, inner.g);
            e.copy(free_scales, inner.scales);
            e.copy(y, inner.r);
            if width > p {
                let second = whitening.shortest(e, y.split_cols(p).1);
                let second = system.unridged(e, second);
                e.map(x.split_cols(p).1, Rule::Add(1.0), second, inner.x.split_cols(p).1);
            }
        });

        let [r, u] = [y, h].map(|part| whitening.solve(e, part));
        let (scales, more) = (e.column_norms(u), e.column_norms(outside));
        e.apply(scales, Rule::Add(1.0), more);
        [u, outside, free_scales].into_iter().for_each(|part| e.divide(part, scales));
        let g = system.unridged(e, outside);
        e.multiply(free_g, free_scales);
        e.apply(g, Rule::Add(1.0), free_g);
        Self { x, r, u, g, scales }
    }
}
