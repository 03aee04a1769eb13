//! Each panic names the call, what it got and what it needs.

use burn::tensor::{DType, Device, Tensor};
use burn_qr::nn::LeastSquaresConfig;
use burn_qr::prelude::*;
use burn_qr::{ComplexTensor, qr_row_blocks, qr_tangent};

use crate::support::panic_message;

fn ones<const D: usize>(dims: [usize; D]) -> Tensor<D> {
    Tensor::ones(dims, &Device::flex())
}

#[track_caller]
fn says<T>(call: impl FnOnce() -> T, expected: &str) {
    let message = panic_message(call);
    assert!(message.starts_with(expected), "{message}");
}

#[test]
fn too_few_axes() {
    says(|| ones([3]).qr(), "qr: got a tensor of shape [3], but needs at least 2 axes");
    says(|| ones([3]).lq_with(QrOptions::default()), "lq_with: got a tensor of shape [3]");
    says(|| ones([3]).qr_r(), "qr_r: got a tensor of shape [3]");
    says(|| ones([3]).qr_pivoted(), "qr_pivoted: got a tensor of shape [3]");
    says(|| ones([3]).lstsq(ones([3])), "lstsq: got a tensor of shape [3]");
}

#[test]
fn shapes_that_disagree() {
    says(
        || ones([4, 2]).lstsq(ones([3, 1])),
        "lstsq: got shapes [4, 2] and [3, 1], but needs the same number of rows",
    );
    says(
        || ones([2, 3, 3]).lstsq(ones([4, 3, 1])),
        "lstsq: got shapes [2, 3, 3] and [4, 3, 1], but needs batch axes",
    );
    let solve = |t, b| ones(t).solve_triangular(ones(b), Triangle::Upper);
    says(|| solve([3, 2], [3, 1]), "solve_triangular: got shapes [3, 2] and [3, 1], but needs a square");
    says(
        || solve([3, 3], [2, 1]),
        "solve_triangular: got shapes [3, 3] and [2, 1], but needs the same number of rows",
    );
    says(|| qr_tangent(ones([3, 3]), ones([3, 2]), ones([3, 2])), "qr_tangent: got shapes [3, 3] and [3, 2]");
    says(|| qr_row_blocks(vec![ones([3, 2]), ones([3, 3])]), "qr_row_blocks: got shapes [3, 2] and [3, 3]");
    says(|| qr_row_blocks(Vec::<Tensor<2>>::new()), "qr_row_blocks: got no blocks");
    let z = ComplexTensor::from_real(ones([3, 2]));
    says(|| z.clone().matmul(z.clone()), "ComplexTensor::matmul: got shapes [3, 2] and [3, 2]");
    says(|| z.clone().reshape([5]), "ComplexTensor::reshape: got shape [3, 2]");
}

#[test]
fn square_systems_and_factors_that_disagree() {
    says(|| ones([3, 2]).solve(ones([3, 1])), "solve: got shape [3, 2], but needs square");
    says(
        || ones([3, 3]).solve(ones([2, 1])),
        "solve: got shapes [3, 3] and [2, 1], but needs the same number of rows",
    );
    says(|| ones([2, 3]).slogdet(), "slogdet: got shape [2, 3], but needs square");
    says(|| ones([2, 3]).qr_update(ones([1, 3])), "qr_update: got shape [2, 3], but needs square");
    says(
        || ones([3, 3]).qr_update(ones([1, 2])),
        "qr_update: got shapes [3, 3] and [1, 2], but needs the same number of columns",
    );
    says(|| ones([3]).factor(), "factor: got a tensor of shape [3]");
    let factored = ones([2, 4, 3]).factor();
    says(|| factored.solve(ones([1, 3, 1])), "Factored::solve: got shapes [2, 4, 3] and [1, 3, 1]");
    says(
        || factored.solve(ones([3, 4, 1])),
        "Factored::solve: got shapes [2, 4, 3] and [3, 4, 1], but needs batch",
    );
    says(
        || factored.solve(ones([1, 4, 1]).cast(DType::F64)),
        "Factored::solve: got operands of types F32 and F64",
    );
    says(
        || factored.solve_adjoint(ones([1, 4, 1])),
        "Factored::solve_adjoint: got shapes [2, 4, 3] and [1, 4, 1]",
    );
    says(
        || factored.ridge(ones([1, 1, 2])),
        "Factored::ridge: got shapes [2, 4, 3] and [1, 1, 2], but needs a ridge",
    );
    says(|| factored.slogdet(), "Factored::slogdet: got shape [2, 4, 3], but needs square");
    says(
        || ones([2, 2]).factor().ridge(ones([1, 1])).slogdet(),
        "Factored::slogdet: got factors with a ridge",
    );
    let z = |dims| ComplexTensor::from_real(ones(dims));
    says(
        || ComplexTensor::cat(vec![z([2, 2]), z([3, 3])], 0),
        "ComplexTensor::cat: got shapes [2, 2] and [3, 3]",
    );
    says(|| ComplexTensor::cat(vec![z([2, 2])], 2), "ComplexTensor::cat: got axis 2");
    says(|| ComplexTensor::<2>::cat(vec![], 0), "ComplexTensor::cat: got no tensors");
}

