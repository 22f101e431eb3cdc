"""`steadfit describe`, as a user runs it."""

import json

import pytest
from scipy.stats import median_abs_deviation

import steadfit as sf
from steadfit.cli import main

HBK = sf.datasets.load("hbk")


@pytest.fixture
def run(tmp_path, capsys):
    path = tmp_path / "hbk.csv"
    HBK.assign(name=[f"s{i + 1}" for i in HBK.index], tied=HBK.index // 70).to_csv(
        path, index=False
    )

    def run(*options):
        with pytest.raises(SystemExit) as stop:
            main(["describe", str(path), *options])
        return stop.value.code, *capsys.readouterr()

    return run


@pytest.mark.parametrize("method", ["mcd", "mve", "stahel-donoho"])
def test_the_fourteen_remote_rows_of_hbk(run, method):
    record = json.loads(run("x1", "x2", "x3", "--method", method, "--json")[1])
    assert record["outliers"] == list(range(1, 15))
    x1 = record["columns"]["x1"]
    assert x1["mad"] == pytest.approx(median_abs_deviation(HBK.x1, scale="normal"), rel=1e-5)
    assert (x1["qn"], x1["m_location"]) == (sf.qn(HBK.x1), sf.m_location(HBK.x1))


def test_an_option_reaches_the_estimator(run):
    record = json.loads(run("x1", "x2", "--option", "coverage=0.9", "--json")[1])
    assert record["objective"] == sf.mcd(HBK[["x1", "x2"]], coverage=0.9).objective


def test_text_names_rows_by_their_labels(run):
    code, out, _ = run("x1", "x2", "x3", "--label", "name")
    assert code == 0
    assert "Outliers: 14 of 75 rows" in out
    assert "s14" in out


def test_by_default_every_column_of_numbers_is_described_and_warnings_name_theirs(run):
    _, out, err = run("--json")
    assert list(json.loads(out)["columns"]) == [*HBK, "tied"]
    assert "were left out: name" in err
    assert "tied: The MAD is zero" in err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["name"], "name must hold numbers, but row 1 is 's1'"),
        (["x11"], "Did you mean 'x1'?"),
        (["--method", "mm"], "method must be one of mcd"),
        (["--option", "directions=5"], "An option of mcd must be"),
        (["--option", "coverage=most"], "coverage must be"),
        (["--weights", "x1"], "No such option"),
    ],
)
def test_bad_input_exits_with_two(run, options, message):
    code, out, err = run(*options)
    assert (code, out) == (2, "")
    assert message in err
