"""The summary that opens a study's report.

What a study sweeps shows what it asks: a ranking, a comparison of instrumental exposure mappings
(IEMs), power, a bandwidth, agreement with the paper, or else coverage.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from simlate.estimation.messages.names import NOT_THE_USUAL_LATE, in_words
from simlate.measures.power_curve import USUAL_POWER
from simlate.report.findings import findings
from simlate.report.published import agreement
from simlate.report.summary import Summary
from simlate.report.tables.iems import compares_iems, iem_table
from simlate.report.tables.measures import sweeps_bandwidth
from simlate.report.tables.overview import (
    MOST_ROWS,
    overview_table,
    published_ranges_table,
    truncated,
)
from simlate.report.tables.ranking import best_designs, ranking_table
from simlate.report.view import StudyView
from simlate.report.wording import captures, describe, digits_for, fixed, percent, span, title

_MOST_SENTENCES = 4
_IEM_MEASURES = {
    "unexplained_share": (
        "A correct exposure mapping (IEM) leaves none of the outcome's variance unexplained. "
        "These leave"
    ),
    "iem_rejection": "The test of each mapping, on the outcome, rejects",
}


def summarise(studies: Sequence[StudyView]) -> Summary:
    """Summarise the studies of a run.

    The figure and the table come from the first study, except that one table covers all studies if
    they all reproduce the paper.
    """
    pooled, answers = [study.pooled for study in studies], list(map(_answer, studies))
    names = [f"{study.name}: " if len(studies) > 1 else "" for study in studies]
    sentences = _named(names, (one.answer for one in answers))
    summary = replace(answers[0], figure=f"{studies[0].name}_{answers[0].figure}")
    compared = [results.comparison for results in pooled if results.compared]
    agreed = [agreement(pd.concat(compared))] if compared else []
    if all(one.figure == "published" for one in answers):
        sentences, agreed = agreed, []
        if len(studies) > 1 or len(pooled[0].comparison) > 3 * MOST_ROWS:
            summary = replace(summary, table=published_ranges_table(pooled))
    sentences += _named(names, ([*_iems(one), *_captured(one)] for one in pooled))
    warnings = dict.fromkeys(text for study in studies for text in study.warnings)
    found = _named(names, map(findings, studies))
    assumed = _named(names, map(_assumed, studies))
    found += agreed + _remarks(studies[0])
    return replace(
        summary, answer=sentences, findings=found, warnings=list(warnings), assumed=assumed
    )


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
    if "effect_size" in results.varying() or results.parameters:
        estimands = results.values("estimand")[:_MOST_SENTENCES]
        sizes = [key for key in ("effect_size", "n") if key in results.varying()][:1]
        table = overview_table(results, [*sizes, "estimand"], ["power", "coverage"])
        return Summary([_power(results, name) for name in estimands], table, "power")
    if sweeps_bandwidth(results):
        table = overview_table(results, ["bandwidth"], ["coverage"])
        return Summary(_bandwidths(results), table, "bandwidth")
    if results.compared and results.comparison["published"].notna().mean() >= 0.5:
        return Summary([agreement(results.comparison)], overview_table(results), "published")
    return Summary([_coverage(results)], overview_table(results), "coverage")


def _coverage(results: StudyView) -> str:
    coverage = results.dataset["coverage"]
    parts = [
        f"{span(coverage.sel({'method': method}).values)} ({title('method', method)})"
        for method in results.values("method")
    ]
    return f"The {results.level * 100:g}% intervals have coverage {', '.join(parts)}."


def _bandwidths(results: StudyView) -> list[str]:
    """Say for each method which bandwidth has the smallest worst-case error in coverage."""
    sentences = []
    for method in results.values("method"):
        own = results.dataset["coverage"].sel({"method": method})
        coverage = own.transpose("bandwidth", ...).values
        misses = np.abs(np.nan_to_num(coverage) - results.level).reshape(len(coverage), -1)
        best = int(misses.max(axis=1).argmin())
        sentences.append(
            f"{title('method', method)} has coverage {span(coverage)}, and comes closest to "
            f"{results.level:g} at {title('bandwidth', results.values('bandwidth')[best])} "
            f"({span(coverage[best])})."
        )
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
        return f"{start}, and highest for {describe(real[int(np.argmax(powers))])}."
    least = min(enough, key=lambda p: (value("population_size", p), -value("power", p)))
    reach = f"{start}. It reaches {USUAL_POWER:g} in {len(enough)} of {len(real)} cases"
    if "n" in least:
        return f"{reach}, with the fewest units for {describe(least)}."
    return f"{reach}, and is highest for {describe(least)}."


def _iems(results: StudyView) -> list[str]:
    """Report each IEM's unexplained variance and rejection rate in the first scenario."""
    names = results.values("iem")
    held = describe({key: results.values(key)[0] for key in results.varying() if key != "iem"})
    where = f" ({held})" if held else ""
    sentences = []
    for measure, text in _IEM_MEASURES.items():
        if results.has(measure):
            shares = [results.at(measure, {"iem": name}).value for name in names]
            ranked = sorted((share, k) for k, share in enumerate(shares) if np.isfinite(share))
            listed = ", ".join(f"{names[k]} {percent(round(share, 9))}" for share, k in ranked)
            sentences.append(f"{text}{where}: {listed or 'undefined'}.")
    return sentences