#[test]
fn weights_and_ridges_that_disagree() {
    let problem = || LstsqProblem::new(ones([2, 4, 3]), ones([1, 4, 1]));
    let start = "LstsqProblem::solve: got shapes [2, 4, 3] and";
    says(
        || problem().weights(ones([1, 1, 4])).solve(),
        &format!("{start} [1, 1, 4], but needs one weight in each row"),
    );
    says(
        || problem().ridge(ones([1, 3, 1])).solve(),
        &format!("{start} [1, 3, 1], but needs a ridge of one row"),
    );
    says(|| problem().ridge(ones([3, 1, 1])).solve(), &format!("{start} [3, 1, 1], but needs batch axes"));
    says(
        || problem().weights(ones([1, 4, 1]).cast(DType::F64)).solve(),
        "LstsqProblem::solve: got a matrix and weights of types F32 and F64",
    );
}

#[test]
fn types_that_disagree() {
    let double = ones([2, 2]).cast(DType::F64);
    says(
        || ones([2, 2]).lstsq(double.clone()),
        "lstsq: got operands of types F32 and F64, but needs one type",
    );
    says(
        || ComplexTensor::new(ones([2, 2]), double.clone()),
        "ComplexTensor::new: got real and imaginary parts of types F32 and F64",
    );
    says(
        || ComplexTensor { re: ones([2, 2]), im: ones([2, 3]) }.qr(),
        "qr: got real and imaginary parts of shapes [2, 2] and [2, 3]",
    );
    says(|| ones([4, 4]).quantize_dynamic(&Default::default()).qr(), "qr: got a quantised tensor");
}

#[cfg(feature = "ndarray")]
#[test]
fn devices_that_disagree() {
    let elsewhere = Tensor::ones([2, 2], &crate::ndarray_device());
    says(|| ones([2, 2]).lstsq(elsewhere.clone()), "lstsq: got operands on ");
    says(
        || ComplexTensor::new(ones([2, 2]), elsewhere.clone()),
        "ComplexTensor::new: got real and imaginary parts on ",
    );
}

#[test]
fn bad_settings() {
    says(
        || ones([3, 5]).null_space(1),
        "null_space: got nullity 1 for shape [3, 5], but needs a nullity from 2 to 5",
    );
    says(
        || ones([7, 5]).null_space(6),
        "null_space: got nullity 6 for shape [7, 5], but needs a nullity from 0 to 5",
    );
    says(
        || ones([3, 5]).qr_truncated(4),
        "qr_truncated: got rank 4 for shape [3, 5], but needs a rank from 0 to 3",
    );
    says(
        || LstsqOptions::default().rtol(-1.0),
        "LstsqOptions::rtol: got rtol -1, but needs a finite rtol ≥ 0",
    );
    says(|| ones([2, 2]).qr_pivoted().rank(Some(f64::NAN)), "PivotedQr::rank: got rtol NaN");
    says(
        || LeastSquaresConfig::new().with_ridge(0.0).init(&Device::flex()),
        "LeastSquaresConfig::init: got ridge 0",
    );
    let layer = LeastSquaresConfig::new().init(&Device::flex());
    says(
        || layer.fit(ones([3, 2]), ones([3, 1]), Some(ones([1, 3]))),
        "LeastSquares::fit: got shapes [3, 2] and [1, 3]",
    );
    says(
        || layer.forward(ones([3, 2]), ones([3, 1]), None, ones([1, 3])),
        "LeastSquaresFit::predict: got shapes [1, 3] and [2, 1]",
    );
}

#[cfg(any(feature = "wgpu", feature = "cuda"))]
#[test]
fn past_a_gpus_limits() {
    let tall = Tensor::<2>::ones([200_000, 1], &crate::gpu_device());
    says(
        || tall.clone().qr_with(QrOptions::default().complete()),
        "qr_with: got shape [200000, 1], but that needs a buffer of",
    );
    assert!((tall.qr_r().into_scalar::<f64>() - 200_000f64.sqrt()).abs() < 1e-3);
}
