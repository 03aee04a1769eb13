//! What the examples share.

#![allow(dead_code, reason = "each example uses a part")]

pub mod plot;

use burn::tensor::Device;

/// The device that `--device` names; Flex without it.
pub fn device() -> Device {
    let arguments: Vec<_> = std::env::args().skip(1).collect();
    let name = match &arguments[..] {
        [] => "flex",
        [flag, name] if flag == "--device" => name,
        _ => fail("usage: [--device flex|ndarray|wgpu|cuda|rocm]"),
    };
    match name {
        "flex" => Device::flex(),
        #[cfg(feature = "ndarray")]
        #[allow(deprecated, reason = "Burn 0.22 deprecates NdArray, and still ships it")]
        "ndarray" => Device::ndarray(),
        #[cfg(feature = "wgpu")]
        "wgpu" => Device::wgpu(Default::default()),
        #[cfg(feature = "cuda")]
        "cuda" => Device::cuda(0),
        #[cfg(feature = "rocm")]
        "rocm" => Device::rocm(0),
        _ if ["ndarray", "wgpu", "cuda", "rocm"].contains(&name) => {
            fail(&format!("--device {name} needs --features {name}"))
        }
        _ => fail(&format!("no device is called {name}; try flex, ndarray, wgpu, cuda or rocm")),
    }
}

fn fail(message: &str) -> ! {
    eprintln!("{message}");
    std::process::exit(2)
}

/// The handwritten digits of Alpaydin and Kaynak: 8×8 pixels from 0 to 1, and the class.
pub fn digits() -> Vec<([f32; 64], usize)> {
    let parse = |line: &str| {
        let numbers: Vec<u8> = line.split(',').map(|number| number.trim().parse().unwrap()).collect();
        (std::array::from_fn(|pixel| f32::from(numbers[pixel]) / 16.0), numbers[64].into())
    };
    include_str!("../data/digits.csv").lines().map(parse).collect()
}
