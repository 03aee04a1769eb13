"""The time in each kernel, from CubeCL's profiling log, which times every launch on the device's own clock."""

import re
import time
from collections import defaultdict
from dataclasses import dataclass, replace
from pathlib import Path

from card import shapes
from card.context import TITLES, Context
from card.process import Failed, OutOfTime, Worker
from cases import Case

CONFIGURATION = '[profiling.logger]\nlevel = "full"\nfile = "launches.log"\n'
LAUNCH = re.compile(r"^\| ([\d.]+)(ns|µs|ms|s) *\| (.*?) CubeCount \w*\(([\d, ]+)\)$", re.MULTILINE | re.DOTALL)
MICROSECONDS = {"ns": 1e-3, "µs": 1.0, "ms": 1e3, "s": 1e6}
# CubeCL logs a summary whenever the host waits for the device. A request waits for its inputs, and then for its call.
SUMMARY = re.compile(r"^\|⎺.*?^\|⎯+\| $", re.MULTILINE | re.DOTALL)
SUMMARIES_OF_A_REQUEST = 2
# Left out of a kernel's name, in this order: its buffers and all after them, the style that all of our kernels share,
# the paths of modules, the names of structs, and trailing commas.
NOISE = [
    r", \w+: [^{:]*{ (meta|buffer):.*",
    r" style: Style {.*?},",
    r"\b(\w+::)+",
    r"\b[A-Z]\w* (?={)",
    r",(?= [])}])",
]
LONGEST_NAME = 240


@dataclass
class Launch:
    kernel: str
    microseconds: float
    cubes: int


def launches(log: str) -> list[Launch]:
    found = []
    for number, unit, kernel, grid in LAUNCH.findall(log):
        x, y, z = map(int, grid.split(","))
        # What is compiled into the kernel follows its name, on many lines.
        kernel = " ".join(kernel.split())
        for noise in NOISE:
            kernel = re.sub(noise, "", kernel)
        found.append(Launch(kernel, float(number) * MICROSECONDS[unit], x * y * z))
    return found


def log_of_call(context: Context, worker: Worker, request: dict[str, object], log: Path) -> str:
    """The part of the log between the inputs and the end of the call. Another thread of the worker writes it."""
    start, deadline = log.stat().st_size if log.exists() else 0, context.request_deadline()
    worker.ask(request, deadline)
    earlier = ""
    while time.monotonic() < deadline:
        time.sleep(0.1)
        text = log.read_bytes()[start:].decode(errors="replace") if log.exists() else ""
        parts = SUMMARY.split(text)
        if len(parts) > SUMMARIES_OF_A_REQUEST and text == earlier:
            return "".join(parts[1:-1])
        earlier = text
    raise OutOfTime("its log did not come in time")


def write(context: Context, case: Case, found: list[Launch]) -> None:
    kernels = defaultdict(list)
    for launch in found:
        kernels[launch.kernel].append(launch)
    total = sum(launch.microseconds for launch in found)
    context.report.row(shapes.name(case), str(len(found)), f"{total / 1e3:.3g}")
    context.kernels.table(shapes.name(case), "share", "µs in all", "launches", "µs each", "cubes", "kernel")
    for kernel, each in sorted(kernels.items(), key=lambda item: -sum(launch.microseconds for launch in item[1])):
        times, cubes = [launch.microseconds for launch in each], [launch.cubes for launch in each]
        context.kernels.row(
            f"{sum(times) / total:.1%}",
            f"{sum(times):.0f}",
            str(len(each)),
            f"{min(times):.0f} to {max(times):.0f}",
            f"{min(cubes)} to {max(cubes)}",
            f"`{kernel[:LONGEST_NAME]}`",
        )


def profile(context: Context, device: str) -> None:
    # CubeCL reads its settings from the folder in which it runs.
    folder = context.scratch / "profile"
    folder.mkdir()
    (folder / "cubecl.toml").write_text(CONFIGURATION)
    context.kernels.write(f"# The time in each kernel, through {TITLES[device]}")
    context.report.table("The time in kernels, of which kernels.md has each", "call", "launches", "milliseconds")
    with Worker(replace(context.worker(), folder=folder)) as worker:
        for case in context.in_turn(shapes.SMALL_PROFILED if context.small else shapes.PROFILED):
            request = case.request(context.scratch, library="ours", device=device, seconds=0, first=True)
            try:
                # The first call compiles, and reads its results to show that every launch ran.
                log_of_call(context, worker, request | {"keep": True}, folder / "launches.log")
                log = log_of_call(context, worker, request, folder / "launches.log")
                if not (found := launches(log)):
                    raise Failed("its log has no times", log[:1000])
                write(context, case, found)
            except Failed as failure:
                context.report.row(shapes.name(case), "–", "–")
                context.failed(f"The profile of {shapes.name(case)}", failure)
