"""The suite on each device, and NVIDIA's sanitizers. None of them is timed, so all run at once."""

import json
import os
import re
import shutil
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

from card import shapes
from card.context import TITLES, Context, cuda_toolkit
from card.process import Failed, OutOfTime, Process, answer_of, output_of

# The suite's name for each device. With `vulkan` on, its wgpu device compiles to SPIR-V.
MODULES = {"cuda": "cuda", "vulkan": "wgpu", "wgpu": "wgpu"}
# Every test runs in f32 before any runs in the other types.
ROUNDS = ["f32", "c32,f64,c64"]
LONGEST_TEST_SECONDS = 120
# A process compiles its kernels on one thread, and so the tests of a device are shared among several.
PROCESSES = max(1, (os.cpu_count() or 1) // 3)
# The last word of libtest's line for a test. What the test prints comes between that line's two halves.
VERDICT = re.compile(r"(?:^|\.\.\. )(ok|FAILED)$")
SANITIZERS = ["memcheck", "racecheck"]


def test_names(context: Context, device: str) -> list[str]:
    """The suite for the device, and the tests for any GPU, which have `gpu` in their names."""

    def listed(*options: str) -> set[str]:
        lines = output_of(context.rust("suite", "--list", *options), context.request_deadline())
        return {line.removesuffix(": test") for line in lines if line.endswith(": test")}

    wanted = re.compile(rf"^{MODULES[device]}::|(?<!w)gpu")
    return sorted(name for name in listed() - listed("--ignored") if wanted.search(name) and context.only.search(name))


def run_tests(context: Context, device: str, types: str, names: list[str]) -> Counter[str]:
    """Runs them in order. A fault can leave CUDA unusable for its process, so a new one goes on after a failure."""
    verdicts, left = Counter[str](), list(names)

    def record(verdict: str, start: float) -> None:
        verdicts[verdict] += 1
        context.checks.row(TITLES[device], types, left.pop(0), verdict, f"{time.monotonic() - start:.1f}")

    while left and context.has_time():
        options = ["--exact", "--test-threads=1", "--nocapture", *left]
        command = context.rust("suite", *options, BURN_DEVICE=MODULES[device], BURN_QR_TYPES=types)
        start = time.monotonic()
        try:
            with Process(command) as process:
                while left:
                    start = time.monotonic()
                    await_test(process, min(context.deadline, start + LONGEST_TEST_SECONDS))
                    record("passed", start)
        except Failed as failure:
            if isinstance(failure, OutOfTime) and not context.has_time():
                record("unfinished", start)
            else:
                context.failed(f"{TITLES[device]}, test {left[0]} in {types}", failure)
                record("failed", start)
    verdicts["not reached"] += len(left)
    return verdicts


def await_test(process: Process, deadline: float) -> None:
    process.output.clear()
    while not (verdict := VERDICT.search(process.expect(deadline))):
        pass
    if verdict[1] != "ok":
        raise Failed("it failed", process.recent_output())


def suite(context: Context, device: str) -> None:
    try:
        names = test_names(context, device)
    except Failed as failure:
        context.report.row(f"The suite through {TITLES[device]}", f"could not run: {failure}")
        context.failed("The list of tests", failure)
        return
    for types in ROUNDS:
        # Neighbours in the list often share kernels, but then one process would get all the large tests.
        shares = [names[first::PROCESSES] for first in range(PROCESSES)]
        with ThreadPoolExecutor(PROCESSES) as pool:
            counts = [pool.submit(run_tests, context, device, types, share) for share in shares]
        verdicts = sum((count.result() for count in counts), Counter[str]())
        summary = ", ".join(f"{count} {verdict}" for verdict, count in verdicts.items())
        context.report.row(f"The suite through {TITLES[device]} in {types}", summary or "no test was picked")


def sanitize(context: Context, tool: str) -> None:
    title = f"`compute-sanitizer`'s {tool}"
    program = shutil.which("compute-sanitizer") or shutil.which(cuda_toolkit() / "bin/compute-sanitizer")
    if not program or "cuda" not in context.devices:
        context.report.row(title, "could not run: " + ("there is no CUDA device" if program else "it is not installed"))
        return
    folder = context.scratch / tool
    folder.mkdir()
    worker = context.worker()
    options = ["--tool", tool, "--error-exitcode", "99", "--print-limit", "20"]
    done = 0
    try:
        # It keeps one output for all calls, since the tool prints its summary only at the end.
        with Process(replace(worker, arguments=[program, *options, *worker.arguments])) as process:
            for case in shapes.SANITIZED:
                start = time.monotonic()
                case.write_inputs(folder)
                process.output.append(f"({shapes.name(case)})")
                request = case.request(folder, library="ours", device="cuda", seconds=0, first=True, keep=True)
                process.send(json.dumps(request))
                answer_of(process, context.deadline)
                context.checks.row(tool, "f32", shapes.name(case), "ran", f"{time.monotonic() - start:.1f}")
                done += 1
            if (status := process.finish(context.deadline)) != 0:
                raise Failed(f"it ended with status {status}", process.recent_output())
            summary = [line.strip("= ") for line in process.output if "SUMMARY" in line]
            context.report.row(title, f"{done} calls; {' '.join(summary)}")
    except Failed as failure:
        context.report.row(title, f"{done} of {len(shapes.SANITIZED)} calls ran, and {failure}")
        context.failed(title, failure)


def check(context: Context) -> None:
    context.report.table("Checks, of which checks.md has each", "check", "result")
    context.checks.table("Checks", "through", "types", "test or call", "verdict", "seconds")
    with ThreadPoolExecutor(len(context.devices) + len(SANITIZERS)) as pool:
        jobs = [pool.submit(suite, context, device) for device in context.devices]
        jobs += [pool.submit(sanitize, context, tool) for tool in SANITIZERS]
    for job in jobs:
        job.result()
