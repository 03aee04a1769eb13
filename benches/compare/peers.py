"""The Python peers. Each turns a case into a call to time, which returns its results."""

import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from cases import Array, Case, signs, turned

Call = Callable[[], Any]


def pytorch(case: Case, inputs: list[Array]) -> Call:
    import torch

    a, *others = map(torch.from_numpy, inputs)

    def factor(a: Any) -> list[Any]:
        if case.op == "lq":
            q, r = torch.linalg.qr(a.mT)
            return [r.mT, q.mT]
        return list(torch.linalg.qr(a))

    def both_ways() -> list[Any]:
        tracked = a.detach().requires_grad_()
        left, right = factor(tracked)
        if case.dtype == "c64":
            loss = (left * others[0].conj()).sum().real + (right * others[1].conj()).sum().real
        else:
            loss = (left * others[0]).sum() + (right * others[1]).sum()
        loss.backward()
        return [left.detach(), right.detach(), tracked.grad]

    def regression(a: Any, b: Any, weights: Any = None, ridge: Any = None) -> Any:
        """As a user writes it: scaled rows, over those of the ridge or beside them."""
        if weights is None:
            return torch.linalg.lstsq(a, b).solution
        _, m, n = case.shape
        a, b, damping = a * weights.sqrt(), b * weights.sqrt(), ridge.sqrt() * torch.eye(min(m, n), device=a.device)
        if m < n:
            return torch.linalg.lstsq(torch.cat([a, damping], 2), b, driver="gels").solution[:, :n]
        padded = torch.nn.functional.pad(b, (0, 0, 0, n))
        return torch.linalg.lstsq(torch.cat([a, damping], 1), padded, driver="gels").solution

    def regression_both_ways() -> list[Any]:
        tracked = [operand.detach().requires_grad_() for operand in (a, *others)]
        x = regression(*tracked)
        x.sum().backward()
        return [x.detach(), tracked[0].grad]

    if case.solves:
        return regression_both_ways if case.backward else lambda: [regression(a, *others)]
    return both_ways if case.backward else lambda: factor(a)


def jax(case: Case, inputs: list[Array]) -> Call:
    import jax
    import jax.numpy as jnp

    jax.config.update("jax_enable_x64", case.dtype == "f64")

    def factor(a: Any) -> list[Any]:
        if case.op == "lq":
            q, r = jnp.linalg.qr(a.mT)
            return [r.mT, q.mT]
        return list(jnp.linalg.qr(a))

    def loss(a: Any, left_weight: Any, right_weight: Any) -> tuple[Any, list[Any]]:
        left, right = factor(a)
        return (left * left_weight).sum() + (right * right_weight).sum(), [left, right]

    def both_ways(*arrays: Any) -> list[Any]:
        gradient, factors = jax.grad(loss, has_aux=True)(*arrays)
        return [*factors, gradient]

    compiled, arrays = jax.jit(both_ways) if case.backward else jax.jit(factor), [jnp.asarray(x) for x in inputs]
    return lambda: jax.block_until_ready(compiled(*arrays))


def scipy(case: Case, inputs: list[Array]) -> Call:
    from scipy import linalg

    if case.op == "lstsq":
        return lambda: [[linalg.lstsq(a, b, lapack_driver="gelsy", check_finite=False)[0] for a, b in zip(*inputs)]]
    return lambda: list(zip(*(linalg.qr(a, mode="economic", pivoting=True, check_finite=False)[:2] for a in inputs[0])))


PEERS = {"PyTorch": pytorch, "JAX": jax, "SciPy": scipy}


def measure(name: str, case: Case, inputs: list[Array], seconds: float) -> tuple[float, list[Array]]:
    """The best time within the budget, after a call that warms up, and the results."""
    call = PEERS[name](case, inputs)
    results = [np.asarray(result) for result in call()]
    if case.backward and not case.solves:
        # Weights with the peer's signs make its loss the same function as ours.
        call = PEERS[name](case, [inputs[0], *turned(inputs[1:], signs(case, results))])
        results = [np.asarray(result) for result in call()]
    best, start = float("inf"), time.perf_counter()
    while best == float("inf") or time.perf_counter() - start < seconds:
        begun = time.perf_counter()
        call()
        best = min(best, time.perf_counter() - begun)
    return best, results


def peak_bytes(process: int | str) -> int:
    """The most memory that a process has held; Linux only."""
    lines = Path(f"/proc/{process}/status").read_text().splitlines()
    return next(int(line.split()[1]) * 1024 for line in lines if line.startswith("VmHWM"))


if __name__ == "__main__":
    # Prints what one forward and backward pass adds to PyTorch's peak, its inputs included.
    batch, m, n = map(int, sys.argv[2:])
    pytorch(Case((1, 2, 2), backward=True), [np.eye(2, dtype=np.float32)[None]] * 3)()
    before, large = peak_bytes("self"), Case((batch, m, n), backward=True)
    pytorch(large, large.inputs(Path(sys.argv[1])))()
    print(peak_bytes("self") - before)
