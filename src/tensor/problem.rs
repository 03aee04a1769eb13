//! Least squares with weights and a ridge, and the way that every least-squares call takes.

use burn::tensor::{DType, Tensor};

use super::broadcast::Fold;
use super::parts::{Parts, Sealed};
use super::{Call, Lstsq, LstsqOptions, QrExt};
use crate::forward::lstsq::RankRule;
use crate::ops::kinds::lstsq::{self, A, B, Factors, Name, Rank, Residuals, Ridge, Shared, Weights, X};
use crate::ops::kinds::{compress, factor};

/// Least squares with a weight for each row, a ridge, or both. Make the problem with [`new`](Self::new), add what
/// you need, and call [`solve`](Self::solve).
///
/// ```
/// # use burn::tensor::{Device, Tensor};
/// # use burn_qr::prelude::*;
/// let device = Device::flex();
/// let a = Tensor::<2>::from_floats([[1.], [2.], [3.]], &device);
/// let b = Tensor::from_floats([[3.], [6.], [100.]], &device);
/// let fit = LstsqProblem::new(a, b)
///     .weights(Tensor::from_floats([[1.], [1.], [0.]], &device)) // Ignore the last row.
///     .ridge(Tensor::from_floats([[1e-6]], &device))
///     .solve();
/// assert!((fit.solution.into_scalar::<f32>() - 3.0).abs() < 1e-5);
/// ```
///
/// A is m×n and B is m×p, and they are both real or both complex. The n×p solution X minimises
/// `Σᵢ wᵢ ‖Aᵢ X − Bᵢ‖² + Σⱼ λⱼ ‖Xⱼ‖²`, where i runs over the rows of A and B, and j over the rows of X. If many X
/// do, it is the one of least norm.
///
/// Gradients reach A, B, the weights and the ridge. Their batch axes of length 1 broadcast. If A is in f16 or bf16,
/// the weights and the ridge may be in f32.
///
/// For one column of B, a solve takes O((m + n) min(m, n)²) time. A batch of ridges for one tall A shares most of
/// that work.
#[derive(Clone, Debug)]
#[must_use]
pub struct LstsqProblem<T, const D: usize> {
    a: T,
    b: T,
    weights: Option<Tensor<D>>,
    ridge: Option<Tensor<D>>,
    options: LstsqOptions,
}

impl<T: QrExt<D>, const D: usize> LstsqProblem<T, D> {
    /// Starts from the problem that [`lstsq`](QrExt::lstsq) solves: every weight is 1, and there is no ridge.
    pub fn new(a: T, b: T) -> Self {
        Self { a, b, weights: None, ridge: None, options: LstsqOptions::default() }
    }

    /// Gives each row a real weight w ≥ 0, which multiplies its squared error. The weights are m×1.
    ///
    /// A weight of zero removes its row, even if the row holds NaN, so you can use it to mask padding. The gradient
    /// of that weight says what a small positive weight would do. It is 0 if such a weight would make the solution
    /// jump.
    ///
    /// Weights may differ by a factor of up to 1e24. So you can make some rows hold almost exactly by giving them
    /// huge weights, provided that those rows are independent. A weight that is negative or not finite makes the
    /// results for its matrix NaN.
    pub fn weights(mut self, weights: Tensor<D>) -> Self {
        self.weights = Some(weights);
        self
    }

    /// Adds a ridge, which is an L2 penalty on X of real strength λ ≥ 0. It is 1×1, or 1×n with one value for each
    /// column of A.
    ///
    /// A zero leaves the coefficient of its column unpenalised, as you may want for an intercept. A ridge that is
    /// negative or not finite makes the results for its matrix NaN.
    pub fn ridge(mut self, lambda: Tensor<D>) -> Self {
        self.ridge = Some(lambda);
        self
    }

    /// Sets how the rank is found. With the default options, a small weight never lowers the rank, unless it is
    /// zero.
    pub fn options(mut self, options: LstsqOptions) -> Self {
        self.options = options;
        self
    }

    /// Solves the problem, and returns the solution with its residuals and the rank.
    ///
    /// The residuals are the weighted sums `Σᵢ wᵢ |Aᵢ x − bᵢ|²`, without the penalty. A column with a positive
    /// ridge always counts towards the rank.
    ///
    /// # Panics
    /// If the weights are not m×1, if the ridge is not 1×1 or 1×n, and in [the usual cases](QrExt#panics).
    #[track_caller]
    pub fn solve(self) -> Lstsq<T, D> {
        let call = Call("LstsqProblem::solve");
        let [a, b] = call.matrices(self.a, self.b);
        let (weights, ridge) =
            (call.beside("weights", &a, self.weights), call.beside("a ridge", &a, self.ridge));
        let dtype = a.re.dtype();
        System { a, b, weights, ridge, rule: self.options.rule(dtype) }.fit(call, dtype)
    }
}

impl Call {
    /// Checks a real operand that goes with `a`, but not its shape.
    #[track_caller]
    pub(crate) fn beside<const D: usize>(
        self,
        what: &str,
        a: &Parts<D>,
        operand: Option<Tensor<D>>,
    ) -> Option<Parts<D>> {
        let operand = self.matrix(operand?);
        // Half precision has too little range for a small ridge, or for weights that differ much.
        let is_half = matches!(a.re.dtype(), DType::F16 | DType::BF16);
        let what = format!("a matrix and {what}");
        if !(is_half && operand.re.dtype() == DType::F32) {
            self.same_type(&what, &a.re, &operand.re);
        }
        self.same_device(&what, &a.re, &operand.re);
        Some(operand)
    }

