//! Keeping each submission short. wgpu gathers dispatches, and some drivers' watchdogs time all of those as one.

/// The most dispatches that wgpu gathers.
const GATHERED: f64 = 32.0;

/// The [load](super::dispatch::Dispatch::load) that a pass has queued since it last had the queue submitted.
///
/// That is one dispatch, or else stays within 1; and all that earlier passes have left is within 1 too.
#[derive(Default)]
pub(super) struct Submission {
    load: f64,
}

impl Submission {
    /// Counts a dispatch in, and says whether the queue must be submitted before it.
    pub fn is_full_before(&mut self, load: f64) -> bool {
        let is_full = self.load > 0.0 && self.load + load > 1.0;
        self.load = if is_full { load } else { self.load + load };
        is_full
    }

    /// Whether the queue must be submitted as the pass ends. Light passes need not pay for that.
    pub fn is_too_heavy_to_leave(&self) -> bool {
        self.load > 1.0 / GATHERED
    }
}

#[test]
fn no_submission_has_a_load_over_two() {
    let mut random = fastrand::Rng::with_seed(1);
    let mut queue = Vec::new();
    for _ in 0..2000 {
        let (mut submission, size) = (Submission::default(), 0.5f64.powi(random.i32(0..9)));
        for _ in 0..random.usize(1..6) {
            let load = size * random.f64();
            if submission.is_full_before(load) || queue.len() == GATHERED as usize {
                queue.clear();
            }
            queue.push(load);
            assert!(queue.iter().sum::<f64>() <= 2.0);
        }
        if submission.is_too_heavy_to_leave() {
            queue.clear();
        }
    }
}
