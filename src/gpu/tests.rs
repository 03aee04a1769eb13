//! Launch counts and limits, from the plans for a device that has only what WebGPU guarantees.

use burn::tensor::Shape;

use super::dispatch::Dispatch;
use super::inspect::Listing;
use super::instruction::{Instruction, Method, turns};
use super::limits::{Limits, Style};
use super::pass::{Location, contiguous, plan};
use super::recorder::Recorder;
use super::schedule::Schedule;
use crate::engine::{Engine, Factorization, Flag, Mask, Mat, Pivoting};
use crate::forward::{lstsq::RankRule, qr::Signs};
use crate::ops::kinds::{lstsq::Lstsq, pivoted::Pivoted, qr::Qr, square::SquareSolve, svd::Svd};
use crate::ops::{Kind, Operation};

pub(super) const WEBGPU: Limits = Limits {
    element_bytes: 4,
    parts: 1,
    units: 256,
    shared_bytes: 16 << 10,
    bindings: 7,
    elements: 32 << 20,
    alignment: 256,
    multiprocessors: 1,
    gathers_dispatches: true,
    can_wait: true,
    narrow: false,
    ends_loops: false,
    style: Style { lanes: 1, unrolled: true, reversed: false },
};

const SOFTWARE: Limits =
    Limits { narrow: true, ends_loops: true, style: Style { unrolled: false, ..WEBGPU.style }, ..WEBGPU };

/// An NVIDIA card's limits.
pub(super) const CARD: Limits = Limits {
    units: 512,
    shared_bytes: 48 << 10,
    bindings: 1024,
    elements: 1 << 29,
    style: Style { lanes: 32, unrolled: true, reversed: false },
    ..WEBGPU
};

pub(super) const QR: Kind =
    Kind::Qr(Qr { lq: false, complete: false, signs: Signs { lapack: false, rotation: false } });
pub(super) const PIVOTED: Kind = Kind::Pivoted(Pivoted { rank: None });
pub(super) const LSTSQ: Kind = Kind::Lstsq(Lstsq { rule: RankRule::DEFAULT });

/// A forward pass from so many `inputs`, and the backward pass from its first output. Planning validates both.
pub(super) fn schedules(
    limits: Limits,
    kind: Kind,
    inputs: usize,
    [batch, m, n]: [usize; 3],
) -> [Schedule; 2] {
    let [forward, mut backward] = Operation::whole(kind, limits.parts == 2, inputs);
    if kind == LSTSQ {
        backward.given = backward.given.iter().take(backward.given.len() - 1).collect();
    }
    let operands =
        [[m, n], [m, 1], [m, 1], [1, 1]].into_iter().take(inputs).flat_map(|dims| vec![dims; limits.parts]);
    let dims = forward
        .shapes(operands.map(|[rows, cols]| Shape::from([batch, rows, cols])).collect::<Vec<_>>().into_iter())
        .dims;
    let schedule = |operation, dims: &[[usize; 2]], locations: &[Location]| {
        plan(limits, operation, batch, dims, locations).unwrap().schedule
    };
    let bars = &dims[inputs..][..backward.given.len() - dims.len()];
    let all = [&dims[..], bars, &dims[..inputs]].concat();
    // A small problem with four operands has all its results in one allocation.
    let mut locations = contiguous(backward, &all);
    if inputs == 4 {
        locations[inputs..].iter_mut().for_each(|location| location.allocation = inputs + 1);
        locations.last_mut().unwrap().allocation = inputs + 2;
    }
    [schedule(forward, &dims, &contiguous(forward, &dims)), schedule(backward, &all, &locations[..])]
}

/// The dispatches of a call that takes no seldom route.
fn launches(limits: Limits, kind: Kind, inputs: usize, shape @ [batch, ..]: [usize; 3]) -> [usize; 2] {
    schedules(limits, kind, inputs, shape).map(|schedule| {
        let usual = schedule.launches.iter().filter(|launch| launch.awaited.is_empty());
        usual.map(|launch| launch.dispatches(limits, batch, schedule.spill).count()).sum()
    })
}

#[track_caller]
fn assert_at_most<const N: usize>(found: [usize; N], bounds: [usize; N], context: impl core::fmt::Debug) {
    assert!(found.iter().zip(bounds).all(|(&found, bound)| found <= bound), "{context:?}: {found:?}");
}

