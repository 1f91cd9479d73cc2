"""The table of estimates for one experiment."""

import math
from collections import defaultdict
from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from simlate.analysis.experiment import Experiment, level_label
from simlate.core.arrays import Ints, Sparse
from simlate.core.errors import InputError, counted, first_few
from simlate.core.notices import Notice, as_attributes
from simlate.estimation import Contrast, Fit, Interval, Sample, contrasts_of, fit, intervals
from simlate.estimation.case import Analysed
from simlate.estimation.custom import FunctionEstimator
from simlate.estimation.estimands import EFFECTS, ESTIMANDS
from simlate.estimation.estimators import Estimator, Paper
from simlate.estimation.ols import OLS
from simlate.estimation.variance.bandwidth import resolve_step
from simlate.estimation.variance.robust import RobustVariance
from simlate.estimation.variance.significance import p_value, standard_error
from simlate.estimation.warnings import FEW_EVENTS, NOTES, estimator_warnings
from simlate.exposure import Constant, show_level
from simlate.inputs.estimator import Assembly, members_for
from simlate.randomisation.p_values import randomisation_p_values
from simlate.randomisation.result import refuse_few_draws

_COLUMNS = (
    "estimand method estimate se lower upper bandwidth size t p_value n_a n_b first_stage_f "
    "set gap_lower gap_upper estimator trimmed"
)
_WEAK_F = 10
_PROFILE_PAIRS = 20_000_000
_PROFILE_BEYOND = 3


def estimate_all(experiment: Experiment) -> tuple[list["Estimation"], pd.DataFrame]:
    """Estimate what was asked for, each effect on the units whose values allow it."""
    question, method = experiment.question, experiment.request.method
    if method.randomisation:
        refuse_few_draws(method.test_draws, method.inference.level)
    effects = _by_effect(experiment)
    parts = [Estimation(experiment, labels, x) for x in method.estimators for labels in effects]
    table = pd.concat([part.table() for part in parts])
    notices = [*experiment.warnings, *(notice for part in parts for notice in part.notices)]
    if any(notice.code == FEW_EVENTS for notice in notices):
        notices = [notice for notice in notices if notice.key != "test_draws"]
    notes = [notice.text for notice in notices if notice.code in NOTES]
    if (step := resolve_step(method.inference.bandwidth_step)) != 1:
        notes.append(f"Bandwidths count steps of {step} links.")
    if method.randomisation:
        notes.append(
            "Randomisation p-values test the null that no assignment moves any outcome, with "
            f"{method.test_draws:,} redraws of the design. A ratio is tested by its numerator."
        )
    table.attrs = as_attributes(notice for notice in notices if notice.code not in NOTES)
    table.attrs |= {"notes": list(dict.fromkeys(notes)), "level": method.inference.level}
    table.attrs["note_codes"] = list(dict.fromkeys(x.code for x in notices if x.code in NOTES))
    table.attrs |= {} if question.named else {"effect": question.effect or "direct"}
    return parts, table


def _by_effect(experiment: Experiment) -> list[dict[str, str]]:
    """Group the estimands that the data allow by effect, each with its name in the table."""
    question, groups = experiment.question, defaultdict[str, dict[str, str]](dict)
    for asked in question.estimands:
        name = f"{asked}_marginal" if asked in EFFECTS["direct"] and not question.t else asked
        if not experiment.has_d and any(c.variable == "d" for c in contrasts_of([name])):
            if question.named:
                raise InputError(f"{asked} concerns take-up; name its column with d")
        elif question.named:
            groups[str(ESTIMANDS[name].numerator.effect)][name] = asked
        else:
            groups[""][name] = name.removesuffix("_marginal")
    return list(groups.values())


