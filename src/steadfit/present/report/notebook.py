"""A fit as a small table, for a notebook. It draws nothing, so it needs no matplotlib."""

from steadfit.inference.glm import GlmResult
from steadfit.inference.result import Result
from steadfit.present import findings, naming
from steadfit.present.glm import classical_finding
from steadfit.present.report.tables import coefficient_table
from steadfit.present.report.templates import render


def notebook_html(fit: Result) -> str:
    """The coefficients, what the fit found, and its warnings."""
    baseline = (
        classical_finding(fit) if isinstance(fit, GlmResult) else findings.baseline_finding(fit)
    )
    lines = [baseline, findings.outlier_finding(fit)]
    return render(
        "notebook.html",
        fit=fit,
        model=naming.model_name(fit),
        table=coefficient_table(fit),
        lines=filter(None, lines),
    )
