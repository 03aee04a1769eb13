//! What is particular to complex tensors.

use burn::tensor::{DType, Device, Tensor};
use burn_qr::{ComplexTensor, prelude::*};

use crate::support::*;

fn complex_f32(device: &Device) -> Target {
    Target { device: device.clone(), dtype: DType::F32, complex: true }
}

fn joined(parts: &[Tensor<3>]) -> ComplexTensor<3> {
    ComplexTensor::new(parts[0].clone(), parts[1].clone())
}

pub fn known_factors(device: &Device) {
    let target = complex_f32(device);
    let i = Matrix::from_fn(1, 1, |_, _| C64::I);
    assert_eq!(target.run(Op::qr(), &[&i]), [i.clone(), Matrix::identity(1)]);

    let real = Target { complex: false, ..target.clone() };
    let mut random = Generator::new(&real, 40);
    let (a, b) = (random.benign(7, 4), random.dense(7, 2));
    for op in
        [Op::qr(), Op::Qr(QrOptions::default().complete().lapack_signs()), Op::lq(), Op::Pivoted, Op::lstsq()]
    {
        for (ours, expected) in target.run(op, &[&a, &b]).iter().zip(real.run(op, &[&a, &b])) {
            assert_close(ours, &expected, 1e-6, &target.describe(op));
            assert!(ours.entries.iter().all(|z| z.im == 0.0));
        }
    }
}

pub fn one_part_tracked_or_used(device: &Device) {
    let target = complex_f32(device);
    let mut random = Generator::new(&target, 41);
    let (a, w) = ([random.benign(5, 3)], random.dense(5, 3).map(|_, _, z| C64::I * z.im));
    let both = target.gradient(Op::qr(), &[&a[0]], &[Some(&w)]).remove(0);
    let real = Target { complex: false, ..target.clone() };
    for (part, expected) in [both.map(|_, _, z| z.re), both.map(|_, _, z| z.im)].iter().enumerate() {
        let mut parts = target.upload(&a);
        parts[part] = target.tracked(&a).remove(part);
        let only_imaginary = vec![vec![joined(&parts).qr().0.im]];
        let found =
            real.backward(&[vec![parts[part].clone()]], only_imaginary, &[Some(vec![w.map(|_, _, z| z.im)])]);
        assert_close(&found[0][0], expected, 1e-6, "one part");
    }
}

pub fn arithmetic(device: &Device) {
    let target = complex_f32(device);
    let mut random = Generator::new(&target, 42);
    let (a, b, w) = (
        [random.dense(3, 4), random.dense(3, 4)],
        [random.dense(4, 5)],
        vec![random.dense(3, 5), random.dense(3, 5)],
    );
    let inputs = [target.tracked(&a), target.tracked(&b)];
    let (x, y) = (joined(&inputs[0]), joined(&inputs[1]));
    let read = |z: ComplexTensor<3>| Target::download(&vec![z.re, z.im]).remove(0);
    assert_eq!(read(y.clone().adjoint()), b[0].adjoint());
    assert_close(&read(y.clone() + y.clone().conj()), &b[0].map(|_, _, z| 2.0 * z.re), 1e-7, "a sum");
    assert_eq!(read(-y.clone() - y.clone()), b[0].scaled(-2.0));
    assert_eq!(y.clone().reshape([20]).into_values::<f64>(), b[0].entries);
    assert_eq!(read(ComplexTensor::from_values(&b[0].entries, [1, 4, 5], device)), b[0]);

    let product = x.matmul(y);
    assert_close(&read(product.clone()), &(&a[0] * &b[0]), 1e-6, "a product");
    let found = target.backward(&inputs, vec![vec![product.re, product.im]], &[Some(w.clone())]);
    assert_close(&found[0][1], &(&w[1] * &b[0].adjoint()), 1e-6, "the left gradient");
    assert_close(
        &found[1][0],
        &(&(&a[0].adjoint() * &w[0]) + &(&a[1].adjoint() * &w[1])),
        1e-6,
        "the right gradient",
    );
}

#[test]
fn entrywise_products_and_joins() {
    let target = Target::all(&Device::flex()).pop().unwrap();
    let mut random = Generator::new(&target, 66);
    let (a, b) = (random.dense(3, 2), random.dense(1, 2));
    let [x, y] = [&a, &b]
        .map(|m| target.upload(std::slice::from_ref(m)))
        .map(|z| ComplexTensor::new(z[0].clone(), z[1].clone()));
    let check = |z: ComplexTensor<3>, expected: Matrix| {
        assert_close(&Target::download(&vec![z.re, z.im])[0], &expected, 1e-15, "entrywise")
    };
    check(x.clone() * y.clone(), a.map(|_, j, z| z * b[[0, j]]));
    check(x.clone() / (y.clone() * 1e200) * 1e200, a.map(|_, j, z| z / b[[0, j]]));
    check(x.clone() * b[[0, 0]] / b[[0, 1]] / 2.0, a.map(|_, _, z| z * b[[0, 0]] / b[[0, 1]] / 2.0));
    check(x.clone().transpose(), a.adjoint().map(|_, _, z| z.conj()));
    check(x.clone() / x.clone().abs(), a.map(|_, _, z| z / z.norm_sqr().sqrt()));
    let z = ComplexTensor::from_values(&[C64::new(3.0, -4.0), C64::ZERO], [2], &Device::flex().autodiff());
    let z = z.map(Tensor::require_grad);
    let gradients = z.clone().abs().sum().backward();
    let found = z.map(|part| part.grad(&gradients).unwrap()).into_values::<f64>();
    assert!((found[0] - C64::new(0.6, -0.8)).norm_sqr() < 1e-12 && found[1] == C64::ZERO, "{found:?}");
    check(x.clone() * y.re.clone(), a.map(|_, j, z| z * b[[0, j]].re));
    check(x.clone() * 0.1, a.scaled(0.1));
    check(ComplexTensor::from_real(x.clone().norm_sqr()), a.map(|_, _, z| z.norm_sqr()));
    check(ComplexTensor::cat(vec![x, y], 1), a.above(&b));
}
