//! Sharing numbered tasks among the threads of the caller's rayon pool.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, OnceLock, PoisonError, RwLock};

use super::plan::SPINS;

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

/// Lends a job to helpers, which hold the lock for reading while they run it. Dropping it waits
/// for those, and leaves nothing for the helpers that start later.
struct Loan(Arc<RwLock<Option<&'static (dyn Fn() + Sync)>>>);

impl Drop for Loan {
    fn drop(&mut self) {
        // A helper that is still at work is in its last task.
        if !spin_until(|| self.0.try_write().is_ok_and(|mut job| job.take().is_some())) {
            *self.0.write().unwrap_or_else(PoisonError::into_inner) = None;
        }
    }
}

/// Runs `worker` on up to `threads` threads, this one among them.
///
/// It waits only for helpers that have started, so a pool that is busy or blocked cannot hold it
/// up. A task is only ever held by a running thread, so it may wait for an earlier one. After a
/// panic no more tasks are handed out, and the caller gets the panic.
pub(super) fn share(threads: usize, count: usize, worker: impl Fn(&Tasks) + Sync) {
    let tasks = Tasks { next: AtomicUsize::new(0), count };
    match threads.min(count) {
        0 | 1 => worker(&tasks),
        threads => with_helpers(threads - 1, &tasks, &worker),
    }
}

fn with_helpers(helpers: usize, tasks: &Tasks, worker: &(dyn Fn(&Tasks) + Sync)) {
    let failure = Mutex::new(None);
    let job = || {
        if let Err(panic) = catch_unwind(AssertUnwindSafe(|| worker(tasks))) {
            tasks.next.fetch_max(tasks.count, Ordering::Relaxed);
            failure.lock().unwrap_or_else(PoisonError::into_inner).get_or_insert(panic);
        }
    };
    // SAFETY: the reference is used only under the loan's lock, and the loan is dropped before the job.
    let lent = unsafe { core::mem::transmute::<&(dyn Fn() + Sync), &'static (dyn Fn() + Sync)>(&job) };
    let loan = Loan(Arc::new(RwLock::new(Some(lent))));
    for _ in 0..helpers {
        let gate = loan.0.clone();
        rayon::spawn(move || {
            if let Ok(Some(job)) = gate.try_read().as_deref() {
                job();
            }
        });
    }
    job();
    drop(loan);
    if let Some(panic) = failure.into_inner().unwrap_or_else(PoisonError::into_inner) {
        resume_unwind(panic);
    }
}

/// The size of the pool that [`share`] would use.
pub(super) fn available() -> usize {
    if cfg!(target_family = "wasm") { 1 } else { rayon::current_num_threads() }
}

/// Tries for about as long as it takes to wake a thread.
fn spin_until(mut is_done: impl FnMut() -> bool) -> bool {
    (0..SPINS).any(|_| {
        core::hint::spin_loop();
        is_done()
    })
}

/// Tells later tasks that an earlier one has written its results.
#[derive(Default)]
pub(super) struct Signal(OnceLock<()>);

impl Signal {
    /// Runs `work` and raises the signal, even on a panic, so that nobody waits for ever.
    pub fn after(&self, work: impl FnOnce()) {
        let _raise = self.raised_on_drop();
        work();
    }

    pub fn raised_on_drop(&self) -> impl Drop + '_ {
        struct Raise<'a>(&'a OnceLock<()>);

        impl Drop for Raise<'_> {
            fn drop(&mut self) {
                self.0.get_or_init(|| ());
            }
        }
        Raise(&self.0)
    }

    /// A long wait sleeps, and leaves the core to others.
    pub fn wait(&self) {
        if self.0.get().is_none() && !spin_until(|| self.0.get().is_some()) {
            self.0.wait();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_panic_on_any_thread_reaches_the_caller() {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(4).build().unwrap();
        for failing in 0..20 {
            let signals: Vec<Signal> = (0..20).map(|_| Signal::default()).collect();
            let chain = |tasks: &Tasks| {
                for task in tasks {
                    signals[task].after(|| {
                        signals[..task].iter().for_each(Signal::wait);
                        if task == failing {
                            resume_unwind(Box::new(task));
                        }
                    });
                }
            };
            let panic = pool.install(|| catch_unwind(AssertUnwindSafe(|| share(4, 20, chain)))).unwrap_err();
            assert_eq!(panic.downcast_ref(), Some(&failing));
        }
    }
}
