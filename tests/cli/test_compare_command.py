import json

import numpy as np
import pytest

import steadfit as sf
from steadfit.cli import main


@pytest.fixture
def run(tmp_path, capsys):
    path = tmp_path / "pair.csv"
    sf.datasets.load("leverage_pair").to_csv(path, index=False)

    def run(*options):
        with pytest.raises(SystemExit) as stop:
            main(["compare", str(path), "y ~ x", *options])
        return stop.value.code, *capsys.readouterr()

    return run


def test_text_names_the_recommendation(run):
    code, out, _ = run()
    assert code == 0
    assert "Recommended: auto." in out


def test_json_counts_rows_from_one(run):
    record = json.loads(run("--json", "--methods", "ols,huber", "--method", "bi")[1])
    assert list(record["methods"]) == ["ols", "huber", "bi", "auto"]
    assert record["methods"][record["recommended"]]["outliers"] == [9, 10]


def test_weights_may_be_an_expression(run):
    record = json.loads(run("--json", "--methods", "ols", "--weights", "1/x^2")[1])
    data = sf.datasets.load("leverage_pair")
    slope = np.polyfit(data.x, data.y, 1, w=1 / data.x)[0]
    assert record["methods"]["ols"]["coefficients"]["x"]["estimate"] == pytest.approx(slope)


def test_an_unknown_method_exits_with_two(run):
    code, out, err = run("--methods", "ols,hubr")
    assert (code, out) == (2, "")
    assert "Did you mean 'huber'?" in err
