//! A matrix that is factored once, for many solves.

use core::marker::PhantomData;

use burn::tensor::{Bool, Int, Tensor};

use super::broadcast::Fold;
use super::parts::{Parts, Sealed};
use super::problem::present;
use super::{Call, LstsqOptions, QrExt};
use crate::forward::lstsq::RankRule;
use crate::ops::kinds::{adjoint, gram, independent, leave_one_out, leverages, lstsq, split};

/// An m×n matrix A that has been factored once, so that each least-squares solve with it is cheap. Make one with
/// [`factor`](QrExt::factor).
///
/// ```
/// # use burn::tensor::{Device, Tensor};
/// # use burn_qr::prelude::*;
/// let device = Device::flex();
/// let a = Tensor::<2>::from_floats([[1., 0.], [1., 1.], [1., 2.]], &device);
/// let factored = a.clone().factor();
/// for slope in [1.0, 2.0] {
///     let x = Tensor::from_floats([[5.], [slope]], &device);
///     assert!(factored.solve(a.clone().matmul(x.clone())).all_close(x, None, Some(1e-5)));
/// }
/// ```
///
/// Gradients reach A, B and any ridge. A clone is cheap, because it shares the factors.
///
/// # Panics
/// Its methods panic in [the same cases](QrExt#panics) as those of [`QrExt`].
#[derive(Clone, Debug)]
pub struct Factored<T, const D: usize> {
    /// As it was given.
    a: Parts<D>,
    rule: RankRule,
    /// What all its ridges share, with the batch axes of A.
    shared: Parts<D>,
    /// Any ridge, as operations take it. It and the next two have the batch axes that A and the ridge broadcast to.
    ridge: Option<Parts<D>>,
    factors: Parts<D>,
    rank: Parts<D>,
    kind: PhantomData<T>,
}

/// A, or what its ridges share, as operations take it: widened, and with the `batch` axes of A and the ridge together.
fn for_each_ridge<const D: usize>(operand: &Parts<D>, batch: [usize; D]) -> Parts<D> {
    operand.clone().widened().expand_batch(batch)
}

impl<T: Sealed<D>, const D: usize> Factored<T, D> {
    #[track_caller]
    pub(super) fn new(call: Call, a: Parts<D>, options: LstsqOptions) -> Self {
        call.can_pivot(&a, a.matrix()[1]);
        let rule = options.rule(a.re.dtype());
        let shared = call.compress(rule, &a, None);
        Self::with_ridge(call, a, rule, shared, None)
    }

    #[track_caller]
    fn with_ridge(
        call: Call,
        a: Parts<D>,
        rule: RankRule,
        shared: Parts<D>,
        ridge: Option<Parts<D>>,
    ) -> Self {
        let batch = match &ridge {
            Some(ridge) => call.common_batch(&a, ridge),
            None => a.dims(),
        };
        let ridge = ridge.map(|ridge| ridge.beside(&a).expand_batch(batch));
        let [for_all, shared_by_all] = [&a, &shared].map(|operand| for_each_ridge(operand, batch));
        let [rank, factors] = call.factor(rule, [Some(&for_all), None, ridge.as_ref(), Some(&shared_by_all)]);
        Self { a, rule, shared, ridge, factors, rank, kind: PhantomData }
    }

    /// The operands and the factors, under an operation's names for them.
    fn stored<N>(&self, [a, ridge, shared, factors]: [N; 4]) -> Vec<(N, Parts<D>)> {
        let [for_all, shared_by_all] =
            [&self.a, &self.shared].map(|operand| for_each_ridge(operand, self.rank.dims()));
        let operands = [
            (a, Some(&for_all)),
            (ridge, self.ridge.as_ref()),
            (shared, Some(&shared_by_all)),
            (factors, Some(&self.factors)),
        ];
        present(operands).collect()
    }

    /// Checks a right side of so many rows.
    #[track_caller]
    fn right_side(&self, call: Call, b: T, rows: usize, need: &str) -> Parts<D> {
        let b = call.matrix(b);
        call.alike("operands", &self.a.re, &b.re);
        call.shapes(b.matrix()[0] == rows, [&self.a, &b], need);
        b.widened()
    }

