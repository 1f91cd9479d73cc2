"""`table`, `write_report`, `compare` and `rank`: reports and tables from a study's dataset."""

import json
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr
import yaml

from simlate.config.display import Display
from simlate.config.keys import flag, refuse_unknown
from simlate.config.parts import Function
from simlate.core.errors import InputError
from simlate.measures.own import KEYS as OWN_KEYS
from simlate.measures.own import layout_of, measures_in, with_measure
from simlate.report.answers import summarise
from simlate.report.study_report import draw_figures, report_page, study_tables, text_files
from simlate.report.summary import Announce, CommandOutput, Summary
from simlate.report.tables.chosen import StudyTable, chosen_table, usual_measures
from simlate.report.tables.comparison_tables import ranking
from simlate.report.tables.summary_csv import comparison
from simlate.report.view import StudyView, restore_study
from simlate.simulation.parallel.spare_workers import spare_count, start_calls
from simlate.store.folder import Folder, find_run
from simlate.store.runs import open_run, store_study

_FEW_SCENARIOS = 2


def table(
    dataset: xr.Dataset,
    measures: Any = None,
    rows: str | Sequence[str] | None = None,
    columns: str | Sequence[str] | None = None,
    labels: Mapping[Any, str] | None = None,
    caption: str | None = None,
    *,
    mcse: bool = False,
) -> StudyTable:
    """Make a table of some measures of a study.

    Parameters
    ----------
    dataset : xarray.Dataset
        From `simulate` or `open_run`, or a selection from it.
    measures : str, function or list, optional
        Built-in measures or the study's own by name, or functions of the dataset. A variable that
        has a value in each repetition, such as ``"se"``, gives its mean. By default, the
        usual ones.
    rows, columns : str or list of str, optional
        The dimensions, or keys that the cases set, that label them. ``"measure"`` may be one, and
        otherwise heads the columns. Any other dimension that varies is added to the rows.
    labels : dict, optional
        What to call any measure, dimension or value.
    caption : str, optional
    mcse : bool
        Whether to show each figure's Monte Carlo standard error.

    Returns
    -------
    StudyTable
        A notebook displays it. It has ``to_latex()``, ``to_markdown()`` and ``to_pandas()``.

    Examples
    --------
    >>> import simlate
    >>> ds = simlate.simulate("design", n=[100, 200], methods=["hac", "robust"], reps=50)
    >>> simlate.table(ds, ["rmse", "coverage"], rows="n", columns="method").to_pandas().shape
    (2, 3)
    """
    if not isinstance(labels, Mapping | None):
        raise InputError("labels must be a dict from a name or a value to its label")
    listed = measures_in(measures)
    study = StudyView(_with_measures(restore_study(dataset), listed, {}))
    names = list(listed) or usual_measures(study)
    return chosen_table(
        study, names, rows, columns, labels=labels, caption=caption, mcse=flag("mcse", mcse)
    )


def _with_measures(
    dataset: xr.Dataset, measures: Mapping[str, Function | None], keys: Mapping[str, Any]
) -> xr.Dataset:
    """Add users' measures. Their further arguments come from `keys`, or else from the study's."""
    for function in filter(None, measures.values()):
        given = yaml.safe_load(dataset.attrs["config"]) | dict(keys)
        values = {k: x for k, x in given.items() if k in function.parameters() and x is not None}
        swept = {key: 0 for key in function.parameters() if key in dataset.coords}
        dataset = with_measure(dataset, function.build(values | swept))
    return dataset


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
    folder: str | os.PathLike[str],
    *,
    compare: bool | None = None,
    figures: bool | str = True,
    **keys: Any,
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
    **keys
        `measures` to add to the stored run, with any keys of their own; and the `rows` and
        `columns` of the main table.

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
    rebuild(found, compare, Display.of({"figures": figures, "verbose": False}), keys=keys)
    return found.path / "report.html"


def rebuild(
    folder: Folder,
    compare: bool | None,
    display: Display,
    announce: Announce | None = None,
    keys: Mapping[str, Any] | None = None,
) -> None:
    """Read a folder's studies, store any measures that `keys` add, and write their files."""
    keys = dict(keys or {})
    layout = layout_of(keys)
    added = {name: x for name, x in measures_in(keys.get("measures")).items() if x}
    refuse_unknown(keys, [*OWN_KEYS, *(key for x in added.values() for key in x.parameters())])
    if not folder.path.is_dir():
        open_run(folder.path)  # It names the cause, where a lock would first make the folder.
    with folder.locked():
        stored = [_with_measures(x, added, keys) for x in open_run(folder.path).values()]
        datasets = [_with_layout(dataset, layout) for dataset in stored]
        for dataset in stored if added else ():
            store_study(folder, dataset)
        write_files(folder, datasets, display, announce, compare=compare)


def _with_layout(dataset: xr.Dataset, layout: Mapping[str, list[str]]) -> xr.Dataset:
    """Change what a study's main table shows, after checking that it can be shown."""
    if not layout:
        return dataset
    stored = json.loads(dataset.attrs.get("layout", "{}"))
    # An axis that is placed now leaves the place that it had.
    placed = {*layout.get("rows", ()), *layout.get("columns", ())}
    shown = {key: [x for x in names if x not in placed] for key, names in stored.items()}
    shown |= layout
    dataset = dataset.assign_attrs(layout=json.dumps(shown))
    measures = layout.get("measures", ["truth"])
    chosen_table(StudyView(dataset), measures, shown.get("rows"), shown.get("columns"))
    return dataset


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
