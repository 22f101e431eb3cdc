"""The cost of the diagnostics, against `numpy.linalg.lstsq` and robustbase's `lmrob`.

Targets: RINFIN and the single-row measures take at most 10 calls of lstsq at 1,000,000 x 10, and
the forward search under 20 fits of lmrob at 2,000 x 10. Each time is the least of three, on a
fresh fit. The second comparison needs Rscript with robustbase.

    python benchmarks/diagnostics_speed.py
"""

import shutil
import subprocess
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import steadfit as sf

PREDICTORS, REPEATS = 10, 3
LMROB = f"""
suppressMessages(library(robustbase))
data <- read.csv(commandArgs(TRUE)[1], header = FALSE)
times <- replicate({REPEATS + 1}, system.time(lmrob(V1 ~ ., data)))
cat(min(times["elapsed", ]), min(times["user.self", ] + times["sys.self", ]))
"""


def sample(n: int) -> tuple[np.ndarray, np.ndarray]:
    """A twentieth of the rows are bad leverage points."""
    rng = np.random.default_rng(1)
    X = rng.normal(size=(n, PREDICTORS))
    y = X.sum(axis=1) + rng.normal(size=n)
    X[: n // 20] += 5
    return X, y


def seconds(work: Callable[[], object]) -> np.ndarray:
    """The least wall time, and the least CPU time."""
    times = []
    for _ in range(REPEATS):
        wall, cpu = time.perf_counter(), time.process_time()
        work()
        times.append([time.perf_counter() - wall, time.process_time() - cpu])
    return np.min(times, axis=0)


def report(name: str, tool: Callable[[Any], object], fit: Any, unit: np.ndarray) -> None:
    tool(replace(fit))  # Compile first. A copy of the fit has nothing cached.
    times = seconds(lambda: tool(replace(fit)))
    tracemalloc.start()
    tool(replace(fit))
    peak = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    wall, cpu = times / unit
    print(f"  {name:28}{times[0]:7.3f} s{wall:6.1f} times (CPU {cpu:4.1f}){peak:7.0f} MB")


def lmrob_seconds(X: np.ndarray, y: np.ndarray) -> np.ndarray | None:
    if shutil.which("Rscript") is None:
        return None
    with tempfile.TemporaryDirectory() as folder:
        data, script = Path(folder, "data.csv"), Path(folder, "lmrob.R")
        np.savetxt(data, np.column_stack([y, X]), delimiter=",")
        script.write_text(LMROB)
        done = subprocess.run(["Rscript", script, data], capture_output=True, timeout=120)
    return None if done.returncode else np.array(done.stdout.split(), dtype=float)


def linear_tools(n: int) -> None:
    X, y = sample(n)
    fit, with_ones = sf.fit_arrays(X, y, "mm"), np.column_stack([np.ones(n), X])
    unit = seconds(lambda: np.linalg.lstsq(with_ones, y))
    assert sf.rinfin(fit, "auto")["rows"].iloc[0] == tuple(range(n // 20))
    print(f"{n:,} x {PREDICTORS}: lstsq takes {unit[0]:.3f} s")
    report("rinfin", sf.rinfin, fit, unit)
    report("rinfin, groups='auto'", lambda fit: sf.rinfin(fit, "auto"), fit, unit)
    report("row_influence", sf.row_influence, fit, unit)
    report("row_influence, robust", lambda fit: sf.row_influence(fit, robust=True), fit, unit)


def forward_search(n: int) -> None:
    X, y = sample(n)
    fit, unit = sf.fit_arrays(X, y, "mm"), lmrob_seconds(X, y)
    assert sf.forward_search(fit).outliers[: n // 20].all()
    timing = "is not available" if unit is None else f"takes {unit[0]:.3f} s"
    print(f"{n:,} x {PREDICTORS}: lmrob {timing}")
    report("forward_search", sf.forward_search, fit, np.full(2, np.nan) if unit is None else unit)


if __name__ == "__main__":
    linear_tools(100_000)
    linear_tools(1_000_000)
    forward_search(2000)
