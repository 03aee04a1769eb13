//! Finds the ground state of a spin chain, as a complex matrix product state.
//!
//! The Hamiltonian is `Σ (e^{iφ} S⁺ S⁻ + e^{−iφ} S⁻ S⁺) / 2` over neighbours: an XX chain with a
//! twist. A QR sweep makes every site left-orthonormal. An LQ sweep then carries the centre back,
//! and in that form the energy of each bond needs only its own two sites.

mod common;

use std::f64::consts::PI;

use burn::module::{Module, Param};
use burn::optim::{AdamConfig, GradientsParams};
use burn::tensor::{Device, Tensor, TensorData};
use burn_qr::{ComplexTensor, prelude::*};
use num_complex::Complex;

const SITES: usize = 8;
const BOND: usize = 8;
const TWIST: f64 = 0.7;
const STEPS: usize = 400;

/// Each site is left bond × spin × right bond.
#[derive(Module, Debug)]
struct State {
    re: Vec<Param<Tensor<3>>>,
    im: Vec<Param<Tensor<3>>>,
}

/// The size of the bond to the left of `site`.
fn bond(site: usize) -> usize {
    BOND.min(1 << site.min(SITES - site))
}

fn inner_product(a: ComplexTensor<3>, b: ComplexTensor<3>) -> Tensor<1> {
    (a.re * b.re + a.im * b.im).sum()
}

impl State {
    fn random(device: &Device) -> Self {
        let mut rng = fastrand::Rng::with_seed(0);
        let mut part = |site| {
            let shape = [bond(site), 2, bond(site + 1)];
            let values = (0..shape.iter().product()).map(|_| rng.f32() - 0.5).collect();
            Param::from_data(TensorData::new::<f32, _>(values, shape), device)
        };
        Self { re: (0..SITES).map(&mut part).collect(), im: (0..SITES).map(&mut part).collect() }
    }

    fn energy(&self, coupling: &ComplexTensor<3>) -> Tensor<1> {
        let site = |at: usize| {
            ComplexTensor::new(self.re[at].val(), self.im[at].val()).reshape([bond(at), 2 * bond(at + 1)])
        };
        let (mut centre, mut left) = (site(0), Vec::new());
        for at in 1..SITES {
            let (q, r) = centre.reshape([2 * bond(at - 1), bond(at)]).qr();
            left.push(q);
            centre = r.matmul(site(at));
        }
        let mut energies = Vec::new();
        for (at, q) in left.into_iter().enumerate().rev() {
            let pair = q.clone().matmul(centre.clone()).reshape([bond(at), 4, bond(at + 2)]);
            let acted = coupling.clone().matmul(pair.clone());
            energies.push(inner_product(pair.clone(), acted) / inner_product(pair.clone(), pair));
            centre = q.matmul(centre.lq().0).reshape([bond(at), 2 * bond(at + 1)]);
        }
        Tensor::cat(energies, 0).sum()
    }
}

fn main() {
    let device = common::device().autodiff();
    // On ↑↑, ↑↓, ↓↑, ↓↓.
    let mut coupling = [Complex::ZERO; 16];
    (coupling[4 + 2], coupling[2 * 4 + 1]) =
        (Complex::new(TWIST.cos(), TWIST.sin()) / 2.0, Complex::new(TWIST.cos(), -TWIST.sin()) / 2.0);
    let coupling = ComplexTensor::from_values(&coupling, [1, 4, 4], &device);
    // The chain is one of free fermions, whose ground state fills every mode of negative energy.
    let exact: f64 = (1..=SITES).map(|mode| (PI * mode as f64 / (SITES + 1) as f64).cos().min(0.0)).sum();

    let (mut state, mut optimizer) = (State::random(&device), AdamConfig::new().init());
    for step in 0..STEPS {
        let energy = state.energy(&coupling);
        if step % 50 == 0 {
            println!("step {step:3}: energy {:.6}", energy.clone().into_scalar::<f64>());
        }
        let gradients = GradientsParams::from_grads(energy.backward(), &state);
        state = optimizer.step(0.03, state, gradients);
    }
    let energy = state.energy(&coupling).into_scalar::<f64>();
    println!("Energy of {SITES} spins at bond size {BOND}: {energy:.6}. Exact: {exact:.6}.");
    assert!((energy - exact).abs() < 1e-3, "training did not converge");
}
