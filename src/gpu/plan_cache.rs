//! The plans of recent passes. A training loop asks for the same few again and again.

use std::sync::{Arc, Mutex, PoisonError};

use super::Limits;
use super::pass::{Location, Planned, plan};
use crate::ops::{Dims, Operation};

const MOST_PLANS: usize = 128;

/// All that a plan depends on.
#[derive(PartialEq)]
pub(super) struct Request {
    pub batch: usize,
    pub dims: Vec<Dims>,
    pub operation: Operation,
    pub limits: Limits,
    pub operands: Vec<Location>,
}

/// The one that was used last is at the end.
static RECENT: Mutex<Vec<(Request, Arc<Planned>)>> = Mutex::new(Vec::new());

/// As [`plan`], which it calls only for a request that is not among the recent ones.
pub(super) fn remembered(request: Request) -> Result<Arc<Planned>, String> {
    let lock = || RECENT.lock().unwrap_or_else(PoisonError::into_inner);
    let known = {
        let mut recent = lock();
        recent.iter().rposition(|(other, _)| *other == request).map(|at| recent.remove(at).1)
    };
    let planned = match known {
        Some(planned) => planned,
        None => Arc::new(plan(
            request.limits,
            request.operation,
            request.batch,
            &request.dims,
            &request.operands,
        )?),
    };
    let mut recent = lock();
    if recent.len() >= MOST_PLANS {
        recent.remove(0);
    }
    recent.push((request, planned.clone()));
    Ok(planned)
}

#[test]
fn a_shape_is_planned_once() {
    use super::tests::{QR, WEBGPU};
    let ([operation, _], dims) = (Operation::whole(QR, false, 1), vec![[7, 5], [7, 5], [5, 5]]);
    let operands = super::pass::contiguous(operation, &dims);
    let ask = |batch| {
        remembered(Request {
            limits: WEBGPU,
            operation,
            batch,
            dims: dims.clone(),
            operands: operands.clone(),
        })
        .unwrap()
    };
    assert!(Arc::ptr_eq(&ask(3), &ask(3)) && !Arc::ptr_eq(&ask(3), &ask(4)));
}
