//! An operation as Burn's intermediate representation, for fusion queues and remote servers.

use burn::backend::ir::{BackendIr, CustomOpIr, HandleContainer, ScalarIr, TensorId, TensorIr};

use super::{Form, Kind, Operation, QrOps, Roles};
use crate::forward::lstsq::Rank;

/// The name of the custom operation. Its number changes whenever the encoding does.
pub(crate) const NAME: &str = "burn_qr::execute::v1";

impl Kind {
    /// A tag, three flags and a cut-off.
    fn encode(self) -> (u64, [bool; 3], Option<f64>) {
        match self {
            Self::Qr(Form { lq, complete, lapack_signs }) => (0, [lq, complete, lapack_signs], None),
            Self::Pivoted => (1, [false; 3], None),
            Self::PivotRank(rtol) => (2, [false; 3], rtol),
            Self::Solve { upper, guarded } => (3, [upper, guarded, false], None),
            Self::Lstsq(Rank::Full) => (4, [false; 3], None),
            Self::Lstsq(Rank::Revealed(rtol)) => (5, [false; 3], rtol),
            Self::Product => (6, [false; 3], None),
            Self::Tangent { lq } => (7, [lq, false, false], None),
        }
    }

    fn decode(tag: u64, [first, second, third]: [bool; 3], rtol: Option<f64>) -> Option<Self> {
        Some(match tag {
            0 => Self::Qr(Form { lq: first, complete: second, lapack_signs: third }),
            1 => Self::Pivoted,
            2 => Self::PivotRank(rtol),
            3 => Self::Solve { upper: first, guarded: second },
            4 => Self::Lstsq(Rank::Full),
            5 => Self::Lstsq(Rank::Revealed(rtol)),
            6 => Self::Product,
            7 => Self::Tangent { lq: first },
            _ => return None,
        })
    }
}

impl Operation {
    /// Describes the pass on `operands`, with results named by `new_id`.
    pub(crate) fn describe(&self, operands: &[TensorIr], mut new_id: impl FnMut() -> TensorId) -> CustomOpIr {
        let shapes = self.shapes(operands.iter().map(|tensor| tensor.shape.clone()));
        let result = |role| TensorIr::uninit(new_id(), shapes.of(role), operands[0].dtype);
        let results: Vec<_> = self.each_tensor(self.wanted).map(result).collect();
        let (tag, [first, second, third], rtol) = self.kind.encode();
        let numbers = [tag, self.given.0.into(), self.wanted.0.into(), rtol.unwrap_or(0.0).to_bits()];
        let flags = [first, second, third, self.complex, rtol.is_some()];
        let scalars = numbers.map(ScalarIr::UInt).into_iter().chain(flags.map(ScalarIr::Bool));
        CustomOpIr::with_scalars(NAME, operands, &results, scalars.collect())
    }

    fn from_scalars(scalars: &[ScalarIr]) -> Option<Self> {
        use ScalarIr::{Bool, UInt};
        let (&[UInt(tag), UInt(given), UInt(wanted), UInt(rtol)], flags) = scalars.split_first_chunk()?
        else {
            return None;
        };
        let &[Bool(first), Bool(second), Bool(third), Bool(complex), Bool(has_rtol)] = flags else {
            return None;
        };
        let kind = Kind::decode(tag, [first, second, third], has_rtol.then(|| f64::from_bits(rtol)))?;
        let (given, wanted) = (Roles(given.try_into().ok()?), Roles(wanted.try_into().ok()?));
        Some(Self { kind, complex, given, wanted }).filter(Self::is_well_formed)
    }

    /// Whether the pass writes every result that it asks for, and no operand.
    fn is_well_formed(&self) -> bool {
        use super::role::{COUNT, INPUT_GRAD, OUTPUT, OUTPUT_GRAD};
        let within = |roles: Roles, range: core::ops::Range<usize>| roles.0 & !Roles::from_iter(range).0 == 0;
        let forward = within(self.given, 0..OUTPUT) && within(self.wanted, OUTPUT..OUTPUT_GRAD);
        let backward = within(self.given, 0..INPUT_GRAD)
            && within(self.wanted, INPUT_GRAD..COUNT)
            && !within(self.given, 0..OUTPUT_GRAD)
            && !matches!(self.kind, Kind::PivotRank(_) | Kind::Tangent { .. });
        self.wanted != Roles::default() && (forward || backward)
    }
}

/// Runs a description made by [`Operation::describe`].
pub(crate) fn execute<B: BackendIr + QrOps>(
    handles: &mut HandleContainer<B::Handle>,
    description: &CustomOpIr,
) {
    let operation = Operation::from_scalars(&description.scalars)
        .unwrap_or_else(|| panic!("burn-qr: {:?} describes no operation", description.scalars));
    let operands = description.inputs.iter().map(|tensor| handles.get_float_tensor::<B>(tensor)).collect();
    for (result, name) in B::execute(operation, operands).tensors.into_iter().zip(&description.outputs) {
        handles.register_float_tensor::<B>(&name.id, result);
    }
}
