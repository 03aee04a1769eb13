//! What a device offers.

use cubecl::client::Client;
use cubecl::ir::features::Plane;

/// The units in a cube that WebGPU guarantees, and the most that leave each enough registers.
pub(super) const UNITS: usize = 256;
const MOST_UNITS: usize = 512;
/// A device whose planes are no wider than this is a CPU.
const NARROW_PLANE: u32 = 8;

/// For entries of one type.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Limits {
    pub(super) element_bytes: usize,
    /// 1 for real matrices, 2 for complex ones.
    pub(super) parts: usize,
    pub(super) units: usize,
    pub(super) shared_bytes: usize,
    /// Beside the one for scalars.
    pub(super) bindings: usize,
    /// The most elements in one buffer; kernels index with 31 bits.
    pub(super) elements: usize,
    pub(super) alignment: usize,
    /// A software device: it runs a few units at a time, and may bound the iterations of each.
    pub(super) narrow: bool,
    pub(super) style: Style,
}

/// The choices that are compiled into every kernel.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Style {
    /// Whether sums use plane (warp, subgroup) operations.
    pub planes: bool,
    /// Whether a factorisation's loops are unrolled, which puts its entries in registers. A CPU has
    /// no such registers to gain, and takes many seconds to compile that.
    pub unrolled: bool,
    /// Whether units are numbered backward. Software devices run them in order, so this shows
    /// tests a missing barrier.
    pub reversed: bool,
}

impl Limits {
    pub fn of(client: &Client, element_bytes: usize, parts: usize) -> Self {
        let properties = client.properties();
        let (hardware, memory) = (&properties.hardware, &properties.memory);
        let narrow = hardware.plane_size_max <= NARROW_PLANE;
        let planes = properties.features.plane.contains(Plane::Ops);
        Self {
            element_bytes,
            parts,
            units: if hardware.max_units_per_cube as usize >= MOST_UNITS && !narrow {
                MOST_UNITS
            } else {
                UNITS
            },
            shared_bytes: hardware.max_shared_memory_size,
            bindings: hardware.max_bindings as usize,
            elements: (memory.max_page_size / element_bytes as u64).min(i32::MAX as u64) as usize,
            alignment: memory.alignment as usize,
            narrow,
            style: Style { planes, unrolled: !narrow, reversed: false },
        }
        .under_test()
    }

    /// Whether kernels can reach an element this far into a buffer.
    pub fn can_index(&self, element: usize) -> bool {
        element < self.elements
    }

    pub(super) fn entry_bytes(&self) -> usize {
        self.element_bytes * self.parts
    }

    /// No more than WebGPU guarantees.
    pub(super) fn guaranteed(self) -> Self {
        Self { units: UNITS, shared_bytes: 16 << 10, bindings: 7, ..self }
    }

    /// In a debug build, the words of `BURN_QR_GPU` force what a device would not choose.
    fn under_test(mut self) -> Self {
        static WORDS: std::sync::OnceLock<String> = std::sync::OnceLock::new();
        if !cfg!(debug_assertions) {
            return self;
        }
        for word in
            WORDS.get_or_init(|| std::env::var("BURN_QR_GPU").unwrap_or_default()).split_terminator(',')
        {
            match word {
                "planes" => self.style.planes = true,
                "no-planes" => self.style.planes = false,
                "unrolled" => self.style.unrolled = true,
                "reversed" => self.style.reversed = true,
                "guaranteed" => self = self.guaranteed(),
                _ => panic!("burn-qr: BURN_QR_GPU has the unknown word {word:?}"),
            }
        }
        self
    }
}
