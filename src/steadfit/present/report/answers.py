"""The report's first screen: four questions, answered in plain words."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from steadfit.arrays import Ints
from steadfit.inference.glm import GlmResult
from steadfit.inference.result import Result
from steadfit.present import findings, naming
from steadfit.present.glm import classical_finding
from steadfit.present.plots.rows import largest
from steadfit.present.report.effects import average_effect, term_effect
from steadfit.present.report.significance import term_pvalues
from steadfit.present.text import counted, listed, number

_MOST_EFFECTS = 3
_MOST_GROUPS = 2
_MOST_LISTED = 8
_MANY_OUTLIERS = 0.3


@dataclass(frozen=True)
class Answer:
    """A question, its answer in a few words, and the sentences behind that."""

    question: str
    verdict: str
    lines: list[str]
    tone: Literal["plain", "fine", "alert"] = "plain"


def answers(fit: Result, notes: Sequence[str] = (), *, bootstrapped: bool = False) -> list[Answer]:
    """The trend, the classical fit's error, the rows that disagree and the reasons for doubt."""
    return [_trend(fit), _baseline(fit), _outliers(fit), _doubts(fit, notes, bootstrapped)]


def next_step(fit: Result, found: Sequence[Answer]) -> str:
    """What the reader should do, given the `answers`."""
    if fit.baseline is fit:
        return "Fit a robust method too. Until then, an outlier may have bent the trend unseen."
    first = "First settle the doubts about the fit. " * (found[-1].tone == "alert")
    if not fit.row_flagged.any():
        return f"{first}Check in the plots that the trend has the right shape before you use it."
    if _by_chance(fit):
        return (
            f"{first}Glance at the worst rows in the table for recording errors, and check in the "
            "plots that the trend has the right shape."
        )
    return (
        f"{first}Look the suspect rows up at their source. Correct any that were recorded wrongly; "
        "if they are real, ask what they share that the model leaves out. You need not delete "
        "them: the fit gives them less say."
    )


def _trend(fit: Result) -> Answer:
    question, response = "What is the trend?", naming.response_name(fit)
    response = f"The chance of {response}" if naming.is_binary(fit) else response
    terms = naming.terms(fit)
    if not terms:
        return Answer(
            question, f"{response} is about {number(float(np.median(naming.expected(fit))))}", []
        )
    if isinstance(fit, GlmResult) and not fit.converged:
        return Answer(question, "The data does not settle it", ["See the doubts below."], "alert")
    pvalues = term_pvalues(fit)
    unclear = [t for t in terms if t.kind != "entangled" and pvalues.get(t.name, 0) > 0.05]
    clear = [t for t in terms if t.kind != "entangled" and t not in unclear]
    tangled = list(dict.fromkeys(v for t in terms if t.kind == "entangled" for v in t.variables))
    lines = [term_effect(fit, term) for term in clear[:_MOST_EFFECTS]]
    if len(clear) > _MOST_EFFECTS:
        lines.append(f"It also changes with {listed([t.name for t in clear[_MOST_EFFECTS:]], 5)}.")
    if tangled:
        lines += filter(None, (average_effect(fit, name) for name in tangled[:_MOST_EFFECTS]))
        lines.append(
            f"The model has a curve or an interaction in {listed(tangled, 5)}, so the effect is "
            "not the same everywhere."
        )
    if len(terms) == 1 and unclear and fit.scale > 0:
        lines.append(term_effect(fit, unclear[0]) + " That could be chance.")
    elif unclear:
        names = [term.name for term in sorted(unclear, key=lambda term: term.columns)]
        lines.append(f"No clear effect of {'any one of ' * (len(names) > 1)}{listed(names, 5)}.")

    inverse = isinstance(fit, GlmResult) and fit.link == "inverse"
    params, ways = fit.params.to_numpy() * (-1 if inverse else 1), dict[str, list[str]]()
    for term in clear[:_MOST_EFFECTS]:
        rising = "rises with" if params[term.columns[0]] > 0 else "falls with"
        ways.setdefault(rising if term.kind == "number" else "differs by", []).append(term.name)
    if shaped := [t for t in terms if t.kind == "entangled" and not pvalues.get(t.name, 0) > 0.05]:
        ways["varies with"] = list(
            dict.fromkeys(v for t in shaped for v in t.variables or [t.name])
        )
    if ways:
        *first, last = (f"{way} {listed(names, 4)}" for way, names in ways.items())
        verdict = f"{response} {', '.join(first)}{', and ' * bool(first)}{last}"
    else:
        verdict = f"No clear trend in {fit.design.response}"
    return Answer(question, verdict, lines)


