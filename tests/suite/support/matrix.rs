//! A complex f64 matrix with textbook operations, sharing no code with the crate.

use std::ops::{Add, Index, IndexMut, Mul, Range, Sub};

pub type C64 = num_complex::Complex<f64>;

pub fn modulus(z: C64) -> f64 {
    z.re.hypot(z.im)
}

#[derive(Clone, Debug, PartialEq)]
pub struct Matrix {
    pub rows: usize,
    pub cols: usize,
    pub entries: Vec<C64>,
}

impl Matrix {
    pub fn from_fn<E: Into<C64>>(rows: usize, cols: usize, mut entry: impl FnMut(usize, usize) -> E) -> Self {
        let mut entries = Vec::with_capacity(rows * cols);
        (0..rows).for_each(|i| entries.extend((0..cols).map(|j| entry(i, j).into())));
        Self { rows, cols, entries }
    }

    pub fn real<const N: usize>(rows: &[[f64; N]]) -> Self {
        Self::from_fn(rows.len(), N, |i, j| rows[i][j])
    }

    pub fn column(values: &[f64]) -> Self {
        Self::from_fn(values.len(), 1, |i, _| values[i])
    }

    pub fn select_rows(&self, rows: &[usize]) -> Self {
        Self::from_fn(rows.len(), self.cols, |i, j| self[[rows[i], j]])
    }

    /// Rounded to f32, so that every type sees the same problem.
    pub fn rounded(&self) -> Self {
        self.map(|_, _, z| C64::new(f64::from(z.re as f32), f64::from(z.im as f32)))
    }

    pub fn filled(rows: usize, cols: usize, value: f64) -> Self {
        Self::from_fn(rows, cols, |_, _| value)
    }

    pub fn zeros(rows: usize, cols: usize) -> Self {
        Self::from_fn(rows, cols, |_, _| 0.0)
    }

    pub fn identity(size: usize) -> Self {
        Self::from_fn(size, size, |i, j| f64::from(i == j))
    }

    pub fn dims(&self) -> [usize; 2] {
        [self.rows, self.cols]
    }

    pub fn map<E: Into<C64>>(&self, mut f: impl FnMut(usize, usize, C64) -> E) -> Self {
        Self::from_fn(self.rows, self.cols, |i, j| f(i, j, self[[i, j]]))
    }

    pub fn scaled(&self, factor: f64) -> Self {
        self.map(|_, _, z| z * factor)
    }

    pub fn adjoint(&self) -> Self {
        Self::from_fn(self.cols, self.rows, |i, j| self[[j, i]].conj())
    }

    pub fn block(&self, rows: Range<usize>, cols: Range<usize>) -> Self {
        Self::from_fn(rows.len(), cols.len(), |i, j| self[[rows.start + i, cols.start + j]])
    }

    pub fn columns(&self, cols: Range<usize>) -> Self {
        self.block(0..self.rows, cols)
    }

    pub fn beside(&self, right: &Self) -> Self {
        let entry = |i, j| if j < self.cols { self[[i, j]] } else { right[[i, j - self.cols]] };
        Self::from_fn(self.rows, self.cols + right.cols, entry)
    }

    pub fn above(&self, bottom: &Self) -> Self {
        self.adjoint().beside(&bottom.adjoint()).adjoint()
    }

    pub fn upper(&self) -> Self {
        self.map(|i, j, z| if i <= j { z } else { C64::ZERO })
    }

    pub fn diagonal(&self) -> Vec<C64> {
        (0..self.rows.min(self.cols)).map(|i| self[[i, i]]).collect()
    }

    pub fn is_finite(&self) -> bool {
        self.entries.iter().all(|z| z.is_finite())
    }

    /// The 1-norm; NaN if any entry is.
    pub fn norm(&self) -> f64 {
        let sums = (0..self.cols).map(|j| (0..self.rows).map(|i| modulus(self[[i, j]])).sum::<f64>());
        sums.fold(0.0, |most, sum| if sum > most || sum.is_nan() { sum } else { most })
    }

    pub fn frobenius(&self) -> f64 {
        self.entries.iter().fold(0.0, |norm, z| norm.hypot(modulus(*z)))
    }

    /// `Re ⟨self, other⟩`
    pub fn dot(&self, other: &Self) -> f64 {
        assert_eq!(self.dims(), other.dims());
        self.entries.iter().zip(&other.entries).map(|(a, b)| (a.conj() * b).re).sum()
    }

