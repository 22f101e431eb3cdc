"""Each method's time as the rows grow, and its process's peak memory over the data's own size.

    python benchmarks/scaling.py [--methods auto cbi] [--rows 100000 1000000]

The data are those of speed.py, with 10 predictors. The peak is that at the most rows, and counts
the data and the libraries.
"""

import argparse
import multiprocessing
import resource
import time
import warnings

from speed import duration, ours, sample

METHODS = [
    "auto",
    "mm",
    "s",
    "tau",
    "lts",
    "lms",
    "lad",
    "cbi",
    "huber",
    "bisquare",
    "bi",
    "bi-huber",
    "m1s",
    "s1s",
    "ols",
    "mcd",
]


def measure(method, sizes):
    warnings.simplefilter("ignore")
    times = []
    for n in [sizes[0], *sizes]:  # The first run loads the kernels.
        X, y = sample(n, 10)
        start = time.perf_counter()
        ours(method, X, y)
        times.append(time.perf_counter() - start)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
    return times[1:], peak / (X.nbytes + y.nbytes)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--methods", nargs="+", default=METHODS)
    parser.add_argument("--rows", nargs="+", type=int, default=[10**5, 10**6, 10**7])
    options = parser.parse_args()
    print("| method |", " | ".join(f"{n:,} rows" for n in options.rows), "| peak memory |")
    print("| --- " * (len(options.rows) + 2) + "|")
    for name in options.methods:
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            seconds, memory = pool.apply(measure, (name, options.rows))
        print(f"| `{name}` |", " | ".join(map(duration, seconds)), f"| {memory:.1f} |", flush=True)
