//! The methods that a model calls.

use burn::tensor::Tensor;

use super::broadcast::Fold;
use super::parts::{Parts, Sealed};
use super::problem::System;
use super::{Call, ComplexTensor, Factored, Lstsq, LstsqOptions, PivotedQr, QrOptions, Triangle};
use crate::ops::kinds::{determinant, multiply, null, pivoted, qr, qr::Qr, solve, square, update};

/// The QR and LQ factorisations, least squares and square solves, as methods of [`Tensor`] and [`ComplexTensor`].
/// All of them are differentiable.
///
/// ```
/// use burn::tensor::{Device, Distribution, Tensor};
/// use burn_qr::prelude::*;
///
/// // A batch of ten 5×3 matrices.
/// let a = Tensor::<3>::random([10, 5, 3], Distribution::Default, &Device::flex());
/// let (q, r) = a.qr();
/// assert_eq!((q.dims(), r.dims()), ([10, 5, 3], [10, 3, 3]));
/// ```
///
/// # Shapes and types
/// A matrix is the last two axes of a tensor, and any other axes are a batch. Below, A is `self`, it has m rows and
/// n columns, and k = min(m, n). Qᴴ is the conjugate transpose of Q, which for a real matrix is the transpose.
///
/// Results have as many axes as the input, so one number for each matrix has the shape 1×1. Between two operands,
/// batch axes of length 1 broadcast, as in `matmul`.
///
/// Results have the type of the input. For f16 and bf16, the work is done in f32. A NaN or an infinity affects the
/// results of its own matrix, and not the rest of the batch.
///
/// # Panics
/// Every method panics if a tensor has fewer than two axes or is quantised, or if two operands do not match in
/// shape, type or device. It also panics if this crate's feature for the device is off, or if the device has too
/// little memory. The calls that reorder columns, such as `qr_pivoted`, `lstsq` and `svd`, need f64 for more than
/// 2²⁴ of them.
pub trait QrExt<const D: usize>: Sealed<D> {
    /// Factors `A = Q R`, like `torch.linalg.qr`, and returns `(Q, R)`. Q is m×k and has orthonormal columns. R is
    /// k×n and upper triangular.
    ///
    /// ```
    /// # use burn::tensor::{Device, Tensor};
    /// # use burn_qr::prelude::*;
    /// let a = Tensor::<2>::from_floats([[0., 2.], [3., 0.]], &Device::flex());
    /// let (q, r) = a.clone().qr();
    /// assert!(q.matmul(r).all_close(a, None, Some(1e-6)));
    /// ```
    ///
    /// The diagonal of R is real and never negative, so the signs can differ from PyTorch's. For those, use
    /// [`QrOptions::lapack_signs`].
    ///
    /// The gradient stays finite even if some columns of A are combinations of the others. Near such a matrix it is
    /// large, and has fewer correct digits: see [the guide](crate::guide::numerics#singular-input).
    #[track_caller]
    fn qr(self) -> (Self, Self) {
        both_factors(Call("qr"), self, Qr::default())
    }

    /// Factors `A = L Q`, and returns `(L, Q)`. L is m×k and lower triangular. Q is k×n and has orthonormal rows.
    ///
    /// ```
    /// # use burn::tensor::{Device, Tensor};
    /// # use burn_qr::prelude::*;
    /// let (l, q) = Tensor::<2>::from_floats([[3., 4.]], &Device::flex()).lq();
    /// assert_eq!((l.into_scalar::<f32>(), q.dims()), (5.0, [1, 2]));
    /// ```
    ///
    /// This does for the rows what [`qr`](Self::qr) does for the columns. The diagonal of L is real and never
    /// negative.
    #[track_caller]
    fn lq(self) -> (Self, Self) {
        both_factors(Call("lq"), self, Qr { lq: true, ..Qr::default() })
    }