    /// By Gauss–Jordan elimination with partial pivoting.
    pub fn inverse(&self) -> Self {
        let n = self.rows;
        let mut work = self.beside(&Self::identity(n));
        for j in 0..n {
            let best =
                (j..n).max_by(|&a, &b| modulus(work[[a, j]]).total_cmp(&modulus(work[[b, j]]))).unwrap();
            (0..2 * n).for_each(|col| work.entries.swap(j * 2 * n + col, best * 2 * n + col));
            let row = work.block(j..j + 1, 0..2 * n).map(|_, _, z| z / work[[j, j]]).entries;
            for (i, other) in work.entries.chunks_mut(2 * n).enumerate() {
                match other[j] {
                    _ if i == j => other.copy_from_slice(&row),
                    factor => other.iter_mut().zip(&row).skip(j).for_each(|(z, by)| *z -= factor * by),
                }
            }
        }
        work.columns(n..2 * n)
    }

    /// By elimination with partial pivoting.
    pub fn determinant(&self) -> C64 {
        let Some(best) =
            (0..self.rows).max_by(|&a, &b| modulus(self[[a, 0]]).total_cmp(&modulus(self[[b, 0]])))
        else {
            return C64::ONE;
        };
        let (pivot, other) = (self[[best, 0]], |i: usize| i + usize::from(i >= best));
        let entry = |i, j: usize| self[[other(i), j + 1]] - self[[other(i), 0]] / pivot * self[[best, j + 1]];
        pivot * (-1f64).powi(best as i32) * Self::from_fn(self.rows - 1, self.cols - 1, entry).determinant()
    }

    /// The complete Q and R of LAPACK's `geqr2` and `ung2r`, signs included.
    pub fn lapack_qr(&self) -> (Self, Self) {
        let (mut q, mut r) = (Self::identity(self.rows), self.clone());
        for j in 0..self.rows.min(self.cols) {
            let (alpha, tail) = (r[[j, j]], r.block(j + 1..r.rows, j..j + 1).frobenius());
            if tail == 0.0 && alpha.im == 0.0 {
                continue;
            }
            let beta = -modulus(alpha).hypot(tail).copysign(alpha.re);
            let below = |i| if i > j { r[[i, j]] / (alpha - beta) } else { f64::from(i == j).into() };
            let v = Self::from_fn(r.rows, 1, |i, _| below(i));
            let tau_v = v.map(|_, _, z| z * (beta - alpha) / beta);
            (q, r) = (&q - &(&(&q * &tau_v) * &v.adjoint()), &r - &(&v * &(&tau_v.adjoint() * &r)));
        }
        (q, r.upper())
    }
}

impl Index<[usize; 2]> for Matrix {
    type Output = C64;

    fn index(&self, [i, j]: [usize; 2]) -> &C64 {
        &self.entries[i * self.cols + j]
    }
}

impl IndexMut<[usize; 2]> for Matrix {
    fn index_mut(&mut self, [i, j]: [usize; 2]) -> &mut C64 {
        &mut self.entries[i * self.cols + j]
    }
}

impl Add for &Matrix {
    type Output = Matrix;

    fn add(self, other: Self) -> Matrix {
        assert_eq!(self.dims(), other.dims());
        self.map(|i, j, z| z + other[[i, j]])
    }
}

impl Sub for &Matrix {
    type Output = Matrix;

    fn sub(self, other: Self) -> Matrix {
        self + &other.scaled(-1.0)
    }
}

impl Mul for &Matrix {
    type Output = Matrix;

    fn mul(self, other: Self) -> Matrix {
        assert_eq!(self.cols, other.rows);
        // Summed by halves, or a long product would be less accurate than what it checks.
        if self.cols > 256 {
            let half = |k: Range<usize>| &self.columns(k.clone()) * &other.block(k, 0..other.cols);
            return &half(0..self.cols / 2) + &half(self.cols / 2..self.cols);
        }
        let mut product = Matrix::zeros(self.rows, other.cols);
        for (row, factors) in
            product.entries.chunks_mut(other.cols.max(1)).zip(self.entries.chunks(self.cols.max(1)))
        {
            for (a, others) in factors.iter().zip(other.entries.chunks(other.cols)) {
                for (sum, b) in row.iter_mut().zip(others) {
                    sum.re += a.re * b.re - a.im * b.im;
                    sum.im += a.re * b.im + a.im * b.re;
                }
            }
        }
        product
    }
}
