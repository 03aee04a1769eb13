//! Calls that must neither abort the process, nor hang, nor reach memory that is not theirs.

use std::sync::{Arc, Barrier};

use burn::tensor::{DType, Device, Shape, Tensor};
use burn_qr::prelude::*;

use crate::support::*;

#[test]
fn a_blocked_pool_holds_up_no_call() {
    let pool = rayon::ThreadPoolBuilder::new().num_threads(3).build().unwrap();
    let gate = Arc::new(Barrier::new(3));
    for gate in [gate.clone(), gate.clone()] {
        pool.spawn(move || {
            gate.wait();
            gate.wait();
        });
    }
    let r = pool.install(|| {
        gate.wait();
        let r = (Tensor::<2>::eye(512, &Device::flex()) * -2.0).qr().1;
        gate.wait();
        r
    });
    assert_eq!(r.sum().into_scalar::<f32>(), 1024.0);
}

/// One entry in memory.
fn expanded<const D: usize>(dims: [usize; D], dtype: DType) -> Tensor<D> {
    Tensor::<D>::ones([1; D], (&Device::flex(), dtype)).expand(Shape::from(dims))
}

#[track_caller]
fn runs_out<T>(name: &str, call: impl FnOnce() -> T) {
    let message = panic_message(call);
    assert!(message.starts_with(&format!("{name}: needs ")) && message.contains(" bytes "), "{message}");
    assert_eq!(expanded([4, 1], DType::F32).qr_r().into_scalar::<f32>(), 2.0);
}

/// The sizes are past any address space, so that no setting of overcommit grants them.
#[test]
fn running_out_of_memory_is_a_panic() {
    let side = 1 << 25;
    let complete = || expanded([side, 2], DType::F32).qr_with(QrOptions::default().complete());
    assert!(panic_message(complete).starts_with("qr_with: needs 4503599627370496 bytes"));
    for dtype in [DType::F32, DType::F64, DType::F16] {
        let (square, column) = (expanded([side, side / 2], dtype), expanded([side, 1], dtype));
        runs_out("lstsq", || square.clone().lstsq(column.clone()));
        runs_out("qr_pivoted", || square.clone().qr_pivoted());
        runs_out("qr_row_blocks", || burn_qr::qr_row_blocks(vec![square.clone()]));
        // The right-hand sides of a shared A are copied side by side.
        runs_out("lstsq", || expanded([1, side, 1], dtype).lstsq(expanded([side, side, 1], dtype)));
        // Batch axes that do not merge are copied too.
        let two = Tensor::<4>::ones([2, 1, 1, 1], (&Device::flex(), dtype));
        runs_out("qr_r", || two.expand([2, 2, side * side, 1]).qr_r());
    }
    // Scratch, on whichever thread takes the matrix.
    runs_out("qr_r", || expanded([4, side * side, 2], DType::F32).qr_r());
}

#[test]
fn no_size_wraps() {
    for bits in 50..63 {
        for dims in [[1, 1 << bits, 1], [1, 1, 1 << bits], [1 << bits, 1, 1], [1, 1 << (bits - 3), 9]] {
            let a = expanded(dims, DType::F64);
            runs_out("qr_r", || a.clone().qr_r());
            runs_out("lq", || a.clone().lq());
            runs_out("lstsq", || a.clone().lstsq(a.clone()));
        }
        let (q, r) = expanded([1 << bits, 0, 1], DType::F32).qr();
        assert_eq!([q.dims(), r.dims()], [[1 << bits, 0, 0], [1 << bits, 0, 1]]);
    }
    // A call may need memory for each of these empty rows. It then says so, and otherwise gives the result.
    let no_columns = expanded([1 << 56, 0], DType::F32);
    let fit = || no_columns.clone().lstsq_with(no_columns.clone(), LstsqOptions::default());
    match std::panic::catch_unwind(std::panic::AssertUnwindSafe(fit)) {
        Ok(fit) => assert_eq!(fit.residuals.dims(), [1, 0]),
        Err(panic) => runs_out("lstsq_with", || std::panic::resume_unwind(panic)),
    }
}

#[test]
fn a_layout_must_stay_in_its_storage() {
    use burn::backend::Flex;
    use burn::backend::flex::Layout;
    let laid_out = |dims: [usize; 2], strides: [isize; 2], offset| {
        let nine = Tensor::<2>::eye(3, &Device::flex()).try_into_primitive::<Flex>().unwrap();
        Tensor::<2>::from_primitive::<Flex>(nine.with_layout(Layout::new(
            dims.into(),
            strides.to_vec(),
            offset,
        )))
    };
    for (strides, offset) in [([3, 1], 1), ([4, 1], 0), ([-3, 1], 5), ([isize::MAX, isize::MAX], 4)] {
        let message = panic_message(|| laid_out([3, 3], strides, offset).qr());
        assert!(message.starts_with("qr: got a tensor of shape [3, 3], strides"), "{message}");
    }
    assert_eq!(laid_out([3, 3], [-3, 1], 6).qr_r().sum().into_scalar::<f32>(), 3.0);
    assert_eq!(laid_out([1, 3], [isize::MIN, 4], 0).qr_r().sum().into_scalar::<f32>(), 3.0);
}
