import numpy as np
import pandas as pd
import pytest

import steadfit as sf


@pytest.fixture
def classic():
    """Fit a shipped table with its rows counted from 1, as the publications do."""

    def fit(name, method="ols"):
        data = sf.datasets.load(name)
        data.index += 1
        return sf.fit(sf.datasets.formula(name), data, method)

    return fit


@pytest.fixture
def table():
    rng = np.random.default_rng(1)
    data = pd.DataFrame(rng.normal(size=(40, 2)), columns=["a", "b"])
    data["b"] += 3 + 0.5 * data["a"]
    data["g"] = np.array(list("pqr"))[np.arange(40) % 3]
    data["w"] = rng.uniform(0.5, 4, 40)
    data["y"] = 1 + 2 * data["a"] - data["b"] + 0.5 * rng.normal(size=40)
    return data