    /// What all ridges share of leave-one-out for a folded `b`. It is made once along each axis that only the ridge has.
    #[track_caller]
    fn split(&self, call: Call, b: Parts<D>, without_ridges: [usize; D]) -> Parts<D> {
        let once = |operand: Parts<D>| {
            let axes = (0..D - 2).filter(|&axis| without_ridges[axis] == 1 && b.dims()[axis] > 1);
            axes.fold(operand.fixed(), |operand, axis| operand.map(|part| part.narrow(axis, 0, 1)))
        };
        let [a, shared] =
            [&self.a, &self.shared].map(|operand| once(for_each_ridge(operand, self.rank.dims())));
        let inputs = [(split::A, a), (split::Shared, shared), (split::B, once(b.clone()))];
        let [parts] = call.run(split::Split, inputs, [split::Parts]);
        parts.expand_batch(b.dims())
    }

    /// Folds the batch axes along which the factors are shared into the columns of `b`.
    #[track_caller]
    fn folded(&self, call: Call, b: Parts<D>) -> (Fold<D>, Parts<D>) {
        Fold::new(call, &self.a.clone().expand_batch(self.rank.dims()), b)
    }
}

impl<T: QrExt<D>, const D: usize> Factored<T, D> {
    /// Returns the n×p least-squares solution X for an m×p B, as [`lstsq`](QrExt::lstsq) does, but with these
    /// factors' options and ridge. It takes O(m n p) time. There is an example [above](Factored).
    #[track_caller]
    pub fn solve(&self, b: T) -> T {
        use lstsq::{A, B, Factors, Lstsq, Ridge, Shared, X};
        let call = Call("Factored::solve");
        let b = self.right_side(call, b, self.a.matrix()[0], "the same number of rows in both");
        let (fold, b) = self.folded(call, b);
        let mut inputs = self.stored([A, Ridge, Shared, Factors]);
        inputs.insert(1, (B, b));
        let [x] = call.run(Lstsq { rule: self.rule }, inputs, [X]);
        fold.unfold(x).finish(self.a.re.dtype())
    }

    /// Solves with the transpose of A, or for a complex A with its conjugate transpose Aᴴ. B is n×p, and the result
    /// is m×p.
    ///
    /// ```
    /// # use burn::tensor::{Device, Tensor};
    /// # use burn_qr::prelude::*;
    /// let a = Tensor::<2>::from_floats([[1., 1.], [0., 1.]], &Device::flex());
    /// let x = a.clone().factor().solve_adjoint(a.transpose());
    /// assert!(x.all_close(Tensor::eye(2, &Device::flex()), None, Some(1e-6)));
    /// ```
    ///
    /// For an invertible A with no ridge, the result is the X with `Aᴴ X = B`. In general it is `Mᴴ B`, where M is
    /// the matrix by which [`solve`](Self::solve) multiplies. With no ridge, M is the pseudo-inverse of A.
    #[track_caller]
    pub fn solve_adjoint(&self, b: T) -> T {
        use adjoint::{A, Adjoint, B, Factors, Ridge, Shared, X};
        let call = Call("Factored::solve_adjoint");
        let b =
            self.right_side(call, b, self.a.matrix()[1], "a row in the second for each column of the first");
        let (fold, b) = self.folded(call, b);
        let mut inputs = self.stored([A, Ridge, Shared, Factors]);
        inputs.push((B, b));
        let [x] = call.run(Adjoint { rule: self.rule }, inputs, [X]);
        fold.unfold(x).finish(self.a.re.dtype())
    }

