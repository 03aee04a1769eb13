//! The determinant of a square orthogonal weight, and how it gets into a record and out again.
//!
//! The first n − 1 columns of the free matrix decide those of the weight. Its last column then has two choices, and
//! the weight's [`Orientation`] makes that choice. So the weight does not jump where the free matrix is singular.
//!
//! A record has only the free matrix, whose own determinant gives the orientation when it is loaded. So as the free
//! matrix is saved, its last column is negated if its determinant has the other sign.
//!
//! Burn gives a parameter's save hook nothing but the matrix, and shares that hook among all copies of the
//! parameter. Those may have loaded other records, or have become plain weights by `materialize`. So the hook must
//! recognise the matrix: each orientation remembers the last one that it was applied to.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};

use burn::tensor::{Tensor, s};

use crate::{QrExt, QrOptions};

/// The orientations of all the copies of one parameter.
#[derive(Clone, Debug, Default)]
pub(super) struct Copies(Arc<Mutex<Vec<Weak<Mutex<LastUse>>>>>);

/// None of these tensors is on a tape.
#[derive(Clone, Debug)]
struct LastUse {
    /// 1×1: the determinant of the weight.
    sign: Tensor<2>,
    /// The free matrix that was last seen, and the weight that it gave.
    free: Tensor<2>,
    weight: Tensor<2>,
}

#[derive(Clone, Debug)]
pub(super) struct Orientation {
    copies: Copies,
    last_use: Arc<Mutex<LastUse>>,
}

/// Each change under these locks is one assignment, so a panic leaves nothing half done.
fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

fn off_tape(tensor: &Tensor<2>) -> Tensor<2> {
    tensor.clone().without_autodiff()
}

/// `tensor` on the device of `other`, and in its type.
fn like(tensor: Tensor<2>, other: &Tensor<2>) -> Tensor<2> {
    tensor.to_device(&off_tape(other).device()).cast(other.dtype())
}

/// `matrix` with its last column multiplied by the 1×1 `sign`.
fn with_last_column_times(matrix: Tensor<2>, sign: Tensor<2>) -> Tensor<2> {
    let factors = off_tape(&matrix).slice(s![..1, ..]).ones_like().slice_assign(s![.., -1..], sign);
    matrix * factors
}

impl Copies {
    /// The orientation of `free` as it is: that of its Q. For a rotation it is 1 in any case.
    pub fn orientation_of(&self, free: &Tensor<2>, is_rotation: bool) -> Orientation {
        let free = off_tape(free);
        let options = if is_rotation { QrOptions::default().rotation() } else { QrOptions::default() };
        let weight = free.clone().qr_with(options).0;
        self.add(LastUse { sign: weight.clone().slogdet().0, free, weight })
    }

    fn add(&self, last_use: LastUse) -> Orientation {
        let (last_use, mut all) = (Arc::new(Mutex::new(last_use)), locked(&self.0));
        all.retain(|other| other.strong_count() > 0);
        all.push(Arc::downgrade(&last_use));
        Orientation { copies: self.clone(), last_use }
    }

    /// The matrix to save in place of `free`. No value is read back from the device.
    pub fn for_record(&self, free: Tensor<2>) -> Tensor<2> {
        let free = off_tape(&free);
        let last_uses: Vec<_> = locked(&self.0).iter().filter_map(Weak::upgrade).collect();
        let own_sign = free.clone().qr().0.slogdet().0;
        let distance = |a: Tensor<2>| a.abs().sum().reshape([1, 1]);
        let (mut factor, mut least) = (own_sign.ones_like(), own_sign.full_like(f32::INFINITY));
        for last_use in last_uses {
            let LastUse { sign, free: seen, weight } = locked(&last_use).clone();
            let [from_seen, from_weight] = [seen, weight].map(|other| like(other, &free) - free.clone());
            // No gradient moves the last column of a free matrix. That of a plain weight starts as the weight's.
            let [moved, from_plain] =
                [&from_seen, &from_weight].map(|it| distance(it.clone().slice(s![.., -1..])));
            let is_plain = (moved * 2.0).greater(from_plain);
            let its_factor = (like(sign, &free) * own_sign.clone()).mask_fill(is_plain, 1.0);
            let apart = distance(from_seen);
            factor = factor.mask_where(apart.clone().lower(least.clone()), its_factor);
            least = least.min_pair(apart);
        }
        with_last_column_times(free, factor)
    }
}

impl Orientation {
    /// The weight of a free matrix.
    pub fn apply(&self, free: Tensor<2>) -> Tensor<2> {
        let sign = like(locked(&self.last_use).sign.clone(), &free);
        let rotation = free.clone().qr_with(QrOptions::default().rotation()).0;
        let weight = with_last_column_times(rotation, sign.clone());
        *locked(&self.last_use) = LastUse { sign, free: off_tape(&free), weight: off_tape(&weight) };
        weight
    }

    /// The same orientation for a free matrix that may have changed. Earlier copies keep their own [`LastUse`].
    pub fn renewed(&self) -> Self {
        let last_use = locked(&self.last_use).clone();
        self.copies.add(last_use)
    }

    pub fn is_of_the_same_parameter(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.copies.0, &other.copies.0)
    }
}
