//! Choosing an instruction set, and running code that is compiled for it.
//!
//! A browser refuses a whole module for one instruction that it lacks. So on WebAssembly the build
//! chooses: SIMD if `simd128` is on, and never the relaxed kind.

use pulp::{Arch, WithSimd};

pub(crate) fn best_level() -> Arch {
    if let Some(level) = level_under_test() {
        return level;
    }
    cfg_select! {
        all(target_arch = "wasm32", target_feature = "simd128") => {
            pulp::wasm::Simd128::try_new().map_or(Arch::Scalar, Arch::Simd128)
        }
        target_arch = "wasm32" => Arch::Scalar,
        _ => Arch::new(),
    }
}

/// In a debug build, `BURN_QR_SIMD` can ask for a lower level than the processor has.
fn level_under_test() -> Option<Arch> {
    static LEVEL: std::sync::OnceLock<Option<Arch>> = std::sync::OnceLock::new();
    if !cfg!(debug_assertions) {
        return None;
    }
    *LEVEL.get_or_init(|| match std::env::var("BURN_QR_SIMD").ok()?.as_str() {
        "scalar" => Some(Arch::Scalar),
        #[cfg(target_arch = "x86_64")]
        "avx2" => Some(Arch::V3(pulp::x86::V3::try_new().expect("burn-qr: this processor has no AVX2"))),
        other => panic!("burn-qr: BURN_QR_SIMD is {other:?}, but must be \"scalar\" or \"avx2\""),
    })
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
