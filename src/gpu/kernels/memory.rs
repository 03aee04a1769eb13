//! Registers, shared memory and global memory, behind one trait.

use cubecl::prelude::*;

use super::number::{conj_if, is_complex, number, re, real};
use super::step::View;

#[cube]
pub(super) trait Memory<F: Float, N: Size>: CubeType {
    fn fetch(&self, view: &View, index: u32) -> Vector<F, N>;
    fn put(&mut self, view: &View, index: u32, value: Vector<F, N>);
}

#[cube]
pub(super) fn get<F: Float, N: Size, M: Memory<F, N>>(
    memory: &mut M,
    view: &View,
    row: u32,
    col: u32,
) -> Vector<F, N> {
    conj_if(memory.fetch(view, view.index(row, col)), view.conjugate)
}

#[cube]
pub(super) fn set<F: Float, N: Size, M: Memory<F, N>>(
    memory: &mut M,
    view: &View,
    row: u32,
    col: u32,
    value: Vector<F, N>,
) {
    memory.put(view, view.index(row, col), value);
}

/// A column number that memory holds as a float, kept under `cols` whatever is there.
#[cube]
pub(super) fn column_number<F: Float, N: Size>(value: Vector<F, N>, cols: u32) -> u32 {
    min(u32::cast_from(re(value)), cols - 1)
}

#[derive(CubeType)]
pub(super) struct Registers<F: Float, N: Size> {
    pub entries: Array<Vector<F, N>>,
}

#[cube]
impl<F: Float, N: Size> Memory<F, N> for Registers<F, N> {
    fn fetch(&self, _view: &View, index: u32) -> Vector<F, N> {
        self.entries[index as usize]
    }

    fn put(&mut self, _view: &View, index: u32, value: Vector<F, N>) {
        self.entries[index as usize] = value;
    }
}

#[derive(CubeType)]
pub(super) struct SharedMemory<F: Float, N: Size> {
    pub entries: Shared<[Vector<F, N>]>,
}

#[cube]
impl<F: Float, N: Size> Memory<F, N> for SharedMemory<F, N> {
    fn fetch(&self, _view: &View, index: u32) -> Vector<F, N> {
        self.entries[index as usize]
    }

    fn put(&mut self, _view: &View, index: u32, value: Vector<F, N>) {
        self.entries[index as usize] = value;
    }
}

#[derive(CubeType)]
pub(super) struct Global<F: Float> {
    pub buffers: Sequence<Box<[F]>>,
    /// For each operand, the buffers of its real and imaginary parts.
    #[cube(comptime)]
    pub bindings: [[usize; 2]; 3],
}

#[cube]
impl<F: Float, N: Size> Memory<F, N> for Global<F> {
    fn fetch(&self, view: &View, index: u32) -> Vector<F, N> {
        let parts = comptime!(self.bindings[view.operand]);
        let first = self.buffers.index(comptime!(parts[0]))[index as usize];
        if is_complex::<N>() {
            number::<F, N>(
                first,
                self.buffers.index(comptime!(parts[1]))[(index + view.to_imaginary) as usize],
            )
        } else {
            real::<F, N>(first)
        }
    }

    fn put(&mut self, view: &View, index: u32, value: Vector<F, N>) {
        let parts = comptime!(self.bindings[view.operand]);
        self.buffers.index_mut(comptime!(parts[0]))[index as usize] = re(value);
        if is_complex::<N>() {
            self.buffers.index_mut(comptime!(parts[1]))[(index + view.to_imaginary) as usize] =
                value.extract(1usize);
        }
    }
}
