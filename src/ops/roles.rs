//! Which of an operation's matrices take part in a pass, and finding them by name.

use core::fmt::Debug;
use core::marker::PhantomData;
use core::ops::{BitAnd, BitOr, Index, Range};

/// The names of one operation's matrices: its inputs, then its outputs. See [`names`].
pub(crate) trait Name: Copy + Debug + 'static {
    const ALL: &[Self];
    const LAYOUT: RoleLayout;

    fn role(self) -> Role;
}

/// How many names of each kind an operation has.
#[derive(Clone, Copy, Debug)]
pub(crate) struct RoleLayout {
    pub inputs: u32,
    pub outputs: u32,
    pub fixed: u32,
    pub saved: u32,
}

impl RoleLayout {
    #[cfg(any(queued, test))]
    pub fn inputs(self) -> Roles {
        Roles::span(0..self.inputs)
    }

    /// The outputs that have gradients.
    #[cfg_attr(not(feature = "autodiff"), allow(dead_code))]
    pub fn differentiable(self) -> Roles {
        Roles::span(self.inputs..self.inputs + self.outputs)
    }

    pub fn all_outputs(self) -> Roles {
        Roles::span(self.inputs..self.inputs + self.outputs + self.fixed + self.saved)
    }

    /// Whether a pass with these results is a forward one.
    pub fn is_forward(self, wanted: Roles) -> bool {
        wanted.is_within(self.all_outputs())
    }

    #[cfg(cpu)]
    pub fn saved(self) -> Roles {
        let first = self.inputs + self.outputs + self.fixed;
        Roles::span(first..first + self.saved)
    }
}

/// Declares `enum Name`. A `fixed` output has no gradient. A `saved` one is no matrix, but a row
/// that holds several for the backward pass.
macro_rules! names {
    (
        inputs { $($(#[$i:meta])* $input:ident),* $(,)? }
        outputs { $($(#[$o:meta])* $output:ident),* $(,)? }
        fixed { $($(#[$f:meta])* $fixed:ident),* $(,)? }
        $(saved { $saved:ident })?
    ) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub(crate) enum Name {
            $($(#[$i])* $input,)* $($(#[$o])* $output,)* $($(#[$f])* $fixed,)* $($saved,)?
        }
        pub(crate) use Name::*;

        impl $crate::ops::roles::Name for Name {
            const ALL: &[Self] = &[$($input,)* $($output,)* $($fixed,)* $($saved,)?];
            const LAYOUT: $crate::ops::roles::RoleLayout = $crate::ops::roles::RoleLayout {
                inputs: <[Self]>::len(&[$($input),*]) as u32,
                outputs: <[Self]>::len(&[$($output),*]) as u32,
                fixed: <[Self]>::len(&[$($fixed),*]) as u32,
                saved: <[Self]>::len(&[$($saved)?]) as u32,
            };

            #[inline]
            fn role(self) -> $crate::ops::roles::Role {
                const { assert!(Self::ALL.len() <= $crate::ops::roles::MOST_NAMES as usize) };
                $crate::ops::roles::Role(self as u32)
            }
        }
    };
}
pub(super) use names;

pub(crate) const MOST_NAMES: u32 = u32::BITS / 2;

/// A named matrix, or its gradient.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Role(pub(super) u32);

impl Role {
    #[inline]
    pub fn gradient(self) -> Self {
        Self(self.0 + MOST_NAMES)
    }

    #[inline]
    pub(super) fn name<N: Name>(self) -> N {
        N::ALL[(self.0 % MOST_NAMES) as usize]
    }
}

/// A set of roles. Its order is that of the names, with the gradients after the matrices.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Roles(pub u32);

impl Roles {
    fn span(range: Range<u32>) -> Self {
        Self((1 << range.end) - (1 << range.start))
    }

    pub fn of<N: Name>(names: impl IntoIterator<Item = N>) -> Self {
        names.into_iter().map(N::role).collect()
    }

    #[cfg(any(queued, test))]
    pub fn gradients(self) -> Self {
        Self(self.0 << MOST_NAMES)
    }

    #[inline]
    pub fn contains(self, role: Role) -> bool {
        self.0 >> role.0 & 1 == 1
    }

    pub fn is_within(self, other: Self) -> bool {
        self & other == self
    }

    #[cfg(queued)]
    pub fn is_empty(self) -> bool {
        self.0 == 0
    }

    #[inline]
    pub fn len(self) -> usize {
        self.0.count_ones() as usize
    }

    /// The number of roles before this one, if it is in the set.
    #[inline]
    pub fn position(self, role: Role) -> Option<usize> {
        self.contains(role).then(|| Self(self.0 & ((1 << role.0) - 1)).len())
    }

    #[inline]
    pub fn iter(self) -> impl Iterator<Item = Role> + Clone {
        let mut rest = self.0;
        core::iter::from_fn(move || {
            let role = (rest != 0).then(|| Role(rest.trailing_zeros()))?;
            rest &= rest - 1;
            Some(role)
        })
    }
}

impl FromIterator<Role> for Roles {
    fn from_iter<I: IntoIterator<Item = Role>>(roles: I) -> Self {
        Self(roles.into_iter().fold(0, |set, role| set | 1 << role.0))
    }
}

impl BitOr for Roles {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

impl BitAnd for Roles {
    type Output = Self;

    fn bitand(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }
}

/// Something for each matrix of a pass, by name. Indexing asks for one that the pass must have.
pub(crate) struct Named<'a, N, T> {
    given: Roles,
    wanted: Roles,
    /// Those that are given, then those that are wanted.
    items: &'a [T],
    names: PhantomData<N>,
}

impl<'a, N: Name, T: Copy> Named<'a, N, T> {
    #[inline]
    pub(super) fn new(given: Roles, wanted: Roles, items: &'a [T]) -> Self {
        Self { given, wanted, items, names: PhantomData }
    }

    #[inline]
    fn find(&self, role: Role) -> Option<&T> {
        let wanted = || Some(self.given.len() + self.wanted.position(role)?);
        Some(&self.items[self.given.position(role).or_else(wanted)?])
    }

    #[inline]
    pub fn get(&self, name: N) -> Option<T> {
        self.find(name.role()).copied()
    }

    /// The gradient: of an output if the loss uses it, of an input if it is tracked.
    #[inline]
    pub fn bar(&self, name: N) -> Option<T> {
        self.find(name.role().gradient()).copied()
    }

    /// The gradient of an operation's only input or only output.
    #[inline]
    pub fn sole_bar(&self, name: N) -> T {
        self.bar(name).unwrap_or_else(|| panic!("burn-qr: a pass lacks the gradient of {name:?}"))
    }
}

impl<N: Name, T: Copy> Index<N> for Named<'_, N, T> {
    type Output = T;

    #[inline]
    fn index(&self, name: N) -> &T {
        self.find(name.role()).unwrap_or_else(|| panic!("burn-qr: a pass lacks its matrix {name:?}"))
    }
}
