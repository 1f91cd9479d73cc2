"""Diagnostics that explain why a scenario behaves as it does: of its network, and from many draws.

They work for any data generating process and any instrumental exposure mapping. S is the
subpopulation, and m is its size.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from simlate.core.arrays import Bools, Floats, Ints, column_dot, divide, split
from simlate.dgp import Population
from simlate.estimation import ESTIMANDS, Contrast, EstimandSpec, Sample, contrasts_of
from simlate.estimation.contrasts import ratio_score
from simlate.networks import Network
from simlate.networks.kernels import Kernel
from simlate.truth.explained import CellMoments, unexplained
from simlate.truth.flips import ALL_TYPES, Flips, complier_effects, spillover_effect, switch
from simlate.truth.integration import tally

DISTANCES = range(1, 7)
STRUCTURE: dict[str, tuple[str, ...]] = {
    "degree_min": (),
    "degree_mean": (),
    "degree_max": (),
    "components": (),
    "largest_component_share": (),
    "neighbourhood_size": ("distance",),
    "bandwidth_reach": ("bandwidth",),
}
"""Each diagnostic's dimensions within a scenario."""


_SAMPLED_MEMBERS = 256

_E, _EB = ("estimand",), ("estimand", "bandwidth")
DIAGNOSTICS: dict[str, tuple[str, ...]] = {
    "limit": _E,
    "unreachable_share": _E,
    "unexplained_share": _E,
    "unexplained_share_d": _E,
    "cell_size_a": _E,
    "cell_size_b": _E,
    "complier_effect": _E,
    "restricted_interference": _E,
    "monotonicity": _E,
    "sampling_variance": _E,
    "hac_bias": _EB,
    **{f"{kind}_share": () for kind in ALL_TYPES},
}
"""Each diagnostic's dimensions within a scenario."""


DIAGNOSTIC_DIMS = DIAGNOSTICS | STRUCTURE
"""The same, with the diagnostics of the network alone."""


VERDICTS = ("restricted_interference", "monotonicity")
"""These are 1 if the assumption held whenever a unit's Z was switched, else 0; with no error."""


GROUPS = 20

_Linear = tuple[float, Floats, Floats]


def describe_network(
    network: Network, members: Ints, kernels: Sequence[Kernel]
) -> dict[str, Floats]:
    """Compute `STRUCTURE`, each of shape (2, ...): the values, then their sampling errors.

    ``neighbourhood_size`` is the mean number of other units within each distance of a member, over
    at most 256 members. ``bandwidth_reach`` is the mean share of the members in its own component
    that lie within the bandwidth of a member.
    """
    component = network.components()
    peers = np.bincount(component[members])[component[members], None]
    degrees = network.degrees
    exact = {
        "degree_min": degrees.min(),
        "degree_mean": degrees.mean(),
        "degree_max": degrees.max(),
        "components": component.max() + 1,
        "largest_component_share": np.bincount(component).max() / network.n,
        "bandwidth_reach": [np.mean(kernel @ np.ones(peers.shape) / peers) for kernel in kernels],
    }
    sizes = network.ball_sizes(members, DISTANCES, np.arange(network.n), _SAMPLED_MEMBERS) - 1
    error = sizes.std(axis=1, ddof=1) * np.sqrt(1 / sizes.shape[1] - 1 / len(members))
    found = {name: np.array([value, np.zeros_like(value)], float) for name, value in exact.items()}
    return found | {"neighbourhood_size": np.array([sizes.mean(axis=1), error])}


