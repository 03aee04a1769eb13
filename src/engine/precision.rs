//! The constants that depend on the floating-point type.

/// The type that an engine computes in.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Precision {
    Single,
    Double,
}

/// A three-way choice of a power of two: `1 / factor` above `limit`, `factor` below `1 / limit`,
/// and 1 between them. Multiplying by it is exact.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Rescaling {
    pub limit: f64,
    pub factor: f64,
}

impl Rescaling {
    const fn exponents(limit: u64, factor: u64) -> Self {
        Self { limit: f64::from_bits((1023 + limit) << 52), factor: f64::from_bits((1023 + factor) << 52) }
    }
}

impl Precision {
    pub const fn epsilon(self) -> f64 {
        match self {
            Self::Single => f32::EPSILON as f64,
            Self::Double => f64::EPSILON,
        }
    }

    #[cfg(gpu)]
    pub const fn of_bytes(bytes: usize) -> Self {
        if bytes == 8 { Self::Double } else { Self::Single }
    }

    /// The least positive number that has all its digits.
    pub const fn least_normal(self) -> f64 {
        match self {
            Self::Single => f32::MIN_POSITIVE as f64,
            Self::Double => f64::MIN_POSITIVE,
        }
    }

    /// The terms of the series of `atanh` that give all the digits of a logarithm between √½ and √2.
    pub const fn logarithm_terms(self) -> usize {
        match self {
            Self::Single => 5,
            Self::Double => 11,
        }
    }

    /// Brings a column to where the products and sums of its entries with numbers near 1 neither
    /// overflow nor turn subnormal.
    pub const fn for_sums(self) -> Rescaling {
        match self {
            Self::Single => Rescaling::exponents(90, 40),
            Self::Double => Rescaling::exponents(900, 200),
        }
    }

    /// Brings the largest entry of a vector to where its square is safe to sum.
    pub const fn for_squares(self) -> Rescaling {
        match self {
            Self::Single => Rescaling::exponents(40, 88),
            Self::Double => Rescaling::exponents(330, 700),
        }
    }

    /// The share of its column's norm under which a pivot counts as zero in a derivative.
    ///
    /// The pivot of a dependent column is rounding noise, amplified by the condition of the
    /// columns before it. f64 has digits to spare for a wide margin; f32 has not.
    pub const fn negligible_pivot(self) -> f64 {
        self.epsilon()
            * match self {
                Self::Single => 32.0,
                Self::Double => 1024.0,
            }
    }

    /// The default rank cut-off for a matrix whose shorter side is `k`.
    ///
    /// Long sums are taken in blocks, so the noise in a dependent column does not grow with the
    /// longer side. It grows with the number of reflections, about as their square root.
    pub fn default_rtol(self, k: usize) -> f64 {
        self.epsilon() * (16.0 + 4.0 * (k as f64).sqrt())
    }

    /// Two columns of k entries count as orthogonal if the cosine between them is at most this.
    #[cfg(any(cpu, gpu))]
    pub fn orthogonal_cosine(self, k: usize) -> f64 {
        self.epsilon() * (2.0 + (k as f64).sqrt())
    }
}
