//! Certified regressions and real problems.

use std::path::PathBuf;

use burn::tensor::{DType, Device};
use burn_qr::Triangle;

use crate::selection::{by_refitting, leave_one_out};
use crate::support::*;

fn read(name: &str) -> String {
    let folder = std::env::var_os("BURN_QR_REFERENCE_DATA").expect("set BURN_QR_REFERENCE_DATA");
    std::fs::read_to_string(PathBuf::from(folder).join(name))
        .unwrap_or_else(|error| panic!("{name}: {error}"))
}

fn numbers(line: &str) -> Vec<f64> {
    line.split([' ', ',', '\t']).filter_map(|word| word.trim().parse().ok()).collect()
}

/// Real, in the widest type that the device has.
fn widest(device: &Device) -> Target {
    Target::all(device).into_iter().rfind(|target| !target.complex).unwrap()
}

pub fn nist(device: &Device) {
    let target = widest(device);
    let sets = [
        ("Filip", 7.0),
        ("Longley", 10.0),
        ("Wampler1", 8.5),
        ("Norris", 11.0),
        ("Pontius", 11.0),
        ("Wampler2", 11.0),
        ("NoInt1", 14.0),
        ("NoInt2", 14.0),
    ];
    // f32 has nine digits fewer, which leaves some sets none.
    let lost = if target.dtype == DType::F64 { 0.0 } else { 9.0 };
    for (name, digits) in
        sets.map(|(name, digits)| (name, digits - lost)).into_iter().filter(|set| set.1 > 0.0)
    {
        let text = read(&format!("nist/{name}.dat"));
        let certified = text.lines().skip(30).map(str::trim).take_while(|line| line.starts_with('B'));
        let (certified, deviations): (Vec<_>, Vec<_>) =
            certified.map(numbers).map(|line| (line[0], line[1])).unzip();
        let rows: Vec<_> = text.lines().skip(60).map(numbers).filter(|row| !row.is_empty()).collect();
        let a = Matrix::from_fn(rows.len(), certified.len(), |i, j| match (name, j) {
            ("NoInt1" | "NoInt2", _) => rows[i][1],
            ("Longley", 1..) => rows[i][j],
            _ => rows[i][1].powi(j as i32),
        });
        let b = Matrix::from_fn(rows.len(), 1, |i, _| rows[i][0]);
        // The recipe for standard errors. An exact fit has none to compare, and a residual loses digits.
        let identity = Matrix::identity(a.cols);
        let inverse =
            target.run(Op::Solve(Triangle::Upper), &[&target.run(Op::R, &[&a])[0], &identity]).remove(0);
        let variance = target.run(Op::lstsq(), &[&a, &b])[1][[0, 0]].re / (a.rows - a.cols) as f64;
        for (j, deviation) in deviations.into_iter().enumerate().filter(|&(_, deviation)| deviation > 0.0) {
            let error = (variance.sqrt() * inverse.select_rows(&[j]).frobenius() / deviation - 1.0).abs();
            assert!(-error.log10() >= digits - 1.0, "{name}: deviation {j} is off by {error:e}");
        }
        // Alone and in a batch, which take different kernels.
        for count in [1, 8] {
            let x = target
                .run_batch(Op::lstsq(), &[vec![a.clone(); count], vec![b.clone(); count]])
                .remove(0)
                .remove(0);
            let worst = x
                .entries
                .iter()
                .zip(&certified)
                .map(|(x, exact)| (x.re / exact - 1.0).abs())
                .fold(0.0, f64::max);
            println!("{name} in a batch of {count}: {:.1} digits", -worst.log10());
            assert!(-worst.log10() >= digits && x.is_finite(), "{name}: {:.2} digits", -worst.log10());
        }
    }
}

fn matrix_market(name: &str) -> Matrix {
    let text = read(&format!("matrix-market/{name}.mtx"));
    let mut lines = text.lines().filter(|line| !line.starts_with('%')).map(numbers);
    let size = lines.next().unwrap();
    let mut matrix = Matrix::zeros(size[0] as usize, size[1] as usize);
    for (index, line) in lines.enumerate() {
        match line[..] {
            [i, j, value] => matrix[[i as usize - 1, j as usize - 1]] = value.into(),
            [value] => matrix[[index, 0]] = value.into(),
            _ => {}
        }
    }
    matrix
}

pub fn surveying(device: &Device) {
    let target = widest(device);
    for name in ["illc1033", "well1033"] {
        let (a, b) = (matrix_market(name), matrix_market(&format!("{name}_rhs1")));
        let found = target.run(Op::lstsq(), &[&a, &b]);
        assert_eq!(found[2][[0, 0]].re, 320.0, "{name}");
        let slope = (&a.adjoint() * &(&b - &(&a * &found[0]))).frobenius();
        let ratio = slope / (a.norm() * (a.norm() * found[0].frobenius() + b.frobenius()) * target.epsilon());
        assert!(ratio < 1.0, "{name}: {ratio}");
    }
}

/// Raw pixels from 0 to 16, and an indicator for each class.
fn pixels_and_classes() -> (Matrix, Matrix) {
    let rows: Vec<_> = include_str!("../../examples/data/digits.csv")
        .lines()
        .map(numbers)
        .filter(|row| row.len() == 65)
        .collect();
    let pixels = Matrix::from_fn(rows.len(), 64, |i, j| rows[i][j]);
    let classes = Matrix::from_fn(rows.len(), 10, |i, j| f64::from(rows[i][64] == j as f64));
    (pixels, classes)
}

/// Each task has 20 rows, and so fewer than it has columns.
pub fn few_shots_pick_their_ridge(device: &Device) {
    let (pixels, classes) = pixels_and_classes();
    let ridges: Vec<_> = (-6..5).map(|power| Matrix::filled(1, 1, 10f64.powi(power))).collect();
    let target = Target { device: device.clone(), dtype: DType::F32, complex: false };
    for task in 0..12 {
        let [a, b] = [&pixels, &classes].map(|x| x.block(20 * task..20 * task + 20, 0..x.cols));
        let path =
            target.run_batch(leave_one_out(), &[vec![a.clone()], vec![b.clone()], ridges.clone()]).remove(0);
        for (found, ridge) in path.iter().zip(&ridges) {
            assert_close(
                found,
                &by_refitting(&target, &a, &b, ridge),
                2e-5,
                &format!("task {task}, {ridge:?}"),
            );
        }
    }
}

pub fn digits(device: &Device) {
    let (pixels, classes) = pixels_and_classes();
    for target in Target::all(device).into_iter().filter(|target| !target.complex) {
        let found = target.run(Op::lstsq(), &[&pixels, &classes]);
        assert_eq!([found[2][[0, 0]].re, target.run(Op::Pivoted, &[&pixels])[3][[0, 0]].re], [61.0; 2]);
        assert!(
            (found[0].frobenius() - 1.131957).abs() < 1e-6 + 300.0 * target.epsilon(),
            "{}",
            found[0].frobenius()
        );
        let scores = &pixels * &found[0];
        let guess = |i| (0..10).max_by(|&a, &b| scores[[i, a]].re.total_cmp(&scores[[i, b]].re)).unwrap();
        assert_eq!((0..pixels.rows).filter(|&i| classes[[i, guess(i)]].re == 1.0).count(), 1702);
    }
}
