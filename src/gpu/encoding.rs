//! Instructions as the words that kernels read. `kernels::step::decode` is the inverse.
//!
//! ```text
//!            0        1        2        3           4        5        6        7
//!   header │ kind   │ rounds │ rows   │ cols      │ depth  │ spread │ constant, as a sum │
//!   dst    │ first  │ to the next     │ to the    │ to the next     │ the band's         │
//!   x      │ entry  │ matrix │ block  │ imaginary │ row    │ column │ lowest │ highest   │
//!   y      │        │        │        │ part      │        │        │ diagonal           │
//!
//!   kind,   from bit 0:  code (5) │ x, y are conjugated (2) │ option (5) │ index (20)
//!   spread, from bit 0:  stride (10) │ slices (10) │ count (12)
//! ```
//!
//! Where a kernel picks its buffers as it runs, the index holds their numbers: for each view, three bits
//! for the real part and three for the imaginary one.

use super::instruction::{Instruction, Method, PivotRule, Search, Spread, Work};
use crate::engine::{Mat, Measure, Rule};

/// The views of a record, by position.
pub(super) const DST: usize = 0;
pub(super) const X: usize = 1;
pub(super) const Y: usize = 2;

/// A record is a header and three views, each of this many words.
pub(super) const FIELDS: usize = 8;
pub(super) const WORDS: usize = 4 * FIELDS;
pub(super) type Record = [u32; WORDS];

/// The positions of the words of the header.
pub(super) mod header {
    pub const KIND: usize = 0;
    pub const ROUNDS: usize = 1;
    pub const ROWS: usize = 2;
    pub const COLS: usize = 3;
    pub const DEPTH: usize = 4;
    pub const SPREAD: usize = 5;
    pub const HIGH: usize = 6;
    pub const LOW: usize = 7;
}

/// The function of a kernel that runs an instruction.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Code {
    Transfer,
    Guard,
    NextBlock,
    Map,
    Permute,
    Norms,
    Dots,
    Tiles,
    LargeTiles,
    Split,
    Solve,
    Eliminate,
    Factor,
    PivotSteps,
    FormQ,
    Reflect,
    LuSteps,
    Rotate,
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
    pub const TIMES: u32 = 16;
    /// The rules from here on take many operations, and so have a branch of their own.
    pub const PHASE: u32 = 17;
    pub const POWER_OF_TWO: u32 = 18;
    pub const LOG: u32 = 19;
}

/// The bits of the other codes' options.
pub(super) mod option {
    /// Of a transfer.
    pub const STORE: u32 = 1;
    pub const FENCE: u32 = 2;
    /// Of a guard.
    pub const FLAGGED: u32 = 1;
    /// Of a permutation.
    pub const INVERSE: u32 = 1;
    /// Of norms.
    pub const LARGEST: u32 = 1;
    /// Of a product.
    pub const KEEP: u32 = 1;
    pub const NEGATE: u32 = 2;
    /// Of a solve.
    pub const PIVOTS: u32 = 1;
    /// Of a factorisation.
    pub const COLUMNS: u32 = 1;
    pub const ROWS: u32 = 2;
    pub const MONOTONE: u32 = 4;
    pub const FORM_Q: u32 = 8;
    /// Of Gaussian elimination, beside `COLUMNS`.
    pub const BY_SIZES: u32 = 2;
}

/// The most steps in one instruction.
pub(super) const MOST_COUNT: usize = (1 << 12) - 1;

/// Where a view's buffer is, in elements of the memory that it is bound to.
#[derive(Clone, Copy, Default)]
pub(super) struct Address {
    /// Of the real part, and from there to the imaginary part.
    pub start: isize,
    pub to_imaginary: isize,
    pub batch_stride: isize,
    pub block_stride: isize,
}

/// The address of a matrix in one launch, and the bindings of its two parts.
pub(super) type Locate<'a> = &'a dyn Fn(Mat) -> (Address, [usize; 2]);

/// A record, before its views have addresses.
#[derive(Clone, Copy)]
struct Fields {
    code: Code,
    /// A kernel may read a view that it does not use, so that repeats another.
    views: [Option<Mat>; 3],
    option: u32,
    /// With none, the bindings go there.
    index: Option<usize>,
    count: usize,
    depth: usize,
    constant: f64,
}

fn bit(is_set: bool, bit: u32) -> u32 {
    if is_set { bit } else { 0 }
}

