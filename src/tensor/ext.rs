//! The methods that a model calls.

use burn::tensor::Tensor;

use super::broadcast::Fold;
use super::parts::{Parts, Sealed};
use super::problem::System;
use super::{Call, ComplexTensor, Factored, Lstsq, LstsqOptions, PivotedQr, QrOptions, Triangle};
use crate::ops::kinds::{determinant, multiply, null, pivoted, qr, qr::Qr, solve, square, update};

/// QR, LQ and what they solve, for [`Tensor`] and [`ComplexTensor`]. All are differentiable.
///
/// A matrix is the last two axes; the others are batch axes, and those of length 1 broadcast
/// between two operands. A is m×n, and k = min(m, n). Results have the type of the input; f16 and
/// bf16 are computed in f32. A NaN or infinity spoils its own matrix and no other.
///
/// # Panics
/// Every method panics if `D < 2`, if a tensor is quantised, if operands disagree in shape, type
/// or device, if this crate's feature for the device is off, or if the device cannot hold the work.
pub trait QrExt<const D: usize>: Sealed<D> {
    /// `A = Q R`. Q is m×k with orthonormal columns; R is k×n and upper triangular, with a real,
    /// non-negative diagonal.
    ///
    /// The gradient stays finite where columns of A depend on each other. Near such a matrix it is large, and has fewer
    /// correct digits: see [the guide](crate::guide::numerics#singular-input).
    ///
    /// ```
    /// # use burn::tensor::{Device, Tensor};
    /// # use burn_qr::prelude::*;
    /// let a = Tensor::<2>::from_floats([[0., 2.], [3., 0.]], &Device::flex());
    /// let (q, r) = a.clone().qr();
    /// assert!(q.matmul(r).all_close(a, None, Some(1e-6)));
    /// ```
    #[track_caller]
    fn qr(self) -> (Self, Self) {
        both_factors(Call("qr"), self, Qr::default())
    }

    /// `A = L Q`. L is m×k and lower triangular, with a real, non-negative diagonal; Q is k×n with
    /// orthonormal rows.
    ///
    /// ```
    /// # use burn::tensor::{Device, Tensor};
    /// # use burn_qr::prelude::*;
    /// let (l, q) = Tensor::<2>::from_floats([[3., 4.]], &Device::flex()).lq();
    /// assert_eq!((l.into_scalar::<f32>(), q.dims()), (5.0, [1, 2]));
    /// ```
    #[track_caller]
    fn lq(self) -> (Self, Self) {
        both_factors(Call("lq"), self, Qr { lq: true, ..Qr::default() })
    }

    /// [`qr`](Self::qr) with [options](QrOptions): a square Q, the signs that PyTorch gives, or a Q that is a rotation.
    ///
    /// ```
    /// # use burn::tensor::{Device, Tensor};
    /// # use burn_qr::prelude::*;
    /// let a = Tensor::<2>::from_floats([[3.], [4.]], &Device::flex());
    /// let (q, r) = a.qr_with(QrOptions::default().complete());
    /// assert_eq!((q.dims(), r.dims()), ([2, 2], [2, 1]));
    /// ```
    #[track_caller]
    fn qr_with(self, options: QrOptions) -> (Self, Self) {
        both_factors(Call("qr_with"), self, options.form)
    }

    /// [`lq`](Self::lq), with the [options](QrOptions) of [`qr_with`](Self::qr_with).
    ///
    /// ```
    /// # use burn::tensor::{Device, Tensor};
    /// # use burn_qr::prelude::*;
    /// let a = Tensor::<2>::from_floats([[3., 4.]], &Device::flex());
    /// let (l, _) = a.lq_with(QrOptions::default().lapack_signs());
    /// assert_eq!(l.into_scalar::<f32>(), -5.0);
    /// ```
    #[track_caller]
    fn lq_with(self, options: QrOptions) -> (Self, Self) {
        both_factors(Call("lq_with"), self, Qr { lq: true, ..options.form })
    }

    /// The k×n R of [`qr`](Self::qr) alone. Q is formed only if a gradient is tracked.
    ///
    /// ```
    /// # use burn::tensor::{Device, Tensor};
    /// # use burn_qr::prelude::*;
    /// let r = Tensor::<2>::from_floats([[3.], [4.]], &Device::flex()).qr_r();
    /// assert_eq!(r.into_scalar::<f32>(), 5.0);
    /// ```
    #[track_caller]
    fn qr_r(self) -> Self {
        triangle_alone(Call("qr_r"), self, Qr::default())
    }

