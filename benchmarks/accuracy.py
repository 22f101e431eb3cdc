"""Squared error of the coefficients over the oracle's, with auto's coverage and false alarms.

    python benchmarks/accuracy.py [--harder] [--methods auto mm] [--sizes 40x3] [--scenarios t3]

The oracle is least squares on the good rows. Every method sees the same samples, but cbi, which is
slow on few rows, only the first quarter. The column "error" is the Monte Carlo standard error of
the first method's ratio, as a share of it; coverage, false alarms and groups are that method's too.
"""

import argparse
import warnings
import zlib

import harder
import numpy as np
import scenarios
from peers import run_r, size

import steadfit as sf

SAMPLES = {(40, 3): 1000, (200, 3): 400, (200, 8): 250, (2000, 8): 80}


def draw_samples(source, name, n, k, count, seed):
    stream = [seed, zlib.crc32(name.encode()), n, k]
    return [source.draw(name, n, k, np.random.default_rng([*stream, i])) for i in range(count)]


def squared_errors(coefs, samples):
    return np.square(np.array(coefs) - samples[0].truth).sum(axis=1)


def lmrob(samples):
    """R's coefficients; NaN where it stops with an error."""
    p = len(samples[0].truth)
    results = run_r("lmrob", [(s.X, s.y) for s in samples], timeout=3600)
    return [coef[:p] if len(coef) > p else np.full(p, np.nan) for _, coef in results]


def honesty(fits, samples):
    """The coverage of 95% intervals, the share of good rows flagged, and of fits with a group."""
    covered, flagged, grouped = [], [], []
    for fit, sample in zip(fits, samples, strict=True):
        low, high = np.asarray(fit.conf_int()).T
        covered.append((low <= sample.truth) & (sample.truth <= high))
        flagged.append(np.asarray(fit.outliers)[~sample.bad].mean())
        grouped.append(any(group.size > 1 for group in fit.groups))
    return [f"{np.mean(covered):.1%}", f"{np.mean(flagged):.2%}", f"{np.mean(grouped):.0%}"]


def cell(samples, methods):
    """The ratios, and the first method's further columns."""
    oracle = squared_errors([sample.oracle() for sample in samples], samples)
    ratios, further = [], []
    for method in methods:
        if method == "lmrob":
            errors = squared_errors(lmrob(samples), samples)
        else:
            used = samples[: len(samples) // 4] if method == "cbi" else samples
            fits = [sf.fit_arrays(sample.X, sample.y, method) for sample in used]
            errors = squared_errors([fit.params for fit in fits], samples)
        done = np.flatnonzero(np.isfinite(errors))
        ratios.append(errors[done].sum() / oracle[done].sum())
        if len(ratios) == 1 and method not in ("lmrob", "cbi"):
            noise = np.std(errors - ratios[0] * oracle) / np.sqrt(len(errors)) / errors.mean()
            further = [f"{noise:.0%}", *honesty(fits, samples)]
    return ratios, further


def main(options):
    source = harder if options.harder else scenarios
    names = options.scenarios or (harder.SCENARIOS if options.harder else scenarios.CLUSTERS)
    header = ["scenario", *options.methods, "error", "coverage", "good rows flagged", "groups"]
    for n, k in options.sizes:
        count = options.samples or SAMPLES.get((n, k), 400)
        print(f"\n{n:,} x {k}, {count:,} samples\n")
        print("|", " | ".join(header), "|\n" + "| --- " * len(header) + "|")
        contaminated = []
        for name in names:
            samples = draw_samples(source, name, n, k, count, options.seed)
            ratios, further = cell(samples, options.methods)
            if samples[0].bad.any():
                contaminated.append(ratios)
            print("|", " | ".join([name, *map(figure, ratios), *further]), "|", flush=True)
        if contaminated:
            means = map(figure, np.exp(np.log(contaminated).mean(axis=0)))
            print("|", " | ".join(["contaminated, geometric mean", *means]), "|", flush=True)


def figure(ratio):
    return f"{ratio:.2f}" if ratio < 10 else f"{ratio:,.0f}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--methods", nargs="+", default=["auto", "mm", "cbi", "lts", "lmrob"])
    parser.add_argument("--sizes", nargs="+", type=size, default=scenarios.SIZES)
    parser.add_argument("--scenarios", nargs="+")
    parser.add_argument("--samples", type=int)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--harder", action="store_true", help="the scenarios of harder.py")
    warnings.simplefilter("ignore", sf.SteadfitWarning)
    main(parser.parse_args())