fn number_and_constant(rule: Rule) -> (u32, f64) {
    match rule {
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
        Rule::Times => (rule::TIMES, 0.0),
        Rule::Phase => (rule::PHASE, 0.0),
        Rule::PowerOfTwo => (rule::POWER_OF_TWO, 0.0),
        Rule::Log => (rule::LOG, f64::NEG_INFINITY),
    }
}

/// The constant of a map travels as two f32, and a `count` of factors of 2⁶⁴ that those could not hold.
/// With this bit, they are factors of 2⁻⁶⁴.
pub(super) const SMALL_FACTORS: u32 = 32;
pub(super) const MOST_FACTORS: u32 = 16;
pub(super) const CONSTANT_FACTOR: f64 = (1u128 << 64) as f64;

/// What is left of a constant without those factors, and their count.
fn within_f32(constant: f64) -> (f64, usize) {
    let (mut rest, mut count) = (constant, 0);
    while rest.is_finite() && rest.abs() > CONSTANT_FACTOR {
        (rest, count) = (rest / CONSTANT_FACTOR, count + 1);
    }
    while rest != 0.0 && rest.abs() < 1.0 / CONSTANT_FACTOR {
        (rest, count) = (rest * CONSTANT_FACTOR, (count + 1) | SMALL_FACTORS as usize);
    }
    (rest, count)
}

impl Fields {
    fn new(code: Code, views: [Mat; 3], option: u32) -> Self {
        Self { code, views: views.map(Some), option, index: None, count: 0, depth: 0, constant: 0.0 }
    }

    fn jump(code: Code, distance: usize) -> Self {
        Self { code, views: [None; 3], option: 0, index: Some(distance), count: 0, depth: 0, constant: 0.0 }
    }

    fn factoring(code: Code, work: Work, y: Mat, choice: Option<PivotRule>, form_q: bool) -> Self {
        let pivoting = choice.map_or(0, |PivotRule { rows, monotone, .. }| {
            option::COLUMNS | bit(rows, option::ROWS) | bit(monotone, option::MONOTONE)
        });
        let fields = Self::new(code, [work.columns, work.top, y], pivoting | bit(form_q, option::FORM_Q));
        Self { depth: work.n, constant: choice.map_or(0.0, |choice| choice.slack), ..fields }
    }

    fn of(instruction: &Instruction) -> Self {
        match *instruction {
            Instruction::Load { local, global } => Self::new(Code::Transfer, [local, local, global], 0),
            Instruction::Store { global, local, fence } => {
                Self::new(Code::Transfer, [global, local, global], option::STORE | bit(fence, option::FENCE))
            }
            Instruction::Guard { flag, covers } => {
                Self { index: Some(covers), ..Self::new(Code::Guard, [flag; 3], option::FLAGGED) }
            }
            Instruction::EndGuard => Self::jump(Code::Guard, 0),
            Instruction::NextBlock { covers, blocks } => {
                Self { depth: blocks, ..Self::jump(Code::NextBlock, covers) }
            }
            Instruction::Map { dst, rule, x, y } => {
                let (option, constant) = number_and_constant(rule);
                let (constant, count) = within_f32(constant);
                Self { constant, count, ..Self::new(Code::Map, [dst, x, y], option) }
            }
            Instruction::Count { dst } => Self::new(Code::Map, [dst; 3], rule::COLUMN_NUMBER),
            Instruction::OppositeSigns { dst, x } => Self::new(Code::Map, [dst, x, x], rule::OPPOSITE_SIGN),
            Instruction::Permute { dst, src, order, inverse } => {
                Self::new(Code::Permute, [dst, src, order], bit(inverse, option::INVERSE))
            }
            Instruction::Norms { dst, measure, a } => {
                let option = bit(measure == Measure::Largest, option::LARGEST);
                Self { depth: a.rows, ..Self::new(Code::Norms, [dst, a, a], option) }
            }
            Instruction::Product { dst, update, a, b, method } => {
                let code = match method {
                    Method::Dots => Code::Dots,
                    Method::Tiles => Code::Tiles,
                    Method::LargeTiles => Code::LargeTiles,
                    Method::Split => Code::Split,
                };
                let option = bit(update.keeps(), option::KEEP) | bit(update.negates(), option::NEGATE);
                Self { depth: a.cols, ..Self::new(code, [dst, a, b], option) }
            }
            Instruction::Solve { b, t, pivots } => {
                Self::new(Code::Solve, [b, t, pivots.unwrap_or(t)], bit(pivots.is_some(), option::PIVOTS))
            }
            Instruction::Eliminate { a } => Self::new(Code::Eliminate, [a; 3], 0),
            Instruction::LuSteps { a, table, search, first, count } => {
                let option = bit(search != Search::Column, option::COLUMNS)
                    | bit(search == Search::ByColumnSizes, option::BY_SIZES);
                let fields = Self::new(Code::LuSteps, [a, table, table], option);
                Self { index: Some(first), count, ..fields }
            }
            Instruction::Rotate { sweep, tolerance, first, count } => {
                let fields = Self::new(Code::Rotate, [sweep.work, sweep.scales, sweep.marks], 0);
                Self { index: Some(first), count, constant: tolerance, ..fields }
            }
            Instruction::Factor { work, choice, form_q } => {
                Self::factoring(Code::Factor, work, work.top, choice, form_q)
            }
            Instruction::PivotSteps { work, choice, vectors, first, count } => {
                let fields = Self::factoring(Code::PivotSteps, work, vectors, Some(choice), vectors.cols > 2);
                Self { index: Some(first), count, ..fields }
            }
            Instruction::FormQ { q, table, vectors, first, count } => {
                Self { index: Some(first), count, ..Self::new(Code::FormQ, [q, table, vectors], 0) }
            }
            Instruction::Reflect { a, r, q, carried } => {
                let views = [r, a, carried.map_or(a, |[b, _]| b)];
                Self { depth: a.cols, ..Self::new(Code::Reflect, views, bit(q.is_some(), option::FORM_Q)) }
            }
            Instruction::Panel { a, .. } => Self { depth: a.cols, ..Self::new(Code::Reflect, [a; 3], 0) },
        }
    }

