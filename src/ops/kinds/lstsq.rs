//! Least squares.

use super::prelude::*;
use crate::forward::lstsq::{self as algorithm, Results};
use crate::pullback::lstsq::Solved;

names! {
    inputs { A, B }
    outputs { X, Residuals }
    fixed { Rank, Z, U }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Lstsq {
    pub rank: algorithm::Rank,
}

impl Definition for Lstsq {
    type Name = Name;

    fn shape(&self, name: Name, given: &Given<Name>) -> Dims {
        let ([m, n], [_, p]) = (given[A], given[B]);
        match name {
            A => [m, n],
            B => [m, p],
            X => [n, p],
            Residuals => [1, p],
            Rank => [1, 1],
            Z if self.rank == algorithm::Rank::Full && m >= n => [0, 0],
            Z => [n, m.min(n)],
            U => [m.min(n); 2],
        }
    }

    fn keeps(&self, _: &dyn Fn(Name) -> bool) -> Roles {
        Roles::of([A, B, X, Rank, Z, U])
    }

    fn forward(&self, e: &mut dyn Engine, pass: &Pass<Name>) {
        let [residuals, rank, z, u] = [Residuals, Rank, Z, U].map(|name| pass.get(name));
        let results = Results { x: pass[X], residuals, rank, z: z.filter(|z| z.rows == pass[A].cols), u };
        algorithm::lstsq(e, pass[A], pass[B], self.rank, &results);
    }

    fn backward(&self, e: &mut dyn Engine, pass: &Pass<Name>) {
        let [a, b, x, rank, z, u] = [A, B, X, Rank, Z, U].map(|name| pass[name]);
        let solved = Solved { a, b, x, rank, z: (z.rows == a.cols).then_some(z), u };
        pullback::lstsq::pullback(e, &solved, [pass.bar(X), pass.bar(Residuals)], [pass.bar(A), pass.bar(B)]);
    }

    fn scratch(&self, given: &Given<Name>) -> Dims {
        // A beside B, or the padded triangle of a least-norm solution.
        let ([m, n], [_, p]) = (given[A], given[B]);
        let k = m.min(n);
        [[m + 1, n + p], [k + n + 1, k]].into_iter().max_by_key(|[m, n]| m.saturating_mul(*n)).unwrap()
    }

    fn encode(&self) -> Settings {
        match self.rank {
            algorithm::Rank::Full => Settings::default(),
            algorithm::Rank::Revealed(number) => Settings { flags: [true, false, false], number },
        }
    }

    fn decode(Settings { flags: [revealed, ..], number }: Settings) -> Self {
        Self { rank: if revealed { algorithm::Rank::Revealed(number) } else { algorithm::Rank::Full } }
    }
}
