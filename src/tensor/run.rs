//! The way from checked operands to a backend, and back.

use burn::backend::Dispatch;
use burn::tensor::Tensor;

use super::Call;
use super::parts::Parts;
use crate::ops::{Definition, Kind, Name, Operands, Operation, QrOps, Roles};

impl Call {
    /// Runs a forward pass on checked operands of one batch shape, for the outputs `wanted`.
    /// Both lists follow the order in which the operation declares its names.
    #[track_caller]
    pub(crate) fn run<Op: Definition + Into<Kind>, const D: usize, const OUT: usize>(
        self,
        definition: Op,
        inputs: impl IntoIterator<Item = (Op::Name, Parts<D>)>,
        wanted: [Op::Name; OUT],
    ) -> [Parts<D>; OUT] {
        let (mut given, mut tensors) = (Roles::default(), Vec::with_capacity(4));
        #[cfg(gpu)]
        let mut is_tracked = false;
        for (name, input) in inputs {
            #[cfg(gpu)]
            {
                is_tracked |= input.is_tracked();
            }
            given = given | Roles::of([name]);
            debug_assert_eq!(given.iter().last(), Some(name.role()));
            self.can_widen(&input);
            let Parts { re, im } = input.widened();
            tensors.push(re.into_dispatch());
            tensors.extend(im.map(Tensor::into_dispatch));
        }
        debug_assert!(Roles::of(wanted).iter().eq(wanted.map(Name::role)));
        let complex = tensors.len() > given.len();
        let operation = Operation::forward(self.0, definition, complex, given, Roles::of(wanted));
        #[cfg(gpu)]
        self.fits_device(&operation, &tensors, is_tracked);
        let operands = Operands { tensors };
        let mut results =
            Dispatch::execute(operation, operands).tensors.into_iter().map(Tensor::from_dispatch);
        let mut next = || results.next().expect("a backend returns each tensor that is asked for");
        core::array::from_fn(|_| Parts { re: next(), im: complex.then(&mut next) })
    }
}