    /// Factors `A = Q R` like [`qr`](Self::qr), with [options](QrOptions) for a square Q, for PyTorch's signs, or
    /// for a Q that is a rotation.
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

    /// Factors `A = L Q` like [`lq`](Self::lq), with the same [options](QrOptions) as [`qr_with`](Self::qr_with).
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

    /// Returns only the k×n R of [`qr`](Self::qr). This saves the work of forming Q, unless A needs a gradient.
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

    /// Returns only the m×k L of [`lq`](Self::lq). This saves the work of forming Q, unless A needs a gradient.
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

    /// Factors `A = R Q`, like `scipy.linalg.rq(a, mode="economic")`, and returns `(R, Q)`. R is m×k. Q is k×n and
    /// has orthonormal rows.
    ///
    /// ```
    /// # use burn::tensor::{Device, Tensor};
    /// # use burn_qr::prelude::*;
    /// let camera = Tensor::<2>::from_floats([[1., -2.], [3., 0.]], &Device::flex());
    /// let (intrinsics, _rotation) = camera.rq();
    /// assert!(intrinsics.all_close(Tensor::from_floats([[2., 1.], [0., 3.]], &Device::flex()), None, None));
    /// ```
    ///
    /// R is upper triangular if it is square. In general, it is zero below the diagonal that ends in its bottom
    /// right corner. That diagonal is real and never negative.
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

    /// Returns `(Qᴴ B, R)`, where Q and R are those of [`qr`](Self::qr). B is m×p, and `Qᴴ B` is k×p. This saves
    /// the work of forming Q, unless a gradient is needed.
    ///
    /// ```
    /// # use burn::tensor::{Device, Tensor};
    /// # use burn_qr::prelude::*;
    /// let a = Tensor::<2>::from_floats([[0.], [2.]], &Device::flex());
    /// let (c, r) = a.qr_multiply(Tensor::from_floats([[5.], [7.]], &Device::flex()));
    /// assert_eq!((c.into_scalar::<f32>(), r.into_scalar::<f32>()), (7.0, 2.0));
    /// ```
    ///
    /// Both results have the batch axes that A and B broadcast to.
    ///
    /// If some columns of A are combinations of the others, some columns of Q are arbitrary, and `Qᴴ B` has no
    /// derivative with respect to A. To fit such a matrix, use [`lstsq`](Self::lstsq).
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

    /// Factors `A P = Q R`, where P reorders the columns of A so that the most independent ones come first. Use it
    /// to estimate [the rank](PivotedQr::rank), or to pick columns.
    ///
    /// ```
    /// # use burn::tensor::{Device, Tensor};
    /// # use burn_qr::prelude::*;
    /// let a = Tensor::<2>::from_floats([[1., 0.], [0., 2.]], &Device::flex());
    /// let order: Vec<i64> = a.qr_pivoted().perm.into_data().iter().collect();
    /// assert_eq!(order, [1, 0]); // The longer column comes first.
    /// ```
    ///
    /// Each step picks the column that is furthest from the span of those already picked. This is called *column
    /// pivoting*. Those distances are the diagonal of R, which therefore never rises. An entry near zero there
    /// means that its column is nearly a combination of the earlier ones. [`PivotedQr`] gives the shapes.
    #[track_caller]
    fn qr_pivoted(self) -> PivotedQr<Self, D> {
        pivot(Call("qr_pivoted"), self, None)
    }

