"""The tables of docs/performance.md, printed as Markdown. Times are in milliseconds."""

import math
import statistics
import subprocess
import sys
from collections import Counter
from itertools import chain

import cases
import designs
import peers
from accuracy import PROBLEMS, VERDICTS, judge
from builds import ROOT
from cases import Case, Shape
from figures import Times, lead, milliseconds, ratios
from problems import Problem
from session import TURNS, Session, own_times

LEADERS = ["PyTorch", "JAX"]
ALL_PEERS = [*LEADERS, "SciPy"]
# Under this, Burn's tape takes most of the time.
FLOOR_SECONDS = 1e-4


def header(title: str, *columns: str) -> None:
    print(f"\n### {title}\n")
    row("batch × m × n", *columns)
    row(*["---"] * (len(columns) + 1))


def row(*cells: str) -> None:
    print("| " + " | ".join(cells) + " |", flush=True)


def versus(session: Session, title: str, rows: list[list[Case]], others: list[str]) -> list[list[Times]]:
    header(title, "burn-qr", *others, "lead")
    table = []
    for passes in rows:
        runs = [session.compare(case, others) for case in passes]
        row(
            passes[0].label,
            *(milliseconds(runs, name) for name in ["ours", *others]),
            ratios(lead(run, others) for run in runs),
        )
        table.append(runs)
    return table


def qr(session: Session) -> None:
    header(
        "QR in f32", "burn-qr", *LEADERS, "lead", "faer", "`burn::linalg::qr`", "loss alone", "share of product rate"
    )
    product_rate = 2 * 2048**3 / session.rust(Case((1, 2048, 2048), "matmul"), "faer")
    leads = []
    for batch, m, n in cases.SHAPES:
        forward, backward = Case((batch, m, n)).both_ways()
        # Burn's own QR forms an m×m Q, one column at a time.
        others = LEADERS + ["burn"] * (m <= 256)
        runs = [session.compare(forward, [*others, "faer"]), session.compare(backward, others)]
        leads.append([lead(run, LEADERS) for run in runs])
        share = f"{forward.operations / runs[0]['ours'] / product_rate:.0%}" if min(m, n) >= 32 else ""
        times = [milliseconds(runs, name) for name in ["ours", *LEADERS, "faer", "burn"]]
        row(
            forward.label,
            *times[:3],
            ratios(leads[-1]),
            *times[3:],
            milliseconds([{"none": session.rust(backward, "none", keep=False)}], "none"),
            share,
        )
    means = ratios(statistics.geometric_mean(column) for column in zip(*leads))
    print(f"\nGeometric mean of the lead: {means}. faer's product: {product_rate / 1e9:.0f} GFLOP/s.")
    chart(leads)


def chart(leads: list[list[float]]) -> None:
    from matplotlib import pyplot, ticker

    pyplot.rcParams["svg.fonttype"] = "none"
    figure, axes = pyplot.subplots(figsize=(7, 4.6), layout="constrained")
    for index, name in enumerate(["forward", "forward + backward"]):
        values = [pair[index] for pair in leads]
        bars = axes.barh(
            [i + 0.4 * index - 0.2 for i in range(len(leads))], [v - 1 for v in values], 0.4, left=1, label=name
        )
        axes.bar_label(bars, [f"{value:.1f}" for value in values], fontsize=7, padding=2)
    axes.set(xscale="log", xlabel="time of the faster of PyTorch and JAX ÷ time of burn-qr (f32, CPU)")
    axes.set_xticks([1, 2, 4, 8, 16], ["1", "2", "4", "8", "16"])
    axes.xaxis.set_minor_locator(ticker.NullLocator())
    axes.set_yticks(range(len(leads)), [Case(shape).label for shape in cases.SHAPES])
    axes.invert_yaxis()
    axes.legend(loc="lower right")
    figure.savefig(ROOT / "target/speed.svg", metadata={"Date": None})


def double(session: Session) -> None:
    versus(session, "QR in f64", [Case(shape, dtype="f64").both_ways() for shape in cases.SHAPES], LEADERS)


def lq(session: Session) -> None:
    versus(session, "LQ in f32", [Case((batch, n, m), "lq").both_ways() for batch, m, n in cases.SHAPES], LEADERS)


def by_call(session: Session, title: str, calls: dict[str, list[Shape]], others: list[str]) -> None:
    header(title, "call", "burn-qr", *others, "lead")
    for op, shapes in calls.items():
        for shape in shapes:
            runs = [session.compare(case, others) for case in Case(shape, op).both_ways()]
            times = [milliseconds(runs, name) for name in ["ours", *others]]
            row(Case(shape).label, cases.CALLS[op], *times, ratios(lead(run, others) for run in runs))


