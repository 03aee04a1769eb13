#!/usr/bin/env python3
"""Times burn-qr beside its peers in one run, checks that the results agree, and prints the ratios.

The Python peers are installed into a virtual environment under target/ on the first run.
"""

import argparse
import importlib.metadata
import os
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

ENVIRONMENT = Path(__file__).resolve().parents[2] / "target/peers"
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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", default=["qr"], help=f"any of {', '.join(TABLES)}; or all; or gpu")
    parser.add_argument("--seconds", type=float, default=0.5, help="the time spent on each measurement")
    arguments = parser.parse_args()
    names = TABLES if arguments.tables == ["all"] else arguments.tables
    on_gpu = names == ["gpu"]
    if not on_gpu and not set(names) <= set(TABLES):
        parser.error(f"the tables are {', '.join(TABLES)}; `all` and `gpu` stand alone")
    packages = ["numpy", "torch"] if on_gpu else ["numpy", "torch", "jax", "scipy", "matplotlib", "python-flint"]
    enter_environment(packages)

    import tables
    from session import Session, build

    executable = build("wgpu" if on_gpu else "ndarray" if "ndarray" in names else "")
    print(", ".join(f"{name} {importlib.metadata.version(name)}" for name in packages))
    print("Milliseconds, forward / forward + backward. The lead is the faster peer's time over ours.")
    with tempfile.TemporaryDirectory() as folder:
        session = Session(executable, Path(folder), arguments.seconds)
        for name in names:
            getattr(tables, name)(session)
        session.close()


if __name__ == "__main__":
    main()
