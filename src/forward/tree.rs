//! Tall and thin matrices, by a tree over row blocks (TSQR: Demmel, Grigori, Hoemmen and Langou).

use crate::engine::{Engine, Factorization, Update};

/// Factors a deep or square matrix, by a tree where the engine wants one.
///
/// Each leaf is factored alone, and the stack of their triangles is factored in turn. Rows too
/// few to make a leaf join the bottom of the stack as they are.
pub(crate) fn factor(e: &mut dyn Engine, job: Factorization) {
    let [m, n] = job.a.dims();
    let Some(leaf) = (n > 0).then(|| e.leaf_rows(&job)).flatten() else {
        return e.factor(job);
    };
    let leaves = m / leaf;
    let (spare, stacked) = (leaves * leaf..m, leaves * n);
    let spare_in_stack = stacked..stacked + spare.len();
    e.scope(|e| {
        let height = spare_in_stack.end;
        let top = Factorization {
            a: e.alloc(height, n),
            q: job.q.map(|_| e.alloc(height, n)),
            carried: job.carried.map(|(b, c)| (e.alloc(height, b.cols), c)),
            ..job
        };
        let carried = job.carried.zip(top.carried).map(|((b, _), (stack, _))| (b, stack));
        e.each_block(leaves, &|e, block| {
            e.factor(Factorization {
                a: block.of(job.a, leaf),
                r: block.of(top.a, n),
                q: job.q.map(|q| block.of(q, leaf)),
                carried: carried.map(|(b, stack)| (block.of(b, leaf), block.of(stack, n))),
                order: None,
            });
        });
        for (source, stack) in [Some((job.a, top.a)), carried].into_iter().flatten() {
            e.copy(stack.row_range(spare_in_stack.clone()), source.row_range(spare.clone()));
        }

        factor(e, top);

        if let Some((q, top_q)) = job.q.zip(top.q) {
            // Reflections keep the zeros of a stack of triangles, so its Q is a stack of triangles.
            e.each_block(leaves, &|e, block| {
                let q = block.of(q, leaf);
                let leaf_q = e.copied(q);
                e.product(q, Update::Set, leaf_q, block.of(top_q, n).upper());
            });
            e.copy(q.row_range(spare), top_q.row_range(spare_in_stack));
        }
    });
}

/// Factors a deep matrix by way of its unpivoted triangle.
///
/// An orthonormal factor changes no norm, so the small triangle has the pivots of A.
pub(crate) fn reduce_then_factor(e: &mut dyn Engine, job: Factorization) {
    let [m, n] = job.a.dims();
    let (triangle, outer_q, inner_q) =
        (e.alloc(n, n), job.q.map(|_| e.alloc(m, n)), job.q.map(|_| e.alloc(n, n)));
    let reduced = job.carried.map(|(b, c)| (b, e.alloc(n, b.cols), c));
    let (outer, inner) = reduced.map(|(b, between, c)| ((b, between), (between, c))).unzip();
    factor(e, Factorization { carried: outer, ..Factorization::new(job.a, outer_q, triangle) });
    e.factor(Factorization { a: triangle, q: inner_q, carried: inner, ..job });
    if let (Some(q), Some(outer_q), Some(inner_q)) = (job.q, outer_q, inner_q) {
        e.product(q, Update::Set, outer_q, inner_q);
    }
}
