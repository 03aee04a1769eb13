"""Judging one run of least squares against exact arithmetic, LAPACK's three drivers and PyTorch."""

import contextlib
import sys

import numpy as np

from cases import Array
from problems import Problem, Results
from session import Session

PROBLEMS = 6000
# A run fails if it is this many times worse than both its best peer and what rounding the input explains.
WORSE = 100
VERDICTS = ["passed", "cut off by the rule", "no digit determined", "failed"]


def cutoff(problem: Problem) -> float:
    shape = problem.a.shape
    factors = {"numpy_rank": max(shape), "rtol": 100, "assume_full_rank": 0}
    return problem.epsilon * float(factors.get(problem.options, 16 + 4 * min(shape) ** 0.5))


def ours(session: Session, problem: Problem) -> tuple[int, Results]:
    (m, n), p, is_complex = problem.a.shape, problem.b.shape[1], np.iscomplexobj(problem.b)
    reals = {name: x for name, x in [("w̄", problem.weights), ("λ̄", problem.ridge)] if x is not None}
    parts = [part for x in [problem.a, problem.b, problem.x_bar] for part in [x.real, x.imag][: 1 + is_complex]]
    np.concatenate([part.ravel() for part in [*parts, *reals.values()]]).tofile(session.folder / "problem")
    sizes = [problem.copies, m, n, p, 0 if problem.ridge is None else problem.ridge.size]
    kind = {"complex": is_complex, "double": problem.epsilon < 1e-10, "weighted": problem.weights is not None}
    request = {"op": "problem", "folder": str(session.folder), "sizes": sizes, "options": problem.options}
    session.ask({**request, "rtol": cutoff(problem), **kind})
    values = iter(np.fromfile(session.folder / "problem"))

    def take(shape: tuple[int, ...]) -> Array:
        return np.fromiter(values, float, shape[0] * shape[1]).reshape(shape)

    rank, shapes = int(next(values)), {"X": (n, p), "Ā": (m, n), "B̄": (m, p)}
    found = {name: take(shape) + (1j * take(shape) if is_complex else 0) for name, shape in shapes.items()}
    return rank, found | {name: take(x.shape) for name, x in reals.items()}


def stacked(problem: Problem) -> tuple[Array, Array]:
    roots = 1 if problem.weights is None else problem.weights**0.5
    s, c, n = roots * problem.a, roots * problem.b, problem.a.shape[1]
    if problem.ridge is None:
        return s, c
    return np.vstack([s, problem.ridge**0.5 * np.eye(n)]), np.vstack([c, np.zeros((n, c.shape[1]))])


def peers(problem: Problem, rank: int) -> list[Results]:
    """X by each driver, and the gradients through PyTorch's QR, or short of rank its pseudoinverse."""
    import torch

    real = np.finfo(problem.dtype).dtype
    operands = {"Ā": problem.a, "B̄": problem.b, "w̄": problem.weights, "λ̄": problem.ridge}
    tracked = {
        name: torch.tensor(x.astype(problem.dtype if name in "ĀB̄" else real), requires_grad=True)
        for name, x in operands.items()
        if x is not None
    }
    s, c, n = tracked["Ā"], tracked["B̄"], problem.a.shape[1]
    if "w̄" in tracked:
        live = tracked["w̄"][:, 0] > 0
        s, c = (tracked["w̄"][live] ** 0.5 * x[live] for x in [s, c])
    if "λ̄" in tracked:
        ridge = tracked["λ̄"][0].expand(n)
        rows = ridge[ridge > 0, None] ** 0.5 * torch.eye(n, dtype=s.dtype)[ridge > 0]
        s, c = torch.cat([s, rows]), torch.cat([c, c.new_zeros(len(rows), c.shape[1])])
    is_short, found = rank < min(s.shape), []
    for driver in ["gels", "gelsy", "gelsd"]:
        with contextlib.suppress(torch.linalg.LinAlgError):
            fit = torch.linalg.lstsq(s.detach(), c.detach(), None if is_short else 1e-300, driver=driver)
            found.append({"X": fit.solution.numpy()})
    q, r = torch.linalg.qr(s if len(s) >= n else s.mH)
    if is_short:
        x = torch.linalg.pinv(s) @ c
    elif len(s) >= n:
        x = torch.linalg.solve_triangular(r, q.mH @ c, upper=True)
    else:
        x = q @ torch.linalg.solve_triangular(r.mH, c, upper=False)
    x.backward(torch.tensor(problem.x_bar.astype(problem.dtype)))
    return [*found, {name: x.grad.resolve_conj().numpy() for name, x in tracked.items()}]


