//! One piece of work whose items are independent, so that it needs no barrier inside.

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
    pub const CODE: usize = 0;
    pub const ITEMS: usize = 1;
    pub const ROWS: usize = 2;
    pub const COLS: usize = 3;
    pub const DEPTH: usize = 4;
    pub const FLAGS: usize = 5;
    /// The constant is the sum of these two.
    pub const HIGH: usize = 6;
    pub const LOW: usize = 7;
}

/// A unit scans at most this many entries for a norm or a maximum; longer ones take two levels.
pub(super) const CHUNK: usize = 256;
/// Sums are taken this many terms at a time, so that their rounding does not grow with the length.
pub(super) const TERMS_PER_SUM: usize = 16;

/// What an instruction does. Its kernel has the details.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Code {
    /// From global memory to a fused launch's own, and back.
    Load,
    Store,
    Map,
    /// An item is a square tile of this side.
    Product(usize),
    Solve,
    Norms,
    Permute,
    MakeReflector,
    Reflect,
    FinishColumn,
    Largest,
    SwapColumns,
    Eliminate,
}

impl Code {
    /// The tile of a product within a fused launch.
    pub const FUSED_PRODUCT: Self = Self::Product(2);
    /// Every code that a program may hold. A code's number is its position here.
    pub const FUSED: [Self; 13] = [
        Self::Load,
        Self::Store,
        Self::Map,
        Self::FUSED_PRODUCT,
        Self::Solve,
        Self::Norms,
        Self::Permute,
        Self::MakeReflector,
        Self::Reflect,
        Self::FinishColumn,
        Self::Largest,
        Self::SwapColumns,
        Self::Eliminate,
    ];

    pub fn is_transfer(self) -> bool {
        matches!(self, Self::Load | Self::Store)
    }
}

/// The numbers of the entrywise rules.
pub(super) mod rule {
    pub const FILL: u32 = 0;
    pub const COPY: u32 = 1;
    pub const SCALE: u32 = 2;
    pub const ADD: u32 = 3;
    pub const MUL: u32 = 4;
    pub const DIV: u32 = 5;
    pub const REAL: u32 = 6;
    pub const EXCEEDS: u32 = 7;
    pub const BALANCE: u32 = 8;
    pub const WHERE: u32 = 9;
    pub const COLUMN_NUMBER: u32 = 10;
    pub const MASKED: u32 = 11;
    pub const INNER: u32 = 12;
    pub const ROOT: u32 = 13;
    pub const WITHIN: u32 = 14;
}

/// The rows of the table that has a column for each reflector.
pub(super) mod scalar {
    pub const TAU: u32 = 0;
    pub const SIGN: u32 = 1;
    pub const NORM: u32 = 2;
    pub const COUNT: usize = 3;
}

/// The bits of a product's option.
pub(super) const KEEP: u32 = 1;
pub(super) const NEGATE: u32 = 2;

#[derive(Clone, Copy, Debug)]
pub(super) struct Instruction {
    pub code: Code,
    /// An operand that the code does not use repeats another.
    pub operands: [Mat; 3],
    /// A length or a column, beside the shape of the destination.
    pub depth: usize,
    pub option: u32,
    pub constant: f64,
}

/// Where a view is, in elements of the memory that it is bound to.
#[derive(Clone, Copy)]
pub(super) struct Address {
    /// Of the buffer's real part, and from there to its imaginary part.
    pub start: isize,
    pub to_imaginary: isize,
    pub batch_stride: isize,
}

impl Instruction {
    pub fn new(code: Code, operands: [Mat; 3]) -> Self {
        Self { code, operands, depth: 0, option: 0, constant: 0.0 }
    }

