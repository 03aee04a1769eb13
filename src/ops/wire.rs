//! An operation as Burn's intermediate representation, for fusion queues and remote servers.

use burn::backend::TensorMetadata;
use burn::backend::ir::{BackendIr, CustomOpIr, HandleContainer, ScalarIr, TensorId, TensorIr};

use super::{Kind, Operands, Operation, QrOps, Roles};

/// The name of the custom operation. Its number changes whenever the encoding does.
pub(crate) const NAME: &str = "burn_qr::execute::v4";

impl Operation {
    /// Describes the pass on `operands`, with results named by `new_id`.
    pub(crate) fn describe(&self, operands: &[TensorIr], mut new_id: impl FnMut() -> TensorId) -> CustomOpIr {
        let shapes = self.shapes(operands.iter().map(|tensor| tensor.shape.clone()));
        let results: Vec<_> =
            shapes.results().map(|shape| TensorIr::uninit(new_id(), shape, operands[0].dtype)).collect();
        let header = [self.kind.tag() as u64, self.given.0.into(), self.wanted.0.into(), self.complex.into()];
        let words = header.into_iter().chain(self.kind.rules().encode());
        CustomOpIr::with_scalars(NAME, operands, &results, words.map(ScalarIr::UInt).collect())
    }

    fn from_scalars(scalars: &[ScalarIr]) -> Option<Self> {
        let word = |scalar: &ScalarIr| if let ScalarIr::UInt(word) = *scalar { Some(word) } else { None };
        let words = scalars.iter().map(word).collect::<Option<Vec<_>>>()?;
        let (&[tag, given, wanted, complex @ 0..=1], settings) = words.split_first_chunk()? else {
            return None;
        };
        let kind = Kind::DECODERS.get(usize::try_from(tag).ok()?)?(settings);
        let (given, wanted) = (Roles(given.try_into().ok()?), Roles(wanted.try_into().ok()?));
        let operation = Self { call: kind.name(), kind, complex: complex == 1, given, wanted };
        (operation.is_well_formed() && kind.rules().encode() == settings).then_some(operation)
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
