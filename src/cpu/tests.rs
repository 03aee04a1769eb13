//! Every instruction set that this CPU has, and every thread count, against plain scalar code.

use core::mem::MaybeUninit;

use burn::tensor::Shape;
use pulp::Arch;

use super::{Element, Source, execute};
use crate::forward::{lstsq::RankRule, qr::Signs};
use crate::ops::kinds::{lstsq::Lstsq, pivoted::Pivoted, qr::Qr};
use crate::ops::{Kind, Operation};

fn vector_levels() -> Vec<Arch> {
    #[cfg(target_arch = "x86_64")]
    return [pulp::x86::V3::try_new().map(Arch::V3), pulp::x86::V4::try_new().map(Arch::V4)]
        .into_iter()
        .flatten()
        .collect();
    #[cfg(not(target_arch = "x86_64"))]
    vec![Arch::new()]
}

type Tensor<T> = (Vec<T>, [usize; 3]);

fn pass<T: Element>(arch: Arch, operation: Operation, operands: &[Tensor<T>]) -> Vec<Tensor<T>> {
    let shapes = operation.shapes(operands.iter().map(|(_, dims)| (*dims).into()));
    let sources = operands.iter().map(|(values, dims @ [_, m, n])| {
        Source::within("test", values, 0, dims, &[(m * n) as isize, *n as isize, 1])
    });
    let buffer = |shape: Shape| (vec![MaybeUninit::new(T::nan()); shape.num_elements()], shape.dims());
    let mut results: Vec<_> = shapes.results().map(buffer).collect();
    let room = results.iter_mut().map(|(values, _)| &mut values[..]).collect();
    execute(arch, operation, shapes.batch(), &shapes.dims, sources.collect(), room);
    // SAFETY: the values were initialised above.
    results
        .into_iter()
        .map(|(values, dims)| (values.iter().map(|x| unsafe { x.assume_init() }).collect(), dims))
        .collect()
}

/// All results of a forward and a backward pass on well-conditioned input.
fn both_ways<T: Element>(arch: Arch, kind: Kind, complex: bool, [batch, m, n]: [usize; 3]) -> Vec<f64> {
    let (mut rng, parts) = (fastrand::Rng::with_seed(1), if complex { 2 } else { 1 });
    let mut random = |dims @ [batch, m, n]: [usize; 3]| -> Tensor<T> {
        let boost = |at: usize| {
            if at / n % m == at % n { (m as f64).sqrt() * (2.0 + (at % n) as f64 / 8.0) } else { 0.0 }
        };
        ((0..batch * m * n).map(|at| T::of(rng.f64() - 0.5 + boost(at))).collect(), dims)
    };
    let count = if matches!(kind, Kind::Lstsq(_)) { 2 } else { 1 };
    let inputs: Vec<_> = (0..count * parts).map(|index| random([batch, m, [n, 3][index / parts]])).collect();
    let [forward, backward] = Operation::whole(kind, complex, count);
    let results = pass(arch, forward, &inputs);
    let grads: Vec<_> = results[..2 * parts].iter().map(|(_, dims)| random(*dims)).collect();
    let gradients = pass(arch, backward, &[inputs, results.clone(), grads].concat());
    // What a least-squares problem saves is not unique.
    results
        .into_iter()
        .take(3 * parts)
        .chain(gradients)
        .flat_map(|(values, _)| values)
        .map(|x| x.to_f64().unwrap())
        .collect()
}

fn assert_agree<T: Element>(ours: &[f64], scalar: &[f64], context: &str) {
    let norm = |values: &mut dyn Iterator<Item = f64>| values.map(|x| x * x).sum::<f64>().sqrt();
    let error = norm(&mut ours.iter().zip(scalar).map(|(a, b)| a - b)) / norm(&mut scalar.iter().copied());
    assert!(error < 100.0 * T::PRECISION.epsilon(), "{context}: {error:e}");
}

const KINDS: [Kind; 4] = [
    Kind::Qr(Qr { lq: false, complete: false, signs: Signs { lapack: false, rotation: false } }),
    Kind::Qr(Qr { lq: true, complete: true, signs: Signs { lapack: true, rotation: true } }),
    Kind::Pivoted(Pivoted { rank: None }),
    Kind::Lstsq(Lstsq { rule: RankRule::DEFAULT }),
];

#[test]
fn every_instruction_set_agrees_with_scalar_code() {
    fn check<T: Element>(arch: Arch) {
        for shape in [
            [1, 9, 7],
            [5, 3, 3],
            [9, 8, 8],
            [19, 5, 11],
            [131, 2, 2],
            [17, 33, 31],
            [11, 32, 16],
            [35, 100, 16],
            [2, 110, 100],
            [1, 300, 3],
            [1, 6, 200],
        ] {
            for (kind, complex) in KINDS.into_iter().flat_map(|kind| [(kind, false), (kind, true)]) {
                let [ours, scalar] =
                    [arch, Arch::Scalar].map(|arch| both_ways::<T>(arch, kind, complex, shape));
                assert_agree::<T>(&ours, &scalar, &format!("{arch:?}, {kind:?}, {complex}, {shape:?}"));
            }
        }
    }
    for arch in vector_levels() {
        check::<f32>(arch);
        check::<f64>(arch);
    }
}

#[test]
fn every_thread_count_agrees_with_one_thread() {
    for shape in [[3000, 6, 6], [7, 110, 100], [1, 330, 300], [1, 200, 700], [1, 30_000, 12], [1, 3000, 100]]
    {
        let on = |threads| {
            let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
            pool.install(|| {
                [KINDS[0], KINDS[3]].map(|kind| both_ways::<f64>(Arch::new(), kind, false, shape)).concat()
            })
        };
        let alone = on(1);
        [2, 3, 16].into_iter().for_each(|threads| {
            assert_agree::<f64>(&on(threads), &alone, &format!("{shape:?} on {threads}"))
        });
    }
}
