"""The table of estimates for one experiment."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from simlate.analysis.experiment import Experiment
from simlate.core.arrays import Ints, Sparse
from simlate.core.errors import InputError, counted
from simlate.estimation import Contrast, EstimandSpec, Fit, Sample, contrasts_of, fit, intervals
from simlate.estimation.custom import FunctionEstimator
from simlate.estimation.estimands import EFFECTS, ESTIMANDS
from simlate.estimation.estimators import Estimator, Paper
from simlate.estimation.ols import OLS
from simlate.estimation.variance.significance import p_value, standard_error
from simlate.estimation.warnings import (
    SMALL_CELL,
    absorption,
    adjusted_for_size,
    cautions,
    conservative,
)
from simlate.exposure import Constant, show_level

_COLUMNS = (
    "estimand method estimate se lower upper bandwidth size t p_value n_a n_b first_stage_f "
    "set gap_lower gap_upper estimator trimmed"
)
_WEAK_F = 10
# Beyond this many slopes a unit, residuals understate the errors.
_MOST_SLOPES = 0.1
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
    estimators = experiment.request.estimators
    parts = [Estimation(experiment, labels, x) for x in estimators for labels in groups.values()]
    table = pd.concat([part.table() for part in parts])
    warnings = [*experiment.warnings, *(message for part in parts for message in part.warnings)]
    notes = [note for part in parts for note in part.notes]
    if (step := experiment.step) != 1:
        notes.append(f"Bandwidths count steps of {step} links.")
    table.attrs = {"warnings": list(dict.fromkeys(warnings)), "notes": list(dict.fromkeys(notes))}
    table.attrs |= {"level": experiment.request.inference.level}
    table.attrs |= {} if question.named else {"effect": question.effect or "direct"}
    return parts, table


class Estimation:
    """One estimator's point estimates of one effect, from which tables at any bandwidth follow.

    `labels` names its estimands in the table. `warnings` are what a reader must be told, and
    `notes` what may help.
    """

    def __init__(
        self, experiment: Experiment, labels: dict[str, str], estimator: Estimator
    ) -> None:
        self.experiment, self.labels, self.estimator = experiment, labels, estimator
        self.contrasts, self.warnings, self.notes = contrasts_of(labels), list[str](), list[str]()
        self.covariates = experiment.covariates if estimator.adjusts else None
        self.members = self._members()
        self.kernels = experiment.kernels(self.members)
        conditional = self.contrasts[0].uses_exposure and not isinstance(experiment.iem, Constant)
        levels = experiment.question.t if self.contrasts[0].uses_exposure else [None]
        self.fits = {t if conditional else None: self._fit(t) for t in levels}

    def _members(self) -> Ints:
        experiment, sums = self.experiment, self.estimator.sums
        members, dropped = experiment.members(self.contrasts, sums)
        if dropped:
            self.warnings.append(
                f"{dropped:,} units affected by missing values are left out of the subpopulation, "
                f"leaving {len(members):,}; they stay in the network."
            )
        if not self.covariates:
            return members
        # Over all that was asked for, as in a study.
        sums = sums and any(c.sums for c in contrasts_of(experiment.question.estimands))
        kept = self.covariates.complete(experiment.design.frame, members, experiment.radius, sums)
        self.warnings += self.covariates.dropped(len(members), len(kept))
        return kept

    def _fit(self, t: Any) -> dict[str, Fit]:
        experiment, question, estimator = self.experiment, self.experiment.question, self.estimator
        model, names = (
            experiment.model if estimator.weighs else experiment.pooled,
            list(self.labels),
        )
        if isinstance(estimator, OLS) and t is not None and len(experiment.categories) > 2:
            raise InputError("estimator=ols needs an exposure of numbers, or of two categories")
        bare = observe(experiment, self.members, t, question.t0, question.at_z or 0)
        if not isinstance(estimator, OLS):
            _refuse_empty(experiment, bare, self.contrasts[0])
        spec = model.equip(bare.spec, estimator, self.contrasts, self.covariates)
        sample = Sample(experiment.draws, experiment.exposure, spec)
        cells = sample.cells(self.contrasts[0])
        if spec.weightings and not (cells.size_a * cells.size_b).all():
            raise InputError(
                f"a cell is empty among the {counted(spec.size(self.contrasts[0]), 'unit')} "
                "that "
                "the design gives a chance of both of at least trim; change t, t0, iem or trim"
            )
        fits = fit(sample, names, estimator)
        if isinstance(estimator, FunctionEstimator):
            for contrast in self.contrasts:
                estimator.explain(sample, contrast)
        self.warnings += cautions(model, spec, estimator, self.contrasts)
        self.warnings += self._small_cells(sample, fits, t)
        if isinstance(estimator, Paper):
            self.warnings += self._size_moves(sample, fits)
        y = np.where(
            experiment.absent["y"], np.nanmean(experiment.draws.y), experiment.draws.y[:, 0]
        )
        kernel = self.kernels[max(self.kernels)]
        self.warnings += absorption(spec, kernel, experiment.request.inference.methods)
        self.notes += conservative(experiment.design, spec, kernel, y, self.covariates)
        return {self.labels[name]: found for name, found in fits.items()}

    def _small_cells(self, sample: Sample, fits: dict[str, Fit], t: Any) -> Iterator[str]:
        (name, found), *_ = fits.items()
        what = self.labels[name] + ("" if t is None else f" at t={level_label(t)}")
        sizes = sample.support(found.cells)[:, 0]
        parts = "units" if sample.spec.clusters is None else "clusters"
        held = f"The cells of {what} hold {sizes[0]:,.0f} and {sizes[1]:,.0f} {parts}"
        slopes = max((x.rank for x in sample.spec.regressors.values()), default=0)
        robust = self.experiment.request.inference.methods == ("robust",)
        mended = robust and any(x.fine for x in sample.spec.regressors.values())
        if any(one.thin[0] for one in fits.values()):
            remedy = (
                "fewer covariates" if sizes.min() > 1 else "a wider subpopulation, or another t"
            )
            yield f"{held}, too few for a standard error or a p-value. Use {remedy}."
        elif isinstance(self.estimator, OLS):
            return
        elif sizes.min() < SMALL_CELL and "robust" not in self.experiment.request.inference.methods:
            yield f"{held}, too few for hac and bootstrap intervals. Use methods=robust."
        elif not mended and slopes > _MOST_SLOPES * min(
            found.cells.size_a[0], found.cells.size_b[0]
        ):
            yield (
                f"{held}, and each fits {slopes} slopes, so the intervals may be too short. "
                "Use fewer covariates."
            )

    def _size_moves(self, sample: Sample, fits: dict[str, Fit]) -> Iterator[str]:
        kernel = next(iter(self.kernels.values()))
        for name, (value,) in adjusted_for_size(self.experiment.model, sample, list(fits)).items():
            (estimate,), (se,) = fits[name].estimate, standard_error(fits[name], kernel)
            if abs(estimate - value) > se:
                yield (
                    f"{self.labels[name]} moves from {estimate:.3g} to {value:.3g}, by over a "
                    "standard error, when adjusted for neighbourhood size: the assigned and the "
                    "others differ in it by chance. Use estimator=adjusted."
                )
                return

    def table(self) -> pd.DataFrame:
        """Tabulate the estimates at the bandwidths that were asked for."""
        table = self._rows(self.kernels)
        thin = {
            (name, level_label(t) if t is not None else None)
            for t, fits in self.fits.items()
            for name, x in fits.items()
            if x.thin[0]
        }
        self.warnings += dict.fromkeys(_troubles(table, thin))
        return table

    def profile(self) -> pd.DataFrame:
        """Tabulate bandwidths from 0 to a little past those asked for, as far as that is quick."""
        network, widest = self.experiment.network, max(self.kernels) + _PROFILE_BEYOND
        steps = set(np.linspace(0, widest, 25).round().astype(int).tolist())
        others = sorted(steps - set(self.kernels))
        links = [self.experiment.step * bandwidth for bandwidth in others]
        pairs = np.cumsum(network.mean_ball_sizes(self.members, links)) * len(self.members)
        quick = others[: np.searchsorted(pairs, _PROFILE_PAIRS)]
        kernels = self.experiment.kernels_at(self.members, quick)
        kernels = {
            b: kernel for b, kernel in kernels.items() if kernel.nnz < len(self.members) ** 2
        }
        return self._rows(self.kernels | kernels)

    def _rows(self, kernels: dict[int, Sparse]) -> pd.DataFrame:
        rng = np.random.default_rng(self.experiment.request.observed.seed)
        methods = self.experiment.request.inference.drawn(lambda draws: rng.random((1, draws)))
        rows = []
        for t, fits in self.fits.items():
            for bandwidth, kernel in kernels.items():
                for name, by_method in intervals(fits, kernel, methods).items():
                    found = fits[name]
                    sizes = [int(found.cells.size_a[0]), int(found.cells.size_b[0])]
                    size = len(self.members) if found.kept is None else int(found.kept.sum())
                    first_stage = _first_stage(found, kernel)
                    for method, interval in by_method.items():
                        se, lower, upper, *gap = (float(x[0]) for x in interval)
                        p = np.nan if math.isnan(se) else p_value(found, kernel, method)[0]
                        rows.append(
                            [name, method, found.estimate[0], se, lower, upper, bandwidth]
                            + [size, level_label(t), p, *sizes]
                            + [first_stage, _shape(lower, upper, gap[0]), *gap]
                            + [self.estimator.name, len(self.members) - size]
                        )
        table = pd.DataFrame(rows, columns=_COLUMNS.split()).set_index("estimand")
        idle = ["set", "gap_lower", "gap_upper"] * ("robust" not in methods.names)
        idle += ["estimator", "trimmed"] * (self.experiment.request.estimators == (Paper(),))
        return table.drop(columns=idle)


def observe(experiment: Experiment, members: Ints, t: Any, t0: Any, at_z: int | str) -> Sample:
    """See the experiment from a subpopulation, at the given exposures."""
    levels = [0 if value is None else experiment.level(value) for value in (t, t0)]
    spec = EstimandSpec.on(
        experiment.network, members, experiment.radius, levels[0], levels[1], at_z
    )
    return Sample(experiment.draws, experiment.exposure, spec)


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


def _refuse_empty(experiment: Experiment, sample: Sample, contrast: Contrast) -> None:
    cells = sample.cells(contrast)
    if cells.size_a[0] and cells.size_b[0]:
        return
    z, t = sample.spec.conditions(contrast)[int(cells.size_a[0] > 0)]
    if t is None or sample.exposure is None:
        raise InputError(f"no unit of the subpopulation has Z={z}; check z and subpopulation")

    def named(level: Any) -> str:
        return experiment.categories[int(level)] if experiment.categories else show_level(level)

    seen = [named(level) for level in np.unique(sample.exposure[:, 0], axis=0)]
    own = "" if z is None else f"Z={z} and "
    raise InputError(
        f"no unit of the subpopulation has {own}exposure {named(t)}; its exposures are "
        f"{', '.join(seen[:12])}{', ...' * (len(seen) > 12)}, so change t, t0 or subpopulation"
    )


def _troubles(table: pd.DataFrame, thin: set[tuple[str, Any]]) -> Iterator[str]:
    for name, row in table.iterrows():
        what = f"{name}" + ("" if pd.isna(row["t"]) else f" at t={row['t']}")
        where = f"{what} with bandwidth {row['bandwidth']}"
        if np.isnan(row["estimate"]):
            ratio = str(name).startswith("L")
            cause = "its first stage is exactly zero" if ratio else "the estimator gave no number"
            yield f"{what} is undefined: {cause}."
        elif (name, None if pd.isna(row["t"]) else row["t"]) in thin:
            continue
        elif np.isnan(row["se"]):
            yield (
                f"{where} has no {row['method']} interval: its variance is negative, or cannot be "
                "estimated. Try a smaller bandwidth."
            )
        elif row["se"] == 0:
            yield f"{where} has a standard error of exactly zero: nothing varies within its cells."
        if row["first_stage_f"] < _WEAK_F and np.isfinite(row["estimate"]):
            yield (
                f"{where} has a weak first stage (F = {row['first_stage_f']:.1f} < {_WEAK_F}), "
                "so its hac and bootstrap intervals are unreliable. Use methods=robust."
            )
