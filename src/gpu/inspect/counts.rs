//! The table of docs/performance.md, and the budgets that it must keep. It needs no device:
//!
//! ```sh
//! cargo test --lib --features wgpu -- gpu::inspect::counts --nocapture
//! ```

use super::Listing;
use super::cost::Cost;
use crate::gpu::tests::{CARD, LSTSQ, PIVOTED, QR, schedules};
use crate::ops::Kind;

/// A name, and the operation with its number of inputs.
type Call = (&'static str, Kind, usize);

const FACTOR: Call = ("`qr`", QR, 1);
const PIVOT: Call = ("`qr_pivoted`", PIVOTED, 1);
const SOLVE: Call = ("`lstsq`", LSTSQ, 2);
const RIDGE: Call = ("weights and ridge", LSTSQ, 4);

/// Forward and backward.
fn costs((_, kind, inputs): Call, shape: [usize; 3]) -> [Cost; 2] {
    schedules(CARD, kind, inputs, shape).map(|schedule| Cost::of(&schedule, CARD, shape[0]))
}

fn to_digits(number: f64, digits: usize) -> String {
    format!("{number:.*e}", digits - 1).parse::<f64>().unwrap().to_string()
}

#[test]
fn no_large_product_leaves_a_card_idle() {
    let small = [[10_000, 3, 3], [1000, 32, 32], [64, 128, 128], [1, 128, 128]];
    let large =
        [[1, 512, 512], [1, 1024, 1024], [1, 4096, 4096], [640, 512, 512], [1, 100_000, 32], [1, 4096, 256]];
    let factors = small.into_iter().chain(large).map(|shape| (FACTOR, shape));
    let solvers =
        [[10_000, 16, 4], [1, 4096, 512], [1, 200, 1500]].map(|shape| [(SOLVE, shape), (RIDGE, shape)]);
    println!(
        "| Call | batch × m × n | Launches | Idle | Cubes | Fences | Trips | MB moved | Warp instructions, thousands | Estimate, ms |"
    );
    println!("{}|", "|---".repeat(10));
    let mut starved = Vec::new();
    for (call, shape @ [batch, m, n]) in factors.chain([(PIVOT, [1, 512, 512])]).chain(solvers.concat()) {
        let both = costs(call, shape);
        let [forward, backward] = both.map(|cost| {
            let counts = [cost.launches, cost.idle, cost.cubes, cost.fences, cost.trips]
                .map(|count| count.to_string());
            let others =
                [(cost.bytes as f64 / 1e6, 3), (cost.instructions / 1e3, 2), (cost.seconds * 1e3, 2)];
            [&counts[..], &others.map(|(number, digits)| to_digits(number, digits))].concat()
        });
        let cells: Vec<_> = forward.iter().zip(backward).map(|(a, b)| format!("{a} / {b}")).collect();
        println!("| {} | {batch}×{m}×{n} | {} |", call.0, cells.join(" | "));
        starved.extend(both.iter().any(|cost| cost.starved > 0).then_some((call.0, shape)));
    }
    assert!(starved.is_empty(), "{starved:?}");
}

#[test]
fn factorisations_keep_their_budgets() {
    let forward = |shape| costs(FACTOR, shape)[0];
    let square = forward([1, 1024, 1024]);
    assert!(square.trips <= 10_000 && square.fences <= 200 && square.seconds < 6e-3, "{square:?}");
    let [heavy, tall, small] = [[640, 512, 512], [1, 100_000, 32], [1000, 32, 32]].map(forward);
    assert!(tall.bytes <= 90_000_000, "{tall:?}");
    assert!(small.instructions <= 40_000.0, "{small:?}");
    assert!(heavy.bytes <= 15_000_000_000, "{heavy:?}");
}

/// The call that docs/architecture.md follows to its launches.
#[test]
fn the_documented_listing_is_current() {
    let [schedule, _] = schedules(CARD, QR, 1, [1, 3000, 8]);
    let listing = Listing { schedule: &schedule, limits: CARD, batch: 1, tensors: 3 }.to_string();
    assert!(include_str!("../../../docs/architecture.md").contains(&listing), "{listing}");
}
