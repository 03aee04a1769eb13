//! `Device::capture()`, which records operations and runs none.

use burn::backend::ir::{HandleKind, TensorIr, TensorStatus};
use burn::backend::{Capture, Flex};
use burn::tensor::{DType, Device, Tensor, TensorData};
use burn_qr::prelude::*;
use burn_router::{CustomOpRegistry, TensorInterpreter};

#[test]
fn a_recorded_graph_replays_on_other_input() {
    let device = Device::capture();
    let id = |tensor: &Tensor<2>| tensor.clone().try_into_primitive::<Capture>().unwrap().id();
    let (mut input, mut output) = (None, None);
    let recorded = device.capture_scope(|scope| {
        let a = Tensor::<2>::from_floats([[1.], [0.]], &device);
        let (q, r) = a.clone().qr();
        let x = r.lstsq(q.transpose());
        (input, output) = (Some(id(&a)), Some(id(&x)));
        scope.complete(input, output)
    });

    let mut registry = CustomOpRegistry::<Flex>::new();
    burn_qr::register_qr_ops(&mut registry);
    let mut interpreter = TensorInterpreter::with_custom_ops(Default::default(), registry);
    interpreter.register_tensor_data_id(input.unwrap(), TensorData::from([[3f32], [4.]]));
    recorded.unwrap().graph.operations.into_iter().for_each(|operation| interpreter.register_op(operation));
    let name = TensorIr {
        id: output.unwrap(),
        shape: [1, 2].into(),
        status: TensorStatus::ReadOnly,
        dtype: DType::F32,
    };
    let HandleKind::Float(x) = interpreter.get_tensor(&name) else { panic!("X is not of floats") };
    let pseudo_inverse = Tensor::<2>::from_floats([[0.12, 0.16]], &Device::flex());
    assert!(Tensor::from_primitive::<Flex>(x).all_close(pseudo_inverse, None, None));
}
