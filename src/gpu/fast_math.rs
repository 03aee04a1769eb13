//! Runs the kernels' C++ on the host, after a compiler that may reorder products, as Metal's does.

use std::io::Write;
use std::path::Path;
use std::process::{Command, Stdio};

use burn::tensor::{Device, Tensor, TensorData};
use cubecl::{bytes::Bytes, client::Client, server::Handle};

use crate::{ComplexTensor, prelude::*};

/// Launches the f32 kernel in this `source`, if `BURN_QR_COMPILER` names a command to compile it with. The `lists`
/// are those that `.ci/workgroups.hpp` reads before the buffers.
pub(super) fn launch(client: &Client, source: &Path, lists: [Vec<u32>; 4], handles: &[Handle]) {
    let Ok(compiler) = std::env::var("BURN_QR_COMPILER") else { return };
    let program = source.with_extension("");
    if !program.exists() {
        let text = std::fs::read_to_string(source).unwrap();
        let name = text
            .split_once("__launch_bounds__")
            .unwrap()
            .1
            .split(['(', ' '])
            .find(|word| word.contains("_f32"));
        let text = text.replace("extern __shared__", "static").replacen("[];", "[1 << 16];", 1);
        let host = source.with_extension("cpp");
        std::fs::write(&host, format!("{text}\nint main() {{ run<info_st>({}); }}\n", name.unwrap()))
            .unwrap();
        let line = format!("{compiler} {} -o {}", host.display(), program.display());
        assert!(Command::new("sh").args(["-c", &line]).status().unwrap().success(), "{line}");
    }
    let buffers = client.read(handles.to_vec()).unwrap();
    let lists = lists.map(|list| list.into_iter().flat_map(u32::to_ne_bytes).collect::<Vec<_>>());
    let mut child = Command::new(&program).stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    for bytes in lists.iter().map(|list| &list[..]).chain(buffers.iter().map(|buffer| &buffer[..])) {
        let length = (bytes.len() as u32 / 4).to_ne_bytes();
        child.stdin.as_mut().unwrap().write_all(&[&length, bytes].concat()).unwrap();
    }
    let mut output = child.wait_with_output().unwrap();
    assert!(output.status.success(), "{program:?}");
    for (handle, buffer) in handles.iter().zip(&buffers) {
        client.write(handle, Bytes::from_bytes_vec(output.stdout.drain(..buffer.len()).collect()));
    }
}

/// A call's results for A and B, each with the power of their common scale that it has.
type Call = fn([Tensor<2>; 2]) -> Vec<(Tensor<2>, i32)>;

const QR: Call = |[a, _]| {
    let (q, r) = a.qr();
    vec![(q, 0), (r, 1)]
};
const PIVOTED: Call = |[a, _]| {
    // The order of the columns that are no pivots depends on the device.
    let (k, found) = (a.dims()[0].min(a.dims()[1]), a.qr_pivoted());
    vec![(found.q, 0), (found.r.narrow(1, 0, k), 1)]
};
const LSTSQ: Call = |[a, b]| vec![(a.lstsq(b), 0)];
const COMPLEX: Call = |[a, b]| {
    let z = ComplexTensor::new(a, b);
    let ((q, r), x) = (z.clone().qr(), z.clone().lstsq(ComplexTensor::new(z.im.clone(), z.im)));
    vec![(q.im, 0), (r.re, 1), (x.re, 0)]
};

/// The shapes take a factorisation in a launch of its own, by a tree, by panels, in a program, and by steps.
#[test]
fn results_hold_at_any_scale() {
    assert!(std::env::var("BURN_QR_COMPILER").is_ok(), "`.ci/slow fastmath` runs this test");
    let mut random = fastrand::Rng::with_seed(1);
    let cases = [(QR, [9, 5]), (QR, [3000, 4]), (QR, [300, 130]), (PIVOTED, [9, 5]), (PIVOTED, [6, 600])];
    for (call, dims @ [m, n]) in
        cases.into_iter().chain([(LSTSQ, [9, 5]), (LSTSQ, [4, 9]), (COMPLEX, [9, 5])])
    {
        let operands = [(); 2].map(|()| (0..m * n).map(|_| random.f32() - 0.5).collect::<Vec<_>>());
        let results = |device: Device, scale: f64| {
            let scaled = |values: &Vec<f32>| values.iter().map(|value| value * scale as f32).collect();
            let given = operands
                .each_ref()
                .map(|values| Tensor::from_data(TensorData::new::<f32, _>(scaled(values), dims), &device));
            let unscaled = |(result, power): (Tensor<2>, i32)| -> Vec<f64> {
                result.into_data().iter::<f64>().map(|value| value / scale.powi(power)).collect()
            };
            call(given).into_iter().flat_map(unscaled).collect::<Vec<_>>()
        };
        let expected = results(Device::flex(), 1.0);
        for power in [-104, -70, 0, 70, 122] {
            let found = results(Device::wgpu(Default::default()), 2f64.powi(power));
            let is_close =
                |(found, expected): (&f64, &f64)| (found - expected).abs() <= 2e-5 * expected.abs().max(1.0);
            let wrong = found.iter().zip(&expected).find(|&pair| !is_close(pair));
            assert!(wrong.is_none(), "{dims:?} at 2^{power}: {wrong:?}");
        }
    }
}
