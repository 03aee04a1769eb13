"""The tables of docs/performance.md, printed as Markdown. Times are in milliseconds."""

import statistics
import subprocess
import sys
from collections.abc import Iterable

import cases
import peers
from cases import Case, Shape
from session import ROOT, Session, own_times

LEADERS = ["PyTorch", "JAX"]
Times = dict[str, float]


def header(title: str, *columns: str) -> None:
    print(f"\n### {title}\n")
    row("batch × m × n", *columns)
    row(*["---"] * (len(columns) + 1))


def row(*cells: str) -> None:
    print("| " + " | ".join(cells) + " |", flush=True)


def milliseconds(runs: list[Times], name: str) -> str:
    return " / ".join(f"{float(f'{1e3 * run[name]:.3g}'):g}" for run in runs if name in run) or "not run"


def lead(times: Times, over: Iterable[str]) -> float:
    return min(times[name] for name in over) / times["ours"]


def ratios(values: Iterable[float]) -> str:
    return " / ".join(f"{value:.2f}" if value < 3 else f"{value:.1f}" for value in values)


def versus(
    session: Session, title: str, rows: list[list[Case]], others: list[str], device: str = "flex"
) -> list[list[Times]]:
    header(title, "burn-qr", *others, "lead")
    table = []
    for passes in rows:
        runs = [session.compare(case, others, device) for case in passes]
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
        k = min(m, n)
        operations = batch * (2 * m * n * k + 2 * m * k * k - 4 * k**3 / 3)
        share = f"{operations / runs[0]['ours'] / product_rate:.0%}" if k >= 32 else ""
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


def lstsq(session: Session) -> None:
    versus(
        session, "Least squares in f32", [[Case(shape, "lstsq")] for shape in cases.LSTSQ_SHAPES], ["PyTorch", "SciPy"]
    )


def weighted(session: Session) -> None:
    header("Weights and a ridge in f32", "burn-qr", "PyTorch", "lead", "weighted ÷ plain")
    for shape in cases.WEIGHTED_SHAPES:
        runs = [session.compare(case, ["PyTorch"]) for case in Case(shape, "weighted").both_ways()]
        plain = [session.compare(case, []) for case in Case(shape, "lstsq").both_ways()]
        row(
            Case(shape).label,
            *(milliseconds(runs, name) for name in ["ours", "PyTorch"]),
            ratios(lead(run, ["PyTorch"]) for run in runs),
            ratios(a["ours"] / b["ours"] for a, b in zip(runs, plain)),
        )


def pivoted(session: Session) -> None:
    versus(session, "Pivoted QR in f32", [[Case(shape, "pivoted")] for shape in cases.PIVOTED_SHAPES], ["SciPy"])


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
    shapes = cases.sweep(60)
    table = versus(session, "Random shapes in f32", [case.both_ways() for case in shapes], LEADERS)
    columns = [[lead(runs[index], LEADERS) for runs in table] for index in range(2)]
    print(
        f"\nLead: least {ratios(map(min, columns))}, geometric mean {ratios(map(statistics.geometric_mean, columns))}."
    )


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


def gpu(session: Session) -> None:
    versus(session, "QR on wgpu in f32", [Case(shape).both_ways() for shape in cases.GPU_SHAPES], ["burn"], "wgpu")
