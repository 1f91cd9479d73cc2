"""One real experiment, read and ready for the estimators."""

import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from simlate.analysis.request import Request
from simlate.arrays import Bools, Floats, Ints, Sparse
from simlate.errors import InputError, counted, unknown
from simlate.estimation import Contrast, resolve_bandwidth
from simlate.estimation.bandwidth import refuse_complete
from simlate.exposure import BUILT_IN, IEM, Draws, Level, check_recipe
from simlate.io.ids import read_ids
from simlate.io.network import load_network
from simlate.io.table import clean
from simlate.io.units import Units, load_units
from simlate.io.values import MISSING, is_number
from simlate.networks import Network
from simlate.usercode import is_reference

_RULES = ("everyone", "linked", "degree:K", "eligible_neighbours:K")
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
    units: Units
    network: Network
    draws: Draws
    absent: dict[str, Bools]
    iem: IEM | None = None
    exposure: Floats | None = None
    categories: list[str] = field(default_factory=list)
    _kernels: dict[Any, dict[int, Sparse]] = field(default_factory=dict)

    @property
    def has_d(self) -> bool:
        """Whether take-up was observed."""
        return "d" in self.absent

    @property
    def radius(self) -> int:
        """The radius K."""
        return self.iem.radius if self.iem else self.request.radius or 1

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
        if not self.units.has("eligible"):
            return self.network.sizes(self.radius)
        return np.asarray(self.network.within(self.radius) @ self._flag("eligible"), int)

    def members(self, contrasts: Sequence[Contrast]) -> tuple[Ints, int]:
        """Find the subpopulation less the units whose contrasts need a missing value.

        Returns
        -------
        members : ndarray of int, shape (m,)
        dropped : int
        """
        inside = self._subpopulation()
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
            if hit.any() and self.request.missing == "error":
                raise self._refusal(key, absent, int(hit.sum()))
            affected |= hit
        members = np.flatnonzero(inside & ~affected)
        if not len(members):
            cause = " once units with missing values are dropped" if affected.any() else ""
            raise InputError(f"the subpopulation is empty{cause}; choose another subpopulation")
        return members, int(affected.sum())

    def kernels(self, members: Ints) -> dict[int, Sparse]:
        """Resolve the bandwidths for a subpopulation, in the order asked, with their kernels."""
        key = members.tobytes()
        if key not in self._kernels:
            rules = self.request.bandwidth
            used = [resolve_bandwidth(rule, self.network, members, self.radius) for rule in rules]
            found = self.network.kernels(members, set(used))
            refuse_complete(found)
            self._kernels[key] = {bandwidth: found[bandwidth] for bandwidth in used}
        return self._kernels[key]

    def _refusal(self, key: str, absent: Bools, affected: int) -> InputError:
        rows = np.flatnonzero(absent)
        return InputError(
            f"{self.units.name(key)} is missing for {counted(len(rows), 'unit')} "
            f"({self.units.examples(rows)}), which affects {affected:,} in the subpopulation; "
            "missing=drop leaves those out of it and keeps them in the network"
        )

    def _flag(self, key: str) -> Floats:
        values = self.units.binary(key)
        absent = np.isnan(values)
        if absent.any():
            # Even with missing=drop: an unknown eligibility would change neighbours' counts.
            if self.request.missing == "error" or key == "eligible":
                raise InputError(
                    f"{self.units.name(key)} is missing for {counted(absent.sum(), 'unit')} "
                    f"({self.units.examples(np.flatnonzero(absent))}); fill in 0 or 1"
                )
            _log.info(f"{absent.sum():,} units with no value of {key} are left out of it")
        return np.nan_to_num(values)

    def _subpopulation(self) -> Bools:
        rule, units = self.units.variables["subpopulation"], self.units
        eligible = self._flag("eligible") if units.variables["eligible"] is not None else None
        found = re.fullmatch(r"(degree|eligible_neighbou?rs) *[:=] *(\d+)", str(rule))
        if units.has("subpopulation"):
            inside = self._flag("subpopulation") == 1
        elif rule is None or rule == "everyone":
            inside = np.ones(self.network.n, bool)
        elif rule == "linked":
            inside = self.network.degrees > 0
        elif found and found[1] == "degree":
            inside = self.network.degrees == int(found[2])
        elif found and eligible is not None:
            inside = self.network.within(1) @ eligible == int(found[2])
        elif found:
            raise InputError(f"subpopulation={rule} needs the column of eligibility; set eligible")
        else:
            raise unknown("subpopulation", rule, [*_RULES, *_columns(units)])
        return np.asarray(inside if eligible is None else inside & (eligible == 1))


def load_experiment(request: Request) -> Experiment:
    """Read the units and the network, and compute the exposure."""
    variables, options = dict(request.variables), request.network_options
    mapping = variables["exposure"]
    if isinstance(mapping, IEM | dict) or callable(mapping):
        variables["exposure"] = None
    units = load_units(
        request.units, variables, request.table_keys, request.table_options, options.ids
    )
    binary = ["z"]
    if units.has("d") or variables["d"] not in (None, "d"):
        binary.append("d")
    elif variables["d"] is not None and units.table is not None:
        _log.info("There is no column d, so only intention-to-treat effects are estimated")
    values = {key: units.binary(key) for key in binary} | {"y": units.numbers("y")}
    network = load_network(
        request.network, replace(options, ids="text") if units.literal else options, units.roster
    )
    filled = {
        key: np.nan_to_num(x)[:, None] for key, x in ({"d": 0 * values["z"]} | values).items()
    }
    absent = {key: np.isnan(x) for key, x in values.items()}
    experiment = Experiment(request, units, network, Draws(**filled), absent)
    if units.has("exposure"):
        _read_exposure(experiment)
    elif mapping is not None:
        _compute_exposure(experiment, mapping)
    return experiment


def _columns(units: Units) -> list[str]:
    return [name for name in (units.table and units.table.header) or [] if name]


def _read_exposure(experiment: Experiment) -> None:
    units = experiment.units
    if any(isinstance(t, str) and not is_number(t) for t in experiment.request.t):
        ids = read_ids([units.cells("exposure")], "text", MISSING - {"None"})
        experiment.categories = ids.labels
        values = np.where(ids.codes[0] < 0, np.nan, ids.codes[0])
    else:
        values = units.numbers("exposure")
    experiment.exposure, experiment.absent["exposure"] = values[:, None], np.isnan(values)


def _compute_exposure(experiment: Experiment, mapping: Any) -> None:
    if isinstance(mapping, str) and mapping not in BUILT_IN and not is_reference(mapping):
        raise unknown("exposure", mapping, [*BUILT_IN, *_columns(experiment.units)])
    recipe = check_recipe("exposure", mapping)
    keys = {key: getattr(experiment.request, key) for key in ("radius", "threshold", "bins")}
    keys = {key: value for key, value in keys.items() if value is not None}
    for key in keys.keys() - set(recipe.parameters()):
        raise InputError(f"{key} has no effect on the exposure {recipe.label}; leave it out")
    iem = recipe.build(keys, {})
    if iem.reads == {"d"} and not experiment.has_d:
        raise InputError(
            f"the exposure {recipe.label} counts treated units; name their column with d"
        )
    experiment.iem, experiment.exposure = iem, iem(experiment.draws, experiment.network)
