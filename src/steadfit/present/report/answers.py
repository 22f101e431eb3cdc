"""The report's first screen: four questions, answered in plain words."""

import math
import re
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


def next_step(fit: Result) -> str:
    """What the reader should do about the outliers."""
    if not fit.row_flagged.any():
        return "Check in the plots that the trend has the right shape, then use the coefficients."
    if _by_chance(fit):
        return (
            "Glance at the worst rows in the table for recording errors, and check in the plots "
            "that the trend has the right shape."
        )
    kept = "" if fit.baseline is fit else " You need not delete them: the fit gives them less say."
    return (
        "Look the suspect rows up at their source. Correct any that were recorded wrongly; if "
        f"they are real, ask what they share that the model leaves out.{kept}"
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
    lines = [_effect(fit, term) for term in clear[:_MOST_EFFECTS]]
    if len(clear) > _MOST_EFFECTS:
        lines.append(f"It also changes with {listed([t.name for t in clear[_MOST_EFFECTS:]], 5)}.")
    if tangled:
        lines.append(
            f"The model lets the effect of {listed(tangled, 5)} bend or depend on other "
            "predictors, so no single number states it; see the plots and the coefficients."
        )
    if len(terms) == 1 and unclear:
        lines.append(_effect(fit, unclear[0]) + " That could be chance.")
    elif unclear:
        names = [term.name for term in sorted(unclear, key=lambda term: term.columns)]
        lines.append(f"No clear effect of {'any one of ' * (len(names) > 1)}{listed(names, 5)}.")

    inverse = isinstance(fit, GlmResult) and fit.link == "inverse"
    params, ways = fit.params.to_numpy() * (-1 if inverse else 1), dict[str, list[str]]()
    for term in clear[:_MOST_EFFECTS]:
        rising = "rises with" if params[term.columns[0]] > 0 else "falls with"
        ways.setdefault(rising if term.kind == "number" else "differs by", []).append(term.name)
    if ways:
        *first, last = (f"{way} {listed(names)}" for way, names in ways.items())
        verdict = f"{response} {', '.join(first)}{', and ' * bool(first)}{last}"
    elif tangled:
        verdict = f"{response} is modelled on {listed(tangled, 3)}"
    else:
        verdict = f"No clear trend in {fit.design.response}"
    return Answer(question, verdict, lines)


def _effect(fit: Result, term: naming.Term) -> str:
    """One term's effect; for a factor, that of its best determined level."""
    design = fit.design
    names = {design.names[j] for j in term.columns}
    name = next(name for name in naming.strongest(fit) if name in names)
    step = 1.0
    if term.kind == "number":
        spread = design.basis.spread[term.columns[0]]
        step = 1.0 if 0.01 < spread < 500 else 10.0 ** math.floor(math.log10(spread))
        cause = f"Each extra {'unit' if step == 1 else f'{step:,.10g}'} of {name}"
    elif (level := re.fullmatch(r".*?\[T\.(.*)\]", name, re.DOTALL)) is not None:
        cause = f"Against {_reference(fit, term)}, {term.variables[0]} = {level[1]}"
    else:
        return f"Each level of {term.variables[0]} has its own value; see the coefficients."
    estimate = float(fit.params[name]) * step
    low, high = (float(end) * step for end in fit.conf_int().loc[name])
    return f"{cause} goes with {_change(fit, estimate, low, high)}."


def _reference(fit: Result, term: naming.Term) -> str:
    """The level of a factor that has no coefficient of its own."""
    assert fit.design.source is not None
    names = [*(fit.design.names[j] for j in term.columns), *fit.design.aliased]
    coded = {name.partition("[T.")[2][:-1] for name in names if name.startswith(term.name)}
    levels = {str(level) for level in fit.design.source.table[term.variables[0]].unique()}
    return (levels - coded).pop() if len(levels - coded) == 1 else "the reference level"


def _change(fit: Result, estimate: float, low: float, high: float) -> str:
    """A change in the linear predictor, with its interval, in terms of the response."""
    response, link = fit.design.response, fit.link if isinstance(fit, GlmResult) else None
    if link in ("log", "logit"):
        estimate, low, high = np.exp(np.clip([estimate, low, high], -700, 700))
        digits = int(np.clip(3 - math.log10(max(abs(estimate - 1), 1e-9)), 3, 8))
        what = f"the odds of {response}" if link == "logit" else f"the expected {response}"
        change = f"{number(estimate, digits)} times {what}"
    else:
        way, digits = "rise" if estimate >= 0 else "fall", 3
        if estimate < 0:
            estimate, low, high = -estimate, -high, -low
        what = response if link is None else f"the {link} of {response}"
        change = f"a {way} of {number(estimate, digits)} in {what}"
    interval = f" (95% interval {number(low, digits)} to {number(high, digits)})"
    return change + interval * bool(low < high)


def _baseline(fit: Result) -> Answer:
    name = naming.classical_name(fit)
    question = f"Would {name} have misled?"
    if fit.baseline is fit:
        line = "Fit again with the default method to see whether a few rows have bent it."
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
        where = "on their own" if alone else "in smaller groups or on their own"
        which = f"; the worst are {worst}" if len(rest) > _MOST_LISTED else f": {worst}"
        lines.append(f"{len(rest):,} {'more ' * bool(lines)}rows lie {where}{which}.")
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
        verdict = "Yes" if len(lines) == 1 else f"Yes, {len(lines)} reasons"
        return Answer(question, verdict, [*lines, *filter(None, minor)], "alert")
    plain = "The fit converged with no warning. The plots show whether its shape suits the data."
    verdict = "Only that the sample is small" if any(minor) else "None found"
    return Answer(question, verdict, list(filter(None, minor)) or [plain], "fine")
