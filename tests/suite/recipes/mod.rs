//! The code of `docs/recipes.md`, which the build script takes from that page.

mod in_f32;
mod in_f64;

include!(concat!(env!("OUT_DIR"), "/recipes.rs"));
