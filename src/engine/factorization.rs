//! What a factorisation is asked for.

use super::Mat;

/// The operands of a reduced Householder factorisation `A = Q R`, with `k = min(m, n)`.
///
/// Every column gets a true reflection, and the diagonal of R is real and not negative. With pivoting
/// k may be less: it stops after as many steps as R has rows.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Factorization {
    /// m×n; only read. Without pivoting, an engine may skip the zeros under its band.
    pub a: Mat,
    /// k×n, with its zeros written.
    pub r: Mat,
    /// m×k, if it is wanted.
    pub q: Option<Mat>,
    /// `B`, m×p, and the k×p place for `Qᴴ B`.
    pub carried: Option<(Mat, Mat)>,
    pub pivoting: Option<Pivoting>,
}

impl Factorization {
    pub fn new(a: Mat, q: Option<Mat>, r: Mat) -> Self {
        Self { a, r, q, carried: None, pivoting: None }
    }

    pub fn pivoted(self, pivoting: Pivoting) -> Self {
        Self { pivoting: Some(pivoting), ..self }
    }

    pub fn carrying(self, b: Mat, result: Mat) -> Self {
        Self { carried: Some((b, result)), ..self }
    }

    /// The number of carried columns.
    pub fn carried_cols(&self) -> usize {
        self.carried.map_or(0, |(b, _)| b.cols)
    }
}

/// How a factorisation chooses its pivots. Each step takes the longest remaining column.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Pivoting {
    /// 1×n, a result: column `j` of `Q R` is column `order[j]` of A.
    pub order: Mat,
    /// 1×n: what each column's length is multiplied by before it is compared.
    pub importance: Option<Mat>,
    /// Lengths within this share of the longest are tied, and the first of them in A wins.
    pub slack: f64,
    /// Whether a pivot is cut down to the one before, which rounding or a tie may let it pass.
    pub monotone: bool,
    /// Whether each step also takes the row with the largest entry in its column (Powell and Reid).
    /// Each row's error is then in proportion to that row. Q has its rows in the order of A's.
    pub rows: bool,
    /// 1×n: the first step at which each column may be chosen. Until then its length counts as zero.
    /// A must not be deep.
    pub not_before: Option<Mat>,
}

impl Pivoting {
    /// Far above the rounding of either type, so that ties fall the same way everywhere; and too
    /// small to matter to stability or to a rank.
    const SLACK: f64 = 1.0 / 256.0;

    pub fn columns(order: Mat) -> Self {
        Self { order, importance: None, slack: Self::SLACK, monotone: false, rows: false, not_before: None }
    }

    pub fn rows_and_columns(order: Mat) -> Self {
        Self { rows: true, ..Self::columns(order) }
    }
}

/// The operands of Gaussian elimination with pivoting. Each pivot is the largest entry that may be chosen.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Elimination {
    /// n×n. It is overwritten with U, and under the diagonal with L. A pivot of zero has zeros under it.
    pub a: Mat,
    /// 1×n, a result: row `i` of `L U` is row `row_order[i]` of A.
    pub row_order: Mat,
    /// The same for the columns. Only if it is given are columns swapped too (complete pivoting).
    pub column_order: Option<Mat>,
    /// 1×n, a result: −1 for each step that made one swap, and 1 for each that made none or two.
    pub swap_signs: Mat,
}

/// The operands of one sweep of one-sided Jacobi rotations, which visits each pair of k columns once.
///
/// Column j stands for `scalesⱼ` times what is stored, so no square of a true length is ever taken. For a pair with
/// true lengths `l ≥ s`, and the cosine c of the angle between them:
///
/// ```text
/// share = s / l,   gap = 1 − share²,   tan θ = 2 share |c| / (gap + √(gap² + 4 share² |c|²))
/// ```
///
/// That is the least rotation that makes them orthogonal. A pair is left as it is if |c| is within
/// [`Precision::orthogonal_cosine`](super::Precision::orthogonal_cosine), or if either stored length is under ε².
#[derive(Clone, Copy, Debug)]
pub(crate) struct Sweep {
    /// k columns. The first k rows are those to make orthogonal, and their lengths start near 1. Any rows under
    /// those have no scales, and take the same rotations.
    pub work: Mat,
    /// 1×k.
    pub scales: Mat,
    /// 1×k: it gets a 1 for each column that is rotated. The other entries stay.
    pub marks: Mat,
}
