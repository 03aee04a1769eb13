"""How times and their ratios are written in a table."""

import math
from collections.abc import Iterable

# Seconds, by library.
Times = dict[str, float]


def milliseconds(runs: list[Times], name: str) -> str:
    return " / ".join(f"{float(f'{1e3 * run[name]:.3g}'):g}" for run in runs if name in run) or "not run"


def lead(times: Times, over: Iterable[str]) -> float:
    return min((times[name] for name in over if name in times), default=math.nan) / times["ours"]


def ratios(values: Iterable[float]) -> str:
    return " / ".join(f"{value:.2f}" if value < 3 else f"{value:.1f}" for value in values)