def true_rank(problem: Problem) -> int:
    """Each penalised column counts, and the others as they do in the rows that take part."""
    n, live = problem.a.shape[1], problem.a.any(1) & (True if problem.weights is None else problem.weights[:, 0] > 0)
    free = np.ones(n, bool) if problem.ridge is None else np.broadcast_to(problem.ridge[0] == 0, n)
    if len(problem.factors) == 1:
        return int((~free).sum() + min(live.sum(), free.sum()))
    import flint

    # The factors are whole numbers times powers of two. A complex matrix has half the rank of its real form.
    block = problem.a[live][:, free]
    block = np.block([[block.real, -block.imag], [block.imag, block.real]]) * 2.0**60
    return int((~free).sum() + flint.fmpz_mat([[int(x) for x in row] for row in block]).rank() // 2)


def may_cut_off(problem: Problem, rank: int) -> bool:
    """Whether singular value number `rank` is near the cut-off, or under it, however the rule looks at A."""

    def unit(x: Array, axis: int) -> Array:
        return np.asarray(x / np.maximum(np.linalg.norm(x, axis=axis, keepdims=True), 1e-300))

    s, n = problem.a * (1 if problem.weights is None else problem.weights**0.5), problem.a.shape[1]
    a, free = problem.a * s.any(1, keepdims=True), np.broadcast_to(problem.ridge is None or problem.ridge[0] == 0, n)
    if problem.options == "numpy_rank":
        views = [s / np.linalg.norm(s[:, free], axis=0).max()]
    elif s.any(1).sum() <= n and problem.options == "default":
        views = [unit(unit(unit(a, 0), 1), 0)]
    else:
        views = [unit(s, 0), unit(a, 0)]
    # The test of a pivot errs by no more than √n.
    least = [np.linalg.svd(x[:, free], compute_uv=False)[rank - 1 - (~free).sum()] for x in views]
    return bool(min(least) < 2 * n**0.5 * cutoff(problem))


def judge(session: Session, problem: Problem) -> str:
    (rank, found), expected_rank = ours(session, problem), true_rank(problem)
    if rank < expected_rank and may_cut_off(problem, expected_rank):
        return "cut off by the rule"
    a, exact, noise = problem.a, problem.exact(), np.random.default_rng(0)
    is_short = expected_rank < min(stacked(problem)[0].any(1).sum(), a.shape[1])

    keeps_rank = is_short and problem.ridge is None

    def views(results: Results) -> Results:
        """Short of rank, Ā has a meaning only along directions that keep the rank. At a weight or a ridge of
        zero there may be no derivative."""
        seen = {name: x for name, x in results.items() if name in found and not (is_short and name == "Ā")}
        if is_short and "Ā" in results:
            sums = np.concatenate([(results["Ā"] * a.conj()).sum(axis) for axis in [0, 1]])
            seen["Ā by rows and columns"] = results.get("Ā by rows and columns", sums)
        for name, operand in [("w̄", problem.weights), ("λ̄", problem.ridge)]:
            if name in seen and operand is not None:
                seen[name] = seen[name].real if expected_rank == a.shape[1] else np.where(operand, seen[name].real, 0)
        return seen

    def errors(results: Results) -> dict[str, float]:
        return {name: float(np.linalg.norm(x.astype(complex) - truth[name])) for name, x in views(results).items()}

    truth = views(exact)
    mine, bounds = errors(found), {name: problem.epsilon * float(np.linalg.norm(x)) for name, x in truth.items()}
    if is_short:
        bounds["Ā by rows and columns"] += problem.epsilon * float(np.linalg.norm(found["Ā"] * a))
    if "w̄" in bounds and problem.weights is not None:
        # Where every equation is met, w̄ is zero. It is then as good as a sum of terms of this size.
        terms = abs(exact["B̄"]) * abs(problem.b) / np.where(problem.weights, problem.weights, np.inf)
        bounds["w̄"] += problem.epsilon**2 * float(np.linalg.norm(terms))

    def failures() -> list[str]:
        return [
            f"{name} {error / bounds[name]:.0f}×" for name, error in mine.items() if not error <= WORSE * bounds[name]
        ]

    # The bounds are raised only as far as needed, which spares most of the work.
    for turn in range(4):
        if failures():
            others = (
                [errors(problem.exact(noise, keeps_rank))]
                if turn < 3
                else list(map(errors, peers(problem, expected_rank)))
            )
            for name, bound in bounds.items():
                bounds[name] = max(bound, min((x[name] for x in others if x.get(name, -1) >= 0), default=0))
    if rank == expected_rank and not failures():
        return "passed"
    if rank == expected_rank and errors(problem.exact(noise, keeps_rank))["X"] > np.linalg.norm(truth["X"]):
        return "no digit determined"
    print(f"{problem.label}: rank {rank} of {expected_rank}; {', '.join(failures())}", file=sys.stderr)
    return "failed"
