//! The tangents of the reduced factors of QR or LQ.

use super::{prelude::*, qr::Qr};

names! {
    inputs {
        Q,
        /// R, or L.
        R,
        DA,
    }
    outputs { DQ, DR }
    fixed {}
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Tangent {
    pub lq: bool,
}

impl Definition for Tangent {
    type Name = Name;

    fn shape(&self, name: Name, given: &Given<Name>) -> Dims {
        let [q, r] = Qr { lq: self.lq, ..Qr::default() }.factors(given[DA]);
        match name {
            Q | DQ => q,
            R | DR => r,
            DA => given[DA],
        }
    }

    fn keeps(&self, _: &dyn Fn(Name) -> bool) -> Roles {
        Roles::of([Q, R, DA])
    }

    fn forward(&self, e: &mut dyn Engine, pass: &Pass<Name>) {
        let [q, r, da, dq, dr] = [Q, R, DA, DQ, DR].map(|name| pass[name].t_if(self.lq));
        forward::tangent::tangent(e, [q, r, da], [dq, dr]);
    }

    fn backward(&self, e: &mut dyn Engine, pass: &Pass<Name>) {
        let inputs = [Q, R, DA].map(|name| pass[name].t_if(self.lq));
        let bar = |name| pass.bar(name).map(|bar| bar.t_if(self.lq));
        pullback::tangent::pullback(e, inputs, [DQ, DR].map(bar), [Q, R, DA].map(bar));
    }

    fn encode(&self) -> Vec<u64> {
        vec![self.lq.into()]
    }

    fn decode(words: &[u64]) -> Self {
        let [lq] = flags(words);
 Self { lq }
    }
}
