"""One real experiment, read and ready for the estimators."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from simlate.analysis.assignment_checks import departures, nominal, refuse_impossible
from simlate.analysis.request import Question, Request, complete
from simlate.core.arrays import Bools, Floats, Ints, Sparse
from simlate.core.errors import InputError, unknown
from simlate.design.design import Design
from simlate.estimation import Contrast, resolve_bandwidth
from simlate.estimation.catalogue import PropensityModel
from simlate.estimation.variance.bandwidth import refuse_complete, resolve_step
from simlate.estimation.warnings import design_cautions
from simlate.exposure import BUILT_IN, IEM, Draws, Level
from simlate.inputs.covariates import Covariates, read_covariates
from simlate.inputs.design import make_design
from simlate.inputs.frame import UnitFrame, Values
from simlate.inputs.groups import NO_NETWORK, peer_frame
from simlate.inputs.subpopulation import select
from simlate.networks import Network
from simlate.networks.peers import PeerNetwork
from simlate.readers.join.join import load_joined
from simlate.readers.tables.ids import read_ids
from simlate.readers.tables.table import clean
from simlate.readers.tables.values import MISSING, is_number
from simlate.readers.units import Units, load_units

_log = logging.getLogger(__name__)


@dataclass
class Experiment:
    """The data, with zeros in place of missing values; `members` keeps those out of every sum.

    Attributes
    ----------
    absent : dict of str to ndarray of bool, shape (n,)
        Where each variable is missing.
    categories : list of str
        The labels that a text exposure's values stand for.
    """

    request: Request
    question: Question
    units: Units
    design: Design
    draws: Draws
    absent: dict[str, Bools]
    inside: Bools
    iem: IEM | None
    covariates: Covariates | None
    exposure: Floats | None = None
    categories: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    _kernels: dict[bytes, dict[int, Sparse]] = field(default_factory=dict)

    @property
    def network(self) -> Network:
        """The units' network."""
        return self.design.network

    @property
    def radius(self) -> int:
        """The radius K."""
        return self.iem.radius if self.iem else int(self.request.parameters.get("radius", 1))

    @property
    def z(self) -> Floats:
        """The assignments, NaN where missing, shape (n,)."""
        return np.where(self.absent["z"], np.nan, self.draws.z[:, 0])

    @cached_property
    def model(self) -> PropensityModel:
        """The design and the IEM, from which chances follow."""
        return PropensityModel(self.design, self.iem)

    @cached_property
    def pooled(self) -> PropensityModel:
        """The same, without differences between blocks' shares that may be chance."""
        design = nominal(self.design, self.request.design, self.z)
        return self.model if design is self.design else PropensityModel(design, self.iem)

    @property
    def has_d(self) -> bool:
        """Whether take-up was observed."""
        return "d" in self.absent

    def level(self, value: Any) -> Level:
        """Turn a value of `t` or `t0` into a level of `exposure`."""
        if self.categories:
            if clean(value) not in self.categories:
                raise unknown("exposure", value, self.categories)
            return self.categories.index(clean(value))
        parts = 1 if self.exposure is None or self.exposure.ndim == 2 else self.exposure.shape[2]
        if np.size(value) != parts or isinstance(value, str):
            form = "a number" if parts == 1 else f"[[{','.join('1' * parts)}]], a number a part"
            raise InputError(f"{value!r} is not a value of this exposure; write {form}")
        return value  # type: ignore[no-any-return]

    def under(self, request: Request, iem: IEM | None = None) -> "Experiment":
        """See the same data through the IEM of another request, or through `iem`."""
        iem = iem or _build_iem(request, self.units, self.has_d)
        return replace(
            self,
            request=request,
            question=complete(request.question, iem is not None, iem),
            absent={key: x for key, x in self.absent.items() if key != "exposure"},
            iem=iem,
            exposure=iem(self.draws, self.network) if iem else None,
            categories=[],
            _kernels=self._kernels if iem and iem.radius == self.radius else {},
        )

    def members(self, contrasts: Sequence[Contrast], sums: bool = True) -> tuple[Ints, int]:
        """Find the subpopulation less the units whose contrasts need a missing value.

        Unless `sums`, an indirect effect takes a unit's own outcome and its neighbours' Z.

        Returns
        -------
        members : ndarray of int, shape (m,)
        dropped : int
        """
        inside, network = self.inside, self.network
        own = {"z", *(c.variable for c in contrasts if c.effect != "indirect")}
        summed, read = {c.variable for c in contrasts if c.sums}, frozenset[str]()
        if any(contrast.uses_exposure for contrast in contrasts):
            own, read = own | {"exposure"}, self.iem.reads if self.iem else read
        if not sums and summed:
            own, summed, read = own | summed, set(), read | {"z"}
        affected = np.zeros_like(inside)
        for key, absent in (item for item in self.absent.items() if item[1].any()):
            hit = absent & (key in own)
            hit |= key in summed and network.reached(self.radius) @ absent > 0
            hit |= key in read and network.within(self.radius) @ absent > 0
            if (hit := hit & inside).any() and not self.request.drop:
                raise InputError(
                    f"{self.units.gaps(key, np.flatnonzero(absent))}, which affects {hit.sum():,} "
                    "in the subpopulation; missing=drop leaves those out of it and keeps them in "
                    "the network"
                )
            affected |= hit
        members = np.flatnonzero(inside & ~affected)
        if not len(members):
            raise InputError(
                "the subpopulation is empty once missing values are dropped; change it"
            )
        return members, int(affected.sum())

    def kernels(self, members: Ints) -> dict[int, Sparse]:
        """Resolve the bandwidths for a subpopulation, in the order asked, with their kernels."""
        key = members.tobytes()
        if key not in self._kernels:
            rules = self.request.inference.bandwidth
            used = [resolve_bandwidth(rule, self.network, members, self.radius) for rule in rules]
            found = self.kernels_at(members, used)
            refuse_complete(found, self.design.clusters is not None)
            self._kernels[key] = found
        return self._kernels[key]

    @property
    def step(self) -> int:
        """The links in one step of a bandwidth."""
        return resolve_step(self.request.inference.bandwidth_step)

    def kernels_at(self, members: Ints, bandwidths: Sequence[int]) -> dict[int, Sparse]:
        """Mark the dependent pairs at each of some bandwidths, which count steps."""
        found = self.design.kernels(members, {self.step * b for b in bandwidths}, self.radius)
        return {bandwidth: found[self.step * bandwidth] for bandwidth in bandwidths}


