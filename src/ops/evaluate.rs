//! Maps an operation to its algorithm.

use super::{Form, Kind, Operation, Table};
use crate::engine::{Engine, Factorization, Mat, Update};
use crate::forward::{self, lstsq::Results};
use crate::pullback::{self, Factors, Pivots, lstsq::Solved};

fn need(mat: Option<Mat>) -> Mat {
    mat.expect("burn-qr: an operand is missing")
}

impl Operation {
    /// Runs the pass on `e`, where `table` holds a view for each role that is given or wanted.
    pub(crate) fn evaluate(&self, e: &mut dyn Engine, table: &Table<Mat>) {
        let [a, b, _, result, .., result_bar, _, a_bar, b_bar] = *table;
        let backward = a_bar.is_some() || b_bar.is_some();
        match self.kind {
            Kind::Qr(form) => qr(e, form, table),
            Kind::Pivoted => pivoted(e, table),
            Kind::PivotRank(rtol) => {
                forward::pivoted::kept_pivots(e, need(a), rtol, result);
            }
            Kind::Solve { upper, guarded } => {
                let t = if upper { need(a).upper() } else { need(a).lower() };
                let (x, pivots) = (need(result), guarded.then(|| Pivots::of(e, oriented(t, !upper)).values));
                if backward {
                    pullback::linear::solve(e, t, pivots, [x, need(result_bar)], [a_bar, b_bar]);
                } else {
                    e.copy(x, need(b));
                    e.solve_left(t, pivots, x);
                }
            }
            Kind::Lstsq(rule) => {
                let [_, _, _, x, residuals, rank, z, u, x_bar, residuals_bar, ..] = *table;
                let (a, b, x) = (need(a), need(b), need(x));
                if backward {
                    let solved = Solved { a, b, x, rank: need(rank), z, u: need(u) };
                    pullback::lstsq::pullback(e, &solved, [x_bar, residuals_bar], [a_bar, b_bar]);
                } else {
                    forward::lstsq::lstsq(e, a, b, rule, &Results { x, residuals, rank, z, u });
                }
            }
            Kind::Product if backward => {
                pullback::linear::product(e, [a, b, result_bar].map(need), [a_bar, b_bar]);
            }
            Kind::Product => e.product(need(result), Update::Set, need(a), need(b)),
            Kind::Tangent { lq } => {
                let [q, r, da, dq, dr] = core::array::from_fn(|role| oriented(need(table[role]), lq));
                forward::tangent::tangent(e, q, r, da, dq, dr);
            }
        }
    }
}

/// Turns an LQ problem into a QR one: `A = L Q` is `Aᵀ = Qᵀ Lᵀ`.
fn oriented(mat: Mat, lq: bool) -> Mat {
    if lq { mat.t() } else { mat }
}

fn qr(e: &mut dyn Engine, Form { lq, lapack_signs, .. }: Form, table: &Table<Mat>) {
    let [a, _, _, q, r, _, _, _, q_bar, r_bar, a_bar, _] = *table;
    match (q, a_bar) {
        (Some(q), None) => {
            let [a, q, r] = [need(a), q, need(r)].map(|mat| oriented(mat, lq));
            forward::qr::qr(e, a, q, r, lapack_signs);
        }
        (Some(q), Some(a_bar)) => {
            let pullback = if lq { pullback::lq } else { pullback::qr };
            pullback(e, Factors { q, r: need(r), q_bar, r_bar }, lapack_signs, a_bar);
        }
        (None, None) => forward::qr::reduced(e, Factorization::new(need(a), None, need(r))),
        (None, Some(a_bar)) => {
            // The forward pass of R alone formed no Q, so it is formed now.
            let ([m, n], k) = (a_bar.dims(), need(r_bar).rows);
            let (q, r) = (e.alloc(m, k), e.alloc(k, n));
            forward::qr::reduced(e, Factorization::new(need(a), Some(q), r));
            pullback::qr(e, Factors { q, r, q_bar, r_bar }, false, a_bar);
        }
    }
}

fn pivoted(e: &mut dyn Engine, table: &Table<Mat>) {
    let [a, _, _, q, r, order, _, _, q_bar, r_bar, a_bar, _] = *table;
    let [q, r, order] = [q, r, order].map(need);
    match a_bar {
        None => forward::pivoted::qr_pivoted(e, need(a), q, r, order),
        Some(a_bar) => pullback::pivoted(e, Factors { q, r, q_bar, r_bar }, order, a_bar),
    }
}
