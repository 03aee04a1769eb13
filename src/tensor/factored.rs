//! A matrix that is factored once, for many solves.

use core::marker::PhantomData;
use std::sync::{Arc, OnceLock};

use burn::tensor::{Bool, Int, Tensor};

use super::broadcast::Fold;
use super::parts::{Parts, Sealed};
use super::{Call, QrExt};
use crate::forward::lstsq::Rank;
use crate::ops::kinds::{adjoint, independent, leverages, lstsq};

/// The complete orthogonal decomposition of an m×n A, from [`factor`](QrExt::factor).
///
/// Results are differentiable in A, in any ridge and in the right side, and no backward pass factors
/// anything. A clone shares the factors.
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
    rule: Rank,
    /// That of A, made when it is first needed.
    reduction: Arc<OnceLock<Parts<D>>>,
    /// A, any ridge and any reduction, as operations take them: widened, and of one batch shape.
    operands: [Option<Parts<D>>; 3],
    factors: Parts<D>,
    rank: Parts<D>,
    kind: PhantomData<T>,
}

impl<T: Sealed<D>, const D: usize> Factored<T, D> {
    #[track_caller]
    pub(super) fn new(call: Call, a: Parts<D>, rule: Rank) -> Self {
        call.can_pivot(&a, a.matrix()[1]);
        Self::with_ridge(call, a, rule, Arc::default(), None)
    }

    #[track_caller]
    fn with_ridge(
        call: Call,
        a: Parts<D>,
        rule: Rank,
        reduction: Arc<OnceLock<Parts<D>>>,
        ridge: Option<Parts<D>>,
    ) -> Self {
        let ([m, n], wide) = (a.matrix(), a.clone().widened());
        // With no ridge, reducing a deep A first costs little, and leaves the reduction for later ones.
        let is_reduced = ridge.as_ref().map_or(m / 2 >= n, |ridge| wide.is_reducible(ridge));
        let reduced = is_reduced.then(|| reduction.get_or_init(|| call.reduce(&wide, None)).clone());
        let batch = ridge.as_ref().map_or(a.dims(), |ridge| call.common_batch(&a, ridge));
        let ridge = ridge.map(|ridge| ridge.beside(&a));
        let operands = [Some(wide), ridge, reduced].map(|operand| Some(operand?.expand_batch(batch)));
        let fixed =
            named([lstsq::A, lstsq::Ridge, lstsq::Reduction], &operands).map(|(name, it)| (name, it.fixed()));
        let [rank, factors] = call.run(lstsq::Lstsq { rank: rule }, fixed, [lstsq::Rank, lstsq::Saved]);
        Self { a, rule, reduction, operands, factors, rank, kind: PhantomData }
    }

    /// The operands and the factors, under an operation's names for them.
    fn stored<N>(&self, [a, ridge, reduction, factors]: [N; 4]) -> impl Iterator<Item = (N, Parts<D>)> {
        named([a, ridge, reduction], &self.operands).chain([(factors, self.factors.clone())])
    }

    /// Checks a right side of so many rows, and folds the axes along which the factors are shared into it.
    #[track_caller]
    fn right_side(&self, call: Call, b: T, rows: usize, need: &str) -> (Fold<D>, Parts<D>) {
        let (b, a) = (call.matrix(b), self.operands[0].as_ref().expect("A is an operand"));
        call.alike("operands", &self.a.re, &b.re);
        call.shapes(b.matrix()[0] == rows, [a, &b], need);
        Fold::new(call, a, b.widened())
    }

    #[track_caller]
    fn solved(&self, call: Call, b: Parts<D>) -> Parts<D> {
        use lstsq::{A, B, Factors, Lstsq, Reduction, Ridge, X};
        let mut inputs: Vec<_> = self.stored([A, Ridge, Reduction, Factors]).collect();
        inputs.insert(1, (B, b));
        let [x] = call.run(Lstsq { rank: self.rule }, inputs, [X]);
        x
    }
}

fn named<N, const D: usize>(
    names: [N; 3],
    operands: &[Option<Parts<D>>; 3],
) -> impl Iterator<Item = (N, Parts<D>)> {
    names.into_iter().zip(operands).filter_map(|(name, operand)| Some((name, operand.clone()?)))
}