def diagnose(
    sampler: Callable[[range], Sequence[Sample]],
    choose: Callable[[range], Ints],
    population: Population,
    estimands: Sequence[str],
    kernels: Sequence[Sequence[Kernel]],
    draws: int,
    width: int,
    eligible: Bools | None = None,
) -> list[dict[str, Floats]]:
    """Estimate `DIAGNOSTICS`, with jackknife standard errors over 20 groups of draws.

    Scenarios that have the same draws, S and radius can be diagnosed together. They then share the
    switches, which are most of the work.

    Parameters
    ----------
    sampler : callable
        Maps a range of draw numbers to their `Sample` in each scenario.
    choose : callable
        Maps such a range to one uniformly drawn position in S each, whose assignment is switched.
    population : Population
    estimands : sequence of str
    kernels : sequence of sequence of matrix, shape (m, m)
        For each scenario, one a bandwidth.
    draws, width : int
        How many draws, and how many in a batch.
    eligible : ndarray of bool, shape (n,), optional
        Who can be assigned, if not everyone.

    Returns
    -------
    list of dict of str to ndarray
        For each scenario, arrays of shape (2, ...): the values, then their Monte Carlo standard
        errors. NaN where a diagnostic does not apply to an estimand.
    """
    contrasts = contrasts_of(estimands)
    scenarios = [_Sums(contrasts) for _ in kernels]
    for group, numbers in enumerate(split(range(draws), -(-draws // GROUPS))):
        for span in split(numbers, width):
            samples = sampler(span)
            flips = switch(population, samples[0], choose(span), eligible)
            for sums, sample in zip(scenarios, samples, strict=True):
                sums.add(group, sample, flips)
    return [
        _jackknife(_Summariser(sample.spec, estimands, contrasts, own, sums.moments), sums.groups())
        for sums, sample, own in zip(scenarios, samples, kernels, strict=True)
    ]


class _Sums:
    """One scenario's sums over each group of draws, in the order that `_Summariser` takes them."""

    def __init__(self, contrasts: list[Contrast]) -> None:
        self.contrasts, self.moments = contrasts, CellMoments()
        self._groups: dict[int, list[Floats]] = {}

    def add(self, group: int, sample: Sample, flips: Flips) -> None:
        """Add a batch to a group."""
        batch = [
            self.moments.tally(sample),
            tally(sample, self.contrasts),
            _products(sample, self.contrasts),
            flips.types,
            flips.ratios(sample),
        ]
        if group in self._groups:
            batch = [x + y for x, y in zip(self._padded(group), batch, strict=True)]
        self._groups[group] = batch

    def groups(self) -> list[list[Floats]]:
        """Give each group's sums, in equal shapes."""
        for group in self._groups:
            self._groups[group] = self._padded(group)
        return list(self._groups.values())

    def _padded(self, group: int) -> list[Floats]:
        first, *rest = self._groups[group]
        return [self.moments.pad(first), *rest]


def _jackknife(summarise: "_Summariser", groups: list[list[Floats]]) -> dict[str, Floats]:
    """Compute the diagnostics from all groups, and their errors by leaving out each in turn."""
    total = [np.asarray(sum(parts)) for parts in zip(*groups, strict=True)]
    values = summarise(*total)
    others = [summarise(*(x - y for x, y in zip(total, group, strict=True))) for group in groups]
    scale = np.sqrt(len(groups) - 1)
    found = {
        k: np.array([v, scale * np.std([o[k] for o in others], axis=0)]) for k, v in values.items()
    }
    for name in VERDICTS:
        found[name][1] = np.nan
    return found


def _products(sample: Sample, contrasts: list[Contrast]) -> Floats:
    """Sum ``outer(x, x)`` over a batch's draws, from which the covariance of x is found.

    The vector x is 1, followed for each contrast by its two cells' totals and its two cells' sizes.
    """
    rows = [np.ones(sample.draws.z.shape[1])]
    for contrast in contrasts:
        values, cells = sample.values(contrast), sample.cells(contrast)
        rows += [
            column_dot(cells.a, values),
            column_dot(cells.b, values),
            cells.size_a,
            cells.size_b,
        ]
    return np.asarray(np.einsum("ar,br->ab", rows, rows))


@dataclass(frozen=True)
class _Summariser:
    """Computes the diagnostics from sums over draws: all of them, or all but one group."""

    spec: EstimandSpec
    estimands: Sequence[str]
    contrasts: list[Contrast]
    kernels: Sequence[Kernel]
    moments: CellMoments

    def __call__(
        self, moments: Floats, tallies: Floats, products: Floats, types: Floats, flips: Floats
    ) -> dict[str, Floats]:
        draws, spec = products[0, 0], self.spec
        centre = products[0] / draws
        covariance = (products - draws * np.outer(centre, centre)) / (draws - 1)
        shares = unexplained(moments)
        seen = [self.moments.frequency(moments, level) for level in (spec.t, spec.t0)]
        causal = complier_effects(flips, seen[0])
        if "LASE" in self.estimands and shares == (0, 0) and spec.at_z != "any":
            change = np.subtract(*np.moveaxis(divide(tallies[1], tallies[0]), 1, 0))
            y, d = (change[self.contrasts.index(part)] for part in ESTIMANDS["LASE"] if part)
            causal["LASE"] = spillover_effect(d, y)

        pooled = {c: _pooled(k, tallies, draws) for k, c in enumerate(self.contrasts)}
        rows = []
        for name in self.estimands:
            top = ESTIMANDS[name].numerator
            limit, scores, gradient = _linearised(name, pooled)
            reachable = (seen[0] > 0) & ((seen[1] > 0) | (not top.kind.switches_exposure))
            exposure = [limit, 1 - reachable.mean(), *shares] if top.uses_exposure else [np.nan] * 4
            rows.append(
                [
                    *exposure,
                    *tallies[0, self.contrasts.index(top)].sum(axis=1) / draws,
                    *causal.get(name, (np.nan,) * 3),
                    gradient @ covariance @ gradient,
                    [column_dot(scores, kernel @ scores)[0] for kernel in self.kernels],
                ]
            )
        columns = [np.array(column, float) for column in zip(*rows, strict=True)]
        return dict(zip(DIAGNOSTICS, [*columns, *types / draws], strict=True))


def _pooled(k: int, tallies: Floats, draws: float) -> _Linear:
    """Linearise contrast `k` about the value that the unweighted estimator converges to.

    Returns that limit, each member's expected score, shape (m, 1), and the estimate's gradient in
    the vector x of `_products`. The limit is the difference of the two cells' means, each pooled
    over all members and draws.
    """
    counts, sums = tallies[:, k]
    weight = divide(np.array([1, -1]), counts.sum(axis=1))
    mean = sums.sum(axis=1) * np.abs(weight)
    scores = weight @ (sums - mean[:, None] * counts)
    gradient = np.zeros(1 + 4 * tallies.shape[1])
    gradient[1 + 4 * k : 5 + 4 * k] = draws * np.append(weight, -weight * mean)
    return mean[0] - mean[1], scores[:, None], gradient


def _linearised(name: str, pooled: Mapping[Contrast, _Linear]) -> _Linear:
    """Return what `_pooled` does, for an estimand; for a ratio, by the delta method."""
    top, bottom = ESTIMANDS[name]
    if bottom is None:
        return pooled[top]
    (above, *of_top), (below, *of_bottom) = pooled[top], pooled[bottom]
    value = float(divide(above, below))
    scores, gradient = (
        ratio_score(value, a, b, below) for a, b in zip(of_top, of_bottom, strict=True)
    )
    return value, scores, gradient
