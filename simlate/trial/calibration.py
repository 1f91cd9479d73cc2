"""Trying a robust interval on the user's own data, by redrawing the assignment.

The estimated effect is taken out of a contrast's variable, which is then held fixed, so that the
true effect is zero. In each redraw the absolute estimate is divided by half the length of its
robust interval. The share of those ratios that are at most 1 is the interval's coverage, and their
quantile at the confidence level is the factor that calibrates it.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from simlate.core.arrays import Floats, batch_width, split
from simlate.core.streams import Origin, Stream
from simlate.estimation import ESTIMANDS, Contrast, Fit, Methods, Sample, intervals
from simlate.estimation.contrasts import subtract
from simlate.estimation.estimators import fit_variables, variable_of
from simlate.estimation.methods import Robust
from simlate.estimation.robust import RobustVariance
from simlate.exposure import Draws
from simlate.exposure.builtin import exposures_of
from simlate.trial.estimates import Estimation, Target

# Coverage is clearly short beyond this many Monte Carlo errors, and this share of 1 - level.
_CLEAR_AT_SES, _MATERIAL = 3, 0.4
# With unequal clusters, even normal outcomes often give a data set whose own coverage is a few
# points short. So where clusters are assigned, that share or the stretch must also pass these.
_MATERIAL_IN_CLUSTERS, _STRETCH_IN_CLUSTERS = 1.3, 1.25
# An unasked check looks after so many redraws, and stops once the nominal rate of misses is this
# much likelier than that rate times the last figure. It is Wald's sequential test.
_LOOK_EVERY, _LIKELIER, _TOO_OFTEN = 50, 20, 1.8


class Calibration(NamedTuple):
    """One estimate's ratios, from the redraws that gave an interval, at a confidence `level`."""

    ratios: Floats
    level: float
    clustered: bool = False

    @property
    def coverage(self) -> float:
        """How often the robust interval covered; NaN if there never was one."""
        return float(np.mean(self.ratios <= 1)) if len(self.ratios) else math.nan

    @property
    def stretch(self) -> float:
        """The factor for the critical value; NaN if too few redraws gave an interval."""
        rank = math.ceil(round(self.level * (len(self.ratios) + 1), 9))
        return max(1, np.sort(self.ratios)[rank - 1]) if rank <= len(self.ratios) else math.nan

    def is_short(self, among: int) -> bool:
        """Tell whether the coverage is clearly under the level, `among` so many that are tried."""
        alpha, clear = 1 - self.level, -ndtri(ndtr(-_CLEAR_AT_SES) / among)
        error = math.sqrt(self.level * alpha / max(1, len(self.ratios)))
        lenient = self.clustered and not self.stretch > _STRETCH_IN_CLUSTERS
        material = _MATERIAL_IN_CLUSTERS if lenient else _MATERIAL
        return bool(self.coverage < self.level - max(clear * error, material * alpha))

    @property
    def is_settled(self) -> bool:
        """Whether it has covered so well that more redraws are not worth their time."""
        misses, alpha = np.count_nonzero(self.ratios > 1), 1 - self.level
        worse = min(_TOO_OFTEN * alpha, (1 + alpha) / 2)
        evidence = (len(self.ratios) - misses) * math.log(self.level / (1 - worse))
        return bool(evidence - misses * math.log(worse / alpha) > math.log(_LIKELIER))


Calibrations = dict[tuple[Target, int], Calibration]
"""By target and bandwidth."""


@dataclass
class _Tried:
    """One estimate that is tried, with its variable in each subgroup that it concerns."""

    part: Estimation
    target: Target
    variables: dict[str | None, Floats]
    found: Calibrations = field(default_factory=dict)

    @property
    def contrast(self) -> Contrast:
        return Contrast(ESTIMANDS[self.target.estimand].numerator.effect, "y")

    @property
    def cells(self) -> tuple[Any, ...]:
        """What it shares with the estimates that have the same weights in every redraw."""
        part, data = self.part, self.part.experiment
        gaps = [x.tobytes() for x in data.absent.values()] if data.sums_observed else []
        units = part.members.tobytes(), *gaps
        return id(data.models), id(part.estimator), self.contrast, self.target.t, units


