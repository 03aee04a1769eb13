//! The description of one pass: what it computes, from which matrices, into which shapes.

use burn::tensor::Shape;

use crate::forward::lstsq::Rank;

/// The places in a [`Table`]. [`Kind`] says what each operation keeps in them.
pub(crate) mod role {
    /// The first of up to three inputs.
    pub const INPUT: usize = 0;
    /// The first of up to five outputs.
    pub const OUTPUT: usize = 3;
    /// The gradients of the first two outputs; later outputs have none.
    pub const OUTPUT_GRAD: usize = 8;
    /// The gradients of the first two inputs.
    pub const INPUT_GRAD: usize = 10;
    pub const COUNT: usize = 12;
}

/// Something for each [`role`] that takes part.
pub(crate) type Table<T> = [Option<T>; role::COUNT];

/// A set of [`role`]s.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Roles(pub u16);

impl Roles {
    pub fn contains(self, role: usize) -> bool {
        self.0 >> role & 1 == 1
    }

    #[inline]
    pub fn iter(self) -> impl Iterator<Item = usize> + Clone {
        self.repeated(1)
    }

    /// Each role in order, `times` over.
    #[inline]
    fn repeated(self, times: usize) -> impl Iterator<Item = usize> + Clone {
        let (mut rest, mut done) = (self.0, 0);
        core::iter::from_fn(move || {
            let role = rest.trailing_zeros() as usize;
            done += 1;
            if done == times {
                (rest, done) = (rest & rest.wrapping_sub(1), 0);
            }
            (role < role::COUNT).then_some(role)
        })
    }
}

impl FromIterator<usize> for Roles {
    fn from_iter<I: IntoIterator<Item = usize>>(roles: I) -> Self {
        Self(roles.into_iter().fold(0, |set, role| set | 1 << role))
    }
}

/// The variant of an unpivoted factorisation.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Form {
    pub lq: bool,
    pub complete: bool,
    pub lapack_signs: bool,
}

/// What is computed, as inputs → outputs. Indices and ranks are held as floats.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Kind {
    /// A → Q, R (or L)
    Qr(Form),
    /// A → Q, R, column order
    Pivoted,
    /// Pivoted R → rank, at this cut-off
    PivotRank(Option<f64>),
    /// T, B → X. A guarded solve sets the unknown of a negligible pivot to zero.
    Solve { upper: bool, guarded: bool },
    /// A, B → X, residuals, rank, Z, U
    Lstsq(Rank),
    /// A, B → A B
    Product,
    /// Q, R (or L), dA → dQ, dR (or dL)
    Tangent { lq: bool },
}

#[cfg(gpu)]
impl Kind {
    pub fn pivots(self) -> bool {
        matches!(self, Self::Pivoted | Self::Lstsq(Rank::Revealed(_)))
    }
}

/// One forward or backward pass of this crate, as a backend receives it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Operation {
    pub(crate) kind: Kind,
    pub(crate) complex: bool,
    /// The roles of the operands, which come in this order.
    pub(crate) given: Roles,
    /// The roles of the results.
    pub(crate) wanted: Roles,
}

/// The shapes of one pass.
pub(crate) struct Shapes {
    operand: Shape,
    /// For each role that is given or wanted.
    pub dims: Table<[usize; 2]>,
}

impl Shapes {
    /// The number of matrices in each operand.
    pub fn batch(&self) -> usize {
        self.operand[..self.operand.len() - 2].iter().product()
    }

    /// The number of elements in the tensor for `role`.
    #[cfg(cpu)]
    pub fn len(&self, role: usize) -> usize {
        let [rows, cols] = self.dims[role].expect("the role takes part");
        let len = self.batch().checked_mul(rows).and_then(|len| len.checked_mul(cols));
        len.expect("burn-qr: a result is larger than memory")
    }

    /// The shape of the tensor for `role`.
    pub fn of(&self, role: usize) -> Shape {
        let (mut shape, rank) = (self.operand.clone(), self.operand.len());
        [shape[rank - 2], shape[rank - 1]] = self.dims[role].expect("the role takes part");
        shape
    }
}

impl Operation {
    /// The number of tensors in one matrix.
    pub(crate) fn parts(&self) -> usize {
        1 + usize::from(self.complex)
    }

