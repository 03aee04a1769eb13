//! A device and an element type, on which any operation runs from and to plain matrices.

use burn::tensor::{DType, Device, Tensor, TensorData};
use burn_qr::prelude::*;
use burn_qr::{ComplexTensor, lq_tangent, lstsq_row_blocks, qr_row_blocks, qr_tangent};

use super::{C64, Matrix};

#[derive(Clone, Debug)]
pub struct Target {
    pub device: Device,
    pub dtype: DType,
    pub complex: bool,
}

#[derive(Clone, Copy, Debug)]
pub enum Op {
    Qr(QrOptions),
    Lq(QrOptions),
    Rq,
    R,
    L,
    /// A, B → Qᴴ B, R
    Multiply,
    /// Q, R, order, rank
    Pivoted,
    /// As `Pivoted`
    Truncated(usize),
    NullSpace(usize),
    Solve(Triangle),
    /// A, B → X, by `lstsq` itself
    Solution,
    /// X, residuals, rank
    Lstsq(LstsqOptions),
    /// A, B, then the real parts of the weights and of the ridge if they are asked for → as `Lstsq`
    Problem {
        weights: bool,
        ridge: bool,
        options: LstsqOptions,
    },
    /// A, B, then the real part of the ridge if it is asked for → the answer
    Factored {
        ridge: bool,
        options: LstsqOptions,
        asks: Question,
    },
    /// A, B → X
    SquareSolve,
    /// The phase, the logarithm
    Slogdet,
    /// U, the singular values, Vᴴ
    Svd,
    SingularValues,
    Polar,
    /// For real types alone
    NearestRotation,
    /// R, rows → R
    Update,
    /// A, dA → dQ, dR
    QrTangent,
    /// A, dA → dL, dQ
    LqTangent,
    /// Blocks → each block of Q, R
    QrBlocks,
    /// A₁, B₁, A₂, B₂, … → X, residuals, rank
    LstsqBlocks(LstsqOptions),
}

#[derive(Clone, Copy, Debug)]
pub enum Question {
    Solve,
    Adjoint,
    Leverages,
    LeaveOneOut,
    GramLogdet,
    /// The rank, the independent columns
    Columns,
    Slogdet,
}

/// A real tensor, or the two parts of a complex one.
pub type Parts = Vec<Tensor<3>>;

impl Op {
    pub fn qr() -> Self {
        Self::Qr(QrOptions::default())
    }

    pub fn lq() -> Self {
        Self::Lq(QrOptions::default())
    }

    pub fn lstsq() -> Self {
        Self::Lstsq(LstsqOptions::default())
    }

    pub fn problem(weights: bool, ridge: bool) -> Self {
        Self::Problem { weights, ridge, options: LstsqOptions::default() }
    }

    pub fn factored(ridge: bool, asks: Question) -> Self {
        Self::Factored { ridge, options: LstsqOptions::default(), asks }
    }

    pub fn apply(self, inputs: Vec<Parts>) -> Vec<Parts> {
        if inputs[0].len() == 1 {
            return self.apply_as(inputs.into_iter().flatten().collect(), |tensor| vec![tensor]);
        }
        let inputs = inputs.into_iter().map(|parts| ComplexTensor::new(parts[0].clone(), parts[1].clone()));
        self.apply_as(inputs.collect(), |z| vec![z.re, z.im])
    }