    /// The m×k L of [`lq`](Self::lq) alone. Q is formed only if a gradient is tracked.
    ///
    /// ```
    /// # use burn::tensor::{Device, Tensor};
    /// # use burn_qr::prelude::*;
    /// let l = Tensor::<2>::from_floats([[3., 4.]], &Device::flex()).lq_l();
    /// assert_eq!(l.into_scalar::<f32>(), 5.0);
    /// ```
    #[track_caller]
    fn lq_l(self) -> Self {
        triangle_alone(Call("lq_l"), self, Qr { lq: true, ..Qr::default() })
    }

    /// `A = R Q`, as SciPy's economic mode. Q is k×n with orthonormal rows. R is m×k, and zero under
    /// the diagonal that ends in its last entry; that diagonal is real and not negative.
    ///
    /// ```
    /// # use burn::tensor::{Device, Tensor};
    /// # use burn_qr::prelude::*;
    /// let camera = Tensor::<2>::from_floats([[1., -2.], [3., 0.]], &Device::flex());
    /// let (intrinsics, _rotation) = camera.rq();
    /// assert!(intrinsics.all_close(Tensor::from_floats([[2., 1.], [0., 3.]], &Device::flex()), None, None));
    /// ```
    #[track_caller]
    fn rq(self) -> (Self, Self) {
        let call = Call("rq");
        let a = call.matrix(self);
        call.can_copy(&a);
        // With its rows and columns reversed, it is LQ.
        let (dtype, form) = (a.re.dtype(), Qr { lq: true, ..Qr::default() });
        let [q, l] = call.run(form, [(qr::A, a.widened().reversed())], [qr::Q, qr::R]);
        (l.reversed().finish(dtype), q.reversed().finish(dtype))
    }

    /// The k×p `Qᴴ B`, for an m×p B, and the R of [`qr`](Self::qr). Q is formed only if a gradient is tracked.
    ///
    /// Both results have the batch axes that the operands broadcast to.
    ///
    /// If columns of A depend on each other, some columns of Q are arbitrary, and `Qᴴ B` has no derivative with
    /// respect to A. To fit such a matrix, use [`lstsq`](Self::lstsq).
    ///
    /// ```
    /// # use burn::tensor::{Device, Tensor};
    /// # use burn_qr::prelude::*;
    /// let a = Tensor::<2>::from_floats([[0.], [2.]], &Device::flex());
    /// let (c, r) = a.qr_multiply(Tensor::from_floats([[5.], [7.]], &Device::flex()));
    /// assert_eq!((c.into_scalar::<f32>(), r.into_scalar::<f32>()), (7.0, 2.0));
    /// ```
    #[track_caller]
    fn qr_multiply(self, b: Self) -> (Self, Self) {
        let call = Call("qr_multiply");
        let [a, b] = call.matrices(self, b);
        call.shapes(a.matrix()[0] == b.matrix()[0], [&a, &b], "the same number of rows in both");
        let (dtype, (fold, b)) = (a.re.dtype(), Fold::new(call, &a, b.widened()));
        let inputs = [(multiply::A, a), (multiply::B, b)];
        let [c, r] = call.run(multiply::Multiply, inputs, [multiply::C, multiply::R]);
        (fold.unfold(c).finish(dtype), r.cast(dtype).expand_batch(fold.batch).finish(dtype))
    }

    /// QR with the columns reordered: `A P = Q R`. Each step takes the column that is furthest from those before it.
    /// So the diagonal of R falls, and its small entries, if any, show that the rank is short.
    ///
    /// ```
    /// # use burn::tensor::{Device, Tensor};
    /// # use burn_qr::prelude::*;
    /// let a = Tensor::<2>::from_floats([[1., 0.], [0., 2.]], &Device::flex());
    /// let order: Vec<i64> = a.qr_pivoted().perm.into_data().iter().collect();
    /// assert_eq!(order, [1, 0]);
    /// ```
    #[track_caller]
    fn qr_pivoted(self) -> PivotedQr<Self, D> {
        pivot(Call("qr_pivoted"), self, None)
    }

