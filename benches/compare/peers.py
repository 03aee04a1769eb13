"""The Python peers. Each turns a case into the calls that a user might write; the fastest counts."""

import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import tasks
from cases import Array, Case, signs, turned

Call = Callable[[], Any]
Formula = Callable[..., list[Any]]
Peer = Callable[[Case, list[Array]], list[Call]]
# The backward pass of PyTorch's lstsq makes a square of the longer side.
LONGEST_FOR_LSTSQ_GRADIENT = 3000
# The default cut-offs would also drop the least singular values that a large random square truly has.
PINV_CUTOFF = 1e-5


@dataclass
class Library:
    """What the formulas need of PyTorch or JAX."""

    xp: Any
    # The identity of a size, on the device.
    eye: Callable[[int], Any]
    triangle: Callable[[Any], Any]
    solve: Callable[[Any, Any, bool], Any]
    jvp: Callable[..., Any]
    # Of any rank, and of full rank.
    lstsq: list[Callable[[Any, Any], Any]]
    direct: list[Callable[[Any, Any], Any]]


def scaled(case: Case, a: Any, b: Any, weights: Any) -> tuple[Any, Any]:
    return (a, b) if case.op == "ridge" else (a * weights**0.5, b * weights**0.5)


def stacked(case: Case, lib: Library, solver: Callable[[Any, Any], Any]) -> Formula:
    xp = lib.xp

    def formula(a: Any, b: Any, weights: Any, ridge: Any) -> list[Any]:
        """Scaled rows, over those of the ridge or beside them."""
        (_, m, n), (a, b) = case.shape, scaled(case, a, b, weights)
        if case.op == "weights":
            return [solver(a, b)]
        damping = ridge**0.5 * lib.eye(min(m, n))
        if m < n:
            return [solver(xp.concatenate([a, damping], 2), b)[:, :n]]
        return [solver(xp.concatenate([a, damping], 1), xp.concatenate([b, 0 * damping[..., :1]], 1))]

    return formula


def normal_equations(case: Case, torch: Any) -> Formula:
    def formula(a: Any, b: Any, weights: Any, ridge: Any) -> list[Any]:
        (_, m, n), (a, b) = case.shape, scaled(case, a, b, weights)
        gram = a @ a.mT if m < n else a.mT @ a
        root = torch.linalg.cholesky_ex(gram if case.op == "weights" else gram + ridge * torch.eye(min(m, n))).L
        return [a.mT @ torch.cholesky_solve(b, root) if m < n else torch.cholesky_solve(a.mT @ b, root)]

    return formula


def by_pinv(xp: Any) -> Formula:
    return lambda a, b: [xp.linalg.pinv(a, rtol=PINV_CUTOFF) @ b]


def formulas(case: Case, lib: Library, op: str = "") -> list[Formula]:
    xp, (_, m, n) = lib.xp, case.shape

    def qr(a: Any) -> list[Any]:
        return list(xp.linalg.qr(a))

    def lq(a: Any) -> list[Any]:
        return [factor.mT for factor in reversed(qr(a.mT))]

    def by_qr(a: Any, b: Any) -> Any:
        q, r = qr(a if m >= n else a.mT)
        return lib.solve(r, q.mT @ b, True) if m >= n else q @ lib.solve(r.mT, b, False)

    def alone(solver: Callable[[Any, Any], Any]) -> Formula:
        return lambda a, b: [solver(a, b)]

    def multiply(a: Any, b: Any) -> list[Any]:
        if case.backward or m < n:
            return [qr(a)[0].mT @ b]
        return [lib.triangle(xp.concatenate([a, b], 2))[:, :n, n:]]

    def triangle(a: Any) -> Any:
        return qr(a)[1] if case.backward else lib.triangle(a)

    def rotation(a: Any) -> list[Any]:
        u, _, vh = xp.linalg.svd(a, full_matrices=False)
        sign = xp.sign(xp.linalg.det(u @ vh))[:, None, None]
        return [xp.concatenate([u[..., :-1], u[..., -1:] * sign], 2) @ vh]

    table: dict[str, list[Formula]] = {
        "svd": [lambda a: list(xp.linalg.svd(a, full_matrices=False))],
        "rotation": [rotation],
        "qr": [qr],
        "lq": [lq],
        "rq": [lambda a: [xp.flip(lq(xp.flip(a, (1, 2)))[1], (1, 2))]],
        "qr_r": [lambda a: [triangle(a)]],
        "lq_l": [lambda a: [triangle(a.mT).mT]],
        "multiply": [multiply],
        "null_space": [lambda a: [xp.linalg.qr(a.mT, mode="complete")[0][..., m:]]],
        "tangent": [lambda a, da: [lib.jvp(lambda a: qr(a)[0], (a,), (da,))[1]]],
        "solve": [alone(lambda a, b: lib.solve(a, b, True))],
        "lstsq": [alone(solver) for solver in [by_qr, *lib.direct]],
        "deficient": [alone(solver) for solver in lib.lstsq],
        "weighted": [stacked(case, lib, solver) for solver in [by_qr, *lib.direct]],
        "ridge": [stacked(case, lib, solver) for solver in [by_qr, *lib.direct]],
        "half_rank": [alone(solver) for solver in lib.lstsq],
        "square": [alone(xp.linalg.solve)],
        "slogdet": [lambda a: [xp.linalg.slogdet(a)[1][:, None, None]]],
    }
    return table.get(op or case.op, [])


