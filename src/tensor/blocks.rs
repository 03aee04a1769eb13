//! One tall matrix whose row blocks live on different devices.
//!
//! A block can be singular, or shorter than it is wide, where the whole matrix is neither. So no
//! gradient passes through a block's own factorisation. Its basis `Q₀` is held fixed, and a change
//! `Δ` of the block is split into `Q₀ᴴ Δ`, which joins its triangle, and the rest.

use burn::tensor::{Device, Tensor};

use super::broadcast::joined;
use super::options::precision;
use super::parts::Parts;
use super::problem::System;
use super::{Call, Lstsq, LstsqOptions, QrExt};
use crate::ops::kinds::qr::{A, Q, Qr, R};
use crate::ops::kinds::{product, solve};

/// Computes [`qr`](QrExt::qr) of one tall matrix whose rows are spread over several devices. Each of the `blocks`
/// has n columns and any number of rows. It is differentiable.
///
/// ```
/// # use burn::tensor::{Device, Distribution, Tensor};
/// // Here both blocks are on the same device.
/// let block = |rows| Tensor::<2>::random([rows, 3], Distribution::Default, &Device::flex());
/// let (q, r) = burn_qr::qr_row_blocks(vec![block(100), block(50)]);
/// assert_eq!((q[0].dims(), q[1].dims(), r.dims()), ([100, 3], [50, 3], [3, 3]));
/// ```
///
/// Q is returned in the same blocks, each on the device that its rows came from. R is on the device of the first
/// block. No matrix larger than n×n is sent between devices.
///
/// # Panics
/// If there are no blocks, if they differ in anything but their device and number of rows, and in
/// [the usual cases](QrExt#panics).
#[track_caller]
pub fn qr_row_blocks<T: QrExt<D>, const D: usize>(blocks: Vec<T>) -> (Vec<T>, T) {
    let call = Call("qr_row_blocks");
    let mut checked = Vec::new();
    for block in blocks {
        checked.push(call.matrix(block));
    }
    call.stackable(&checked);
    let (dtype, home) = (checked[0].re.dtype(), checked[0].re.device());
    let leaves: Vec<_> = checked.into_iter().map(|block| Leaf::of(call, block.widened())).collect();
    let stack = stacked(leaves.iter().map(|leaf| leaf.triangle.clone()), &home);
    let [stack_q, r] = call.run(Qr::default(), [(A, stack)], [Q, R]);

    let mut top = 0;
    let rows_of_q = |leaf: Leaf<D>| {
        let (device, height) = (leaf.basis.re.device(), leaf.triangle.matrix()[0]);
        let mixing = stack_q.clone().map(|part| rows(part, top, height).to_device(&device));
        top += height;
        let mut q = product(call, leaf.basis, mixing);
        if let Some(outside) = leaf.outside {
            // The part of Δ outside the basis moves Q by itself times R⁺, and R not at all.
            let r = r.clone().map(|part| part.detach().to_device(&device).transpose());
            let system = solve::Solve { upper: false, guarded: true };
            let [moved] =
                call.run(system, [(solve::T, r), (solve::B, outside.map(Tensor::transpose))], [solve::X]);
            q = q.zip(moved, |q, moved| q + moved.transpose());
        }
        q.finish(dtype)
    };
    (leaves.into_iter().map(rows_of_q).collect(), r.finish(dtype))
}