def solvers(session: Session) -> None:
    by_call(session, "Solvers in f32", cases.SOLVERS, ALL_PEERS)


def svd(session: Session) -> None:
    by_call(session, "The SVD in f32", cases.SVDS, LEADERS)


def backward(session: Session) -> None:
    header("The backward pass alone, less that of the loss, ÷ the forward pass", "`qr`", "`lq`", "complex `qr`")

    def ratio(case: Case) -> str:
        forward, both = case.both_ways()
        case.write_inputs(session.folder)
        turns = [
            [session.rust(forward, keep=False), *(session.backward_alone(both, name) for name in ["ours", "none"])]
            for _ in range(TURNS)
        ]
        forward_time, whole, loss = map(min, zip(*turns))
        return f"{(whole - loss) / forward_time:.1f} ({1e3 * (whole - loss):.3g} / {1e3 * forward_time:.3g})"

    for batch, m, n in cases.BACKWARD_SHAPES:
        kinds = [Case((batch, m, n)), Case((batch, n, m), "lq"), Case((batch, m, n), dtype="c64")]
        row(kinds[0].label, *map(ratio, kinds))


def costs(session: Session) -> None:
    header("One call beside another", "calls", "ratio of times")
    pairs = [("weighted", "lstsq", shape) for shape in cases.SOLVERS["weighted"]]
    pairs += [("zero_ridge", "lstsq", shape) for shape in [(64, 25, 512), (1, 30, 10000)]]
    pairs += [("qr_r", "qr_for_r", shape) for shape in [(1000, 32, 32), (1, 1024, 1024), (1, 100000, 32)]]
    names = cases.CALLS | {"zero_ridge": "weights and a ridge of zero", "qr_for_r": "`qr` for its R"}
    for op, other, shape in [*pairs, ("multiply", "qr_r", (1, 100000, 32)), ("truncated", "pivoted", (1, 2048, 2048))]:
        first, second = ([session.compare(case, []) for case in Case(shape, name).both_ways()] for name in [op, other])
        label = f"{names[op]} ÷ {names[other]}"
        row(Case(shape).label, label, ratios(a["ours"] / b["ours"] for a, b in zip(first, second)))
    plain, cached, each_use = (
        session.rust(Case((16, 100, 512), "recurrent"), weights) for weights in ["plain", "cached", "orthogonal"]
    )
    row("16×100×512", "a step of an orthogonal `Rnn` ÷ a plain one", f"{each_use / plain:.1f}")
    row("16×100×512", "the same through `nn::cached`", f"{cached / plain:.2f}")


def factored(session: Session) -> None:
    header("Work on stored factors, in f32", "work", "burn-qr", "beside", "ratio of times")

    def report(case: Case, work: str, other: str, times: list[float]) -> None:
        ours, theirs = (milliseconds([{"": time}], "") for time in times)
        row(case.label, work, ours, f"{theirs}: {other}", f"{times[0] / times[1]:.3f}")

    for op, whole, rank in [("further", "lstsq", "full"), ("further_deficient", "deficient", "short")]:
        pair = [Case((1, 2000, 200), name) for name in [op, whole]]
        times = [session.compare(case, [])["ours"] for case in pair]
        report(pair[0], f"a further column, at {rank} rank", "`lstsq`", times)
    for case, work, peer, other in [
        (Case((1, 2000, 200), "path"), "20 ridges, 50 targets, leave-one-out errors", "PyTorch", "by PyTorch's SVD"),
        (Case((1, 1024, 1024), "update"), "`qr_update` with one row", "Givens", "Givens rotations in plain loops"),
    ]:
        report(case, work, other, list(session.compare(case, [peer]).values()))


def layer(session: Session) -> None:
    others = ["gels", "Cholesky"]
    header("The least-squares layer in f32", "with", "burn-qr", *(f"lead over {name}" for name in others))
    for shape in cases.LAYER_SHAPES:
        for op, title in cases.LAYERS.items():
            # A random square has too large a condition number for the normal equations.
            usable = others[:1] if op == "weights" and shape[1] == shape[2] else others
            runs = [session.compare(case, usable) for case in Case(shape, op).both_ways()]
            leads = [ratios(lead(run, [name]) for run in runs if name in run) or "not run" for name in others]
            row(Case(shape).label, title, milliseconds(runs, "ours"), *leads)
    step = Case((4, 25, 50), "few_shot")
    step.write_inputs(session.folder)
    times = {name: session.rust(step, name) for name in ["ours", "none"]} | {
        "torch": session.python("PyTorch", step)[0]
    }
    whole, network, theirs = (milliseconds([times], name) for name in times)
    print(f"\nA training step of `few_shot` takes {whole}, or {network} without the layer, and in PyTorch {theirs}.")


