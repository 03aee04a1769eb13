//! A server of one Flex device on loopback, and a way to run one as a child process.

use std::io::{BufRead, BufReader};
use std::process::{Child, Command, Stdio};

use burn::remote::RemoteHost;
use burn::server::{CustomOpRegistry, RemoteServer, WebSocketTransport};
use burn::tensor::Device;

/// Prints its address, and serves until it is stopped.
pub fn serve(with_qr: bool) {
    let mut registry = CustomOpRegistry::<burn::backend::Flex>::new();
    if with_qr {
        burn_qr::register_qr_ops(&mut registry);
    }
    let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    println!("\nws://{}", listener.local_addr().unwrap());
    let server = RemoteServer::new([Device::flex()]).with_custom_ops(registry);
    server.serve(WebSocketTransport::from_listener(listener)).unwrap();
}

/// It is stopped when this is dropped.
pub struct Server {
    process: Child,
    pub device: Device,
    #[allow(dead_code, reason = "only a test connects twice")]
    pub address: String,
}

impl Server {
    /// Runs this program again, with arguments that make it call [`serve`].
    pub fn spawn(arguments: &[&str]) -> Self {
        let program = std::env::current_exe().unwrap();
        let mut process = Command::new(program).args(arguments).stdout(Stdio::piped()).spawn().unwrap();
        let mut lines = BufReader::new(process.stdout.take().unwrap()).lines().map_while(Result::ok);
        let address = lines.find(|line| line.starts_with("ws://")).expect("the server did not start");
        // Its log must go on being read, or it would block.
        std::thread::spawn(move || lines.count());
        let device = Device::remote_options(&RemoteHost::websocket(&address)).init().unwrap();
        Self { process, device, address }
    }

    /// Does not wait for the process, which may have ended already.
    pub fn stop(&mut self) {
        let _ = self.process.kill();
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.stop();
        let _ = self.process.wait();
    }
}