    #[track_caller]
    pub(super) fn ridge_fits<const D: usize>(self, a: &Parts<D>, ridge: &Parts<D>) {
        let fits = [[1, 1], [1, a.matrix()[1]]].contains(&ridge.matrix());
        self.shapes(fits, [a, ridge], "a ridge of one row, with one entry or one for each column");
    }

    /// Makes all that the ridges of a weighted `a` share. No gradient passes through it.
    #[track_caller]
    pub(super) fn compress<const D: usize>(
        self,
        rule: RankRule,
        a: &Parts<D>,
        weights: Option<&Parts<D>>,
    ) -> Parts<D> {
        let batch = weights.map_or(a.dims(), |weights| self.common_batch(a, weights));
        let inputs = present([(compress::A, Some(a)), (compress::Weights, weights)]);
        let inputs = inputs.map(|(name, operand)| (name, operand.fixed().expand_batch(batch)));
        let [shared] = self.run(compress::Compress { rule }, inputs, [compress::Shared]);
        shared
    }

    /// The rank and the factors, for A, any weights, any ridge and what they share, all of one batch shape.
    /// No gradient passes through them.
    #[track_caller]
    pub(super) fn factor<const D: usize>(
        self,
        rule: RankRule,
        [a, weights, ridge, shared]: [Option<&Parts<D>>; 4],
    ) -> [Parts<D>; 2] {
        let inputs = present([
            (factor::A, a),
            (factor::Weights, weights),
            (factor::Ridge, ridge),
            (factor::Shared, shared),
        ]);
        let inputs = inputs.map(|(name, operand)| (name, operand.fixed()));
        self.run(factor::Factor { rule }, inputs, [factor::Rank, factor::Factors])
    }
}

/// The operands that are there, with their names.
pub(super) fn present<N, const D: usize, const COUNT: usize>(
    operands: [(N, Option<&Parts<D>>); COUNT],
) -> impl Iterator<Item = (N, Parts<D>)> {
    operands.into_iter().filter_map(|(name, operand)| Some((name, operand?.clone())))
}

/// Operands that were each checked by themselves.
pub(crate) struct System<const D: usize> {
    pub a: Parts<D>,
    pub b: Parts<D>,
    pub weights: Option<Parts<D>>,
    pub ridge: Option<Parts<D>>,
    pub rule: RankRule,
}

impl<const D: usize> System<D> {
    pub fn plain([a, b]: [Parts<D>; 2], rule: RankRule) -> Self {
        Self { a, b, weights: None, ridge: None, rule }
    }

    /// X alone, in the type `dtype`.
    #[track_caller]
    pub fn solution<T: Sealed<D>>(self, call: Call, dtype: DType) -> T {
        let (fold, [x]) = self.run(call, [X]);
        fold.unfold(x).finish(dtype)
    }

    #[track_caller]
    pub fn fit<T: Sealed<D>>(self, call: Call, dtype: DType) -> Lstsq<T, D> {
        let (fold, [x, residuals, rank]) = self.run(call, [X, Residuals, Rank]);
        let rank = rank.expand_batch(fold.batch);
        call.can_copy(&rank);
        Lstsq {
            solution: fold.unfold(x).finish(dtype),
            residuals: fold.unfold(residuals.re.into_qr_parts()).finish(dtype),
            rank: rank.into_indices(),
        }
    }

    #[track_caller]
    fn run<const OUT: usize>(self, call: Call, wanted: [Name; OUT]) -> (Fold<D>, [Parts<D>; OUT]) {
        let (Self { a, b, weights, ridge, rule }, [m, n]) = (&self, self.a.matrix());
        call.shapes(m == b.matrix()[0], [a, b], "the same number of rows in both");
        call.can_pivot(a, n);
        if let Some(weights) = weights {
            call.shapes(weights.matrix() == [m, 1], [a, weights], "one weight in each row");
        }
        if let Some(ridge) = ridge {
            call.ridge_fits(a, ridge);
        }
        // There is a system for each of A's own matrices, weights and ridges.
        let mut batch = a.dims();
        for (extra, other) in [(weights, ridge), (ridge, &None)] {
            let Some(extra) = extra else { continue };
            for other in [Some(b), other.as_ref()].into_iter().flatten() {
                call.common_batch(other, extra);
            }
            let with_a = call.common_batch(a, extra);
            batch = core::array::from_fn(|axis| if batch[axis] == 1 { with_a[axis] } else { batch[axis] });
        }
        let (rule, a) = (*rule, self.a.widened());
        let [weights, ridge] = [self.weights, self.ridge].map(|extra| Some(extra?.beside(&a)));
        // Ridges that share a tall weighted A share the work on its long side.
        let own = weights.as_ref().map_or(a.dims(), |weights| call.common_batch(&a, weights));
        let is_shared = own[..D - 2] != batch[..D - 2] && m > n;
        let shared = is_shared.then(|| call.compress(rule, &a, weights.as_ref()));
        let a = a.expand_batch(batch);
        let [weights, ridge, shared] = [weights, ridge, shared].map(|extra| Some(extra?.expand_batch(batch)));
        let mut factors = None;
        if is_shared {
            let [_, made] = call.factor(rule, [Some(&a), weights.as_ref(), ridge.as_ref(), shared.as_ref()]);
            factors = Some(made);
        }
        let (fold, b) = Fold::new(call, &a, self.b.widened());
        let extras = present([
            (Weights, weights.as_ref()),
            (Ridge, ridge.as_ref()),
            (Shared, shared.as_ref()),
            (Factors, factors.as_ref()),
        ]);
        (fold, call.run(lstsq::Lstsq { rule }, [(A, a), (B, b)].into_iter().chain(extras), wanted))
    }
}