    /// Returns factors of the same A whose solves minimise `‖A X − B‖² + λ ‖X‖²`. The ridge λ is real, and is 1×1,
    /// or 1×n with one value for each column of A. It replaces any earlier ridge.
    ///
    /// ```
    /// # use burn::tensor::{Device, Tensor};
    /// # use burn_qr::prelude::*;
    /// let device = Device::flex();
    /// let a = Tensor::<3>::from_floats([[[1.], [2.], [2.]]], &device);
    /// // A batch of two ridges gives a batch of two solutions.
    /// let ridges = Tensor::from_floats([[[0.]], [[9.]]], &device);
    /// let x = a.clone().factor().ridge(ridges).solve(a * 2.0);
    /// assert!(x.all_close(Tensor::from_floats([[[2.]], [[1.]]], &device), None, Some(1e-5)));
    /// ```
    ///
    /// Each ridge takes O(n min(m, n)²) time, which for a tall A does not grow with the number of rows.
    /// [`LstsqProblem::ridge`](super::LstsqProblem::ridge) says which values λ may have.
    ///
    /// # Panics
    /// If the ridge has another shape, and in [the usual cases](QrExt#panics).
    #[must_use]
    #[track_caller]
    pub fn ridge(&self, lambda: Tensor<D>) -> Self {
        let call = Call("Factored::ridge");
        let ridge = call.beside("a ridge", &self.a, Some(lambda));
        if let Some(ridge) = &ridge {
            call.ridge_fits(&self.a, ridge);
        }
        Self::with_ridge(call, self.a.clone(), self.rule, self.shared.clone(), ridge)
    }

    /// Returns the rank that the solves use, 1×1. A column with a positive ridge always counts towards it.
    ///
    /// ```
    /// # use burn::tensor::{Device, Tensor};
    /// # use burn_qr::prelude::*;
    /// assert_eq!(Tensor::<2>::ones([3, 2], &Device::flex()).factor().rank().into_scalar::<i64>(), 1);
    /// ```
    pub fn rank(&self) -> Tensor<D, Int> {
        self.rank.clone().into_indices()
    }

    /// Returns a 1×n mask of the columns that count as independent. Each of the other columns is a combination of
    /// these.
    ///
    /// ```
    /// # use burn::tensor::{Device, Tensor};
    /// # use burn_qr::prelude::*;
    /// let a = Tensor::<2>::from_floats([[1., 2., 0.], [1., 2., 1.], [1., 2., 3.]], &Device::flex());
    /// let kept: Vec<bool> = a.factor().independent_columns().into_data().iter().collect();
    /// assert_eq!(kept, [true, false, true]);
    /// ```
    ///
    /// The mask has as many true entries as [the rank](Self::rank). Of several equal columns, it picks the first.
    #[track_caller]
    pub fn independent_columns(&self) -> Tensor<D, Bool> {
        use independent::{A, Factors, Independent, Kept, Ridge, Shared};
        let inputs = self
            .stored([A, Ridge, Shared, Factors])
            .into_iter()
            .map(|(name, operand)| (name, operand.fixed()));
        let [kept] =
            Call("Factored::independent_columns").run(Independent { rule: self.rule }, inputs, [Kept]);
        kept.re.greater_elem(0.5)
    }

    /// Returns the leverage of each row, m×1. It runs from 0 to 1, and says how much that row's target decides its
    /// own fitted value.
    ///
    /// ```
    /// # use burn::tensor::{Device, Tensor};
    /// # use burn_qr::prelude::*;
    /// let h = Tensor::<2>::from_floats([[3.], [4.]], &Device::flex()).factor().leverages();
    /// assert!(h.all_close(Tensor::from_floats([[0.36], [0.64]], &Device::flex()), None, None));
    /// ```
    ///
    /// The leverages are the diagonal of the *hat matrix*, which maps B to `A X`. If the cut-off drops some
    /// columns, they are those of the fit on [the other columns](Self::independent_columns).
    #[track_caller]
    pub fn leverages(&self) -> Tensor<D> {
        use leverages::{A, Factors, H, Leverages, Ridge, Shared};
        let inputs = self.stored([A, Ridge, Shared, Factors]);
        let [h] = Call("Factored::leverages").run(Leverages { rule: self.rule }, inputs, [H]);
        h.re.into_qr_parts().finish(self.a.re.dtype())
    }

