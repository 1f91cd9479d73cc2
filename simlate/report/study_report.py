"""Which tables a study gets, and every file of its report."""

import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from importlib import import_module
from typing import Any

from simlate.core.forks import forked
from simlate.report import page
from simlate.report.answers import summarise, what_was_run
from simlate.report.html_tables import paragraph
from simlate.report.markup import csv, table_files
from simlate.report.summary import Summary
from simlate.report.table import Table
from simlate.report.tables import comparison_tables, detail_tables, layouts, summary_csv
from simlate.report.view import StudyView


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
    found += layouts.paper_tables(results, compared=results.compared)
    found += [
        *layouts.design_tables(results),
        *layouts.further_tables(results),
        detail_tables.truth_table(results),
    ]
    found += [detail_tables.calibration_table(results)] if results.parameters else []
    found += [detail_tables.population_table(study)] if results is not study else []
    found += [detail_tables.diagnostic_table(results)] if results.has("limit") else []
    return [*found, detail_tables.failure_table(results)]


def write_report_files(
    studies: Sequence[StudyView],
    write: Callable[[str, bytes], None],
    formats: Sequence[str],
    jobs: int = 1,
) -> tuple[Summary, list[Table]]:
    """Call ``write(path, content)`` for each file of the report; paths are relative to the run.

    Returns the summary and every table. Up to `jobs` processes draw the figures.
    """
    chosen = [_figures(study, formats) for study in studies]
    with forked([call for one in chosen for call in one.values()], jobs - 1) as figures:
        shown = [study_tables(study) for study in studies]
        for name, content in _texts(studies, shown):
            write(name, content)
        summary, pictures = summarise(studies), dict[str, bytes]()
        for files in figures():
            pictures |= files
            for name, content in files.items():
                write(name, content)
    sections = [
        section
        for study, its_tables, its_names in zip(studies, shown, chosen, strict=True)
        for section in _sections(study, its_tables, list(its_names), summary, pictures)
    ]
    title = f"Simulation: {', '.join(study.name for study in studies)}"
    write("report.html", page.page(title, summary, sections, pictures))
    return summary, [table for its_tables in shown for table in its_tables]


def _figures(study: StudyView, formats: Sequence[str]) -> dict[str, Callable[[], dict[str, bytes]]]:
    """Map the name of each of a study's figures to a function that renders its files."""
    if not formats:
        return {}

    from simlate.report.figures.choice import study_figures
    from simlate.report.figures.style import prepare, render

    def files(name: str, draw: Callable[[], Any]) -> dict[str, bytes]:
        return render(name, draw(), formats)

    prepare(list(map(study.values, study.axes)), formats)
    return {name: partial(files, name, draw) for name, draw in study_figures(study).items()}


def preload(formats: Sequence[str]) -> None:
    """Import the plotting code early, since that takes about as long as storing a study."""
    if formats:
        import_module("simlate.report.figures.choice")
        import_module("simlate.report.figures.style").prepare("", formats)


def _texts(
    studies: Sequence[StudyView], shown: Sequence[list[Table]]
) -> Iterator[tuple[str, bytes]]:
    """Yield the path and content of each CSV, YAML, Markdown and LaTeX file."""
    yield "summary.csv", csv(summary_csv.summary(studies)).encode()
    if compared := [study.pooled for study in studies if study.pooled.compared]:
        yield "comparison.csv", csv(summary_csv.comparison(compared)).encode()
    for study, its_tables in zip(studies, shown, strict=True):
        yield f"{study.name}.yaml", study.dataset.attrs["config"].encode()
        if study.ranked:
            yield f"{study.name}_ranking.csv", csv(comparison_tables.ranking(study)).encode()
        alone = layouts.paper_tables(study.pooled) if study.pooled.compared else []
        for table in alone + its_tables:
            yield from table_files(table).items()


def _sections(
    study: StudyView,
    shown: Sequence[Table],
    figures: Sequence[str],
    summary: Summary,
    pictures: Mapping[str, bytes],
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
        page.Section(f"Tables of {name}", [page.table_item(table, summary) for table in fresh]),
        page.Section(f"Figures of {name}", page.figure_items(others, pictures)),
        page.Section(f"Settings of {name}", settings),
    ]
