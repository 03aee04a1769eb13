//! Truth values, and steps that depend on them.
//!
//! The matrices that an engine works on together may disagree, so a truth value is data: 1 or 0.

use super::{Engine, Mat, Rule};

/// A truth value for each entry of a matrix. A single row or column is repeated as needed.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Mask<const SINGLE: bool = false>(pub Mat);

/// One truth value for a whole matrix.
pub(crate) type Flag = Mask<true>;

impl<const SINGLE: bool> Mask<SINGLE> {
    /// Whether it is known to be `truth` throughout, in every matrix. A GPU knows only the flags that it is under.
    pub fn is(self, e: &mut dyn Engine, truth: bool) -> bool {
        e.known_to_be(self.0, truth.into())
    }

    pub fn not(self, e: &mut dyn Engine) -> Self {
        Self(e.zeros_of(self.0).0)
    }

    pub fn and<const OTHER: bool>(self, e: &mut dyn Engine, other: Mask<OTHER>) -> Self {
        Self(e.mapped(Rule::Masked, self.0, other.0))
    }

    pub fn or<const OTHER: bool>(self, e: &mut dyn Engine, other: Mask<OTHER>) -> Self {
        let both = Self(e.copied(self.0));
        other.select(e, both.0, other.0);
        both
    }

    /// Writes `src` to `dst` where it holds.
    pub fn select(self, e: &mut dyn Engine, dst: Mat, src: Mat) {
        e.map(dst, Rule::Where, src, self.0);
    }

    /// Sets `dst` to zero where it does not hold, whatever was there.
    pub fn keep(self, e: &mut dyn Engine, dst: Mat) {
        e.apply(dst, Rule::Masked, self.0);
    }

    /// A new matrix holding `src` where it holds, and zero elsewhere.
    pub fn of(self, e: &mut dyn Engine, src: Mat) -> Mat {
        e.mapped(Rule::Masked, src, self.0)
    }
}

/// The reductions take a row or a column, and their results are not to be written.
impl Mask {
    pub fn t(self) -> Self {
        Self(self.0.t())
    }

    /// For a mask of one entry.
    pub fn flag(self) -> Flag {
        assert_eq!(self.0.dims(), [1, 1]);
        Mask(self.0)
    }

    pub fn any(self, e: &mut dyn Engine) -> Flag {
        let length = e.length(self.0);
        e.nonzeros_of(length).flag()
    }

    pub fn all(self, e: &mut dyn Engine) -> Flag {
        if !self.0.is_empty() && self.is(e, true) {
            return Mask(self.0.block(0..1, 0..1));
        }
        let failures = self.not(e);
        e.is_zero(failures.0)
    }

    /// A new 1×1 matrix.
    pub fn count(self, e: &mut dyn Engine) -> Mat {
        e.total(self.0)
    }
}

impl dyn Engine + '_ {
    pub fn flag(&mut self, truth: bool) -> Flag {
        Mask(self.constant(truth.into()))
    }

    /// `|x| > share · y`, which NaN fails.
    pub fn exceeds(&mut self, x: Mat, share: f64, y: Mat) -> Mask {
        Mask(self.mapped(Rule::Exceeds(share), x, y))
    }

    /// `|x| ≤ share · y`, which NaN fails too.
    pub fn within(&mut self, x: Mat, share: f64, y: Mat) -> Mask {
        Mask(self.mapped(Rule::Within(share), x, y))
    }

    pub fn zeros_of(&mut self, x: Mat) -> Mask {
        self.within(x, 0.0, x)
    }

    /// Whether a row or a column is zero throughout.
    pub fn is_zero(&mut self, vector: Mat) -> Flag {
        let length = self.length(vector);
        self.zeros_of(length).flag()
    }

    /// Where `x` is finite and not zero.
    pub fn nonzeros_of(&mut self, x: Mat) -> Mask {
        self.exceeds(x, 0.0, x)
    }

    /// Whether the 1×1 `count` is under `bound`.
    pub fn is_under(&mut self, count: Mat, bound: usize) -> Flag {
        let bound = self.constant(bound as f64);
        self.exceeds(bound, 1.0, count).flag()
    }

    /// A row of `len` entries, of which the first `count` hold.
    pub fn leading(&mut self, count: Mat, len: usize) -> Mask {
        let places = self.alloc(1, len);
        self.count(places);
        self.map(places, Rule::Exceeds(1.0), count, places);
        Mask(places)
    }

    /// Runs `work` in a scope, unless `flag` is known to be false.
    ///
    /// It may still run for a matrix whose flag is false, and must then change nothing that is used.
    pub fn when(&mut self, flag: Flag, work: impl FnOnce(&mut Self)) {
        self.guarded(flag, false, work);
    }

    /// [`when`](Self::when), for a `flag` that is seldom true.
    pub fn in_case(&mut self, flag: Flag, work: impl FnOnce(&mut Self)) {
        self.guarded(flag, true, work);
    }

    /// One or the other; see [`Engine::enter`].
    fn guarded(&mut self, flag: Flag, is_seldom: bool, work: impl FnOnce(&mut Self)) {
        if !flag.is(self, false) {
            self.enter(flag.0, is_seldom);
            self.scope(work);
            self.leave();
        }
    }

    /// The result of `yes` where `flag` holds, and of `no` elsewhere. Each makes a new matrix.
    pub fn either(
        &mut self,
        flag: Flag,
        yes: impl FnOnce(&mut Self) -> Mat,
        no: impl FnOnce(&mut Self) -> Mat,
    ) -> Mat {
        if flag.is(self, false) {
            return no(self);
        } else if flag.is(self, true) {
            return yes(self);
        }
        self.enter(flag.0, false);
        let result = yes(self);
        self.leave();
        let otherwise = flag.not(self);
        self.when(otherwise, |e| {
            let other = no(e);
            otherwise.select(e, result, other);
        });
        result
    }
}

impl Flag {
    /// Where it holds, which is seldom, has `work` write all of the `results` anew.
    pub fn redo<const N: usize>(
        self,
        e: &mut dyn Engine,
        results: [Mat; N],
        work: impl FnOnce(&mut dyn Engine, [Mat; N]),
    ) {
        self.redo_any(e, results.map(Some), |e, own| work(e, own.map(Option::unwrap)));
    }

    /// [`redo`](Self::redo), for results that need not all be wanted.
    pub fn redo_any<const N: usize>(
        self,
        e: &mut dyn Engine,
        results: [Option<Mat>; N],
        work: impl FnOnce(&mut dyn Engine, [Option<Mat>; N]),
    ) {
        e.in_case(self, |e| {
            if self.is(e, true) {
                return work(e, results);
            }
            // The work runs for some matrices whose results must stay, so it gets room of its own.
            let room = results.map(|result| result.map(|mat| e.alloc_as(mat.dims(), mat.is_column_major())));
            work(e, room);
            for (result, own) in results.into_iter().flatten().zip(room.into_iter().flatten()) {
                self.select(e, result, own);
            }
        });
    }
}