def calibrate(parts: Sequence[Estimation], *, in_full: bool) -> list[Calibrations]:
    """Try every estimate of some analyses on the same redraws.

    Unless `in_full`, an estimate leaves as soon as it is seen to cover well.
    """
    tried = [list(_of_part(part)) for part in parts]
    left = [one for own in tried for one in own]
    if not left:
        return [{} for _ in parts]
    first = parts[0].experiment
    stream = Stream(first.request.data.observed.seed, "redraws")
    # Arms have designs of their own, which turn the same random numbers into assignments.
    uniforms = lru_cache(1)(first.redrawing().uniforms)
    arms = {id(x.experiment.models): x.experiment for x in parts}
    sources = {k: x.redrawing().source(x.draws.z[:, 0], uniforms) for k, x in arms.items()}
    width = batch_width(first.network.n, irregular=True)
    for look in split(range(first.request.method.test_draws), _LOOK_EVERY):
        groups: dict[tuple[Any, ...], list[_Tried]] = {}
        for one in left:
            groups.setdefault(one.cells, []).append(one)
        for span in split(look, _LOOK_EVERY if width >= _LOOK_EVERY // 2 else width):
            origin = Origin(stream, np.asarray(span))
            draws = {k: replace(sources[k](span), origin=origin) for k in {x[0] for x in groups}}
            for cells, group in groups.items():
                _redraw(group, draws[cells[0]])
        left = [x for x in left if in_full or not all(y.is_settled for y in x.found.values())]
    return [{key: x for one in own for key, x in one.found.items()} for own in tried]


def _of_part(part: Estimation) -> Iterator[_Tried]:
    """List the estimates that have an interval to try."""
    subgroup_of = {id(one): target for target, one in part.fits.items()}
    for target, one in part.fits.items():
        if one.se is None and np.isfinite(one.estimate[0]) and not one.thin[0] and one.score.any():
            pieces = [subgroup_of[id(x)] for x in one.subtracted or (one,)]
            yield _Tried(part, target, {x.subgroup: _without_effect(part, x) for x in pieces})


def _without_effect(part: Estimation, target: Target) -> Floats:
    """Give the variable whose contrast is an estimate's error, shape (m, 1)."""
    one, sample = part.fits[target], part.samples[target.t, target.subgroup]
    (top, bottom), estimator = ESTIMANDS[target.estimand], part.estimator
    values = variable_of(sample, top, estimator)
    if bottom is None or one.denominator is None:
        return values - one.estimate * estimator.unit_effect(sample, top)
    taken = variable_of(sample, bottom, estimator)
    return (values - one.estimate * taken) / one.denominator.estimate


def _redraw(group: Sequence[_Tried], draws: Draws) -> None:
    """Add a batch's ratios to estimates that compare the same cells."""
    first, reps, exposure = group[0], draws.z.shape[1], None
    part, contrast, data = first.part, first.contrast, first.part.experiment
    if contrast.uses_exposure and data.iem:
        exposure = exposures_of(data.iem, draws, data.network, part.members)
    fits: dict[tuple[int, str | None], Fit] = {}
    for subgroup in dict.fromkeys(name for one in group for name in one.variables):
        sample = Sample(draws, exposure, part.specs[first.target.t, subgroup])
        own = {k: x.variables[subgroup] for k, x in enumerate(group) if subgroup in x.variables}
        variables = [np.repeat(x, reps, axis=1) for x in own.values()]
        found = fit_variables(sample, [contrast] * len(own), variables, part.estimator)
        fits |= {(k, subgroup): x for k, x in zip(own, found, strict=True)}
    pieces = {k: [fits[k, name] for name in one.variables] for k, one in enumerate(group)}
    whole = {k: x[0] if len(x) == 1 else subtract(*x) for k, x in pieces.items()}
    level, robust = data.request.method.inference.level, RobustVariance()
    for bandwidth, kernel in part.kernels.items():
        for k, by_method in intervals(
            whole, kernel, Methods((Robust.name,), level), robust
        ).items():
            estimate, key = whole[k].estimate, (group[k].target, bandwidth)
            half = by_method[Robust.name].upper - estimate
            with np.errstate(divide="ignore", invalid="ignore"):
                ratios = np.where(estimate == 0, 0, np.abs(estimate) / half)[~np.isnan(half)]
            earlier = group[k].found[key].ratios if key in group[k].found else ratios[:0]
            group[k].found[key] = Calibration(
                np.append(earlier, ratios), level, not data.design.individual
            )
