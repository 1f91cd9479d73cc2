"""Arranging one value for each scenario along the axes of a study's sweep."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import xarray as xr

from simlate.simulation.study import Simulation

_BLANKS = {"f": np.nan, "U": ""}


class Layout:
    """The axes of a study's dataset, and its scenarios that have not failed."""

    def __init__(self, simulation: Simulation) -> None:
        self.axes = tuple(simulation.axes)
        self.shape = tuple(map(len, simulation.axes.values()))
        self.size, self.live = len(simulation.entries), simulation.live()

    def variable(
        self, value: Callable[[int], Any], *dims: str, among: Iterable[int] | None = None
    ) -> xr.Variable:
        """Stack ``value(k)``, which has dimensions `dims`, over the scenarios' positions ``k``.

        It is called for the positions in `among`, by default those of the scenarios that have not
        failed. The other scenarios get NaN, an empty string or zero.
        """
        found = {k: np.asarray(value(k)) for k in (self.live if among is None else among)}
        example = next(iter(found.values()))
        blank = np.full_like(example, _BLANKS.get(example.dtype.kind, 0))
        stacked = np.array([found.get(k, blank) for k in range(self.size)])
        return xr.Variable((*self.axes, *dims), stacked.reshape(self.shape + example.shape))

    def derived(self, estimands: tuple[str, ...]) -> xr.Variable:
        """Mark the true values that are simlate's own, and not the user's."""
        scenarios = {k: entry.prototype.scenario for k, entry in self.live.items()}
        return self.variable(
            lambda k: np.isin(estimands, scenarios[k].derived(estimands)), "estimand"
        )
