"""One real experiment, read and ready for the estimators."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from simlate.analysis.request import Observed, Question, Request, complete
from simlate.arrays import Bools, Floats, Ints, Sparse
from simlate.design.roll import Roll, Values
from simlate.design.subpopulation import select
from simlate.errors import InputError, unknown
from simlate.estimation import Contrast, resolve_bandwidth
from simlate.estimation.bandwidth import refuse_complete
from simlate.estimation.inference import Inference
from simlate.exposure import BUILT_IN, IEM, Draws, Level
from simlate.networks import Network
from simlate.readers.ids import read_ids
from simlate.readers.network import load_network
from simlate.readers.table import clean
from simlate.readers.units import Units, load_units
from simlate.readers.values import MISSING, is_number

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

    question: Question
    inference: Inference
    observed: Observed
    units: Units
    network: Network
    draws: Draws
    absent: dict[str, Bools]
    inside: Bools
    eligible: Bools | None
    radius: int
    iem: IEM | None
    exposure: Floats | None = None
    categories: list[str] = field(default_factory=list)
    _kernels: dict[bytes, dict[int, Sparse]] = field(default_factory=dict)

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

    def rivals(self) -> Ints:
        """Count the units around each unit that could have been assigned, shape (n,)."""
        if self.eligible is None:
            return self.network.sizes(self.radius)
        return np.asarray(self.network.within(self.radius) @ self.eligible, int)

    def members(self, contrasts: Sequence[Contrast]) -> tuple[Ints, int]:
        """Find the subpopulation less the units whose contrasts need a missing value.

        Returns
        -------
        members : ndarray of int, shape (m,)
        dropped : int
        """
        inside = self.inside
        own: set[str] = {"z"}
        around: set[str] = set()
        for contrast in contrasts:
            own |= {contrast.variable} if contrast.effect != "indirect" else set()
            around |= {contrast.variable} if contrast.effect in ("indirect", "overall") else set()
            if contrast.uses_exposure:
                own |= {"exposure"}
                around |= self.iem.reads if self.iem else set()
        affected = np.zeros_like(inside)
        for key, absent in self.absent.items():
            near = self.network.within(self.radius) if key in around else None
            hit = inside & ((absent & (key in own)) | (near is not None and near @ absent > 0))
            if hit.any() and self.observed.missing == "error":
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
            rules = self.inference.bandwidth
            used = [resolve_bandwidth(rule, self.network, members, self.radius) for rule in rules]
            found = self.network.kernels(members, set(used))
            refuse_complete(found)
            self._kernels[key] = {bandwidth: found[bandwidth] for bandwidth in used}
        return self._kernels[key]


def load_experiment(request: Request) -> Experiment:
    """Read the units and the network, and compute the exposure."""
    observed, options = request.observed, request.network_options
    variables = {key: getattr(observed, key) for key in "ydz"}
    variables |= {key: getattr(request, key) for key in ("exposure", "subpopulation", "eligible")}
    variables = {key: x.data if isinstance(x, Values) else x for key, x in variables.items()}
    units = load_units(request.units, variables, request.unit_options, options.ids)
    binary = ["z"]
    if units.has("d") or observed.d not in (None, "d"):
        binary.append("d")
    elif observed.d is not None and units.table is not None:
        _log.info("There is no column d, so only intention-to-treat effects are estimated")
    values = {key: units.binary(key) for key in binary} | {"y": units.numbers("y")}
    network = load_network(request.network, replace(options, ids=units.mode), units.roster)
    filled = {
        key: np.nan_to_num(x)[:, None] for key, x in ({"d": 0 * values["z"]} | values).items()
    }
    absent = {key: np.isnan(x) for key, x in values.items()}
    roll = Roll(network, units, observed.missing == "drop")
    # Never dropped: an unknown eligibility would change neighbours' counts.
    eligible = request.eligible and roll.flags("eligible", request.eligible, whole=True)
    iem = None if units.has("exposure") else _build_iem(request, units, "d" in absent)
    if iem is None and (idle := request.parameters.keys() - {"radius"}):
        _log.warning(f"{min(idle)} has no effect, as the exposure is not an IEM that takes it")
    experiment = Experiment(
        complete(request.question, bool(iem) or units.has("exposure"), iem),
        request.inference,
        observed,
        units,
        network,
        Draws(**filled),
        absent,
        select(request.subpopulation, roll, eligible),
        eligible,
        iem.radius if iem else request.parameters.get("radius", 1),
        iem,
    )
    if iem:
        experiment.exposure = iem(experiment.draws, network)
    elif units.has("exposure"):
        _read_exposure(experiment)
    return experiment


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
