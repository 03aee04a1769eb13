//! Tall and thin matrices, by a tree over row blocks (TSQR: Demmel, Grigori, Hoemmen and Langou).

use crate::engine::{Engine, Factorization, Mat, Pivoting, Update};

/// Factors a matrix as [`Engine::raw_factor`] does, by a tree where the engine wants one.
///
/// Each leaf is factored alone, and the stack of their triangles is factored in turn. Rows too
/// few to make a leaf join the bottom of the stack as they are. With pivoting each leaf makes its
/// own choices, and gives the stack its columns in their first order.
pub(crate) fn factor(e: &mut dyn Engine, job: Factorization) {
    let [m, n] = job.a.dims();
    let Some(leaf) = (n > 0 && m > n).then(|| e.leaf_rows(&job)).flatten() else {
        return e.factor(job);
    };
    let leaves = m / leaf;
    let (spare, stacked) = (leaves * leaf..m, leaves * n);
    let spare_in_stack = stacked..stacked + spare.len();
    e.scope(|e| {
        let height = spare_in_stack.end;
        // A row for what each leaf leaves of the carried columns, and one for the stack.
        let rest = job.pivoting.and_then(|pivoting| pivoting.rest);
        let rests = rest.map(|rest| e.alloc(leaves + 1, rest.cols));
        let last_rest = rests.map(|rests| rests.split_rows(leaves).1);
        let top = Factorization {
            a: e.alloc(height, n),
            q: job.q.map(|_| e.alloc(height, n)),
            carried: job.carried.map(|(b, c)| (e.alloc(height, b.cols), c)),
            pivoting: job.pivoting.map(|pivoting| Pivoting { rest: last_rest, ..pivoting }),
            ..job
        };
        let carried = job.carried.zip(top.carried).map(|((b, _), (stack, _))| (b, stack));
        e.each_block(leaves, false, &|e, block| {
            let r = block.of(top.a, n);
            let own = Factorization {
                q: job.q.map(|q| e.leaf_layout(block.of(q, leaf))),
                carried: carried.map(|(b, stack)| (block.of(b, leaf), block.of(stack, n))),
                ..Factorization::new(block.of(job.a, leaf), None, r)
            };
            let Some(pivoting) = job.pivoting else { return e.factor(own) };
            let (triangle, order, rest) =
                (e.alloc(n, n), e.alloc(1, n), rests.map(|rests| block.of(rests, 1)));
            e.factor(Factorization { r: triangle, ..own }.pivoted(Pivoting { order, rest, ..pivoting }));
            e.permute(r, triangle, order, true);
        });
        for (source, stack) in [Some((job.a, top.a)), carried].into_iter().flatten() {
            e.copy(stack.row_range(spare_in_stack.clone()), source.row_range(spare.clone()));
        }

        factor(e, top);

        if let Some((rest, rests)) = rest.zip(rests) {
            let norms = e.column_norms(rests);
            e.copy(rest, norms);
        }
        if let Some((q, top_q)) = job.q.zip(top.q) {
            // Reflections keep the zeros of a stack of triangles, so its Q is a stack of triangles.
            let shaped = if job.pivoting.is_some() { Mat::full } else { Mat::upper };
            e.each_block(leaves, false, &|e, block| {
                let q = block.of(q, leaf);
                let leaf_q = e.copied(e.leaf_layout(q));
                e.product(q, Update::Set, leaf_q, shaped(block.of(top_q, n)));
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
        (e.alloc(n, n), job.q.map(|_| e.alloc(m, n)), job.q.map(|q| e.alloc(n, q.cols)));
    let reduced = job.carried.map(|(b, c)| (b, e.alloc(n, b.cols), c));
    let (outer, inner) = reduced.map(|(b, between, c)| ((b, between), (between, c))).unzip();
    factor(e, Factorization { carried: outer, ..Factorization::new(job.a, outer_q, triangle) });
    e.factor(Factorization { a: triangle, q: inner_q, carried: inner, ..job });
    if let (Some(q), Some(outer_q), Some(inner_q)) = (job.q, outer_q, inner_q) {
        e.product(q, Update::Set, outer_q, inner_q);
    }
}
