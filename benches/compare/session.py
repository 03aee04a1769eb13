"""One run: the Rust worker, a folder for the data, and timing with the results checked."""

import json
import multiprocessing
import os
import subprocess
import time
from multiprocessing.pool import Pool
from pathlib import Path

import peers
from cases import Array, Case, check_agreement

# Long enough for a peer's spinning threads to go to sleep before the next one is timed.
SETTLE_SECONDS = 0.05
# Times that are expected to be close are measured in turns, so that a busy spell slows them all.
TURNS = 4
# JAX can deadlock in the gradient of a batched solve.
PEER_LIMIT_SECONDS = 30


class Session:
    def __init__(self, executable: str, folder: Path, seconds: float, threads: int | None = None) -> None:
        self.executable, self.folder, self.seconds = executable, folder, seconds
        self.peers: Pool | None = None
        environment = os.environ | ({"RAYON_NUM_THREADS": str(threads)} if threads else {})
        self.worker = subprocess.Popen(
            [executable, "--serve"], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, env=environment
        )

    def fresh(self, threads: int | None = None) -> "Session":
        return Session(self.executable, self.folder, self.seconds, threads)

    def close(self) -> None:
        self.worker.communicate()
        if self.peers:
            self.peers.terminate()

    def python(self, name: str, case: Case) -> tuple[float, list[Array]]:
        """Times a peer in a process that is stopped if it hangs. No results mean that it gave none."""
        self.peers = self.peers or multiprocessing.get_context("spawn").Pool(1)
        try:
            job = self.peers.apply_async(peers.measure, (name, case, self.folder, self.seconds))
            return job.get(PEER_LIMIT_SECONDS)
        except multiprocessing.TimeoutError:
            self.peers.terminate()
            self.peers = None
            return float("inf"), []

    def rust(self, case: Case, library: str = "ours", device: str = "flex", keep: bool = True) -> float:
        """Times the case whose inputs are in the folder."""
        settings = {"library": library, "device": device, "keep": keep, "seconds": self.seconds}
        return self.ask(case.request(self.folder, **settings))

    def backward_alone(self, case: Case, library: str) -> float:
        """Times the call of `backward()`, for the case whose inputs are in the folder."""
        settings = {"library": library, "device": "flex", "only_backward": True, "seconds": self.seconds}
        return self.ask(case.request(self.folder, **settings))

    def ask(self, request: dict[str, object]) -> float:
        assert self.worker.stdin and self.worker.stdout
        print(json.dumps(request), file=self.worker.stdin, flush=True)
        return float(self.worker.stdout.readline())

    def compare(self, case: Case, others: list[str]) -> dict[str, float]:
        """Our time, and that of each of the others, whose results must agree with ours."""
        case.write_inputs(self.folder)
        times = {"ours": self.rust(case)}
        ours = case.results(self.folder)
        for name in others:
            if name in peers.PEERS:
                times[name], theirs = self.python(name, case)
                time.sleep(SETTLE_SECONDS)
            else:
                times[name], theirs = self.rust(case, name), case.results(self.folder)
            if theirs:
                # Burn's own QR has other signs, and so another gradient.
                check_agreement(case, ours, theirs[:2] if name == "burn" else theirs, name)
            else:
                del times[name]
        return times


def own_times(case: Case, workers: list[tuple[Session, str]]) -> list[float]:
    """Our time on each worker and device, less that of the loss alone. Their results must agree."""
    folder = workers[0][0].folder
    case.write_inputs(folder)
    libraries = ["ours", "none"] if case.backward else ["ours"]
    times: list[list[list[float]]] = [[[] for _ in libraries] for _ in workers]
    results = []
    for turn in range(TURNS):
        for (session, device), found in zip(workers, times):
            for library, runs in zip(libraries, found):
                keep = turn == 0 and library == "ours" and len(workers) > 1
                runs.append(session.rust(case, library, device, keep))
                results += [case.results(folder)] if keep else []
    for other in results[1:]:
        check_agreement(case, results[0], other, "another device or thread count")
    return [min(whole) - sum(map(min, loss)) for whole, *loss in times]
