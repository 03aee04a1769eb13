"""The tables of times: beside one of Burn's launches, and beside PyTorch and JAX."""

import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field

import numpy as np

from card import results, shapes
from card.context import TITLES, Context
from card.process import Failed, Worker
from cases import AGREEMENT, Array, Case
from figures import Times, lead, milliseconds

PEERS = ["PyTorch", "JAX"]
# A shape is large, and has a share of the product rate, from this many rows and columns.
LARGE = 32


@dataclass
class Measured:
    """What one run has found for a case, by peer or by device. Later tables take the peers' part from here."""

    times: Times = field(default_factory=dict)
    samples: dict[str, list[Array]] = field(default_factory=dict)
    tried: set[str] = field(default_factory=set)


class Speed:
    def __init__(self, context: Context) -> None:
        self.context = context
        self.peers = {name: Worker(context.peer(name)) for name in PEERS}
        self.measured: dict[Case, Measured] = {}
        # Operations in a second, of PyTorch's product.
        self.product_rate = math.nan
        self.has_met_peers = False

    def stop(self) -> None:
        for worker in self.peers.values():
            worker.stop()

    def ask(self, name: str, worker: Worker, case: Case, **settings: object) -> float | None:
        context = self.context
        request = case.request(context.scratch, library="ours", device=name, seconds=context.seconds, **settings)
        try:
            return float(worker.ask(request, context.request_deadline()))
        except Failed as failure:
            context.failed(f"{TITLES.get(name, name)}, {shapes.name(case)}", failure)
            return None

    def time(self, case: Case, workers: dict[str, Worker]) -> Times:
        """All compile at once, since that takes longest. Then each is timed while the others are idle."""
        with ThreadPoolExecutor() as pool:
            firsts = {name: pool.submit(self.ask, name, worker, case, first=True) for name, worker in workers.items()}
        ready = [name for name, first in firsts.items() if first.result() is not None]
        times = {name: self.ask(name, workers[name], case, queued=True, keep=True) for name in ready}
        return {name: seconds for name, seconds in times.items() if seconds is not None}

    def meet_peers(self) -> None:
        """Says where each peer runs, leaves out one that cannot, and takes the product rate."""
        context = self.context
        context.report.write("\n## The peers\n")
        with ThreadPoolExecutor() as pool:
            deadline = context.request_deadline()
            answers = {name: pool.submit(worker.ask, {"op": "name"}, deadline) for name, worker in self.peers.items()}
        for name, answer in answers.items():
            try:
                context.report.write(f"- {answer.result()}")
            except Failed as failure:
                context.report.write(f"- {name} could not run: {failure}")
                context.failed(name, failure)
                del self.peers[name]
        if "PyTorch" in self.peers:
            side = 256 if context.small else 4096
            product = Case((1, side, side), "matmul")
            product.write_inputs(context.scratch)
            if times := self.time(product, {"PyTorch": self.peers["PyTorch"]}):
                self.product_rate = 2 * side**3 / times["PyTorch"]
                context.report.write(f"- PyTorch's product of side {side}: {self.product_rate / 1e9:.0f} GFLOP/s")
        self.has_met_peers = True

    def tables(self, device: str) -> None:
        if not self.has_met_peers:
            self.meet_peers()
        with Worker(self.context.worker()) as worker:
            self.tiny_calls(device, worker)
            self.leads(device, worker)

    def tiny_calls(self, device: str, worker: Worker) -> None:
        context = self.context
        context.report.table(f"Tiny calls through {TITLES[device]}", "call", "microseconds", "÷ one of Burn's launches")
        launch = math.nan
        for case in [shapes.LAUNCH, *shapes.TINY]:
            case.write_inputs(context.scratch)
            seconds = self.time(case, {device: worker}).get(device, math.nan) if context.has_time() else math.nan
            if case == shapes.LAUNCH:
                launch = seconds
            context.report.row(shapes.name(case), figure(1e6 * seconds, ".1f"), figure(seconds / launch, ".2f"))

    def leads(self, device: str, worker: Worker) -> None:
        context, first = self.context, self.context.devices[0]
        columns = ["call", "burn-qr", *PEERS, "lead", "least, goal", "share of product rate"]
        columns += [f"÷ {TITLES[first]}"] * (device != first)
        context.report.table(f"Leads through {TITLES[device]}", *columns, "from a peer", "LAPACK's ratios", "verdict")
        left_out = []
        for target in shapes.TARGETS:
            for shape in [target.small] if context.small else target.shapes:
                case = Case(shape, target.op)
                if not context.only.search(shapes.name(case)):
                    continue
                if context.has_time():
                    self.row(device, worker, case, target)
                else:
                    left_out.append(shapes.name(case))
        if left_out:
            context.report.write(f"\nThe time ran out before {', '.join(left_out)}.")

    def row(self, device: str, worker: Worker, forward: Case, target: shapes.Target) -> None:
        context, first = self.context, self.context.devices[0]
        forward.write_inputs(context.scratch)
        runs: list[Times] = []
        differences: list[float] = []
        lapack: list[float] = []
        is_finite = True
        for case in forward.both_ways():
            measured = self.measure(device, worker, case)
            runs.append(measured.times | {"ours": measured.times.get(device, math.nan)})
            if device not in measured.times:
                differences.append(math.nan)
                continue
            ours = case.results(context.scratch)
            is_finite = is_finite and all(np.isfinite(result).all() for result in ours)
            sample = results.sample(case, ours)
            to_peers = [results.largest_difference(sample, theirs) for theirs in measured.samples.values()]
            if case.op == "deficient" and min(to_peers, default=0) >= AGREEMENT["f32"]:
                to_peers.append(results.largest_difference(sample, results.solution_in_f64(case, context.scratch)))
            differences.append(min(to_peers, default=math.nan))
            if case.op == "qr" and not case.backward:
                lapack = results.lapack_ratios(case, context.scratch, ours)

        leads = [lead(run, PEERS) for run in runs]
        differs = any(difference >= AGREEMENT["f32"] for difference in differences)
        if differs or not is_finite or any(ratio >= results.THRESHOLD for ratio in lapack):
            verdict = "**wrong**"
            details = f"finite: {is_finite}; from a peer: {differences}; LAPACK's ratios: {lapack}"
            context.failed(f"{TITLES[device]}, {shapes.name(forward)}", Failed("its results are wrong", details))
        elif any(map(math.isnan, leads)):
            verdict = "not measured"
        elif min(leads) < target.least:
            verdict = "too slow"
        else:
            verdict = "goal met" if min(leads) >= target.goal else "least met"

        share = forward.operations / runs[0]["ours"] / self.product_rate
        cells = [shapes.name(forward)]
        cells += [both_times(runs, name) for name in [device, *PEERS]]
        cells += [figures(leads, ".3g"), f"{target.least:g}, {target.goal:g}"]
        cells.append(figure(share, ".1%") if min(forward.shape[1:]) >= LARGE else "")
        if device != first:
            cells.append(figures([run["ours"] / run.get(first, math.nan) for run in runs], ".3g"))
        context.report.row(*cells, figures(differences, ".0e"), ", ".join(f"{ratio:.2g}" for ratio in lapack), verdict)

    def measure(self, device: str, worker: Worker, case: Case) -> Measured:
        """Times the device, and each peer that has not met this case. Our results stay in the scratch folder."""
        measured = self.measured.setdefault(case, Measured())
        if not self.context.has_time():
            return measured
        peers = {name: peer for name, peer in self.peers.items() if name not in measured.tried}
        times = self.time(case, {device: worker} | peers)
        # A peer that was only cut short by the end of this part gets another try in the next.
        measured.tried |= peers.keys() if self.context.has_time() else times.keys()
        for name in peers.keys() & times.keys():
            with np.load(self.context.scratch / f"{name}.npz") as sample:
                measured.samples[name] = list(sample.values())
        measured.times |= times
        return measured


def figure(value: float, style: str) -> str:
    return "–" if math.isnan(value) else format(value, style)


def figures(values: list[float], style: str) -> str:
    return " / ".join(figure(value, style) for value in values)


def both_times(runs: list[Times], name: str) -> str:
    return " / ".join(milliseconds([run], name) if name in run else "–" for run in runs)
