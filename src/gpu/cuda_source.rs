//! Prints kernels as CUDA C++ instead of launching them, for `.ci/slow cuda` to give to NVIDIA's compiler.

use std::collections::BTreeSet;
use std::sync::Mutex;

use burn::tensor::Shape;
use cubecl::{Compiler, CubeKernel, ExecutionMode};
use cubecl_cpp::shared::{CompilationOptions, CppCompiler};
use cubecl_cpp::target::{Cuda, Hip, Metal};

use super::limits::Limits;
use super::tests::{CARD, LSTSQ, PIVOTED, QR, client};
use super::{Operand, execute};
use crate::ops::Operation;

static PRINTED: Mutex<BTreeSet<String>> = Mutex::new(BTreeSet::new());

pub(super) fn write(limits: Limits, kernel: &dyn CubeKernel) {
    let (mut printed, id) = (PRINTED.lock().unwrap(), format!("{:?}", kernel.id()));
    if !printed.insert(id.clone()) {
        return;
    }
    let define = || {
        let mut definition = kernel.define();
        definition.settings.execution_mode = ExecutionMode::Unchecked;
        definition
    };
    let mut options = CompilationOptions::default();
    options.supports_features.grid_constants = true;
    // No compiler for these two is at hand, but CubeCL must be able to write them.
    CppCompiler::<Hip>::default().compile(define(), &options).unwrap();
    if limits.element_bytes == 4 {
        CppCompiler::<Metal>::default().compile(define(), &options).unwrap();
    }
    let source = CppCompiler::<Cuda>::default().compile(define(), &options).unwrap();
    let (kind, bits) = (["real", "complex"][limits.parts - 1], 8 * limits.element_bytes);
    let path = format!("{}/{kind}{bits}-{:03}.cu", std::env::var("BURN_QR_CUDA").unwrap(), printed.len());
    std::fs::write(path, format!("/* {id} */\n{source}")).unwrap();
}

#[test]
fn every_family_is_printed() {
    let client = client();
    let small =
        [[9000, 3, 3], [9, 32, 32], [2, 64, 64], [2, 130, 33], [1, 128, 128], [1, 300, 300], [1, 9000, 8]];
    // These fill a cube's registers: whole, as a panel, and as a wide panel.
    let shapes = [&small[..], &[[1, 1000, 32], [1, 1000, 200], [33, 512, 512], [1, 1536, 1536]]].concat();
    let chosen = |name| std::env::var("BURN_QR_TYPES").ok().is_none_or(|types| types.contains(name));
    let types = [("f32", 4, 1), ("c32", 4, 2), ("f64", 8, 1), ("c64", 8, 2)];
    for (_, element_bytes, parts) in types.into_iter().filter(|&(name, ..)| chosen(name)) {
        let limits = Limits { element_bytes, parts, ..CARD };
        for ([batch, m, n], (kind, inputs)) in
            shapes.iter().flat_map(|&shape| [(QR, 1), (PIVOTED, 1), (LSTSQ, 2)].map(|call| (shape, call)))
        {
            let [forward, backward] = Operation::whole(kind, parts == 2, inputs);
            let operands =
                [n, 1].into_iter().take(inputs).flat_map(|cols| vec![Shape::from([batch, m, cols]); parts]);
            let dims = forward.shapes(operands.collect::<Vec<_>>().into_iter()).dims;
            let all =
                [&dims[..], &dims[inputs..][..backward.given.len() - dims.len()], &dims[..inputs]].concat();
            for (operation, dims) in [(forward, dims), (backward, all)] {
                let operand = |at: usize| {
                    let [rows, cols] = dims[at / parts];
                    let handle = client.empty((batch * rows * cols).max(1) * element_bytes);
                    Operand { handle, strides: [rows * cols, cols, 1].map(|stride| stride as isize) }
                };
                let operands: Vec<_> = (0..operation.given.len() * parts).map(operand).collect();
                execute(&client, limits, operation, batch, &dims, &operands);
            }
        }
    }
    let printed = PRINTED.lock().unwrap();
    let steps = ["Map", "Permute", "Norms", "Dots", "Solve", "Tiles", "Split", "PivotSteps", "FormQ"];
    // The largest factorisation is the likeliest to spill.
    let largest = ["units: 512, room: Room { entries: 64,", "gram_entries: 2016", "LargeProduct"]
        .into_iter()
        .filter(|_| chosen("f32"));
    for family in steps.into_iter().chain(["entries: 16,", "units: 512", "gram_entries: 496"]).chain(largest)
    {
        assert!(printed.iter().any(|id| id.contains(family)), "no kernel has {family}");
    }
}
