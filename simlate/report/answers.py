"""The summary that opens a study's report, with its sentences on coverage, bias and failures.

A case here is one combination of scenario and estimand and, for coverage, of method and bandwidth.

What a study sweeps shows what it asks: a ranking, a comparison of instrumental exposure mappings
(IEMs), power, a bandwidth, agreement with the paper, or else coverage.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from simlate.core.arrays import Bools, Floats
from simlate.core.errors import counted
from simlate.estimation.meanings import NOT_THE_USUAL_LATE, in_words
from simlate.estimation.methods import Own
from simlate.measures.performance import USUAL_POWER
from simlate.report.published import agreement
from simlate.report.summary import Summary
from simlate.report.table import Table
from simlate.report.tables.chosen import chosen_table, usual_measures
from simlate.report.tables.comparison_tables import (
    best_designs,
    compares_iems,
    iem_table,
    ranking_table,
)
from simlate.report.tables.layouts import captioned, sweeps_bandwidth
from simlate.report.tables.overview import (
    overview_table,
    published_ranges_table,
    truncated,
)
from simlate.report.view import StudyView
from simlate.report.wording import (
    captures,
    describe,
    digits_for,
    fixed,
    format_value,
    percent,
    span,
    title,
)

_THRESHOLD = 3

_MOST_SENTENCES = 4
_AS_OWN = {"method": Own.name, "bandwidth": ""}
_IEM_MEASURES = {
    "unexplained_share": (
        "A correct exposure mapping (IEM) leaves none of the outcome's variance unexplained. "
        "These leave"
    ),
    "iem_rejection": "The test of each mapping, on the outcome, rejects",
}


class _Finding(NamedTuple):
    """A sentence, and the number of cases in which it finds a fault."""

    text: str
    cases: int = 0


def what_was_run(results: StudyView) -> str:
    """Describe the study in a sentence or two."""
    axes = "; ".join(f"{key} = {', '.join(map(str, results.values(key)))}" for key in results.axes)
    names = ", ".join(dict.fromkeys(network["name"] for network in results.networks))
    methods = ", ".join(title("method", method) for method in results.values("method"))
    widths = ", ".join(map(str, results.values("bandwidth"))) if results.linked else ""
    on = f"on the network {names}" if results.linked else "with no network"
    return (
        f"{counted(results.dataset['error'].size, 'scenario')} ({axes}) {on}, "
        f"with {results.reps:,} repetitions a scenario from seed {results.config['seed']}. "
        f"Estimands: {', '.join(results.values('estimand'))}. Intervals: {methods}"
        f"{widths and f', at bandwidth {widths}'}. {results.caveat}"
    ).strip()


def findings(study: StudyView) -> list[str]:
    """Say where coverage misses its level, where bias is real, and where repetitions failed."""
    results = study.pooled
    general = [_coverage_finding(results), _bias(results)]
    judged = zip(("coverage", "bias"), general, strict=True)
    sentences = [finding.text for name, finding in judged if not results.lacks(name)]
    if results is not study:
        # With few populations the pooled errors are wide, and can hide a problem that is clear in
        # the populations that were drawn. Report that too.
        own = zip(
            (_coverage_finding(study.pooled_conditional), _bias(study.pooled_conditional)),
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
    point = {key: row[key] for key in ("estimand", *results.varying(*inner))}
    return describe(point | (_AS_OWN if row.get("own_interval") else {}))


def _present(results: StudyView, name: str) -> pd.DataFrame:
    """List a variable's rows, less those for which users' parts never give what it needs."""
    data = results.dataset
    lacking = data["absent"] | data.get(
        "gives_no_interval" if results.has(name, "method") else "gives_test_alone", False
    )
    lacking = lacking.broadcast_like(data[name]).transpose(*data[name].dims)
    return results.rows(name)[~lacking.values.ravel()]


def _coverage_finding(results: StudyView) -> _Finding:
    """Count the cases whose coverage is significantly off its level, and name the worst."""
    level, rows = results.level, _present(results, "coverage")
    # Use the binomial error at the nominal level: the estimated one is zero at coverage 0 or 1.
    nominal = np.sqrt(level * (1 - level) / _present(results, "intervals_used")["value"].clip(1))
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
    rows, (limit, errors) = _present(results, "bias"), _threshold(results)
    excess = rows["value"].abs() - limit * rows["mcse"]
    if not (cases := excess.count()):
        return _Finding("Bias cannot be judged: no case has both a true value and two estimates.")
    if not (real := excess > 1e-12).any():
        return _Finding(
            f"Bias is within {errors} of zero in {_all_cases(cases)}{_undefined(excess)}."
        )
    share = (rows["value"].abs() / _present(results, "rmse")["value"])[real]
    worst = rows.loc[share.idxmax()]
    size = format_value(worst["value"], worst["mcse"], digits_for(worst["mcse"]))
    return _Finding(
        f"Bias exceeds {errors} in {real.sum()} of {counted(cases, 'case')}{_undefined(excess)}. "
        f"It matters most for {_where(results, worst)}: {size}, which is {percent(share.max())} "
        "of the RMSE.",
        real.sum(),
    )


def _all_cases(cases: int) -> str:
    return {1: "the one case", 2: "both cases"}.get(cases, f"all {cases} cases")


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
            count = counted(int(worst["value"]), name.replace("_", " ").removesuffix("s"))
            parts.append(f"{count} ({where})" if where else count)
    if not parts:
        return "No repetition failed or was redrawn."
    return f"In {results.reps:,} repetitions, the worst case had {'; '.join(parts)}."


def summarise(studies: Sequence[StudyView]) -> Summary:
    """Summarise the studies of a run.

    The figure and the table come from the first study, except that one table covers all studies if
    they all reproduce the paper.
    """
    pooled, answers = [study.pooled for study in studies], list(map(_answer, studies))
    names = [f"{study.title}: " if len(studies) > 1 else "" for study in studies]
    sentences = _named(names, (one.answer for one in answers))
    summary = replace(answers[0], figure=f"{studies[0].name}_{answers[0].figure}")
    compared = [results.comparison for results in pooled if results.compared]
    agreed = [agreement(pd.concat(compared))] if compared else []
    if all(one.figure == "published" for one in answers):
        sentences, agreed = agreed, []
        if len(studies) > 1 or {"dgp", "iem", "n", "L"} <= {*pooled[0].varying()}:
            summary = replace(summary, table=published_ranges_table(pooled))
    summary = replace(summary, table=main_table(studies[0]) or summary.table)
    sentences += _named(names, ([*_iems(one), *_captured(one)] for one in pooled))
    warnings = dict.fromkeys(text for study in studies for text in study.warnings)
    found = _named(names, map(findings, studies))
    assumed = _named(names, map(_assumed, studies))
    found += agreed + _remarks(studies[0])
    return replace(
        summary, answer=sentences, findings=found, warnings=list(warnings), assumed=assumed
    )


def main_table(study: StudyView) -> Table | None:
    """Lay out the table that the keys ``rows``, ``columns`` or ``measures`` ask for, if they do."""
    if not study.layout:
        return None
    rows, columns = study.layout.get("rows"), study.layout.get("columns")
    panel = chosen_table(study, usual_measures(study), rows, columns).panel()
    notes = [f"{study.pooled.reps:,} repetitions."]
    return captioned(study.pooled, "main", "Performance", [panel], notes)


def _named(names: Sequence[str], texts: Iterable[Sequence[str]]) -> list[str]:
    """Put each study's name before its sentences."""
    return [name + text for name, own in zip(names, texts, strict=True) for text in own]


