"""The functions that a formula can call: formulaic's, and a few more."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from formulaic.transforms import TRANSFORMS


@dataclass(frozen=True)
class Categories:
    """Values marked as a factor by ``C(values, contrasts, levels=...)``, not yet coded."""

    values: Any
    contrasts: Any = None
    levels: Iterable[Any] | None = None


ELEMENTWISE = {
    name: getattr(np, name)
    for name in (
        *("log", "log2", "log10", "log1p", "exp", "exp2", "expm1", "sqrt", "cbrt", "square"),
        *("abs", "sign", "floor", "ceil", "round", "clip", "minimum", "maximum", "where", "power"),
        *("sin", "cos", "tan", "arcsin", "arccos", "arctan", "sinh", "cosh", "tanh", "arcsinh"),
    )
}
_CONTRASTS = ("treatment", "sum", "helmert", "diff", "poly", "SAS")
CODINGS = frozenset(
    {*(f"contr.{name}" for name in _CONTRASTS), "Treatment", "Sum", "Helmert", "Diff", "Poly"}
)
# These work row by row, or else remember what they learnt from the fitted rows.
REPEATABLE = frozenset(
    {*ELEMENTWISE, *(f"np.{name}" for name in ELEMENTWISE), *CODINGS}
    | {"I", "C", "exp10", "poly", "bs", "cr", "cs", "cc", "center", "scale", "standardize"}
)


def _exp10(values: Any) -> Any:
    return np.power(10.0, values)


FUNCTIONS: dict[str, Any] = {**TRANSFORMS, **ELEMENTWISE, "exp10": _exp10, "C": Categories}
