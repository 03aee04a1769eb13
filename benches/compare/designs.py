"""Seeded least-squares problems of the kinds that regressions have every day, with default options."""

import random
from dataclasses import replace
from typing import Any

import numpy as np

from cases import Array
from problems import Problem

COUNT = 600
KINDS = ["indicators", "indicators, small ridge", "hidden rank", "padded rows", "polynomials"]


def padded(problem: Problem, rng: np.random.Generator) -> Problem:
    """The same problem among rows of zeros."""
    m = len(problem.b)
    order = rng.permutation(3 * m + 2)

    def spread(x: Array, value: float) -> Array:
        return np.asarray(np.vstack([x, np.full((2 * m + 2, x.shape[1]), value)])[order])

    factors = [spread(problem.factors[0], 0), *problem.factors[1:]]
    weights = None if problem.weights is None else spread(problem.weights, 1)
    label = f"padded {problem.label}"
    changes: dict[str, Any] = {"factors": factors, "b": spread(problem.b, 0), "weights": weights}
    return replace(problem, label=label, kind="padded rows", options="default", **changes)


def draw(seed: int) -> Problem:
    pick, rng, kind = random.Random(seed).choice, np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    if kind == "padded rows":
        return padded(Problem.draw(20 * seed + 1), rng)
    dtype: Any = pick([np.float32, np.float64, np.complex64, np.complex128])
    ridge = np.full((1, 1), pick([1e-10, 1e-6, 1e-3])) if kind.endswith("ridge") else None
    if kind.startswith("indicators"):
        count = pick([3, 7, 7, 20, 20, 50, 96] + [300] * (seed % 3 == 0))
        levels = np.r_[np.arange(count), rng.integers(count, size=pick([2, count, 3 * count]))]
        factors = [np.eye(count)[levels], np.c_[np.ones(count), np.eye(count)]]
    elif kind == "hidden rank":
        # Kahan's matrix, or minus ones over a diagonal of ones. Neither has a small pivot.
        n, c = pick([10, 20, 40, 80]), pick([0.1, 0.3, 1.0])
        factors = [(np.eye(n) - c * np.triu(np.ones((n, n)), 1)) * ((1 - c * c) or 1) ** (np.arange(n)[:, None] / 2)]
    else:
        low, high = pick([(-1, 1), (0, 1), (1, 7), (0, 100), (1990, 2020)])
        factors = [np.linspace(low, high, pick([7, 16, 50]))[:, None] ** np.arange(pick([2, 3, 4, 6, 10]))]

    def rounded(x: Array) -> Array:
        return x.astype(np.finfo(dtype).dtype).astype(float)

    def normal(rows: int) -> Array:
        real, imaginary = rounded(rng.standard_normal((2, rows, 1)))
        return np.asarray(real + 1j * imaginary if np.dtype(dtype).kind == "c" else real)

    m, n = len(factors[0]), factors[-1].shape[1]
    label = f"{kind} {seed}: {m}×{n} {np.dtype(dtype)}"
    b = normal(m)
    factors, ridge = [rounded(x).astype(b.dtype) for x in factors], None if ridge is None else rounded(ridge)
    return Problem(label, kind, dtype, "default", pick([1, 8]), factors, b, normal(n), None, ridge)
