//! Calls that must neither abort the process, nor hang, nor reach memory that is not theirs.

use std::sync::{Arc, Barrier};

use burn::tensor::{Device, Tensor};
use burn_qr::prelude::*;

use crate::support::*;

#[test]
fn a_blocked_pool_holds_up_no_call() {
    let pool = rayon::ThreadPoolBuilder::new().num_threads(3).build().unwrap();
    let gate = Arc::new(Barrier::new(3));
    for gate in [gate.clone(), gate.clone()] {
        pool.spawn(move || drop([gate.wait(), gate.wait()]));
    }
    let r = pool.install(|| {
        gate.wait();
        let r = (Tensor::<2>::eye(512, &Device::flex()) * -2.0).qr().1;
        gate.wait();
        r
    });
    assert_eq!(r.sum().into_scalar::<f32>(), 1024.0);
}
