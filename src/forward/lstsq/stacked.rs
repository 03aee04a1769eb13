//! Weights and a ridge as one system: `S = [D A; √Λ]`, `c = [D B; 0]`.

use super::weights::Roots;
use super::{Problem, Results, stiff};
use crate::engine::{Engine, Mat, Rule};

pub(super) fn solve(e: &mut dyn Engine, problem: &Problem, out: &Results) {
    let (Problem { a, b, .. }, [m, n]) = (*problem, problem.a.dims());
    let (roots, cutoff) = (Roots::of(e, problem), problem.rank.cutoff(e.precision(), [m, n]));
    // Columns are compared at their size without the weights: a column's light rows then count as
    // much as another's.
    let (lengths, b_lengths) =
        (live_norms(e, a, roots.live, roots.ridge), live_norms(e, b, roots.live, None));
    let system = |e: &mut dyn Engine, d: Mat, ridge: Option<Mat>| {
        let s = stack(e, a, lengths, d, ridge.map_or(0, |_| n));
        ridge.inspect(|&ridge| e.copy(s.split_rows(m).1.diagonal(), ridge));
        s
    };
    let ridge = roots.ridge.map(|ridge| e.mapped(Rule::Div, ridge, lengths));
    let s = system(e, roots.d, ridge);
    let c = stack(e, b, b_lengths, roots.d, s.rows - m);
    let doubt = match ridge.filter(|_| cutoff.by_unit_columns()).map(|ridge| e.is_zero(ridge)) {
        Some(free) => e.length(free),
        None => e.constant(1.0),
    };
    let unweighted = |e: &mut dyn Engine| {
        let penalised = ridge.map(|ridge| e.is_nonzero(ridge));
        system(e, roots.live, penalised)
    };
    let norms = e.alloc(1, b.cols);
    let system = stiff::System { s, c, lengths, cutoff, doubt, unweighted: &unweighted };
    stiff::solve(e, &system, [out.x, out.rank, norms], out.saved);
    e.multiply(out.x, b_lengths);
    roots.validate(e, out.x);

    let Some(residuals) = out.residuals else { return };
    e.multiply(norms, b_lengths);
    if let Some(ridge) = roots.ridge {
        // The system's residual includes the penalty: √(r² − q²) = √(r − q) √(r + q).
        let penalty = e.mapped(Rule::Mul, out.x, ridge.t());
        let penalty = e.column_norms(penalty);
        let (gap, positive) =
            (e.mapped(Rule::Add(-1.0), norms, penalty), e.mapped(Rule::Exceeds(1.0), norms, penalty));
        e.multiply(gap, positive);
        e.apply(norms, Rule::Add(1.0), penalty);
        [gap, norms].into_iter().for_each(|part| e.apply(part, Rule::Root, part));
        e.multiply(norms, gap);
    }
    roots.finish_residuals(e, residuals, norms);
}

/// The norm of each column of `a` in its `live` rows, with the row `extra` below.
fn live_norms(e: &mut dyn Engine, a: Mat, live: Mat, extra: Option<Mat>) -> Mat {
    let rows = e.sweep_rows(a.rows, a.cols).max(1);
    let blocks = a.rows.div_ceil(rows);
    let partial = e.alloc(blocks + usize::from(extra.is_some()), a.cols);
    e.each_block(blocks, !a.rows.is_multiple_of(rows), &|e, block| {
        let (a, live) = (block.of(a, rows), block.of(live, rows));
        let masked = if e.known_to_be(live, 1.0) { a } else { e.mapped(Rule::Masked, a, live) };
        let norms = e.column_norms(masked);
        e.copy(block.of(partial, 1), norms);
    });
    extra.inspect(|&extra| e.copy(partial.split_rows(blocks).1, extra));
    e.column_norms(partial)
}

/// `D A diag(lengths)⁻¹`, over `zeros` rows of zeros.
fn stack(e: &mut dyn Engine, a: Mat, lengths: Mat, d: Mat, zeros: usize) -> Mat {
    let whole = e.alloc_as([a.rows + zeros, a.cols], a.is_column_major());
    let (top, bottom) = whole.split_rows(a.rows);
    e.sweep(a, &|e, part| {
        e.map(part(top), Rule::Div, part(a), lengths);
        e.apply(part(top), Rule::Masked, part(d));
    });
    e.fill(bottom, 0.0);
    whole
}