/// The call that docs/architecture.md follows to its launches.
#[test]
fn the_documented_listing_is_current() {
    let [schedule, _] = schedules(CARD, QR, 1, [1, 3000, 8]);
    let listing = Listing { schedule: &schedule, limits: CARD, batch: 1, tensors: 3 }.to_string();
    assert!(include_str!("../../docs/architecture.md").contains(&listing), "{listing}");
}

#[test]
fn small_matrices_take_one_launch_each_way() {
    let sides = [1, 2, 3, 8, 17, 30, 31, 32];
    for [m, n] in sides.into_iter().flat_map(|m| sides.map(|n| [m, n])) {
        for options in 0..16 {
            let signs = Signs { lapack: options & 4 != 0, rotation: options & 8 != 0 };
            let form = Qr { lq: options & 1 != 0, complete: options & 2 != 0, signs };
            assert_eq!(launches(WEBGPU, Kind::Qr(form), 1, [2, m, n]), [1, 1], "{m}×{n}, {form:?}");
        }
    }
    assert_eq!(launches(WEBGPU, QR, 1, [300_000, 3, 3]), [1, 1]);
    assert_eq!(launches(WEBGPU, LSTSQ, 2, [10_000, 16, 4]), [1, 1]);
    for n in sides {
        assert_eq!(launches(WEBGPU, Kind::Svd(Svd), 1, [1000, n, n]), [1, 1], "the SVD of order {n}");
        assert_eq!(launches(WEBGPU, Kind::SquareSolve(SquareSolve), 2, [1000, n, n]), [1, 1], "order {n}");
    }
}

#[test]
fn larger_matrices_take_launches_by_the_panel() {
    let table = [
        (QR, 1, [64, 64], [1, 1]),
        (QR, 1, [128, 128], [1, 12]),
        (QR, 1, [512, 512], [80, 16]),
        (QR, 1, [1024, 1024], [280, 20]),
        (QR, 1, [512, 16], [1, 1]),
        (QR, 1, [100_000, 8], [6, 8]),
        (LSTSQ, 2, [128, 16], [1, 1]),
        (LSTSQ, 4, [128, 16], [1, 1]),
        (LSTSQ, 2, [100_000, 8], [12, 28]),
        (LSTSQ, 2, [320, 320], [90, 40]),
        (PIVOTED, 1, [128, 128], [1, 14]),
        (Kind::Svd(Svd), 1, [100_000, 8], [20, 12]),
        (Kind::Svd(Svd), 1, [256, 256], [8000, 60]),
    ];
    for batch in [1, 4] {
        let found = table.map(|(kind, inputs, [m, n], _)| launches(WEBGPU, kind, inputs, [batch, m, n]));
        for (found, (kind, _, dims, bounds)) in found.into_iter().zip(table) {
            assert_at_most(found, bounds, (kind, dims));
        }
    }
    assert_at_most(launches(WEBGPU, PIVOTED, 1, [1, 256, 256]), [25, 20], "pivoted by one cube");
    assert_at_most(launches(WEBGPU, PIVOTED, 1, [4, 512, 512]), [550, 20], "pivoted a step at a time");
}

const SOLVE: Kind = Kind::SquareSolve(SquareSolve);

#[test]
fn no_long_step_is_left_to_one_cube() {
    let calls = [
        (LSTSQ, 2, [1, 300, 300]),
        (LSTSQ, 4, [2, 2048, 512]),
        (LSTSQ, 3, [1, 200, 3000]),
        (LSTSQ, 2, [1, 200_000, 12]),
        (SOLVE, 2, [1, 600, 600]),
        (PIVOTED, 1, [8, 400, 400]),
    ];
    for (kind, inputs, shape) in calls {
        for Schedule { launches, .. } in schedules(CARD, kind, inputs, shape) {
            // A factorisation may go on over several launches.
            let mut so_far = 0;
            for launch in launches.iter().filter(|launch| launch.teams(CARD) == 1) {
                for (step, turns) in launch.instructions().iter().zip(turns(launch.instructions())) {
                    let goes_on = matches!(
                        step,
                        Instruction::PivotSteps { first: 1.., .. }
                            | Instruction::LuSteps { first: 1.., count: 2.., .. }
                    );
                    so_far = step.multiply_adds() * turns as u64 + if goes_on { so_far } else { 0 };
                    assert!(so_far <= 1 << 24, "{shape:?}: {step:?}");
                }
            }
        }
    }
}

