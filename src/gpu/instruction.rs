//! One step of a pass, as the kernels receive it.

use crate::engine::{Mat, Rule, Update};

/// The operands of an instruction, by position.
pub(super) const DST: usize = 0;
pub(super) const X: usize = 1;
pub(super) const Y: usize = 2;

/// An instruction is a header and three views, each of this many words.
pub(super) const FIELDS: usize = 8;
pub(super) const WORDS: usize = 4 * FIELDS;

/// The positions of the words of the header.
pub(super) mod header {
    /// From its lowest bit: the code (4), which operands are conjugated (2), the option (6), the index.
    pub const KIND: usize = 0;
    pub const ROUNDS: usize = 1;
    pub const ROWS: usize = 2;
    pub const COLS: usize = 3;
    pub const DEPTH: usize = 4;
    /// The slices in the upper half, the stride in the lower.
    pub const SPREAD: usize = 5;
    /// The constant is the sum of these two.
    pub const HIGH: usize = 6;
    pub const LOW: usize = 7;
}

/// A team takes the norm of at most this many rows; longer columns take two levels.
pub(super) const CHUNK: usize = 4096;
/// Sums are taken this many terms at a time, so that their rounding does not grow with the length.
pub(super) const TERMS_PER_SUM: usize = 8;
/// Each unit of a tiled product holds a square of this side.
pub(super) const SQUARE: usize = 4;

/// What an instruction does. Its kernel has the details.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Code {
    /// Between global memory and a program's own.
    Transfer,
    /// Makes what follows in a program depend on a flag, or cease to.
    Guard,
    Map,
    Permute,
    Norms,
    /// A product, as an inner product for each entry.
    Dots,
    Solve,
    /// A whole factorisation, in registers.
    Factor,
    /// A product, by tiles in shared memory.
    Tiles,
    /// One column of a pivoted factorisation that is too large for registers.
    PivotStep,
}

/// The options of [`Code::Map`].
pub(super) mod rule {
    pub const FILL: u32 = 0;
    pub const COPY: u32 = 1;
    pub const SCALE: u32 = 2;
    pub const ADD: u32 = 3;
    pub const MUL: u32 = 4;
    pub const MASKED: u32 = 5;
    pub const DIV: u32 = 6;
    pub const REAL: u32 = 7;
    pub const INNER: u32 = 8;
    pub const ROOT: u32 = 9;
    pub const EXCEEDS: u32 = 10;
    pub const WITHIN: u32 = 11;
    pub const BALANCE: u32 = 12;
    pub const WHERE: u32 = 13;
    pub const COLUMN_NUMBER: u32 = 14;
    pub const OPPOSITE_SIGN: u32 = 15;
}

/// The bits of the other codes' options.
pub(super) mod option {
    /// Of a transfer.
    pub const STORE: u32 = 1;
    /// Of a guard.
    pub const FLAGGED: u32 = 1;
    /// Of a permutation.
    pub const INVERSE: u32 = 1;
    /// Of a product.
    pub const KEEP: u32 = 1;
    pub const NEGATE: u32 = 2;
    /// Of a solve: with a row of pivots, or as the elimination of a signed LU.
    pub const PIVOTS: u32 = 1;
    pub const LU: u32 = 2;
    /// Of a factorisation.
    pub const COLUMNS: u32 = 1;
    pub const ROWS: u32 = 2;
    pub const MONOTONE: u32 = 4;
    pub const FORM_Q: u32 = 8;
}

/// The rows of the table under a factorisation's R. Its columns are those of A, or the steps.
pub(super) mod table {
    /// By column.
    pub const IMPORTANCE: u32 = 0;
    /// By step.
    pub const ORDER: u32 = 1;
    pub const INVERSE_TAU: u32 = 2;
    pub const SIGN: u32 = 3;
    /// The rows that [`Code::Factor`](super::Code::Factor) has. The others carry state between launches.
    pub const SHORT: u32 = 4;
    /// By step: its row, and its pivot times its importance.
    pub const ROW: u32 = 4;
    pub const LENGTH: u32 = 5;
    /// By column: how many before it were chosen.
    pub const PASSED: u32 = 6;
    /// By column, in two rows that take turns: its norm, or −1 once it is chosen.
    pub const NORMS: u32 = 7;
    pub const LONG: u32 = 9;
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Instruction {
    pub code: Code,
    /// An operand that the code does not use repeats another.
    pub operands: [Mat; 3],
    /// A length beside the shape of the destination.
    pub depth: usize,
    pub option: u32,
    /// A step's number, a transfer's buffers, or the instructions that a guard covers.
    pub index: usize,
    pub constant: f64,
}

/// How the units of a team share an instruction. Each item takes `slices` units, `stride` apart.
/// All are powers of two, and a round is as many items as the team takes at once.
#[derive(Clone, Copy, Debug)]
pub(super) struct Spread {
    pub rounds: usize,
    pub slices: usize,
    pub stride: usize,
}

/// Where a view's buffer is, in elements of the memory that it is bound to.
#[derive(Clone, Copy, Default)]
pub(super) struct Address {
    /// Of the real part, and from there to the imaginary part.
    pub start: isize,
    pub to_imaginary: isize,
    pub batch_stride: isize,
    pub block_stride: isize,
}

impl Instruction {
    pub fn new(code: Code, operands: [Mat; 3]) -> Self {
        Self { code, operands, depth: 0, option: 0, index: 0, constant: 0.0 }
    }

