"""Every figure, as a function.

Each takes a study's dataset and returns a Matplotlib figure with a panel for each estimand. Given
`ax`, it draws the first estimand there instead. Keywords select from the dataset first, as in
``coverage(ds, estimand="LADE", method="hac")``. The exceptions are `forest` and `se_by_bandwidth`,
which take a table of estimates. None uses pyplot or changes Matplotlib's settings.

RMSE is the root mean squared error, and IEM an instrumental exposure mapping.
"""

from typing import Any

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from simlate.config.keys import choice, is_list
from simlate.core.errors import InputError, unknown
from simlate.measures.performance import MEASURES
from simlate.report.figures import design_plots, measure_plots, repetition_plots
from simlate.report.figures.measure_plots import published_scatter
from simlate.report.published import COMPARED
from simlate.report.view import StudyView
from simlate.trial.reports.trial_figures import forest, se_by_bandwidth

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
    """View the dataset at the selected labels, after checking that it has them."""
    results = StudyView(dataset, as_stored=True)
    wanted = {key: list(value) if is_list(value) else [value] for key, value in selection.items()}
    for key, values in wanted.items():
        if key not in results.dataset.dims:
            raise unknown("dimension", key, map(str, results.dataset.dims))
        if absent := [value for value in values if value not in results.values(key)]:
            raise InputError(
                f"{key}={absent[0]!r} is not in this study; use one of {results.values(key)}"
            )
    return StudyView(results.stored.sel(wanted))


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

    Examples
    --------
    >>> import simlate
    >>> ds = simlate.simulate("design", n=[100, 200, 400], reps=50)
    >>> figure = simlate.plot.measure(ds, "median_length")
    """
    results = _select(dataset, selection).pooled
    return measure_plots.automatic(results, _check_measure(results, name), ax)


def bias(dataset: xr.Dataset, ax: Axes | None = None, **selection: Any) -> Figure:
    """Plot bias with its 95% Monte Carlo intervals.

    Parameters
    ----------
    dataset : xarray.Dataset
        From `simlate.simulate` or `simlate.open_run`, or a selection from it.
    ax : matplotlib.axes.Axes, optional
        Where to draw the first estimand; by default, a new figure with all of them.
    **selection
        A value, or a list of values, for any dimension.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import simlate
    >>> ds = simlate.simulate("design", n=[100, 200, 400], reps=50)
    >>> figure = simlate.plot.bias(ds)
    """
    return measure(dataset, "bias", ax, **selection)


def rmse(dataset: xr.Dataset, ax: Axes | None = None, **selection: Any) -> Figure:
    """Plot the root mean squared error with its 95% Monte Carlo intervals.

    Parameters
    ----------
    dataset : xarray.Dataset
        From `simlate.simulate` or `simlate.open_run`, or a selection from it.
    ax : matplotlib.axes.Axes, optional
        Where to draw the first estimand; by default, a new figure with all of them.
    **selection
        A value, or a list of values, for any dimension.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import simlate
    >>> ds = simlate.simulate("design", n=[100, 200, 400], reps=50)
    >>> figure = simlate.plot.rmse(ds)
    """
    return measure(dataset, "rmse", ax, **selection)


def coverage(dataset: xr.Dataset, ax: Axes | None = None, **selection: Any) -> Figure:
    """Plot coverage, with the nominal level and its Monte Carlo band.

    Parameters
    ----------
    dataset : xarray.Dataset
        From `simlate.simulate` or `simlate.open_run`, or a selection from it.
    ax : matplotlib.axes.Axes, optional
        Where to draw the first estimand; by default, a new figure with all of them.
    **selection
        A value, or a list of values, for any dimension.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import simlate
    >>> ds = simlate.simulate("design", n=[100, 200, 400], reps=50)
    >>> figure = simlate.plot.coverage(ds, n=[200, 400])
    """
    return measure(dataset, "coverage", ax, **selection)


def rmse_by_n(dataset: xr.Dataset, ax: Axes | None = None, **selection: Any) -> Figure:
    """Plot RMSE against n on log axes, with the slope of n^(-1/2).

    Parameters
    ----------
    dataset : xarray.Dataset
        From `simlate.simulate` or `simlate.open_run`, or a selection from it.
        It must have several values of ``n``.
    ax : matplotlib.axes.Axes, optional
        Where to draw the first estimand; by default, a new figure with all of them.
    **selection
        A value, or a list of values, for any dimension.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import simlate
    >>> ds = simlate.simulate("design", n=[100, 200, 400], reps=50)
    >>> figure = simlate.plot.rmse_by_n(ds)
    """
    return measure_plots.curves(_select(dataset, selection).pooled, "rmse", "n", ax)


def heatmap(
    dataset: xr.Dataset, ax: Axes | None = None, name: str = "coverage", **selection: Any
) -> Figure:
    """Plot a measure over two axes, for the first interval method.

    Parameters
    ----------
    dataset : xarray.Dataset
        From `simlate.simulate` or `simlate.open_run`, or a selection from it.
        Exactly two of its axes, counting the bandwidth for measures of intervals, must vary.
    ax : matplotlib.axes.Axes, optional
        Where to draw the first estimand; by default, a new figure with all of them.
    name : str
        The measure.
    **selection
        A value, or a list of values, for any dimension.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import simlate
    >>> ds = simlate.simulate("design", n=[100, 200], p=[0.3, 0.5], reps=50)
    >>> figure = simlate.plot.heatmap(ds, name="rmse")
    """
    results = _select(dataset, selection).pooled
    return measure_plots.heatmap(results, _check_measure(results, name), ax)


def nested_loop(
    dataset: xr.Dataset, ax: Axes | None = None, name: str = "coverage", **selection: Any
) -> Figure:
    """Plot a measure for all scenarios in one line, above steps that show their settings.

    Parameters
    ----------
    dataset : xarray.Dataset
        From `simlate.simulate` or `simlate.open_run`, or a selection from it.
    ax : matplotlib.axes.Axes, optional
        Where to draw the first estimand; by default, a new figure with all of them.
    name : str
        The measure.
    **selection
        A value, or a list of values, for any dimension.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import simlate
    >>> ds = simlate.simulate("design", n=[100, 200], p=[0.3, 0.5], reps=50)
    >>> figure = simlate.plot.nested_loop(ds, name="bias")
    """
    results = _select(dataset, selection).pooled
    return measure_plots.nested_loop(results, _check_measure(results, name), ax)


def zip_plot(dataset: xr.Dataset, ax: Axes | None = None, **selection: Any) -> Figure:
    """Stack the confidence sets of the scenario whose coverage is farthest from its level.

    The sets are ordered by the absolute error over the standard error, and coloured by whether they
    contain the true value. Only the first population is shown.

    Parameters
    ----------
    dataset : xarray.Dataset
        From `simlate.simulate` or `simlate.open_run`, or a selection from it.
    ax : matplotlib.axes.Axes, optional
        Where to draw the first estimand; by default, a new figure with all of them.
    **selection
        A value, or a list of values, for any dimension.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import simlate
    >>> ds = simlate.simulate("design", n=200, reps=50)
    >>> figure = simlate.plot.zip_plot(ds)
    """
    return repetition_plots.zip_plot(_select(dataset, selection).first_population(), ax)


def studentised(dataset: xr.Dataset, ax: Axes | None = None, **selection: Any) -> Figure:
    """Plot quantiles of (estimate - truth) / standard error against normal quantiles.

    There is one line for each scenario, for the first population and method, at the automatic
    bandwidth if the study has it and otherwise at the first.

    Parameters
    ----------
    dataset : xarray.Dataset
        From `simlate.simulate` or `simlate.open_run`, or a selection from it.
    ax : matplotlib.axes.Axes, optional
        Where to draw the first estimand; by default, a new figure with all of them.
    **selection
        A value, or a list of values, for any dimension.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import simlate
    >>> ds = simlate.simulate("design", n=200, reps=50)
    >>> figure = simlate.plot.studentised(ds)
    """
    return repetition_plots.studentised(_select(dataset, selection).first_population(), ax)


def published(
    dataset: xr.Dataset, ax: Axes | None = None, name: str = "coverage", **selection: Any
) -> Figure:
    """Plot bias, RMSE and coverage against the paper's published values.

    Parameters
    ----------
    dataset : xarray.Dataset
        From `simlate.simulate` or `simlate.open_run`, or a selection from it.
        It must include some of the paper's scenarios.
    ax : matplotlib.axes.Axes, optional
        Where to draw the measure `name`; by default, a new figure with all three.
    name : str
        ``"bias"``, ``"rmse"`` or ``"coverage"``. Used only with `ax`.
    **selection
        A value, or a list of values, for any dimension.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import simlate
    >>> ds = simlate.simulate(dgp="dgp1", n=500, L=2, iem="correct", bandwidth=3, reps=50)
    >>> figure = simlate.plot.published(ds)
    """
    return published_scatter(_select(dataset, selection).pooled, ax, choice(COMPARED)("name", name))


def bandwidth(dataset: xr.Dataset, ax: Axes | None = None, **selection: Any) -> Figure:
    """Plot the first scenario's coverage and median interval length against the bandwidth.

    Parameters
    ----------
    dataset : xarray.Dataset
        From `simlate.simulate` or `simlate.open_run`, or a selection from it.
    ax : matplotlib.axes.Axes, optional
        Where to draw the first estimand's coverage; by default, a new figure with everything.
    **selection
        A value, or a list of values, for any dimension.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import simlate
    >>> ds = simlate.simulate("design", n=200, bandwidth=[2, 4, 8], reps=50)
    >>> figure = simlate.plot.bandwidth(ds)
    """
    return design_plots.bandwidth(_select(dataset, selection).pooled, ax)


def power(dataset: xr.Dataset, ax: Axes | None = None, **selection: Any) -> Figure:
    """Plot power against each numeric key that the study sweeps.

    Parameters
    ----------
    dataset : xarray.Dataset
        From `simlate.simulate` or `simlate.open_run`, or a selection from it.
    ax : matplotlib.axes.Axes, optional
        Where to draw the first estimand against the first of them; by default, a new figure.
    **selection
        A value, or a list of values, for any dimension.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import simlate
    >>> ds = simlate.simulate("design", n=200, effect_size=[0, 0.5, 1], reps=50)
    >>> figure = simlate.plot.power(ds)
    """
    return design_plots.power(_select(dataset, selection).pooled, ax)


def iems(dataset: xr.Dataset, ax: Axes | None = None, **selection: Any) -> Figure:
    """Compare IEMs: their targets, unexplained variance, cell sizes and performance.

    Parameters
    ----------
    dataset : xarray.Dataset
        From `simlate.simulate` or `simlate.open_run`, or a selection from it.
        The study must have been run with ``diagnostics=True``.
    ax : matplotlib.axes.Axes, optional
        Where to draw the first estimand's targets; by default, a new figure with everything.
    **selection
        A value, or a list of values, for any dimension.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import simlate
    >>> ds = simlate.simulate("iems", n=200, iem=["correct", "any"], reps=20)
    >>> figure = simlate.plot.iems(ds)
    """
    return design_plots.iems(_select(dataset, selection).pooled, ax)


def designs(dataset: xr.Dataset, ax: Axes | None = None, **selection: Any) -> Figure:
    """Plot bias against standard deviation for each design and estimator.

    Parameters
    ----------
    dataset : xarray.Dataset
        From `simlate.simulate` or `simlate.open_run`, or a selection from it.
        The study must sweep a design or an estimator, with ``target="global"``.
    ax : matplotlib.axes.Axes, optional
        Where to draw the first estimand; by default, a new figure with all of them.
    **selection
        A value, or a list of values, for any dimension.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import simlate
    >>> ds = simlate.simulate("designs", n=300, assignment="cluster", reps=50)
    >>> figure = simlate.plot.designs(ds)
    """
    return design_plots.designs(_select(dataset, selection).pooled, ax)


def _check_measure(results: StudyView, name: str) -> str:
    """Return `name` if the study has that measure, and otherwise raise `InputError`."""
    return str(
        choice([key for key in (*MEASURES, *results.further_measures) if results.has(key)])(
            "name", name
        )
    )
