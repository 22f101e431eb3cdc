"""Fits on a real cluster of worker processes, on the loopback interface."""

import json
import os

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster, WorkerPlugin

import steadfit as sf
from steadfit.cli import main

FORMULA = "y ~ x + z + site"


@pytest.fixture(scope="module")
def cluster():
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, processes=True, memory_limit="1GB", **options) as running:
        yield running


@pytest.fixture(scope="module")
def frame():
    """Every outlier is in the first 6,000 rows, which are the first two files."""
    rng, n = np.random.default_rng(7), 40_000
    x, z, site = rng.normal(size=n), rng.normal(size=n), rng.choice(list("abc"), n)
    y = 1 + 2 * x - z + (site == "c") + rng.normal(size=n)
    x[:6000] += 5
    y[:6000] -= 10
    return pd.DataFrame({"y": y, "x": x, "z": z, "site": site})


@pytest.fixture(scope="module")
def folder(frame, tmp_path_factory):
    path = tmp_path_factory.mktemp("parts")
    for number, (lo, hi) in enumerate([(0, 3000), (3000, 6000), (6000, 6000), (6000, 40_000)]):
        frame.iloc[lo:hi].to_parquet(path / f"part{number}.parquet", index=False)
    return path


def errors_apart(params, eager):
    return ((params - eager.params).abs() / eager.bse).max()


@pytest.mark.parametrize("method", ["auto", "mm", "huber", "bisquare"])
def test_outliers_in_the_first_partitions_and_an_empty_one(cluster, frame, folder, method):
    eager = sf.fit(FORMULA, frame, method)
    with Client(cluster):
        data = dd.read_parquet(folder)
        assert data.map_partitions(len).compute().tolist() == [3000, 3000, 0, 34_000]
        lazy = sf.fit(FORMULA, data, method)
    assert errors_apart(lazy.params, eager) < 0.1
    np.testing.assert_allclose(lazy.bse, eager.bse, rtol=0.05)


def test_the_command_line_uses_the_scheduler(cluster, frame, folder, capsys):
    before = cluster.scheduler.n_tasks
    address = ["--scheduler", cluster.scheduler_address]
    with pytest.raises(SystemExit, match="0"):
        main(["fit", str(folder), FORMULA, "--method", "mm", "--json", *address])
    record = json.loads(capsys.readouterr().out)
    params = pd.Series({name: c["estimate"] for name, c in record["coefficients"].items()})
    assert errors_apart(params, sf.fit(FORMULA, frame, "mm")) < 0.1
    assert cluster.scheduler.n_tasks > before


def test_a_worker_that_dies_in_mid_fit_costs_only_time(cluster, frame, folder, tmp_path):
    mark = str(tmp_path / "died")

    class DieOnce(WorkerPlugin):
        """Ends the first worker to start a 20th task, by when it holds partitions."""

        started = 0

        def transition(self, key, start, finish, **details):
            self.started += finish == "executing"
            if self.started == 20 and not os.path.exists(mark):
                open(mark, "w").close()
                os._exit(1)

    with Client(cluster) as client:
        client.register_plugin(DieOnce())
        lazy = sf.fit(FORMULA, dd.read_parquet(folder), "mm")
    assert os.path.exists(mark)
    assert errors_apart(lazy.params, sf.fit(FORMULA, frame, "mm")) < 0.1
