"""The table of estimates for one experiment."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from simlate.analysis.experiment import Experiment
from simlate.arrays import Ints, Sparse
from simlate.errors import InputError
from simlate.estimation import (
    Fit,
    Inquiry,
    Sample,
    contrasts_of,
    fit,
    intervals,
)
from simlate.estimation.estimands import EFFECTS, ESTIMANDS
from simlate.estimation.significance import p_value, standard_error
from simlate.exposure import show_level

_COLUMNS = (
    "estimand method estimate se lower upper bandwidth size t p_value n_a n_b first_stage_f "
    "set gap_lower gap_upper"
)
_WEAK_F = 10
_PROFILE_PAIRS = 20_000_000
_PROFILE_BEYOND = 3


def estimate_all(experiment: Experiment) -> tuple[list["Estimation"], pd.DataFrame]:
    """Estimate what was asked for, each effect on the units whose values allow it."""
    question = experiment.question
    groups: dict[str, dict[str, str]] = defaultdict(dict)
    for asked in question.estimands:
        name = asked + "_marginal" * (asked in EFFECTS["direct"] and not question.t)
        if not experiment.has_d and any(c.variable == "d" for c in contrasts_of([name])):
            if question.named:
                raise InputError(f"{asked} concerns take-up; name its column with d")
        elif question.named:
            groups[str(ESTIMANDS[name].numerator.effect)][name] = asked
        else:
            groups[""][name] = name.removesuffix("_marginal")
    parts = [Estimation(experiment, labels) for labels in groups.values()]
    table = pd.concat([part.table() for part in parts])
    warnings = list(dict.fromkeys(message for part in parts for message in part.warnings))
    table.attrs = {"warnings": warnings, "level": experiment.inference.level}
    table.attrs |= {} if question.named else {"effect": question.effect or "direct"}
    return parts, table


class Estimation:
    """One effect's point estimates, from which tables at any bandwidth follow.

    `labels` names its estimands in the table, and `warnings` are what a reader must be told.
    """

    def __init__(self, experiment: Experiment, labels: dict[str, str]) -> None:
        self.experiment, self.labels, contrasts = experiment, labels, contrasts_of(labels)
        self.levels = experiment.question.t if contrasts[0].uses_exposure else ()
        self.members, dropped = experiment.members(contrasts)
        self.warnings = list(self._cautions(dropped))
        self.fits = {t: self._fit(t, list(labels)) for t in self.levels or [None]}
        self.bandwidths = list(experiment.kernels(self.members))

    def _cautions(self, dropped: int) -> Iterator[str]:
        if dropped:
            yield (
                f"{dropped:,} units affected by missing values are left out of the subpopulation, "
                f"leaving {len(self.members):,}; they stay in the network."
            )
        rivals = self.experiment.rivals()[self.members]
        if self.levels and np.ptp(rivals):
            yield (
                f"Degrees differ in the subpopulation ({rivals.min()} to {rivals.max()}), so its "
                "units differ in their chance of this exposure and the estimates can be biased. "
                "Choose units of one degree, as with subpopulation=degree:K."
            )

    def _fit(self, t: Any, names: Sequence[str]) -> dict[str, Fit]:
        experiment, question = self.experiment, self.experiment.question
        sample = observe(experiment, self.members, t, question.t0, question.at_z or 0)
        fits = fit(sample, names)
        if fits[names[0]].empty_cell.any():
            raise _empty_cell(experiment, sample, names[0])
        return {self.labels[name]: found for name, found in fits.items()}

    def table(self) -> pd.DataFrame:
        """Tabulate the estimates at the bandwidths that were asked for."""
        table = self._rows(self.experiment.kernels(self.members))
        self.warnings += dict.fromkeys(_troubles(table))
        return table

    def profile(self) -> pd.DataFrame:
        """Tabulate bandwidths from 0 to a little past those asked for, as far as that is quick."""
        network, widest = self.experiment.network, max(self.bandwidths) + _PROFILE_BEYOND
        steps = set(np.linspace(0, widest, 25).round().astype(int).tolist())
        others = sorted(steps - set(self.bandwidths))
        pairs = np.cumsum(network.mean_ball_sizes(self.members, others)) * len(self.members)
        kernels = network.kernels(self.members, others[: np.searchsorted(pairs, _PROFILE_PAIRS)])
        kernels = {
            b: kernel for b, kernel in kernels.items() if kernel.nnz < len(self.members) ** 2
        }
        return self._rows(self.experiment.kernels(self.members) | kernels)

    def _rows(self, kernels: dict[int, Sparse]) -> pd.DataFrame:
        rng = np.random.default_rng(self.experiment.observed.seed)
        methods = self.experiment.inference.drawn(lambda draws: rng.random((1, draws)))
        rows = []
        for t, fits in self.fits.items():
            for bandwidth, kernel in kernels.items():
                for name, by_method in intervals(fits, kernel, methods).items():
                    found = fits[name]
                    sizes = [int(found.cells.size_a[0]), int(found.cells.size_b[0])]
                    first_stage = _first_stage(found, kernel)
                    for method, interval in by_method.items():
                        se, lower, upper, *gap = (float(x[0]) for x in interval)
                        p = np.nan if math.isnan(se) else p_value(found, kernel, method)[0]
                        rows.append(
                            [name, method, found.estimate[0], se, lower, upper, bandwidth]
                            + [len(self.members), level_label(t), p, *sizes]
                            + [first_stage, _shape(lower, upper, gap[0]), *gap]
                        )
        table = pd.DataFrame(rows, columns=_COLUMNS.split()).set_index("estimand")
        return table if "robust" in methods.names else table.iloc[:, :-3]


def observe(experiment: Experiment, members: Ints, t: Any, t0: Any, at_z: int) -> Sample:
    """See the experiment from a subpopulation, at the given exposures."""
    levels = [0 if value is None else experiment.level(value) for value in (t, t0)]
    inquiry = Inquiry.on(experiment.network, members, experiment.radius, levels[0], levels[1], at_z)
    return Sample(experiment.draws, experiment.exposure, inquiry)


def level_label(t: Any) -> Any:
    """Write an exposure for a table."""
    return np.nan if t is None else show_level(t) if isinstance(t, tuple) else t


def _first_stage(found: Fit, kernel: Sparse) -> float:
    if found.denominator is None:
        return np.nan
    se = standard_error(found.denominator, kernel)
    with np.errstate(divide="ignore", invalid="ignore"):
        return float((found.denominator.estimate / se)[0] ** 2)


def _shape(lower: float, upper: float, gap: float) -> str:
    if math.isnan(lower):
        return "none"
    if math.isfinite(upper - lower):
        return "interval"
    return "whole line" if math.isnan(gap) else "two rays"


def _empty_cell(experiment: Experiment, sample: Sample, name: str) -> InputError:
    contrast = ESTIMANDS[name].numerator
    z, t = sample.inquiry.conditions(contrast)[int(sample.cells(contrast).size_a[0] > 0)]
    if t is None or sample.exposure is None:
        return InputError(f"no unit of the subpopulation has Z={z}; check z and subpopulation")

    def named(level: Any) -> str:
        return experiment.categories[int(level)] if experiment.categories else show_level(level)

    seen = [named(level) for level in np.unique(sample.exposure[:, 0], axis=0)]
    return InputError(
        f"no unit of the subpopulation has Z={z} and exposure {named(t)}; its exposures are "
        f"{', '.join(seen[:12])}{', ...' * (len(seen) > 12)}, so change t, t0 or subpopulation"
    )


def _troubles(table: pd.DataFrame) -> Iterator[str]:
    for name, row in table.iterrows():
        what = f"{name}" + ("" if pd.isna(row["t"]) else f" at t={row['t']}")
        where = f"{what} with bandwidth {row['bandwidth']}"
        if np.isnan(row["estimate"]):
            yield f"{what} is undefined: its first stage is exactly zero."
        elif np.isnan(row["se"]):
            yield (
                f"{where} has no {row['method']} interval: its variance is negative. "
                "Try a smaller bandwidth."
            )
        elif row["se"] == 0:
            yield f"{where} has a standard error of exactly zero: nothing varies within its cells."
        if row["first_stage_f"] < _WEAK_F and np.isfinite(row["estimate"]):
            yield (
                f"{where} has a weak first stage (F = {row['first_stage_f']:.1f} < {_WEAK_F}), "
                "so its hac and bootstrap intervals are unreliable. Use methods=robust."
            )