    /// The first `rank` steps of [`qr_pivoted`](Self::qr_pivoted), in O(m n rank): Q is m×rank, and
    /// R is the rank×n `Qᴴ A P`. So `Q R` is an approximation of `A P` of that rank.
    ///
    /// The columns that were not chosen follow the others in `perm`, in an order that depends on the device.
    ///
    /// # Panics
    /// Also if `rank` is over min(m, n).
    ///
    /// ```
    /// # use burn::tensor::{Device, Tensor};
    /// # use burn_qr::prelude::*;
    /// let a = Tensor::<2>::from_floats([[1., 2., 3.], [2., 4., 6.]], &Device::flex());
    /// let low = a.clone().qr_truncated(1);
    /// assert!(low.q.matmul(low.r).all_close(a.select(1, low.perm.flatten(0, 1)), None, None));
    /// ```
    #[track_caller]
    fn qr_truncated(self, rank: usize) -> PivotedQr<Self, D> {
        pivot(Call("qr_truncated"), self, Some(rank))
    }

    /// An orthonormal basis N of the null space, n×nullity, so that `A N = 0`. You give its size: n minus the rank.
    ///
    /// Only n − nullity rows of A are used, those that [`qr_pivoted`](Self::qr_pivoted) would pick from its transpose.
    /// For the vector that best fits many noisy rows, take the last row of [`Svd::vh`](super::Svd::vh) instead.
    ///
    /// A single real null vector of n − 1 independent rows is smooth in them. A larger basis can jump to another
    /// basis of the same space. The gradient is that of the basis that is returned.
    ///
    /// # Panics
    /// Also if `nullity` is under n − m or over n.
    ///
    /// ```
    /// # use burn::tensor::{Device, Tensor};
    /// # use burn_qr::prelude::*;
    /// let a = Tensor::<2>::from_floats([[1., 0., 0.], [0., 1., 0.]], &Device::flex());
    /// let normal: Vec<f32> = a.null_space(1).into_data().iter().collect();
    /// assert_eq!(normal, [0., 0., 1.]);
    /// ```
    #[track_caller]
    fn null_space(self, nullity: usize) -> Self {
        let call = Call("null_space");
        let a = call.matrix(self);
        let (dtype, [m, n]) = (a.re.dtype(), a.matrix());
        call.can_pivot(&a, m.max(n));
        call.in_range("nullity", nullity, &a, n.saturating_sub(m)..=n);
        let [basis] = call.run(null::NullSpace { rank: n - nullity }, [(null::A, a)], [null::Basis]);
        basis.finish(dtype)
    }

    /// The n×p X with `T X = B`, for an n×n T. The other triangle is never read, and its gradient
    /// is zero. A zero on the diagonal gives infinities or NaN.
    ///
    /// ```
    /// # use burn::tensor::{Device, Tensor};
    /// # use burn_qr::prelude::*;
    /// let t = Tensor::<2>::from_floats([[1., 1.], [f32::NAN, 2.]], &Device::flex());
    /// let b = Tensor::from_floats([[3.], [4.]], &t.device());
    /// let x: Vec<f32> = t.solve_triangular(b, Triangle::Upper).into_data().iter().collect();
    /// assert_eq!(x, [1., 2.]);
    /// ```
    #[track_caller]
    fn solve_triangular(self, b: Self, triangle: Triangle) -> Self {
        let call = Call("solve_triangular");
        let [t, b] = call.matrices(self, b);
        let (dtype, [rows, cols]) = (t.re.dtype(), t.matrix());
        call.shapes(rows == cols, [&t, &b], "a square triangle");
        call.shapes(rows == b.matrix()[0], [&t, &b], "the same number of rows in both");
        let (fold, b) = Fold::new(call, &t, b.widened());
        let system = solve::Solve { upper: triangle == Triangle::Upper, guarded: false };
        let [x] = call.run(system, [(solve::T, t), (solve::B, b)], [solve::X]);
        fold.unfold(x).finish(dtype)
    }

    /// The n×p X of least norm among those that minimise `‖A X − B‖`, for an m×p B and any A.
    ///
    /// Each matrix of a batch has its own rank; see [`LstsqOptions`]. X is linear in B. The gradient is that of the
    /// X that is returned, with the choice of columns held fixed. For weights and a ridge, see
    /// [`LstsqProblem`](super::LstsqProblem).
    ///
    /// In one case the fit comes before the least norm. If a dependent column is about a hundred times as long as an
    /// independent one, or more, the least norm can magnify rounding until X no longer fits. Where that would happen,
    /// the long dependent columns get a coefficient of zero.
    ///
    /// ```
    /// # use burn::tensor::{Device, Tensor};
    /// # use burn_qr::prelude::*;
    /// let device = Device::flex();
    /// let a = Tensor::<2>::from_floats([[1., 2.], [2., 4.], [3., 6.]], &device);
    /// let x = a.lstsq(Tensor::from_floats([[5.], [10.], [15.]], &device));
    /// assert!(x.all_close(Tensor::from_floats([[1.], [2.]], &device), None, None));
    /// ```
    #[track_caller]
    fn lstsq(self, b: Self) -> Self {
        let call = Call("lstsq");
        let [a, b] = call.matrices(self, b);
        let dtype = a.re.dtype();
        System::plain([a, b], LstsqOptions::default().rule(dtype)).solution(call, dtype)
    }

