//! The Rust side of `run.py`: times one library on the cases that arrive as lines of JSON.
//!
//! A case names its operation, type, shape and device, and a folder of raw inputs. The answer is
//! the best time in seconds; the results go back to the folder, to be checked against the peers'.

mod problem;
mod tasks;

use std::cell::Cell;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use burn::module::{Module, ParamGroup};
use burn::tensor::{DType, Device, Tensor, TensorData};
use burn_qr::{nearest_rotation, nn, prelude::*, qr_tangent};
#[cfg(feature = "faer")]
use rayon::prelude::*;
use serde_json::Value;

/// A real tensor, or the two parts of a complex one.
type Parts = Vec<Tensor<3>>;

struct Case {
    json: Value,
    shape: [usize; 3],
    folder: PathBuf,
    device: Device,
}

fn main() {
    if !std::env::args().any(|argument| argument == "--serve") {
        return println!("Run benches/compare/run.py, which drives this program.");
    }
    for line in std::io::stdin().lines() {
        let json: Value = serde_json::from_str(&line.unwrap()).unwrap();
        if json["op"] == "problem" {
            problem::solve(&json);
            println!("0");
            continue;
        }
        let device = match json["device"].as_str().unwrap() {
            #[cfg(feature = "ndarray")]
            #[allow(deprecated, reason = "Burn 0.22 deprecates NdArray, and still ships it")]
            "ndarray" => Device::ndarray(),
            #[cfg(feature = "cuda")]
            "cuda" => Device::cuda(0),
            #[cfg(feature = "vulkan")]
            "vulkan" => Device::vulkan(Default::default()),
            #[cfg(feature = "wgpu")]
            "wgpu" => Device::wgpu(Default::default()),
            "flex" => Device::flex(),
            other => panic!("the feature for {other} is off"),
        };
        #[cfg(any(feature = "cuda", feature = "wgpu"))]
        if json["op"] == "name" {
            println!("{}", Value::from(device.identity().expect("the device is a GPU").name));
            continue;
        }
        let shape = serde_json::from_value(json["shape"].clone()).unwrap();
        let case = Case { folder: Path::new(json["folder"].as_str().unwrap()).into(), json, shape, device };
        let seconds = match (case.text("library"), case.text("op")) {
            #[cfg(feature = "faer")]
            ("faer", "matmul") => case.faer_product(),
            #[cfg(feature = "faer")]
            ("faer", _) => case.faer_qr(),
            (_, "qr" | "lq") => case.factorisation(),
            (_, "launch") => case.one_launch(),
            (_, "recurrent") => case.recurrent(),
            (_, "further" | "further_deficient") => case.further_solve(),
            (_, "path") => case.ridge_path(),
            (_, "update") => case.update(),
            (_, "few_shot") => case.few_shot(),
            _ => case.other_call(),
        };
        println!("{seconds}");
    }
}

impl Case {
    fn text(&self, key: &str) -> &str {
        self.json[key].as_str().unwrap()
    }

    /// The best of the runs that fit the case's budget, after one that warms up; or the first alone.
    fn best<T>(&self, mut run: impl FnMut() -> T) -> (f64, T) {
        let budget = Duration::from_secs_f64(self.json["seconds"].as_f64().unwrap());
        let mut result = (self.json["first"] != true).then(&mut run);
        let (mut best, start, is_first) = (f64::INFINITY, Instant::now(), result.is_none());
        while best.is_infinite() || (start.elapsed() < budget && !is_first) {
            drop(result.take());
            let begun = Instant::now();
            result = Some(run());
            best = best.min(begun.elapsed().as_secs_f64());
        }
        (best, result.unwrap())
    }

    /// The time of one call among many that are queued back to back, after one that warms up.
    /// Their number doubles until the case's budget is spent. The best round counts, of at least two,
    /// so that one stall does not.
    fn queued(&self, run: impl Fn() -> Parts) -> (f64, Parts) {
        let budget = Duration::from_secs_f64(self.json["seconds"].as_f64().unwrap());
        let mut results = run();
        self.device.sync().unwrap();
        let (mut best, mut calls, mut rounds, start) = (f64::INFINITY, 1, 0, Instant::now());
        while rounds < 2 || start.elapsed() < budget {
            let begun = Instant::now();
            for _ in 0..calls {
                results.clear();
                results = run();
            }
            self.device.sync().unwrap();
            let spent = begun.elapsed();
            best = best.min(spent.as_secs_f64() / f64::from(calls));
            rounds += 1;
            if spent < budget / 2 {
                calls *= 2;
            }
        }
        (best, results)
    }

