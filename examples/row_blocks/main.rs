//! Fits a regression whose rows live in two server processes, and differentiates it.

mod server;

use burn::tensor::{Device, Distribution, Tensor};
use burn_qr::{LstsqOptions, lstsq_row_blocks};
use server::Server;

const TRUTH: [[f32; 1]; 4] = [[1.0], [-2.0], [3.0], [0.5]];

/// Rows that are made where they will stay.
fn block(rows: usize, device: &Device) -> (Tensor<2>, Tensor<2>) {
    let a = Tensor::random([rows, 4], Distribution::Normal(0.0, 1.0), device);
    let noise = Tensor::random([rows, 1], Distribution::Normal(0.0, 0.1), device);
    let b = a.clone().matmul(Tensor::from_floats(TRUTH, device)) + noise;
    (a.require_grad(), b)
}

fn main() {
    if std::env::args().any(|argument| argument == "--serve") {
        return server::serve(true);
    }
    let mut servers = [Server::spawn(&["--serve"]), Server::spawn(&["--serve"])];
    let [first, second] = servers.each_ref().map(|server| server.device.clone().autodiff());
    let blocks = vec![block(200_000, &first), block(50_000, &second)];

    let fit = lstsq_row_blocks(blocks.clone(), LstsqOptions::default());
    let solution: Vec<f32> = fit.solution.into_data().iter().collect();
    println!(
        "Fitted {solution:.3?} to 250,000 rows on two servers; the truth is {:?}.",
        TRUTH.as_flattened()
    );
    let gradients = fit.residuals.sum().backward();
    for (index, (a, _)) in blocks.iter().enumerate() {
        let gradient = a.grad(&gradients).expect("the residual depends on every block");
        let (dims, norm) = (gradient.dims(), gradient.square().sum().sqrt().into_scalar::<f32>());
        println!(
            "Server {index} holds the {dims:?} gradient of the residual for its rows, of norm {norm:.1}."
        );
    }
    // Together: a server that outlives its peer logs a panic for the broken connection.
    servers.iter_mut().for_each(Server::stop);
}
