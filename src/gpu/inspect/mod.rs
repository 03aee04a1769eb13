//! Looking at a schedule without running it.

mod listing;
mod validate;

pub(super) use listing::Listing;
pub(super) use validate::validate;
