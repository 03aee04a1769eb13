//! Tall and thin matrices, by a tree over row blocks (TSQR: Demmel, Grigori, Hoemmen and Langou).

use crate::engine::{Engine, Factorization, Mat, Pivoting, Update};

/// Factors a matrix as [`Engine::raw_factor`] does, by a tree where the engine wants one.
pub(crate) fn factor(e: &mut dyn Engine, job: Factorization) {
    factor_with_root(e, job, |e, root| e.factor(root));
}

/// Pivots the columns of a deep matrix by way of its unpivoted triangle.
///
/// An orthonormal factor changes no norm, so the small triangle has the pivots of A.
pub(crate) fn reduce_then_factor(e: &mut dyn Engine, job: Factorization) {
    factor_with_root(e, job, |e, root| {
        let [m, n] = root.a.dims();
        let triangle = e.alloc(n, n);
        let (outer_q, inner_q) = root.q.map(|q| (e.alloc(n, m).t(), e.alloc(n, q.cols))).unzip();
        let reduced = root.carried.map(|(b, c)| (b, e.alloc(n, b.cols), c));
        let (outer, inner) = reduced.map(|(b, between, c)| ((b, between), (between, c))).unzip();
        factor(e, Factorization { carried: outer, ..Factorization::new(root.a, outer_q, triangle) });
        e.factor(Factorization { a: triangle, q: inner_q, carried: inner, ..root });
        if let (Some(q), Some(outer_q), Some(inner_q)) = (root.q, outer_q, inner_q) {
            e.product(q, Update::Set, outer_q, inner_q);
        }
    });
}

/// Each leaf is factored alone, and the stack of their triangles is factored in turn, at last by
/// `root`. Rows too few to make a leaf join the bottom of the stack as they are.
///
/// Where rows are pivoted each leaf makes its own choices, and gives the stack its columns in their
/// first order. Otherwise only the root pivots.
fn factor_with_root(e: &mut dyn Engine, job: Factorization, root: fn(&mut dyn Engine, Factorization)) {
    let [m, n] = job.a.dims();
    let Some(leaf) = (n > 0 && m > n).then(|| e.leaf_rows(&job)).flatten() else {
        return root(e, job);
    };
    let leaves = m / leaf;
    let (spare, stacked) = (leaves * leaf..m, leaves * n);
    let spare_in_stack = stacked..stacked + spare.len();
    e.scope(|e| {
        let height = spare_in_stack.end;
        let top = Factorization {
            a: e.alloc(height, n),
            q: job.q.map(|q| e.alloc(height, q.cols)),
            carried: job.carried.map(|(b, c)| (e.alloc(height, b.cols), c)),
            ..job
        };
        let carried = job.carried.zip(top.carried).map(|((b, _), (stack, _))| (b, stack));
        // The leaves' own Qs wait in the result, unless that is narrower. But each is then copied out, which
        // on a GPU, where all leaves go at once, saves no memory and costs a pass.
        let leaf_qs =
            job.q.map(|q| if q.cols == n && !e.preferences().leaves_go_at_once { q } else { e.alloc(m, n) });
        e.each_block(leaves, false, &|e, block| {
            let r = block.of(top.a, n);
            let own = Factorization {
                q: leaf_qs.map(|q| e.leaf_layout(block.of(q, leaf))),
                carried: carried.map(|(b, stack)| (block.of(b, leaf), block.of(stack, n))),
                ..Factorization::new(block.of(job.a, leaf), None, r)
            };
            let Some(pivoting) = job.pivoting.filter(|pivoting| pivoting.rows) else { return e.factor(own) };
            let (triangle, order) = (e.alloc(n, n), e.alloc(1, n));
            e.factor(Factorization { r: triangle, ..own }.pivoted(Pivoting { order, ..pivoting }));
            e.permute(r, triangle, order, true);
        });
        for (source, stack) in [Some((job.a, top.a)), carried].into_iter().flatten() {
            e.copy(stack.row_range(spare_in_stack.clone()), source.row_range(spare.clone()));
        }

        factor_with_root(e, top, root);

        if let (Some(q), Some(leaf_qs), Some(top_q)) = (job.q, leaf_qs, top.q) {
            // Reflections keep the zeros of a stack of triangles, so its Q is a stack of triangles.
            let shaped = if job.pivoting.is_some() { Mat::full } else { Mat::upper };
            e.each_block(leaves, false, &|e, block| {
                let own = e.leaf_layout(block.of(leaf_qs, leaf));
                let leaf_q = if leaf_qs == q { e.copied(own) } else { own };
                e.product(block.of(q, leaf), Update::Set, leaf_q, shaped(block.of(top_q, n)));
            });
            e.copy(q.row_range(spare), top_q.row_range(spare_in_stack));
        }
    });
}
