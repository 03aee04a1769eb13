//! Choosing an instruction set, and running code that is compiled for it.
//!
//! A browser refuses a whole module for one instruction that it lacks. So on WebAssembly the build
//! chooses: SIMD if `simd128` is on, and never the relaxed kind.

use pulp::{Arch, WithSimd};

pub(crate) fn best_level() -> Arch {
    cfg_select! {
        all(target_arch = "wasm32", target_feature = "simd128") => {
            pulp::wasm::Simd128::try_new().map_or(Arch::Scalar, Arch::Simd128)
        }
        target_arch = "wasm32" => Arch::Scalar,
        _ => Arch::new(),
    }
}

#[inline(always)]
pub(in crate::cpu) fn at_level<Op: WithSimd>(arch: Arch, op: Op) -> Op::Output {
    cfg_select! {
        target_arch = "wasm32" => match arch {
            #[cfg(target_feature = "simd128")]
            Arch::Simd128(simd) => pulp::Simd::vectorize(simd, op),
            _ => pulp::Simd::vectorize(pulp::Scalar, op),
        },
        _ => arch.dispatch(op),
    }
}
