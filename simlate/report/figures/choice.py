"""Which figures a study gets. IEM stands for instrumental exposure mapping."""

from collections.abc import Callable
from functools import partial

from matplotlib.figure import Figure

from simlate.measures.performance import MEASURES
from simlate.report.figures import design_plots, measure_plots, repetition_plots
from simlate.report.figures.design_plots import designs
from simlate.report.figures.measure_plots import published_scatter
from simlate.report.tables.comparison_tables import compares_iems
from simlate.report.tables.layouts import sweeps_bandwidth
from simlate.report.view import StudyView

_MOST_BANDWIDTH_FIGURES = 4


def study_figures(study: StudyView) -> dict[str, Callable[[], Figure]]:
    """Choose a study's figures from the axes that were swept."""
    results, single = study.pooled, study.first_population()
    found = _design_figures(results)
    for name in (x for x in ("bias", "rmse", "coverage") if not results.lacks(x)):
        found[name] = partial(measure_plots.automatic, results, name, compared=results.compared)
    for name in results.further_measures:
        file = name if name in MEASURES else f"measure_{name}"
        found[file] = partial(measure_plots.automatic, results, name)
    if (
        "rmse" in found
        and "n" in results.varying()
        and measure_plots.curve_axis(results, "rmse") != "n"
    ):
        found["rmse_by_n"] = partial(measure_plots.curves, results, "rmse", "n")
    factors = measure_plots.factors(results, "coverage")
    if (
        "coverage" in found
        and len(factors) == 2
        and min(len(results.values(key)) for key in factors) > 2
    ):
        found["heatmap"] = partial(measure_plots.heatmap, results, "coverage")
    if "coverage" in found and not results.lacks("model_se"):
        found["zip"] = partial(repetition_plots.zip_plot, single)
        found["studentised"] = partial(repetition_plots.studentised, single)
    if results.compared:
        found["published"] = partial(published_scatter, results)
    return {f"{study.name}_{name}": draw for name, draw in found.items()}


def _design_figures(results: StudyView) -> dict[str, Callable[[], Figure]]:
    """Choose the figures that answer a design question: ranking, IEMs, power or bandwidth."""
    found: dict[str, Callable[[], Figure]] = {}
    if results.ranked:
        found["ranking"] = partial(designs, results)
    if compares_iems(results):
        found["comparison"] = partial(design_plots.iems, results)
    if results.has("iem_rejection") and set(results.varying()) - {"iem"}:
        found["iem_test"] = partial(design_plots.rejections, results)
    if "effect_size" in results.varying():
        found["power"] = partial(design_plots.power, results)
    elif results.parameters or results.has("p_value"):
        found["power"] = partial(measure_plots.automatic, results, "power")
    if sweeps_bandwidth(results):
        points = results.points(results.varying())[:_MOST_BANDWIDTH_FIGURES]
        for k, point in enumerate(points, 1):
            name = f"bandwidth_{k}" if k > 1 else "bandwidth"
            found[name] = partial(design_plots.bandwidth, results, point=point)
    return found
