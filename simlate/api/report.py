"""`write_report`, `compare` and `rank`: reports and tables from a study's dataset."""

import os
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from itertools import chain
from pathlib import Path

import pandas as pd
import xarray as xr

from simlate.config.display import Display
from simlate.core.errors import InputError
from simlate.report.answers import summarise
from simlate.report.study_report import draw_figures, report_page, study_tables, text_files
from simlate.report.summary import Announce, CommandOutput, Summary
from simlate.report.tables.comparison_tables import ranking
from simlate.report.tables.summary_csv import comparison
from simlate.report.view import StudyView
from simlate.simulation.parallel.spare_workers import spare_count, start_calls
from simlate.store.folder import Folder, find_run
from simlate.store.runs import open_run

_FEW_SCENARIOS = 2


def compare(dataset: xr.Dataset) -> pd.DataFrame:
    """Compare a study's results with those published in the paper.

    Parameters
    ----------
    dataset : xarray.Dataset
        From `simulate` or `open_run`.

    Returns
    -------
    pandas.DataFrame
        The rows of ``summary.csv`` that the paper also has, with the columns ``published``,
        ``tolerance`` and ``verdict``, which is ``agrees``, ``differs`` or ``unstable``.

    Examples
    --------
    >>> import simlate
    >>> ds = simlate.simulate(dgp="dgp1", n=500, L=2, iem="correct", bandwidth=3, reps=50)
    >>> sorted(set(simlate.compare(ds)["measure"]))
    ['bias', 'coverage', 'rmse']
    """
    return comparison([StudyView(dataset).pooled])


def rank(dataset: xr.Dataset) -> pd.DataFrame:
    """Rank designs and estimators by root mean squared error against the global effect.

    Parameters
    ----------
    dataset : xarray.Dataset
        From `simulate` or `open_run`, with ``target="global"``.

    Returns
    -------
    pandas.DataFrame
        One row for each candidate and estimand, the best first, with its ``rank``, its measures and
        their Monte Carlo standard errors. Candidates within Monte Carlo error share a rank.

    Examples
    --------
    >>> import simlate
    >>> ds = simlate.simulate("designs", n=300, assignment="cluster", reps=50)
    >>> sorted(simlate.rank(ds)["estimator"])
    ['hajek', 'ols', 'paper']
    """
    study = StudyView(dataset)
    if not study.ranked:
        raise InputError("nothing competes here; sweep a design or an estimator with target=global")
    return ranking(study)


def write_report(
    folder: str | os.PathLike[str], *, compare: bool | None = None, figures: bool | str = True
) -> Path:
    """Write a stored run's ``report.html``, ``summary.csv``, tables and figures.

    Parameters
    ----------
    folder : path
        The run's ``out`` folder.
    compare : bool, optional
        Whether to show the paper's published values; by default, as the run was set.
    figures : bool or "png"
        ``"png"`` leaves out the PDF copies, and False the figures.

    Returns
    -------
    pathlib.Path
        The path of ``report.html``.

    Examples
    --------
    >>> import simlate
    >>> ds = simlate.simulate("design", n=200, reps=50, out="study")
    >>> simlate.write_report("study", figures=False).name
    'report.html'
    """
    found = find_run(folder)
    rebuild(found, compare, Display.of({"figures": figures, "verbose": False}))
    return found.path / "report.html"


def rebuild(
    folder: Folder, compare: bool | None, display: Display, announce: Announce | None = None
) -> None:
    """Read a folder's studies, and write their files."""
    datasets = list(open_run(folder.path).values())
    with folder.locked():
        write_files(folder, datasets, display, announce, compare=compare)


def write_files(
    folder: Folder,
    datasets: Sequence[xr.Dataset],
    display: Display,
    announce: Announce | None,
    *,
    compare: bool | None = None,
    first: Callable[[], None] = lambda: None,
) -> None:
    """Write the report's files in a locked folder, and delete those of an earlier report.

    This process calls `first`, announces the answer and writes the tables. Any workers for figures
    draw meanwhile, and this process draws the rest afterwards.
    """
    written = {"report.html"}

    def write(files: Iterable[tuple[str, bytes]]) -> None:
        for name, content in files:
            folder.write(name, content)
            written.add(name)

    scenarios = sum(dataset["fingerprint"].size for dataset in datasets)
    shares = _shares(spare_count(), scenarios) if display.formats else []
    draw = partial(draw_figures, datasets, compare, display.formats, shares)
    figures = start_calls([partial(draw, worker) for worker in dict.fromkeys(shares)])
    first()
    studies = [StudyView(dataset, compare) for dataset in datasets]
    summary, shown = summarise(studies), [study_tables(study) for study in studies]
    if announce:
        announce(CommandOutput(summary, list(chain(*shown)) if display.verbose else []))
    write(text_files(studies, shown))
    drawn = list(chain(*figures()))
    write(file for figure in drawn for file in figure.files.items())
    folder.write("report.html", report_page(studies, shown, summary, drawn))
    folder.prune(keep=lambda name: name in written or name.endswith(".nc"))


def _shares(workers: int, scenarios: int) -> list[int]:
    """Say who draws each figure of a cycle: a worker by its number, or this process after them.

    This process starts late, so it takes fewer figures, and none if they are quick to draw.
    """
    others = list(range(workers))
    if workers and scenarios <= _FEW_SCENARIOS:
        return others
    return [*others, workers] * 2 + others


def summary(*studies: xr.Dataset) -> Summary:
    """Say in words what some studies assumed and found, as ``simlate run`` does.

    Parameters
    ----------
    *studies : xarray.Dataset
        Results of `simulate`, or selections from them.

    Returns
    -------
    Summary
        A notebook displays it with its table, and `print` gives its sentences.

    Examples
    --------
    >>> study = simlate.simulate("field", n=400, reps=50)
    >>> print(simlate.summary(study).assumed[0])
    Design: 400 units are assigned independently, with probability 50%.
    """
    if not studies:
        raise InputError("there is nothing to summarise; give a result of simulate")
    return summarise(list(map(StudyView, studies)))
