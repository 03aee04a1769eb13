"""PyTorch's side of the pieces of real work in `tasks.rs`."""

from collections.abc import Callable
from typing import Any

from cases import Array, Case


def ridge_path(a: Array, targets: Array) -> Callable[[], Any]:
    """One SVD serves every ridge."""
    import torch

    matrix, b = torch.from_numpy(a[0]), torch.from_numpy(targets[0, :, :50].copy())
    ridges = torch.exp(torch.arange(20.0) - 10)[:, None]

    def run() -> list[Any]:
        u, values, _ = torch.linalg.svd(matrix, full_matrices=False)
        shares = values**2 / (values**2 + ridges)
        misses, leverages = b - u @ (shares[..., None] * (u.mT @ b)), shares @ (u**2).mT
        return [((misses**2).sum(2) / (1 - leverages) ** 2).sum(1).reshape(1, 20, 1)]

    return run


def few_shot(case: Case) -> Callable[[], Any]:
    """The layer is the normal equations, in their dual form."""
    import torch

    (episodes, examples, queries), nn = case.shape, torch.nn
    network = nn.Sequential(nn.Conv2d(1, 16, 3, padding=1), nn.ReLU(), nn.Conv2d(16, 16, 3, 2, 1), nn.ReLU())
    log_ridge, images = torch.zeros(1, requires_grad=True), torch.rand(episodes * (examples + queries), 1, 8, 8)
    optimizer = torch.optim.Adam([*network.parameters(), log_ridge], 0.003)
    targets, truth = (torch.eye(5).repeat(rows // 5, 1) for rows in [examples, queries])

    def step() -> list[Any]:
        known, asked = network(images).reshape(episodes, -1, 256).split([examples, queries], 1)
        root = torch.linalg.cholesky(known @ known.mT + log_ridge.exp() * torch.eye(examples))
        scores = asked @ (known.mT @ torch.cholesky_solve(targets, root))
        optimizer.zero_grad()
        (-(torch.log_softmax(5 * scores, 2) * truth).sum(2).mean()).backward()
        optimizer.step()
        return []

    return step
