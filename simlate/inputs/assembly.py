"""Fitting an analysis to a design: its exposure mapping, its estimator and its kernels."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

from simlate.core.arrays import Bools, Ints, Sparse
from simlate.core.errors import InputError, Notice, counted
from simlate.core.usercode import is_builtin_class
from simlate.design.design import Design
from simlate.design.propensities import PropensityModel
from simlate.estimation import ESTIMANDS, EstimandSpec, contrasts_of
from simlate.estimation.bandwidth import refuse_complete, resolve_bandwidth, resolve_step
from simlate.estimation.estimands import built_in, by_effect
from simlate.estimation.estimators import Estimator
from simlate.estimation.methods import Inference
from simlate.estimation.preparation import prepare_spec
from simlate.estimation.specification import Background
from simlate.exposure import IEM, ClusterSaturation, Draws, Joint, Level, Neighbourhood
from simlate.exposure.base import reads_responses
from simlate.exposure.builtin import is_built_in
from simlate.inputs.covariates import Covariates
from simlate.inputs.frame import UnitFrame, has_no_links
from simlate.inputs.gaps import Gaps
from simlate.networks import Network
from simlate.networks.clusters import cluster_kernels
from simlate.networks.distances import Distances
from simlate.networks.kernels import Kernel

Rules: TypeAlias = Sequence[int | str]
_REMEDY = "set network.path (in Python, network), or peers"


def for_design(iem: IEM, design: Design) -> IEM:
    """Give an IEM the levels that only the design knows, and refuse one that it cannot serve."""
    if isinstance(iem, ClusterSaturation):
        return iem.among(design.saturations)
    if isinstance(iem, Neighbourhood):
        return iem.with_eligible(design.eligible)
    if isinstance(iem, Joint):
        iem = replace(iem, parts=tuple(for_design(part, design) for part in iem.parts))
    if has_no_links(design.network) and is_built_in(iem) and iem.reads:
        raise InputError(f"there is no network, and the exposure counts neighbours; {_REMEDY}")
    return iem


def level_with_all_assigned(iem: IEM, design: Design, members: Bools | Ints) -> Level:
    """Give the value of ``t=all``: the members' mean exposure with every eligible unit assigned."""
    if reads_responses(iem, design.network):
        raise InputError(
            "t=all needs an exposure that depends on assignments alone; give t a number"
        )
    z = design.eligible[:, None].astype(float)
    mean = iem(Draws(z, z, z), design.network)[members, 0].mean(axis=0)
    return tuple(mean.tolist()) if mean.ndim else float(mean)


def require_links(design: Design, estimands: Iterable[str]) -> None:
    """Refuse an effect on neighbours where no unit has any."""
    summed = [name for name in built_in(estimands) if ESTIMANDS[name].numerator.sums]
    if summed and has_no_links(design.network):
        raise InputError(f"there is no network, and {summed[0]} sums over neighbours; {_REMEDY}")


@dataclass(frozen=True)
class Assembly:
    """An estimator, with the propensities and the covariates that are on offer to it.

    `has_own_methods` says that a user's method will follow it. Users' code is told which values are
    `absent`, and on real data its random numbers come from `seed`. `lazily` is passed to
    `prepare_spec`.
    """

    estimator: Estimator
    model: PropensityModel
    offered: Covariates | None
    has_own_methods: bool = False
    absent: Mapping[str, Bools] = field(default_factory=dict)
    seed: int = 0
    lazily: bool = False

    @property
    def covariates(self) -> Covariates | None:
        """The covariates that it adjusts for."""
        return self.offered if self.estimator.adjusts else None

    @property
    def columns(self) -> dict[str, Sparse]:
        """Those covariates' columns, each of shape (n, columns)."""
        return self.covariates.columns if self.covariates else {}

    def prepare(self, spec: EstimandSpec, estimands: Sequence[str]) -> EstimandSpec:
        """Add the propensities, covariates and clusters that the estimands need."""
        if self.has_own_methods or not is_builtin_class(type(self.estimator)):
            background = Background(self.model, self.columns, self.absent, self.seed)
            spec = replace(spec, background=background)
        return prepare_spec(
            spec,
            self.model,
            self.estimator,
            contrasts_of(estimands),
            self.columns,
            lazily=self.lazily,
        )

    def prepare_with(
        self, gaps: Gaps, spec: EstimandSpec, estimands: Sequence[str]
    ) -> EstimandSpec:
        """Prepare each kind of effect on the members that missing values leave it."""
        found = {}
        for effect, names in by_effect(built_in(estimands)).items():
            contrasts = contrasts_of(names)
            kept = gaps.complete(contrasts, self.estimator.sums)[spec.members]
            if kept.sum() < 2:
                raise InputError(f"missing outcomes leave no units for {names[0]}; have fewer")
            own = gaps.over_observed(spec, contrasts)
            found[effect] = self.prepare(
                replace(own, weights=None if kept.all() else kept.astype(float)), names
            )
        return replace(self.prepare(spec, estimands), of_effects=found)


