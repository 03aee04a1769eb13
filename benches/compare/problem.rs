//! One least-squares problem of the `accuracy` table, with all of its gradients.

use burn::tensor::{DType, Device, Tensor, TensorData};
use burn_qr::prelude::*;
use serde_json::Value;

/// The file `problem` has A, B and X̄, part by part, and then the weights and the ridge, all in f64.
/// It is overwritten with the rank, X, Ā and B̄, and then w̄ and λ̄.
pub fn solve(json: &Value) {
    let path = std::path::Path::new(json["folder"].as_str().unwrap()).join("problem");
    let bytes = std::fs::read(&path).unwrap();
    let mut values = bytes.as_chunks().0.iter().map(|&bytes| f64::from_le_bytes(bytes));
    let [copies, m, n, p, ridges]: [usize; 5] = serde_json::from_value(json["sizes"].clone()).unwrap();
    let (device, dtype) =
        (Device::flex().autodiff(), if json["double"] == true { DType::F64 } else { DType::F32 });
    let mut read = |count: usize, [rows, cols]: [usize; 2]| -> Vec<Tensor<3>> {
        let part = |_| {
            let values = values.by_ref().take(rows * cols).collect::<Vec<_>>().repeat(copies);
            Tensor::from_data(TensorData::new(values, [copies, rows, cols]), (&device, dtype)).require_grad()
        };
        (0..count).map(part).collect()
    };
    let [a, b, x_bar] =
        [[m, n], [m, p], [n, p]].map(|dims| read(1 + usize::from(json["complex"] == true), dims));
    let [weights, ridge] =
        [read((json["weighted"] == true).into(), [m, 1]), read(ridges.min(1), [1, ridges])];

    let options = match json["options"].as_str().unwrap() {
        "assume_full_rank" => LstsqOptions::default().assume_full_rank(),
        "numpy_rank" => LstsqOptions::default().numpy_rank(),
        "rtol" => LstsqOptions::default().rtol(json["rtol"].as_f64().unwrap()),
        _ => LstsqOptions::default(),
    };
    let complex = |parts: &[Tensor<3>]| ComplexTensor::new(parts[0].clone(), parts[1].clone());
    let (x, rank) = match a.len() {
        1 => fit([&a, &b].map(|parts| parts[0].clone()), [&weights, &ridge], options, |x| vec![x]),
        _ => fit([complex(&a), complex(&b)], [&weights, &ridge], options, |x| vec![x.re, x.im]),
    };
    let terms = x.iter().zip(x_bar).map(|(x, x_bar)| (x.clone() * x_bar).sum());
    let gradients = terms.reduce(|a, b| a + b).unwrap().backward();
    let gradients =
        [a, b, weights, ridge].concat().into_iter().map(|operand| operand.grad(&gradients).unwrap());
    let first = |result: Tensor<3>| result.narrow(0, 0, 1).into_data().iter::<f64>().collect::<Vec<_>>();
    let results = [rank].into_iter().chain(x).chain(gradients).flat_map(first);
    std::fs::write(path, results.flat_map(f64::to_le_bytes).collect::<Vec<_>>()).unwrap();
}

/// The parts of X, and the rank. A plain problem with the default options goes through `lstsq` itself.
fn fit<T: QrExt<3>>(
    [a, b]: [T; 2],
    [weights, ridge]: [&[Tensor<3>]; 2],
    options: LstsqOptions,
    parts: fn(T) -> Vec<Tensor<3>>,
) -> (Vec<Tensor<3>>, Tensor<3>) {
    let problem = LstsqProblem::new(a.clone(), b.clone()).options(options);
    let problem = weights.iter().cloned().fold(problem, LstsqProblem::weights);
    let fit = ridge.iter().cloned().fold(problem, LstsqProblem::ridge).solve();
    let is_plain = weights.is_empty() && ridge.is_empty() && options == LstsqOptions::default();
    (parts(if is_plain { a.lstsq(b) } else { fit.solution }), fit.rank.float())
}
