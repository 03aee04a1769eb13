//! What a device offers.

use cubecl::client::Client;
use cubecl::ir::features::Plane;

/// What WebGPU guarantees to a cube, and the kernels need.
pub(super) const UNITS: usize = 256;
const SHARED_BYTES: usize = 16 << 10;
/// The most units that leave each enough registers. The largest factorisation takes up to 128, and
/// Apple's GPUs have about 104 for each of 512 units.
const MOST_UNITS: usize = if cfg!(target_vendor = "apple") { UNITS } else { 512 };
/// A device whose planes are no wider than this is a CPU.
const NARROW_PLANE: u32 = 8;

/// For entries of one type.
#[derive(Clone, Copy, Debug, PartialEq)]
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
    /// Or 1, where the device does not say.
    pub(super) multiprocessors: usize,
    /// Whether several dispatches go to the device as one submission, which a watchdog may time as a whole.
    pub(super) gathers_dispatches: bool,
    /// Whether the host may wait for a flag. A browser cannot wait, and a captured graph has no host.
    pub(super) can_wait: bool,
    /// A software device: it runs a few units at a time.
    pub(super) narrow: bool,
    /// Whether it may end all loops after 65,535 iterations, as lavapipe does.
    pub(super) ends_loops: bool,
    pub(super) style: Style,
}

/// The choices that are compiled into every kernel.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Style {
    /// The adjacent units that surely share a plane (warp, subgroup); 1 where there are no plane operations.
    /// A kernel may be told of a wider plane whose other lanes are idle, as on some of Intel's drivers.
    pub lanes: u32,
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
        let has_planes = properties.features.plane.contains(Plane::Ops);
        let lanes = 1 << hardware.plane_size_min.max(1).ilog2();
        let units = hardware.max_units_per_cube.min(hardware.max_cube_dim.0) as usize;
        Self {
            element_bytes,
            parts,
            units: if units >= MOST_UNITS && !narrow { MOST_UNITS } else { units.min(UNITS) },
            shared_bytes: hardware.max_shared_memory_size,
            bindings: hardware.max_bindings as usize,
            elements: (memory.max_page_size / element_bytes as u64).min(i32::MAX as u64) as usize,
            alignment: memory.alignment as usize,
            multiprocessors: hardware.num_streaming_multiprocessors.unwrap_or(1) as usize,
            gathers_dispatches: !matches!(client.name(), "cuda" | "hip"),
            can_wait: !cfg!(target_family = "wasm") && !client.is_capturing(),
            narrow,
            ends_loops: narrow,
            style: Style { lanes: if has_planes { lanes } else { 1 }, unrolled: !narrow, reversed: false },
        }
        .under_test(lanes)
    }

    /// An error says what the device lacks for any kernel to run.
    pub(super) fn check(&self) -> Result<(), String> {
        let Self { units, shared_bytes, .. } = *self;
        if units >= UNITS && shared_bytes >= SHARED_BYTES {
            return Ok(());
        }
        Err(format!(
            "that needs workgroups of {UNITS} units and {SHARED_BYTES} bytes, and this device has {units} and {shared_bytes}"
        ))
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
        Self { units: UNITS, shared_bytes: SHARED_BYTES, bindings: 7, ..self }
    }

    /// The plan of a physical GPU, within a software device's bound on loops.
    fn as_card(self, lanes: u32) -> Self {
        let style = Style { lanes, unrolled: true, ..self.style };
        Self { units: MOST_UNITS, narrow: false, ends_loops: true, style, ..self }
    }

    /// The words of `BURN_QR_GPU` force what a device would not choose.
    fn under_test(mut self, lanes: u32) -> Self {
        for word in test_words() {
            match word {
                "planes" => self.style.lanes = lanes,
                "no-planes" => self.style.lanes = 1,
                "unrolled" => self.style.unrolled = true,
                "reversed" => self.style.reversed = true,
                "validated" | "printed" | "poisoned" => {}
                "card" => self = self.as_card(lanes),
                "guaranteed" => self = self.guaranteed(),
                _ => panic!("burn-qr: BURN_QR_GPU has the unknown word {word:?}"),
            }
        }
        self
    }
}

pub(super) fn is_asked(word: &str) -> bool {
    cfg!(debug_assertions) && test_words().any(|other| other == word)
}

/// Those of `BURN_QR_GPU` in a debug build; none in any other.
fn test_words() -> impl Iterator<Item = &'static str> {
    static WORDS: std::sync::OnceLock<String> = std::sync::OnceLock::new();
    let read = || std::env::var("BURN_QR_GPU").unwrap_or_default();
    let words = if cfg!(debug_assertions) { WORDS.get_or_init(read).as_str() } else { "" };
    words.split_terminator(',')
}
