"""What is measured: the cases, their inputs, and how results are compared."""

import random
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Shape = tuple[int, int, int]

SHAPES: list[Shape] = [
    (1, 8, 8),
    (10000, 3, 3),
    (10000, 8, 8),
    (1000, 32, 32),
    (256, 128, 16),
    (64, 128, 128),
    (1, 256, 256),
    (1, 1024, 1024),
    (1, 2048, 2048),
    (1, 4096, 256),
    (1, 100000, 32),
    (1, 256, 2048),
]
LSTSQ_SHAPES: list[Shape] = [(10000, 16, 4), (256, 128, 16), (1, 100000, 32), (1, 4096, 256), (1, 1024, 1024)]
WEIGHTED_SHAPES: list[Shape] = [(10000, 16, 4), (256, 128, 16), (1, 100000, 32), (64, 25, 512)]
PIVOTED_SHAPES: list[Shape] = [(10000, 8, 8), (256, 128, 16), (1, 256, 256), (1, 1024, 1024), (1, 100000, 32)]
COMPLEX_SHAPES: list[Shape] = [(10000, 8, 8), (1, 256, 256), (1, 100000, 32)]
GPU_SHAPES: list[Shape] = [(10000, 3, 3), (1000, 8, 8), (64, 32, 32), (1, 128, 128), (1, 512, 16)]


@dataclass(frozen=True)
class Case:
    shape: Shape
    op: str = "qr"
    dtype: str = "f32"
    backward: bool = False

    @property
    def label(self) -> str:
        return "×".join(map(str, self.shape))

    def both_ways(self) -> list["Case"]:
        return [self, replace(self, backward=True)]

    def write_inputs(self, folder: Path) -> None:
        batch, m, n = self.shape
        k, rng = min(m, n), np.random.default_rng(0)
        for name, dims in {"a": (m, n), "b": (m, 1), "left": (m, k), "right": (k, n)}.items():
            for part in range(self.parts):
                rng.standard_normal((batch, *dims), dtype=self.real).tofile(folder / f"{name}{part}")
        # Weights as a softmax gives them, some thousands apart.
        np.exp(2 * rng.standard_normal((batch, m, 1), dtype=self.real)).tofile(folder / "weights0")
        np.full((batch, 1, 1), 0.1, dtype=self.real).tofile(folder / "ridge0")

    @property
    def solves(self) -> bool:
        return self.op in ("lstsq", "weighted")

    @property
    def parts(self) -> int:
        return 2 if self.dtype == "c64" else 1

    @property
    def real(self) -> Any:
        return np.float64 if self.dtype == "f64" else np.float32

    def read(self, folder: Path, name: str, rows: int, first: int = 0) -> Array:
        parts = [np.fromfile(folder / f"{name}{first + part}", self.real) for part in range(self.parts)]
        values = parts[0] if self.parts == 1 else parts[0] + 1j * parts[1]
        return values.reshape(self.shape[0], rows, -1)

    def inputs(self, folder: Path) -> list[Array]:
        """A, then B with any weights and ridge, or the weights of the two factors."""
        _, m, n = self.shape
        names = {"left": m, "right": min(m, n)} if self.backward else {}
        if self.solves:
            names = {"b": m} | ({"weights": m, "ridge": 1} if self.op == "weighted" else {})
        return [self.read(folder, name, rows) for name, rows in ({"a": m} | names).items()]

    def results(self, folder: Path) -> list[Array]:
        _, m, n = self.shape
        rows = ([n] if self.solves else [m, min(m, n)]) + [m] * self.backward
        return [self.read(folder, "result", count, index * self.parts) for index, count in enumerate(rows)]


def sweep(count: int) -> list[Case]:
    """Seeded shapes and batch sizes, spread evenly on a logarithmic scale."""
    rng = random.Random(2026)
    cases: list[Case] = []
    while len(cases) < count:
        batch = round(3000 ** rng.random()) if rng.random() < 0.6 else 1
        m, n = round(20000 ** rng.random()), round(1500 ** rng.random())
        if batch * m * n <= 4e6 and batch * m * n * min(m, n) <= 1e9:
            cases.append(Case((batch, m, n)))
    return cases


def signs(case: Case, factors: list[Array]) -> Array:
    """What turns the diagonal of the triangular factor positive."""
    diagonal = np.diagonal(factors[0 if case.op == "lq" else 1], axis1=1, axis2=2)
    return np.where(diagonal == 0, 1, np.sign(diagonal)).astype(diagonal.dtype)


def turned(factors: list[Array], by: Array) -> list[Array]:
    return [factors[0] * by[:, None, :], factors[1] * by[:, :, None].conj()]


def check_agreement(case: Case, ours: list[Array], theirs: list[Array], name: str) -> None:
    """Random matrices are now and then ill-conditioned, so the typical matrix is compared."""
    if not case.solves:
        by = signs(case, theirs)
        # PyTorch may leave the last pivot of a complex square off the real axis; its gradient is then wrong.
        theirs = turned(theirs, by) + ([] if by.imag.any() else theirs[2:])
    if case.op == "pivoted":
        # Rounding can break a near tie either way, and everything after it then differs.
        ours, theirs = ([q[:, :, :8], r[:, :8, :8]] for q, r in (ours, theirs))
    for mine, other in zip(ours, theirs, strict=False):
        size = np.linalg.norm(other, axis=(1, 2)) + 1e-3
        error = np.median(np.linalg.norm(mine - other, axis=(1, 2)) / size)
        if not error < (1e-9 if case.dtype == "f64" else 1e-2):
            raise SystemExit(f"{case}: our results differ from those of {name} by {error}")
