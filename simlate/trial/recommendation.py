"""The results that are shown beside those asked for: the recommended one, and each saturation's.

The defaults are the paper's estimator and interval. The recommendation is ``estimator=adjusted``
with ``methods=robust``, which allow for unequal propensities, strata and small samples.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from simlate.core.errors import InputError, UserCodeError, as_attributes, from_attributes
from simlate.estimation.estimator_warnings import SHORT_INTERVAL
from simlate.estimation.estimators import Adjusted
from simlate.estimation.specification import usual_trim
from simlate.exposure import ClusterSaturation, Constant
from simlate.inputs.covariates import read_covariates
from simlate.trial.estimate_rows import estimate_all
from simlate.trial.experiment import Experiment
from simlate.trial.request import Question
from simlate.trial.saturation import identified_by

_LENGTH = 0.1
_CAUSES = {
    "unequal_propensities": "it weights units by their propensities, which differ",
    "shares_differ": "it allows for the shares that were assigned",
    "neighbourhood_size": "it adjusts for the sizes of neighbourhoods",
    "small_cells": "it allows for how few independent units or groups there are",
    "weak_first_stage": "it stays valid with a weak first stage",
}


def recommend(experiments: Sequence[Experiment], default: pd.DataFrame) -> dict[str, Any] | None:
    """Give the recommended ``rows``, ``warnings`` and ``reason``, if they are to be shown.

    That is where the user chose no estimator or method, and an estimate moves by over a standard
    error or an interval's length by over 10%. If its interval falls short in redraws, a warning is
    added to the `default` table in any case.
    """
    experiment = experiments[0]
    if experiment.request.method.chosen:
        return None
    try:
        table = estimate_all(_as_recommended(experiments))[1]
    except UserCodeError:
        raise
    except InputError:
        # As where trimming leaves a cell empty: there is then nothing to recommend.
        return None
    short = [x for x in from_attributes(table.attrs) if x.code == SHORT_INTERVAL]
    change = _change(default, table) if len(table) == len(default) else ""
    if short:
        # The default interval is no safer, and the redraws have used these keys after all.
        used = ("seed ", "test_draws ")
        kept = [x for x in from_attributes(default.attrs) if not x.text.startswith(used)]
        advice = "use estimator=adjusted methods"
        found = [x._replace(text=x.text.replace("use methods", advice)) for x in short]
        default.attrs |= as_attributes([*kept, *found])
    if not change:
        return None
    causes = [text for code, text in _CAUSES.items() if code in default.attrs["warning_codes"]]
    if experiment.design.strata is not None:
        causes.append("it allows for the strata")
    if experiment.request.method.covariates:
        causes.append("it adjusts for the covariates")
    why = "; ".join(causes) or "it adjusts for chance imbalance, and corrects for small samples"
    return {
        "rows": table.reset_index().to_dict("records"),
        "control_mean": table.attrs["control_mean"],
        "meanings": table.attrs["meanings"],
        "samples": table.attrs["samples"],
        "warnings": [
            x.text
            for x in from_attributes(table.attrs)
            if x.text not in default.attrs["warnings"] and x not in short
        ],
        "notes": [x for x in table.attrs["notes"] if x not in default.attrs["notes"]],
        "reason": f"The recommended result is that of estimator=adjusted methods=robust: {change}, "
        f"because {why}.",
    }


def _as_recommended(experiments: Sequence[Experiment]) -> list[Experiment]:
    data = experiments[0]
    request, method = data.request, data.request.method
    inference = replace(method.inference, methods=("robust",))
    method = replace(method, estimators=(Adjusted(trim=usual_trim()),), inference=inference)
    covariates = None
    if method.covariates:
        covariates = read_covariates(
            method.covariates, data.frame, data.design, request.design.keys, {}
        )
    request = replace(request, method=method)
    read = covariates.notices if covariates else []
    return [
        replace(x, request=request, covariates=covariates, warnings=[*x.warnings, *read])
        for x in experiments
    ]


def _change(default: pd.DataFrame, other: pd.DataFrame) -> str:
    """Describe the first material difference between two tables of the same rows, if any."""
    pairs = list(zip(default.itertuples(), other.itertuples(), strict=True))
    usable = [(a, b) for a, b in pairs if not np.isnan(b.lower)]
    for a, b in usable:
        if abs(a.estimate - b.estimate) > a.se + 1e-12:
            return f"{a.Index} moves from {a.estimate:.3g} to {b.estimate:.3g}"
    for a, b in usable:
        before, after = a.upper - a.lower, b.upper - b.lower
        if np.isnan(before):
            return f"it has an interval for {a.Index}"
        if np.isinf(after):
            return f"its confidence set for {a.Index} is unbounded"
        if after > 3 * before > 0:
            return f"its interval for {a.Index} is {after / before:,.1f} times as long"
        if before > 0 and abs(after / before - 1) > _LENGTH:
            longer = "longer" if after > before else "shorter"
            return f"its interval for {a.Index} is {abs(after / before - 1):.0%} {longer}"
    return ""


def by_saturation(experiments: Sequence[Experiment]) -> dict[str, Any] | None:
    """Estimate what a saturation design identifies, if the effects that were asked pool those.

    The result has the form of the recommended one. Its estimator and methods are the user's, if
    they chose any, and otherwise the recommended ones.
    """
    first = experiments[0]
    request, shares = first.request, first.design.saturations
    pooled = first.exposure is None or isinstance(first.iem, Constant)
    if not (shares and first.draws.saturation is not None and pooled and first.question.of_cells):
        return None
    if request.question.effect or any(x.whole for x in request.method.estimators):
        return None
    chosen = experiments if request.method.chosen else _as_recommended(experiments)
    wanted, tables, lacking = identified_by(shares, first.has_d), [], []
    for names in (("ADEY", "LADE"), ("ASEY",), ("ATEY",)):
        levels = tuple(t for t, own in wanted.items() if names[0] in own)
        named = tuple(x for x in names if any(x in own for own in wanted.values()))
        question = Question(None, named, levels, min(shares), 0)
        asked = replace(chosen[0].request, question=question)
        iem = ClusterSaturation().among(shares)
        try:
            tables += [estimate_all([x.under(asked, iem) for x in chosen])[1]] if levels else []
        except InputError as error:
            # As where a small trial has an empty cell. The others are still worth showing.
            lacking.append(f"There is no {names[0]} by saturation, as {error}.")
    if not tables:
        return None
    lists = ("control_mean", "meanings", "warnings", "warning_codes", "notes")
    found = {key: [x for table in tables for x in table.attrs[key]] for key in lists}
    found["notes"] = list(dict.fromkeys([*found["notes"], *lacking]))
    rows = [row for table in tables for row in table.reset_index().to_dict("records")]
    return found | {"rows": rows, "samples": tables[0].attrs["samples"]}