    pub fn with_option(self, option: u32) -> Self {
        Self { option, ..self }
    }

    pub fn map(dst: Mat, rule: Rule, x: Mat, y: Mat) -> Self {
        let (option, constant) = match rule {
            Rule::Fill(c) => (rule::FILL, c),
            Rule::Copy => (rule::COPY, 0.0),
            Rule::Scale(c) => (rule::SCALE, c),
            Rule::Add(c) => (rule::ADD, c),
            Rule::Mul => (rule::MUL, 0.0),
            Rule::Masked => (rule::MASKED, 0.0),
            Rule::Div => (rule::DIV, 0.0),
            Rule::Real => (rule::REAL, 0.0),
            Rule::Inner => (rule::INNER, 0.0),
            // A shader may not spell NaN, nor count on its square root to make one.
            Rule::Root => (rule::ROOT, f64::NAN),
            Rule::Exceeds(c) => (rule::EXCEEDS, c),
            Rule::Within(c) => (rule::WITHIN, c),
            Rule::Balance => (rule::BALANCE, 0.0),
            Rule::Where => (rule::WHERE, 0.0),
        };
        Self { option, constant, ..Self::new(Code::Map, [dst, x, y]) }
    }

    pub fn product(code: Code, dst: Mat, update: Update, a: Mat, b: Mat) -> Self {
        let option =
            if update.keeps() { option::KEEP } else { 0 } | if update.negates() { option::NEGATE } else { 0 };
        Self { depth: a.cols, option, ..Self::new(code, [dst, a, b]) }
    }

    pub fn is_map(&self, rule: u32) -> bool {
        self.code == Code::Map && self.option == rule
    }

    /// Whether what the destination held matters.
    pub fn reads_destination(&self) -> bool {
        match self.code {
            Code::Map => self.option == rule::WHERE,
            Code::Dots | Code::Tiles => self.option & option::KEEP != 0,
            Code::Permute => self.option == option::INVERSE,
            Code::Transfer | Code::Norms => false,
            Code::Guard | Code::Solve | Code::Factor | Code::PivotStep => true,
        }
    }

    /// The words that kernels decode. Strides wrap, so a negative one steps backward.
    pub fn encode(&self, spread: Spread, addresses: [Address; 3]) -> [u32; WORDS] {
        let [dst, x, y] = self.operands;
        let conjugates = usize::from(x.conjugate) | usize::from(y.conjugate) << 1;
        let kind = self.code as usize | conjugates << 4 | (self.option as usize) << 6 | self.index << 12;
        // Two f32 hold any count exactly, and any cut-off well enough.
        let high = self.constant.clamp(f32::MIN.into(), f32::MAX.into()) as f32;
        let low = if high.abs() == f32::MAX { 0.0 } else { (self.constant - f64::from(high)) as f32 };
        let [kind, rounds, rows, cols, depth, spread] =
            [kind, spread.rounds, dst.rows, dst.cols, self.depth, spread.slices << 16 | spread.stride]
                .map(|n| n as u32);
        let mut words = [[kind, rounds, rows, cols, depth, spread, high.to_bits(), low.to_bits()]; 4];
        for (words, (mat, address)) in words[1..].iter_mut().zip(self.operands.into_iter().zip(addresses)) {
            let edge = |diagonal: isize| diagonal.clamp(-(mat.rows as isize), mat.cols as isize);
            *words = [
                address.start + mat.place.offset,
                address.batch_stride,
                address.block_stride + mat.place.block_stride,
                address.to_imaginary,
                mat.row_stride,
                mat.col_stride,
                edge(mat.band.low),
                edge(mat.band.high),
            ]
            .map(|word| word as u32);
        }
        core::array::from_fn(|index| words[index / FIELDS][index % FIELDS])
    }
}