#[test]
fn a_large_system_at_full_rank_queues_few_idle_launches() {
    for (inputs, shape) in [(2, [1, 512, 512]), (2, [1, 2048, 512]), (4, [1, 2048, 512])] {
        let [for_qr, _] = launches(CARD, QR, 1, shape);
        assert_at_most(launches(CARD, LSTSQ, inputs, shape), [for_qr + 30, 30], shape);
        let blind = Limits { can_wait: false, ..CARD };
        assert_at_most(launches(blind, LSTSQ, inputs, shape), [for_qr + 160, 100], shape);
        for Schedule { launches, .. } in schedules(CARD, LSTSQ, inputs, shape) {
            let mut flags: Vec<_> = launches.iter().filter_map(|launch| launch.awaited.last()).collect();
            flags.dedup();
            assert_at_most([flags.len()], [2], shape);
        }
    }
}

/// The docs name these as calls that never wait.
#[test]
fn small_and_thin_systems_wait_for_no_flag() {
    for (inputs, shape) in [
        (4, [10_000, 16, 4]),
        (4, [256, 128, 16]),
        (4, [64, 25, 512]),
        (2, [1, 128, 128]),
        (2, [1, 100_000, 8]),
    ] {
        let launches =
            schedules(CARD, LSTSQ, inputs, shape).into_iter().flat_map(|schedule| schedule.launches);
        assert!(launches.into_iter().all(|launch| launch.awaited.is_empty()), "{shape:?}");
    }
}

#[test]
fn every_plan_is_valid() {
    let sides = [1, 5, 32, 33, 64, 100, 130, 257, 600];
    for (device, element_bytes, parts) in
        [(SOFTWARE, 4, 1), (SOFTWARE, 4, 2), (SOFTWARE, 8, 2), (CARD, 4, 1), (CARD, 8, 2)]
    {
        let limits = Limits { element_bytes, parts, ..device };
        for [m, n] in sides.into_iter().flat_map(|m| sides.map(|n| [m, n])).chain([[5000, 40], [3, 9000]]) {
            for (kind, inputs) in [(QR, 1), (PIVOTED, 1), (LSTSQ, 2), (LSTSQ, 3), (Kind::Svd(Svd), 1)] {
                assert!(launches(limits, kind, inputs, [3, m, n]).iter().all(|&count| count > 0));
            }
        }
    }
}

#[test]
fn most_of_a_large_product_is_in_large_tiles() {
    for schedule in schedules(CARD, QR, 1, [16, 1024, 1024]) {
        let (mut large, mut all) = (0, 0);
        for step in schedule.launches.iter().flat_map(|launch| launch.instructions()) {
            if let Instruction::Product { method, .. } = step {
                all += step.work();
                large += if *method == Method::LargeTiles { step.work() } else { 0 };
            }
        }
        assert!(2 * large > all, "{large} of {all}");
    }
}

/// What least squares queues for each factorisation of its fallback, in a captured graph or a browser.
#[test]
fn guarded_pivoting_takes_few_launches() {
    let count = |limits, [m, n]: [usize; 2]| {
        let mut recorder = Recorder::new(Limits { can_wait: false, ..limits }, 1, 0);
        let e: &mut dyn Engine = &mut recorder;
        let [flag, a, q, r, order] =
            [[1, 1], [m, n], [m, n], [n, n], [1, n]].map(|[rows, cols]| e.alloc(rows, cols));
        let job = Factorization::new(a, Some(q), r).pivoted(Pivoting::rows_and_columns(order));
        e.when(Mask(flag), |e| e.factor(job));
        let schedule = Schedule::of(&recorder, &[], 1, 0).unwrap();
        schedule
            .launches
            .iter()
            .map(|launch| launch.dispatches(limits, 1, schedule.spill).count())
            .sum::<usize>()
    };
    for (dims, bounds) in [([512, 512], [16, 20]), ([1700, 200], [14, 16]), ([4608, 512], [44, 72])] {
        assert_at_most([CARD, WEBGPU].map(|limits| count(limits, dims)), bounds, dims);
    }
}

/// The first two are the shapes of the suite's test of a tall fallback.
#[test]
fn seldom_row_blocks_take_turns_within_the_bounds_of_a_launch() {
    let loops = |(limits, [m, n]): (Limits, [usize; 2])| {
        let [Schedule { launches, .. }, _] = schedules(limits, LSTSQ, 2, [3, m, n]);
        let mut steps = launches
            .iter()
            .flat_map(|launch| turns(launch.instructions()).into_iter().zip(launch.instructions()));
        steps.any(|(turns, step)| step.held_steps().is_some() && turns * step.dims()[0] > m / 2)
    };
    let cases =
        [(SOFTWARE, [2100, 3]), (SOFTWARE, [60_000, 3]), (CARD, [60_000, 3]), (CARD, [1_000_000, 16])];
    assert_eq!(cases.map(loops), [true, false, true, false]);
}