    /// The second record of an instruction with more than three operands.
    fn more(instruction: &Instruction) -> Option<Self> {
        let views = match *instruction {
            Instruction::Reflect { r, q, carried, .. } => [q.unwrap_or(r), carried.map_or(r, |[_, c]| c), r],
            Instruction::Panel { v, w, signs, .. } => [v, signs, w],
            _ => return None,
        };
        Some(Self::new(Code::Reflect, views, 0))
    }

    /// Strides wrap, so a negative one steps backward.
    fn record(&self, [rows, cols]: [usize; 2], spread: Spread, locate: Locate) -> Record {
        let (mut words, mut conjugates, mut bindings) = ([0; WORDS], 0, 0);
        for (position, mat) in self.views.iter().enumerate().filter_map(|(at, mat)| Some((at, (*mat)?))) {
            let (address, [re, im]) = locate(mat);
            let edge = |diagonal: isize| diagonal.clamp(-(mat.rows as isize), mat.cols as isize);
            let view = [
                address.start + mat.place.offset,
                address.batch_stride,
                address.block_stride + mat.place.block_stride,
                address.to_imaginary,
                mat.row_stride,
                mat.col_stride,
                edge(mat.band.low),
                edge(mat.band.high),
            ];
            words[(position + 1) * FIELDS..][..FIELDS].copy_from_slice(&view.map(|word| word as u32));
            if mat.conjugate && position != DST {
                conjugates |= 1 << (position - X);
            }
            bindings |= (re | im << 3) << (6 * position);
        }
        let index = self.index.unwrap_or(bindings);
        assert!(index < 1 << 20 && self.count <= MOST_COUNT, "an instruction outgrows its fields");
        let kind = self.code as usize | conjugates << 5 | (self.option as usize) << 7 | index << 12;
        let shares = spread.stride | spread.slices << 10 | self.count << 20;
        // Two f32 hold any count exactly, and any cut-off well enough.
        let high = self.constant as f32;
        let low = if high.is_finite() { (self.constant - f64::from(high)) as f32 } else { 0.0 };
        let counts = [kind, spread.rounds, rows, cols, self.depth, shares].map(|number| number as u32);
        words[..header::HIGH].copy_from_slice(&counts);
        words[header::HIGH..FIELDS].copy_from_slice(&[high.to_bits(), low.to_bits()]);
        words
    }
}

impl Instruction {
    pub fn code(&self) -> Code {
        Fields::of(self).code
    }

    /// The bindings of the two parts of each view.
    pub fn bindings(&self, locate: Locate) -> [[usize; 2]; 3] {
        Fields::of(self).views.map(|mat| mat.map_or([0; 2], |mat| locate(mat).1))
    }

    /// Appends it to `records`.
    pub fn encode(&self, spread: Spread, locate: Locate, records: &mut Vec<Record>) {
        let fields = [Some(Fields::of(self)), Fields::more(self)].into_iter().flatten();
        records.extend(fields.map(|fields| fields.record(self.dims(), spread, locate)));
    }
}
