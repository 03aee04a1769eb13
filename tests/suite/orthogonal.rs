//! Square orthogonal weights keep their determinant, in training and in records.

use burn::module::{Module, ParamGroup, Quantizer};
use burn::nn::{Linear, LinearConfig, LinearLayout};
use burn::optim::{AdamConfig, GradientsParams, decay::WeightDecayConfig};
use burn::tensor::quantization::{Calibration, QuantScheme, QuantStore, QuantValue, ScaleDtype};
use burn::tensor::{DType, Device, Tensor};
use burn_qr::{nn::Orthogonal, prelude::*};

use crate::support::*;

#[derive(Module, Debug)]
struct Squares {
    rows: Linear,
    columns: Linear,
}

fn by_default() -> Orthogonal {
    Orthogonal::new(ParamGroup::all())
}

impl Squares {
    fn plain(device: &Device) -> Self {
        let config = LinearConfig::new(3, 3).with_bias(false);
        Self { rows: config.init(device), columns: config.with_layout(LinearLayout::Col).init(device) }
    }

    fn stored(orthogonal: Orthogonal, name: &str, device: &Device) -> Self {
        Self::plain(device).apply_reparameterization(orthogonal).loaded(name)
    }

    fn loaded(self, name: &str) -> Self {
        self.load_file(format!("{FIXTURES}/squares-{name}-v1.bpk"))
    }

    fn weights(&self) -> Tensor<3> {
        Tensor::stack(vec![self.rows.weight.val(), self.columns.weight.val()], 0)
    }

    fn trained(mut self, goal: &Tensor<3>, adam: &AdamConfig, steps: usize) -> Self {
        let mut optimizer = adam.init();
        for _ in 0..steps {
            let loss = (self.weights() - goal.clone()).square().sum();
            let gradients = GradientsParams::from_grads(loss.backward(), &self);
            self = optimizer.step(0.05, self, gradients);
        }
        self
    }

    fn reloaded(&self, into: Self) -> Self {
        into.load_record(self.clone().into_record())
    }
}

fn matrices(tensor: Tensor<3>) -> Matrix {
    Target::download(&vec![tensor.reshape([1, 6, 3])]).remove(0)
}

#[track_caller]
fn assert_same_weights(found: &Squares, expected: &Squares) {
    assert_close(&matrices(found.weights()), &matrices(expected.weights()), 1e-5, "the weights");
}

/// The weights, turned by nearly a half turn that takes their last columns to the other side.
fn far_goal(model: &Squares) -> Tensor<3> {
    let (sin, cos) = 2.8f32.sin_cos();
    let turn =
        Tensor::from_floats([[[1., 0., 0.], [0., cos, -sin], [0., sin, cos]]], &model.weights().device());
    model.weights().detach().matmul(turn)
}

#[test]
fn old_records_of_both_signs_load_as_they_did() {
    let positive = [
        [0.774416, 0.602426, -0.193295],
        [-0.628503, 0.767560, -0.125839],
        [0.072557, 0.218938, 0.973037],
        [0.249570, 0.914780, -0.317636],
        [-0.935638, 0.312341, 0.164390],
        [0.249591, 0.256166, 0.933854],
    ];
    let negative = [
        [-0.908336, 0.218078, -0.356885],
        [0.256731, 0.964351, -0.064152],
        [-0.330173, 0.149895, 0.931943],
        [-0.540404, 0.720702, -0.434226],
        [0.644648, 0.686295, 0.336792],
        [-0.540733, 0.097919, 0.835476],
    ];
    for (name, weights, sign) in [("positive", positive, 1.0), ("negative", negative, -1.0)] {
        let found = |orthogonal| matrices(Squares::stored(orthogonal, name, &Device::flex()).weights());
        let expected = Matrix::real(&weights);
        assert_close(&found(by_default()), &expected, 1e-5, name);
        assert_close(
            &found(by_default().rotation()),
            &expected.map(|_, j, z| z * [1.0, 1.0, sign][j]),
            1e-5,
            name,
        );
    }
}

