//! The test that lets one QR with no pivoting stand in for the general route. `docs/mathematics.md` has the proof.
//!
//! | A | M, which is factored as `Q R` | ℓ is the lengths of |
//! |---|---|---|
//! | Deep or square | `[S; diag(κ)]` | A's columns, without the rows of weight zero |
//! | Wide | `[Θ Sᴴ; ω I]`, which is N at full row rank | The rows of `S Θ` |

use super::{fit::Results, problem::Problem};
use crate::engine::{Engine, Factorization, Flag, Mat, Rule, recursive};
use crate::forward::rowwise::{self, ROW_SPREAD};
use crate::forward::{qr, seminormal::Seminormal};

/// Every test that goes into it fails on NaN, and so on a pivot of zero.
#[derive(Clone, Copy)]
pub(crate) struct Verdict {
    /// Whether steps 1 and 4 can be spared, as they would drop nothing that matters.
    pub is_proved: Flag,
    /// Whether this factorisation itself gives X: nothing would be dropped, and the rows need no pivoting.
    pub stands: Flag,
}

#[derive(Clone, Copy)]
pub(crate) struct FastRoute {
    problem: Problem,
    /// M and R. Q is never formed.
    pub factors: Seminormal,
}

impl FastRoute {
    /// Builds M. Its triangle is in `r`, or is to go there.
    pub fn new(e: &mut dyn Engine, problem: Problem, r: Mat) -> Self {
        let turned = |mat: Mat| if problem.is_wide() { mat.adjoint() } else { mat };
        let Some(ridge) = problem.ridge else {
            return Self { problem, factors: Seminormal { m: turned(problem.weigh(e, problem.a)), r } };
        };
        let (a, k) = (turned(problem.a), r.rows);
        let m = e.alloc_as([a.rows.saturating_add(k), k], a.is_column_major());
        let (top, bottom) = m.split_rows(a.rows);
        match problem.weights {
            Some(weights) => e.map(top, Rule::Masked, a, weights.d.t_if(problem.is_wide())),
            None => e.copy(top, a),
        }
        if problem.is_wide() && !ridge.is_single {
            e.multiply(top, ridge.theta);
        }
        e.fill(bottom, 0.0);
        e.copy(bottom.diagonal(), if problem.is_wide() { ridge.omega } else { ridge.kappa });
        Self { problem, factors: Seminormal { m, r } }
    }

    /// Factors M, takes any `carried` right side along, and tests the triangle.
    pub fn factor(&self, e: &mut dyn Engine, carried: Option<(Mat, Mat)>) -> Verdict {
        let (Seminormal { m, r }, [rows, cols]) = (self.factors, self.problem.a.dims());
        qr::reduced(e, Factorization { carried, ..Factorization::new(m.reaching(rows.max(cols)), None, r) });

        let (r_lengths, inverse_rows) = lengths_and_inverse_rows(e, r);
        let (top, bottom) = m.split_rows(rows.max(cols));
        let lengths = match (self.problem.weights, self.problem.ridge) {
            (Some(_), _) if !self.problem.is_wide() => {
                let present = self.problem.without_removed_rows(e, self.problem.a);
                e.column_norms(present)
            }
            (_, Some(_)) => e.column_norms(top),
            _ => r_lengths,
        };
        let mut is_proved = self.is_proved(e, lengths, inverse_rows, [top, bottom]);
        let mut stands = is_even(e, top, r_lengths, inverse_rows).and(e, is_proved);
        if self.problem.ridge.is_some() && !self.problem.is_wide() {
            // A heavy ridge would have to be pivoted to the top. A column of zeros only trades places with it.
            let is_light = e.within(bottom.diagonal(), ROW_SPREAD / ROW_SPREAD.hypot(1.0), r_lengths);
            stands = e.zeros_of(lengths).or(e, is_light).all(e).and(e, stands);
            // Such a column does no harm here, but the general route must know that it makes no equation.
            is_proved = e.nonzeros_of(lengths).all(e).and(e, is_proved);
        }
        Verdict { is_proved, stands }
    }

    /// With `ρ = ‖diag(ℓ) R⁻¹‖`, and μ the largest ratio of a ridge's root to its ℓ:
    ///
    /// ```text
    /// ρ ≤ 1 / √ε,   3 rtol ρ < 1,   and   μ ρ ≤ 0.7  or  ρ² ≤ 1 / √ε
    /// ```
    ///
    /// If only the last test fails, the second may yet hold for the triangle of M's `top`, which has no ridge.
    fn is_proved(
        &self,
        e: &mut dyn Engine,
        lengths: Mat,
        inverse_rows: Mat,
        [top, bottom]: [Mat; 2],
    ) -> Flag {
        let (Problem { rule, a, .. }, epsilon) = (self.problem, e.precision().epsilon());
        let in_unit_columns = e.scaled(inverse_rows, lengths);
        let (rho, one) = (e.length(in_unit_columns), e.constant(1.0));
        let cutoff = 3.0 * rule.cutoff(e.precision(), a.dims()).max(rule.input_rounding);
        let mut is_proved = e.within(rho, epsilon.sqrt().max(cutoff).recip(), one).flag();
        if rule.is_numpy || (self.problem.is_wide() && rule.has_positive_rtol()) {
            // Where step 1 does not divide by ℓ, unequal lengths can bring the cut-off ‖ℓ‖ / min ℓ times nearer.
            let all = e.length(lengths);
            let shares = e.over(lengths, all);
            is_proved = e.exceeds(shares, cutoff, rho).all(e).and(e, is_proved);
        }
        let Some(ridge) = self.problem.ridge else { return is_proved };

        // Either A has its rank without the ridge's help, or the ridge damps what step 1 would cut off.
        let ratios = e.ratio(bottom.diagonal(), lengths);
        e.multiply(ratios, rho);
        let needs_no_ridge = e.within(ratios, 0.7, one).all(e);
        let damps_rounding = e.within(rho, epsilon.max(rule.input_rounding).powf(-0.25), one);
        let is_harmless = needs_no_ridge.or(e, damps_rounding);
        let is_in_doubt = is_harmless.not(e).and(e, is_proved);
        e.in_case(is_in_doubt, |e| {
            let r = e.alloc(top.cols, top.cols);
            qr::reduced(e, Factorization::new(top, None, r));
            let (_, inverse_rows) = lengths_and_inverse_rows(e, r);
            e.multiply(inverse_rows, lengths);
            let rho = e.length(inverse_rows);
            let has_full_rank =
                e.within(rho, cutoff.max(3.0 * e.precision().default_rtol(r.rows)).recip(), one);
            is_in_doubt.select(e, is_harmless.0, has_full_rank.0);
        });
        is_proved = is_harmless.and(e, is_proved);
        if self.problem.is_wide() && !ridge.is_single {
            // Free columns beside ridged ones need step 2 to split the equations.
            is_proved = e.nonzeros_of(ridge.kappa).all(e).and(e, is_proved);
        }
        is_proved
    }