impl<T: QrExt<D>, const D: usize> Factored<T, D> {
    /// The n×p solution of [`lstsq_with`](QrExt::lstsq_with) for an m×p B, in O(m n p).
    #[track_caller]
    pub fn solve(&self, b: T) -> T {
        let call = Call("Factored::solve");
        let (fold, b) = self.right_side(call, b, self.a.matrix()[0], "the same number of rows in both");
        fold.unfold(self.solved(call, b)).finish(self.a.re.dtype())
    }

    /// The adjoint of that map: the m×p `A⁺ᴴ B`, for an n×p B.
    ///
    /// Under a cut-off, [`solve`](Self::solve) may fall back to the kept columns for one B. This is the adjoint
    /// of the map that does not.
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
        use adjoint::{A, Adjoint, B, Factors, Reduction, Ridge, X};
        let call = Call("Factored::solve_adjoint");
        let (fold, b) =
            self.right_side(call, b, self.a.matrix()[1], "a row in the second for each column of the first");
        let [x] = call.run(
            Adjoint { rank: self.rule },
            self.stored([A, Ridge, Reduction, Factors]).chain([(B, b)]),
            [X],
        );
        fold.unfold(x).finish(self.a.re.dtype())
    }

    /// The same A with this ridge in place of any other: real, and 1×1 or 1×n, as in
    /// [`LstsqProblem`](super::LstsqProblem::ridge). Its batch axes broadcast, so one call gives a path of ridges.
    ///
    /// The long side of A is reduced once, and each ridge then costs O(min(m, n)³). Only a wide A with a
    /// ridge for each column is factored anew.
    ///
    /// # Panics
    /// Also if the ridge has another shape.
    #[must_use]
    #[track_caller]
    pub fn ridge(&self, lambda: Tensor<D>) -> Self {
        let call = Call("Factored::ridge");
        let ridge = call.beside("a ridge", &self.a, Some(lambda));
        ridge.as_ref().inspect(|ridge| call.ridge_fits(&self.a, ridge));
        Self::with_ridge(call, self.a.clone(), self.rule, self.reduction.clone(), ridge)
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
        use independent::{A, Factors, Independent, Kept, Reduction, Ridge};
        let inputs =
            self.stored([A, Ridge, Reduction, Factors]).map(|(name, operand)| (name, operand.fixed()));
        let [kept] =
            Call("Factored::independent_columns").run(Independent { rank: self.rule }, inputs, [Kept]);
        kept.re.greater_elem(0.5)
    }

    /// m×1: the diagonal of the map from B to `A X`, which is the hat matrix. A leave-one-out residual is
    /// `rᵢ / (1 − hᵢ)`. Under a cut-off, it is that of the fit on the kept columns.
    ///
    /// ```
    /// # use burn::tensor::{Device, Tensor};
    /// # use burn_qr::prelude::*;
    /// let h = Tensor::<2>::from_floats([[3.], [4.]], &Device::flex()).factor().leverages();
    /// assert!(h.all_close(Tensor::from_floats([[0.36], [0.64]], &Device::flex()), None, None));
    /// ```
    #[track_caller]
    pub fn leverages(&self) -> Tensor<D> {
        use leverages::{A, Factors, H, Leverages, Reduction, Ridge};
        let (call, [m, n]) = (Call("Factored::leverages"), self.a.matrix());
        let h = match &self.operands {
            // The whole map of a wide A is small.
            [Some(a), Some(_), _] if m < n && !a.dims().contains(&0) => {
                let identity = Tensor::<2>::eye(m, &a.re.device()).cast(a.re.dtype()).unsqueeze::<D>();
                let x = self.solved(call, identity.clone().into_qr_parts().beside(a).expand_batch(a.dims()));
                (call.multiply::<T, D>(a.clone(), x).into_qr_parts().re * identity).sum_dim(D - 1)
            }
            _ => {
                let [h] =
                    call.run(Leverages { rank: self.rule }, self.stored([A, Ridge, Reduction, Factors]), [H]);
                h.re
            }
        };
        h.into_qr_parts().finish(self.a.re.dtype())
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
            self.operands[1].is_none(),
            format_args!("got factors with a ridge, but needs those of A alone"),
        );
        call.determinant(self.a.clone())
    }
}
