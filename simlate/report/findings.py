"""Sentences that report a study's coverage, bias and failures.

A case here is one combination of scenario and estimand and, for coverage, of method and bandwidth.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from simlate.core.errors import counted
from simlate.report.view import StudyView
from simlate.report.wording import describe, digits_for, format_value, percent, title

_THRESHOLD = 3


class _Finding(NamedTuple):
    """A sentence, and the number of cases in which it finds a fault."""

    text: str
    cases: int = 0


def what_was_run(results: StudyView) -> str:
    """Describe the study in a sentence or two."""
    axes = "; ".join(f"{key} = {', '.join(map(str, results.values(key)))}" for key in results.axes)
    names = ", ".join(dict.fromkeys(network["name"] for network in results.networks))
    methods = ", ".join(title("method", method) for method in results.values("method"))
    return (
        f"{counted(results.dataset['error'].size, 'scenario')} ({axes}) on the network {names}, "
        f"with {results.reps:,} repetitions a scenario from seed {results.config['seed']}. "
        f"Estimands: {', '.join(results.values('estimand'))}. Intervals: {methods}, at bandwidth "
        f"{', '.join(map(str, results.values('bandwidth')))}. {results.caveat}"
    ).strip()


def findings(study: StudyView) -> list[str]:
    """Say where coverage misses its level, where bias is real, and where repetitions failed."""
    results = study.pooled
    general = [_coverage(results), _bias(results)]
    sentences = [finding.text for finding in general]
    if results is not study:
        # With few populations the pooled errors are wide, and can hide a problem that is clear in
        # the populations that were drawn. Report that too.
        own = zip(
            (_coverage(study.pooled_conditional), _bias(study.pooled_conditional)),
            general,
            strict=True,
        )
        sentences += [
            f"In the {results.populations} populations that were drawn, which may not be typical: "
            f"{mine.text[0].lower()}{mine.text[1:]}"
            for mine, everywhere in own
            if mine.cases > everywhere.cases
        ]
    return [*sentences, _failures(results)]


def _threshold(results: StudyView) -> tuple[float, str]:
    """Return how many Monte Carlo errors make a finding, as a number and in words.

    It is `_THRESHOLD` for one population. For a mean over several, it is the Student t quantile
    with the same tail probability.
    """
    if results.degrees_of_freedom == np.inf:
        return _THRESHOLD, f"{_THRESHOLD} Monte Carlo errors"
    limit = results.critical_value(math.erf(_THRESHOLD / math.sqrt(2)))
    return (
        limit,
        f"{limit:.3g} Monte Carlo errors (the limit for {results.populations} populations)",
    )


def _where(results: StudyView, row: Mapping[str, Any], *inner: str) -> str:
    """Name a row by its estimand, and by the axes and `inner` dimensions that vary."""
    return describe({key: row[key] for key in ("estimand", *results.varying(*inner))})


def _coverage(results: StudyView) -> _Finding:
    """Count the cases whose coverage is significantly off its level, and name the worst."""
    level, rows = results.level, results.rows("coverage")
    # Use the binomial error at the nominal level: the estimated one is zero at coverage 0 or 1.
    nominal = np.sqrt(level * (1 - level) / results.rows("intervals_used")["value"].clip(1))
    error = np.maximum(nominal, rows["mcse"]) if results.degrees_of_freedom < np.inf else nominal
    gap, (limit, errors) = (rows["value"] - level) / error, _threshold(results)
    if not (cases := gap.count()):
        return _Finding("Coverage is undefined: no case has both a true value and an interval.")
    parts = []
    for side, missed, pick in (("below", gap < -limit, "idxmin"), ("above", gap > limit, "idxmax")):
        if missed.any():
            worst = rows.loc[getattr(rows.loc[missed, "value"], pick)()]
            where = _where(results, worst, "method", "bandwidth")
            far = format_value(worst["value"], worst["mcse"], 3)
            parts.append(f"{side} it in {missed.sum()} (as far as {far}, for {where})")
    if not parts:
        return _Finding(
            f"Coverage is within {errors} of {level:g} in {_all_cases(cases)}{_undefined(gap)}."
        )
    return _Finding(
        f"Of {counted(cases, 'case')}{_undefined(gap)}, coverage misses {level:g} by over "
        f"{errors}: {'; '.join(parts)}.",
        (gap.abs() > limit).sum(),
    )


def _bias(results: StudyView) -> _Finding:
    """Count the cases with significant bias, and name the one where it is largest against RMSE."""
    rows, (limit, errors) = results.rows("bias"), _threshold(results)
    excess = rows["value"].abs() - limit * rows["mcse"]
    if not (cases := excess.count()):
        return _Finding("Bias cannot be judged: no case has both a true value and two estimates.")
    if not (real := excess > 1e-12).any():
        return _Finding(
            f"Bias is within {errors} of zero in {_all_cases(cases)}{_undefined(excess)}."
        )
    share = (rows["value"].abs() / results.rows("rmse")["value"])[real]
    worst = rows.loc[share.idxmax()]
    size = format_value(worst["value"], worst["mcse"], digits_for(worst["mcse"]))
    return _Finding(
        f"Bias exceeds {errors} in {real.sum()} of {counted(cases, 'case')}{_undefined(excess)}. "
        f"It matters most for {_where(results, worst)}: {size}, which is {percent(share.max())} "
        "of the RMSE.",
        real.sum(),
    )


def _all_cases(cases: int) -> str:
    return f"all {cases} cases" if cases > 1 else "the one case"


def _undefined(judged: pd.Series) -> str:
    """Note how many cases could not be judged, if any."""
    count = judged.isna().sum()
    return f" (it is undefined in {count} more)" if count else ""


def _failures(results: StudyView) -> str:
    """Report the largest count of each kind of failure, and where it occurred."""
    parts = []
    for name in results.failures:
        rows = results.rows(name)
        if rows["value"].any():
            worst = rows.loc[rows["value"].idxmax()]
            keys = [
                key for key in results.varying("estimand", "method", "bandwidth") if key in rows
            ]
            where = describe({key: worst[key] for key in keys})
            count = f"up to {worst['value']:,.0f} {name.replace('_', ' ')}"
            parts.append(f"{count} ({where})" if where else count)
    if not parts:
        return "No repetition failed or was redrawn."
    return f"In {results.reps:,} repetitions there were {'; '.join(parts)}."
