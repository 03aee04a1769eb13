//! Forward-mode derivatives.

use super::{Call, QrExt};
use crate::ops::kinds::tangent::{DA, DQ, DR, Q, R, Tangent};

/// Returns `(dQ, dR)`: the rates at which the factors of [`qr`](QrExt::qr) change as A moves in the direction `da`.
/// This is forward-mode differentiation, like `torch.func.jvp`.
///
/// ```
/// # use burn::tensor::{Device, Tensor};
/// # use burn_qr::{prelude::*, qr_tangent};
/// let a = Tensor::<2>::from_floats([[3.], [4.]], &Device::flex());
/// let (q, r) = a.clone().qr();
/// let (_, dr) = qr_tangent(q, r, a); // Growing A grows R at the same rate.
/// assert!((dr.into_scalar::<f32>() - 5.0).abs() < 1e-5);
/// ```
///
/// `da` is m×n, like A. With k = min(m, n), Q and dQ are m×k, and R and dR are k×n. Batch axes of length 1
/// broadcast, so one factorisation serves a batch of directions. If a column of A is a combination of earlier ones,
/// that column of dR can have entries below the diagonal.
///
/// The results are differentiable in all three operands, which gives
/// [Hessian-vector products](crate::guide::recipes#a-hessian-vector-product).
///
/// # Panics
/// If Q or R has another shape, and in [the usual cases](QrExt#panics).
#[track_caller]
pub fn qr_tangent<T: QrExt<D>, const D: usize>(q: T, r: T, da: T) -> (T, T) {
    tangent(Call("qr_tangent"), false, [q, r], da).into()
}

/// Returns `(dL, dQ)`: the rates at which the factors of [`lq`](QrExt::lq) change as A moves in the m×n direction
/// `da`. It works like [`qr_tangent`].
///
/// ```
/// # use burn::tensor::{Device, Tensor};
/// # use burn_qr::{lq_tangent, prelude::*};
/// let a = Tensor::<2>::from_floats([[3., 4.]], &Device::flex());
/// let (l, q) = a.clone().lq();
/// let (dl, _) = lq_tangent(l, q, a);
/// assert!((dl.into_scalar::<f32>() - 5.0).abs() < 1e-5);
/// ```
///
/// # Panics
/// If L is not m×k or Q is not k×n, where k = min(m, n), and in [the usual cases](QrExt#panics).
#[track_caller]
pub fn lq_tangent<T: QrExt<D>, const D: usize>(l: T, q: T, da: T) -> (T, T) {
    let [dq, dl] = tangent(Call("lq_tangent"), true, [l, q], da);
    (dl, dq)
}

/// The tangents of Q and of the triangle, from the factors in the order of their product.
#[track_caller]
fn tangent<T: QrExt<D>, const D: usize>(call: Call, lq: bool, [left, right]: [T; 2], da: T) -> [T; 2] {
    let ([left, right], da) = (call.matrices(left, right), call.matrix(da));
    call.alike("operands", &left.re, &da.re);
    let (dtype, [m, n]) = (da.re.dtype(), da.matrix());
    let k = m.min(n);
    call.shapes(left.matrix() == [m, k], [&left, &da], "an m×k first factor for an m×n direction");
    call.shapes(right.matrix() == [k, n], [&right, &da], "a k×n second factor for an m×n direction");
    let batch = call.common_batch(&left, &right);
    let left = left.expand_batch(batch);
    let batch = call.common_batch(&left, &da);
    let operands = if lq { [right, left, da] } else { [left, right, da] };
    let operands = [Q, R, DA].into_iter().zip(operands.map(|parts| parts.expand_batch(batch)));
    let tangents = call.run(Tangent { lq }, operands, [DQ, DR]);
    tangents.map(|parts| parts.finish(dtype))
}