    /// Approximates A by a matrix of the given `rank`, by stopping [`qr_pivoted`](Self::qr_pivoted) once it has
    /// picked that many columns. Q is m×rank, R is rank×n, and `Q R` approximates the reordered matrix `A P`.
    ///
    /// ```
    /// # use burn::tensor::{Device, Tensor};
    /// # use burn_qr::prelude::*;
    /// let a = Tensor::<2>::from_floats([[1., 2., 3.], [2., 4., 6.]], &Device::flex());
    /// let low = a.clone().qr_truncated(1);
    /// assert!(low.q.matmul(low.r).all_close(a.select(1, low.perm.flatten(0, 1)), None, None));
    /// ```
    ///
    /// It takes O(m n rank) time, and R equals `Qᴴ A P`. In `perm`, the picked columns come first. The order of the
    /// others depends on the device.
    ///
    /// # Panics
    /// If `rank` is more than min(m, n), and in [the usual cases](QrExt#panics).
    #[track_caller]
    fn qr_truncated(self, rank: usize) -> PivotedQr<Self, D> {
        pivot(Call("qr_truncated"), self, Some(rank))
    }

    /// Returns an n×nullity matrix N with orthonormal columns, for which `A N = 0`. You give the `nullity`, which
    /// is n minus the rank of A.
    ///
    /// ```
    /// # use burn::tensor::{Device, Tensor};
    /// # use burn_qr::prelude::*;
    /// let a = Tensor::<2>::from_floats([[1., 0., 0.], [0., 1., 0.]], &Device::flex());
    /// let normal: Vec<f32> = a.null_space(1).into_data().iter().collect();
    /// assert_eq!(normal, [0., 0., 1.]);
    /// ```
    ///
    /// Only n − nullity rows of A are used: the most independent ones, as [`qr_pivoted`](Self::qr_pivoted) would
    /// pick them from the transpose. For the vector that best fits many noisy rows, take the last row of
    /// [`Svd::vh`](super::Svd::vh) instead.
    ///
    /// If A is real and has n − 1 independent rows, N is one vector, and changes smoothly with A. A basis of
    /// several vectors can jump to another basis of the same space. The gradient is that of the basis that is
    /// returned.
    ///
    /// # Panics
    /// If `nullity` is less than n − m or more than n, and in [the usual cases](QrExt#panics).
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

    /// Solves `T X = B`, like `torch.linalg.solve_triangular`. T is the upper or lower `triangle` of the n×n
    /// `self`. B and X are n×p.
    ///
    /// ```
    /// # use burn::tensor::{Device, Tensor};
    /// # use burn_qr::prelude::*;
    /// let t = Tensor::<2>::from_floats([[1., 1.], [f32::NAN, 2.]], &Device::flex());
    /// let b = Tensor::from_floats([[3.], [4.]], &t.device());
    /// let x: Vec<f32> = t.solve_triangular(b, Triangle::Upper).into_data().iter().collect();
    /// assert_eq!(x, [1., 2.]);
    /// ```
    ///
    /// The entries outside that triangle are never read, and their gradient is zero. A zero on the diagonal gives
    /// infinities or NaN.
    ///
    /// # Panics
    /// If `self` is not square, and in [the usual cases](QrExt#panics).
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

    /// Returns the least-squares fit: the n×p X that minimises `‖A X − B‖`, for an m×p B. A may have any shape and
    /// rank. If many X fit equally well, it returns the one of least norm.
    ///
    /// ```
    /// # use burn::tensor::{Device, Tensor};
    /// # use burn_qr::prelude::*;
    /// let device = Device::flex();
    /// // The second column is twice the first, so any X with x₀ + 2 x₁ = 5 fits.
    /// let a = Tensor::<2>::from_floats([[1., 2.], [2., 4.], [3., 6.]], &device);
    /// let x = a.lstsq(Tensor::from_floats([[5.], [10.], [15.]], &device));
    /// assert!(x.all_close(Tensor::from_floats([[1.], [2.]], &device), None, None));
    /// ```
    ///
    /// For weights or a ridge, use [`LstsqProblem`](super::LstsqProblem).
    ///
    /// The rank is found for each matrix of a batch by itself, as [`LstsqOptions`] describes. It does not depend on
    /// B, so X is linear in B. The gradient assumes that the same columns stay independent.
    ///
    /// There is one exception to the least norm. If a dependent column is a hundred or more times as long as an
    /// independent one, the X of least norm can magnify rounding errors until it no longer fits. Where that would
    /// happen, the long dependent columns get a coefficient of zero.
    #[track_caller]
    fn lstsq(self, b: Self) -> Self {
        let call = Call("lstsq");
        let [a, b] = call.matrices(self, b);
        let dtype = a.re.dtype();
        System::plain([a, b], LstsqOptions::default().rule(dtype)).solution(call, dtype)
    }

