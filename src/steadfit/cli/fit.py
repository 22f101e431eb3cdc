"""`steadfit fit`: its options, and which of them go together."""

import glob
import os
from dataclasses import dataclass
from typing import Any

import click

from steadfit.cli.common import Job, with_job
from steadfit.errors import InputError

_METHODS = "auto mm s tau lts lms lad cbi huber bisquare bi bi-huber m1s s1s ols"
_NEEDS = {  # an option, and those of which it needs one
    "trials": ("family",),
    "offset": ("family",),
    "link": ("family",),
    "bootstrap_kind": ("bootstrap",),
    "interval": ("predict",),
    "test": ("test_terms", "test_against"),
}
_IN_MEMORY_ONLY = ("family", "bootstrap", "report", "anova", "test_terms", "test_against")


@dataclass(frozen=True)
class Request:
    """The options of `steadfit fit` beyond those of a `Job`. None means that one was not given."""

    method: str | None
    options: tuple[str, ...]
    family: str | None
    link: str | None
    trials: str | None
    offset: str | None
    covariance: str | None
    cluster: str | None
    bootstrap: int | None
    bootstrap_kind: str | None
    anova: bool
    test_terms: bool
    test_against: str | None
    test: str | None
    predict: str | None
    interval: str | None
    report: str | None
    rows: str | None
    scheduler: str | None

    def has(self, name: str) -> bool:
        """Whether an option was given."""
        return getattr(self, name) is not None and getattr(self, name) is not False


@click.command("fit")
@with_job
@click.option("--method", metavar="NAME", help=f"One of: {_METHODS}. [default: auto]")
@click.option(
    "--option",
    "options",
    multiple=True,
    metavar="KEY=VALUE",
    help='A setting of the method, such as "loss=bisquare(3.5)". May be repeated.',
)
@click.option("--family", metavar="NAME", help="Fit a robust GLM: binomial, poisson or gamma.")
@click.option("--link", metavar="NAME", help="GLM: logit, probit, log or inverse.")
@click.option("--trials", metavar="COLUMN", help="GLM: the totals of a binomial count.")
@click.option("--offset", metavar="COLUMN", help='GLM: a column, or such as "log(exposure)".')
@click.option("--covariance", metavar="KIND", help="Standard errors: asymptotic or hc.")
@click.option("--cluster", metavar="COLUMN", help="Standard errors clustered by this.")
@click.option("--bootstrap", type=int, metavar="N", help="Add intervals from N resamples.")
@click.option("--bootstrap-kind", metavar="KIND", help="pairs (the default), residuals or fast.")
@click.option("--anova", is_flag=True, help="Add the robust analysis of variance.")
@click.option("--test-terms", is_flag=True, help="Add a test of each term.")
@click.option("--test-against", metavar="FORMULA", help="Add a test of this smaller model.")
@click.option("--test", metavar="KIND", help="For those tests: wald (the default) or deviance.")
@click.option("--predict", metavar="FILE", help="Add predictions for the rows of this file.")
@click.option("--interval", metavar="KIND", help="confidence (the default) or prediction.")
@click.option("--report", metavar="OUT.html", help="Write a page that explains the fit.")
@click.option("--rows", metavar="OUT.csv", help="Write each row's fit, residual and weight.")
@click.option("--scheduler", metavar="ADDRESS", help="Fit on the Dask cluster at this address.")
def command(job: Job, **options: Any) -> None:
    """Fit the trend that most rows follow, and name the rows that disagree.

    FILE is a table (text, xlsx, Parquet or Stata), or - for standard input. A folder or a quoted
    glob of Parquet or CSV files is fitted out of core. FORMULA is such as "y ~ x + log(z) + site".
    """
    request = Request(**options)
    for name, needed in _NEEDS.items():
        if request.has(name) and not any(map(request.has, needed)):
            raise InputError(f"{_flag(name)} applies only with {' or '.join(map(_flag, needed))}.")
    if job.file == request.predict == "-":
        raise InputError("Only one of FILE and --predict can be standard input.")
    job.check_outputs(request.report, request.rows, inputs=[request.predict])

    from steadfit.cli import fitting

    if not (_is_many_files(job.file) or request.has("scheduler")):
        fitting.fit_in_memory(job, request)
        return
    refused = [_flag(name) for name in _IN_MEMORY_ONLY if request.has(name)]
    if refused := refused + ["--label"] * (job.label is not None):
        raise InputError(f"{refused[0]} needs the data in memory: give one file, not many.")
    fitting.fit_out_of_core(job, request)


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _is_many_files(file: str) -> bool:
    path = os.path.expanduser(file)
    return os.path.isdir(path) or (not os.path.exists(path) and glob.escape(path) != path)
