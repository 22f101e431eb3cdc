"""Time `read_table` against `pandas.read_csv` on a clean CSV of a million rows.

Run: python benchmarks/read_csv.py
"""

import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import steadfit as sf

ROWS = 1_000_000
REPEATS = 3


def tables():
    rng = np.random.default_rng(0)
    numbers = pd.DataFrame(rng.normal(size=(ROWS, 5)).round(6)).add_prefix("x")
    yield "5 numbers", numbers
    site = rng.choice([f"site {k}" for k in range(30)], ROWS)
    yield "5 numbers, a factor", numbers.assign(site=site)
    yield (
        "an ID, 5 numbers with gaps",
        pd.concat(
            [("id" + numbers.index.astype(str)).to_series(numbers.index), numbers[numbers < 2]],
            axis=1,
        ),
    )
    day = np.datetime64("2020-01-01") + rng.integers(0, 1500, ROWS)
    yield "5 numbers, a date", numbers.assign(day=day)


def seconds(read, path):
    start = time.process_time()
    read(path)
    return time.process_time() - start


def main():
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "table.csv"
        print(f"{'columns':28}  pandas  steadfit  ratio")
        for name, table in tables():
            table.rename(columns={0: "id"}).to_csv(path, index=False)
            runs = [
                [seconds(r, path) for r in (pd.read_csv, sf.read_table)] for _ in range(REPEATS)
            ]
            theirs, ours = np.min(runs, axis=0)
            print(f"{name:28}  {theirs:5.2f}s  {ours:7.2f}s  {ours / theirs:5.2f}")


if __name__ == "__main__":
    main()
