//! Launch counts, under WebGPU's guaranteed limits. They are the same on every device.

use std::cell::Cell;

use burn::backend::TensorMetadata;
use burn::backend::ops::FloatTensorOps;
use burn::tensor::{FloatDType, Shape};
use burn_cubecl::CubeBackend;

use super::Limits;
use crate::forward::lstsq::Rank;
use crate::ops::kinds::{lstsq::Lstsq, pivoted::Pivoted, qr::Qr};
use crate::ops::{Kind, Operation, QrOps};

pub(super) const WEBGPU: Limits = Limits {
    element_bytes: 4,
    shared_bytes: 16 << 10,
    bindings: 7,
    buffer_bytes: 128 << 20,
    alignment: 256,
    narrow: false,
};

thread_local! {
    static LAUNCHES: Cell<usize> = const { Cell::new(0) };
}

pub(super) fn count_launch() {
    LAUNCHES.set(LAUNCHES.get() + 1);
}

pub(super) fn restricted(limits: Limits) -> Limits {
    Limits { shared_bytes: WEBGPU.shared_bytes, bindings: WEBGPU.bindings, ..limits }
}

/// The launches of a forward pass, and of the backward pass from the gradients of two outputs.
/// The backend is called directly, so that the work stays on this thread under fusion too.
fn launches(kind: Kind, complex: bool, [batch, m, n]: [usize; 3]) -> [usize; 2] {
    let device = burn_cubecl::CubeDevice::default();
    let parts = 1 + usize::from(complex);
    let ones = |shape: Shape| CubeBackend::float_ones(shape, &device, FloatDType::F32);
    let columns: &[usize] = if matches!(kind, Kind::Lstsq(_)) { &[n, 1] } else { &[n] };
    let inputs: Vec<_> =
        columns.iter().flat_map(|&cols| (0..parts).map(move |_| ones([batch, m, cols].into()))).collect();
    let [forward, backward] = Operation::whole(kind, complex, columns.len());
    LAUNCHES.set(0);
    let results = CubeBackend::execute(forward, inputs.iter().cloned().collect()).tensors;
    let forward = LAUNCHES.replace(0);

    let grads = results[..2 * parts].iter().map(|result| ones(result.shape()));
    CubeBackend::execute(backward, inputs.iter().chain(&results).cloned().chain(grads).collect());
    [forward, LAUNCHES.get()]
}

const QR: Kind = Kind::Qr(Qr { lq: false, complete: false, lapack_signs: false });

#[test]
fn small_matrices_take_one_launch_each_way() {
    let sides = [1, 2, 3, 8, 17, 30, 31, 32];
    for [m, n] in sides.into_iter().flat_map(|m| sides.map(|n| [m, n])) {
        for options in 0..8 {
            let form =
                Qr { lq: options & 1 != 0, complete: options & 2 != 0, lapack_signs: options & 4 != 0 };
            assert_eq!(launches(Kind::Qr(form), false, [2, m, n]), [1, 1], "{m}×{n}, {form:?}");
        }
    }
    assert_eq!(launches(QR, false, [300_000, 3, 3]), [1, 1]);
    assert_eq!(launches(QR, true, [100, 24, 24]), [1, 1]);
    assert_eq!(launches(Kind::Pivoted(Pivoted), false, [100, 32, 32]), [1, 1]);
    assert_eq!(launches(Kind::Lstsq(Lstsq { rank: Rank::UnitColumns(None) }), false, [100, 16, 4]), [1, 1]);
}

/// The table of docs/devices.md.
#[test]
fn larger_matrices_take_launches_by_the_panel() {
    let table = [
        (QR, [1, 64, 64], [20, 17]),
        (QR, [16, 64, 64], [20, 17]),
        (QR, [1, 128, 128], [49, 21]),
        (QR, [1, 512, 512], [282, 46]),
        (QR, [1, 512, 16], [9, 15]),
        (QR, [1, 100_000, 8], [22, 19]),
        (Kind::Lstsq(Lstsq { rank: Rank::UnitColumns(None) }), [1, 100_000, 8], [62, 33]),
        (Kind::Lstsq(Lstsq { rank: Rank::Full }), [1, 128, 128], [71, 57]),
        (Kind::Pivoted(Pivoted), [1, 128, 128], [9, 22]),
    ];
    let found = table.map(|(kind, shape, _)| (kind, shape, launches(kind, false, shape)));
    assert_eq!(found, table);
}