def loss(case: Case, results: list[Any], weights: list[Any]) -> Any:
    if not case.weighs_factors:
        return sum((result if case.solves else abs(result)).sum() for result in results)
    if case.dtype == "c64":
        return sum((result * weight.conj()).sum().real for result, weight in zip(results, weights))
    return sum((result * weight).sum() for result, weight in zip(results, weights))


def pytorch(case: Case, inputs: list[Array], device: str = "cpu", way: str = "") -> list[Call]:
    """Its fastest way, unless `way` names one of the layer's two peers, or `pinv`. No call waits for a GPU."""
    import torch

    if case.op in ("path", "few_shot"):
        return [tasks.ridge_path(*inputs) if case.op == "path" else tasks.few_shot(case)]

    def driver(name: str) -> Callable[[Any, Any], Any]:
        return lambda a, b: torch.linalg.lstsq(a, b, driver=name).solution

    def pivoted(a: Any) -> list[Any]:
        """PyTorch cannot pivot, so SciPy gives it the order."""
        from scipy.linalg import lapack

        order = torch.tensor(np.array([lapack.sgeqp3(matrix)[1] - 1 for matrix in a.detach().numpy()])).long()
        return list(torch.linalg.qr(a.gather(2, order[:, None].expand(a.shape))[..., : case.steps]))[:1]

    has_lstsq = not case.backward or max(case.shape[1:]) <= LONGEST_FOR_LSTSQ_GRADIENT
    # On a GPU its `lstsq` assumes full rank.
    any_rank = ["gelsy"] if device == "cpu" else []
    library = Library(
        torch,
        lambda size: torch.eye(size, device=device),
        lambda a: torch.linalg.qr(a, mode="r").R,
        lambda t, b, upper: torch.linalg.solve_triangular(t, b, upper=upper),
        torch.func.jvp,
        [driver(name) for name in any_rank] * has_lstsq,
        [driver(name) for name in [*any_rank, "gels"]] * has_lstsq,
    )
    tensors = [torch.from_numpy(array).to(device) for array in inputs]
    operands, weights = tensors[: case.operands], tensors[case.operands :]

    def call(formula: Formula) -> Call:
        def run() -> list[Any]:
            tracked = [operand.detach().requires_grad_() for operand in operands] if case.backward else operands
            results = formula(*tracked)
            if case.backward:
                loss(case, results, weights).backward()
                results = [result.detach() for result in results] + [tracked[0].grad]
            return results

        return run

    if way == "Cholesky":
        return [call(normal_equations(case, torch))]
    if way == "pinv":
        return [call(by_pinv(torch))]
    if way == "gels":
        # Where its own gradient is too large, QR and a triangular solve give the same.
        return [call(formula) for formula in formulas(case, library, "weighted")[::2]]
    # Its complete QR has no gradient.
    found = [] if case.op == "null_space" and case.backward else formulas(case, library)
    return [call(formula) for formula in ([pivoted] if case.pivots and case.backward else found)]