class Estimation:
    """One estimator's point estimates of one effect, from which tables at any bandwidth follow.

    `labels` gives each estimand's name in the table, and `notices` what a reader must be told.
    """

    def __init__(
        self, experiment: Experiment, labels: dict[str, str], estimator: Estimator
    ) -> None:
        self.experiment, self.labels, self.estimator = experiment, labels, estimator
        self.contrasts, self.notices = contrasts_of(labels), list[Notice]()
        self.inference = experiment.request.method.inference
        model = experiment.model if estimator.weighs else experiment.pooled
        self.assembly = Assembly(estimator, model, experiment.covariates)
        self.members = self._members()
        self.kernels = experiment.kernels(self.members)
        conditional = self.contrasts[0].uses_exposure and not isinstance(experiment.iem, Constant)
        levels = experiment.question.t if self.contrasts[0].uses_exposure else [None]
        self.redrawn: dict[tuple[Any, str, int], float] = {}
        self.fits = {t if conditional else None: self._fit(t, conditional) for t in levels}

    def _members(self) -> Ints:
        data, estimator = self.experiment, self.estimator
        members, dropped = data.members(self.contrasts, estimator.sums)
        if dropped:
            text = (
                f"{dropped:,} units affected by missing values are left out of the subpopulation, "
                f"leaving {len(members):,}; they stay in the network."
            )
            self.notices.append(Notice("missing_values", text))
        # Over all that was asked for, as in a study.
        members, notices = members_for(
            estimator, data.covariates, data.frame, members, data.radius, data.question.estimands
        )
        self.notices += notices
        return members

    def _sample(self, t: Any) -> Sample:
        """Divide the members into the cells at exposure `t`, and refuse one that is empty."""
        data, question, contrast = self.experiment, self.experiment.question, self.contrasts[0]
        bare = data.sample(self.members, t, question.t0, question.at_z or 0)
        if not isinstance(self.estimator, OLS):
            _refuse_empty(data, bare, contrast)
        elif t is not None and len(data.categories) > 2:
            raise InputError("estimator=ols needs an exposure of numbers, or of two categories")
        sample = data.sample_for(self.assembly.prepare(bare.spec, list(self.labels)))
        cells = sample.cells(contrast)
        if sample.spec.weightings and not (cells.size_a * cells.size_b).all():
            raise InputError(
                f"a cell is empty among the {counted(sample.spec.size(contrast), 'unit')} that "
                "the design gives a chance of both of at least trim; change t, t0, iem or trim"
            )
        return sample

    def _fit(self, t: Any, conditional: bool) -> dict[str, Fit]:
        sample, estimator = self._sample(t), self.estimator
        fits = fit(sample, list(self.labels), estimator)
        if isinstance(estimator, FunctionEstimator):
            for contrast in self.contrasts:
                estimator.explain(sample, contrast)
        where = f" at t={level_label(t)}" if conditional else ""
        labels = {name: label + where for name, label in self.labels.items()}
        kernel, methods = self.kernels[max(self.kernels)], self.inference.methods
        model, columns = self.assembly.model, self.assembly.columns
        case = Analysed(model, estimator, sample, labels, kernel, methods, columns)
        notices = list(estimator_warnings(case))
        if any(one.thin[0] for one in fits.values()):
            # Advice on how to get a better interval would mislead where there can be none.
            notices = [x for x in notices if x.code not in ("small_cells", "many_covariates")]
            notices.append(
                _no_variance(sample, *next(zip(labels.values(), fits.values(), strict=True)))
            )
        asked = self.experiment.request.method.randomisation
        if asked or any(notice.code == FEW_EVENTS for notice in notices):
            p_values = self._randomisation(sample, required=asked)
            self.redrawn |= {
                (t if conditional else None, self.labels[k], b): p for (k, b), p in p_values.items()
            }
            notices = [_with_p_value(x, p_values, max(self.kernels)) for x in notices]
        self.notices += notices
        return {self.labels[name]: found for name, found in fits.items()}

    def _randomisation(self, sample: Sample, *, required: bool) -> dict[tuple[str, int], float]:
        """Give the randomisation p-values by estimand and bandwidth, if cells can be redrawn."""
        data, iem = (
            self.experiment,
            self.experiment.iem if self.contrasts[0].uses_exposure else None,
        )
        if self.contrasts[0].uses_exposure and iem is None:
            if required:
                raise InputError(
                    "methods=randomisation redraws Z, and an exposure that is a column is then "
                    "unknown; set iem to the mapping that made it, as in iem=any"
                )
            return {}
        return randomisation_p_values(
            sample, iem, self.estimator, list(self.labels), self.kernels, data.redrawing()
        )

    def table(self) -> pd.DataFrame:
        """Tabulate the estimates at the bandwidths that were asked for."""
        table = self._rows(self.kernels, self.experiment.request.method.randomisation)
        thin = {
            (name, level_label(t) if t is not None else None)
            for t, fits in self.fits.items()
            for name, x in fits.items()
            if x.thin[0]
        }
        self.notices += _troubles(table[table["method"] != "randomisation"], thin)
        return table

    def profile(self) -> pd.DataFrame:
        """Tabulate bandwidths from 0 to a little past those asked for, as far as that is quick."""
        network, widest = self.experiment.network, max(self.kernels) + _PROFILE_BEYOND
        steps = set(np.linspace(0, widest, 25).round().astype(int).tolist())
        others = sorted(steps - set(self.kernels))
        links = [resolve_step(self.inference.bandwidth_step) * bandwidth for bandwidth in others]
        pairs = np.cumsum(network.mean_ball_sizes(self.members, links)) * len(self.members)
        quick = others[: np.searchsorted(pairs, _PROFILE_PAIRS)]
        data = self.experiment
        kernels = data.kernel_cache.at(data.design, self.members, data.radius, quick)
        kernels = {
            b: kernel for b, kernel in kernels.items() if kernel.nnz < len(self.members) ** 2
        }
        return self._rows(self.kernels | kernels, False)

    def _rows(self, kernels: dict[int, Sparse], randomisation: bool) -> pd.DataFrame:
        rng = np.random.default_rng(self.experiment.request.data.observed.seed)
        methods = self.inference.drawn(lambda draws: rng.random((1, draws)))
        rows, robust = [], RobustVariance()
        for (t, fits), (bandwidth, kernel) in product(self.fits.items(), kernels.items()):
            for name, by_method in intervals(fits, kernel, methods, robust).items():
                found = fits[name]
                size = len(self.members) if found.kept is None else int(found.kept.sum())
                counts = [
                    int(found.cells.size_a[0]),
                    int(found.cells.size_b[0]),
                    _first_stage(found, kernel),
                ]
                figures = {
                    method: [
                        *(float(x[0]) for x in interval),
                        _p_value(found, kernel, method, interval, robust),
                    ]
                    for method, interval in by_method.items()
                }
                if randomisation:
                    figures["randomisation"] = [*[np.nan] * 5, self.redrawn[t, name, bandwidth]]
                for method, (se, lower, upper, *gap, p) in figures.items():
                    rows.append(
                        [name, method, found.estimate[0], se, lower, upper, bandwidth]
                        + [size, level_label(t), p, *counts, _shape(lower, upper, gap[0]), *gap]
                        + [self.estimator.name, len(self.members) - size]
                    )
        table = pd.DataFrame(rows, columns=_COLUMNS.split()).set_index("estimand")
        idle = [] if "robust" in methods.names else ["set", "gap_lower", "gap_upper"]
        if self.experiment.request.method.estimators == (Paper(),):
            idle += ["estimator", "trimmed"]
        return table.drop(columns=idle)


