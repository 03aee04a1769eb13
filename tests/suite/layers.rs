//! The layers: their values, their gradients, training and storage.

use burn::config::Config;
use burn::module::{Module, Param, ParamGroup};
use burn::nn::conv::{Conv2d, Conv2dConfig};
use burn::nn::{Linear, LinearConfig};
use burn::optim::{AdamConfig, GradientsParams};
use burn::tensor::{Device, Tensor};
use burn_qr::nn::{LeastSquares, LeastSquaresConfig, Orthogonal, cached};
use burn_qr::prelude::*;

use crate::support::*;

/// Features, targets, weights, queries and ln λ, by the normal equations.
fn predictions([x, y, w, queries, log_ridge]: &[Matrix; 5]) -> Matrix {
    let weighted = x.map(|i, _, z| z * w[[i, 0]]).adjoint();
    let gram = &(&weighted * x) + &Matrix::identity(x.cols).scaled(log_ridge[[0, 0]].re.exp());
    queries * &(&gram.inverse() * &(&weighted * y))
}

pub fn ridge_regression(device: &Device) {
    let target = Target::all(device).remove(0);
    let mut random = Generator::new(&target, 60);
    for [samples, features] in [[12, 4], [4, 12], [5, 70]] {
        // The first weight is zero, and still has a gradient.
        let w = random.dense(samples, 1).map(|i, _, z| if i == 0 { 0.0 } else { z.re + 1.5 });
        let (x, y, queries) =
            (random.dense(samples, features), random.dense(samples, 2), random.dense(3, features));
        let inputs = [x, y, w, queries, Matrix::real(&[[0.5f64.ln()]])];
        let layer = LeastSquaresConfig::new().with_ridge(0.5).init(&device.clone().autodiff());
        let [x, y, w, queries] = [0, 1, 2, 3].map(|i| target.tracked(&inputs[i..=i]).remove(0));
        let found = layer.forward(x.clone(), y.clone(), Some(w.clone()), queries.clone());
        assert_close(&Target::download(&vec![found.clone()])[0], &predictions(&inputs), 1e-5, "predictions");

        let weight = [random.dense(3, 2)];
        let gradients = (found * target.upload(&weight).remove(0)).sum().backward();
        let of_ridge = layer.log_ridge.grad(&gradients).unwrap().unsqueeze();
        let all =
            [x, y, w, queries].map(|input| input.grad(&gradients).unwrap()).into_iter().chain([of_ridge]);
        for (index, gradient) in all.enumerate() {
            let (gradient, direction) = (
                Target::download(&vec![gradient]).remove(0),
                random.dense(inputs[index].rows, inputs[index].cols),
            );
            let [low, high] = [-1e-6, 1e-6].map(|t| {
                let mut moved = inputs.clone();
                moved[index] = &moved[index] + &direction.scaled(t);
                predictions(&moved).dot(&weight[0])
            });
            let error = gradient.dot(&direction) - (high - low) / 2e-6;
            assert!(
                error.abs() < 1e-3 * gradient.frobenius(),
                "input {index} of {samples}×{features}: {error}"
            );
        }
    }
}

pub fn nothing_to_fit(device: &Device) {
    let device = device.clone().autodiff();
    let layer = LeastSquaresConfig::new().init(&device);
    for [samples, features] in [[0, 3], [4, 0], [0, 0]] {
        let ones = |rows, cols| Tensor::<2>::ones([rows, cols], &device).require_grad();
        let fit = layer.fit(ones(samples, features), ones(samples, 2), Some(ones(samples, 1)));
        assert_eq!(fit.coefficients.dims(), [features, 2]);
        let predictions = fit.predict(ones(5, features));
        assert!(predictions.to_data().iter::<f32>().eq([0.0; 10]));
        assert_eq!(layer.log_ridge.grad(&predictions.sum().backward()).unwrap().into_scalar::<f32>(), 0.0);
    }
}

#[derive(Module, Debug)]
struct Model {
    filters: Conv2d,
    embedding: Linear,
    head: LeastSquares,
}

impl Model {
    fn new(device: &Device) -> Self {
        let model = Self {
            filters: Conv2dConfig::new([1, 2], [2, 2]).init(device),
            embedding: LinearConfig::new(8, 3).init(device),
            head: LeastSquaresConfig::new().with_ridge(3.0).init(device),
        };
        model.apply_reparameterization(Orthogonal::new(ParamGroup::all()))
    }

    /// Predicts two pixels of some fixed images from their own embeddings.
    fn errors(&self) -> Tensor<2> {
        let target = Target::all(&self.head.ridge().device()).remove(0);
        let images = target.upload(&[Generator::new(&target, 61).dense(20, 9)]).remove(0);
        let pixels = images.clone().reshape([20, 9]).narrow(1, 0, 2);
        let features =
            self.embedding.forward(self.filters.forward(images.reshape([20, 1, 3, 3])).reshape([20, 8]));
        self.head.forward(features.clone(), pixels.clone(), None, features) - pixels
    }

    fn trained() -> Self {
        let (mut model, mut optimizer) = (Self::new(&Device::flex().autodiff()), AdamConfig::new().init());
        for _ in 0..150 {
            let gradients = GradientsParams::from_grads(model.errors().square().mean().backward(), &model);
            model = optimizer.step(0.05, model, gradients);
        }
        model
    }
}