def jax(case: Case, inputs: list[Array], way: str = "", waits: bool = True) -> list[Call]:
    """Its calls only queue their work, unless it `waits`."""
    import jax
    import jax.numpy as jnp

    jax.config.update("jax_enable_x64", case.dtype == "f64")
    library = Library(
        jnp,
        jnp.eye,
        lambda a: jnp.linalg.qr(a, mode="r"),
        lambda t, b, upper: jax.lax.linalg.triangular_solve(t, b, left_side=True, lower=not upper),
        jax.jvp,
        [jax.vmap(lambda a, b: jnp.linalg.lstsq(a, b)[0])],
        [],
    )
    arrays = [jnp.asarray(array) for array in inputs]

    def call(formula: Formula) -> Call:
        def with_loss(operands: list[Any], weights: list[Any]) -> tuple[Any, list[Any]]:
            results = formula(*operands)
            return loss(case, results, weights), results

        def both_ways(*arrays: Any) -> tuple[list[Any], Any]:
            gradients, results = jax.grad(with_loss, has_aux=True)(arrays[: case.operands], arrays[case.operands :])
            return [*results, gradients[0]], gradients

        compiled = jax.jit(both_ways if case.backward else lambda *operands: (formula(*operands), None))
        if waits:
            return lambda: jax.block_until_ready(compiled(*arrays))[0]
        return lambda: compiled(*arrays)[0]

    def pivoted(a: Any) -> list[Any]:
        def q(a: Any) -> Any:
            return jax.scipy.linalg.qr(a, mode="economic", pivoting=True)[0][..., : case.steps]

        # Its gradient fails with a batch axis, under vmap too.
        return [jax.lax.map(q, a) if case.backward else q(a)]

    if way == "pinv":
        return [call(by_pinv(jnp))]
    return [call(formula) for formula in ([pivoted] if case.pivots else formulas(case, library))]


def scipy(case: Case, inputs: list[Array]) -> list[Call]:
    from scipy import linalg

    def pivoted(a: Array) -> Any:
        return linalg.qr(a, mode="economic", pivoting=True, check_finite=False)[0][:, : case.steps]

    def lstsq(a: Array, b: Array) -> Any:
        cutoff = float(np.finfo(a.dtype).eps * max(a.shape))
        return linalg.lstsq(a, b, cutoff, lapack_driver="gelsy", check_finite=False)[0]

    each: Callable[..., Any] = pivoted if case.pivots else lstsq
    is_served = not case.backward and (case.pivots or case.op in ("lstsq", "deficient", "half_rank"))
    return [lambda: [[each(*operands) for operands in zip(*inputs)]]] * is_served


PEERS: dict[str, Peer] = {
    "PyTorch": pytorch,
    "gels": lambda case, inputs: pytorch(case, inputs, way="gels"),
    "Cholesky": lambda case, inputs: pytorch(case, inputs, way="Cholesky"),
    "JAX": jax,
    "SciPy": scipy,
}


def warmed_up(
    peer: Peer, case: Case, inputs: list[Array], refusal: type[Exception] = NotImplementedError
) -> Iterator[tuple[Call, list[Array]]]:
    """Each of the peer's ways that it does not refuse, after a first call, and the results of that call."""

    def arrays(call: Call) -> list[Array]:
        return [np.asarray(result.cpu() if hasattr(result, "cpu") else result) for result in call()]

    for call in peer(case, inputs):
        try:
            results = arrays(call)
        except refusal:
            continue
        if case.backward and case.weighs_factors:
            # Weights with the peer's signs make its loss the same function as ours.
            [call] = peer(case, [inputs[0], *turned(inputs[1:], signs(case, results))])
            results = arrays(call)
        yield call, results


def measure(name: str, case: Case, folder: Path, seconds: float) -> tuple[float, list[Array]]:
    """The best time of the peer's fastest way, after a call that warms up, and its results."""
    timed: list[tuple[float, list[Array]]] = []
    for call, results in warmed_up(PEERS[name], case, case.inputs(folder)):
        best, start = float("inf"), time.perf_counter()
        while best == float("inf") or time.perf_counter() - start < seconds:
            begun = time.perf_counter()
            call()
            best = min(best, time.perf_counter() - begun)
        timed.append((best, results))
    return min(timed, key=lambda pair: pair[0], default=(float("inf"), []))


def peak_bytes(process: int | str) -> int:
    """The most memory that a process has held; Linux only."""
    lines = Path(f"/proc/{process}/status").read_text().splitlines()
    return next(int(line.split()[1]) * 1024 for line in lines if line.startswith("VmHWM"))


if __name__ == "__main__":
    # Prints what one forward and backward pass adds to PyTorch's peak, its inputs included.
    batch, m, n = map(int, sys.argv[2:])
    pytorch(Case((1, 2, 2), backward=True), [np.eye(2, dtype=np.float32)[None]] * 3)[0]()
    before, large = peak_bytes("self"), Case((batch, m, n), backward=True)
    pytorch(large, large.inputs(Path(sys.argv[1])))[0]()
    print(peak_bytes("self") - before)
