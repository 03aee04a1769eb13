"""Building the Rust programs, and packing those that measure a card into one file."""

import json
import re
import shutil
import subprocess
import tarfile
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

SOURCES = Path(__file__).resolve().parent
ROOT = SOURCES.parents[1]
FEATURES = {"cuda": "cuda,cuda-nvrtc", "vulkan": "vulkan", "wgpu": "wgpu"}
# A machine with only NVIDIA's driver lacks Vulkan's loader, and the two libraries that the driver's Vulkan opens.
LOADERS = ["libvulkan.so.1", "libEGL.so.1", "libGLdispatch.so.0"]
LARGEST_BUNDLE_BYTES = 60_000_000


def cargo_build(options: list[str]) -> dict[str, Path]:
    """The programs that were built, by name."""
    command = ["cargo", "build", "--message-format=json-render-diagnostics", *options]
    build = subprocess.run(command, cwd=ROOT, check=False, stdout=subprocess.PIPE, text=True)
    if build.returncode:
        raise SystemExit("Cargo could not build the programs.")
    messages = map(json.loads, build.stdout.splitlines())
    return {found["target"]["name"]: Path(found["executable"]) for found in messages if found.get("executable")}


def cpu_worker(feature: str) -> Path:
    """The worker, built with the plain release profile."""
    options = ["--release", "--package", "burn-qr-benches", "--bench", "compare", "--features", feature]
    return cargo_build(options)["compare"]


@contextmanager
def patches_in_force(options: list[str]) -> Iterator[None]:
    """Cargo ignores a patch while Cargo.lock names another version, so the lock is changed for this while."""
    lock = ROOT / "Cargo.lock"
    original = lock.read_bytes()
    try:
        for option in options:
            if patch := re.search(r"patch\.crates-io\.([\w-]+).*", option):
                offline = ["--offline"] if "--offline" in options else []
                command = ["cargo", "update", "--quiet", "--package", patch[1], "--config", patch[0], *offline]
                subprocess.run(command, cwd=ROOT, check=True)
        yield
    finally:
        lock.write_bytes(original)


def card_programs(devices: list[str], options: list[str]) -> Path:
    """A folder with the worker, the suite and its fixtures. One build serves both programs."""
    features = ",".join(FEATURES[device] for device in devices)
    packages = ["--package", "burn-qr", "--package", "burn-qr-benches", "--test", "suite", "--bench", "compare"]
    with patches_in_force(options):
        built = cargo_build(["--profile=card", *packages, "--no-default-features", "--features", features, *options])
    folder = ROOT / "target/card-programs"
    shutil.rmtree(folder, ignore_errors=True)
    shutil.copytree(ROOT / "tests/fixtures", folder / "tests/fixtures")
    shutil.copy(built["compare"], folder / "worker")
    shutil.copy(built["suite"], folder / "suite")
    describe = ["git", "describe", "--always", "--dirty"]
    version = subprocess.run(describe, cwd=ROOT, check=False, capture_output=True, text=True).stdout.strip()
    (folder / "build.json").write_text(json.dumps({"devices": devices, "version": version}))
    return folder


def bundle(programs: Path) -> Path:
    """One file that Python runs: the scripts, and the programs in an archive that they unpack."""
    path = ROOT / "target/card.pyz"
    with tempfile.TemporaryDirectory() as folder, zipfile.ZipFile(path, "w") as packed:
        archive = Path(folder) / "programs.tar.xz"
        with tarfile.open(archive, "w:xz", preset=3, dereference=True) as tar:
            tar.add(programs, ".")
            for name in LOADERS:
                if found := sorted(Path("/usr").glob(f"lib*/{name}")) + sorted(Path("/usr/lib").glob(f"*64*/{name}")):
                    tar.add(found[0], f"loaders/{name}")
                else:
                    print(f"This machine has no {name} to pack, so Vulkan needs the other to have it.")
        packed.write(archive, archive.name)
        for script in sorted(SOURCES.rglob("*.py")):
            packed.write(script, script.relative_to(SOURCES), zipfile.ZIP_DEFLATED)
        packed.writestr("__main__.py", "from card.main import from_bundle\n\nfrom_bundle()\n")
    if path.stat().st_size > LARGEST_BUNDLE_BYTES:
        raise SystemExit(f"{path} has {path.stat().st_size} bytes, and should have under {LARGEST_BUNDLE_BYTES}.")
    return path