def _p_value(
    found: Fit, kernel: Sparse, method: str, interval: Interval, robust: RobustVariance
) -> float:
    return np.nan if np.isnan(interval.se[0]) else float(p_value(found, kernel, method, robust)[0])


def _with_p_value(notice: Notice, p_values: dict[tuple[str, int], float], bandwidth: int) -> Notice:
    """Add to a warning of few events the p-value that can be trusted."""
    if notice.code != FEW_EVENTS or not p_values:
        return notice
    p = p_values[notice.key, bandwidth]
    return notice._replace(
        text=f"{notice.text} The randomisation p-value, which is exact if no assignment moves any "
        f"outcome, is {p:.3f}."
    )


def _no_variance(sample: Sample, label: str, found: Fit) -> Notice:
    a, b = sample.support(found.cells)[:, 0]
    parts = "units" if sample.spec.clusters is None else "clusters"
    remedy = "fewer covariates" if min(a, b) > 1 else "a wider subpopulation, or another t"
    return Notice(
        "no_interval",
        f"The cells of {label} hold {a:,.0f} and {b:,.0f} {parts}, too few for a standard error "
        f"or a p-value. Use {remedy}.",
    )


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
        f"{first_few(seen, 12)}, so change t, t0 or subpopulation"
    )


def _troubles(table: pd.DataFrame, thin: set[tuple[str, Any]]) -> Iterator[Notice]:
    """Warn of each row with no estimate, no usable standard error, or a weak first stage."""
    for name, row in table.iterrows():
        what = f"{name}" + ("" if pd.isna(row["t"]) else f" at t={row['t']}")
        where = f"{what} with bandwidth {row['bandwidth']}"
        if np.isnan(row["estimate"]):
            ratio = str(name).startswith("L")
            cause = "its first stage is exactly zero" if ratio else "the estimator gave no number"
            yield Notice("undefined", f"{what} is undefined: {cause}.")
        elif (name, None if pd.isna(row["t"]) else row["t"]) in thin:
            continue
        elif np.isnan(row["se"]):
            yield Notice(
                "no_interval",
                f"{where} has no {row['method']} interval: its variance is negative, or cannot be "
                "estimated. Try a smaller bandwidth.",
            )
        elif row["se"] == 0:
            text = f"{where} has a standard error of exactly zero: nothing varies within its cells."
            yield Notice("zero_variance", text)
        if row["first_stage_f"] < _WEAK_F and np.isfinite(row["estimate"]):
            yield Notice(
                "weak_first_stage",
                f"{where} has a weak first stage (F = {row['first_stage_f']:.1f} < {_WEAK_F}), "
                "so its hac and bootstrap intervals are unreliable. Use methods=robust.",
            )