    fn apply_as<T: QrExt<3> + SvdExt<3>>(self, inputs: Vec<T>, parts: fn(T) -> Parts) -> Vec<Parts> {
        let (a, b) = (inputs[0].clone(), || inputs[1].clone());
        let pair = |(first, second)| vec![parts(first), parts(second)];
        let solved = |fit: burn_qr::Lstsq<T, 3>| {
            vec![parts(fit.solution), vec![fit.residuals], vec![fit.rank.float()]]
        };
        // An imaginary part stays on the tape, with a gradient of zero.
        let real = |input: &T| parts(input.clone()).into_iter().reduce(|re, im| re + im * 0.0).unwrap();
        let determinant = |(phase, log)| vec![parts(phase), vec![log]];
        match self {
            Self::Qr(options) if options == QrOptions::default() => pair(a.qr()),
            Self::Lq(options) if options == QrOptions::default() => pair(a.lq()),
            Self::Qr(options) => pair(a.qr_with(options)),
            Self::Lq(options) => pair(a.lq_with(options)),
            Self::Rq => pair(a.rq()),
            Self::L => vec![parts(a.lq_l())],
            Self::R => vec![parts(a.qr_r())],
            Self::Multiply => pair(a.qr_multiply(b())),
            Self::Pivoted | Self::Truncated(_) => {
                let found =
                    if let Self::Truncated(rank) = self { a.qr_truncated(rank) } else { a.qr_pivoted() };
                let rank = found.rank(None).float();
                vec![parts(found.q), parts(found.r), vec![found.perm.float()], vec![rank]]
            }
            Self::NullSpace(nullity) => vec![parts(a.null_space(nullity))],
            Self::Solve(triangle) => vec![parts(a.solve_triangular(b(), triangle))],
            Self::Solution => vec![parts(a.lstsq(b()))],
            Self::Lstsq(options) => solved(a.lstsq_with(b(), options)),
            Self::Problem { weights, ridge, options } => {
                let mut problem = LstsqProblem::new(a, b()).options(options);
                if weights {
                    problem = problem.weights(real(&inputs[2]));
                }
                if ridge {
                    problem = problem.ridge(real(inputs.last().unwrap()));
                }
                solved(problem.solve())
            }
            Self::Factored { ridge, options, asks } => {
                let plain =
                    if options == LstsqOptions::default() { a.factor() } else { a.factor_with(options) };
                let factored = if ridge { plain.ridge(real(inputs.last().unwrap())) } else { plain };
                match asks {
                    Question::Solve => vec![parts(factored.solve(b()))],
                    Question::Adjoint => vec![parts(factored.solve_adjoint(b()))],
                    Question::Leverages => vec![vec![factored.leverages()]],
                    Question::LeaveOneOut => vec![parts(factored.leave_one_out(b()))],
                    Question::GramLogdet => vec![vec![factored.gram_logdet()]],
                    Question::Columns => {
                        vec![vec![factored.rank().float()], vec![factored.independent_columns().float()]]
                    }
                    Question::Slogdet => determinant(factored.slogdet()),
                }
            }
            Self::Svd => {
                let svd = a.svd();
                vec![parts(svd.u), vec![svd.s], parts(svd.vh)]
            }
            Self::SingularValues => vec![vec![a.singular_values()]],
            Self::Polar => vec![parts(a.polar())],
            Self::NearestRotation => vec![vec![burn_qr::nearest_rotation(real(&a))]],
            Self::SquareSolve => vec![parts(a.solve(b()))],
            Self::Slogdet => determinant(a.slogdet()),
            Self::Update => vec![parts(a.qr_update(b()))],
            Self::QrTangent => {
                let (q, r) = a.qr();
                pair(qr_tangent(q, r, b()))
            }
            Self::LqTangent => {
                let (l, q) = a.lq();
                pair(lq_tangent(l, q, b()))
            }
            Self::QrBlocks => {
                let (q, r) = qr_row_blocks(inputs);
                q.into_iter().chain([r]).map(parts).collect()
            }
            Self::LstsqBlocks(options) => {
                let blocks = inputs.chunks(2).map(|both| (both[0].clone(), both[1].clone()));
                solved(lstsq_row_blocks(blocks.collect(), options))
            }
        }
    }
}

impl Target {
    /// Real and complex, in f32 and, where the device has it, f64.
    pub fn all(device: &Device) -> Vec<Self> {
        let types = [DType::F32, DType::F64].into_iter().filter(|&dtype| device.supports_dtype(dtype));
        types
            .flat_map(|dtype| [false, true].map(|complex| Self { device: device.clone(), dtype, complex }))
            .collect()
    }

    /// Those that `BURN_QR_TYPES` names, if it is set: `f32` and `f64`, and `c32` and `c64` for complex ones.
    pub fn chosen(device: &Device) -> Vec<Self> {
        let mut all = Self::all(device);
        let Ok(names) = std::env::var("BURN_QR_TYPES") else { return all };
        all.retain(|it| {
            names.contains(&format!("{}{}", if it.complex { 'c' } else { 'f' }, 8 * it.dtype.size()))
        });
        assert!(!all.is_empty(), "{device:?} has none of {names}");
        all
    }

    /// Where finite differences are taken.
    pub fn reference(&self) -> Self {
        Self { device: Device::flex(), dtype: DType::F64, complex: self.complex }
    }

