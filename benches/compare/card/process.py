"""Other programs, which may hang or crash at any time."""

import json
import os
import queue
import signal
import subprocess
import threading
import time
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

# A message of NVRTC ends with the kernel's whole source.
LONGEST_OUTPUT = 6000


class Failed(Exception):
    """A program did not do what it was asked."""

    def __init__(self, reason: str, output: str = "") -> None:
        super().__init__(reason)
        self.output = output


class OutOfTime(Failed):
    """A program was stopped at its deadline."""


@dataclass(frozen=True)
class Command:
    arguments: list[str]
    folder: Path
    # Beside those of this process.
    variables: dict[str, str] = field(default_factory=dict)


class Process:
    """A running program. Its standard output and error are read as one, by lines, and never past a deadline."""

    def __init__(self, command: Command) -> None:
        try:
            self.child = subprocess.Popen(
                command.arguments,
                cwd=command.folder,
                env=os.environ | command.variables,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                encoding="utf-8",
                errors="replace",
                # A sanitizer has a child of its own, which must end with it.
                start_new_session=True,
            )
        except OSError as error:
            raise Failed(f"it could not start: {error}") from error
        # What it has printed since this was last cleared.
        self.output: list[str] = []
        self.lines: queue.Queue[str | None] = queue.Queue()
        threading.Thread(target=self.forward_lines, daemon=True).start()

    def forward_lines(self) -> None:
        assert self.child.stdout
        for line in self.child.stdout:
            self.lines.put(line.rstrip("\n"))
        self.lines.put(None)

    def send(self, line: str) -> None:
        assert self.child.stdin
        # If it has ended, reading tells why.
        with suppress(OSError):
            print(line, file=self.child.stdin, flush=True)

    def read(self, deadline: float) -> str | None:
        """The next line, or None if the program has closed its output."""
        try:
            line = self.lines.get(timeout=max(0.0, deadline - time.monotonic()))
        except queue.Empty:
            raise OutOfTime("it was stopped at its time limit", self.recent_output()) from None
        if line is not None:
            self.output.append(line)
        return line

    def expect(self, deadline: float) -> str:
        """The next line, which there must be."""
        line = self.read(deadline)
        if line is None:
            raise Failed(f"it ended with status {self.status()}", self.recent_output())
        return line

    def finish(self, deadline: float) -> int | None:
        """Ends its input, reads the rest of its output, and gives its status."""
        assert self.child.stdin
        with suppress(OSError):
            self.child.stdin.close()
        while self.read(deadline) is not None:
            pass
        return self.status()

    def status(self) -> int | None:
        # A process that is stuck in a driver may outlive even a kill.
        with suppress(subprocess.TimeoutExpired):
            self.child.wait(2)
        return self.child.returncode

    def recent_output(self) -> str:
        text = "\n".join(self.output).strip()
        if len(text) <= LONGEST_OUTPUT:
            return text
        return text[: LONGEST_OUTPUT // 2] + "\n[…]\n" + text[-LONGEST_OUTPUT // 2 :]

    def stop(self) -> None:
        if self.child.poll() is None:
            if os.name == "posix":
                os.killpg(self.child.pid, signal.SIGKILL)
            else:
                self.child.kill()
            self.status()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()


def output_of(command: Command, deadline: float) -> list[str]:
    with Process(command) as process:
        if (status := process.finish(deadline)) != 0:
            raise Failed(f"it ended with status {status}", process.recent_output())
        return process.output


def answer_of(process: Process, deadline: float) -> Any:
    """A worker answers with a line that is a number or a string in JSON. Drivers and panics print other lines."""
    while True:
        line = process.expect(deadline)
        with suppress(ValueError):
            if not line.startswith(" ") and isinstance(answer := json.loads(line), int | float | str):
                return answer


class Worker:
    """A program that answers requests. After a failure, the next request starts it again."""

    def __init__(self, command: Command) -> None:
        self.command = command
        self.process: Process | None = None

    def ask(self, request: dict[str, object], deadline: float) -> Any:
        self.process = self.process or Process(self.command)
        self.process.output.clear()
        self.process.send(json.dumps(request))
        try:
            return answer_of(self.process, deadline)
        except Failed:
            self.stop()
            raise

    def stop(self) -> None:
        if self.process:
            self.process.stop()
        self.process = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()
