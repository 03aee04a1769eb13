//! What each forward pass keeps for its backward pass.

use burn::tensor::Shape;

use crate::forward::lstsq::Rank;
use crate::ops::role::{INPUT, OUTPUT};
use crate::ops::{Kind, Operation, Roles};

/// The roles to keep, for an operation whose first operand has this shape.
pub(super) fn roles(operation: &Operation, shape: &Shape) -> Roles {
    let (a, b) = (INPUT, INPUT + 1);
    let (q, r, order) = (OUTPUT, OUTPUT + 1, OUTPUT + 2);
    let (x, rank, z, u) = (OUTPUT, OUTPUT + 2, OUTPUT + 3, OUTPUT + 4);
    let wide = shape[shape.len() - 2] < shape[shape.len() - 1];
    let roles: &[usize] = match operation.kind {
        Kind::Qr(_) if operation.wanted.contains(q) => &[q, r],
        Kind::Qr(_) => &[a],
        Kind::Pivoted => &[q, r, order],
        Kind::Solve { .. } => &[a, x],
        Kind::Lstsq(Rank::Full) if !wide => &[a, b, x, rank, u],
        Kind::Lstsq(_) => &[a, b, x, rank, z, u],
        Kind::Product => &[a, b],
        Kind::PivotRank(_) | Kind::Tangent { .. } => &[],
    };
    roles.iter().copied().collect()
}
