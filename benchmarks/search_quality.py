"""How often each search reaches the good optimum, beside its R peer on the same samples.

    python benchmarks/search_quality.py [--sizes 100x4 2000x10] [--seeds 50]

A regression is good if it follows the good rows: every slope is within 0.5, or 1 on 100 rows, of
the truth, where a fit through the bad rows is off by about 9. An MCD is good if no bad row is in
its subset.
"""

import argparse
import warnings

import numpy as np
from peers import R_CALLS, run_r, size
from speed import sample

import steadfit as sf

R_CALLS["covMcd subset"] = "covMcd(X[, -1])$best - 1"
PEERS = {"mm": "lmrob", "auto": "lmrob", "lts": "ltsReg", "mcd": "covMcd subset"}


def ours(method, X, y, seed):
    if method == "mcd":
        return np.flatnonzero(sf.mcd(X, seed=seed).raw_support)
    fit = sf.fit_arrays(X, y, method, seed=seed)
    return np.array(list(fit.details.raw_params.values()) if method == "lts" else fit.params)


def is_good(method, result, X, y):
    if not np.isfinite(result).all():
        return False
    if method == "mcd":
        return X[result.astype(int), 0].max() < 5.5
    return np.abs(result[1 : X.shape[1] + 1] - 1).max() < (0.5 if len(y) > 100 else 1.0)


def main(options):
    print("| size | bad rows |", " | ".join(f"`{method}`" for method in options.methods), "|")
    print("| --- " * (2 + len(options.methods)) + "|")
    for n, k in options.sizes:
        for share, spread in [(0.1, 20), (0.35, 20), (0.1, 0), (0.35, 0)]:
            samples = [sample(n, k, share, seed, spread=spread) for seed in range(options.seeds)]
            theirs = {peer: run_r(peer, samples) for peer in {PEERS[m] for m in options.methods}}
            cells = []
            for method in options.methods:
                mine = [ours(method, *data, seed) for seed, data in enumerate(samples)]
                counts = [
                    sum(is_good(method, r, *data) for r, data in zip(results, samples, strict=True))
                    for results in (mine, [result for _, result in theirs[PEERS[method]]])
                ]
                cells.append("{} / {}".format(*counts))
            kind = "scattered" if spread else "on a plane of their own"
            print(f"| {n:,} x {k} | {share:.0%}, {kind} |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--methods", nargs="+", default=list(PEERS), choices=list(PEERS))
    parser.add_argument("--sizes", nargs="+", type=size, default=[(100, 4), (2000, 10)])
    parser.add_argument("--seeds", type=int, default=50)
    warnings.simplefilter("ignore", sf.SteadfitWarning)
    main(parser.parse_args())
