"""Every figure, as a function.

Each takes a study's dataset and returns a Matplotlib figure with a panel for each estimand. Given
`ax`, it draws the first estimand there instead. Keywords select from the dataset first, as in
``coverage(ds, estimand="LADE", method="hac")``. None uses pyplot or changes Matplotlib's settings.
"""

from typing import Any

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from simlate.core.errors import InputError, unknown
from simlate.core.keys.checks import choice, is_list
from simlate.measures.names import ALL_MEASURES
from simlate.report.figures import design, measures, ranking, repetitions
from simlate.report.figures.estimates import forest, se_by_bandwidth
from simlate.report.figures.published import published_scatter
from simlate.report.published import COMPARED
from simlate.report.view import StudyView

__all__ = [
    "bandwidth",
    "bias",
    "coverage",
    "designs",
    "forest",
    "heatmap",
    "iems",
    "measure",
    "nested_loop",
    "power",
    "published",
    "rmse",
    "rmse_by_n",
    "se_by_bandwidth",
    "studentised",
    "zip_plot",
]


def _select(dataset: xr.Dataset, selection: dict[str, Any]) -> StudyView:
    results = StudyView(dataset)
    wanted = {key: list(value) if is_list(value) else [value] for key, value in selection.items()}
    for key, values in wanted.items():
        if key not in results.dataset.dims:
            raise unknown("dimension", key, map(str, results.dataset.dims))
        if absent := [value for value in values if value not in results.values(key)]:
            raise InputError(
                f"{key}={absent[0]!r} is not in this study; use one of {results.values(key)}"
            )
    return StudyView(results.dataset.sel(wanted))


def measure(dataset: xr.Dataset, name: str, ax: Axes | None = None, **selection: Any) -> Figure:
    """Plot any measure, as curves, dots or a nested loop, whichever suits the axes swept.

    Parameters
    ----------
    dataset : xarray.Dataset
        From `simlate.simulate` or `simlate.open_run`, or a selection from it.
    name : str
        A measure, such as ``"median_length"``.
    ax : matplotlib.axes.Axes, optional
        Where to draw the first estimand; by default, a new figure with all of them.
    **selection
        A value, or a list of values, for any dimension.

    Returns
    -------
    matplotlib.figure.Figure
    """
    return measures.automatic(_select(dataset, selection).pooled, _check_measure(dataset, name), ax)


def bias(dataset: xr.Dataset, ax: Axes | None = None, **selection: Any) -> Figure:
    """Plot bias with its Monte Carlo intervals. The arguments are those of `measure`."""
    return measure(dataset, "bias", ax, **selection)


def rmse(dataset: xr.Dataset, ax: Axes | None = None, **selection: Any) -> Figure:
    """Plot RMSE with its Monte Carlo intervals. The arguments are those of `measure`."""
    return measure(dataset, "rmse", ax, **selection)


def coverage(dataset: xr.Dataset, ax: Axes | None = None, **selection: Any) -> Figure:
    """Plot coverage, with the nominal level and its Monte Carlo band."""
    return measure(dataset, "coverage", ax, **selection)


def rmse_by_n(dataset: xr.Dataset, ax: Axes | None = None, **selection: Any) -> Figure:
    """Plot RMSE against n on log axes, with the slope of n^(-1/2)."""
    return measures.curves(_select(dataset, selection).pooled, "rmse", "n", ax)


def heatmap(
    dataset: xr.Dataset, ax: Axes | None = None, name: str = "coverage", **selection: Any
) -> Figure:
    """Plot the measure `name` over two axes, for the first method."""
    return measures.heatmap(_select(dataset, selection).pooled, _check_measure(dataset, name), ax)


def nested_loop(
    dataset: xr.Dataset, ax: Axes | None = None, name: str = "coverage", **selection: Any
) -> Figure:
    """Plot the measure `name` for all scenarios in one line, over steps that show the axes."""
    return measures.nested_loop(
        _select(dataset, selection).pooled, _check_measure(dataset, name), ax
    )


def zip_plot(dataset: xr.Dataset, ax: Axes | None = None, **selection: Any) -> Figure:
    """Stack the confidence sets of the scenario whose coverage is farthest from its level."""
    return repetitions.zip_plot(_select(dataset, selection).first_population(), ax)


def studentised(dataset: xr.Dataset, ax: Axes | None = None, **selection: Any) -> Figure:
    """Plot studentised estimates against the normal, for one method and bandwidth."""
    return repetitions.studentised(_select(dataset, selection).first_population(), ax)


def published(
    dataset: xr.Dataset, ax: Axes | None = None, name: str = "coverage", **selection: Any
) -> Figure:
    """Plot bias, RMSE and coverage against the paper's; given `ax`, only the measure `name`."""
    return published_scatter(_select(dataset, selection).pooled, ax, choice(COMPARED)("name", name))


def bandwidth(dataset: xr.Dataset, ax: Axes | None = None, **selection: Any) -> Figure:
    """Plot the first scenario's coverage and length by bandwidth; given `ax`, its coverage."""
    return design.bandwidth(_select(dataset, selection).pooled, ax)


def power(dataset: xr.Dataset, ax: Axes | None = None, **selection: Any) -> Figure:
    """Plot power against n, effect size and p; given `ax`, against the first that is swept."""
    return design.power(_select(dataset, selection).pooled, ax)


def iems(dataset: xr.Dataset, ax: Axes | None = None, **selection: Any) -> Figure:
    """Compare the IEMs of a study run with diagnostics; given `ax`, their targets."""
    return design.iems(_select(dataset, selection).pooled, ax)


def designs(dataset: xr.Dataset, ax: Axes | None = None, **selection: Any) -> Figure:
    """Plot bias against standard deviation, for a study with ``target="global"``."""
    return ranking.designs(_select(dataset, selection).pooled, ax)


def _check_measure(dataset: xr.Dataset, name: str) -> str:
    """Accept a measure that the study has."""
    return str(choice([key for key in ALL_MEASURES if key in dataset])("name", name))