def _assumed(study: StudyView) -> list[str]:
    """Give a study's assumptions; for one of the paper's, the design alone."""
    return [x for x in study.assumed if x.startswith("Design") or not study.pooled.compared]


def _remarks(study: StudyView) -> list[str]:
    found = [NOT_THE_USUAL_LATE] if "LATE" in study.values("estimand") else []
    if study.parameters and "population" not in study.varying():
        found.append(
            "This describes one population, and another may have more power or less. To size a "
            "trial, use simlate plan, which averages over populations."
        )
    return found


def _captured(results: StudyView) -> list[str]:
    """Say how much of each effect an imperfect survey lets its estimand see."""
    if not results.has("captured_share"):
        return []
    shares = results.dataset["captured_share"]
    said = {x: captures(shares.sel(estimand=x).values.flat) for x in results.values("estimand")}
    return [f"{in_words(name)} {text}." for name, text in said.items() if text]


def _answer(study: StudyView) -> Summary:
    """Choose the sentences, table and figure that fit what one study sweeps."""
    results = study.pooled
    if study.ranked:
        return Summary(best_designs(study), truncated(ranking_table(study)), "ranking")
    if compares_iems(results):
        return Summary([], truncated(iem_table(results, study.first_population())), "comparison")
    tests_alone = results.lacks("coverage") and not results.lacks("power")
    if "effect_size" in results.varying() or results.parameters or tests_alone:
        estimands = results.values("estimand")[:_MOST_SENTENCES]
        table = overview_table(results, power=True)
        return Summary([_power(results, name) for name in estimands], table, "power")
    if sweeps_bandwidth(results):
        return Summary(_bandwidths(results), overview_table(results), "bandwidth")
    if results.compared and results.comparison["published"].notna().mean() >= 0.5:
        return Summary([agreement(results.comparison)], overview_table(results), "published")
    if results.lacks("coverage"):
        return Summary([], overview_table(results), "rmse")
    return Summary([_coverage(results)], overview_table(results), "coverage")


def _coverage(results: StudyView) -> str:
    rows = results.rows("coverage")
    methods = rows["method"].mask(rows.get("own_interval", rows["method"] == Own.name), Own.name)
    found = rows["value"].groupby(methods, sort=False)
    known = [x for x in found if x[1].notna().any()] or list(found)
    parts = [f"{span(values)} ({title('method', method)})" for method, values in known]
    return f"The {results.level * 100:g}% intervals have coverage {', '.join(parts)}."


