//! Collects instructions into a program that works in a small memory of its own.

use super::instruction::{Code, DST, Instruction, X, Y, rule};
use crate::engine::{Mat, Slot};

pub(super) struct Recorder {
    /// Buffers under this number are the engine's, in global memory; the rest are local.
    first_local: usize,
    /// The entries of each local buffer.
    sizes: Vec<usize>,
    pub program: Vec<Instruction>,
}

impl Recorder {
    pub fn new(first_local: usize) -> Self {
        Self { first_local, sizes: Vec::new(), program: Vec::new() }
    }

    pub fn is_global(&self, mat: Mat) -> bool {
        mat.place.buffer < self.first_local
    }

    pub fn alloc(&mut self, rows: usize, cols: usize) -> Mat {
        // An odd stride spreads a column over all the banks of shared memory.
        let stride = cols | 1;
        self.sizes.push(rows * stride);
        Mat::strided(
            Slot::start_of(self.first_local + self.sizes.len() - 1),
            [rows, cols],
            [stride as isize, 1],
        )
    }

    /// Records an instruction, with global operands loaded before it and stored after it.
    ///
    /// Loading for each use keeps few matrices alive at once, and later loads hit the cache.
    pub fn push(&mut self, mut instruction: Instruction) {
        let given = instruction.operands;
        let is_copy = instruction.is_map(rule::COPY);
        if is_copy && self.is_global(given[DST]) != self.is_global(given[X]) {
            return self.transfer(given[DST], given[X]);
        } else if instruction.is_map(rule::FILL) && self.is_global(given[DST]) {
            let value = self.alloc(1, 1);
            self.program.push(Instruction { operands: [value; 3], ..instruction });
            return self.transfer(given[DST], value.broadcast(given[DST].dims()));
        }
        let plain = |mat: Mat| Mat { conjugate: false, ..mat.full() };
        let earlier =
            |position: usize| (0..position).find(|&other| plain(given[other]) == plain(given[position]));
        let is_read = |position| {
            position != DST || instruction.reads_destination() || [X, Y].map(earlier).contains(&Some(DST))
        };
        let is_read = [DST, X, Y].map(is_read);
        for (position, &global) in given.iter().enumerate() {
            if self.is_global(global) {
                let local = match earlier(position) {
                    Some(other) => instruction.operands[other],
                    None => self.mirror(plain(global), is_read[position]),
                };
                instruction.operands[position] =
                    Mat { band: global.band, conjugate: global.conjugate, ..local };
            }
        }
        self.program.push(instruction);
        for position in [DST, X].into_iter().take(1 + usize::from(instruction.writes_x())) {
            if self.is_global(given[position]) {
                self.transfer(given[position], instruction.operands[position]);
            }
        }
    }

    /// A local stand-in for `global`, in which a repeated row or column is held once.
    fn mirror(&mut self, global: Mat, load: bool) -> Mat {
        let length = |len: usize, stride| if stride == 0 { len.min(1) } else { len };
        let distinct = global
            .block(0..length(global.rows, global.row_stride), 0..length(global.cols, global.col_stride));
        let local = self.alloc(distinct.rows, distinct.cols);
        if load {
            self.transfer(local, distinct);
        }
        local.broadcast(global.dims())
    }

    fn transfer(&mut self, dst: Mat, src: Mat) {
        let (code, global) = if self.is_global(dst) { (Code::Store, dst) } else { (Code::Load, src) };
        let [dst, src] = [dst, src].map(|mat| if global.is_column_major() { mat.t() } else { mat });
        self.program.push(Instruction::new(code, [dst, src, src]));
    }

    /// Gives each local buffer a start, sharing memory between those never alive together.
    /// Returns the starts by buffer number, and the entries that they need.
    pub fn place(&self) -> (Vec<usize>, usize) {
        let mut lives = vec![None::<(usize, usize)>; self.sizes.len()];
        for (time, instruction) in self.program.iter().enumerate() {
            for mat in instruction.operands.into_iter().filter(|&mat| !self.is_global(mat)) {
                lives[mat.place.buffer - self.first_local].get_or_insert((time, time)).1 = time;
            }
        }
        // Largest first, so that the small ones fill the gaps.
        let mut order: Vec<_> =
            lives.iter().enumerate().filter_map(|(local, life)| Some((local, (*life)?))).collect();
        order.sort_by_key(|&(local, _)| core::cmp::Reverse(self.sizes[local]));
        let (mut starts, mut total) = (vec![0; self.first_local + self.sizes.len()], 1);
        let mut placed: Vec<(usize, usize, (usize, usize))> = Vec::new();
        for (local, (born, dies)) in order {
            let mut start = 0;
            for &(from, to, _) in placed.iter().filter(|(.., life)| life.0 <= dies && born <= life.1) {
                if from < start + self.sizes[local] {
                    start = start.max(to);
                }
            }
            let end = start + self.sizes[local];
            placed.insert(placed.partition_point(|&(from, ..)| from <= start), (start, end, (born, dies)));
            (starts[self.first_local + local], total) = (start, total.max(end));
        }
        (starts, total)
    }
}
