"""A few sentences that say what a study found."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from simlate.errors import counted
from simlate.measures.failures import FAILURES
from simlate.report.published import agreement
from simlate.report.view import StudyView
from simlate.report.wording import describe, digits_for, fixed, title

_SES = 3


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


def findings(results: StudyView) -> list[str]:
    """Say where coverage misses its level, where bias is real, and where repetitions failed."""
    sentences = [_coverage(results), _bias(results), _failures(results)]
    sentences += [agreement(results.comparison)] if results.compared else []
    return sentences + results.warnings


def _where(results: StudyView, row: Mapping[str, Any], *inner: str) -> str:
    return describe({key: row[key] for key in ("estimand", *results.varying(*inner))})


def _coverage(results: StudyView) -> str:
    level, rows = results.level, results.rows("coverage")
    # The error under the nominal level, which a coverage of 0 or 1 does not shrink to nothing.
    nominal = np.sqrt(level * (1 - level) / results.rows("intervals_used")["value"].clip(1))
    error = np.maximum(nominal, rows["mcse"]) if results.populations > 1 else nominal
    gap, cells = (rows["value"] - level) / error, rows["value"].count()
    parts = []
    for side, missed, pick in (("below", gap < -_SES, "idxmin"), ("above", gap > _SES, "idxmax")):
        if missed.any():
            worst = rows.loc[getattr(rows.loc[missed, "value"], pick)()]
            where = _where(results, worst, "method", "bandwidth")
            parts.append(
                f"{side} it in {missed.sum()} (as far as {worst['value']:.3f}, for {where})"
            )
    if not parts:
        return f"Coverage is within {_SES} Monte Carlo errors of {level:g} in all {cells} cells."
    return (
        f"Of {cells} cells, coverage misses {level:g} by over {_SES} Monte Carlo errors: "
        f"{'; '.join(parts)}."
    )


def _bias(results: StudyView) -> str:
    rows = results.rows("bias")
    real, cells = rows["value"].abs() > _SES * rows["mcse"] + 1e-12, rows["value"].count()
    if not real.any():
        return f"No bias among {cells} is as large as {_SES} Monte Carlo errors."
    share = (rows["value"].abs() / results.rows("rmse")["value"])[real]
    worst = rows.loc[share.idxmax()]
    return (
        f"Bias exceeds {_SES} Monte Carlo errors in {real.sum()} of {cells} cells. It matters most "
        f"for {_where(results, worst)}: {fixed(worst['value'], digits_for(worst['mcse']))}, which "
        f"is {share.max():.0%} of the RMSE."
    )


def _failures(results: StudyView) -> str:
    parts = []
    for name in FAILURES:
        rows = results.rows(name)
        if rows["value"].any():
            worst = rows.loc[rows["value"].idxmax()]
            keys = [
                key for key in results.varying("estimand", "method", "bandwidth") if key in rows
            ]
            where = describe({key: worst[key] for key in keys})
            parts.append(
                f"up to {worst['value']:,.0f} {name.replace('_', ' ')}"
                + f" ({where})" * bool(where)
            )
    if not parts:
        return "No repetition failed or was redrawn."
    return f"In {results.reps:,} repetitions there were {'; '.join(parts)}."