    pub fn epsilon(&self) -> f64 {
        if self.dtype == DType::F64 { f64::EPSILON } else { f32::EPSILON.into() }
    }

    pub fn describe(&self, what: impl std::fmt::Debug) -> String {
        format!("{what:?} in {}{:?}", if self.complex { "complex " } else { "" }, self.dtype)
    }

    pub fn upload(&self, batch: &[Matrix]) -> Parts {
        let part = |pick: fn(&C64) -> f64| {
            let values: Vec<f64> = batch.iter().flat_map(|matrix| matrix.entries.iter().map(pick)).collect();
            let data = TensorData::new(values, [batch.len(), batch[0].rows, batch[0].cols]);
            Tensor::from_data(data.convert_dtype(self.dtype), (&self.device, self.dtype))
        };
        if self.complex { vec![part(|z| z.re), part(|z| z.im)] } else { vec![part(|z| z.re)] }
    }

    pub fn download(parts: &Parts) -> Vec<Matrix> {
        let [batch, rows, cols] = parts[0].dims();
        let values: Vec<Vec<f64>> = parts.iter().map(|part| part.to_data().iter().collect()).collect();
        let entry = |at: usize| C64::new(values[0][at], values.get(1).map_or(0.0, |im| im[at]));
        (0..batch).map(|b| Matrix::from_fn(rows, cols, |i, j| entry((b * rows + i) * cols + j))).collect()
    }

    /// A batch of each input in, a batch of each output out.
    pub fn run_batch(&self, op: Op, inputs: &[Vec<Matrix>]) -> Vec<Vec<Matrix>> {
        op.apply(inputs.iter().map(|batch| self.upload(batch)).collect()).iter().map(Self::download).collect()
    }

    pub fn run(&self, op: Op, inputs: &[&Matrix]) -> Vec<Matrix> {
        self.run_batch(op, &singles(inputs)).into_iter().flatten().collect()
    }

    pub fn tracked(&self, batch: &[Matrix]) -> Parts {
        let device =
            if self.device.is_autodiff() { self.device.clone() } else { self.device.clone().autodiff() };
        Self { device, ..self.clone() }.upload(batch).into_iter().map(Tensor::require_grad).collect()
    }

    /// The gradients of `Σ Re⟨weight, output⟩` over the outputs that have a weight.
    pub fn backward(
        &self,
        inputs: &[Parts],
        outputs: Vec<Parts>,
        weights: &[Option<Vec<Matrix>>],
    ) -> Vec<Vec<Matrix>> {
        let used =
            outputs.into_iter().zip(weights).filter_map(|(output, weight)| Some((output, weight.as_ref()?)));
        let terms = used.flat_map(|(output, weight)| output.into_iter().zip(self.upload(weight)));
        let term = |(output, weight): (Tensor<3>, Tensor<3>)| (output.to_device(&self.device) * weight).sum();
        let gradients = terms.map(term).reduce(|a, b| a + b).unwrap().backward();
        let of = |part: &Tensor<3>| {
            let gradient = part.grad(&gradients).expect("every input gets a gradient");
            assert_eq!((gradient.dims(), gradient.dtype()), (part.dims(), part.dtype()));
            gradient
        };
        inputs.iter().map(|parts| Self::download(&parts.iter().map(of).collect())).collect()
    }

    pub fn gradient_batch(
        &self,
        op: Op,
        inputs: &[Vec<Matrix>],
        weights: &[Option<Vec<Matrix>>],
    ) -> Vec<Vec<Matrix>> {
        let inputs: Vec<_> = inputs.iter().map(|batch| self.tracked(batch)).collect();
        self.backward(&inputs, op.apply(inputs.clone()), weights)
    }

    pub fn gradient(&self, op: Op, inputs: &[&Matrix], weights: &[Option<&Matrix>]) -> Vec<Matrix> {
        let weights: Vec<_> =
            weights.iter().map(|weight| weight.map(|matrix| vec![matrix.clone()])).collect();
        self.gradient_batch(op, &singles(inputs), &weights).into_iter().flatten().collect()
    }
}

pub fn singles(matrices: &[&Matrix]) -> Vec<Vec<Matrix>> {
    matrices.iter().map(|&matrix| vec![matrix.clone()]).collect()
}