    /// Returns the error of each row under a fit to all the other rows. Use it to choose a ridge, or as a loss. B
    /// and the result are m×p. Row i is `Bᵢ − Aᵢ X`, where X is fitted without row i, under the same ridge.
    ///
    /// ```
    /// # use burn::tensor::{Device, Tensor};
    /// # use burn_qr::prelude::*;
    /// // A constant is fitted by the mean of the other two values.
    /// let b = Tensor::<2>::from_floats([[0.], [2.], [4.]], &Device::flex());
    /// let residuals = b.ones_like().factor().leave_one_out(b);
    /// assert!(residuals.all_close(Tensor::from_floats([[-3.], [0.], [3.]], &Device::flex()), None, Some(1e-5)));
    /// ```
    ///
    /// All m rows together cost about as much as one factorisation. The result stays accurate under a tiny ridge,
    /// or with fewer rows than columns, where the textbook formula `residual / (1 − leverage)` does not. If an
    /// `rtol` drops some columns, the fits use only [the other columns](Self::independent_columns).
    #[track_caller]
    pub fn leave_one_out(&self, b: T) -> T {
        use leave_one_out::{A, B, Factors, LeaveOneOut, Residuals, Ridge, Shared, Split};
        let call = Call("Factored::leave_one_out");
        let b = self.right_side(call, b, self.a.matrix()[0], "the same number of rows in both");
        let without_ridges = call.common_batch(&self.a, &b);
        let (fold, b) = self.folded(call, b);
        let mut inputs = self.stored([A, Ridge, Shared, Factors]);
        inputs.extend([(B, b.clone()), (Split, self.split(call, b, without_ridges))]);
        let [residuals] = call.run(LeaveOneOut { rule: self.rule }, inputs, [Residuals]);
        fold.unfold(residuals).finish(self.a.re.dtype())
    }

    /// Returns `ln det(AᴴA + Λ)`, 1×1, for an A of any shape. Λ is the diagonal matrix of the ridges, or zero if
    /// there are none. The evidence of a Bayesian linear model needs this term.
    ///
    /// ```
    /// # use burn::tensor::{Device, Tensor};
    /// # use burn_qr::prelude::*;
    /// let log = Tensor::<2>::from_floats([[3.], [4.]], &Device::flex()).factor().gram_logdet();
    /// assert!((log.exp().into_scalar::<f32>() - 25.0).abs() < 1e-4);
    /// ```
    ///
    /// AᴴA is never formed, since that would lose accuracy. The result is −∞ if the columns that have no ridge
    /// depend on each other.
    #[track_caller]
    pub fn gram_logdet(&self) -> Tensor<D> {
        use gram::{A, Factors, GramLogdet, Logarithm, Ridge, Shared};
        let inputs = self.stored([A, Ridge, Shared, Factors]);
        let [log] = Call("Factored::gram_logdet").run(GramLogdet { rule: self.rule }, inputs, [Logarithm]);
        log.re.into_qr_parts().finish(self.a.re.dtype())
    }

    /// Returns [`slogdet`](QrExt::slogdet) of a square A. The options for the rank have no effect on it.
    ///
    /// ```
    /// # use burn::tensor::{Device, Tensor};
    /// # use burn_qr::prelude::*;
    /// let (sign, log) = Tensor::<2>::from_floats([[-1.]], &Device::flex()).factor().slogdet();
    /// assert_eq!((sign.into_scalar::<f32>(), log.into_scalar::<f32>()), (-1.0, 0.0));
    /// ```
    ///
    /// It factors A again, so it is no faster than the call on A itself.
    ///
    /// # Panics
    /// If A is not square, or if there is a ridge.
    #[track_caller]
    pub fn slogdet(&self) -> (T, Tensor<D>) {
        let call = Call("Factored::slogdet");
        call.square(&self.a);
        call.require(
            self.ridge.is_none(),
            format_args!("got factors with a ridge, but needs those of A alone"),
        );
        call.determinant(self.a.clone())
    }
}
