"""The order of the parts, and their time limits."""

import argparse
import ctypes.util
import json
import sys
import tarfile
import tempfile
import time
import traceback
import zipfile
from pathlib import Path

from card import beside_burn, checks, kernels, options
from card.context import TITLES, Context
from card.process import Failed, Worker
from card.speed import Speed

LEGEND = """\
Times are milliseconds in f32 with TF32 off, forward / forward + backward, of calls that are queued back to back.
The lead is the faster peer's time over ours. `ridge` is the layer's problem, and `deficient` is `lstsq` one short of
full rank, against `pinv`. A dash is a figure that could not be had, and failures.md says why.
"""


def open_devices(context: Context, devices: list[str]) -> None:
    for device in devices:
        try:
            with Worker(context.worker()) as worker:
                name = worker.ask({"op": "name", "device": device}, context.request_deadline())
            context.report.write(f"- {TITLES[device]}: {name}")
            context.devices.append(device)
        except Failed as failure:
            context.report.write(f"- {TITLES[device]} could not run, so nothing below uses it: {failure}")
            context.failed(f"Opening {TITLES[device]}", failure)


def run_part(part: str, context: Context, speed: Speed) -> None:
    first, *others = context.devices
    match part:
        case "table":
            speed.tables(first)
        case "kernels":
            kernels.profile(context, first)
        case "other-tables":
            for device in others:
                speed.tables(device)
        case "checks":
            # The peers still hold much of the card's memory.
            speed.stop()
            checks.check(context)
        case "burn":
            beside_burn.tables(context, first)


def run_parts(context: Context, parts: list[str], end: float) -> None:
    speed, spent = Speed(context), []
    if len(context.devices) == 1 and "other-tables" in parts:
        parts.remove("other-tables")
    try:
        for index, part in enumerate(parts):
            start = time.monotonic()
            share = options.SHARES[part] / sum(options.SHARES[later] for later in parts[index:])
            context.deadline = start + share * (end - start)
            try:
                run_part(part, context, speed)
            # Not even a fault of this script may cost the later parts.
            except Exception as error:  # noqa: BLE001
                context.report.write(f"\nThe part `{part}` broke off: {error!r}")
                context.failed(f"The part {part}", Failed("it broke off", traceback.format_exc()))
            spent.append(f"{part} {time.monotonic() - start:.0f} of {context.deadline - start:.0f}")
    finally:
        speed.stop()
    context.report.write(f"\nSeconds used: {', '.join(spent)}.")


def measure(programs: Path, arguments: argparse.Namespace, start: float | None = None) -> int:
    """Runs the programs of a folder that `builds.card_programs` made. The status is 1 if anything failed."""
    end = (start or time.monotonic()) + 60 * arguments.minutes
    build = json.loads((programs / "build.json").read_text())
    with tempfile.TemporaryDirectory() as scratch:
        context = Context(programs, Path(scratch), arguments)
        context.report.write(f"# burn-qr {build['version']} on a GPU\n\n{LEGEND}")
        context.deadline = end
        open_devices(context, [device for device in build["devices"] if device in arguments.devices])
        if context.devices:
            run_parts(context, list(arguments.parts), end)
    context.report.write(f"\nFailures, which failures.md has: {context.failures}.")
    print(f"The results are in {arguments.results}.")
    return 1 if context.failures or not context.devices else 0


def from_bundle() -> None:
    start, bundle = time.monotonic(), Path(__file__).parents[1]
    parser = argparse.ArgumentParser(description="Checks and times burn-qr on this machine's GPU.")
    parser.add_argument(
        "--devices", type=options.some_of(list(TITLES)), default=list(TITLES), help="all in the bundle by default"
    )
    options.add_to(parser, Path("card-results"))
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        with (
            zipfile.ZipFile(bundle) as packed,
            tarfile.open(fileobj=packed.open("programs.tar.xz"), mode="r|xz") as tar,
        ):
            tar.extractall(folder, filter="data")
        # The machine's own libraries suit its drivers better.
        for loader in Path(folder).glob("loaders/*"):
            if ctypes.util.find_library(loader.name.removeprefix("lib").split(".")[0]):
                loader.unlink()
        sys.exit(measure(Path(folder), arguments, start))