    fn read(&self, name: &str, [rows, cols]: [usize; 2], device: &Device) -> Parts {
        let dtype = if self.text("dtype") == "f64" { DType::F64 } else { DType::F32 };
        let part = |index| {
            let bytes = std::fs::read(self.folder.join(format!("{name}{index}"))).unwrap();
            // A copy in an ordinary allocation, as a tensor that some operation made would be.
            Tensor::from_data(
                TensorData::from_bytes_vec(bytes, [self.shape[0], rows, cols], dtype),
                (device, dtype),
            ) * 1.0
        };
        (0..if self.text("dtype") == "c64" { 2 } else { 1 }).map(part).collect()
    }

    fn factor(&self, a: Parts) -> Vec<Parts> {
        let real = a[0].clone();
        let (left, right) = match (self.text("library"), self.text("op")) {
            ("burn", _) => burn::linalg::qr(real, true),
            _ if a.len() == 2 => {
                let (q, r) = ComplexTensor::new(real, a[1].clone()).qr();
                return vec![vec![q.re, q.im], vec![r.re, r.im]];
            }
            (_, "lq") => real.lq(),
            _ => real.qr(),
        };
        vec![vec![left], vec![right]]
    }

    fn factorisation(&self) -> f64 {
        let ([_, m, n], backward) = (self.shape, self.json["backward"] == true);
        let device = if backward { self.device.clone().autodiff() } else { self.device.clone() };
        let a = self.read("a", [m, n], &device);
        let others = match backward {
            true => [self.read("left", [m, m.min(n)], &device), self.read("right", [m.min(n), n], &device)]
                .concat(),
            false => Vec::new(),
        };
        let backward_seconds = Cell::new(f64::INFINITY);
        let run = || {
            if !backward {
                return self.factor(a.clone()).concat();
            }
            // With no library, the weights stand in for the factors, and the loss alone is timed.
            let alone = self.text("library") == "none";
            let a: Parts =
                if alone { &others } else { &a }.iter().cloned().map(Tensor::require_grad).collect();
            let mut results = if alone { a.clone() } else { self.factor(a.clone()).concat() };
            let terms =
                results.iter().zip(&others).map(|(factor, weight)| (factor.clone() * weight.clone()).sum());
            let (loss, start) = (terms.reduce(|a, b| a + b).unwrap(), Instant::now());
            let gradients = loss.backward();
            backward_seconds.set(backward_seconds.get().min(start.elapsed().as_secs_f64()));
            results.extend(a.iter().map(|part| part.grad(&gradients).unwrap()));
            results
        };
        let seconds = self.timed(run);
        if self.json["only_backward"] == true { backward_seconds.get() } else { seconds }
    }

    /// One result, and with a backward pass the gradient for A. Every operand is tracked.
    fn other_call(&self) -> f64 {
        let ([_, m, n], op, backward) = (self.shape, self.text("op"), self.json["backward"] == true);
        let device = if backward { self.device.clone().autodiff() } else { self.device.clone() };
        let second = if op == "tangent" { ("da", [m, n]) } else { ("b", [m, 1]) };
        let operands = [("a", [m, n]), second, ("weights", [m, 1]), ("ridge", [1, 1])]
            .map(|(name, dims)| self.read(name, dims, &device).remove(0));
        self.timed(|| {
            let operand = |index: usize| operands[index].clone().set_require_grad(backward);
            let tracked = operand(0);
            let (a, mut more_results) = (tracked.clone(), Vec::new());
            let result = match op {
                "svd" => {
                    let svd = a.svd();
                    more_results = vec![svd.s, svd.vh];
                    svd.u
                }
                "rotation" => nearest_rotation(a),
                "rq" => a.rq().1,
                "qr_r" => a.qr_r(),
                "lq_l" => a.lq_l(),
                "multiply" => a.qr_multiply(operand(1)).0,
                "pivoted" => a.qr_pivoted().q,
                "truncated" => a.qr_truncated((m.min(n) / 4).clamp(1, 32)).q,
                "null_space" => a.null_space(n - m),
                "tangent" => {
                    let (q, r) = a.qr();
                    qr_tangent(q, r, operand(1)).0
                }
                "solve" => a.solve_triangular(operand(1), Triangle::Upper),
                "square" => a.solve(operand(1)),
                "slogdet" => a.slogdet().1,
                "qr_for_r" => a.qr().1,
                "lstsq" | "deficient" | "half_rank" => a.lstsq(operand(1)),
                _ => {
                    let mut problem = LstsqProblem::new(a, operand(1));
                    if op != "ridge" {
                        problem = problem.weights(operand(2));
                    }
                    if op == "weights" { problem } else { problem.ridge(operand(3)) }.solve().solution
                }
            };
            let solves = self.json["solves"] == true;
            let term = |result: &Tensor<3>| if solves { result.clone() } else { result.clone().abs() }.sum();
            let loss = || more_results.iter().fold(term(&result), |sum, other| sum + term(other));
            let gradient = backward.then(|| tracked.grad(&loss().backward()).unwrap());
            [result].into_iter().chain(gradient).collect()
        })
    }