    /// [`lstsq`](Self::lstsq) with options, and with the residuals and the rank.
    ///
    /// ```
    /// # use burn::tensor::{Device, Tensor};
    /// # use burn_qr::prelude::*;
    /// let a = Tensor::<2>::from_floats([[1.], [0.]], &Device::flex());
    /// let b = Tensor::from_floats([[1.], [3.]], &a.device());
    /// let fit = a.lstsq_with(b, LstsqOptions::default());
    /// assert_eq!((fit.residuals.into_scalar::<f32>(), fit.rank.into_scalar::<i64>()), (9.0, 1));
    /// ```
    #[track_caller]
    fn lstsq_with(self, b: Self, options: LstsqOptions) -> Lstsq<Self, D> {
        let call = Call("lstsq_with");
        let operands = call.matrices(self, b);
        let dtype = operands[0].re.dtype();
        System::plain(operands, options.rule(dtype)).fit(call, dtype)
    }

    /// Factors an A of any shape and rank once, for many solves, ridges and leverages. See [`Factored`].
    ///
    /// ```
    /// # use burn::tensor::{Device, Tensor};
    /// # use burn_qr::prelude::*;
    /// let a = Tensor::<2>::from_floats([[1., 1.], [1., 1.]], &Device::flex());
    /// let x = a.clone().factor().solve(a.clone());
    /// assert!(x.all_close(a / 2.0, None, None));
    /// ```
    #[track_caller]
    fn factor(self) -> Factored<Self, D> {
        let call = Call("factor");
        Factored::new(call, call.matrix(self), LstsqOptions::default())
    }

    /// [`factor`](Self::factor), with another rule for the rank.
    ///
    /// ```
    /// # use burn::tensor::{Device, Tensor};
    /// # use burn_qr::prelude::*;
    /// let a = Tensor::<2>::from_floats([[1., 1.], [1., 1.001]], &Device::flex());
    /// assert_eq!(a.factor_with(LstsqOptions::default().rtol(0.01)).rank().into_scalar::<i64>(), 1);
    /// ```
    #[track_caller]
    fn factor_with(self, options: LstsqOptions) -> Factored<Self, D> {
        let call = Call("factor_with");
        Factored::new(call, call.matrix(self), options)
    }

    /// The n×p X with `A X = B`, for an n×n A and an n×p B. It uses an LU factorisation with pivoting.
    ///
    /// A singular A gives huge numbers or NaN. If A may be singular, use [`lstsq`](Self::lstsq).
    ///
    /// # Panics
    /// Also if A is not square.
    ///
    /// ```
    /// # use burn::tensor::{Device, Tensor};
    /// # use burn_qr::prelude::*;
    /// let a = Tensor::<2>::from_floats([[0., 2.], [1., 0.]], &Device::flex());
    /// let x = a.solve(Tensor::from_floats([[6.], [5.]], &Device::flex()));
    /// assert!(x.all_close(Tensor::from_floats([[5.], [3.]], &Device::flex()), None, None));
    /// ```
    #[track_caller]
    fn solve(self, b: Self) -> Self {
        let call = Call("solve");
        let [a, b] = call.matrices(self, b);
        call.square(&a);
        call.shapes(a.matrix()[0] == b.matrix()[0], [&a, &b], "the same number of rows in both");
        let (dtype, (fold, b)) = (a.re.dtype(), Fold::new(call, &a, b.widened()));
        let [x] = call.run(square::SquareSolve, [(square::A, a), (square::B, b)], [square::X]);
        fold.unfold(x).finish(dtype)
    }

