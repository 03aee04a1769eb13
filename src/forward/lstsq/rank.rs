//! Deciding which columns to keep.

use crate::engine::{Engine, Factorization, Mat, Pivoting, Precision, Rule, Update, recursive};

/// Smaller triangles are inverted at once, since several may share the steps.
const SCREENED_FROM: usize = 64;
const INVERTED_BY_HALVES_FROM: usize = 128;
/// Columns within this factor of each other are of like size.
const LIKE_SIZE: f64 = 16.0;

/// How the rank is decided. `None` is the rule's default cut-off.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Rank {
    /// It is taken to be min(m, n).
    Full,
    /// By the pivots of A with unit columns.
    UnitColumns(Option<f64>),
    /// By the pivots of A as it is, as NumPy does with singular values.
    OwnScale(Option<f64>),
}

/// A [`Rank`] for one shape and type.
#[derive(Clone, Copy)]
pub(crate) struct Cutoff {
    pub rule: Rank,
    pub rtol: f64,
}

impl Rank {
    pub fn cutoff(self, precision: Precision, [m, n]: [usize; 2]) -> Cutoff {
        let rtol = match self {
            Self::Full => 0.0,
            Self::UnitColumns(rtol) => rtol.unwrap_or(precision.default_rtol(m.min(n))),
            Self::OwnScale(rtol) => rtol.unwrap_or(precision.epsilon() * m.max(n) as f64),
        };
        Cutoff { rule: self, rtol }
    }
}

/// A k×n system `A P = Q R diag(lengths) P`, `c = Qᴴ B`, of which the first `rank` pivots are kept.
#[derive(Clone, Copy)]
pub(super) struct Pivoted {
    pub r: Mat,
    pub c: Mat,
    pub order: Mat,
    /// In the order of A's columns.
    pub lengths: Mat,
    pub rank: Mat,
}

impl Cutoff {
    pub fn by_unit_columns(self) -> bool {
        matches!(self.rule, Rank::UnitColumns(_))
    }

    /// Pivots `a` with unit columns, carrying `b`. The user's columns are `a`'s times any `units`.
    pub(super) fn decide(self, e: &mut dyn Engine, a: Mat, b: Mat, units: Option<Mat>) -> Pivoted {
        let (k, n) = (a.rows.min(a.cols), a.cols);
        let (r, c, order, rank) = (e.alloc(k, n), e.alloc(k, b.cols), e.alloc(1, n), e.alloc(1, 1));
        let lengths = e.column_norms(a);
        e.scope(|e| {
            let unit = e.mapped(Rule::Div, a, lengths);
            units.inspect(|&units| e.multiply(lengths, units));
            let importance = matches!(self.rule, Rank::OwnScale(_)).then_some(lengths);
            let pivoting = Pivoting { importance, rows: units.is_some(), ..Pivoting::columns(order) };
            e.factor(Factorization::new(unit, None, r).carrying(b, c).pivoted(pivoting));

            let pivots = match importance.map(|importance| e.permuted(importance, order, false)) {
                Some(importance) => e.mapped(Rule::Mul, r.diagonal(), importance.col_range(0..k)),
                None => r.diagonal(),
            };
            let kept = e.mapped(Rule::Exceeds(self.rtol), pivots, pivots.col_range(0..k.min(1)));
            let ones = e.constant(1.0).broadcast([k, 1]);
            e.product(rank, Update::Set, kept, ones);
        });
        Pivoted { r, c, order, lengths, rank }
    }

    /// Clears the flag `doubt` where pivoting would surely keep every column of the triangle `r`.
    ///
    /// The smallest pivot is the distance of some column from the span of the others, and those
    /// distances are the reciprocal norms of the rows of the inverse.
    pub(super) fn prove_full_rank(self, e: &mut dyn Engine, r: Mat, units: Option<Mat>, doubt: Mat) {
        e.scope(|e| {
            // No distance is more than its pivot, so a tiny pivot spares the inverse.
            if e.sees_values() && r.rows >= SCREENED_FROM {
                let large = e.column_norms(r.upper());
                e.map(large, Rule::Exceeds(self.rtol), r.diagonal(), large);
                if !e.known_to_be(large, 1.0) {
                    return;
                }
            }
            let ((lengths, norms), one) = (inverse_norms(e, r), e.constant(1.0));
            let distances = match self.rule {
                Rank::OwnScale(_) => {
                    units.inspect(|&units| e.multiply(lengths, units));
                    let first_pivot_at_most = e.length(lengths);
                    e.mapped(Rule::Div, lengths, first_pivot_at_most)
                }
                _ => one,
            };
            // The margin of two covers rounding; a NaN fails the comparison.
            e.map(norms, Rule::Exceeds(2.0 * self.rtol), distances, norms);
            e.apply(norms, Rule::Add(-1.0), one);
            let failures = e.length(norms);
            e.multiply(doubt, failures);
        });
    }
}

/// The lengths of the columns of the triangle `r`; and with those made 1, of the rows of its inverse.
pub(super) fn inverse_norms(e: &mut dyn Engine, r: Mat) -> (Mat, Mat) {
    let lengths = e.column_norms(r.upper());
    let (unit, inverse) = (e.mapped(Rule::Div, r, lengths), e.alloc(r.rows, r.cols));
    e.set_identity(inverse);
    invert(e, unit.upper().t(), inverse);
    (lengths, e.column_norms(inverse.lower()))
}

/// Turns the identity `x` into the inverse of the lower triangle `t`. By halves it skips the zeros.
fn invert(e: &mut dyn Engine, t: Mat, x: Mat) {
    // On a GPU, that would save less than its launches cost.
    if !e.sees_values() || t.rows < INVERTED_BY_HALVES_FROM {
        return e.solve_left(t, None, x);
    }
    let half = recursive::first_half(t.rows, INVERTED_BY_HALVES_FROM / 4);
    let [first, second] =
        [0..half, half..t.rows].map(|part| [t, x].map(|mat| mat.block(part.clone(), part.clone())));
    let [t21, x21] = [t, x].map(|mat| mat.block(half..t.rows, 0..half).full());
    invert(e, first[0], first[1]);
    invert(e, second[0], second[1]);
    e.product(x21, Update::SetNegative, t21, first[1].lower());
    e.solve_left(second[0], None, x21);
}

/// A new flag: not zero if any of the `lengths` is far under their root mean square, and not zero.
pub(super) fn unlike_sizes(e: &mut dyn Engine, lengths: Mat) -> Mat {
    let (all, share) = (e.length(lengths), 1.0 / (LIKE_SIZE * (lengths.cols as f64).sqrt()));
    let (small, nonzero) = (e.mapped(Rule::Within(share), lengths, all), e.is_nonzero(lengths));
    e.multiply(small, nonzero);
    e.length(small)
}

pub(super) fn are_known_alike(e: &mut dyn Engine, lengths: Mat) -> bool {
    e.sees_values() && {
        let unlike = unlike_sizes(e, lengths);
        e.known_to_be(unlike, 0.0)
    }
}

/// A new row of `len` flags, the first `rank` of them 1.
pub(super) fn leading(e: &mut dyn Engine, rank: Mat, len: usize) -> Mat {
    let flags = e.alloc(1, len);
    e.count(flags);
    e.map(flags, Rule::Exceeds(1.0), rank, flags);
    flags
}
