#!/usr/bin/env python3
"""Times burn-qr beside its peers in one run, checks that the results agree, and prints the ratios.

The Python peers are installed into a virtual environment under target/ on the first run.
`run.py gpu` measures this machine's GPU, and `run.py bundle` packs the same for another machine. Each has a --help.
"""

import argparse
import importlib.metadata
import os
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

import builds
from card import options

ENVIRONMENT = builds.ROOT / "target/peers"
TABLES = ["qr", "solvers", "costs", "double", "lq", "complex64", "sweep", "ndarray", "threads", "growth"]
TABLES += ["svd", "backward", "factored", "layer", "accuracy"]


def enter_environment(packages: list[str]) -> None:
    python = str(ENVIRONMENT / ("Scripts" if os.name == "nt" else "bin") / "python")
    if Path(sys.prefix).resolve() != ENVIRONMENT.resolve():
        if not ENVIRONMENT.exists():
            venv.create(ENVIRONMENT, with_pip=True)
        subprocess.run(
            [python, "-m", "pip", "install", "--quiet", "--disable-pip-version-check", *packages], check=True
        )
        sys.exit(subprocess.run([python, *sys.argv], check=False).returncode)


def card_parser(command: str, description: str, devices: str) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        f"run.py {command}", description=description, epilog="Other options go to Cargo.", allow_abbrev=False
    )
    parser.add_argument(
        "--devices",
        type=options.some_of(list(builds.FEATURES)),
        default=devices,
        help=f"any of {','.join(builds.FEATURES)}; {devices} by default",
    )
    return parser


def bundle() -> None:
    parser = card_parser("bundle", "Builds one file that measures the GPU of another machine.", "cuda,vulkan")
    arguments, for_cargo = parser.parse_known_args(sys.argv[2:])
    path = builds.bundle(builds.card_programs(arguments.devices, for_cargo))
    print(f"{path} has {path.stat().st_size / 1e6:.1f} MB. On the machine with the card, run: python3 {path.name}")


def gpu() -> None:
    parser = card_parser("gpu", "Measures this machine's GPU.", "wgpu")
    options.add_to(parser, builds.ROOT / "target/card-results")
    arguments, for_cargo = parser.parse_known_args(sys.argv[2:])
    enter_environment(["numpy", "torch", "jax[cuda13]" if "cuda" in arguments.devices else "jax"])

    from card.main import measure

    sys.exit(measure(builds.card_programs(arguments.devices, for_cargo), arguments))


def cpu() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", default=["qr"], help=f"any of {', '.join(TABLES)}; or all")
    parser.add_argument("--seconds", type=float, default=0.5, help="the time spent on each measurement")
    arguments = parser.parse_args()
    names = TABLES if arguments.tables == ["all"] else arguments.tables
    if not set(names) <= set(TABLES):
        parser.error(f"the tables are {', '.join(TABLES)}; `all` stands alone, and `gpu` or `bundle` comes first")
    packages = ["numpy", "torch", "jax", "scipy", "matplotlib", "python-flint"]
    enter_environment(packages)

    import tables
    from session import Session

    executable = builds.cpu_worker("ndarray" if "ndarray" in names else "")
    print(", ".join(f"{name} {importlib.metadata.version(name)}" for name in packages))
    print("Milliseconds, forward / forward + backward. The lead is the faster peer's time over ours.")
    with tempfile.TemporaryDirectory() as folder:
        session = Session(str(executable), Path(folder), arguments.seconds)
        for name in names:
            getattr(tables, name)(session)
        session.close()


if __name__ == "__main__":
    if sys.argv[1:2] == ["bundle"]:
        bundle()
    elif sys.argv[1:2] == ["gpu"]:
        gpu()
    else:
        cpu()
