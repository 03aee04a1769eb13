//! Shared and global memory, behind one trait.

use cubecl::prelude::*;

use super::number::{conj_if, im, is_complex, number, re, real};
use super::step::View;

/// The [bindings](crate::gpu::bindings::Bindings) of a launch. Their numbers run on from those that it may write to
/// the others.
#[derive(CubeType)]
pub(super) struct Buffers<E: CubePrimitive> {
    written: Sequence<OwnedTensor<E>>,
    read: Sequence<OwnedTensor<E>>,
}

#[cube]
impl<E: CubePrimitive> Buffers<E> {
    pub fn new(written: &mut Sequence<OwnedTensor<E>>, read: &Sequence<OwnedTensor<E>>) -> Buffers<E> {
        Buffers::<E> { written: written.clone(), read: read.clone() }
    }

    pub fn load(&self, #[comptime] binding: usize, index: u32) -> E {
        let written = self.written.len();
        if comptime!(binding < written) {
            self.written.index(binding)[index as usize]
        } else {
            self.read.index(comptime!(binding - written))[index as usize]
        }
    }

    pub fn store(&mut self, #[comptime] binding: usize, index: u32, value: E) {
        self.written.index_mut(binding)[index as usize] = value;
    }
}

#[cube]
pub(super) trait Memory<F: Float, N: Size>: CubeType {
    fn fetch(&self, view: &View, index: u32) -> Vector<F, N>;
    fn put(&mut self, view: &View, index: u32, value: Vector<F, N>);
    /// A barrier, after which each unit sees what the others of its cube have put.
    fn settle(&self);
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

/// A row or column number that is held as a float, kept under `count` whatever it is.
#[cube]
pub(super) fn index_under<F: Float>(value: F, count: u32) -> u32 {
    // Casting NaN, or a number out of range, is undefined under LLVM, and no later clamp mends that.
    let in_range = select(value > F::new(0f32), min(value, F::cast_from(count)), F::new(0f32));
    min(u32::cast_from(in_range), count - 1)
}

/// A program's own memory, from `base` on.
#[derive(CubeType)]
pub(super) struct OnChip<F: Float, N: Size> {
    pub entries: Shared<[Vector<F, N>]>,
    pub base: u32,
}

#[cube]
impl<F: Float, N: Size> Memory<F, N> for OnChip<F, N> {
    fn fetch(&self, _view: &View, index: u32) -> Vector<F, N> {
        self.entries[(self.base + index) as usize]
    }

    fn put(&mut self, _view: &View, index: u32, value: Vector<F, N>) {
        self.entries[(self.base + index) as usize] = value;
    }

    fn settle(&self) {
        sync_cube();
    }
}

/// The same in the first buffer, for a program that outgrows shared memory.
#[derive(CubeType)]
pub(super) struct Spilled<F: Float> {
    pub buffers: Buffers<F>,
    pub base: u32,
    pub to_imaginary: u32,
}

#[cube]
impl<F: Float, N: Size> Memory<F, N> for Spilled<F> {
    fn fetch(&self, _view: &View, index: u32) -> Vector<F, N> {
        read::<F, N>(&self.buffers, self.base + index, self.to_imaginary, comptime!([0; 2]))
    }

    fn put(&mut self, _view: &View, index: u32, value: Vector<F, N>) {
        write::<F, N>(&mut self.buffers, self.base + index, self.to_imaginary, value, comptime!([0; 2]));
    }

    fn settle(&self) {
        sync_storage();
    }
}

/// Global memory, in the buffers that each view names. One kernel then serves any way of binding them.
#[derive(CubeType)]
pub(super) struct Bound<F: Float> {
    pub buffers: Buffers<F>,
}

#[cube]
impl<F: Float, N: Size> Memory<F, N> for Bound<F> {
    fn fetch(&self, view: &View, index: u32) -> Vector<F, N> {
        let first = read_bound::<F>(&self.buffers, view.bindings & 7, index);
        if is_complex::<N>() {
            number::<F, N>(
                first,
                read_bound::<F>(&self.buffers, view.bindings >> 3, index + view.to_imaginary),
            )
        } else {
            real::<F, N>(first)
        }
    }

    fn put(&mut self, view: &View, index: u32, value: Vector<F, N>) {
        write_bound::<F>(&mut self.buffers, view.bindings & 7, index, re(value));
        if is_complex::<N>() {
            write_bound::<F>(&mut self.buffers, view.bindings >> 3, index + view.to_imaginary, im(value));
        }
    }

    fn settle(&self) {
        sync_storage();
    }
}

#[cube]
fn read_bound<F: Float>(buffers: &Buffers<F>, which: u32, index: u32) -> F {
    let mut value = F::new(0f32);
    let written = buffers.written.len();
    #[unroll]
    for binding in 0..written {
        if which == binding as u32 {
            value = buffers.written.index(binding)[index as usize];
        }
    }
    #[unroll]
    for other in 0..buffers.read.len() {
        if which == comptime!(written as u32) + other as u32 {
            value = buffers.read.index(other)[index as usize];
        }
    }
    value
}

#[cube]
fn write_bound<F: Float>(buffers: &mut Buffers<F>, which: u32, index: u32, value: F) {
    #[unroll]
    for binding in 0..buffers.written.len() {
        if which == binding as u32 {
            buffers.written.index_mut(binding)[index as usize] = value;
        }
    }
}

/// Global memory, in buffers that are compiled in.
#[derive(CubeType)]
pub(super) struct Global<F: Float> {
    pub buffers: Buffers<F>,
    /// For each operand, the buffers of its real and imaginary parts.
    #[cube(comptime)]
    pub bindings: [[usize; 2]; 3],
}

#[cube]
impl<F: Float, N: Size> Memory<F, N> for Global<F> {
    fn fetch(&self, view: &View, index: u32) -> Vector<F, N> {
        read::<F, N>(&self.buffers, index, view.to_imaginary, comptime!(self.bindings[view.operand]))
    }

    fn put(&mut self, view: &View, index: u32, value: Vector<F, N>) {
        let parts = comptime!(self.bindings[view.operand]);
        write::<F, N>(&mut self.buffers, index, view.to_imaginary, value, parts);
    }

    fn settle(&self) {
        sync_storage();
    }
}

#[cube]
fn read<F: Float, N: Size>(
    buffers: &Buffers<F>,
    index: u32,
    to_imaginary: u32,
    #[comptime] parts: [usize; 2],
) -> Vector<F, N> {
    let first = buffers.load(comptime!(parts[0]), index);
    if is_complex::<N>() {
        number::<F, N>(first, buffers.load(comptime!(parts[1]), index + to_imaginary))
    } else {
        real::<F, N>(first)
    }
}

#[cube]
fn write<F: Float, N: Size>(
    buffers: &mut Buffers<F>,
    index: u32,
    to_imaginary: u32,
    value: Vector<F, N>,
    #[comptime] parts: [usize; 2],
) {
    buffers.store(comptime!(parts[0]), index, re(value));
    if is_complex::<N>() {
        buffers.store(comptime!(parts[1]), index + to_imaginary, im(value));
    }
}