#[test]
fn a_large_step_passes_only_the_small_ones_that_it_does_not_meet() {
    let count = |large_step: fn(&mut dyn Engine, Mat, [Mat; 2])| {
        let mut recorder = Recorder::new(WEBGPU, 1, 0);
        let e: &mut dyn Engine = &mut recorder;
        let (large, read, written) = (e.alloc(1, 1 << 20), e.alloc(1, 1), e.alloc(1, 1));
        e.copy(written, read);
        large_step(e, large, [read, written]);
        e.copy(read, large.col_range(0..1));
        Schedule::of(&recorder, &[], 1, 0).unwrap().launches.len()
    };
    assert_eq!(count(|e, large, [read, _]| e.copy(large, read)), 2);
    assert_eq!(count(|e, large, [_, written]| e.copy(large, written)), 3);
    assert_eq!(count(|e, large, [_, written]| e.when(Mask(written), |e| e.fill(large, 0.0))), 3);
}

#[test]
fn a_flag_is_known_under_its_guard_until_it_is_written() {
    let mut recorder = Recorder::new(WEBGPU, 1, 0);
    let e: &mut dyn Engine = &mut recorder;
    let flag: Flag = Mask(e.alloc(1, 1));
    e.when(flag, |e| {
        assert!(flag.is(e, true) && !flag.is(e, false));
        e.fill(flag.0, 0.0);
        assert!(!flag.is(e, true));
    });
    e.when(flag, |_| ());
    assert!(!flag.is(e, true));
}

#[test]
fn no_dispatch_nears_a_watchdog() {
    let calls = [
        (QR, 1, [100_000, 64, 64]),
        (QR, 1, [1, 3000, 3000]),
        (PIVOTED, 1, [2000, 200, 200]),
        (LSTSQ, 2, [100, 700, 700]),
    ];
    for limits in [CARD, Limits { element_bytes: 8, parts: 2, ..CARD }] {
        for (kind, inputs, shape @ [batch, ..]) in calls {
            let mut is_cut = false;
            for schedule in schedules(limits, kind, inputs, shape) {
                for launch in &schedule.launches {
                    let mut next = 0;
                    for Dispatch { items, load, .. } in launch.dispatches(limits, batch, schedule.spill) {
                        assert!(
                            items.start == next
                                && items.len() as u64 * launch.work(limits) <= limits.most_work()
                        );
                        assert!(
                            load <= 5.0,
                            "over a second for {shape:?}: {load}, {:?}",
                            launch.instructions()[0]
                        );
                        (next, is_cut) = (items.end, is_cut || next > 0);
                    }
                    assert_eq!(next, batch * launch.blocks * launch.teams(limits));
                }
            }
            assert!(is_cut, "{shape:?}");
        }
    }
}

/// No cube can take a pass over so many rows, so each pass of the fallback is a launch.
#[test]
fn a_system_runs_if_its_operands_and_results_fit() {
    assert_at_most(launches(WEBGPU, LSTSQ, 2, [1, 20_000_000, 1]), [120, 150], "20 million rows");
    // Scratch for a large matrix has no room here to pad its rows.
    let exact = Limits { elements: 2001 * 301, ..WEBGPU };
    assert_eq!(
        super::admit(exact, Operation::whole(QR, false, 1)[0], 1, &[[2001, 301], [2001, 301], [301, 301]]),
        Ok(())
    );
}

#[test]
fn a_device_with_too_small_a_cube_is_refused() {
    let ([forward, _], dims) = (Operation::whole(QR, false, 1), [[2, 2]; 3]);
    assert_eq!(super::admit(WEBGPU, forward, 1, &dims), Ok(()));
    for limits in [Limits { units: 128, ..WEBGPU }, Limits { shared_bytes: 8192, ..WEBGPU }] {
        assert!(super::admit(limits, forward, 1, &dims).unwrap_err().contains("workgroups of 256 units"));
    }
}

