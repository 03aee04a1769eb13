//! `cargo bench -p burn-qr-benches`: this crate alone, on Flex in f32. `benches/compare` sets it beside its peers.

use burn::tensor::{Device, Distribution, Tensor};
use burn_qr::prelude::*;
use divan::Bencher;

const SHAPES: [[usize; 3]; 12] = [
    [1, 8, 8],
    [10_000, 3, 3],
    [10_000, 8, 8],
    [1000, 32, 32],
    [256, 128, 16],
    [64, 128, 128],
    [1, 256, 256],
    [1, 1024, 1024],
    [1, 2048, 2048],
    [1, 4096, 256],
    [1, 100_000, 32],
    [1, 256, 2048],
];

fn main() {
    divan::main();
}

fn random(shape: [usize; 3], device: &Device) -> Tensor<3> {
    Tensor::random(shape, Distribution::Normal(0.0, 1.0), device)
}

#[divan::bench(args = SHAPES, max_time = 1)]
fn forward(bencher: Bencher, shape: [usize; 3]) {
    let a = random(shape, &Device::flex());
    bencher.bench_local(|| a.clone().qr());
}

#[divan::bench(args = SHAPES, max_time = 1)]
fn forward_and_backward(bencher: Bencher, shape: [usize; 3]) {
    let device = Device::flex().autodiff();
    let a = random(shape, &device);
    let (q, r) = a.clone().qr();
    let (q_weight, r_weight) = (random(q.dims(), &device), random(r.dims(), &device));
    bencher.bench_local(|| {
        let (q, r) = a.clone().require_grad().qr();
        ((q * q_weight.clone()).sum() + (r * r_weight.clone()).sum()).backward()
    });
}

#[divan::bench(args = SHAPES, max_time = 1)]
fn least_squares(bencher: Bencher, shape: [usize; 3]) {
    let (a, b) = (random(shape, &Device::flex()), random([shape[0], shape[1], 1], &Device::flex()));
    bencher.bench_local(|| a.clone().lstsq(b.clone()));
}
