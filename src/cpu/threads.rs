//! Sharing numbered tasks among the threads of the caller's rayon pool.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};

/// Hands out `0..count`, in order, each number once.
pub(super) struct Tasks {
    next: AtomicUsize,
    count: usize,
}

impl Iterator for &Tasks {
    type Item = usize;

    fn next(&mut self) -> Option<usize> {
        Some(self.next.fetch_add(1, Ordering::Relaxed)).filter(|&task| task < self.count)
    }
}

/// Runs `worker` on up to `threads` threads, this one among them.
///
/// A task is only ever held by a running thread, so it may wait for an earlier one.
pub(super) fn share(threads: usize, count: usize, worker: impl Fn(&Tasks) + Sync) {
    let tasks = Tasks { next: AtomicUsize::new(0), count };
    if threads.min(count) <= 1 {
        return worker(&tasks);
    }
    rayon::in_place_scope(|scope| {
        for _ in 1..threads.min(count) {
            scope.spawn(|_| worker(&tasks));
        }
        worker(&tasks);
    });
}

/// The size of the pool that [`share`] would use.
pub(super) fn available() -> usize {
    if cfg!(target_family = "wasm") { 1 } else { rayon::current_num_threads() }
}

/// Tells later tasks that an earlier one has written its results.
#[derive(Default)]
pub(super) struct Signal(AtomicBool);

impl Signal {
    /// Runs `work` and raises the signal, even on a panic, so that nobody waits for ever.
    pub fn after(&self, work: impl FnOnce()) {
        struct Raise<'a>(&'a AtomicBool);

        impl Drop for Raise<'_> {
            fn drop(&mut self) {
                self.0.store(true, Ordering::Release);
            }
        }
        let _raise = Raise(&self.0);
        work();
    }

    /// The wait is a fraction of one task, too short to be worth sleeping.
    pub fn wait(&self) {
        while !self.0.load(Ordering::Acquire) {
            std::thread::yield_now();
        }
    }
}