def _baseline(fit: Result) -> Answer:
    name = naming.classical_name(fit)
    question = f"Would {name} have misled?"
    if fit.baseline is fit:
        line = "Only a robust fit beside it can tell."
        return Answer(question, f"Unknown: this fit is {name}", [line])
    if isinstance(fit, GlmResult) and not (fit.converged and fit.baseline.converged):
        return Answer(question, "Unknown", [classical_finding(fit) or "This fit did not converge."])
    lines = [findings.baseline_finding(fit, name)]
    if findings.misleading(fit):
        return Answer(question, "Yes", lines, "alert")
    if _unguarded(fit):
        return Answer(question, "It agrees with this fit, but both may be misled", lines)
    return Answer(question, "No, it agrees with this fit", lines, "fine")


def _outliers(fit: Result) -> Answer:
    question, count = "Which rows disagree?", int(fit.row_flagged.sum())
    if not count:
        line = "Every row lies within the usual scatter of the trend."
        return Answer(question, "None", [line], "fine")
    verdict = f"{count:,} of {counted(fit.nobs, 'row')}"
    sizes = np.bincount(fit.row_groups[fit.row_flagged])
    lines = [findings.group_finding(fit, g) for g in fit.groups[:_MOST_GROUPS] if g.size > 1]
    left = fit.row_groups >= len(lines)
    rest = np.flatnonzero(left)
    if len(rest) == 1:
        lines.append(findings.group_finding(fit, fit.groups[-1]))
    elif len(rest):
        worst = listed(
            fit.design.labels[np.sort(largest(fit.row_standardised, _MOST_LISTED, left))]
        )
        alone = sizes[len(lines)] == 1
        where = "in no group" if alone else "alone or in smaller groups"
        which = f"; the worst are {worst}" if len(rest) > _MOST_LISTED else f": {worst}"
        lines.append(
            f"{len(rest):,} {'more ' * bool(lines)}rows lie off the trend, {where}{which}."
        )
    if _by_chance(fit):
        expected = fit.false_alarm_rate * fit.nobs
        lines.append(f"Clean data of this size would have about {expected:,.0f} flagged by chance.")
        return Answer(question, f"{verdict}, about as many as chance gives", lines)
    return Answer(question, verdict, lines, "alert")


def _by_chance(fit: Result) -> bool:
    """Whether the outliers are no more numerous and no more extreme than clean data's."""
    expected = fit.false_alarm_rate * fit.nobs
    few = fit.row_flagged.sum() <= expected + 2 * math.sqrt(expected)
    mild = np.abs(fit.row_standardised).max() < math.sqrt(2 * math.log(fit.nobs)) + 1
    return bool(expected >= 1 and few and mild)


def _unguarded(fit: Result) -> bool:
    """Whether some rows are remote, and the method is one that remote rows can capture."""
    if fit.settings._high_breakdown or isinstance(fit, GlmResult):  # A GLM warns itself.
        return False
    return len(_remote_rows(fit)) > 0


def _remote_rows(fit: Result) -> Ints:
    """The rows well beyond the cutoff for leverage, furthest first."""
    distances = fit.leverage.distances
    rows = np.flatnonzero(distances > fit.leverage.cutoff * max(1.5, math.log10(fit.nobs) / 2))
    return rows[np.argsort(-distances[rows], kind="stable")]


def _doubts(fit: Result, notes: Sequence[str], bootstrapped: bool) -> Answer:
    question, lines = "Any reason to doubt this fit?", [*fit.warnings, *notes]
    if fit.baseline is fit:
        lines.append("This method is not robust: one bad row can carry it anywhere.")
    elif _unguarded(fit):
        remote = fit.design.labels[_remote_rows(fit)]
        lines.append(
            f"Rows with unusual predictors ({listed(remote, 6)}) can pull this method "
            "towards them and so escape notice. Compare it with the default method."
        )
    if (share := fit.row_flagged.mean()) > _MANY_OUTLIERS:
        lines.append(
            f"{share:.0%} of the rows disagree. So many may be a second population, or a sign "
            "that the model lacks a predictor or a curve."
        )
    minor = [] if bootstrapped else [findings.small_sample_finding(fit)]
    if lines:
        lines += filter(None, minor)
        return Answer(question, f"Yes, {counted(len(lines), 'thing')} to check", lines, "alert")
    plain = "The fit converged with no warning. The plots show whether its shape suits the data."
    verdict = "Only that the sample is small" if any(minor) else "None found"
    return Answer(question, verdict, list(filter(None, minor)) or [plain], "fine")
