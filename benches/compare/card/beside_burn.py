"""Our `qr` beside `burn::linalg::qr`: in the first training step of a process, and once both are warm."""

import math

from card import results, shapes
from card.context import TITLES, Context
from card.process import Failed, Worker
from card.speed import both_times, figures
from cases import AGREEMENT, Case
from figures import Times

LIBRARIES = ["ours", "burn"]
NO_SHADER_CACHE = {"MESA_SHADER_CACHE_DISABLE": "true", "__GL_SHADER_DISK_CACHE": "0", "CUDA_CACHE_DISABLE": "1"}


def tables(context: Context, device: str) -> None:
    def ask(worker: Worker, case: Case, library: str, **settings: object) -> Times:
        """The time, or none. The results stay in the scratch folder."""
        request = case.request(context.scratch, library=library, device=device, seconds=context.seconds, **settings)
        try:
            return {library: worker.ask(request | {"keep": True}, context.request_deadline())}
        except Failed as failure:
            context.failed(f"{TITLES[device]}, {shapes.name(case)}, library {library}", failure)
            return {}

    def first_step(case: Case) -> list[Times]:
        times: Times = {}
        for library in LIBRARIES:
            with Worker(context.worker(**NO_SHADER_CACHE)) as fresh:
                times |= ask(fresh, case, library, first=True)
        return [times]

    def warm(worker: Worker, forward: Case) -> list[Times]:
        runs = []
        for case in forward.both_ways():
            times, factors = Times(), []
            for library in LIBRARIES:
                times |= ask(worker, case, library)
                if library in times:
                    # Burn's QR has other signs, and so another gradient.
                    factors.append(results.sample(case, case.results(context.scratch)[:2]))
            if len(factors) == 2 and results.largest_difference(*factors) >= AGREEMENT["f32"]:
                context.failed(f"{TITLES[device]}, {shapes.name(case)}", Failed("its factors differ from Burn's"))
            runs.append(times)
        return runs

    with Worker(context.worker()) as worker:
        for title, cases, measure in [
            ("The first training step", [Case(shape, backward=True) for shape in shapes.FIRST_STEPS], first_step),
            ("One call at a time", [Case(shape) for shape in shapes.BESIDE_BURN], lambda case: warm(worker, case)),
        ]:
            context.report.table(f"{title}, through {TITLES[device]}", "call", "burn-qr", "`burn::linalg::qr`", "lead")
            for case in context.in_turn(cases):
                runs = measure(case)
                leads = [run.get("burn", math.nan) / run.get("ours", math.nan) for run in runs]
                times = [both_times(runs, library) for library in LIBRARIES]
                context.report.row(shapes.name(case), *times, figures(leads, ".3g"))
