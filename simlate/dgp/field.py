"""A model of a field experiment, with parameters such as take-up and the size of a spillover."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any

import numpy as np
from scipy.special import ndtr

from simlate.config.keys import Key, between, choice, number
from simlate.core.arrays import Bools, Floats, Ints, divide
from simlate.core.errors import InputError, Notice
from simlate.dgp import variation
from simlate.dgp.population import (
    OF_CLUSTERS,
    ONE_POPULATION,
    Calibration,
    Context,
    ContextDGP,
    Pair,
    Population,
)
from simlate.dgp.terms import EffectSize
from simlate.dgp.variation import is_same_column, read_pilot
from simlate.inputs.covariates import expand, read_column
from simlate.inputs.frame import has_no_links, or_variable
from simlate.inputs.groups import check_groups, groups
from simlate.networks import Network

_SHARE, _PART, _SIZE = between(0, 1), between(0, 0.99), between(0, 1e300)
_CANDIDATES, _CANDIDATE_WORK, _REFERENCE_DRAWS = 32, 500_000, 8
# An effect has moved if it is off by this share of its value.
_CLIPPED, _UNLUCKY = 0.05, 0.15

Coefficients = Mapping[str, Any]


class Field(ContextDGP):
    """``Y = baseline + direct * D + spillover * treated neighbours``, on the outcome's own scale.

    A binary outcome is 1 where that chance, clipped to 0 and 1, exceeds the unit's own threshold.
    A study's first population is a typical one: its shares are exact, and of 32 such it is the one
    whose effects and correlations are nearest their means. Further populations are plain draws.
    """

    outcome: Annotated[
        str, Key(choice(("binary", "continuous")), "the kind of outcome: binary or continuous")
    ]
    baseline: Annotated[
        Any,
        Key(
            or_variable(number),
            "the mean outcome with no one treated, or a column of pilot outcomes",
            per_unit=True,
        ),
    ]
    takeup: Annotated[float, Key(_SHARE, "the share of the assigned who take up")]
    direct: Annotated[
        float, Key(number, "the mean change in a unit's outcome from its own take-up")
    ]
    spillover: Annotated[
        float, Key(number, "the mean change in a unit's outcome from each neighbour who takes up")
    ]
    spillover_from: Annotated[
        str,
        Key(
            choice(("each", "share", "any")),
            "what spillover multiplies: each treated neighbour, their share, or any",
        ),
    ]
    always_takers: Annotated[float, Key(_SHARE, "the share who take up even if not assigned")]
    takeup_spillover: Annotated[
        float,
        Key(
            between(-1, 1),
            "the change in a unit's probability of take-up from each assigned neighbour",
        ),
    ]
    heterogeneity: Annotated[
        float, Key(_SIZE, "the standard deviation of the direct effect across units")
    ]
    icc: Annotated[
        float, Key(_PART, "the intraclass correlation: that of untreated outcomes within clusters")
    ]
    neighbour_correlation: Annotated[
        float, Key(_PART, "the correlation between neighbours' untreated outcomes")
    ]
    explained: Annotated[
        float, Key(_PART, "the share of the untreated outcome's variance that covariates explain")
    ]
    icc_blocks: Annotated[
        Any,
        Key(
            check_groups,
            "the groups within which icc holds, if not the design's clusters",
            per_unit=True,
        ),
    ] = None
    noise: Annotated[
        float | None,
        Key(_SIZE, "the standard deviation of an untreated continuous outcome; 1 if unset"),
    ] = None
    effect_size: EffectSize = 1.0

    name = "field"

    def __post_init__(self) -> None:
        if self.always_takers > self.takeup:
            raise InputError("takeup includes the always-takers; lower always_takers, or raise it")
        if self.outcome == "binary" and self.noise is not None:
            raise InputError(
                "a binary outcome has no noise; leave it out, or set outcome=continuous"
            )

    def populate(self, context: Context, rng: np.random.Generator) -> dict[str, Floats]:
        """Draw a population; the first is the most typical of several."""
        network = context.frame.network
        if has_no_links(network) and (self.spillover or self.takeup_spillover):
            raise InputError("there is no network for a spillover to cross; set network or peers")
        if context.pilot_correlation is not None:
            return self._after_pilot(context, rng)
        # Each has a stream of its own, so that a sweep of one key changes nothing else.
        count = int(np.clip(_CANDIDATE_WORK // network.n, 1, _CANDIDATES)) if context.first else 1
        first, second, *others = rng.spawn(2 + count)
        fixed = {
            "inside": context.inside,
            "base": self._baseline(context),
            "block": self._blocks(context),
        }
        fixed["x"] = _index(context, first)
        if context.explained_clusters:
            if not self.icc:
                raise InputError("explained_clusters is a share of the icc, which is 0; set icc")
            fixed[OF_CLUSTERS] = first.normal(size=network.n)[fixed["block"]]
        candidates = [self._draw(context, fixed, stream) for stream in others]
        if count == 1:
            return candidates[0]
        z = (
            (second.random((network.n, _REFERENCE_DRAWS)) < 0.5) & context.eligible[:, None]
        ).astype(float)
        found = [list(self._realised(_columns(one), network, z).values()) for one in candidates]
        gaps = np.nan_to_num(found) - np.nan_to_num(found).mean(axis=0)
        # A quantity that varies only by rounding error must not decide the choice.
        scores = gaps / np.maximum(gaps.std(axis=0), 1e-6)
        return candidates[int(np.round((scores**2).sum(axis=1), 6).argmin())]

    def _after_pilot(self, context: Context, rng: np.random.Generator) -> dict[str, Floats]:
        """Draw a population whose untreated outcomes the pilot only predicts."""
        pilot = read_pilot(context.frame, self.baseline, self.outcome, context.pilot_correlation)
        binary, blocks = self.outcome == "binary", self._blocks(context)
        spread = float(np.nanstd(pilot.values)) if self.noise is None else self.noise
        fresh = replace(
            self,
            baseline=float(np.nanmean(pilot.values)),
            noise=None if binary else spread,
            icc=pilot.fresh_icc(self.icc, blocks),
        )
        others = tuple(x for x in context.covariates if not is_same_column(x, self.baseline))
        first, second = rng.spawn(2)
        drawn = fresh.populate(replace(context, covariates=others, pilot_correlation=None), first)
        drawn |= {"block": np.asarray(blocks)}
        return pilot.binary(drawn, second) if binary else pilot.continuous(drawn, spread)

    def _baseline(self, context: Context) -> Floats:
        frame = context.frame
        if isinstance(self.baseline, int | float):
            base = np.full(frame.network.n, float(self.baseline))
        else:
            base = frame.numbers("baseline", self.baseline)
            noisy = self.noise or (self.outcome == "binary" and (base % 1).any())
            if not noisy and (self.icc or self.neighbour_correlation or self.explained):
                raise InputError(
                    "pilot outcomes bring their own correlations; leave out icc, "
                    "neighbour_correlation and explained, or set pilot_correlation"
                )
        if self.outcome == "binary" and not ((base >= 0) & (base <= 1)).all():
            raise InputError(
                "the baseline of a binary outcome is a share from 0 to 1; give one, or set "
                "outcome=continuous"
            )
        return base

    def _blocks(self, context: Context) -> Ints:
        if not self.icc:
            return np.zeros(context.frame.network.n, int)
        given = (self.icc_blocks, context.blocks, context.clusters)
        if (value := next((x for x in given if x is not None), None)) is None:
            raise InputError("icc is a correlation within clusters; set clusters, or icc_blocks")
        return groups("icc_blocks", value, context.frame)

    def _draw(
        self, context: Context, fixed: Coefficients, rng: np.random.Generator
    ) -> dict[str, Floats]:
        network, base, exact = context.frame.network, fixed["base"], context.first
        strata = context.inside + context.eligible.astype(int)
        willing, gain = rng.random(network.n), rng.normal(size=network.n)
        if exact:
            willing = variation.evenly(willing, strata)
        strata = 3 * strata + (willing >= self.always_takers) + (willing >= self.takeup)
        gain = variation.standardised(gain, strata) if exact else gain

        shares = self.icc, self.neighbour_correlation, self.explained
        if self.outcome == "binary":
            a, b, c = (variation.latent_correlation(x, base[context.inside].mean()) for x in shares)
            shares = a, b, c
        of_clusters = fixed.get(OF_CLUSTERS, 0.0), (context.explained_clusters or 0) * self.icc
        if self.outcome == "binary" and of_clusters[1]:
            mean = base[context.inside].mean()
            of_clusters = of_clusters[0], variation.latent_correlation(of_clusters[1], mean)
        error = variation.mixed(network, fixed["block"], fixed["x"], shares, rng, of_clusters)
        drawn = {
            **fixed,
            "willing": willing,
            "gain": self.effect_size * (self.direct + self.heterogeneity * gain),
        }
        if self.outcome == "continuous":
            usual = float(isinstance(self.baseline, int | float))
            error = variation.standardised(error, strata) if exact else error
            return drawn | {"base": base + (usual if self.noise is None else self.noise) * error}
        if (base % 1).any() or not np.ptp(base):
            return drawn | {
                "threshold": variation.evenly(-error, strata) if exact else ndtr(-error)
            }
        mean = (np.bincount(strata, base) / np.maximum(np.bincount(strata), 1))[strata]
        place = variation.evenly(error, 2 * strata + base.astype(int)) if exact else ndtr(error)
        return drawn | {"base": mean, "threshold": variation.threshold_for(base, mean, place)}

    def respond(self, population: Population, z: Floats) -> Pair:
        """Map assignments to D and Y."""
        network = population.network
        d = self._take_up(population, network, z)
        index = population["gain"] * d
        index += population["base"]
        if self.spillover:
            index += self.effect_size * self.spillover * self._exposure(network, d)
        return Pair(d, self._outcome(population, index))

    def most(self, key: str, sign: float, population: Population) -> float:
        """Give the size that an effect's key can have, with a `sign`, and be within 0 and 1."""
        if self.outcome != "binary":
            return math.inf
        mean = float(population["base"][population["inside"]].mean())
        effects = [self.direct, self.spillover] if key == "effect_size" else [self.effect_size]
        sizes = [(1 - mean if sign * x > 0 else mean) / abs(x) for x in effects if x]
        return min(sizes, default=math.inf)

    def _take_up(self, people: Any, network: Network, z: Floats) -> Floats:
        chance = (self.takeup - self.always_takers) * z
        if self.takeup_spillover:
            chance += self.takeup_spillover * _around(network, z)
        return np.asarray(chance > people["willing"] - self.always_takers, float)

    def _exposure(self, network: Network, d: Floats) -> Floats:
        treated = _around(network, d)
        if self.spillover_from == "share":
            treated *= np.nan_to_num(divide(1, network.ties @ np.ones((network.n, 1))))
        return np.asarray(treated > 0 if self.spillover_from == "any" else treated, float)

    def _outcome(self, people: Any, index: Floats) -> Floats:
        return np.asarray(index > people["threshold"] if self.outcome == "binary" else index, float)

    def _realised(
        self, people: Any, network: Network, z: Floats, *, chances: bool = False
    ) -> dict[str, float]:
        """Measure the parameters in the subpopulation; with `chances`, on probabilities."""
        inside: Bools = people["inside"][:, 0]
        base, gain = people["base"], people["gain"]

        def y(index: Floats) -> Floats:
            return (np.clip(index, 0, 1) if chances else self._outcome(people, index))[inside]

        d = self._take_up(people, network, z)
        exposure, willing = self._exposure(network, d), people["willing"][inside, 0]
        others, takers = self.effect_size * self.spillover * exposure, willing < self.takeup
        own = (y(base + gain + others) - y(base + others)).mean(axis=1)
        spilt = y(base + gain * d + others) - y(base + gain * d)
        untreated = self._outcome(people, base)[:, 0]
        found = {
            "baseline": untreated[inside].mean(),
            "takeup": takers.mean(),
            "direct": divide(own @ takers, takers.sum()),
            "spillover": divide(spilt.sum(), exposure[inside].sum()),
        }
        if self.always_takers:
            found["always_takers"] = np.mean(willing < self.always_takers)
        if self.icc:
            found["icc"] = variation.intraclass_correlation(
                untreated, people["block"][:, 0], inside
            )
        if self.neighbour_correlation:
            found["neighbour_correlation"] = variation.neighbour_correlation(untreated, network)
        if self.explained:
            pair = [
                variation.standardised(x[inside], 0 * takers)
                for x in (untreated, people["x"][:, 0])
            ]
            found["explained"] = np.mean(pair[0] * pair[1]) ** 2
        return {name: float(value) for name, value in found.items()}

    def calibration(self, population: Population, z: Floats) -> Calibration:
        """Set each parameter beside its value in the subpopulation."""
        found = self._realised(population, population.network, z)
        asked = {name: getattr(self, name) for name in found}
        asked |= {name: self.effect_size * asked[name] for name in ("direct", "spillover")}
        if not isinstance(self.baseline, int | float):
            asked["baseline"] = found["baseline"]
        binary = self.outcome == "binary"
        clipped = (
            self._realised(population, population.network, z, chances=True) if binary else asked
        )
        warnings = []
        for name in ("direct", "spillover"):
            if abs(clipped[name] - asked[name]) > _CLIPPED * abs(asked[name]) + 1e-9:
                code, cause = "clipped", "Clipping probabilities to 0 and 1"
            elif abs(found[name] - asked[name]) > _UNLUCKY * abs(asked[name]) > 0:
                code = ONE_POPULATION
                cause = "The luck of this population, which populations=20 would average out,"
            else:
                continue
            moved = f"has moved {name} from {asked[name]:.3g} to {found[name]:.3g}."
            if (code, name, self.spillover_from) == ("clipped", "spillover", "each"):
                moved += " If it is meant for all neighbours together, set spillover_from=share."
            warnings.append(Notice(code, f"{cause} {moved}"))
        return Calibration({name: (float(asked[name]), found[name]) for name in found}, warnings)


def _around(network: Network, flags: Floats) -> Floats:
    """Sum zeros and ones over the units that influence each unit, by their weights."""
    return np.asarray(network.ties @ flags) if network.weighted else network.count(1, flags)


def _columns(coefficients: Coefficients) -> Coefficients:
    return {name: values[:, None] for name, values in coefficients.items()}


def _index(context: Context, rng: np.random.Generator) -> Floats:
    """Make the standardised index through which covariates predict the outcome, shape (n,).

    It sums the covariates that are columns, with a random value for each category. With no such
    covariates it is drawn.
    """
    frame, n = context.frame, context.frame.network.n
    index = rng.normal(size=n)
    if named := [name for name in context.covariates if frame.has(name)]:
        index = np.zeros(n)
        for name in named:
            columns = expand(str(name), read_column(frame, name, name == context.blocks))
            slopes = rng.normal(size=columns.shape[1]) if columns.shape[1] > 1 else np.ones(1)
            index += variation.standardised(columns @ slopes, np.zeros(n, int))
    return variation.standardised(index, np.zeros(n, int))