    /// Factors M into `r`, and writes the results of each matrix for which the route stands.
    pub fn solve(e: &mut dyn Engine, problem: Problem, b: Mat, r: Mat, out: Results) -> Verdict {
        let (route, [m, n]) = (Self::new(e, problem, r), problem.a.dims());
        let (c, x) = (problem.weigh(e, b), out.x.unwrap_or_else(|| e.alloc(n, b.cols)));
        let carried = match problem.ridge {
            _ if problem.is_wide() => None,
            Some(_) => Some((e.padded(c, route.factors.m.rows), x)),
            None => Some((c, x)),
        };
        let verdict = route.factor(e, carried);
        e.when(verdict.stands, |e| {
            let residual = if problem.is_wide() {
                route.solve_wide(e, c, x)
            } else {
                route.solve_deep(e, c, x, out.residuals.is_some())
            };
            if let Some(squares) = out.residuals {
                problem.write_squares(e, squares, residual);
            }
            if let Some(rank) = out.rank {
                e.fill(rank, m.min(n) as f64);
                if let Some(ridge) = problem.ridge {
                    let all = e.constant(n as f64);
                    e.nonzeros_of(ridge.omega).select(e, rank, all);
                }
            }
        });
        verdict
    }

    /// `X = R⁻¹ Qᴴ C`, in place. Returns the residual if it is wanted.
    fn solve_deep(&self, e: &mut dyn Engine, c: Mat, x: Mat, wants_residual: bool) -> Mat {
        e.solve_left(self.factors.r.upper(), None, x);
        if !wants_residual {
            return c;
        }
        let image = e.times_in_columns(self.factors.m.row_range(0..c.rows), x);
        e.difference(image, c)
    }

    /// The shortest solution of `Mᴴ u = C` is `u = [Θ⁻¹ X; r / ω]`. Returns the residual.
    fn solve_wide(&self, e: &mut dyn Engine, c: Mat, x: Mat) -> Mat {
        let shortest = self.factors.shortest(e, c);
        let (top, bottom) = shortest.long.split_rows(x.rows);
        let found = self.problem.times_theta(e, top);
        e.map(x, Rule::Mul, found, shortest.scales);
        if let Some(ridge) = self.problem.ridge {
            e.multiply(bottom, ridge.omega);
            e.multiply(bottom, shortest.scales);
        }
        bottom
    }
}

/// New rows with the length of each column of R, and of each row of R⁻¹.
fn lengths_and_inverse_rows(e: &mut dyn Engine, r: Mat) -> (Mat, Mat) {
    // With unit columns, the inverse does not overflow.
    let lengths = e.column_norms(r.upper());
    let (unit, inverse) = (e.over(r, lengths), e.alloc(r.rows, r.cols));
    recursive::invert(e, unit.upper().t(), inverse);
    let unit_inverse_rows = e.column_norms(inverse.lower());
    (lengths, e.over(unit_inverse_rows, lengths))
}

/// Whether `rows` need no pivoting. They do if some are light while others are heavy, which is large beside the least
/// singular value. A small condition number spares the pass over them.
fn is_even(e: &mut dyn Engine, rows: Mat, r_lengths: Mat, inverse_rows: Mat) -> Flag {
    if rowwise::is_general_route_forced() {
        return e.flag(false);
    }
    let (k, one) = (rows.cols as f64, e.constant(1.0));
    let (size, inverse_size) = (e.length(r_lengths), e.length(inverse_rows));
    let condition = e.scaled(size, inverse_size);
    let is_even = e.within(condition, ROW_SPREAD * k, one).flag();
    let is_in_doubt = is_even.not(e);
    e.in_case(is_in_doubt, |e| {
        // With too few rows, some direction is left to the ridge, whose rows are then the light ones.
        let sizes = e.row_norms(rows);
        let live_count = e.nonzeros_of(sizes).count(e);
        let are_enough = e.is_under(live_count, rows.cols).not(e);
        let none_is_light = rowwise::are_even(e, sizes).and(e, are_enough);
        e.multiply(sizes, inverse_size);
        let none_is_heavy = e.within(sizes, ROW_SPREAD * k.sqrt(), one).all(e);
        let is_cleared = none_is_light.or(e, none_is_heavy);
        is_in_doubt.select(e, is_even.0, is_cleared.0);
    });
    is_even
}