def members_for(
    estimator: Estimator,
    covariates: Covariates | None,
    frame: UnitFrame,
    members: Ints,
    radius: int,
    estimands: Sequence[str],
    *,
    observed: bool = False,
) -> tuple[Ints, list[Notice]]:
    """Leave out the members for whom any of the estimands would need a missing covariate.

    If `observed`, a neighbour's missing covariate costs no member, and counts as average in a sum.
    """
    if not (covariates and estimator.adjusts):
        return members, []
    sums = estimator.sums and not observed and any(c.sums for c in contrasts_of(estimands))
    kept = covariates.complete(frame, members, radius, sums)
    if len(kept) == len(members):
        return members, []
    text = (
        f"{counted(len(members) - len(kept), 'unit')} affected by missing covariates are left out "
        f"of the subpopulation where those are used, leaving {len(kept):,}; they stay in the "
        "network."
    )
    return kept, [Notice("missing_covariates", text)]


class KernelCache:
    """Resolves bandwidths and builds kernels, each only once.

    In every method, `members` is the subpopulation, `radius` that of the exposure mapping, and `L`
    the range of interaction of a simulated model, if it has one. `rules` take the place of the key
    ``bandwidth``. `forget` keeps the balls of the networks in `lasting`.
    """

    def __init__(self, inference: Inference) -> None:
        self.inference = inference
        self.lasting: set[Network] = set()
        self._bandwidths: dict[tuple[Any, ...], int] = {}
        self._distances: Distances | None = None
        self._balls: dict[Network, dict[int, Sparse]] = {}
        self._kernels: dict[tuple[Any, ...], dict[int, Kernel]] = {}

    def forget(self) -> None:
        """Free what belongs to one subpopulation, or to a network that a survey made."""
        self._bandwidths.clear()
        self._kernels.clear()
        self._balls = {key: x for key, x in self._balls.items() if key in self.lasting}

    def bandwidths(
        self, design: Design, members: Ints, radius: int, L: int | None = None, rules: Rules = ()
    ) -> tuple[int, ...]:
        """Give the number that each bandwidth rule comes to."""
        found = []
        for rule in rules or self.inference.bandwidth:
            key = (rule, design.network, members.tobytes(), radius, L)
            if key not in self._bandwidths:
                self._bandwidths[key] = resolve_bandwidth(
                    rule, design.network, members, radius, L, self._distances_in(design.network)
                )
            found.append(self._bandwidths[key])
        return tuple(found)

    def _distances_in(self, network: Network) -> Distances:
        """Keep the searches of the latest network only, as a study may have many."""
        if self._distances is None or self._distances.network is not network:
            self._distances = Distances(network)
        return self._distances

    def kernels(
        self, design: Design, members: Ints, radius: int, L: int | None = None, rules: Rules = ()
    ) -> dict[int, Kernel]:
        """Give the kernel at each of those bandwidths, refusing one that joins all pairs."""
        bandwidths = self.bandwidths(design, members, radius, L, rules)
        found = self.at(design, members, radius, bandwidths, L)
        refuse_complete(found, design.clusters is not None)
        return found

    def at(
        self,
        design: Design,
        members: Ints,
        radius: int,
        bandwidths: Iterable[int],
        L: int | None = None,
    ) -> dict[int, Kernel]:
        """Give the kernels at any bandwidths, which count steps of ``bandwidth_step`` links."""
        network, clusters = design.network, design.clusters
        step = resolve_step(self.inference.bandwidth_step, L)
        links = {bandwidth: step * bandwidth for bandwidth in bandwidths}
        through = None if clusters is None else (clusters.tobytes(), radius)
        known = self._kernels.setdefault((network, members.tobytes(), through), {})
        if missing := sorted(set(links.values()) - set(known)):
            if clusters is None:
                # Outcomes with different missing values have nearly the same subpopulation.
                shared = self._balls.setdefault(network, {}) if len(members) < network.n else None
                known |= network.kernels(members, missing, shared)
            else:
                known |= cluster_kernels(network, members, missing, clusters, radius)
        return {bandwidth: known[distance] for bandwidth, distance in links.items()}
