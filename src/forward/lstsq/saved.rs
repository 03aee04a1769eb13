//! What the backward pass keeps: matrices that share one row, so that they are one tensor.

use super::Method;
use crate::engine::{Mat, Place, Slot};

/// With k the shorter side of the system that was solved. What a method does not use is empty.
#[derive(Clone, Copy)]
pub(crate) struct Saved {
    pub choices: Choices,
    /// The orthonormal basis of the kept columns of a weighted system, and then zeros.
    pub q: Mat,
    pub whitening: Whitening,
    /// 1×1 for a plain wide system: 1 if it was solved by the seminormal equations, with T in `u`.
    pub is_seminormal: Mat,
}

/// How a system was truncated. At full column rank all is zero but `u` and `order`.
#[derive(Clone, Copy)]
pub(crate) struct Choices {
    /// All of the others.
    pub row: Mat,
    /// k×k: the triangle of the kept columns, in their pivot order, with a zero pivot for the rest.
    pub u: Mat,
    /// n×k: `Z Zᴴ` projects on the space that X is taken from.
    pub z: Mat,
    pub order: Mat,
    /// 1×n: 1 for each column that is not kept.
    pub dropped: Mat,
    /// 1×n: 1 for each column that may take part in the solution.
    pub allowed: Mat,
    /// 1×p: 1 for a solution of least norm, 0 for one on the kept columns alone.
    pub spread: Mat,
}

/// `N P = Z T`; see [`whitened`](super::whitened).
#[derive(Clone, Copy)]
pub(crate) struct Whitening {
    pub z: Mat,
    pub t: Mat,
    pub order: Mat,
}

/// Cuts matrices off the front of a row.
struct Cutter {
    row: Mat,
    used: usize,
}

impl Cutter {
    /// Its columns are contiguous, as those of a factorisation are.
    fn take(&mut self, [rows, cols]: [usize; 2]) -> Mat {
        let step = self.row.col_stride;
        let place = self.row.place.advance((self.used as isize).wrapping_mul(step));
        self.used = self.used.saturating_add(rows.saturating_mul(cols));
        Mat::strided(place, [rows, cols], [step, (rows as isize).wrapping_mul(step)])
    }

    fn choices(&mut self, k: usize, n: usize, p: usize, method: Method) -> Choices {
        let revealed = usize::from(method != Method::Direct);
        let u = self.take([k, k]).t();
        let z = self.take([n, if method == Method::Direct && k == n { 0 } else { k }]);
        let [order, dropped, allowed, spread] = [n, n, n, p].map(|len| self.take([1, len * revealed]));
        Choices { row: Mat { cols: self.used, ..self.row }, u, z, order, dropped, allowed, spread }
    }

    fn saved(&mut self, method: Method, [m, n]: [usize; 2], p: usize, has_ridge: bool) -> Saved {
        let k = m.min(n);
        let choices = self.choices(k, n, p, method);
        let q = self.take(match method {
            Method::Direct | Method::Plain => [0, 0],
            Method::Stacked if has_ridge => [m.saturating_add(n), k],
            Method::Stacked | Method::Whitened => [m, k],
        });
        let is_seminormal = self.take([1, usize::from(method == Method::Plain && m < n)]);
        let m = if method == Method::Whitened { m } else { 0 };
        let (z, t, order) = (self.take([n.saturating_add(m), m]), self.take([m, m]).t(), self.take([1, m]));
        Saved { choices, q, whitening: Whitening { z, t, order }, is_seminormal }
    }
}

impl Saved {
    /// The length of the row, for an A of shape `dims` and p right-hand sides.
    pub fn len(method: Method, dims: [usize; 2], p: usize, has_ridge: bool) -> usize {
        let mut cutter = Cutter { row: Mat::strided(Slot::start_of(0), [1, 0], [0, 0]), used: 0 };
        cutter.saved(method, dims, p, has_ridge);
        cutter.used
    }

    pub fn within(row: Mat, method: Method, dims: [usize; 2], p: usize, has_ridge: bool) -> Self {
        let mut cutter = Cutter { row, used: 0 };
        let saved = cutter.saved(method, dims, p, has_ridge);
        assert_eq!(row.dims(), [1, cutter.used]);
        saved
    }
}

impl Choices {
    /// The same layout in another row of the same length.
    pub fn moved(&self, row: Mat) -> Self {
        assert_eq!(row.dims(), self.row.dims());
        Cutter { row, used: 0 }.choices(self.u.rows, self.z.rows, self.spread.cols, Method::Plain)
    }
}
