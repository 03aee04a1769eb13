//! An operation as Burn's intermediate representation, for fusion queues and remote servers.

use burn::backend::TensorMetadata;
use burn::backend::ir::{BackendIr, CustomOpIr, HandleContainer, ScalarIr, TensorId, TensorIr};

use super::definition::Settings;
use super::{Kind, Operands, Operation, QrOps, Roles};

/// The name of the custom operation. Its number changes whenever the encoding does.
pub(crate) const NAME: &str = "burn_qr::execute::v3";
/// The names of other encodings, which a server refuses with a message of its own.
#[cfg(routed)]
pub(crate) const OTHER_NAMES: [&str; 2] = ["burn_qr::execute::v1", "burn_qr::execute::v2"];

impl Operation {
    /// Describes the pass on `operands`, with results named by `new_id`.
    pub(crate) fn describe(&self, operands: &[TensorIr], mut new_id: impl FnMut() -> TensorId) -> CustomOpIr {
        let shapes = self.shapes(operands.iter().map(|tensor| tensor.shape.clone()));
        let results: Vec<_> =
            shapes.results().map(|shape| TensorIr::uninit(new_id(), shape, operands[0].dtype)).collect();
        let Settings { flags, number } = self.kind.rules().encode();
        let (tag, bits) = (self.kind.tag() as u64, number.unwrap_or(0.0).to_bits());
        let numbers = [tag, self.given.0.into(), self.wanted.0.into(), bits].map(ScalarIr::UInt);
        let flags = [self.complex, number.is_some()].into_iter().chain(flags).map(ScalarIr::Bool);
        CustomOpIr::with_scalars(NAME, operands, &results, numbers.into_iter().chain(flags).collect())
    }

    fn from_scalars(scalars: &[ScalarIr]) -> Option<Self> {
        use ScalarIr::{Bool, UInt};
        let (&[UInt(tag), UInt(given), UInt(wanted), UInt(bits), Bool(complex), Bool(has_number)], flags) =
            scalars.split_first_chunk()?
        else {
            return None;
        };
        let flag = |scalar: &ScalarIr| if let Bool(flag) = *scalar { Some(flag) } else { None };
        let flags = flags.iter().map(flag).collect::<Option<Vec<_>>>()?.try_into().ok()?;
        let decode = Kind::DECODERS.get(usize::try_from(tag).ok()?)?;
        let kind = decode(Settings { flags, number: has_number.then(|| f64::from_bits(bits)) });
        let (given, wanted) = (Roles(given.try_into().ok()?), Roles(wanted.try_into().ok()?));
        Some(Self { call: kind.name(), kind, complex, given, wanted }).filter(Self::is_well_formed)
    }
}

/// Runs a description made by [`Operation::describe`].
pub(crate) fn execute<B: BackendIr + QrOps>(
    handles: &mut HandleContainer<B::Handle>,
    description: &CustomOpIr,
) {
    let operation = Operation::from_scalars(&description.scalars)
        .unwrap_or_else(|| panic!("burn-qr: {:?} describes no operation", description.scalars));
    let operands: Operands<B> =
        description.inputs.iter().map(|tensor| handles.get_float_tensor::<B>(tensor)).collect();
    // The tensors themselves are asked, since a description may say anything about them.
    let (shapes, dtype) =
        (operation.shapes(operands.tensors.iter().map(TensorMetadata::shape)), operands.tensors[0].dtype());
    let named = || description.outputs.iter().map(|name| (name.shape.clone(), name.dtype));
    let agree = shapes.results().map(|shape| (shape, dtype)).eq(named());
    assert!(agree, "burn-qr: {operation:?} does not have the results {:?}", named().collect::<Vec<_>>());
    for (result, name) in B::execute(operation, operands).tensors.into_iter().zip(&description.outputs) {
        handles.register_float_tensor::<B>(&name.id, result);
    }
}
