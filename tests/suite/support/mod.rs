//! Plain reference arithmetic, test matrices, and a uniform way to run any operation anywhere.

pub mod differences;
pub mod generate;
pub mod matrix;
pub mod regression;
pub mod target;

pub use differences::{check_gradient, check_gradient_along};
pub use generate::Generator;
pub use matrix::{C64, Matrix};
pub use regression::Regression;
pub use target::{Op, Question, Target, singles};

/// Relative to the folder in which the suite runs: the package's under Cargo, or that of a bundle for a card.
pub const FIXTURES: &str = "tests/fixtures";

/// LAPACK's threshold for its scaled error ratios.
pub const THRESHOLD: f64 = 30.0;

/// Fails unless `actual` is within `tolerance` of `expected`, relative to the latter's norm.
#[track_caller]
pub fn assert_close(actual: &Matrix, expected: &Matrix, tolerance: f64, context: &str) {
    assert_eq!(actual.dims(), expected.dims(), "{context}");
    let (error, size) = ((actual - expected).norm(), expected.norm());
    let shown =
        if actual.entries.len() <= 16 { format!("{actual:?}, not {expected:?}") } else { String::new() };
    assert!(error <= tolerance * size, "{context}: error {error:e} beside {size:e} {shown}");
}

/// Fails unless each entry is within `tolerance` of its own size.
#[track_caller]
pub fn assert_entries(found: &Matrix, expected: &Matrix, tolerance: f64, context: &str) {
    let ratios = found.map(|i, j, z| z / expected[[i, j]]);
    assert_close(&ratios, &ratios.map(|_, _, _| 1.0), tolerance, context);
}

/// LAPACK's two ratios, and the exact zeros and real diagonal of R.
#[track_caller]
pub fn assert_qr(a: &Matrix, q: &Matrix, r: &Matrix, epsilon: f64, context: &str) {
    let unit = a.rows.max(a.cols).max(1) as f64 * epsilon;
    let residual = (a - &(q * r)).norm();
    assert!(
        residual <= THRESHOLD * unit * a.norm(),
        "{context}: residual {residual:e} beside {:e}",
        a.norm()
    );
    let loss = (&Matrix::identity(q.cols) - &(&q.adjoint() * q)).norm();
    assert!(loss < THRESHOLD * unit, "{context}: orthogonality {loss:e}");
    assert_eq!(r, &r.upper(), "{context}: R is not triangular");
    assert!(r.diagonal().iter().all(|pivot| pivot.im == 0.0), "{context}: R's diagonal is not real");
}

/// The message of the panic that `call` must end in.
#[track_caller]
pub fn panic_message<T>(call: impl FnOnce() -> T) -> String {
    let payload =
        std::panic::catch_unwind(std::panic::AssertUnwindSafe(call)).err().expect("the call did not panic");
    payload
        .downcast_ref::<String>()
        .cloned()
        .unwrap_or_else(|| payload.downcast_ref::<&str>().unwrap().to_string())
}
