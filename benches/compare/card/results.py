"""Checks on the results of a timed call."""

import math
from pathlib import Path

import numpy as np

from cases import Array, Case, difference, signs, turned
from peers import PINV_CUTOFF

# LAPACK's threshold for its two ratios.
THRESHOLD = 30
SAMPLED_MATRICES = 64
SAMPLED_ROWS = 256


def sample(case: Case, results: list[Array]) -> list[Array]:
    """Rows spread evenly over each result, with the signs that make R's diagonal positive."""
    results = [result[:: math.ceil(len(result) / SAMPLED_MATRICES)] for result in results]
    if case.op == "qr":
        results = turned(results, signs(case, results)) + results[2:]
    if case.op == "deficient":
        # The peers' gradients need not be finite.
        results = results[:1]
    return [result[:, :: math.ceil(result.shape[1] / SAMPLED_ROWS)].copy() for result in results]


def largest_difference(ours: list[Array], theirs: list[Array]) -> float:
    differences = [difference(mine, other) for mine, other in zip(ours, theirs, strict=True)]
    return float(np.max(np.nan_to_num(differences, nan=math.inf, posinf=math.inf)))


def solution_in_f64(case: Case, folder: Path) -> list[Array]:
    """A sample of the shortest solution. For a large square, that of `pinv` in f32 has only two or three digits."""
    a, b = (matrices.astype(np.float64) for matrices in case.inputs(folder))
    return sample(case, [np.linalg.pinv(a, rtol=PINV_CUTOFF) @ b])


def lapack_ratios(case: Case, folder: Path, factors: list[Array]) -> list[float]:
    """‖A − QR‖ / (m ε ‖A‖) and ‖I − QᵀQ‖ / (m ε) in the 1-norm, for the worst matrix of the batch."""

    def norm(matrices: Array) -> Array:
        return np.asarray(abs(matrices).sum(axis=1).max(axis=1))

    a, q, r = (matrices.astype(np.float64) for matrices in [case.inputs(folder)[0], *factors])
    unit = case.shape[1] * np.finfo(np.float32).eps
    residual = norm(a - q @ r) / norm(a)
    loss = norm(np.eye(q.shape[2]) - q.mT @ q)
    return [float(residual.max() / unit), float(loss.max() / unit)]
