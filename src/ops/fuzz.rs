//! A seeded fuzzer of the wire format and of operands, against a registry in this process.
//!
//! Each message is either refused, or writes all of its results from its operands alone: it gives
//! the same bits whatever the scratch and the results held before. `BURN_QR_FUZZ` sets the count.

use std::panic::{AssertUnwindSafe, catch_unwind};

use burn::backend::Flex;
use burn::backend::ir::{CustomOpIr, OperationIr, ScalarIr, TensorId, TensorIr};
use burn::tensor::{DType, Shape, TensorData};
use burn_router::{CustomOpRegistry, TensorInterpreter};
use fastrand::Rng;

use super::{Dims, Kind, Operation, Roles};

const SIDES: [usize; 12] = [0, 1, 1, 2, 2, 3, 3, 4, 5, 9, 33, 70];
const VALUES: [f64; 10] = [0.0, 0.0, 1.0, 1.0, 2.0, -1.0, 1e30, 1e-30, f64::INFINITY, f64::NAN];

fn pick<T: Copy>(rng: &mut Rng, all: &[T]) -> T {
    all[rng.usize(..all.len())]
}

/// Mostly all of `roles`, and now and then some.
fn some(rng: &mut Rng, roles: Roles) -> Roles {
    if rng.bool() { roles } else { roles.iter().filter(|_| rng.u8(..4) > 0).collect() }
}

/// A pass that is often valid, with the shapes of its operands.
fn pass(rng: &mut Rng) -> (Operation, Vec<Dims>) {
    let word = |rng: &mut Rng| match rng.u8(..4) {
        0 => pick(rng, &[1e-3, 0.5, 2.0, -1.0, 1e30, f64::NAN]).to_bits(),
        1 => rng.u64(..4),
        _ => rng.u64(..2),
    };
    let words: Vec<_> = (0..rng.usize(..5)).map(|_| word(rng)).collect();
    let kind = pick(rng, Kind::DECODERS)(&words);
    let (rules, layout) = (kind.rules(), kind.rules().layout());
    let inputs = some(rng, layout.inputs());
    // Each input's shape is drawn until it agrees with the others.
    let sides = [pick(rng, &SIDES), pick(rng, &SIDES), pick(rng, &SIDES), 1];
    let mut dims: Vec<Dims> = inputs.iter().map(|_| [pick(rng, &sides), pick(rng, &sides)]).collect();
    for (index, role) in inputs.iter().enumerate() {
        dims[index] = rules.shape(role, inputs, &dims);
    }
    let (given, wanted) = if rng.bool() {
        (inputs, some(rng, layout.all_outputs()))
    } else {
        let kept = rules.keeps(inputs | some(rng, layout.all_outputs()));
        (kept | some(rng, layout.differentiable()).gradients(), some(rng, inputs).gradients())
    };
    let dims = given.iter().map(|role| rules.shape(role, inputs, &dims)).collect();
    (Operation { call: "fuzz", kind, complex: rng.bool(), given, wanted }, dims)
}

fn operand(rng: &mut Rng, shape: Shape, dtype: DType) -> TensorData {
    let odd_in = pick(rng, &[1, 2, 10, u32::MAX]);
    let value = |_| if rng.u32(..odd_in) == 0 { pick(rng, &VALUES) } else { 4.0 * rng.f64() - 1.0 };
    TensorData::new((0..shape.num_elements()).map(value).collect(), shape).convert_dtype(dtype)
}

