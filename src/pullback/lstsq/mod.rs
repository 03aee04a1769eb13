//! Least squares: the derivative of the X that was returned, for the columns that it kept.
//!
//! For a system `S X = c` at full column rank, with `r = c − S X`, `G = (SᴴS)⁻¹ X̄` and `u = S G`:
//!
//! ```text
//! c̄ = u,   S̄ = r Gᴴ − u Xᴴ
//! ```
//!
//! A truncated solution has the same gradient on its kept columns, for two such [`Term`]s. The first
//! takes `Z Zᴴ X̄` for X̄. The second takes X for X̄, `−(I − Z Zᴴ) X̄` for X, and zero for c.

mod kept;
mod plain;
mod stacked;
mod weighted;
mod whitened;

use crate::engine::{Engine, Mat};
use crate::forward::lstsq::{Method, Problem, saved::Saved};

/// What the forward pass kept, and the gradients of its results.
#[derive(Clone, Copy)]
pub(crate) struct Solved {
    pub problem: Problem,
    pub x: Mat,
    pub rank: Mat,
    pub saved: Saved,
    pub x_bar: Option<Mat>,
    pub residuals_bar: Option<Mat>,
}

/// Where the gradients go, of those operands that are tracked.
#[derive(Clone, Copy)]
pub(crate) struct Gradients {
    pub a: Option<Mat>,
    pub b: Option<Mat>,
    pub weights: Option<Mat>,
    pub ridge: Option<Mat>,
}

/// One term of the gradient. In one piece G would hold the square of A's scale, and overflow long
/// before the gradient does, so it comes with a scale for each column.
#[derive(Clone, Copy)]
struct Term {
    x: Mat,
    r: Mat,
    u: Mat,
    g: Mat,
    scales: Mat,
}

pub(crate) fn pullback(e: &mut dyn Engine, solved: &Solved, out: Gradients) {
    match solved.problem.method() {
        Method::Direct | Method::Plain => plain::pullback(e, solved, out),
        Method::Stacked => stacked::pullback(e, solved, out),
        Method::Whitened => whitened::pullback(e, solved, out),
    }
}

impl Solved {
    /// A new matrix holding X̄.
    fn x_bar_or_zeros(&self, e: &mut dyn Engine) -> Mat {
        match self.x_bar {
            Some(x_bar) => e.copied(x_bar),
            None => e.filled(self.x.dims(), 0.0),
        }
    }
}
