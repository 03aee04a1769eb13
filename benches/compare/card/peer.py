"""PyTorch or JAX on its best device, as a program that answers the same requests as the Rust worker.

A request with `first` compiles a case and calls it once. The next one times it, and leaves a sample of its results.
"""

import json
import math
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import peers
from card.results import sample
from cases import Array, Case


@dataclass
class Library:
    description: str
    ways: peers.Peer
    # Waits until these results, and so all that were queued before them, are ready.
    wait: Callable[[Any], object]


def way(case: Case) -> str:
    return "pinv" if case.op == "deficient" else ""


def pytorch() -> Library:
    import torch

    device, where = "cpu", "the CPU"
    if torch.cuda.is_available():
        device, where = "cuda", torch.cuda.get_device_name()
    elif torch.backends.mps.is_available():
        device, where = "mps", "MPS"
    torch.set_float32_matmul_precision("highest")

    def ways(case: Case, inputs: list[Array]) -> list[peers.Call]:
        if case.op == "matmul":
            a = torch.from_numpy(inputs[0]).to(device)
            return [lambda: [a @ a]]
        return peers.pytorch(case, inputs, device, way(case))

    return Library(f"PyTorch {torch.__version__} on {where}", ways, lambda _: getattr(torch, device).synchronize())


def jax() -> Library:
    import jax

    jax.config.update("jax_default_matmul_precision", "highest")
    where = "the CPU" if jax.default_backend() == "cpu" else jax.devices()[0].device_kind
    return Library(
        f"JAX {jax.__version__} on {where}",
        lambda case, inputs: peers.jax(case, inputs, way(case), waits=False),
        jax.block_until_ready,
    )


def queued(library: Library, call: peers.Call, seconds: float) -> float:
    """The time of one call among many that are queued back to back, by the rule of `queued` in worker.rs."""
    best, calls, rounds, start = math.inf, 1, 0, time.perf_counter()
    while rounds < 2 or time.perf_counter() - start < seconds:
        begun = time.perf_counter()
        for _ in range(calls - 1):
            call()
        library.wait(call())
        spent = time.perf_counter() - begun
        best = min(best, spent / calls)
        rounds += 1
        if spent < seconds / 2:
            calls *= 2
    return best


def serve(name: str) -> None:
    library = pytorch() if name == "PyTorch" else jax()
    ready: list[tuple[peers.Call, list[Array]]] = []

    def prepare(case: Case, folder: Path) -> int:
        ready.clear()
        # On a GPU, PyTorch refuses some shapes with a plain RuntimeError.
        for call, results in peers.warmed_up(library.ways, case, case.inputs(folder), RuntimeError):
            ready.append((call, sample(case, results)))
        if not ready:
            sys.exit(f"{name} refused {case}")
        return len(ready)

    def measure(folder: Path, seconds: float) -> float:
        times = [queued(library, call, seconds) for call, _ in ready]
        np.savez(folder / f"{name}.npz", *ready[times.index(min(times))][1])
        return min(times)

    for request in map(json.loads, sys.stdin):
        answer: object = library.description
        if request.get("first"):
            answer = prepare(
                Case(tuple(request["shape"]), request["op"], backward=request["backward"]), Path(request["folder"])
            )
        elif request["op"] != "name":
            answer = measure(Path(request["folder"]), request["seconds"])
        print(json.dumps(answer), flush=True)


if __name__ == "__main__":
    serve(sys.argv[1])
