//! The vectors that the gradient is made of. For `S X = c` on the kept columns K:
//!
//! ```text
//! c̄ = u,   S̄ = r Gᴴ − u Xᴴ,   with   r = c − S X,   u = S⁺ᴴ X̄ = Q y,   G = (S_Kᴴ S_K)⁻¹ S_Kᴴ u = P R⁻¹ y
//! ```
//!
//! Under full column rank S̄ has a second such term, with X for X̄, `−(I − Z Zᴴ) X̄` for X, and zero for c.
//! Its columns stand beside those of the first, so one formula takes both.

use crate::engine::{Engine, Mask, Mat, Rule};
use crate::forward::lstsq::Solver;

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
    pub x_bar: Mat,
    /// The gradient of `‖r‖²`.
    pub residuals_bar: Option<Mat>,
    /// Whether G is wanted where no residual meets it.
    pub wants_g: bool,
}

impl Terms {
    /// r and u are on the rows of `D A`.
    pub fn of(e: &mut dyn Engine, solver: Solver, seed: Seed) -> Self {
        if solver.system.whitening.is_some() {
            return Self::whitened(e, solver, seed);
        }
        // A single column is kept whole or not at all, so nothing is shared with it.
        let may_share =
            seed.x_bar.rows > 1 && !solver.decomposition.is_short(e).is_none_or(|it| it.is(e, false));
        let has_second = seed.fit.is_some() && may_share;
        let terms = Self::of_system(e, solver, seed, None, seed.x_bar.cols << usize::from(has_second));
        Self { r: solver.system.body(terms.r), u: solver.system.body(terms.u), ..terms }
    }

    /// `r_bar` is a gradient of r itself. Its part outside Q is left in it, and adds to u.
    fn of_system(e: &mut dyn Engine, solver: Solver, seed: Seed, r_bar: Option<Mat>, width: usize) -> Self {
        let (Solver { system, decomposition: mut cod }, Seed { x_bar, spread, .. }) = (solver, seed);
        cod.restore_source(e, &system);
        let ([n, p], height, k) = (x_bar.dims(), cod.height(), cod.columns.r().rows);
        let [x, r] = match seed.fit {
            Some([c, x]) => [e.widened(x, width), cod.residual(e, &system, Some(c), x, width)],
            None => [e.alloc(n, 0), e.alloc(height, 0)],
        };
        let inside = r_bar.map(|r_bar| cod.split(e, r_bar));
        // On the kept columns alone, y = R⁻ᴴ Pᵀ X̄.
        let y = cod.by_step_2(e, |e| cod.columns.solve_adjoint(e, x_bar), |e| e.filled([k, p], 0.0));
        let y = e.widened(y, width);

        // With the least norm, y = P₂ T⁻¹ Zᴴ X̄.
        cod.when_short(e, |e, _| {
            let (both, is_inexact) = (e.alloc_columns(n, width), cod.is_inexact(e));
            let (outside, second) = both.split_cols(p);
            e.copy(outside, x_bar);
            e.copy(second, x.col_range(0..second.cols));
            // A loss on r adds −Sᴴ r̄ to X̄, where r̄ is outside Q. Only what the cut-off dropped can see that.
            let from_norms = seed.residuals_bar.map(|bar| (2.0, e.mapped(Rule::Mul, r.col_range(0..p), bar)));
            for (factor, r_bar) in from_norms.into_iter().chain(r_bar.map(|r_bar| (1.0, r_bar))) {
                e.in_case(is_inexact, |e| {
                    let (s, is_dropped) = (system.matrix(e), cod.kept(e).not(e).and(e, is_inexact));
                    let slope = e.times(s.adjoint(), r_bar);
                    is_dropped.t().keep(e, slope);
                    e.apply(outside, Rule::Add(-factor), slope);
                });
            }
            cod.left_out().not(e).t().keep(e, both);
            let coordinates = cod.rows.split(e, both);
            let turned = cod.rows.solve(e, coordinates);
            spread.select(e, y.col_range(0..p), turned.col_range(0..p));
            if width > p {
                spread.select(e, y.split_cols(p).1, turned.split_cols(p).1);
                e.apply(outside, Rule::Scale(-1.0), outside);
                spread.select(e, x.split_cols(p).1, outside);
                e.in_case(is_inexact, |e| {
                    let second_r = cod.residual(e, &system, None, x.split_cols(p).1, p);
                    spread.and(e, is_inexact).select(e, r.split_cols(p).1, second_r);
                });
            }
        });

        // The part of r̄ inside Q moves X, and so takes from G.
        let for_g = inside.map_or(y, |inside| {
            let inside = e.widened(inside, width);
            e.mapped(Rule::Add(-1.0), y, inside)
        });
        let scales = e.column_norms(y);
        if inside.is_some() {
            let more = e.column_norms(for_g);
            e.apply(scales, Rule::Add(1.0), more);
            e.divide(for_g, scales);
        }
        e.divide(y, scales);
        let without_q = |e: &mut dyn Engine| match seed.wants_g {
            true => cod.least_norm(e, for_g),
            false => e.filled([n, width], 0.0),
        };
        let g = cod.by_step_2(e, |e| cod.columns.solve(e, for_g), without_q);
        let with_q = |e: &mut dyn Engine| match inside {
            Some(_) => cod.columns.shortest(e, y),
            None => cod.columns.shortest_from(e, y, g),
        };
        Self { x, r, u: cod.by_step_2(e, with_q, |e| e.copied(y)), g, scales }
    }