/// Changes one thing that a client could get wrong.
fn spoil(rng: &mut Rng, message: &mut CustomOpIr, operands: &mut Vec<TensorData>) {
    let (scalar, at) = (rng.usize(..message.scalars.len()), rng.usize(..operands.len()));
    let (mut shape, dtype) = (operands[at].shape().to_vec(), operands[at].dtype());
    match (rng.u8(..9), message.scalars[scalar]) {
        (0 | 1, ScalarIr::UInt(bits)) => message.scalars[scalar] = ScalarIr::UInt(bits ^ 1 << rng.u32(..34)),
        (2, _) => message.scalars[scalar] = ScalarIr::Float(1.0),
        (3, _) => message.scalars.truncate(scalar),
        (4, _) => operands.truncate(at),
        (5, _) => message.outputs.truncate(at),
        (6, _) => {
            operands[at] =
                operands[at].clone().convert_dtype(pick(rng, &[DType::F16, DType::F32, DType::F64]))
        }
        (7, _) => operands[at] = operand(rng, shape.split_off(1 + scalar % 2).into(), dtype),
        _ => {
            shape[rng.usize(..3)] = pick(rng, &SIDES);
            operands[at] = operand(rng, shape.into(), dtype);
        }
    }
}

/// The bytes of each result.
fn run(mut message: CustomOpIr, operands: &[TensorData], poison: f64) -> Vec<Vec<u8>> {
    let mut registry = CustomOpRegistry::<Flex>::new();
    crate::register_qr_ops(&mut registry);
    let mut server = TensorInterpreter::with_custom_ops(Default::default(), registry);
    message.inputs = operands.iter().map(|data| server.register_tensor_data_desc(data.clone())).collect();
    crate::cpu::POISON.set(poison);
    server.register_op(OperationIr::Custom(message.clone()));
    let read = |name: &TensorIr| {
        let name = TensorIr { status: burn::backend::ir::TensorStatus::ReadOnly, ..name.clone() };
        let burn::backend::ir::HandleKind::Float(tensor) = server.get_tensor(&name) else { unreachable!() };
        tensor.into_data().bytes().to_vec()
    };
    message.outputs.iter().map(read).collect()
}

fn message(rng: &mut Rng) -> (CustomOpIr, Vec<TensorData>) {
    let (operation, dims) = pass(rng);
    let (batch, dtype) = (pick(rng, &[0, 1, 1, 1, 2, 9]), pick(rng, &[DType::F32, DType::F64]));
    let shapes =
        dims.iter().flat_map(|&[rows, cols]| vec![Shape::from([batch, rows, cols]); operation.parts()]);
    let mut operands: Vec<_> = shapes.map(|shape| operand(rng, shape, dtype)).collect();
    let mut ids = (1 << 40..).map(TensorId::new);
    let name = |data: &TensorData| TensorIr::uninit(TensorId::new(0), data.shape().clone(), dtype);
    let mut message =
        operation.describe(&operands.iter().map(name).collect::<Vec<_>>(), || ids.next().unwrap());
    if rng.u8(..4) == 0 {
        spoil(rng, &mut message, &mut operands);
    }
    (message, operands)
}

#[test]
fn every_message_is_refused_or_written_whole() {
    let count = std::env::var("BURN_QR_FUZZ").map_or(4000, |count| count.parse().unwrap());
    let pool = rayon::ThreadPoolBuilder::new().num_threads(1).build().unwrap();
    let is_served = |&seed: &u64| {
        let Ok((message, operands)) = catch_unwind(|| message(&mut Rng::with_seed(seed))) else {
            return false;
        };
        let attempt = |poison| catch_unwind(AssertUnwindSafe(|| run(message.clone(), &operands, poison)));
        match attempt(0.375) {
            Ok(first) => {
                assert!(attempt(-7.0).is_ok_and(|second| first == second), "seed {seed}: {message:?}")
            }
            Err(panic) => {
                // Anything else is a failed assertion of our own, which a release build may lack.
                let text = panic
                    .downcast_ref::<String>()
                    .map_or_else(|| *panic.downcast_ref::<&str>().unwrap(), String::as_str);
                assert!(text.starts_with("burn-qr: "), "seed {seed}: {text}, for {message:?}");
                return false;
            }
        }
        true
    };
    let served = pool.install(|| (0..count).filter(is_served).count()) as u64;
    assert!(served > count / 4 && served < count, "{served} of {count} were served");
}