/// Computes [`lstsq_with`](QrExt::lstsq_with) of one tall system whose rows are spread over several devices. Each
/// block is a pair `(A, B)` on one device, where A has n columns and B has p. It is differentiable.
///
/// ```
/// # use burn::tensor::{Device, Tensor};
/// let one = |value: f32| Tensor::<2>::from_floats([[value]], &Device::flex());
/// let blocks = vec![(one(1.), one(2.)), (one(1.), one(4.))];
/// let mean = burn_qr::lstsq_row_blocks(blocks, Default::default()).solution;
/// assert!((mean.into_scalar::<f32>() - 3.0).abs() < 1e-5);
/// ```
///
/// The results are on the device of the first block. Each other block sends it one matrix, of at most (n + p)×(n +
/// p). If some rows are far larger than others, put them in a block of their own, or the small ones lose accuracy.
///
/// # Panics
/// If an A and its B differ in their rows or batch axes, and in the same cases as [`qr_row_blocks`].
#[track_caller]
pub fn lstsq_row_blocks<T: QrExt<D>, const D: usize>(
    blocks: Vec<(T, T)>,
    options: LstsqOptions,
) -> Lstsq<T, D> {
    let call = Call("lstsq_row_blocks");
    let (mut a_blocks, mut b_blocks) = (Vec::new(), Vec::new());
    for (a, b) in blocks {
        let [a, b] = call.matrices(a, b);
        call.shapes(a.dims()[..D - 1] == b.dims()[..D - 1], [&a, &b], "the same batch axes and rows in both");
        a_blocks.push(a);
        b_blocks.push(b);
    }
    call.stackable(&a_blocks);
    call.stackable(&b_blocks);
    let (dtype, home) = (a_blocks[0].re.dtype(), a_blocks[0].re.device());
    let (n, p) = (a_blocks[0].matrix()[1], b_blocks[0].matrix()[1]);
    // The cut-off is that of the whole system, whose shape the stack hides.
    let m = a_blocks.iter().fold(0, |m: usize, a| m.saturating_add(a.matrix()[0]));
    let mut rule = options.rule(dtype);
    if m > n || rule.is_numpy {
        rule.rtol = Some(rule.cutoff(precision(dtype), [m, n]));
    }
    let triangles = a_blocks.into_iter().zip(b_blocks).map(|(a, b)| {
        let block = a.zip(b, |a, b| joined(vec![a, b], D - 1)).widened();
        if block.matrix()[0] <= n + p {
            // Its triangle would be no smaller, and would mix rows of different sizes.
            return block;
        } else if block.is_tracked() {
            return Leaf::of(call, block).triangle;
        }
        let [triangle] = call.run(Qr::default(), [(A, block)], [R]);
        triangle
    });
    let stack = stacked(triangles, &home);
    let columns = |start, len| stack.clone().map(|part| rows(part.transpose(), start, len).transpose());
    System::plain([columns(0, n), columns(n, p)], rule).fit(call, dtype)
}

/// One block, as `basis · triangle + outside`.
struct Leaf<const D: usize> {
    basis: Parts<D>,
    triangle: Parts<D>,
    /// Zero, but for its gradient; `None` where that is zero too.
    outside: Option<Parts<D>>,
}

impl<const D: usize> Leaf<D> {
    fn of(call: Call, block: Parts<D>) -> Self {
        let fixed = block.clone().fixed();
        let [basis, triangle] = call.run(Qr::default(), [(A, fixed.clone())], [Q, R]);
        if !block.is_tracked() {
            return Self { basis, triangle, outside: None };
        }
        let [rows, cols] = block.matrix();
        let change = block.zip(fixed, |block, fixed| block - fixed);
        let inside = product(call, basis.clone().adjoint(), change.clone());
        let outside = (rows > cols)
            .then(|| change.zip(product(call, basis.clone(), inside.clone()), |all, part| all - part));
        Self { basis, triangle: triangle.zip(inside, |fixed, change| fixed + change), outside }
    }
}

impl Call {
    #[track_caller]
    fn stackable<const D: usize>(self, blocks: &[Parts<D>]) {
        self.require(!blocks.is_empty(), format_args!("got no blocks, but needs at least one"));
        for block in blocks {
            let (first, dims) = (blocks[0].dims(), block.dims());
            let agrees = (0..D).all(|axis| axis == D - 2 || first[axis] == dims[axis]);
            self.shapes(agrees, [&blocks[0], block], "blocks that differ in their rows alone");
            self.same_type("blocks", &blocks[0].re, &block.re);
            self.can_copy(block);
        }
    }
}

fn product<const D: usize>(call: Call, a: Parts<D>, b: Parts<D>) -> Parts<D> {
    let [product] = call.run(product::Product, [(product::A, a), (product::B, b)], [product::C]);
    product
}

fn rows<const D: usize>(tensor: Tensor<D>, start: usize, len: usize) -> Tensor<D> {
    tensor.slice_dim(D - 2, start..start + len)
}

fn stacked<const D: usize>(triangles: impl Iterator<Item = Parts<D>>, home: &Device) -> Parts<D> {
    // Every device is given its work before any result is waited for.
    let triangles: Vec<_> = triangles.collect();
    let (re, im): (Vec<_>, Vec<_>) = triangles
        .into_iter()
        .map(|parts| parts.map(|part| part.to_device(home)))
        .map(|parts| (parts.re, parts.im))
        .unzip();
    let im: Option<Vec<_>> = im.into_iter().collect();
    Parts { re: joined(re, D - 2), im: im.map(|im| joined(im, D - 2)) }
}