def complex64(session: Session) -> None:
    header("Complex QR in f32", "burn-qr", "PyTorch", "lead", "complex ÷ real")
    for shape in cases.COMPLEX_SHAPES:
        runs = [session.compare(case, ["PyTorch"]) for case in Case(shape, dtype="c64").both_ways()]
        real = [session.compare(case, []) for case in Case(shape).both_ways()]
        times, leads = (
            [milliseconds(runs, name) for name in ["ours", "PyTorch"]],
            ratios(lead(run, ["PyTorch"]) for run in runs),
        )
        row(Case(shape).label, *times, leads, ratios(a["ours"] / b["ours"] for a, b in zip(runs, real)))


def sweep(session: Session) -> None:
    summary = []
    layers = [("both", f"the layer, beside {name}", [name]) for name in ["gels", "Cholesky"]]
    for op, title, others in [(op, title, ALL_PEERS) for op, title in cases.CALLS.items()] + layers:
        rows = [case.both_ways() for case in cases.sweep(op, 12)]
        table = versus(session, f"Random shapes in f32: {title}", rows, others)
        timed = [[runs[index] for runs in table if runs[index]["ours"] > FLOOR_SECONDS] for index in range(2)]
        leads = [[lead(run, others) for run in runs if len(run) > 1] or [math.nan] for runs in timed]
        summary.append((title, ratios(map(min, leads)), ratios(map(statistics.geometric_mean, leads))))
    print("\n### The lead over random shapes that take over 0.1 ms\n")
    for cells in [("call", "least", "geometric mean"), ("---",) * 3, *summary]:
        row(*cells)


def ndarray(session: Session) -> None:
    header("NdArray", "own time on NdArray ÷ on Flex")
    for shape in cases.SHAPES:
        pairs = [own_times(case, [(session, "ndarray"), (session, "flex")]) for case in Case(shape).both_ways()]
        row(Case(shape).label, ratios(first / second for first, second in pairs))


def threads(session: Session) -> None:
    header("Threads", "own time on one thread ÷ on all")
    alone = session.fresh(threads=1)
    shapes: list[Shape] = [
        (100000, 8, 8),
        (1000, 32, 32),
        (64, 128, 128),
        (1, 1024, 1024),
        (1, 2048, 2048),
        (1, 4096, 256),
        (1, 100000, 32),
    ]
    for shape in shapes:
        pairs = [own_times(case, [(alone, "flex"), (session, "flex")]) for case in Case(shape).both_ways()]
        row(Case(shape).label, ratios(first / second for first, second in pairs))
    alone.close()


def growth(session: Session) -> None:
    header("Growth in f32", "own time", "with the loss", "peak MB", "peak ÷ input", "PyTorch's peak MB")
    shapes: list[Shape] = [(100000, 8, 8), (1000000, 8, 8), (1, 100000, 16), (1, 1000000, 16), (1, 10000000, 16)]
    for batch, m, n in shapes:
        case, worker = Case((batch, m, n), backward=True), session.fresh()
        worker.compare(Case((1, 2, 2), backward=True), [])
        before = peers.peak_bytes(worker.worker.pid)
        case.write_inputs(session.folder)
        seconds, peak = worker.rust(case, keep=False), peers.peak_bytes(worker.worker.pid) - before
        own = [{"ours": own_times(each, [(worker, "flex")])[0]} for each in Case(case.shape).both_ways()]
        worker.close()
        theirs = int(
            subprocess.check_output([sys.executable, peers.__file__, str(session.folder), *map(str, case.shape)])
        )
        row(
            case.label,
            milliseconds(own, "ours"),
            milliseconds([{"ours": seconds}], "ours"),
            f"{peak / 1e6:.0f}",
            f"{peak / (4 * batch * m * n):.1f}",
            f"{theirs / 1e6:.0f}",
        )


def accuracy(session: Session) -> None:
    print("\n### Least squares against exact arithmetic\n")
    for cells in [("kind", *VERDICTS), ("---",) * (1 + len(VERDICTS))]:
        row(*cells)
    problems = chain(map(Problem.draw, range(PROBLEMS)), map(designs.draw, range(designs.COUNT)))
    verdicts = Counter((problem.kind, judge(session, problem)) for problem in problems)
    for kind in sorted({kind for kind, _ in verdicts}):
        row(kind, *(str(verdicts[kind, verdict]) for verdict in VERDICTS))
