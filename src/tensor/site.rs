//! Which of Burn's devices this build has kernels for.

use burn::backend::DispatchDevice;
use burn::tensor::Device;

/// Where a device's operations are carried out.
#[derive(Clone, Copy, PartialEq, Eq)]
#[allow(dead_code, reason = "each set of features uses some")]
pub(super) enum Site {
    Host,
    Gpu,
    /// They are described to a server or to a recording.
    Routed,
    Unsupported,
}

impl Site {
    pub fn of(device: Device) -> Self {
        match device.without_autodiff().as_dispatch() as &DispatchDevice {
            #[cfg(feature = "flex")]
            DispatchDevice::Flex(_) => Self::Host,
            #[cfg(feature = "ndarray")]
            DispatchDevice::NdArray(_) => Self::Host,
            #[cfg(gpu)]
            DispatchDevice::Cube(device) if !format!("{device:?}").starts_with("Cpu") => Self::Gpu,
            #[cfg(feature = "remote")]
            DispatchDevice::Remote(_) => Self::Routed,
            #[cfg(feature = "capture")]
            DispatchDevice::Capture(_) => Self::Routed,
            #[allow(unreachable_patterns, reason = "Burn has more backends than we do in some builds only")]
            _ => Self::Unsupported,
        }
    }
}