    /// One of Burn's own operations, which is a single kernel on a GPU.
    fn one_launch(&self) -> f64 {
        let [_, m, n] = self.shape;
        let a = self.read("a", [m, n], &self.device).remove(0);
        self.timed(|| vec![a.clone() + 1.0])
    }

    /// A training step of a recurrent layer, for a batch, a number of steps and a hidden size.
    fn recurrent(&self) -> f64 {
        let (device, hidden, weights) = (self.device.clone().autodiff(), self.shape[2], self.text("library"));
        let mut layer = burn::nn::RnnConfig::new(hidden, hidden, true).init(&device);
        if weights != "plain" {
            layer = layer.apply_reparameterization(nn::Orthogonal::new(ParamGroup::all()));
        }
        let input = Tensor::<3>::ones(self.shape, &device) * 0.1;
        let step = || {
            let used = if weights == "cached" { nn::cached(&layer) } else { layer.clone() };
            used.forward(input.clone(), None).0.sum().backward()
        };
        self.best(step).0
    }

    /// Times `run`, and leaves its results in the folder if the case asks for them. On a GPU, a launch that
    /// failed shows only then: waiting for the device does not report it.
    fn timed(&self, run: impl Fn() -> Parts) -> f64 {
        // The inputs may still be on their way.
        self.device.sync().unwrap();
        let (seconds, results) = if self.json["queued"] == true {
            self.queued(run)
        } else {
            self.best(|| (run(), self.device.sync().unwrap()).0)
        };
        if self.json["keep"] == true {
            for (index, result) in results.into_iter().enumerate() {
                std::fs::write(self.folder.join(format!("result{index}")), &result.into_data().bytes()[..])
                    .unwrap();
            }
        }
        seconds
    }
}

#[cfg(feature = "faer")]
impl Case {
    /// One call for each matrix, with threads over the batch if there is one.
    fn faer_qr(&self) -> f64 {
        let [batch, m, n] = self.shape;
        let values: Vec<f32> = self.read("a", [m, n], &self.device)[0].to_data().iter().collect();
        faer::set_global_parallelism(if batch > 1 || m * n < 4096 {
            faer::Par::Seq
        } else {
            faer::Par::rayon(0)
        });
        let one = |values: &[f32]| {
            let qr = faer::MatRef::from_row_major_slice(values, m, n).qr();
            (qr.compute_thin_Q(), qr.thin_R().to_owned())
        };
        let (seconds, factors) = self.best(|| {
            if batch == 1 { vec![one(&values)] } else { values.par_chunks(m * n).map(one).collect() }
        });
        for index in 0..2 {
            let rows = factors.iter().flat_map(|(q, r)| [q, r][index].row_iter());
            let bytes: Vec<u8> =
                rows.flat_map(|row| row.iter()).flat_map(|value| value.to_le_bytes()).collect();
            std::fs::write(self.folder.join(format!("result{index}")), bytes).unwrap();
        }
        seconds
    }

    /// The rate of this product is the ceiling for a large factorisation.
    fn faer_product(&self) -> f64 {
        let a = faer::Mat::<f32>::from_fn(self.shape[1], self.shape[1], |i, j| ((i + j) % 7) as f32);
        let mut product = a.clone();
        self.best(|| {
            faer::linalg::matmul::matmul(&mut product, faer::Accum::Replace, &a, &a, 1.0, faer::Par::rayon(0))
        })
        .0
    }
}
