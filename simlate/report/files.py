"""Every file of a run's report."""

from collections.abc import Iterator, Sequence
from io import BytesIO

from simlate.report.figures import figures
from simlate.report.layout import Table
from simlate.report.markup import csv, latex, markdown
from simlate.report.results import Results, summary
from simlate.report.tables import failure_table, paper_tables, truth_table


def has_published(results: Results) -> bool:
    """Tell whether the paper has any of a study's figures."""
    return bool(results.frame["published"].notna().any())


def study_tables(results: Results, *, compare: bool) -> list[Table]:
    """Give the tables to read: beside the paper's figures, if asked and there are any."""
    compared = compare and has_published(results)
    return [*paper_tables(results, compared=compared), truth_table(results), failure_table(results)]


def report_files(studies: Sequence[Results], *, compare: bool) -> Iterator[tuple[str, bytes]]:
    """Make each file's path within the run's folder, and its content."""
    yield "summary.csv", csv(summary(studies)).encode()
    if compare and any(map(has_published, studies)):
        yield "comparison.csv", csv(summary(studies, compared=True)).encode()
    for results in studies:
        tables = {t.name: t for t in paper_tables(results) + study_tables(results, compare=compare)}
        for name, table in tables.items():
            yield f"tables/{name}.md", markdown(table).encode()
            yield f"tables/{name}.tex", latex(table).encode()
        for name, figure in figures(results, compared=compare):
            for kind in ("png", "pdf"):
                buffer = BytesIO()
                figure.savefig(buffer, format=kind, dpi=150)
                yield f"figures/{name}.{kind}", buffer.getvalue()