pub fn square_weights_pass_through_singular_free_matrices(device: &Device) {
    let device = device.clone().autodiff();
    let decaying = AdamConfig::new().with_weight_decay(Some(WeightDecayConfig::new(1e-3)));
    for (orthogonal, name, adam) in [
        (by_default(), "positive", AdamConfig::new()),
        (by_default(), "negative", decaying),
        (by_default().rotation(), "negative", AdamConfig::new()),
    ] {
        let start = Squares::stored(orthogonal.clone(), name, &device);
        let goal = far_goal(&start);
        let model = start.trained(&goal, &adam, 120);
        assert_close(&matrices(model.weights()), &matrices(goal), 0.05, name);
        for orthogonal in [orthogonal, by_default()] {
            let fresh = || Squares::plain(&device).apply_reparameterization(orthogonal.clone());
            assert_same_weights(&model.reloaded(fresh()), &model);
            assert_same_weights(&model.valid().reloaded(fresh()), &model);
        }
    }
}

#[test]
fn copies_of_a_model_keep_their_own_determinants() {
    let (device, adam) = (Device::flex().autodiff(), AdamConfig::new());
    let fresh = || Squares::plain(&device).apply_reparameterization(by_default());
    let positive = fresh().loaded("positive");
    let negative = positive.clone().loaded("negative");
    let [positive, negative] =
        [positive, negative].map(|model| model.clone().trained(&far_goal(&model), &adam, 120));
    for (model, sign) in [(&positive, 1.0), (&negative, -1.0)] {
        assert!(model.weights().slogdet().0.into_data().iter::<f32>().eq([sign; 2]));
        assert_eq!(
            model.rows.weight.base().slogdet().0.into_scalar::<f32>(),
            -sign,
            "it has passed through zero"
        );
        assert_same_weights(&model.reloaded(fresh()), model);
        assert_same_weights(&burn_qr::nn::cached(model), model);
    }

    // A plain copy is saved as it is, whatever becomes of its determinant.
    for model in [fresh().loaded("positive"), positive] {
        let mirror = Tensor::from_floats([[[-1., 1., 1.]]], &device);
        let plain = model.clone().materialize().trained(&(model.weights().detach() * mirror), &adam, 120);
        assert_same_weights(&plain.reloaded(Squares::plain(&device)), &plain);
    }
}

#[test]
fn a_quantised_square_weight_loads_as_it_was_saved() {
    let device = Device::flex();
    let fresh = || Squares::plain(&device).apply_reparameterization(by_default());
    let path = std::env::temp_dir().join(format!("burn-qr-quantised-squares-{}.bpk", std::process::id()));
    let by_tensor = QuantScheme::default().with_store(QuantStore::Native);
    let by_row = by_tensor.per_block([3], ScaleDtype::F32);
    for name in ["positive", "negative"] {
        let start = Squares::stored(by_default(), name, &device.clone().autodiff());
        // Training takes the determinant of each free matrix through zero.
        let trained = start.clone().trained(&far_goal(&start), &AdamConfig::new(), 120);
        for (model, stays_quantised) in
            [(start.valid(), true), (trained.valid(), false), (trained.reloaded(fresh()), true)]
        {
            for scheme in [by_tensor, by_row, by_row.with_value(QuantValue::Q4F)] {
                let mut quantizer = Quantizer::new(Calibration::MinMax, scheme);
                let quantised = model.clone().quantize_weights(&mut quantizer);
                quantised.clone().save_file(&path).unwrap();
                let loaded = fresh().load_file(&path);
                std::fs::remove_file(&path).unwrap();
                for found in [&loaded, &loaded.reloaded(fresh())] {
                    assert!(found.rows.weight.val().all_close(
                        quantised.rows.weight.val(),
                        Some(0.0),
                        Some(1e-6)
                    ));
                    // Burn rounds blocks again as it transposes a column-layout weight, even a plain one.
                    if scheme == by_tensor {
                        assert_same_weights(found, &quantised);
                    }
                }
                if stays_quantised {
                    assert!(matches!(loaded.rows.weight.base().dtype(), DType::QFloat(_)));
                }
            }
        }
    }
}
