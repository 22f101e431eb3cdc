"""Robust regression: the trend that most rows follow, and the rows that disagree."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

# Type checkers read the names here; at run time each is imported on first use, from `_HOMES`.
if TYPE_CHECKING:
    from steadfit import datasets as datasets
    from steadfit.api.fit import Fit as Fit
    from steadfit.api.linear import fit as fit
    from steadfit.api.linear import fit_arrays as fit_arrays

__version__ = "0.1.0"

_SUBMODULES = ("datasets", "plots")
_HOMES = {
    "fit": "api.linear",
    "fit_arrays": "api.linear",
    "fit_glm": "api.glm",
    "Fit": "api.fit",
    "compare": "api.compare",
    "Comparison": "api.compare",
    "Bootstrap": "api.bootstrap",
    "Group": "inference.groups",
    "read_table": "data.read",
    "diagnose": "api.diagnose",
    "row_influence": "diagnostics.single_row",
    "joint_influence": "diagnostics.joint",
    "k_clusters": "diagnostics.k_clusters",
    "forward_search": "diagnostics.forward",
    "rinfin": "diagnostics.rinfin",
    "l1_comparison": "diagnostics.l1_comparison",
    "influence_function": "diagnostics.influence_function",
    "sensitivity_curve": "diagnostics.sensitivity",
    "breakdown_curve": "diagnostics.breakdown",
    "SteadfitError": "errors",
    "InputError": "errors",
    "MissingExtraError": "errors",
    "SteadfitWarning": "errors",
    "Bisquare": "losses",
    "Hampel": "losses",
    "Huber": "losses",
    "LQQ": "losses",
    "Optimal": "losses",
    "Auto": "regression.auto",
    "BI": "regression.gm",
    "CBI": "regression.cbi",
    "LAD": "regression.lad",
    "LMS": "regression.lms",
    "LTS": "regression.lts",
    "M": "regression.m",
    "M1S": "regression.onestep",
    "MM": "regression.mm",
    "OLS": "regression.ols",
    "S": "regression.s",
    "S1S": "regression.onestep",
    "Tau": "regression.tau",
    "Scatter": "scatter.cloud",
    "mcd": "scatter.mcd",
    "mve": "scatter.mcd",
    "stahel_donoho": "scatter.stahel_donoho",
    "m_location": "scatter.univariate",
    "m_scale": "scatter.univariate",
    "mad": "scatter.univariate",
    "qn": "scatter.univariate",
}
__all__ = [*_HOMES, *_SUBMODULES]


def __getattr__(name: str) -> Any:
    if name in _SUBMODULES:
        return import_module(f"steadfit.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'steadfit' has no attribute {name!r}")
    globals()[name] = value = getattr(import_module(f"steadfit.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return sorted(__all__)
