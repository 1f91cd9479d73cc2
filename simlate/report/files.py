"""Which tables and figures a study gets, and every file of its report."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

from matplotlib.figure import Figure

from simlate.report.figures import checks, design, measures, repetitions, versus
from simlate.report.figures.ranking import designs
from simlate.report.figures.style import render
from simlate.report.page import Section, page
from simlate.report.tables import (
    account,
    diagnostics,
    estimators,
    failures,
    iems,
    populations,
    ranking,
    truths,
)
from simlate.report.tables import measures as tables
from simlate.report.tables.markup import csv, table_files
from simlate.report.tables.summary_csv import comparison, summary
from simlate.report.tables.table import Table
from simlate.report.view import StudyView

_MOST_BANDWIDTH_FIGURES = 4


def compares_iems(results: StudyView) -> bool:
    """Tell whether the study has what the comparison of IEMs needs."""
    return results.has("limit") and "iem" in results.varying()


def study_tables(study: StudyView) -> list[Table]:
    """Give the tables to read: beside the paper's figures, if asked and there are any."""
    results = study.pooled
    found = [iems.iem_table(results, study.single())] if compares_iems(results) else []
    found += [iems.rejection_table(results)] if results.has("iem_rejection") else []
    found += [ranking.ranking_table(study)] if study.ranked else []
    if "estimator" in results.varying():
        found.append(estimators.estimator_table(results, study.single()))
    found += tables.paper_tables(results, compared=results.compared)
    found += [*tables.design_tables(results), truths.truth_table(results)]
    found += [account.account_table(results)] if results.parameters else []
    found += [populations.population_table(study)] if results is not study else []
    found += [diagnostics.diagnostic_table(results)] if results.has("limit") else []
    return [*found, failures.failure_table(results)]


def study_figures(study: StudyView) -> dict[str, Callable[[], Figure]]:
    """Choose a study's figures from the axes that were swept."""
    results, single = study.pooled, study.single()
    found: dict[str, Callable[[], Figure]] = {}
    if results.ranked:
        found["ranking"] = partial(designs, results)
    if compares_iems(results):
        found["comparison"] = partial(design.iems, results)
    if results.has("iem_rejection") and set(results.varying()) - {"iem"}:
        found["iem_test"] = partial(checks.rejections, results)
    if "effect_size" in results.varying():
        found["power"] = partial(design.power, results)
    elif results.parameters:
        found["power"] = partial(measures.automatic, results, "power")
    if tables.sweeps_bandwidth(results):
        points = results.points(results.varying())[:_MOST_BANDWIDTH_FIGURES]
        for k, point in enumerate(points, 1):
            found["bandwidth" + f"_{k}" * (k > 1)] = partial(design.bandwidth, results, point=point)
    for name in ("bias", "rmse", "coverage"):
        found[name] = partial(measures.automatic, results, name, compared=results.compared)
    if "n" in results.varying() and measures.curve_axis(results, "rmse") != "n":
        found["rmse_by_n"] = partial(measures.curves, results, "rmse", "n")
    factors = measures.factors(results, "coverage")
    if len(factors) == 2 and min(len(results.values(key)) for key in factors) > 2:
        found["heatmap"] = partial(measures.heatmap, results, "coverage")
    found["zip"] = partial(repetitions.zip_plot, single)
    found["studentised"] = partial(repetitions.studentised, single)
    if results.compared:
        found["published"] = partial(versus.published, results)
    return {f"{study.name}_{name}": draw for name, draw in found.items()}


def report_files(studies: Sequence[StudyView]) -> Iterator[tuple[str, bytes]]:
    """Make each file's path within the run's folder, and its content."""
    yield "summary.csv", csv(summary(studies)).encode()
    if compared := [study.pooled for study in studies if study.pooled.compared]:
        yield "comparison.csv", csv(comparison(compared)).encode()
    sections = []
    for study in studies:
        yield f"{study.name}.yaml", study.dataset.attrs["config"].encode()
        if study.ranked:
            yield f"{study.name}_ranking.csv", csv(ranking.ranking(study)).encode()
        shown, pictures = study_tables(study), {}
        for table in {t.name: t for t in tables.paper_tables(study.pooled) + shown}.values():
            yield from table_files(table).items()
        for name, draw in study_figures(study).items():
            files = render(name, draw())
            pictures[name] = files[f"figures/{name}.png"]
            yield from files.items()
        sections.append(Section(study, shown, pictures))
    yield "report.html", page(sections).encode()
