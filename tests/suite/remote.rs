//! Real server processes, over WebSocket on loopback.

#[path = "../../examples/row_blocks/server.rs"]
mod server;

use std::sync::mpsc;
use std::time::Duration;

use burn::tensor::{Device, Tensor};
use burn_qr::prelude::*;
use server::Server;

use crate::support::*;

/// This binary is its own server: the marker is a filter that matches no other test.
fn spawn(marker: &str) -> Server {
    Server::spawn(&["--exact", "--nocapture", "remote::every_operation", marker])
}

#[test]
fn every_operation() {
    if let Some(marker) = std::env::args().find(|argument| argument.starts_with("serve-")) {
        return server::serve(marker == "serve-qr");
    }
    let server = spawn("serve-qr");
    for target in Target::all(&server.device) {
        let mut random = Generator::new(&target, 70);
        let (a, b) = (random.benign(5, 5), random.dense(5, 5));
        let complete = QrOptions::default().complete().lapack_signs();
        let options = [LstsqOptions::default().rtol(1e-4), LstsqOptions::default().assume_full_rank()];
        let unary = [
            Op::qr(),
            Op::Lq(complete),
            Op::R,
            Op::Pivoted,
            Op::Rq,
            Op::L,
            Op::Truncated(2),
            Op::NullSpace(2),
            Op::Qr(QrOptions::default().rotation()),
            Op::Slogdet,
            Op::factored(false, Question::Leverages),
        ]
        .map(|op| (op, vec![&a]));
        let binary = [
            Op::Solve(Triangle::Lower),
            Op::Lstsq(options[0]),
            Op::Lstsq(options[1]),
            Op::LqTangent,
            Op::Multiply,
            Op::SquareSolve,
            Op::factored(false, Question::Solve),
            Op::factored(false, Question::Adjoint),
        ];
        for (op, inputs) in unary.into_iter().chain(binary.map(|op| (op, vec![&a, &b]))) {
            let local = Target { device: Device::flex(), ..target.clone() };
            assert_eq!(target.run(op, &inputs), local.run(op, &inputs), "{op:?}");
            check_gradient(&target, op, &singles(&inputs), &[true, true]);
        }
        check_gradient_along(&target, Op::Update, &[true], |t| singles(&[&(&a + &b.scaled(t)).upper(), &b]));
        let shared = [vec![a.clone()], vec![b.clone(), a.clone()]];
        check_gradient(&target, Op::lstsq(), &shared, &[true, true]);
        let (weights, ridge) = (Matrix::column(&[1., 2., 3., 4., 5.]), Matrix::column(&[0.5]));
        let op = Op::Problem { weights: true, ridge: true, options: LstsqOptions::default().numpy_rank() };
        check_gradient(&target, op, &singles(&[&a, &b, &weights, &ridge]), &[true, true]);
    }
}

#[test]
fn row_blocks_on_two_servers_and_here() {
    let servers = [spawn("serve-qr"), spawn("serve-qr")];
    let devices = [servers[0].device.clone(), Device::flex(), servers[1].device.clone()];
    for here in Target::all(&Device::flex()) {
        let mut random = Generator::new(&here, 71);
        let (a, b, heights) = (random.benign(40, 4), random.dense(40, 2), [0..25, 25..27, 27..40]);
        let cut = |whole: &Matrix| heights.clone().map(|rows| whole.block(rows, 0..whole.cols));
        let place = |whole: &Matrix| -> Vec<_> {
            let on = |(block, device): (Matrix, &Device)| {
                Target { device: device.clone(), ..here.clone() }.tracked(&[block])
            };
            cut(whole).into_iter().zip(&devices).map(on).collect()
        };
        let check = |blocks: &[Vec<Matrix>], whole: &Matrix, what: &str| {
            let stacked = blocks[1..].iter().fold(blocks[0][0].clone(), |top, block| top.above(&block[0]));
            assert_close(&stacked, whole, 50.0 * here.epsilon(), &here.describe(what));
        };

        let (inputs, q_bar, r_bar) = (place(&a), random.dense(40, 4), random.dense(4, 4));
        let outputs = Op::QrBlocks.apply(inputs.clone());
        assert!(outputs.iter().zip(&inputs).all(|(q, block)| q[0].device() == block[0].device()));
        let (found, whole): (Vec<_>, _) =
            (outputs.iter().map(Target::download).collect(), here.run(Op::qr(), &[&a]));
        check(&found[..3], &whole[0], "Q");
        check(&found[3..], &whole[1], "R");
        let weights: Vec<_> =
            cut(&q_bar).into_iter().chain([r_bar.clone()]).map(|weight| Some(vec![weight])).collect();
        let whole = here.gradient(Op::qr(), &[&a], &[Some(&q_bar), Some(&r_bar)]);
        check(&here.backward(&inputs, outputs, &weights), &whole[0], "the gradient of QR");

        let (left, right, x_bar) = (place(&a), place(&b), random.dense(4, 2));
        let outputs = Op::LstsqBlocks(Default::default())
            .apply(left.iter().zip(&right).flat_map(|(a, b)| [a.clone(), b.clone()]).collect());
        check(&[Target::download(&outputs[0])], &here.run(Op::lstsq(), &[&a, &b])[0], "X");
        let found = here.backward(&[left, right].concat(), outputs, &[Some(vec![x_bar.clone()])]);
        let whole = here.gradient(Op::lstsq(), &[&a, &b], &[Some(&x_bar)]);
        check(&found[..3], &whole[0], "the gradient for A");
        check(&found[3..], &whole[1], "the gradient for B");
    }
}

/// The error that reading `tensor` gives. A hang fails the test.
fn read_error(tensor: Tensor<2>, meanwhile: impl FnOnce()) -> String {
    let (sender, receiver) = mpsc::channel();
    std::thread::spawn(move || {
        sender.send(tensor.try_into_data().map(drop).map_err(|error| error.to_string()))
    });
    meanwhile();
    receiver
        .recv_timeout(Duration::from_secs(120))
        .expect("the read hung or panicked")
        .expect_err("the read succeeded")
}

#[test]
fn a_server_without_the_operations_gives_an_error() {
    let server = spawn("serve-plain");
    let error = read_error(Tensor::ones([3, 2], &server.device).qr().1, || ());
    assert!(error.contains("Failed to read tensor"), "{error}");
}

#[test]
fn a_server_that_dies_mid_call_gives_an_error() {
    let server = spawn("serve-qr");
    // Far more work than fits in the pause.
    let q = (0..50).fold(Tensor::<2>::ones([3000, 3000], &server.device), |a, _| a.qr().0);
    let error = read_error(q.sum().unsqueeze(), || {
        std::thread::sleep(Duration::from_millis(300));
        drop(server);
    });
    assert!(error.contains("Failed to read tensor"), "{error}");
}

#[test]
fn a_client_that_exhausts_memory_spoils_no_other() {
    let server = spawn("serve-qr");
    // Another spelling of the address makes another client.
    let host = burn::remote::RemoteHost::websocket(&server.address.replace("127.0.0.1", "localhost"));
    let other = Device::remote_options(&host).init().unwrap();
    let kept = Tensor::<2>::ones([4, 1], &other);
    let huge = Tensor::<2>::ones([1, 1], &server.device).expand([1 << 25, 1 << 25]);
    let error = read_error(huge.qr_r(), || ());
    assert!(error.contains("Failed to read tensor"), "{error}");
    assert_eq!(kept.qr_r().into_scalar::<f32>(), 2.0);
}
