//! Fits a growth curve to pasture yields from several starts at once, and says how each yield moves the fit.
//!
//! The problem is Rat42 of NIST's Statistical Reference Datasets, from D. A. Ratkowsky, *Nonlinear Regression
//! Modeling* (1983). The starts and the certified values are NIST's.

#[path = "../common/mod.rs"]
mod common;
mod fit;

use burn::tensor::{DType, Tensor, TensorData};

const TIMES: [f64; 9] = [9., 14., 21., 28., 42., 57., 63., 70., 79.];
const YIELDS: [f64; 9] = [8.93, 10.8, 18.59, 22.33, 39.35, 56.11, 61.73, 64.62, 67.08];
const STARTS: [[f64; 3]; 2] = [[100., 1., 0.1], [75., 2.5, 0.07]];
const CERTIFIED: [f64; 3] = [7.2462237576e1, 2.6180768402, 6.7359200066e-2];
/// The step of the differences that the gradient is checked against.
const STEP: f64 = 1e-3;

fn main() {
    let device = common::device().autodiff();
    assert!(device.supports_dtype(DType::F64), "this example needs a device with f64");
    let columns = |values: &[f64], rows: usize| {
        Tensor::<3>::from_data(
            TensorData::new(values.to_vec(), [values.len() / rows, rows, 1]),
            (&device, DType::F64),
        )
    };
    let read = |tensor: Tensor<3>| tensor.into_data().iter::<f64>().collect::<Vec<_>>();
    let (x, y) = (columns(&TIMES, 9).require_grad(), columns(&YIELDS, 9).require_grad());
    let fitted = fit::fit(&x, &y, columns(STARTS.as_flattened(), 3));
    for (start, found) in STARTS.iter().zip(read(fitted.clone()).chunks(3)) {
        println!("From {start:?}: {found:.10?}");
        assert!(
            found.iter().zip(CERTIFIED).all(|(found, certified)| (found / certified - 1.0).abs() < 1e-10)
        );
    }
    println!(
        "Certified: {CERTIFIED:.10?}\n\nHow the final yield b₁ moves, by the gradient and by fitting again:"
    );

    // Each fit of these batches has one datum moved.
    let gradients = fitted.slice([0..1, 0..1]).sum().backward();
    let nudges = Tensor::<2>::eye(9, &device).cast(DType::F64).unsqueeze_dim::<3>(2) * STEP;
    for (name, data, moves) in [("time", &x, [1.0, 0.0]), ("yield", &y, [0.0, 1.0])] {
        let [low, high] = [-1.0, 1.0].map(|sign| {
            let [x, y] = [(&TIMES, moves[0]), (&YIELDS, moves[1])]
                .map(|(data, by)| columns(data, 9) + nudges.clone() * sign * by);
            fit::fit(&x, &y, columns(&CERTIFIED.repeat(9), 3)).narrow(1, 0, 1)
        });
        let (exact, refitted) = (read(data.grad(&gradients).unwrap()), read((high - low) / (2.0 * STEP)));
        println!("  for each {name:5} {exact:7.4?}\n  {:14} {refitted:7.4?}", "");
        assert!(exact.iter().zip(refitted).all(|(exact, refitted)| (exact - refitted).abs() < 1e-6));
    }
}