def _bandwidths(results: StudyView) -> list[str]:
    """Say for each method which bandwidths have the smallest worst-case error in coverage."""
    sentences, widths, level = [], results.values("bandwidth"), results.level
    for method in results.values("method"):
        coverage, errors = (
            results.dataset[x]
            .sel({"method": method})
            .transpose("bandwidth", ...)
            .values.reshape(len(widths), -1)
            for x in ("coverage", "coverage_mcse")
        )
        if not (known := np.isfinite(coverage).any(axis=0)).any():
            continue
        misses = np.abs(np.nan_to_num(coverage[:, known]) - level)
        worst = np.arange(len(widths)), misses.argmax(axis=1)
        # The estimated error is zero at a coverage of 0 or 1.
        errors = np.fmax(errors[:, known][worst], math.sqrt(level * (1 - level) / results.reps))
        good = list(map(str, compress(widths, _as_good(misses[worst], errors))))
        verdict = f"it is closest to {level:g} at b={good[0]}"
        if len(good) > 1:
            among = "no bandwidth" if len(good) == len(widths) else f"none of b={', '.join(good)}"
            verdict = f"{among} is better than another beyond Monte Carlo error"
            verdict += "" if len(good) == len(widths) else ", and the rest are worse"
        sentences.append(f"{title('method', method)} has coverage {span(coverage)}; {verdict}.")
    return sentences


def _power(results: StudyView, estimand: str) -> str:
    """Describe an estimand's power, or the test's size if its true value is zero."""
    points = results.points(results.varying("method", "bandwidth"))

    def value(name: str, point: Mapping[str, Any]) -> float:
        return float(results.get(name, {**point, "estimand": estimand}))

    known = [p for p in points if np.isfinite(value("power", p))]
    real = [p for p in known if not abs(value("truth", p)) < 1e-12 + 3 * value("truth_mcse", p)]
    words = in_words(estimand)
    if not known:
        return f"{words} has no interval, and so no power."
    powers = [value("power", p) for p in real or known]
    if all(np.isnan(value("truth", p)) for p in known) and results.has("p_value"):
        return f"{words}: the test rejects at rate {span(powers)}."
    failed = any(results.leaves_out("power", {**p, "estimand": estimand}) for p in real or known)
    among = ", among the repetitions that gave an interval" if failed else ""
    if not real:
        rate = f"the test of no effect rejects at rate {span(powers)}{among}"
        return f"{words} is zero within Monte Carlo error, and {rate}."
    if len(points) == 1:
        truth = value("truth", real[0])
        digits, meaning = digits_for(abs(truth), 3), results.meanings.get(estimand)
        what = meaning.says(truth, digits) if meaning else f"it is {fixed(truth, digits)}"
        return f"{words}: {what}. It is detected with power {span(powers, 2)}{among}."
    start = f"{words}: the power is {span(powers, 2)}{among}"
    enough = [p for p in real if value("power", p) >= USUAL_POWER]
    if not enough:
        return f"{start}{_highest(results, estimand, real)}."
    least = min(enough, key=lambda p: (value("population_size", p), -value("power", p)))
    reach = f"{start}. It reaches {USUAL_POWER:g} in {len(enough)} of {len(real)} cases"
    if "n" in least:
        return f"{reach}, with the fewest units for {describe(least)}."
    return f"{reach}{_highest(results, estimand, real)}."


def _highest(results: StudyView, estimand: str, points: Sequence[Mapping[str, Any]]) -> str:
    """Name the point of highest power, if Monte Carlo error leaves only one."""
    powers, errors = np.transpose(
        [results.at("power", {**x, "estimand": estimand}) for x in points]
    )
    best = np.flatnonzero(_as_good(1 - powers, errors))
    return f", and is highest for {describe(points[best[0]])}" if len(best) == 1 else ""


def _as_good(losses: Floats, errors: Floats) -> Bools:
    """Mark the losses that are within two Monte Carlo errors of the least."""
    best = losses.argmin()
    return np.asarray(losses - losses[best] <= 2 * np.hypot(errors, errors[best]))


def _iems(results: StudyView) -> list[str]:
    """Report each IEM's unexplained variance and rejection rate in the first scenario."""
    axis = "iem" if "iem" in results.axes else "case"
    names = results.values(axis)
    held = describe({key: results.values(key)[0] for key in results.varying() if key != axis})
    where = f" ({held})" if held else ""
    sentences = []
    for measure, text in _IEM_MEASURES.items():
        if results.has(measure):
            shares = [results.at(measure, {axis: name}).value for name in names]
            ranked = sorted((share, k) for k, share in enumerate(shares) if np.isfinite(share))
            listed = ", ".join(f"{names[k]} {percent(round(share, 9))}" for share, k in ranked)
            sentences.append(f"{text}{where}: {listed or 'undefined'}.")
    return sentences
