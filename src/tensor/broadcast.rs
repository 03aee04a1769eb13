//! Batch axes of length 1, and the changes of shape that they need.

use burn::tensor::{Shape, Tensor};

use super::Call;
use super::parts::{Parts, Sealed};
use crate::ops::kinds::product::{A, B, C, Product};

impl Call {
    /// The shape whose batch axes are those that `a` and `b` broadcast to.
    #[track_caller]
    pub(crate) fn common_batch<const D: usize>(self, a: &Parts<D>, b: &Parts<D>) -> [usize; D] {
        let (x, y) = (a.dims(), b.dims());
        let agree = (0..D - 2).all(|axis| x[axis] == y[axis] || x[axis] == 1 || y[axis] == 1);
        self.shapes(agree, [a, b], "batch axes that are equal or of length 1");
        core::array::from_fn(|axis| if x[axis] == 1 { y[axis] } else { x[axis] })
    }

    /// `a b` in full precision, which Burn's own product is not on every GPU.
    #[track_caller]
    pub(crate) fn multiply<T: Sealed<D>, const D: usize>(self, a: Parts<D>, b: Parts<D>) -> T {
        let (dtype, batch) = (a.re.dtype(), self.common_batch(&a, &b));
        let [a, b] = [a, b].map(|parts| parts.widened().expand_batch(batch));
        let [product] = self.run(Product, [(A, a), (B, b)], [C]);
        product.finish(dtype)
    }
}

impl<const D: usize> Parts<D> {
    /// Expands to the batch axes of `batch`.
    pub(super) fn expand_batch(self, batch: [usize; D]) -> Self {
        let dims = self.dims();
        let target = with_matrix(batch, self.matrix());
        if target == dims { self } else { self.map(|part| part.expand(Shape::from(target))) }
    }
}

/// Moves the batch axes along which A is shared into the columns of B, so A is factored once.
pub(super) struct Fold<const D: usize> {
    /// The batch axes of the results.
    pub batch: [usize; D],
    /// A's own batch axes, the rows, the shared axes, the columns; `None` if nothing is shared.
    axes: Option<[usize; D]>,
    columns: usize,
}

impl<const D: usize> Fold<D> {
    /// Returns the folded B too.
    #[track_caller]
    pub fn new(call: Call, a: &Parts<D>, b: Parts<D>) -> (Self, Parts<D>) {
        let (batch, a_batch, [rows, columns]) = (call.common_batch(a, &b), a.dims(), b.matrix());
        let is_shared = |&axis: &usize| a_batch[axis] != batch[axis];
        let b = b.expand_batch(batch);
        if !(0..D - 2).any(|axis| is_shared(&axis)) {
            return (Self { batch, axes: None, columns }, b);
        }
        call.can_copy(&b);
        let shared = (0..D - 2).filter(is_shared);
        let copies: usize = shared.clone().map(|axis| batch[axis]).product();
        let mut order = (0..D - 1).filter(|axis| *axis == D - 2 || !is_shared(axis)).chain(shared);
        let axes = core::array::from_fn(|_| order.next().unwrap_or(D - 1));
        let shape = with_matrix(a_batch, [rows, copies * columns]);
        let folded = b.map(|part| reshaped(permuted(part, axes), shape));
        (Self { batch, axes: Some(axes), columns }, folded)
    }

    /// Undoes the folding on a result with a column for each of B's.
    pub fn unfold(&self, result: Parts<D>) -> Parts<D> {
        let Some(axes) = self.axes else { return result };
        let shape = with_matrix(self.batch, [result.matrix()[0], self.columns]);
        let mut inverse = [0; D];
        axes.iter().enumerate().for_each(|(position, &axis)| inverse[axis] = position);
        result.map(|part| permuted(reshaped(part, axes.map(|axis| shape[axis])), inverse))
    }
}

/// As `permute`, which Burn's fusion records as an operation on integers that a remote server refuses.
fn permuted<const D: usize>(mut tensor: Tensor<D>, axes: [usize; D]) -> Tensor<D> {
    let mut present: [usize; D] = core::array::from_fn(|axis| axis);
    for (place, wanted) in axes.into_iter().enumerate() {
        if let Some(other) = (place + 1..D).find(|&other| present[other] == wanted) {
            present.swap(place, other);
            tensor = tensor.swap_dims(place, other);
        }
    }
    tensor
}

/// Burn's `reshape` reads a zero as "keep this axis"; here it is a length.
pub(crate) fn reshaped<const D: usize, const E: usize>(tensor: Tensor<D>, dims: [usize; E]) -> Tensor<E> {
    // The sum keeps an empty result on the tape.
    if dims.contains(&0) {
        tensor.sum().reshape([1; E]).expand(Shape::from(dims))
    } else {
        tensor.reshape(dims)
    }
}

/// `cat`, but for empty parts: Burn drops them from the tape, or on a GPU slices their gradient wrongly.
pub(super) fn joined<const D: usize>(parts: Vec<Tensor<D>>, axis: usize) -> Tensor<D> {
    let mut dims = parts[0].dims();
    dims[axis] = parts.iter().map(|part| part.dims()[axis]).sum();
    let (empty, full): (Vec<_>, Vec<_>) = parts.into_iter().partition(|part| part.dims().contains(&0));
    // Their sum is zero, and gives each a gradient.
    match empty.into_iter().map(Tensor::sum).reduce(|a, b| a + b) {
        None => Tensor::cat(full, axis),
        Some(zero) if full.is_empty() => reshaped(zero, dims),
        Some(zero) => Tensor::cat(full, axis) + zero.unsqueeze(),
    }
}

/// `dims`, with another matrix in its last two axes.
fn with_matrix<const D: usize>(mut dims: [usize; D], matrix: [usize; 2]) -> [usize; D] {
    dims[D - 2..].copy_from_slice(&matrix);
    dims
}