    /// The role of each tensor in a list for `roles`.
    #[inline]
    pub(crate) fn each_tensor(&self, roles: Roles) -> impl Iterator<Item = usize> + Clone + use<> {
        roles.repeated(self.parts())
    }

    /// Works out every shape from those of the operands, and checks that these agree.
    ///
    /// Kernels rely on this for memory safety: on a server the operands come from the network.
    pub(crate) fn shapes(&self, operands: impl ExactSizeIterator<Item = Shape>) -> Shapes {
        let count = self.each_tensor(self.given).count();
        assert_eq!(operands.len(), count, "burn-qr: {self:?} got the wrong number of operands");
        let (mut given, mut first) = ([None; role::COUNT], None::<Shape>);
        for (role, shape) in self.each_tensor(self.given).zip(operands) {
            let (batch, &dims) = shape.split_last_chunk::<2>().expect("burn-qr: an operand is no matrix");
            let same_batch = first.as_ref().is_none_or(|first| first[..first.len() - 2] == *batch);
            let agrees = *given[role].get_or_insert(dims) == dims && same_batch;
            assert!(agrees, "burn-qr: {self:?} got operands of shapes {:?} and {shape:?}", first.unwrap());
            first.get_or_insert(shape);
        }
        let all = self.all_dims(&given);
        let agrees = self.given.iter().all(|role| given[role] == all[role]);
        assert!(agrees, "burn-qr: {self:?} got matrices of shapes {given:?}");
        let takes_part = |role| self.given.contains(role) || self.wanted.contains(role);
        let dims = core::array::from_fn(|role| all[role].filter(|_| takes_part(role)));
        Shapes { operand: first.expect("burn-qr: an operation has operands"), dims }
    }

    fn all_dims(&self, given: &Table<[usize; 2]>) -> Table<[usize; 2]> {
        let [first, second, third, output, next_output, ..] = *given;
        let known = |dims: Option<[usize; 2]>| dims.expect("burn-qr: an operand is missing");
        // A backward pass has the factors and not the matrix.
        let factored = |lq: bool| {
            first.unwrap_or_else(|| {
                let (q, r) = (known(output), known(next_output));
                if lq { [r[0], q[1]] } else { [q[0], r[1]] }
            })
        };
        let factors = |[m, n]: [usize; 2], lq: bool, complete: bool| match (lq, complete) {
            (false, false) => [[m, m.min(n)], [m.min(n), n]],
            (false, true) => [[m, m], [m, n]],
            (true, false) => [[m.min(n), n], [m, m.min(n)]],
            (true, true) => [[n, n], [m, n]],
        };
        let table = |inputs: &[[usize; 2]], outputs: &[[usize; 2]]| {
            core::array::from_fn(|role| match role {
                role::INPUT_GRAD.. => inputs.get(role - role::INPUT_GRAD).copied(),
                role::OUTPUT_GRAD.. => outputs.get(role - role::OUTPUT_GRAD).copied(),
                role::OUTPUT.. => outputs.get(role - role::OUTPUT).copied(),
                role::INPUT.. => inputs.get(role).copied(),
            })
        };
        match self.kind {
            Kind::Qr(Form { lq, complete, .. }) => {
                table(&[factored(lq)], &factors(factored(lq), lq, complete))
            }
            Kind::Pivoted => {
                let [q, r] = factors(factored(false), false, false);
                table(&[factored(false)], &[q, r, [1, r[1]]])
            }
            Kind::PivotRank(_) => table(&[known(first)], &[[1, 1]]),
            Kind::Solve { .. } => {
                let [n, p] = known(second.or(output));
                table(&[[n, n], [n, p]], &[[n, p]])
            }
            Kind::Lstsq(_) => {
                let ([m, n], [_, p]) = (known(first), known(second));
                let k = m.min(n);
                table(&[[m, n], [m, p]], &[[n, p], [1, p], [1, 1], [n, k], [k, k]])
            }
            Kind::Product => {
                let ([m, n], [_, p]) = (known(first), known(second));
                table(&[[m, n], [n, p]], &[[m, p]])
            }
            Kind::Tangent { lq } => {
                let [q, r] = factors(known(third), lq, false);
                table(&[q, r, known(third)], &[q, r])
            }
        }
    }
}
