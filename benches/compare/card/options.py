"""The command line, which is read before any package is installed."""

import argparse
from collections.abc import Callable
from pathlib import Path

# The parts in the order in which they run, and their shares of the time. What one leaves goes to the rest.
SHARES = {"table": 40, "kernels": 8, "other-tables": 16, "checks": 30, "burn": 6}


def some_of(choices: list[str]) -> Callable[[str], list[str]]:
    def parse(text: str) -> list[str]:
        if not set(text.split(",")) <= set(choices):
            raise argparse.ArgumentTypeError(f"got {text!r}, but needs some of {','.join(choices)}")
        return [choice for choice in choices if choice in text.split(",")]

    return parse


def add_to(parser: argparse.ArgumentParser, results: Path) -> None:
    parser.add_argument("--results", type=Path, default=results, help=f"the folder to write; {results} by default")
    parser.add_argument(
        "--parts", type=some_of(list(SHARES)), default=list(SHARES), help=f"any of {','.join(SHARES)}; all by default"
    )
    parser.add_argument("--minutes", type=float, default=8.5, help="the limit for all parts together; 8.5 by default")
    parser.add_argument("--seconds", type=float, default=0.1, help="the time spent on each measurement")
    parser.add_argument("--small", action="store_true", help="take shapes that suit a software device")
    parser.add_argument("--only", default="", help="a regular expression that picks rows, as 'qr 1×4096', and tests")