def load_experiment(request: Request) -> Experiment:
    """Read the units and the network, check them against the design, and compute the exposure."""
    observed, keys = request.observed, request.design
    frame, units = _read(request)
    binary = ["z"]
    if units.has("d") or observed.d not in (None, "d"):
        binary.append("d")
    elif observed.d is not None and units.table is not None:
        _log.info("There is no column d, so only intention-to-treat effects are estimated")
    values = {key: units.binary(key) for key in binary} | {"y": units.numbers("y")}
    filled = {
        key: np.nan_to_num(x)[:, None] for key, x in ({"d": 0 * values["z"]} | values).items()
    }
    absent = {key: np.isnan(x) for key, x in values.items()}
    eligible = _eligible(keys.eligible, frame)
    design = make_design(request.scheme, keys, frame, eligible, values["z"])
    warnings = [*request.warnings, *refuse_impossible(design, values["z"], request.declared)]
    iem = None if units.has("exposure") else _build_iem(request, units, "d" in absent)
    if iem is None and (idle := request.parameters.keys() - {"radius"}):
        warnings.append(f"{min(idle)} has no effect, as the exposure is not an IEM that takes it.")
    adjusting = request.covariates and any(x.adjusts for x in request.estimators)
    experiment = Experiment(
        request,
        complete(request.question, bool(iem) or units.has("exposure"), iem),
        units,
        design,
        Draws(**filled),
        absent,
        select(request.subpopulation, frame, eligible),
        iem,
        read_covariates(request.covariates, design, {}, keys) if adjusting else None,
        warnings=warnings,
    )
    if iem:
        experiment.exposure = iem(experiment.draws, frame.network)
    elif units.has("exposure"):
        _read_exposure(experiment)
    # An estimator that does not weigh takes the blocks' shares to be one.
    assumed = design if all(x.weighs for x in request.estimators) else experiment.pooled.design
    warnings += [
        *design_cautions(design, eligible is not None),
        *departures(assumed, keys, values["z"]),
    ]
    return experiment


def _read(request: Request) -> tuple[UnitFrame, Units]:
    keys, options = request.design, request.network_options
    variables = {key: getattr(request.observed, key) for key in "ydz"}
    variables |= {"exposure": request.exposure, "subpopulation": request.subpopulation}
    variables |= {k: v for k, v in vars(keys).items() if isinstance(v, str | Values)}
    variables = {key: x.data if isinstance(x, Values) else x for key, x in variables.items()}
    if request.network is not None and not isinstance(request.network, PeerNetwork):
        units, network = load_joined(
            request.units, variables, request.unit_options, request.network, options
        )
        return UnitFrame(network, units, request.drop), units
    if request.network is None and keys.blocks is None and not keys.clusters:
        raise InputError(NO_NETWORK)
    units = load_units(request.units, variables, request.unit_options, options.ids)
    roster = units.roster
    frame = UnitFrame(
        Network(sparse.csr_array((roster.n, roster.n)), ids=roster.labels), units, request.drop
    )
    if request.network is None:
        frame = peer_frame(frame, keys.blocks, keys.clusters)
        count = frame.network.components().max() + 1
        _log.info(f"There is no network, so each of {count:,} blocks' members are neighbours")
        return frame, units
    blocks = pd.Series(request.network.blocks, request.network.ids, name="network")
    return peer_frame(frame, Values("network", blocks), None), units


def _eligible(value: Any, frame: UnitFrame) -> Bools | None:
    if isinstance(value, int | float):
        if value == 1:
            return None
        if not frame.has("eligible"):
            raise InputError(f"eligible={value} is a share, and real data need a column; name it")
        _log.info(f"eligible={value} is the plan's share; the column eligible says who they were")
        value = "eligible"
    # Never dropped: an unknown eligibility would change neighbours' counts.
    return None if value is None else frame.flags("eligible", value, whole=True)


def _read_exposure(experiment: Experiment) -> None:
    units = experiment.units
    if any(isinstance(t, str) and not is_number(t) for t in experiment.question.t):
        ids = read_ids([units.cells("exposure")], "text", MISSING - {"None"})
        experiment.categories = ids.labels
        values = np.where(ids.codes[0] < 0, np.nan, ids.codes[0])
    else:
        values = units.numbers("exposure")
    experiment.exposure, experiment.absent["exposure"] = values[:, None], np.isnan(values)


def _build_iem(request: Request, units: Units, has_d: bool) -> IEM | None:
    recipe = request.recipe
    if recipe is None and request.exposure is not None:
        raise unknown("exposure", request.exposure, [*BUILT_IN, *units.columns])
    if recipe is None:
        return None
    for key in request.parameters.keys() - set(recipe.parameters()):
        raise InputError(f"{key} has no effect on the exposure {recipe.label}; leave it out")
    iem = recipe.build(request.parameters, {})
    if iem.reads == {"d"} and not has_d:
        raise InputError(
            f"the exposure {recipe.label} counts treated units; name their column with d"
        )
    return iem
