"""What the parts of a run share: the options, the commands, the files of results, and the clock."""

import argparse
import os
import re
import shutil
import sys
import threading
import time
from collections.abc import Iterator
from pathlib import Path

from card import shapes
from card.process import Command, Failed
from cases import Case

# The time that one request may take, its compilations included, so that a hang leaves some for the rest.
LONGEST_REQUEST_SECONDS = 45
TITLES = {"cuda": "CUDA", "vulkan": "Vulkan", "wgpu": "wgpu"}


class Page:
    """A file of Markdown that is written as the results come."""

    def __init__(self, path: Path, is_printed: bool = False) -> None:
        self.path, self.is_printed, self.lock = path, is_printed, threading.Lock()
        path.write_text("")

    def write(self, text: str) -> None:
        with self.lock, self.path.open("a", encoding="utf-8") as file:
            print(text, file=file)
            if self.is_printed:
                print(text, flush=True)

    def row(self, *cells: str) -> None:
        self.write("| " + " | ".join(cells) + " |")

    def table(self, title: str, *columns: str) -> None:
        self.write(f"\n## {title}\n")
        self.row(*columns)
        self.row(*["---"] * len(columns))


def cuda_toolkit() -> Path:
    if "CUDA_PATH" in os.environ:
        return Path(os.environ["CUDA_PATH"])
    nvcc = shutil.which("nvcc")
    return Path(nvcc).resolve().parents[1] if nvcc else Path("/usr/local/cuda")


class Context:
    def __init__(self, programs: Path, scratch: Path, arguments: argparse.Namespace) -> None:
        self.programs, self.scratch = programs, scratch
        self.seconds: float = arguments.seconds
        self.small: bool = arguments.small
        self.only = re.compile(arguments.only)
        # Those that opened, with the first choice first.
        self.devices: list[str] = []
        # When the present part must end, by `time.monotonic`.
        self.deadline = 0.0
        self.failures = 0

        arguments.results.mkdir(parents=True, exist_ok=True)
        self.report = Page(arguments.results / "report.md", is_printed=True)
        self.kernels = Page(arguments.results / "kernels.md")
        self.checks = Page(arguments.results / "checks.md")
        self.errors = Page(arguments.results / "failures.md")

    def has_time(self) -> bool:
        return time.monotonic() < self.deadline

    def in_turn(self, cases: list[Case]) -> Iterator[Case]:
        """Each case that `--only` picks, with its inputs written, for as long as there is time."""
        for case in cases:
            if not self.only.search(shapes.name(case)):
                continue
            if not self.has_time():
                self.report.write(f"\nThe time ran out before {shapes.name(case)}.")
                return
            case.write_inputs(self.scratch)
            yield case

    def request_deadline(self) -> float:
        return min(self.deadline, time.monotonic() + LONGEST_REQUEST_SECONDS)

    def failed(self, what: str, failure: Failed) -> None:
        self.failures += 1
        self.errors.write(f"## {what}: {failure}\n" + (f"\n```\n{failure.output}\n```\n" if failure.output else ""))

    def rust(self, program: str, *arguments: str, **variables: str) -> Command:
        """CubeCL opens NVRTC and Vulkan by their names, and reads the toolkit's headers."""
        toolkit = cuda_toolkit()
        folders = [os.environ.get("LD_LIBRARY_PATH"), str(toolkit / "lib64"), str(self.programs / "loaders")]
        paths = {"CUDA_PATH": str(toolkit), "LD_LIBRARY_PATH": ":".join(filter(None, folders))}
        # The programs have no symbols to print.
        variables = paths | {"RUST_BACKTRACE": "0"} | variables
        return Command([str(self.programs / program), *arguments], self.programs, variables)

    def worker(self, **variables: str) -> Command:
        return self.rust("worker", "--serve", **variables)

    def peer(self, name: str) -> Command:
        # This folder may be inside the bundle, from which Python imports just as well.
        paths = [str(Path(__file__).resolve().parents[1]), os.environ.get("PYTHONPATH")]
        variables = {"PYTHONPATH": os.pathsep.join(filter(None, paths)), "NVIDIA_TF32_OVERRIDE": "0"}
        # JAX would take three quarters of the card's memory.
        variables["XLA_PYTHON_CLIENT_PREALLOCATE"] = "false"
        return Command([sys.executable, "-m", "card.peer", name], self.scratch, variables)
