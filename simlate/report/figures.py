"""Figures of bias, RMSE and coverage: a panel an estimand, a row a scenario."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from simlate.report.results import Results
from simlate.report.wording import describe, title

_COLOURS = ("#0072B2", "#D55E00", "#009E73")  # Okabe and Ito's, safe for colour blindness
_Z = 1.96
_MOST_ROWS, _MOST_PANELS = 40, 4


def figures(results: Results, *, compared: bool) -> Iterator[tuple[str, Figure]]:
    """Draw a study's figures, each with the stem of its files."""
    estimands = results.values("estimand")
    for measure in ("bias", "rmse", "coverage"):
        keys = results.varying() + ["bandwidth"] * (measure == "coverage") or ["dgp"]
        product = itertools.product(*map(results.values, keys))
        points = [dict(zip(keys, values, strict=True)) for values in product]
        pages = list(
            itertools.product(
                range(0, len(points), _MOST_ROWS), range(0, len(estimands), _MOST_PANELS)
            )
        )
        for number, (row, panel) in enumerate(pages, 1):
            shown = points[row : row + _MOST_ROWS], estimands[panel : panel + _MOST_PANELS]
            suffix = f"_{number}" if len(pages) > 1 else ""
            yield f"{results.name}_{measure}{suffix}", _page(results, measure, *shown, compared)


def _page(
    results: Results,
    measure: str,
    points: list[dict[str, Any]],
    estimands: list[str],
    compared: bool,
) -> Figure:
    figure = Figure(
        figsize=(3.2 + 2 * len(estimands), 1.9 + 0.24 * len(points)), layout="constrained"
    )
    axes = figure.subplots(1, len(estimands), sharey=True, squeeze=False)[0]
    for ax, estimand in zip(axes, estimands, strict=True):
        _dots(ax, results, measure, [{**p, "estimand": estimand} for p in points], compared)
        ax.set_title(estimand, fontsize=10)
    axes[0].set_yticks(range(len(points)), [describe(point) for point in points])
    axes[0].set_ylim(len(points) - 0.5, -0.5)
    entries = {k: h for ax in axes for h, k in zip(*ax.get_legend_handles_labels(), strict=True)}
    figure.legend(
        entries.values(), entries, loc="outside lower center", ncols=5, frameon=False, fontsize=8
    )
    heading = f"{title('measure', measure)}, with 95% Monte Carlo intervals"
    figure.suptitle(f"{heading}\n{results.caveat}".strip(), fontsize=10)
    return figure


def _dots(
    ax: Axes, results: Results, measure: str, points: list[dict[str, Any]], compared: bool
) -> None:
    methods = results.values("method") if measure == "coverage" else [None]
    extent = []
    for k, method in enumerate(methods):
        rows = [results.at(measure, {**point, "method": method}) for point in points]
        value, mcse, paper = (
            np.array([r[c] for r in rows]) for c in ("value", "mcse", "published")
        )
        y = np.arange(len(rows)) + 0.36 * (k - (len(methods) - 1) / 2)
        label = title("method", method) if method else "simlate"
        ax.errorbar(value, y, xerr=_Z * mcse, fmt="o", ms=3, lw=1, color=_COLOURS[k], label=label)
        if compared and np.isfinite(paper).any():
            ax.plot(paper, y, "x", ms=4, mew=0.8, color="black", label="Published", zorder=3)
        extent += list(np.abs(value[np.isfinite(value)]))
    ax.xaxis.set_major_locator(MaxNLocator(4))
    if measure == "coverage":
        ax.axvline(results.config["level"], color="0.4", lw=0.8)
    elif measure == "bias":
        ax.axvline(0, color="0.4", lw=0.8)
    elif extent and 0 < 10 * min(extent) < max(extent):
        ax.set_xscale("log")
    ax.set_xlabel(title("measure", measure), fontsize=9)
    ax.tick_params(labelsize=8)
    ax.grid(axis="y", color="0.92")
    ax.spines[["top", "right"]].set_visible(False)
