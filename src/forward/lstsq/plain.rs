//! `X = A⁺ B`, with no weights and no ridge.

use super::projection::residual;
use super::rank::{Cutoff, Pivoted};
use super::saved::Choices;
use super::seminormal::Seminormal;
use super::{Method, Problem, Results, nearly_full, put, rank_under, truncated};
use crate::engine::{Engine, Factorization, Mat, Rule, Update};
use crate::forward::qr;

pub(super) fn solve(e: &mut dyn Engine, problem: &Problem, out: &Results) {
    let (Problem { a, b, .. }, [m, n]) = (*problem, problem.a.dims());
    let cutoff = (problem.method() == Method::Plain).then(|| problem.rank.cutoff(e.precision(), [m, n]));
    e.scope(|e| match cutoff {
        _ if m >= n => deep(e, a, b, cutoff, out),
        None => full_row_rank(e, a, b, out),
        Some(cutoff) => wide(e, a, b, cutoff, out),
    });
    if let Some(residuals) = out.residuals {
        let residual = residual(e, a, b, out.x);
        let norms = e.column_norms(residual);
        e.map(residuals, Rule::Mul, norms, norms);
    }
}

/// `X = R⁻¹ Qᴴ B`. That is the most accurate, so it stands wherever the rank is full.
fn deep(e: &mut dyn Engine, a: Mat, b: Mat, cutoff: Option<Cutoff>, out: &Results) {
    let (n, choices) = (a.cols, out.saved.map(|saved| saved.choices));
    let (r, c) = (e.alloc(n, n), e.alloc(n, b.cols));
    qr::reduced(e, Factorization::new(a, None, r).carrying(b, c));
    e.scope(|e| {
        let x = e.copied(c);
        e.solve_left(r.upper(), None, x);
        e.copy(out.x, x);
    });
    e.fill(out.rank, n as f64);
    choices.inspect(|choices| keep_all(e, choices, r));

    let Some(cutoff) = cutoff else { return };
    let doubt = e.constant(1.0);
    cutoff.prove_full_rank(e, r, None, doubt);
    let truncate = |e: &mut dyn Engine, pivoted: Pivoted, choices| {
        put(e, out.rank, pivoted.rank, doubt);
        let deficient = rank_under(e, out.rank, n);
        e.when(deficient, |e| {
            let one = e.constant(1.0);
            truncated::solve_into(e, &pivoted, (one, cutoff), (out.x, choices), deficient);
        });
    };
    e.when(doubt, |e| {
        // The shortcut may keep other columns than pivoting. That changes no X but would change Ā, so
        // pivoting still makes the choices. X has the same bits with them and without.
        let mut quick = nearly_full::decide(e, cutoff, r, c);
        if quick.is_none() || choices.is_some() {
            let pivoted = cutoff.decide(e, r, c, None);
            truncate(e, pivoted, choices);
            quick = quick.filter(|quick| {
                let gap = e.mapped(Rule::Add(-1.0), quick.rank, pivoted.rank);
                e.known_to_be(gap, 0.0)
            });
        }
        quick.inspect(|&quick| truncate(e, quick, None));
    });
}

fn keep_all(e: &mut dyn Engine, choices: &Choices, triangle: Mat) {
    e.fill(choices.row.split_cols(triangle.rows * triangle.cols).1, 0.0);
    e.copy(choices.u, triangle);
    e.count(choices.order);
}

/// By the seminormal equations where they suffice, and else by pivoting.
fn wide(e: &mut dyn Engine, a: Mat, b: Mat, cutoff: Cutoff, out: &Results) {
    let (system, choices) =
        (Seminormal { a, t: e.alloc(a.rows, a.rows) }, out.saved.map(|saved| saved.choices));
    qr::reduced(e, Factorization::new(a.adjoint(), None, system.t));
    let sure = system.suffices(e, cutoff);
    let doubt = e.is_zero(sure);
    e.fill(out.x, 0.0);
    e.fill(out.rank, a.rows as f64);
    if let Some(saved) = out.saved {
        keep_all(e, &saved.choices, system.t);
        e.copy(saved.is_seminormal, sure);
    }
    e.when(sure, |e| {
        let x = system.solve(e, b);
        put(e, out.x, x, sure);
    });
    e.when(doubt, |e| {
        let (pivoted, one) = (cutoff.decide(e, a, b, None), e.constant(1.0));
        put(e, out.rank, pivoted.rank, doubt);
        truncated::solve_into(e, &pivoted, (one, cutoff), (out.x, choices), doubt);
    });
}

/// `X = Z T⁻ᴴ B`, where `Aᴴ = Z T`.
fn full_row_rank(e: &mut dyn Engine, a: Mat, b: Mat, out: &Results) {
    let [m, n] = a.dims();
    let (z, t) = match out.saved {
        Some(saved) => (saved.choices.z, saved.choices.u),
        None => (e.alloc(m, n).t(), e.alloc(m, m)),
    };
    qr::reduced(e, Factorization::new(a.adjoint(), Some(z), t));
    let y = e.copied(b);
    e.solve_left(t.upper().adjoint(), None, y);
    e.product(out.x, Update::Set, z, y);
    e.fill(out.rank, m as f64);
}
