//! Sizes that cannot wrap, and what a call says when memory runs out.

/// The product of `factors`, which is a number of bytes that an allocation could have.
///
/// A tensor that was expanded from one entry can have any shape, so every such product is checked.
#[inline]
#[track_caller]
pub(crate) fn checked_bytes(call: &str, factors: &[usize]) -> usize {
    let bytes = factors.iter().fold(1usize, |bytes, &factor| bytes.saturating_mul(factor));
    if bytes > isize::MAX as usize {
        out_of_memory(call, factors);
    }
    bytes
}

/// Panics for want of as many bytes as the product of `factors`.
#[cold]
#[track_caller]
pub(crate) fn out_of_memory(call: &str, factors: &[usize]) -> ! {
    let bytes = factors.iter().fold(1u128, |bytes, &factor| bytes.saturating_mul(factor as u128));
    panic!("{call}: needs {bytes} bytes for one matrix or batch, but the host cannot allocate that much")
}
