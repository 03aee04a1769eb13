//! A matrix that is factored once, for many solves.

use core::marker::PhantomData;

use burn::tensor::{Bool, Int, Tensor};

use super::broadcast::Fold;
use super::parts::{Parts, Sealed};
use super::problem::present;
use super::{Call, LstsqOptions, QrExt};
use crate::forward::lstsq::RankRule;
use crate::ops::kinds::{adjoint, gram, independent, leave_one_out, leverages, lstsq, split};

/// An m×n matrix A that has been factored once, for many solves. [`factor`](QrExt::factor) makes one.
///
/// Results are differentiable in A, in any ridge and in the right side. A clone shares the factors.
///
/// # Panics
/// Its methods panic as those of [`QrExt`] do.
///
/// ```
/// # use burn::tensor::{Device, Tensor};
/// # use burn_qr::prelude::*;
/// let column = |values: [f32; 3]| Tensor::<1>::from_floats(values, &Device::flex()).reshape([3, 1]);
/// let factored = column([1., 2., 2.]).factor();
/// assert!((factored.solve(column([2., 4., 4.])).into_scalar::<f32>() - 2.0).abs() < 1e-6);
/// let damped = factored.ridge(Tensor::from_floats([[9.]], &Device::flex()));
/// assert!((damped.solve(column([2., 4., 4.])).into_scalar::<f32>() - 1.0).abs() < 1e-6);
/// ```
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
    /// The n×p solution of [`lstsq_with`](QrExt::lstsq_with) for an m×p B, in O(m n p).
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

    /// The m×p `A⁺ᴴ B`, for an n×p B, where A⁺ is the linear map that [`solve`](Self::solve) applies. For an invertible
    /// A, this solves `Aᴴ X = B`.
    ///
    /// ```
    /// # use burn::tensor::{Device, Tensor};
    /// # use burn_qr::prelude::*;
    /// let a = Tensor::<2>::from_floats([[1., 1.], [0., 1.]], &Device::flex());
    /// let x = a.clone().factor().solve_adjoint(a.transpose());
    /// assert!(x.all_close(Tensor::eye(2, &Device::flex()), None, Some(1e-6)));
    /// ```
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

    /// The same A with this ridge in place of any other: real, and 1×1 or 1×n, as in
    /// [`LstsqProblem`](super::LstsqProblem::ridge). Its batch axes broadcast, so one call gives a path of ridges.
    ///
    /// Each ridge costs O(n min(m, n)²), so the rows of a tall A are not gone through again.
    ///
    /// # Panics
    /// Also if the ridge has another shape.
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

    /// 1×1: the rank that solves are computed for. A penalised column counts.
    ///
    /// ```
    /// # use burn::tensor::{Device, Tensor};
    /// # use burn_qr::prelude::*;
    /// assert_eq!(Tensor::<2>::ones([3, 2], &Device::flex()).factor().rank().into_scalar::<i64>(), 1);
    /// ```
    pub fn rank(&self) -> Tensor<D, Int> {
        self.rank.clone().into_indices()
    }

    /// 1×n: the columns that are kept, as many as the rank. Each other column depends on them. Of equal
    /// columns the first is kept.
    ///
    /// ```
    /// # use burn::tensor::{Device, Tensor};
    /// # use burn_qr::prelude::*;
    /// let a = Tensor::<2>::from_floats([[1., 2., 0.], [1., 2., 1.], [1., 2., 3.]], &Device::flex());
    /// let kept: Vec<bool> = a.factor().independent_columns().into_data().iter().collect();
    /// assert_eq!(kept, [true, false, true]);
    /// ```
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

    /// m×1: the diagonal of the map from B to `A X`, which is the hat matrix. Entry i says how much row i
    /// decides its own fitted value, from 0 to 1. Under a cut-off, it is that of the fit on the kept columns.
    ///
    /// ```
    /// # use burn::tensor::{Device, Tensor};
    /// # use burn_qr::prelude::*;
    /// let h = Tensor::<2>::from_floats([[3.], [4.]], &Device::flex()).factor().leverages();
    /// assert!(h.all_close(Tensor::from_floats([[0.36], [0.64]], &Device::flex()), None, None));
    /// ```
    #[track_caller]
    pub fn leverages(&self) -> Tensor<D> {
        use leverages::{A, Factors, H, Leverages, Ridge, Shared};
        let inputs = self.stored([A, Ridge, Shared, Factors]);
        let [h] = Call("Factored::leverages").run(Leverages { rule: self.rule }, inputs, [H]);
        h.re.into_qr_parts().finish(self.a.re.dtype())
    }

    /// The m×p leave-one-out residuals for an m×p B. Row i is `Bᵢ − Aᵢ X`, where X is fitted to all the other rows,
    /// under the same ridge. Nothing is fitted again: all m rows together cost about as much as one factorisation.
    ///
    /// Use it to choose a ridge, or as a loss. It keeps its digits where `rᵢ / (1 − hᵢ)` would cancel, as under a
    /// small ridge or with fewer rows than columns. Under an `rtol`, it is that of the fit on the kept columns.
    ///
    /// ```
    /// # use burn::tensor::{Device, Tensor};
    /// # use burn_qr::prelude::*;
    /// // A constant is fitted by the mean of the other two values.
    /// let b = Tensor::<2>::from_floats([[0.], [2.], [4.]], &Device::flex());
    /// let residuals = b.ones_like().factor().leave_one_out(b);
    /// assert!(residuals.all_close(Tensor::from_floats([[-3.], [0.], [3.]], &Device::flex()), None, Some(1e-5)));
    /// ```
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

    /// 1×1: `ln det(AᴴA + Λ)` for an A of any shape, where Λ has the ridges on its diagonal. It is −∞ if the
    /// columns that have no ridge depend on each other. AᴴA is never formed.
    ///
    /// This is the term of a Bayesian linear model's evidence that prefers simple models.
    ///
    /// ```
    /// # use burn::tensor::{Device, Tensor};
    /// # use burn_qr::prelude::*;
    /// let log = Tensor::<2>::from_floats([[3.], [4.]], &Device::flex()).factor().gram_logdet();
    /// assert!((log.exp().into_scalar::<f32>() - 25.0).abs() < 1e-4);
    /// ```
    #[track_caller]
    pub fn gram_logdet(&self) -> Tensor<D> {
        use gram::{A, Factors, GramLogdet, Logarithm, Ridge, Shared};
        let inputs = self.stored([A, Ridge, Shared, Factors]);
        let [log] = Call("Factored::gram_logdet").run(GramLogdet { rule: self.rule }, inputs, [Logarithm]);
        log.re.into_qr_parts().finish(self.a.re.dtype())
    }

    /// [`slogdet`](QrExt::slogdet) of a square A. No cut-off applies.
    ///
    /// # Panics
    /// Also if A is not square, or if there is a ridge.
    ///
    /// ```
    /// # use burn::tensor::{Device, Tensor};
    /// # use burn_qr::prelude::*;
    /// let (sign, log) = Tensor::<2>::from_floats([[-1.]], &Device::flex()).factor().slogdet();
    /// assert_eq!((sign.into_scalar::<f32>(), log.into_scalar::<f32>()), (-1.0, 0.0));
    /// ```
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
