"""Which tables a study gets, and every file of its report."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import xarray as xr

from simlate.report import page
from simlate.report.answers import main_table, what_was_run
from simlate.report.html_tables import paragraph
from simlate.report.markup import csv, table_files
from simlate.report.summary import Summary
from simlate.report.table import Table
from simlate.report.tables import comparison_tables, detail_tables, layouts, summary_csv
from simlate.report.tables.chosen import ERRORS_NOTE, chosen_table
from simlate.report.view import StudyView
from simlate.report.wording import file_stem


class Drawn(NamedTuple):
    """A figure: its position in the report, its study, its name, and its files by their paths."""

    position: int
    study: str
    name: str
    files: dict[str, bytes]


def study_tables(study: StudyView) -> list[Table]:
    """Build a study's tables, with the published values if it is compared with the paper."""
    results = study.pooled
    found = (
        [comparison_tables.iem_table(results, study.first_population())]
        if comparison_tables.compares_iems(results)
        else []
    )
    found += [comparison_tables.rejection_table(results)] if results.has("iem_rejection") else []
    found += [comparison_tables.ranking_table(study)] if study.ranked else []
    if "estimator" in results.varying():
        found.append(comparison_tables.estimator_table(results, study.first_population()))
    found += filter(None, [main_table(study)])
    found += _measure_tables(study)
    found += [
        *layouts.design_tables(results),
        *layouts.further_tables(results),
        detail_tables.truth_table(results),
    ]
    found += [detail_tables.calibration_table(results)] if results.parameters else []
    found += [detail_tables.population_table(study)] if results is not study else []
    found += [detail_tables.diagnostic_table(results)] if results.has("limit") else []
    return [*found, detail_tables.failure_table(results)]


def _measure_tables(study: StudyView) -> list[Table]:
    """Lay out bias, RMSE and coverage, as the paper does where the study has its axes."""
    results, found = study.pooled, {}
    tables = []
    if {"dgp", "iem"} <= set(results.axes):
        tables = layouts.paper_tables(results, compared=results.compared)
    else:
        coverage = f"Coverage of the {results.level * 100:g}% interval"
        found = {
            "bias_rmse": ("Bias and RMSE", ["bias", "rmse"]),
            "coverage": (coverage, ["coverage"]),
        }
        found = {name: x for name, x in found.items() if not results.lacks(x[1][0])}
    if study.extras:
        found["returned"] = "Means of your estimator's other numbers", study.extras
    for name, (caption, measures) in found.items():
        columns = ["method"] if results.has(measures[0], "method") else None
        panel = chosen_table(study, measures, None, columns, mcse=True).panel()
        tables.append(layouts.captioned(results, name, caption, [panel], [ERRORS_NOTE]))
    return tables


def draw_figures(
    datasets: Sequence[xr.Dataset],
    compare: bool | None,
    formats: Sequence[str],
    shares: Sequence[int],
    own: int,
) -> list[Drawn]:
    """Deal the studies' figures to `shares` in a cycle, and draw those that fall to `own`."""
    from simlate.report.figures.choice import study_figures
    from simlate.report.figures.style import render

    studies = [StudyView(dataset, compare) for dataset in datasets]
    chosen = [(x.name, *figure) for x in studies for figure in study_figures(x).items()]
    return [
        Drawn(k, study, name, render(name, draw(), formats))
        for k, (study, name, draw) in enumerate(chosen)
        if shares[k % len(shares)] == own
    ]


def report_page(
    studies: Sequence[StudyView],
    shown: Sequence[list[Table]],
    summary: Summary,
    drawn: Sequence[Drawn],
) -> bytes:
    """Write the page, from each study's tables and the figures that were drawn."""
    figures = [[x.name for x in sorted(drawn) if x.study == study.name] for study in studies]
    pictures = {path: content for x in drawn for path, content in x.files.items()}
    parts = zip(studies, shown, figures, strict=True)
    sections = [section for part in parts for section in _sections(*part, summary)]
    title = f"Simulation: {', '.join(study.title for study in studies)}"
    return page.page(title, summary, sections, pictures)


def text_files(
    studies: Sequence[StudyView], shown: Sequence[list[Table]]
) -> Iterator[tuple[str, bytes]]:
    """Yield the path and content of each CSV, YAML, Markdown and LaTeX file."""
    stored = [
        x if x.values("method") == x.stored_methods else StudyView(x.stored, as_stored=True)
        for x in studies
    ]
    yield "summary.csv", csv(summary_csv.summary(stored)).encode()
    if compared := [study.pooled for study in studies if study.pooled.compared]:
        yield "comparison.csv", csv(summary_csv.comparison(compared)).encode()
    for study, its_tables in zip(studies, shown, strict=True):
        yield f"{study.name}.yaml", study.dataset.attrs["config"].encode()
        if study.ranked:
            yield f"{study.name}_ranking.csv", csv(comparison_tables.ranking(study)).encode()
        alone = layouts.paper_tables(study.pooled) if study.pooled.compared else []
        for table in alone + its_tables:
            # The estimator's own intervals keep the files of the methods that they stand for.
            stem, own, _ = table.name.partition("_coverage_own")
            renamed = own and study.values("method") != study.stored_methods
            for name in (
                [f"{stem}_coverage_{x}" for x in study.stored_methods] if renamed else [table.name]
            ):
                yield from table_files(replace(table, name=file_stem(name))).items()


def _sections(
    study: StudyView,
    shown: Sequence[Table],
    figures: Sequence[str],
    summary: Summary,
) -> list[page.Section]:
    """Build one study's sections of the page: tables, figures and settings."""
    attrs, name = study.dataset.attrs, study.name
    versions = ", ".join(map(" ".join, json.loads(attrs["versions"]).items())) + "."
    for file, digest in json.loads(attrs["input_hashes"]).items():
        versions += f" SHA-256 of {file}: {digest}."
    settings = [
        page.Item("", paragraph(what_was_run(study.pooled))),
        page.settings_item("run", f"{name}.yaml", attrs["config"], versions),
    ]
    others = [figure for figure in figures if figure != summary.figure]
    # A table that opens the page in full is not shown again.
    fresh = [x for x in shown if not any(x.panels == top.panels for top in summary.tables)]
    return [
        page.Section(
            f"Tables of {study.title}", [page.table_item(table, summary) for table in fresh]
        ),
        page.Section(f"Figures of {study.title}", figures=others),
        page.Section(f"Settings of {study.title}", settings),
    ]
