//! Sharing one memory among buffers that are never alive together.

use core::ops::RangeInclusive;

/// Gives a start to each buffer, from its size and the times at which it is alive, if any.
/// Returns the room that they need too.
pub(super) fn place(buffers: &[Option<(usize, RangeInclusive<usize>)>]) -> (Vec<usize>, usize) {
    // Largest first, so that the small ones fill the gaps.
    let mut order: Vec<_> =
        buffers.iter().enumerate().filter_map(|(at, buffer)| Some((at, buffer.as_ref()?))).collect();
    order.sort_by_key(|&(_, &(size, _))| core::cmp::Reverse(size));
    let (mut starts, mut total) = (vec![0; buffers.len()], 0);
    let mut placed: Vec<(usize, usize, &RangeInclusive<usize>)> = Vec::new();
    for (at, (size, life)) in order {
        let mut start = 0usize;
        for &(from, to, _) in
            placed.iter().filter(|(.., other)| other.start() <= life.end() && life.start() <= other.end())
        {
            if from < start.saturating_add(*size) {
                start = start.max(to);
            }
        }
        let end = start.saturating_add(*size);
        placed.insert(placed.partition_point(|&(from, ..)| from <= start), (start, end, life));
        (starts[at], total) = (start, total.max(end));
    }
    (starts, total)
}

/// Extends a life to `time`, which is no earlier than any before.
pub(super) fn touch(life: &mut Option<RangeInclusive<usize>>, time: usize) {
    *life = Some(life.as_ref().map_or(time, |life| *life.start())..=time);
}
