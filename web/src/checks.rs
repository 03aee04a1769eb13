//! Problems built from their answers: `A = Q R`, with Q from a cosine transform and a chosen R.

use std::f64::consts::PI;

use burn::tensor::{Device, Tensor};
use burn_qr::prelude::*;
use num_complex::Complex;
use wasm_bindgen::JsError;

use crate::values;

/// One matrix on the CPU.
type Known = ComplexTensor<3>;

fn known(rows: usize, cols: usize, entry: impl Fn(f64, f64) -> Complex<f64>) -> Known {
    let values: Vec<_> = (0..rows * cols).map(|at| entry((at / cols) as f64, (at % cols) as f64)).collect();
    Known::from_values(&values, [1, rows, cols], &Device::flex())
}

fn times(a: &Known, b: &Known) -> Known {
    a.clone().matmul(b.clone())
}

/// Inputs; outputs with the weights that the loss gives them; and the gradient of the last input.
struct Problem {
    inputs: Vec<Known>,
    outputs: Vec<(Known, Known)>,
    gradient: Known,
}

fn problem(op: &str, complex: bool, [m, n]: [usize; 2]) -> Problem {
    let turned = |size: f64, angle: f64| {
        if complex { Complex::new(angle.cos(), angle.sin()) * size } else { size.into() }
    };
    let (rows, cols) = (m as f64, n as f64);
    let cosine =
        |i: f64, j: f64| (PI * (i + 0.5) * j / rows).cos() * (if j == 0.0 { 1.0 } else { 2.0 } / rows).sqrt();
    let q = known(m, n, |i, j| turned(cosine(i, j), i));
    // The diagonal falls fast enough to fix the order of the pivots.
    let r = known(n, n, |i, j| {
        turned(if i == j { 2.0 - i / cols } else { f64::from(i < j) * 0.5 / cols }, j - i)
    });
    let any = |rows, cols| known(rows, cols, |i, j| turned((1.0 + i + 2.0 * j).sin(), i + j));
    let (a, w, x) = (times(&q, &r), any(m, n), any(n, 2));
    let reversed = |mat: Known| mat.map(|part| part.flip([2]));
    match op {
        // These weights make the loss ⟨W, Q R⟩ to first order.
        "qr" | "pivoted" => {
            let outputs = vec![(q.clone(), times(&w, &r.clone().adjoint())), (r, times(&q.adjoint(), &w))];
            let [input, gradient] = [a, w].map(|mat| if op == "pivoted" { reversed(mat) } else { mat });
            Problem { inputs: vec![input], outputs, gradient }
        }
        // Q is the polar factor of Q RᴴR. It cannot move along itself, so with this weight the gradient is zero.
        "svd" => {
            let input = times(&times(&q, &r.clone().adjoint()), &r);
            Problem { inputs: vec![input], outputs: vec![(q.clone(), q.clone())], gradient: q * 0.0 }
        }
        // With B = A X and the weight Aᴴ B, the gradient for B is B.
        _ => {
            let a = if op == "triangular" { r } else { a };
            let b = times(&a, &x);
            Problem {
                outputs: vec![(x, times(&a.clone().adjoint(), &b))],
                inputs: vec![a, b.clone()],
                gradient: b,
            }
        }
    }
}

fn apply<T: QrExt<3> + SvdExt<3>>(op: &str, inputs: Vec<T>) -> Vec<T> {
    let (a, b) = (inputs[0].clone(), inputs[inputs.len() - 1].clone());
    match op {
        "qr" => <[T; 2]>::from(a.qr()).into(),
        "pivoted" => {
            let found = a.qr_pivoted();
            vec![found.q, found.r]
        }
        "triangular" => vec![a.solve_triangular(b, Triangle::Upper)],
        "solve" => vec![a.solve(b)],
        "svd" => vec![a.polar()],
        _ => vec![a.lstsq(b)],
    }
}

pub async fn largest_error(
    device: &Device,
    op: &str,
    complex: bool,
    [batch, m, n]: [usize; 3],
) -> Result<f32, JsError> {
    let problem = problem(op, complex, [m, n]);
    let parts = |z: ComplexTensor<3>| [z.re, z.im].into_iter().take(1 + usize::from(complex));
    let upload =
        |mat: Known| mat.map(|part| Tensor::from_data(part.repeat_dim(0, batch).into_data(), device));
    let inputs: Vec<_> =
        problem.inputs.into_iter().map(|mat| upload(mat).map(Tensor::require_grad)).collect();
    let mut found: Vec<_> = match complex {
        true => apply(op, inputs.clone()).into_iter().flat_map(parts).collect(),
        false => apply(op, inputs.iter().map(|z| z.re.clone()).collect()),
    };
    let (expected, weights): (Vec<_>, Vec<_>) = problem.outputs.into_iter().unzip();
    let terms = found
        .iter()
        .zip(weights.into_iter().map(upload).flat_map(parts))
        .map(|(part, w)| (part.clone() * w).sum());
    let gradients = terms.reduce(|a, b| a + b).expect("there is an output").backward();
    found.extend(
        parts(inputs[inputs.len() - 1].clone()).map(|part| part.grad(&gradients).expect("it is tracked")),
    );

    let mut largest = 0.0;
    for (found, expected) in
        found.into_iter().zip(expected.into_iter().chain([problem.gradient]).flat_map(parts))
    {
        let (found, expected) = (values(found).await?, values(expected).await?);
        for error in found.iter().zip(expected.iter().cycle()).map(|(a, b)| (a - b).abs()) {
            largest = if error.is_nan() { f32::INFINITY } else { error.max(largest) };
        }
    }
    Ok(largest)
}
