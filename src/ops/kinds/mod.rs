//! One file for each operation: its matrices, their shapes, what backward keeps, and its passes.
//!
//! Indices and ranks are held as floats.

mod stored;

use super::definition::{Definition, Rules};

macro_rules! kinds {
    ($($file:ident::$kind:ident),+ $(,)?) => {
        $(pub(crate) mod $file;)+

        /// An operation, with its options.
        #[derive(Clone, Copy, Debug, PartialEq)]
        pub(crate) enum Kind {
            $($kind($file::$kind)),+
        }

        $(impl From<$file::$kind> for Kind {
            fn from(definition: $file::$kind) -> Self {
                Self::$kind(definition)
            }
        })+

        #[cfg_attr(not(queued), allow(dead_code))]
        impl Kind {
            /// By tag, which is the place in the list.
            pub(super) const DECODERS: &[fn(&[u64]) -> Self] =
                &[$(|words| Self::$kind(Definition::decode(words))),+];

            pub(super) fn tag(&self) -> usize {
                [$(matches!(self, Self::$kind(_))),+].iter().take_while(|&&is_it| !is_it).count()
            }

            /// Stands in for the name of the call, which does not travel.
            pub(super) fn name(&self) -> &'static str {
                match self {
                    $(Self::$kind(_) => stringify!($file)),+
                }
            }

            #[inline]
            pub fn rules(&self) -> &dyn Rules {
                match self {
                    $(Self::$kind(definition) => definition),+
                }
            }
        }
    };
}

// A new operation goes last. Any other change here or in a file's names changes `wire::NAME`.
kinds! {
    qr::Qr,
    pivoted::Pivoted,
    rank::PivotRank,
    solve::Solve,
    lstsq::Lstsq,
    product::Product,
    tangent::Tangent,
    multiply::Multiply,
    null::NullSpace,
    compress::Compress,
    factor::Factor,
    adjoint::Adjoint,
    leverages::Leverages,
    independent::Independent,
    determinant::Determinant,
    update::AddRows,
    square::SquareSolve,
    leave_one_out::LeaveOneOut,
    gram::GramLogdet,
    svd::Svd,
    polar::Polar,
    split::Split,
}

/// What an operation's file imports.
mod prelude {
    pub(super) use crate::engine::Engine;
    pub(super) use crate::ops::definition::{Definition, Dims, Given, Pass};
    pub(super) use crate::ops::roles::{Roles, names};
    pub(super) use crate::{forward, pullback};

    /// A word for each flag.
    pub(super) fn flags<const N: usize>(words: &[u64]) -> [bool; N] {
        core::array::from_fn(|at| words.get(at) == Some(&1))
    }
}