    /// Fits like [`lstsq`](Self::lstsq), with [options](LstsqOptions) for how the rank is found. It returns the
    /// solution together with [its squared residuals and the rank](Lstsq).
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

    /// Does the costly part of [`lstsq`](Self::lstsq) once, so that you can then solve for many B, or try many
    /// ridges. A may have any shape and rank. See [`Factored`] for what the result can do.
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

    /// Factors A like [`factor`](Self::factor), with [options](LstsqOptions) for how the rank is found.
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

    /// Solves `A X = B`, like `torch.linalg.solve`. A is n×n, and B and X are n×p.
    ///
    /// ```
    /// # use burn::tensor::{Device, Tensor};
    /// # use burn_qr::prelude::*;
    /// let a = Tensor::<2>::from_floats([[0., 2.], [1., 0.]], &Device::flex());
    /// let x = a.solve(Tensor::from_floats([[6.], [5.]], &Device::flex()));
    /// assert!(x.all_close(Tensor::from_floats([[5.], [3.]], &Device::flex()), None, None));
    /// ```
    ///
    /// It uses an LU factorisation, as PyTorch does. A singular A does not cause a panic, but gives huge numbers or
    /// NaN. If A may be singular, use [`lstsq`](Self::lstsq).
    ///
    /// # Panics
    /// If A is not square, and in [the usual cases](QrExt#panics).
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

    /// Returns the sign of `det A` and `ln |det A|`, like `torch.linalg.slogdet`. Each is 1×1. For a complex A, the
    /// sign is a complex number of absolute value 1.
    ///
    /// ```
    /// # use burn::tensor::{Device, Tensor};
    /// # use burn_qr::prelude::*;
    /// let (sign, log) = Tensor::<2>::from_floats([[1., 2.], [3., 4.]], &Device::flex()).slogdet();
    /// assert!(((sign * log.exp()).into_scalar::<f32>() + 2.0).abs() < 1e-5);
    /// ```
    ///
    /// If the computed determinant is exactly zero, the results are 0 and −∞. The gradient then leaves out the
    /// terms that would divide by zero, and stays finite.
    ///
    /// # Panics
    /// If A is not square, and in [the usual cases](QrExt#panics).
    #[track_caller]
    fn slogdet(self) -> (Self, Tensor<D>) {
        let call = Call("slogdet");
        call.determinant(call.matrix(self))
    }

    /// Takes the n×n R of some matrix, and returns the R of that matrix with the p×n `rows` added. Use it when rows
    /// arrive a few at a time, and you do not want to keep them.
    ///
    /// ```
    /// # use burn::tensor::{Device, Tensor};
    /// # use burn_qr::prelude::*;
    /// let device = Device::flex();
    /// let old = Tensor::<2>::from_floats([[1., 2.], [3., 4.]], &device);
    /// let new = Tensor::<2>::from_floats([[5., 7.]], &device);
    /// let r = old.clone().qr_r().qr_update(new.clone());
    /// assert!(r.all_close(Tensor::cat(vec![old, new], 0).qr_r(), None, Some(1e-5)));
    /// ```
    ///
    /// The forward pass takes O(n²) time for each new row.
    ///
    /// The entries below the diagonal of `self` are not read, and their gradient is zero. The exception is a column
    /// whose diagonal entry is zero. Its lower entries do get a gradient, which a chain of updates needs until it
    /// has seen n independent rows.
    ///
    /// # Panics
    /// If `self` is not square, and in [the usual cases](QrExt#panics).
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
