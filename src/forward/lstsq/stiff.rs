//! A system whose rows may differ in size by any factor: rows and columns are both pivoted.
//!
//! Heavy rows make the columns look parallel, so small pivots do not show a lack of rank. But no
//! weight changes the true rank, so the system is also judged with every weight 1 or 0, and the
//! judgement that keeps more columns stands.

use super::rank::{Cutoff, Pivoted, leading};
use super::saved::Saved;
use super::{put, rank_under, truncated};
use crate::engine::{Engine, Factorization, Mat, Pivoting, Rule};
use crate::forward::tree;

/// `S diag(lengths) X = c`. The columns of S and of c are of moderate size.
#[derive(Clone, Copy)]
pub(super) struct System<'a> {
    pub s: Mat,
    pub c: Mat,
    pub lengths: Mat,
    pub cutoff: Cutoff,
    /// Zero where the system is known to have full column rank; overwritten.
    pub doubt: Mat,
    /// Makes S with every weight 1 or 0.
    pub unweighted: &'a dyn Fn(&mut dyn Engine) -> Mat,
}

/// Writes X, the rank, the norm of each residual, and Q and the choices of `saved`.
pub(super) fn solve(
    e: &mut dyn Engine,
    system: &System,
    [x, rank, residual]: [Mat; 3],
    saved: Option<Saved>,
) {
    let (System { s, lengths, cutoff, doubt, .. }, [m, n]) = (*system, system.s.dims());
    let (k, p, choices, q) = (m.min(n), x.cols, saved.map(|saved| saved.choices), saved.map(|saved| saved.q));
    let (r, c, order) = (e.alloc(k, n), e.alloc(k, p), e.alloc(1, n));
    let pivoting = Pivoting { rest: Some(residual), ..Pivoting::rows_and_columns(order) };
    tree::factor(e, Factorization::new(s, q, r).carrying(system.c, c).pivoted(pivoting));
    let first = Pivoted { r, c, order, lengths, rank };

    e.fill(rank, n as f64);
    choices.inspect(|choices| e.fill(choices.row, 0.0));
    if m >= n {
        let (y, lengths) = (e.copied(c), e.permuted(lengths, order, false));
        e.solve_left(r.upper(), None, y);
        e.divide(y, lengths.t());
        e.permute(x.t(), y.t(), order, true);
        if let Some(choices) = choices {
            e.map(choices.u, Rule::Mul, r, lengths);
            e.copy(choices.order, order);
        }
        e.when(doubt, |e| cutoff.prove_full_rank(e, r, Some(lengths), doubt));
    } else {
        e.fill(doubt, 1.0);
    }

    e.when(doubt, |e| {
        let r = e.permuted(r, order, true);
        let (kept, found) = kept_columns(e, system, r);
        put(e, rank, found, doubt);
        let deficient = rank_under(e, rank, n);
        e.when(deficient, |e| {
            // The kept columns go first.
            let (second, turn) = (
                Pivoted { r: e.alloc(k, n), c: e.alloc(k, p), order: e.alloc(1, n), ..first },
                q.map(|_| e.alloc(k, k)),
            );
            let pivoting = Pivoting { importance: Some(kept), ..Pivoting::rows_and_columns(second.order) };
            e.factor(Factorization::new(r, turn, second.r).carrying(c, second.c).pivoted(pivoting));
            let noise = second.r.diagonal().t();
            let missed = truncated::solve_into(e, &second, (noise, cutoff), (x, choices), deficient);

            let both = e.alloc(k + 1, p);
            e.copy(both.row_range(0..k), missed);
            e.copy(both.split_rows(k).1, residual);
            let total = e.column_norms(both);
            put(e, residual, total, deficient);
            if let Some((q, turn)) = q.zip(turn) {
                let kept = leading(e, rank, k);
                e.multiply(turn, kept);
                let turned = e.times(turn.t(), q.t()).t();
                put(e, q, turned, deficient);
            }
        });
    });
}

/// A flag for each column that is kept, and their number. `r` has the Gram matrix of the system.
fn kept_columns(e: &mut dyn Engine, system: &System, r: Mat) -> (Mat, Mat) {
    let (n, cutoff) = (r.cols, system.cutoff);
    let judge = |e: &mut dyn Engine, r: Mat| {
        let pivoted = cutoff.decide(e, r, r.col_range(0..0), Some(system.lengths));
        let kept = leading(e, pivoted.rank, n);
        (e.permuted(kept, pivoted.order, true), pivoted.rank)
    };
    let (kept, rank) = judge(e, r);
    if cutoff.by_unit_columns() {
        let short = rank_under(e, rank, r.rows);
        e.when(short, |e| {
            let mut plain = (system.unweighted)(e);
            if plain.rows > n {
                let triangle = e.alloc(n, n);
                tree::factor(e, Factorization::new(plain, None, triangle));
                plain = triangle;
            }
            let (other, other_rank) = judge(e, plain);
            let more = e.mapped(Rule::Exceeds(1.0), other_rank, rank);
            put(e, kept, other, more);
            put(e, rank, other_rank, more);
        });
    }
    (kept, rank)
}
