"""Seeded least-squares problems, and their solutions and gradients in 1,500-bit arithmetic."""

import random
from dataclasses import dataclass
from typing import Any

import numpy as np

from cases import Array

SPECTRA = ["full", "decaying", "exactly short"]
SMALL = [(1, 1), (2, 2), (3, 3), (5, 5), (9, 9), (3, 2), (6, 5), (12, 4), (40, 7), (2, 3), (5, 6), (4, 12), (7, 40)]
# Either side of the CPU's thresholds: lanes, thin sides, blocked solves, reducing before pivoting,
# panels, deferred pivoting, inverting by halves, and trees.
LARGE = [(80, 16), (81, 16), (64, 7), (7, 64), (32, 32), (33, 33), (127, 32), (128, 32), (16, 81), (30, 140)]
LARGE += [(110, 96), (110, 97), (127, 127), (128, 128), (97, 110), (8100, 2), (8300, 2), (2, 8300)]
BITS = 1500
Results = dict[str, Array]


@dataclass
class Problem:
    label: str
    kind: str
    dtype: Any
    options: str
    copies: int
    # A is their product, exactly.
    factors: list[Array]
    b: Array
    x_bar: Array
    weights: Array | None
    ridge: Array | None

    @property
    def epsilon(self) -> float:
        return float(np.finfo(self.dtype).eps)

    @property
    def a(self) -> Array:
        return self.factors[0] @ self.factors[1] if len(self.factors) > 1 else self.factors[0]

    @staticmethod
    def draw(seed: int) -> "Problem":
        pick, rng = random.Random(seed).choice, np.random.default_rng(seed)
        m, n = pick(LARGE if seed % 20 == 0 else SMALL)
        k = min(m, n)
        dtype: Any = pick([np.float32, np.float64, np.complex64, np.complex128])
        spectrum, is_complex = pick(SPECTRA[: 3 if k > 1 else 1]), np.dtype(dtype).kind == "c"
        ranges = [pick([0, 0, 1.5, 4, 12]) for _ in range(2)]
        weighting = pick(["none", "none", "mild", "softmax", "constraints", "masked"])
        penalty = pick(["none", "none", "none", "one", "each", "intercept"])
        options = pick(["default"] * 4 + ["rtol", "numpy_rank"] + ["assume_full_rank"] * (spectrum != SPECTRA[2]))

        def normal(*shape: int) -> Array:
            return rng.standard_normal(shape) + (1j * rng.standard_normal(shape) if is_complex else 0)

        def scales(count: int, decades: float) -> Array:
            """Powers of two: all over the range, or a few at its top."""
            spread = rng.random(count) if pick([True, False]) else rng.random(count) < min(0.5, k / count / 2)
            return np.asarray(np.exp2(np.round((spread - 0.5) * decades * np.log2(10))))

        rows, columns = scales(m, ranges[0])[:, None], scales(n, ranges[1])
        if spectrum == "exactly short":
            rank = pick([1, k - 1, max(1, k // 2)])
            left, right = np.round(4 * normal(m, rank)), np.round(4 * normal(rank, n))
            # Copies of a column are as common as mixtures.
            right[:, pick(range(n))] = right[:, pick(range(n))]
            factors = [rows * left, right * columns]
        else:
            condition = 1.0 if spectrum == "full" else pick([1e2, 1e3] if np.finfo(dtype).bits == 32 else [1e3, 1e10])
            left, right = np.linalg.qr(normal(m, k))[0], np.linalg.qr(normal(n, k))[0]
            core = normal(m, n) if spectrum == "full" else left * np.geomspace(1, 1 / condition, k) @ right.conj().T
            factors = [rows * core * columns]
        weights = {
            "none": None,
            "mild": 0.5 + rng.random((m, 1)),
            "softmax": np.exp(2 * rng.standard_normal((m, 1))),
            "constraints": np.where(rng.permutation(m)[:, None] < max(1, k // 3), pick([1e4, 1e8, 1e16]), 1.0),
            "masked": (0.5 + rng.random((m, 1))) * (rng.permutation(m)[:, None] >= m // 4),
        }[weighting]
        size = 10.0 ** rng.uniform(-4, 3)
        ridge = {
            "none": None,
            "one": np.full((1, 1), size),
            "each": size * 10.0 ** rng.uniform(-3, 3, (1, n)),
            "intercept": size * (np.arange(n)[None] > 0),
        }[penalty]

        def rounded(x: Array) -> Array:
            narrow = x.astype(dtype if np.iscomplexobj(x) else np.finfo(dtype).dtype)
            return narrow.astype(complex if np.iscomplexobj(x) else float)

        p = pick([1, 2])
        label = f"{seed}: {m}×{n} {np.dtype(dtype)} {spectrum}, scales {ranges}, {weighting}, {penalty}, {options}"
        b, x_bar = rounded(rows * normal(m, p)), rounded(normal(n, p))
        weights, ridge = (None if real is None else rounded(real) for real in [weights, ridge])
        factors = [rounded(factor) for factor in factors]
        return Problem(label, spectrum, dtype, options, pick([1, 8]), factors, b, x_bar, weights, ridge)

    def exact(self, noise: np.random.Generator | None = None, keeps_rank: bool = False) -> Results:
        """By the normal equations with a vanishing ridge. `noise` first moves each input as rounding might."""
        import flint

        flint.ctx.prec = BITS
        is_complex = np.iscomplexobj(self.b)
        number, matrix = (flint.acb, flint.acb_mat) if is_complex else (flint.arb, flint.arb_mat)

        def wide(x: Array) -> Any:
            """An array of long numbers."""
            long = np.frompyfunc(number, 1, 1)
            return long(x) + long(x * noise.uniform(-1, 1, x.shape) * self.epsilon) if noise else long(x)

        def times(x: Any, y: Any) -> Any:
            return np.array((matrix(x.tolist()) * matrix(y.tolist())).mid().tolist())

        def solve(x: Any, y: Any) -> Any:
            return np.array(matrix(x.tolist()).solve(matrix(y.tolist()), algorithm="approx").tolist())

        def conj(x: Any) -> Any:
            return np.frompyfunc(number.conjugate, 1, 1)(x) if is_complex else x

        a = times(*map(wide, self.factors)) if keeps_rank and len(self.factors) > 1 else wide(self.a)
        (m, n), b, x_bar = a.shape, wide(self.b), wide(self.x_bar)
        w = wide(np.ones((m, 1)) if self.weights is None else self.weights)
        ridge = wide(np.zeros((1, 1)) if self.ridge is None else self.ridge) + number(2) ** (-BITS // 3)
        ridge = np.broadcast_to(ridge, (1, n)).T
        adjoint = conj(w * a).T
        right = np.concatenate([times(adjoint, b), x_bar], 1)
        if m >= n:
            both = solve(times(adjoint, a) + np.diag(ridge[:, 0]), right)
        else:
            inner = solve(times(a, adjoint / ridge) + np.eye(m, dtype=int), times(a, right / ridge))
            both = (right - times(adjoint, inner)) / ridge
        x, g = np.split(both, 2, 1)
        error, image = b - times(a, x), times(a, g)
        a_bar = times(w * error, conj(g).T) - times(w * image, conj(x).T)
        slopes = -(conj(x) * g).sum(1)[None]
        found = {
            "X": x,
            "Ā": a_bar,
            "B̄": w * image,
            "w̄": (conj(error) * image).sum(1)[:, None],
            "λ̄": slopes if self.ridge is not None and self.ridge.size > 1 else slopes.sum(keepdims=True),
            "Ā by rows and columns": np.concatenate([(a_bar * conj(a)).sum(axis) for axis in [0, 1]]),
        }
        narrow = np.frompyfunc(lambda z: complex(z.mid()), 1, 1)
        return {name: narrow(values).astype(complex) for name, values in found.items()}
