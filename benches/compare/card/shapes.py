"""What is measured on a card, and the leads to be reached there."""

from dataclasses import dataclass

from cases import Case, Shape


@dataclass(frozen=True)
class Target:
    """Our lead over the faster of PyTorch and JAX should be `least` or more at each shape, and `goal` in the end."""

    op: str
    shapes: list[Shape]
    least: float
    goal: float
    # What stands for them on a software device.
    small: Shape


SYSTEMS: list[Shape] = [(10000, 16, 4), (256, 128, 16), (64, 25, 512)]
LARGE_SYSTEMS: list[Shape] = [(1, 4096, 512), (1, 100000, 32)]
TARGETS = [
    Target("qr", [(10000, 3, 3), (10000, 8, 8), (1000, 32, 32), (4096, 64, 64)], 3, 10, small=(100, 8, 8)),
    Target("qr", [(64, 128, 128), (64, 512, 512)], 2, 5, small=(4, 32, 32)),
    Target("qr", [(1, 512, 512), (1, 1024, 1024), (1, 2048, 2048), (1, 4096, 4096)], 1, 2, small=(1, 128, 128)),
    Target("qr", [(1, 100000, 32), (1, 1000000, 64), (1, 16384, 1024)], 1.5, 3, small=(1, 3000, 8)),
    Target("lstsq", SYSTEMS, 2, 10, small=(100, 16, 4)),
    Target("ridge", SYSTEMS, 2, 10, small=(4, 5, 12)),
    Target("lstsq", LARGE_SYSTEMS, 1, 2, small=(1, 3000, 8)),
    Target("ridge", LARGE_SYSTEMS, 1, 2, small=(1, 3000, 8)),
    Target("deficient", [(1, 2048, 2048), (1, 4096, 512)], 1, 3, small=(1, 24, 16)),
]
LAUNCH = Case((1, 4, 4), "launch")
TINY = [Case((1, 4, 4)), Case((1, 8, 4), "lstsq")]

# One of each kind of plan, with those first that have the most launches to tell apart.
PROFILED = [
    Case((1, 2048, 2048), backward=True),
    Case((64, 512, 512), backward=True),
    Case((1, 100000, 32), backward=True),
    Case((1, 4096, 512), "lstsq", backward=True),
    Case((4096, 64, 64), backward=True),
    Case((1000, 32, 32), backward=True),
    Case((10000, 8, 8), backward=True),
    Case((256, 128, 16), "lstsq", backward=True),
    Case((64, 25, 512), "ridge", backward=True),
    Case((1, 4096, 512), "deficient"),
]
SMALL_PROFILED = [Case((1, 128, 128), backward=True), Case((100, 16, 4), "lstsq")]

# The same plans at sizes that are no multiple of a block, and that a sanitizer gets through.
SANITIZED = [
    Case((50, 7, 5), backward=True),
    Case((1, 301, 270), backward=True),
    Case((3, 130, 33), "lstsq", backward=True),
    Case((1, 9001, 9), backward=True),
    Case((3, 61, 61), backward=True),
    Case((2, 25, 131), "ridge", backward=True),
    Case((1, 150, 140), "deficient"),
]

# `burn::linalg::qr` forms an m×m Q one column at a time, so it gets no large matrix.
BESIDE_BURN: list[Shape] = [(10000, 3, 3), (1000, 8, 8), (64, 32, 32), (1, 128, 128), (1, 512, 16)]
FIRST_STEPS: list[Shape] = [(1, 4, 4), (500, 12, 12), (1, 128, 128), (1, 512, 16)]


def name(case: Case) -> str:
    """What `--only` is matched against."""
    return f"{case.op} {case.label}" + (" with backward" if case.backward else "")