#[test]
fn train_save_and_load() {
    let (device, model) = (Device::flex(), Model::trained());
    let loss = |model: &Model| model.errors().square().mean().into_scalar::<f64>();
    assert!(loss(&model) < 0.25 * loss(&Model::new(&device)), "{}", loss(&model));
    assert!(model.head.ridge().into_scalar::<f64>() < 1.0);
    let (rows, columns) = (model.filters.weight.val().reshape([2, 4]), model.embedding.weight.val());
    assert!(rows.clone().matmul(rows.transpose()).all_close(Tensor::eye(2, &device), None, Some(1e-6)));
    assert!(columns.clone().transpose().matmul(columns).all_close(Tensor::eye(3, &device), None, Some(1e-6)));

    let path = std::env::temp_dir().join(format!("burn-qr-model-{}.bpk", std::process::id()));
    model.clone().save_file(&path).unwrap();
    assert_eq!(Model::new(&device).load_file(&path).errors().into_data(), model.errors().into_data());
    assert_eq!(model.valid().materialize().errors().into_data(), model.errors().into_data());
    std::fs::remove_file(path).unwrap();
}

/// These files stand for what users have stored. They are never regenerated.
#[test]
fn stored_files_still_open() {
    let fixtures = std::path::Path::new(FIXTURES);
    let model = Model::new(&Device::flex()).load_file(fixtures.join("model-v1.bpk"));
    assert!((model.head.ridge().into_scalar::<f64>() / 0.160122 - 1.0).abs() < 1e-5);
    assert!((model.errors().square().mean().into_scalar::<f64>() / 1.92591e-4 - 1.0).abs() < 1e-3);
    let config = LeastSquaresConfig::load(fixtures.join("least-squares-v1.json")).unwrap();
    assert_eq!((config.ridge, config.learn_ridge), (0.25, false));
    assert!(!config.init(&Device::flex().autodiff()).log_ridge.val().is_require_grad());
}

#[test]
fn quantised_weights_stay_orthonormal() {
    use burn::tensor::quantization::{Calibration, QuantScheme};
    let (device, orthogonal) = (Device::flex(), Orthogonal::new(ParamGroup::all()));
    let layer = LinearConfig::new(16, 8).with_bias(false).init(&device).apply_reparameterization(orthogonal);
    let mut quantizer = burn::module::Quantizer::new(Calibration::MinMax, QuantScheme::default());
    let quantised = layer.clone().quantize_weights(&mut quantizer);
    assert!(matches!(quantised.weight.base().dtype(), burn::tensor::DType::QFloat(_)));
    let weight = quantised.forward(Tensor::eye(16, &device));
    assert!(weight.clone().all_close(layer.weight.val(), None, Some(0.02)));
    assert!(weight.clone().transpose().matmul(weight).all_close(Tensor::eye(8, &device), None, Some(1e-5)));
}

pub fn cached_weights(device: &Device) {
    let device = device.clone().autodiff();
    let orthogonal = Orthogonal::new(ParamGroup::all());
    let model = burn::nn::RnnConfig::new(3, 12, true).init(&device).apply_reparameterization(orthogonal);
    let target = Target::all(&device).remove(0);
    let input = target.upload(&[Generator::new(&target, 62).dense(7, 3)]).remove(0);
    let run = |used: &burn::nn::Rnn| {
        let output = used.forward(input.clone(), None).0;
        let gradients = output.clone().square().sum().backward();
        let weights = [&model.gate.input_transform.weight, &model.gate.hidden_transform.weight];
        let [first, second] = weights.map(|weight| weight.base().grad(&gradients).unwrap().unsqueeze());
        [output, first, second].map(|tensor| Target::download(&vec![tensor]).remove(0))
    };
    for (ours, expected) in run(&cached(&model)).iter().zip(&run(&model)) {
        assert_close(ours, expected, 1e-5, "with the weights factored once");
    }
}

#[test]
fn a_cached_weight_is_factored_once_and_never_stale() {
    let device = Device::flex().autodiff();
    let new =
        || LinearConfig::new(6, 4).init(&device).apply_reparameterization(Orthogonal::new(ParamGroup::all()));
    let (layer, other) = (new(), new());
    let once = cached(&layer);
    let storage = |weight: &Tensor<2>| {
        weight
            .clone()
            .without_autodiff()
            .try_into_primitive::<burn::backend::Flex>()
            .unwrap()
            .storage::<f32>()
            .as_ptr()
    };
    let shares = |layer: &Linear| storage(&layer.weight.val()) == storage(&layer.weight.val());
    assert!(shares(&once) && !shares(&layer) && !shares(&once.valid()));
    assert_eq!(
        once.load_record(other.clone().into_record()).weight.val().into_data(),
        other.weight.val().into_data()
    );
}

/// A layer is trained towards I from random rotations, on which a plain orthogonal weight flips half of the time.
#[test]
fn rotations_never_flip() {
    let (device, target) = (Device::flex().autodiff(), Target::all(&Device::flex()).remove(0));
    let mut random = Generator::new(&target, 64);
    for n in [3, 4, 16] {
        for start in 0..20 {
            let weight =
                Target { device: device.clone(), ..target.clone() }.upload(&[random.dense(n, n)]).remove(0);
            let layer = Linear { weight: Param::from_tensor(weight.reshape([n, n])), bias: None };
            let mut layer = layer.apply_reparameterization(Orthogonal::new(ParamGroup::all()).rotation());
            let (mut optimizer, mut distance) = (AdamConfig::new().init(), f32::INFINITY);
            for _ in 0..1000 {
                let weight = cached(&layer).weight.val();
                assert_eq!(weight.clone().detach().slogdet().0.into_scalar::<f32>(), 1.0, "{n}×{n}, {start}");
                let loss = (weight - Tensor::eye(n, &device)).square().sum();
                distance = loss.clone().into_scalar();
                if distance < 1e-2 {
                    break;
                }
                let gradients = GradientsParams::from_grads(loss.backward(), &layer);
                layer = optimizer.step(0.05, layer, gradients);
            }
            assert!(distance < 1e-2, "{n}×{n} stuck at {distance}, from start {start}");
        }
    }
}
