"""`Fit`: a result with shortcuts to its summary, report and bootstrap."""

from dataclasses import dataclass
from typing import Any

from steadfit.inference.result import Result


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Result):
    """A fitted model. It is immutable and picklable, and uses statsmodels' names where it can."""

    def summary(self) -> str:
        """The coefficients beside those of least squares, the outlying rows, and any warnings."""
        from steadfit.present.summary import summary

        return summary(self)

    def to_dict(self) -> dict[str, Any]:
        """What `steadfit fit --json` prints: plain values, with None for what is not finite."""
        from steadfit.present.record import fit_record

        return fit_record(self)

    def __repr__(self) -> str:
        return f"<Fit {self.formula!r}: method {self.method}, {self.nobs} rows>"