    pub fn map(dst: Mat, rule: Rule, x: Mat, y: Mat) -> Self {
        let (option, constant) = match rule {
            Rule::Fill(c) => (rule::FILL, c),
            Rule::Copy => (rule::COPY, 0.0),
            Rule::Scale(c) => (rule::SCALE, c),
            Rule::Add(c) => (rule::ADD, c),
            Rule::Mul => (rule::MUL, 0.0),
            Rule::Div => (rule::DIV, 0.0),
            Rule::Real => (rule::REAL, 0.0),
            Rule::Exceeds(c) => (rule::EXCEEDS, c),
            Rule::Balance => (rule::BALANCE, 0.0),
            Rule::Masked => (rule::MASKED, 0.0),
            Rule::Inner => (rule::INNER, 0.0),
            Rule::Root => (rule::ROOT, 0.0),
            Rule::Within(c) => (rule::WITHIN, c),
            Rule::Where => (rule::WHERE, 0.0),
        };
        Self { option, constant, ..Self::new(Code::Map, [dst, x, y]) }
    }

    pub fn product(code: Code, dst: Mat, update: Update, a: Mat, b: Mat) -> Self {
        let option = if update.keeps() { KEEP } else { 0 } | if update.negates() { NEGATE } else { 0 };
        Self { depth: a.cols, option, ..Self::new(code, [dst, a, b]) }
    }

    pub fn is_map(&self, rule: u32) -> bool {
        self.code == Code::Map && self.option == rule
    }

    /// Whether what the destination held matters.
    pub fn reads_destination(&self) -> bool {
        match self.code {
            Code::Map => self.option == rule::WHERE,
            Code::Product(_) => self.option & KEEP != 0,
            Code::Load | Code::Store | Code::Norms | Code::Permute | Code::Largest => false,
            _ => true,
        }
    }

    /// Whether `X` is a result too.
    pub fn writes_x(&self) -> bool {
        matches!(self.code, Code::MakeReflector | Code::Eliminate)
    }

    /// The number of items for each matrix, and the loop iterations within one.
    pub fn size(&self) -> (usize, usize) {
        let [rows, cols] = self.operands[DST].dims();
        let sum = |terms: usize| terms + 2 * terms.div_ceil(TERMS_PER_SUM) + 2;
        match self.code {
            Code::Load | Code::Store | Code::Map | Code::Permute => (rows * cols, 0),
            Code::Product(side) => (rows.div_ceil(side) * cols.div_ceil(side), sum(self.depth)),
            Code::Solve => (cols, rows * (rows + 5) / 2),
            Code::Norms => (rows * cols, 2 * sum(self.depth.min(CHUNK))),
            Code::MakeReflector => (1, 3 * sum(rows)),
            Code::Reflect => (cols, 2 * sum(rows)),
            Code::Largest => (cols, self.depth.min(CHUNK) + 1),
            Code::FinishColumn | Code::SwapColumns => (rows, 0),
            Code::Eliminate => (rows, cols + 1),
        }
    }

    /// The loop iterations of each unit, if `team` of them share a matrix.
    pub fn iterations(&self, team: usize) -> usize {
        let (items, each) = self.size();
        items.div_ceil(team) * (each + 1)
    }

    /// The words that kernels decode. Strides wrap, so a negative one steps backward.
    pub fn encode(&self, addresses: [Address; 3]) -> [u32; WORDS] {
        let [dst, x, y] = self.operands;
        let number = Code::FUSED.iter().position(|&code| code == self.code).unwrap_or(0);
        let flags = self.option << 2 | u32::from(y.conjugate) << 1 | u32::from(x.conjugate);
        // Two f32 hold any count exactly, and any cut-off well enough.
        let high = self.constant as f32;
        let low = (self.constant - f64::from(high)) as f32;
        let [number, items, rows, cols, depth] =
            [number, self.size().0, dst.rows, dst.cols, self.depth].map(|n| n as u32);
        let mut words = [[number, items, rows, cols, depth, flags, high.to_bits(), low.to_bits()]; 4];
        for (words, (mat, address)) in words[1..].iter_mut().zip(self.operands.into_iter().zip(addresses)) {
            let edge = |diagonal: isize| diagonal.clamp(-(mat.rows as isize), mat.cols as isize);
            *words = [
                address.start + mat.place.offset,
                address.batch_stride,
                mat.place.block_stride,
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
