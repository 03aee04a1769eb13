"""What is measured: the cases, their inputs, and how results are compared."""

import random
from dataclasses import asdict, dataclass, replace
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
SOLVERS: dict[str, list[Shape]] = {
    "lstsq": [(10000, 16, 4), (256, 128, 16), (1, 100000, 32), (1, 1024, 1024), (64, 25, 512), (1, 256, 2048)],
    "deficient": [(1, 512, 512)],
    "half_rank": [(1, 200, 1000)],
    "square": [(1, 512, 512), (1, 1024, 1024), (10000, 4, 4)],
    "slogdet": [(1, 512, 512), (1, 1024, 1024), (10000, 4, 4)],
    "weighted": [(10000, 16, 4), (256, 128, 16), (1, 100000, 32), (64, 25, 512)],
    "pivoted": [(10000, 8, 8), (1, 256, 256), (1, 1024, 1024)],
    "solve": [(1, 1024, 1024)],
}
SVDS: dict[str, list[Shape]] = {
    "rotation": [(10000, 3, 3)],
    "svd": [(10000, 3, 3), (4000, 9, 9), (256, 32, 32), (1, 100000, 32), (1, 4096, 256), (1, 512, 512)],
}
BACKWARD_SHAPES: list[Shape] = [(10000, 8, 8), (1000, 32, 32), (256, 128, 16), (1, 1024, 1024), (1, 100000, 32)]
# Every public call, by its name here.
CALLS = {
    "qr": "`qr`",
    "lq": "`lq`",
    "rq": "`rq`",
    "qr_r": "`qr_r`",
    "lq_l": "`lq_l`",
    "multiply": "`qr_multiply`",
    "pivoted": "`qr_pivoted`",
    "truncated": "`qr_truncated`",
    "null_space": "`null_space`",
    "tangent": "`qr_tangent`",
    "solve": "`solve_triangular`",
    "lstsq": "`lstsq`",
    "deficient": "`lstsq`, one short of full rank",
    "half_rank": "`lstsq`, half of full rank",
    "weighted": "`LstsqProblem`, weights and ridge",
    "square": "`solve`",
    "slogdet": "`slogdet`",
    "svd": "`svd`",
    "rotation": "`nearest_rotation`",
}
# The layer's problems have weights between 0.5 and 1.5, a ridge of 0.1, or both.
LAYERS = {"both": "weights and ridge", "weights": "weights", "ridge": "ridge"}
LAYER_SHAPES: list[Shape] = [(1, 4000, 400), (1, 1000, 1000), (1, 256, 2048), (64, 25, 512), (256, 128, 16)]
LAYER_SHAPES += [(1, 100000, 32), (10000, 16, 4)]
# Results that differ by this much are not the same.
AGREEMENT = {"f32": 1e-2, "c64": 1e-2, "f64": 1e-9}
COMPLEX_SHAPES: list[Shape] = [(10000, 8, 8), (1, 256, 256), (1, 100000, 32)]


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

    def request(self, folder: Path, **settings: object) -> dict[str, object]:
        """What a worker is sent, to run this case on the inputs in the folder."""
        return asdict(self) | {"solves": self.solves, "folder": str(folder)} | settings

    def write_inputs(self, folder: Path) -> None:
        batch, m, n = self.shape
        k, rng = min(m, n), np.random.default_rng(0)
        for name, dims in {"a": (m, n), "b": (m, 1), "left": (m, k), "right": (k, n), "da": (m, n)}.items():
            for part in range(self.parts if name != "da" or self.op == "tangent" else 0):
                values: Array = rng.standard_normal((batch, *dims), dtype=self.real)
                if name == "a" and self.op in ("solve", "update"):
                    values = np.triu(values) + np.eye(n, dtype=self.real) * (3 + n)
                elif name == "a" and self.op == "half_rank":
                    values = values[..., : k // 2] @ rng.standard_normal((batch, k // 2, n), dtype=self.real)
                elif name == "a" and self.op.endswith("deficient"):
                    lines = values if m >= n else values.mT
                    lines[..., -1] = lines[..., 0]
                values.tofile(folder / f"{name}{part}")
        # Weights as a softmax gives them, some thousands apart.
        weights = np.exp(2 * rng.standard_normal((batch, m, 1), dtype=self.real))
        mild = 0.5 + rng.random((batch, m, 1), dtype=self.real)
        (weights if self.op == "weighted" else mild).tofile(folder / "weights0")
        np.full((batch, 1, 1), 0.0 if self.op == "zero_ridge" else 0.1, dtype=self.real).tofile(folder / "ridge0")

    @property
    def solves(self) -> bool:
        """The loss is then the sum of X."""
        return self.op in ("lstsq", "deficient", "half_rank", "solve", "square", "slogdet") or self.operands == 4

    @property
    def weighs_factors(self) -> bool:
        """The loss then has a weight for each entry of both factors. Else it is the sum of one result's sizes."""
        return self.op in ("qr", "lq")

    @property
    def pivots(self) -> bool:
        return self.op in ("pivoted", "truncated")

    @property
    def steps(self) -> int:
        """The columns of Q."""
        k = min(self.shape[1:])
        return max(1, min(32, k // 4)) if self.op == "truncated" else k

    @property
    def operands(self) -> int:
        if self.op in ("weighted", "zero_ridge", *LAYERS):
            return 4
        return 2 if self.op in ("lstsq", "deficient", "half_rank", "solve", "square", "multiply", "tangent") else 1

    @property
    def operations(self) -> float:
        """The arithmetic of LAPACK's forward pass: one factorisation, and for `qr` as much again to form Q."""
        batch, m, n = self.shape
        k = min(m, n)
        factorisation = 2 * m * n * k - 2 * k**3 / 3
        forming_q = 2 * m * k * k - 2 * k**3 / 3
        return batch * (factorisation + forming_q if self.op == "qr" else factorisation)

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
        """The operands, and then any weights of the loss."""
        _, m, n = self.shape
        names = [("a", m), ("da" if self.op == "tangent" else "b", m), ("weights", m), ("ridge", 1)][: self.operands]
        names += [("left", m), ("right", min(m, n))] * (self.backward and self.weighs_factors)
        names += [("left", m)] * (self.op == "path")
        return [self.read(folder, name, rows) for name, rows in names]

    def results(self, folder: Path) -> list[Array]:
        """What the call gives, and then any gradient of A."""
        _, m, n = self.shape
        k = min(m, n)
        rows = {"rq": [k], "qr_r": [k], "multiply": [k], "null_space": [n], "qr": [m, k], "lq": [m, k]}
        rows |= {"slogdet": [1], "path": [20], "further": [n], "further_deficient": [n], "qr_for_r": [k]}
        counts = rows.get(self.op, [n if self.solves else m]) + [m] * self.backward
        return [self.read(folder, "result", count, index * self.parts) for index, count in enumerate(counts)]


def sweep(op: str, count: int) -> list[Case]:
    """Seeded shapes and batch sizes, spread evenly on a logarithmic scale."""
    rng = random.Random(f"2026 {op}")
    cases: list[Case] = []
    while len(cases) < count:
        batch = round(3000 ** rng.random()) if rng.random() < 0.6 else 1
        m, n = round(20000 ** rng.random()), round(1500 ** rng.random())
        m = n if op in ("solve", "square", "slogdet", "rotation") else m
        side = n if op == "null_space" else m
        is_valid = {"null_space": m < n, "deficient": min(m, n) > 1, "half_rank": min(m, n) > 1}.get(op, True)
        if is_valid and batch * side * n <= 4e6 and batch * side * n * min(m, n) <= 1e9:
            cases.append(Case((batch, m, n), op))
    return cases


def signs(case: Case, factors: list[Array]) -> Array:
    """What turns the diagonal of the triangular factor positive."""
    diagonal = np.diagonal(factors[0 if case.op == "lq" else 1], axis1=1, axis2=2)
    return np.where(diagonal == 0, 1, np.sign(diagonal)).astype(diagonal.dtype)


def turned(factors: list[Array], by: Array) -> list[Array]:
    return [factors[0] * by[:, None, :], factors[1] * by[:, :, None].conj()]


def difference(ours: Array, theirs: Array) -> float:
    """Random matrices are now and then ill-conditioned, so the typical matrix is compared."""
    size = np.linalg.norm(theirs, axis=(1, 2)) + 1e-3
    return float(np.median(np.linalg.norm(ours - theirs, axis=(1, 2)) / size))


def check_agreement(case: Case, ours: list[Array], theirs: list[Array], name: str) -> None:
    if case.weighs_factors:
        by = signs(case, theirs)
        # PyTorch may leave the last pivot of a complex square off the real axis; its gradient is then wrong.
        theirs = turned(theirs, by) + ([] if by.imag.any() else theirs[2:])
    elif not case.solves:
        # Signs are arbitrary, and the gradient of a size turns on the sign of entries near zero.
        # Rounding can break a near tie of pivots either way, and everything after it then differs.
        ours, theirs = ([abs(results[0][..., : 2 if case.pivots else None])] for results in (ours, theirs))
    elif case.op in ("deficient", "half_rank"):
        # The peers' gradients need not be finite.
        theirs = theirs[:1]
    for mine, other in zip(ours, theirs, strict=False):
        error = difference(mine, other)
        if not error < AGREEMENT[case.dtype]:
            raise SystemExit(f"{case}: our results differ from those of {name} by {error}")
