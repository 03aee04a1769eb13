"""Compiles each CUDA C++ file of a folder with NVRTC and ptxas. Real f32 kernels must not spill."""

import ctypes
import re
import subprocess
import sys
import sysconfig
from pathlib import Path

NVIDIA = Path(sysconfig.get_path("purelib")) / "nvidia"
ARCHITECTURE = "sm_89"
NVRTC = ctypes.CDLL(str(NVIDIA / "cuda_nvrtc/lib/libnvrtc.so.12"))


def output(program: ctypes.c_void_p, name: str) -> bytes:
    size = ctypes.c_size_t()
    getattr(NVRTC, f"nvrtcGet{name}Size")(program, ctypes.byref(size))
    text = ctypes.create_string_buffer(size.value)
    getattr(NVRTC, f"nvrtcGet{name}")(program, text)
    return text.value


def to_ptx(source: Path) -> Path:
    program = ctypes.c_void_p()
    NVRTC.nvrtcCreateProgram(ctypes.byref(program), source.read_bytes(), source.name.encode(), 0, None, None)
    options = [f"--gpu-architecture={ARCHITECTURE}", *(f"--include-path={path}" for path in NVIDIA.glob("*/include"))]
    if NVRTC.nvrtcCompileProgram(program, len(options), (ctypes.c_char_p * len(options))(*map(str.encode, options))):
        sys.exit(output(program, "ProgramLog").decode())
    source.with_suffix(".ptx").write_bytes(output(program, "PTX"))
    return source.with_suffix(".ptx")


def spills(source: Path) -> bool:
    command = [str(NVIDIA / "cuda_nvcc/bin/ptxas"), "-v", f"-arch={ARCHITECTURE}", "-o", "/dev/null"]
    log = subprocess.run([*command, to_ptx(source)], check=True, capture_output=True, text=True).stderr
    registers, stack, spilled = (
        max(map(int, re.findall(rf"(\d+) {what}", log))) for what in ["registers", "bytes stack", "bytes spill"]
    )
    settings = " ".join(re.findall(r"(?:code|units|\w*entries|linear): \w+", source.read_text()))
    print(f"{source.stem}: {registers} registers, {stack} bytes of stack, {spilled} spilled; {settings}", flush=True)
    return spilled > 0


if __name__ == "__main__":
    spilling = {path.stem: spills(path) for path in sorted(Path(sys.argv[1]).glob("*.cu"), reverse=True)}
    single = [spilled for name, spilled in spilling.items() if name.startswith("real32")]
    if any(single) or not single:
        sys.exit(f"{sum(single)} of {len(single)} real f32 kernels spill")