    /// The sign or phase of `det A`, and `ln |det A|`, each 1×1. It uses an LU factorisation with pivoting.
    ///
    /// If that meets a pivot of exactly zero, they are 0 and −∞. The gradient then leaves that pivot out,
    /// and stays finite.
    ///
    /// # Panics
    /// Also if A is not square.
    ///
    /// ```
    /// # use burn::tensor::{Device, Tensor};
    /// # use burn_qr::prelude::*;
    /// let (sign, log) = Tensor::<2>::from_floats([[1., 2.], [3., 4.]], &Device::flex()).slogdet();
    /// assert!(((sign * log.exp()).into_scalar::<f32>() + 2.0).abs() < 1e-5);
    /// ```
    #[track_caller]
    fn slogdet(self) -> (Self, Tensor<D>) {
        let call = Call("slogdet");
        call.determinant(call.matrix(self))
    }

    /// Adds p×n `rows` to a matrix of which only the n×n R is at hand, and gives the new R. It equals
    /// [`qr_r`](Self::qr_r) of `self` stacked on `rows`, but its forward pass costs only O(n²) for each row.
    ///
    /// The entries under the diagonal of `self` are not read, and their gradient is zero. The exception is a column
    /// whose diagonal entry is zero too: a chain of updates needs those gradients while its rank is short.
    ///
    /// # Panics
    /// Also if `self` is not square.
    ///
    /// ```
    /// # use burn::tensor::{Device, Tensor};
    /// # use burn_qr::prelude::*;
    /// let one = |value: f32| Tensor::<2>::from_floats([[value]], &Device::flex());
    /// assert_eq!(one(3.).qr_update(one(4.)).into_scalar::<f32>(), 5.0);
    /// ```
    #[track_caller]
    fn qr_update(self, rows: Self) -> Self {
        let call = Call("qr_update");
        let [triangle, rows] = call.matrices(self, rows);
        call.square(&triangle);
        call.shapes(
            triangle.matrix()[1] == rows.matrix()[1],
            [&triangle, &rows],
            "the same number of columns in both",
        );
        let (dtype, batch) = (rows.re.dtype(), call.common_batch(&triangle, &rows));
        let inputs = [(update::Triangle, triangle), (update::Rows, rows)];
        let [r] = call.run(
            update::AddRows,
            inputs.map(|(name, it)| (name, it.widened().expand_batch(batch))),
            [update::R],
        );
        r.finish(dtype)
    }
}

impl<const D: usize> QrExt<D> for Tensor<D> {}
impl<const D: usize> QrExt<D> for ComplexTensor<D> {}

#[track_caller]
fn both_factors<T: Sealed<D>, const D: usize>(call: Call, a: T, form: Qr) -> (T, T) {
    let a = call.matrix(a);
    let dtype = a.re.dtype();
    let [q, triangle] = call.run(form, [(qr::A, a)], [qr::Q, qr::R]);
    let (q, triangle) = (q.finish(dtype), triangle.finish(dtype));
    if form.lq { (triangle, q) } else { (q, triangle) }
}

#[track_caller]
fn triangle_alone<T: Sealed<D>, const D: usize>(call: Call, a: T, form: Qr) -> T {
    let a = call.matrix(a);
    let dtype = a.re.dtype();
    let [triangle] = call.run(form, [(qr::A, a)], [qr::R]);
    triangle.finish(dtype)
}

#[track_caller]
fn pivot<T: Sealed<D>, const D: usize>(call: Call, a: T, rank: Option<usize>) -> PivotedQr<T, D> {
    let a = call.matrix(a);
    let (dtype, [m, n]) = (a.re.dtype(), a.matrix());
    call.can_pivot(&a, n);
    call.in_range("rank", rank.unwrap_or(0), &a, 0..=m.min(n));
    let definition = pivoted::Pivoted { rank: rank.filter(|&rank| rank < m.min(n)) };
    let [q, r, order] = call.run(definition, [(pivoted::A, a)], [pivoted::Q, pivoted::R, pivoted::Order]);
    PivotedQr { q: q.finish(dtype), r: r.finish(dtype), perm: order.into_indices() }
}

impl Call {
    /// The phase of `det A`, and the logarithm of its size.
    #[track_caller]
    pub(super) fn determinant<T: Sealed<D>, const D: usize>(self, a: Parts<D>) -> (T, Tensor<D>) {
        use determinant::{A, Determinant, Logarithm, Phase};
        self.square(&a);
        let dtype = a.re.dtype();
        let [phase, logarithm] = self.run(Determinant, [(A, a)], [Phase, Logarithm]);
        (phase.finish(dtype), logarithm.re.into_qr_parts().finish(dtype))
    }
}
