//! Counting, picking and sorting, for masks and keys that only the device can see.

use super::{Engine, Mask, Mat, Rule, Update};

/// A running sum is taken in blocks of this many terms, each by a product with a triangle of ones.
const BLOCK: usize = 32;

impl dyn Engine + '_ {
    /// A new matrix with ones on and above its diagonal. As a factor of a product, it takes running sums.
    pub fn triangle_of_ones(&mut self, size: usize) -> Mat {
        let ones = self.filled([size, size], 1.0);
        self.fill(ones.strictly_lower(), 0.0);
        ones.upper()
    }

    /// A new row whose entry j is the sum of the entries 0 to j of `row`.
    pub fn running_sums(&mut self, row: Mat) -> Mat {
        let ones = self.triangle_of_ones(row.cols.min(BLOCK));
        if row.cols <= BLOCK {
            return self.times(row, ones);
        }
        let blocks = row.cols.div_ceil(BLOCK);
        let terms = self.padded(row.t(), blocks * BLOCK).t();
        let sums = self.alloc(1, blocks * BLOCK);
        let sums_by_block = sums.folded(0, [BLOCK, blocks]);
        self.product(sums_by_block, Update::Set, ones.t(), terms.folded(0, [BLOCK, blocks]));
        let carried = self.running_sums(sums_by_block.block(BLOCK - 1..BLOCK, 0..blocks - 1));
        self.add(sums_by_block.col_range(1..blocks), carried);
        sums.col_range(0..row.cols)
    }

    /// For a mask of m rows, a new m×`count` matrix. Its columns are those of the identity for the first `count`
    /// rows where the mask holds, and zeros if there are fewer.
    pub fn picking(&mut self, mask: Mask, count: usize) -> Mat {
        let ranks = self.running_sums(mask.0.t()).t();
        mask.keep(self, ranks);
        let numbers = self.alloc(1, count + 1);
        self.count(numbers);
        let picks = self.alloc_columns(ranks.rows, count);
        self.map(picks, Rule::Add(-1.0), ranks, numbers.col_range(1..count + 1));
        self.apply(picks, Rule::Within(0.0), picks);
        picks
    }

    /// A new row with the place of each of the `keys` once they are sorted, the greatest first. Equal keys keep
    /// their order. No key may be negative. It compares every pair.
    pub fn sorted_places(&mut self, keys: Mat) -> Mat {
        // Entry (i, j) says whether key j comes before key i.
        let is_before = self.alloc(keys.cols, keys.cols);
        self.map(is_before, Rule::Exceeds(1.0), keys, keys.t());
        self.map(is_before.strictly_lower(), Rule::Within(1.0), keys.t(), keys);
        self.row_sums(is_before).t()
    }

    /// The determinant of the permutation that takes j to `places[j]`: −1 for an odd number of pairs out of order.
    pub fn permutation_sign(&mut self, places: Mat) -> Mat {
        let is_inverted = self.zeros([places.cols; 2]);
        self.map(is_inverted.strictly_lower(), Rule::Exceeds(1.0), places, places.t());
        let ones = self.constant(1.0).broadcast(is_inverted.dims());
        let signs = self.mapped(Rule::Add(-2.0), ones, is_inverted);
        let by_column = self.column_products(signs);
        self.column_products(by_column.t())
    }
}