    /// The penalised part of X is `Λ^-½ Z y`, where y is the residual of the free columns' system. So with
    /// `g = Λ^-½ X̄`, that residual has the gradient `Zᴴ [g; 0]`. If the system turns it into v:
    ///
    /// ```text
    /// r = P T⁻¹ y,   u = P T⁻¹ v,   √Λ G = g − Z v
    /// ```
    fn whitened(e: &mut dyn Engine, solver @ Solver { system, .. }: Solver, seed: Seed) -> Self {
        let (mut whitening, free) =
            system.whitening.zip(system.free(e)).expect("a whitened system has a ridge");
        whitening.set_source((!whitening.is_implicit().is(e, false)).then(|| system.whitener(e)));
        let ([m, n], p, any_free) = (system.problem.a.dims(), seed.x_bar.cols, free.any(e));
        let width = p << usize::from(seed.fit.is_some() && !any_free.is(e, false));
        let outside = e.alloc_columns(n + m, p);
        e.copy(outside.row_range(0..n), seed.x_bar);
        e.fill(outside.split_rows(n).1, 0.0);
        system.unridged(e, outside);
        let v = whitening.split(e, outside);
        let [v, outside] = [v, outside].map(|first| e.widened(first, width));
        let [y, x] = match seed.fit {
            Some(fit) => fit.map(|first| e.widened(first, width)),
            None => [e.alloc(m, 0), e.alloc(n, 0)],
        };
        let (free_g, free_scales) = (e.filled([n, width], 0.0), e.filled([1, width], 0.0));

        e.when(any_free, |e| {
            let (x_bar, change) = (free.t().of(e, seed.x_bar), e.copied(v));
            let fit = seed.fit.map(|[c, x]| [c, free.t().of(e, x)]);
            let inner =
                Self::of_system(e, solver, Seed { fit, x_bar, ..seed }, Some(v.col_range(0..p)), width);
            e.multiply(inner.u, inner.scales);
            e.apply(v, Rule::Add(1.0), inner.u);
            e.apply(change, Rule::Add(-1.0), v);
            let moved = whitening.shortest(e, change);
            e.apply(outside, Rule::Add(1.0), moved);
            e.copy(free_g, inner.g);
            e.copy(free_scales, inner.scales);
            e.copy(y, inner.r);
            if width > p {
                let second = whitening.shortest(e, y.split_cols(p).1);
                let second = system.unridged(e, second);
                e.map(x.split_cols(p).1, Rule::Add(1.0), second, inner.x.split_cols(p).1);
            }
        });

        let [r, u] = [y, v].map(|part| whitening.solve(e, part));
        let [scales, more] = [u, outside].map(|part| e.column_norms(part));
        e.apply(scales, Rule::Add(1.0), more);
        [u, outside, free_scales].into_iter().for_each(|part| e.divide(part, scales));
        let g = system.unridged(e, outside);
        e.multiply(free_g, free_scales);
        e.apply(g, Rule::Add(1.0), free_g);
        Self { x, r, u, g, scales }
    }
}
