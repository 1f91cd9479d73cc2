"""Which figures a study gets. IEM stands for instrumental exposure mapping."""

from collections.abc import Callable
from functools import partial

from matplotlib.figure import Figure

from simlate.report.figures import checks, design, measures, repetitions
from simlate.report.figures.published import published_scatter
from simlate.report.figures.ranking import designs
from simlate.report.tables.iems import compares_iems
from simlate.report.tables.measures import sweeps_bandwidth
from simlate.report.view import StudyView

_MOST_BANDWIDTH_FIGURES = 4


def study_figures(study: StudyView) -> dict[str, Callable[[], Figure]]:
    """Choose a study's figures from the axes that were swept."""
    results, single = study.pooled, study.first_population()
    found = _design_figures(results)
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
        found["published"] = partial(published_scatter, results)
    return {f"{study.name}_{name}": draw for name, draw in found.items()}


def _design_figures(results: StudyView) -> dict[str, Callable[[], Figure]]:
    """Choose the figures that answer a design question: ranking, IEMs, power or bandwidth."""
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
    if sweeps_bandwidth(results):
        points = results.points(results.varying())[:_MOST_BANDWIDTH_FIGURES]
        for k, point in enumerate(points, 1):
            name = f"bandwidth_{k}" if k > 1 else "bandwidth"
            found[name] = partial(design.bandwidth, results, point=point)
    return found
