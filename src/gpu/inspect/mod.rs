//! Looking at a schedule without running it.

#[cfg(test)]
mod cost;
#[cfg(test)]
mod counts;
mod listing;
#[cfg(test)]
mod path;
mod validate;

pub(super) use listing::Listing;
pub(super) use validate::validate;
