"""Compiles each CUDA C++ file of a folder with NVRTC and ptxas.

Real f32 kernels must have registers enough, and the inner loop of the large product must be mostly multiply-adds.
"""

import ctypes
import re
import subprocess
import sys
import sysconfig
from pathlib import Path

NVIDIA = Path(sysconfig.get_path("purelib")) / "nvidia"
ARCHITECTURE = "sm_90"
LEAST_MULTIPLY_ADDS = 0.75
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


def assemble(ptx: Path, *options: str) -> list[int]:
    """The registers of a kernel, and the bytes of its stack and of its spills."""
    command = [str(NVIDIA / "cuda_nvcc/bin/ptxas"), "-v", f"-arch={ARCHITECTURE}", *options, str(ptx)]
    log = subprocess.run(command, check=True, capture_output=True, text=True).stderr
    return [max(map(int, re.findall(rf"(\d+) {what}", log))) for what in ["registers", "bytes stack", "bytes spill"]]


def spills(source: Path) -> bool:
    """Whether it lacks registers. ptxas may also spill a word or two by choice, so that one more block fits."""
    ptx = to_ptx(source)
    registers, stack, spilled = assemble(ptx, "-o", str(source.with_suffix(".cubin")))
    settings = " ".join(re.findall(r"(?:code|units|\w*entries|linear): \w+", source.read_text()))
    print(f"{source.stem}: {registers} registers, {stack} bytes of stack, {spilled} spilled; {settings}", flush=True)
    return spilled > 0 and assemble(ptx, "-o", "/dev/null", "--minnctapersm=1")[2] > 0


def share_of_multiply_adds(source: Path) -> float:
    """Among the instructions of the shortest loop that has most of the kernel's multiply-adds."""
    command = [str(NVIDIA / "cu13/bin/nvdisasm"), "--print-code", str(source.with_suffix(".cubin"))]
    code = subprocess.run(command, check=True, capture_output=True, text=True).stdout
    # A loop runs from a label to a later branch to it.
    loops = [
        code[label.end() : label.end() + branch.end()]
        for label in re.finditer(r"(\.L\w+):", code)
        for branch in re.finditer(re.escape(f"({label[1]})"), code[label.end() :])
    ]
    inner: str = min((loop for loop in loops if 2 * loop.count("FFMA") > code.count("FFMA")), key=len)
    multiply_adds, instructions = inner.count("FFMA"), len(re.findall(r"/\*[0-9a-f]{4,}\*/", inner))
    print(f"{source.stem}: {multiply_adds} of the {instructions} instructions of its inner loop are multiply-adds")
    return multiply_adds / instructions


if __name__ == "__main__":
    sources = sorted(Path(sys.argv[1]).glob("*.cu"), reverse=True)
    spilling = {path.stem: spills(path) for path in sources}
    shares = [share_of_multiply_adds(path) for path in sources if "LargeProduct" in path.read_text()]
    if min(shares) < LEAST_MULTIPLY_ADDS:
        sys.exit(f"only {min(shares):.0%} of a large product's inner loop is multiply-adds")
    single = [spilled for name, spilled in spilling.items() if name.startswith("real32")]
    if any(single) or not single:
        sys.exit(f"{sum(single)} of {len(single)} real f32 kernels spill")