/// Kernels index with 31 bits. With fewer, a small tensor shows what a huge one would.
#[test]
#[cfg(all(feature = "wgpu", not(cuda_source)))]
fn a_slice_may_start_past_what_kernels_can_index() {
    let (client, values) = (client(), (0..8192).map(|at| at as f32).collect::<Vec<_>>());
    let limits = Limits { elements: 4096, ..Limits::of(&client, 4, 1) };
    let whole =
        client.create_from_slice(&values.iter().flat_map(|value| value.to_ne_bytes()).collect::<Vec<_>>());
    let operand = super::Operand { handle: whole.offset_start(4 * 6144), strides: [0, 2048 - 1, 1] };
    let [forward, _] = Operation::whole(QR, false, 1);
    let r = super::execute(&client, limits, forward, 1, &[[2, 1], [2, 1], [1, 1]], &[operand]).remove(1);
    let norm = f32::from_ne_bytes(client.read_one(r).unwrap()[..4].try_into().unwrap());
    assert!((norm / 6144f32.hypot(8191.0) - 1.0).abs() < 1e-6, "{norm}");
}

/// A buffer that is larger than any device's cannot be allocated. Here it is B, so that every launch of the call fails
/// as it would if scratch or a result had found no room.
#[test]
#[cfg(all(feature = "wgpu", not(cuda_source)))]
fn running_out_of_memory_spoils_the_results_alone() {
    let client = client();
    let limits = Limits::of(&client, 4, 1);
    // One launch, and many.
    for rows in [4, 40_000] {
        let ones: Vec<_> = (0..rows).flat_map(|_| 1f32.to_ne_bytes()).collect();
        let a = client.create_from_slice(&ones);
        let [mut lstsq, _] = Operation::whole(LSTSQ, false, 2);
        lstsq.wanted = lstsq.wanted.iter().take(1).collect();
        let solve = |b: &cubecl::server::Handle| {
            let operands =
                [&a, b].map(|handle| super::Operand { handle: handle.clone(), strides: [0, 1, 0] });
            let x = super::execute(&client, limits, lstsq, 1, &[[rows, 1], [rows, 1], [1, 1]], &operands);
            client.read_one(x[0].clone()).map(|x| f32::from_ne_bytes(x[..4].try_into().unwrap()))
        };
        assert!(solve(&client.empty(1 << 50)).is_err());
        assert!(client.read_one(a.clone()).unwrap()[..] == ones[..]);
        assert!((solve(&a).unwrap() - 1.0).abs() < 1e-5);
    }
}

#[cfg(feature = "wgpu")]
pub(super) fn client() -> cubecl::client::Client {
    let device = burn::tensor::Device::wgpu(Default::default());
    let burn::backend::DispatchDevice::Cube(device) = device.as_dispatch() else { unreachable!() };
    device.client()
}

/// Without the device features that it needs, CubeCL would fall back to WGSL in silence.
#[test]
#[cfg(feature = "vulkan")]
fn the_vulkan_feature_compiles_to_spirv() {
    assert_eq!(client().name(), "wgpu<spirv>");
}

/// R alone needs no Q, but its gradient does.
#[test]
fn a_tracked_call_has_its_backward_pass_checked() {
    use crate::ops::{Roles, kinds::qr};
    let alone = Operation { wanted: Roles::of([qr::R]), ..Operation::whole(QR, false, 1)[0] };
    let [forward, backward] = alone.tracked_passes().try_into().unwrap();
    assert_eq!(forward.wanted, Roles::of([qr::Q, qr::R]));
    assert_eq!(backward.given, forward.wanted | Roles::of([qr::R]).gradients());
    assert_eq!(backward.wanted, Roles::of([qr::A]).gradients());
}

/// Where buffers are hardly larger than A, the scratch of a backward pass may outgrow them.
#[test]
fn a_pass_is_admitted_only_if_it_can_be_planned() {
    let [forward, backward] = Operation::whole(QR, false, 1)[0].tracked_passes().try_into().unwrap();
    let mut refuses_backward_alone = false;
    for elements in (10_000..40_000).step_by(2500) {
        let limits = Limits { elements, ..WEBGPU };
        let [forward_fits, backward_fits] = [forward, backward].map(|pass| {
            let dims = vec![[100, 100]; pass.given.len() + pass.wanted.len()];
            let is_admitted = super::admit(limits, pass, 1, &dims).is_ok();
            assert_eq!(is_admitted, plan(limits, pass, 1, &dims, &contiguous(pass, &dims)).is_ok());
            is_admitted
        });
        refuses_backward_alone |= forward_fits && !backward_fits;
    }
    assert!(refuses_backward_alone);
}
