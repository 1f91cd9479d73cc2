"""Reading a real experiment, and checking its data against its declared design."""

import logging
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from simlate.analysis.assignment_checks import departures, refuse_impossible
from simlate.analysis.experiment import Experiment, build_iem, require_saturations
from simlate.analysis.question import complete
from simlate.analysis.request import Request
from simlate.core.arrays import Bools, Floats
from simlate.core.errors import InputError
from simlate.core.grouping import spanning
from simlate.core.notices import idle_key
from simlate.design.design import Design
from simlate.exposure import Draws
from simlate.inputs.covariates import read_covariates
from simlate.inputs.design import CLUSTERS_NOT_ASSIGNED, declaration_warnings, make_design
from simlate.inputs.exposure import require_links
from simlate.inputs.frame import UnitFrame, Values
from simlate.inputs.kernels import KernelCache
from simlate.inputs.roles import DesignKeys, grouped_members, peer_frame
from simlate.inputs.sources import Sources, has_no_links
from simlate.inputs.subpopulation import require_assignable, select
from simlate.networks.peers import PeerNetwork
from simlate.readers.columns import file_of, joined_columns
from simlate.readers.tables.ids import read_ids
from simlate.readers.tables.values import MISSING, is_number
from simlate.readers.units import Units

# A share such as a third is rounded in a file.
_SAME_SHARE = 0.005
_log = logging.getLogger(__name__)


def load_experiment(request: Request) -> Experiment:
    """Read the units and the network, check them against the design, and compute the exposure."""
    keys, method = request.design.keys, request.method
    variables = {key: getattr(request.data.observed, key) for key in "ydz"}
    variables |= {"exposure": request.exposure.column, "subpopulation": request.data.subpopulation}
    frame = _with_assignment(
        read_frame(request.data.sources, request.data.network, keys, variables)
    )
    units = frame.units
    assert units is not None
    values = _variables(units, request.data.observed.d)
    z, eligible = values["z"], read_eligible(keys.eligible, frame)
    if eligible is not None:
        # A unit that could not be assigned was not, whether or not that was recorded.
        z[np.isnan(z) & ~eligible] = 0
    design = make_design(request.design.scheme, keys, frame, eligible, z)
    # A unit that has no place in the design is like one whose assignment is unknown.
    z[~design.eligible & (True if eligible is None else eligible)] = np.nan
    warnings = [*request.warnings, *refuse_impossible(design, z, request.design.declared)]
    filled = {key: np.nan_to_num(values.get(key, 0 * z))[:, None] for key in "zdy"}
    draws = Draws(**filled, saturation=_saturations(frame, design))
    column = units.has("exposure") and not (
        request.exposure.column == "saturation" and draws.saturation is not None
    )
    iem = None if column else build_iem(request.exposure, units, "d" in values, design)
    require_saturations(iem, draws)
    question = complete(request.question, bool(iem) or column, iem, design.saturations)
    inside, dropped = grouped_members(
        keys, frame, select(request.data.subpopulation, frame, eligible)
    )
    warnings += dropped
    require_links(design, question.estimands)
    require_assignable(inside, design.eligible, question.estimands, question.at_z)
    if iem is None and (idle := request.exposure.parameters.keys() - {"radius"}):
        why = f"{min(idle)} has no effect, as the exposure is not an IEM that takes it."
        warnings.append(idle_key(min(idle), why))
    adjusting = method.covariates and any(x.adjusts for x in method.estimators)
    experiment = Experiment(
        request,
        question,
        frame,
        design,
        draws,
        {key: np.isnan(x) for key, x in values.items()},
        inside,
        iem,
        read_covariates(method.covariates, frame, design, keys, {}) if adjusting else None,
        KernelCache(method.inference),
        warnings=warnings,
    )
    _add_exposure(experiment)
    # An estimator that does not weight assumes that all blocks have the same p.
    assumed = design if all(x.weighs for x in method.estimators) else experiment.pooled.design
    warnings += declaration_warnings(design, frame, keys, observed=True)
    warnings += departures(assumed, frame, keys, z)
    if any(notice.code == "assigned_whole" for notice in warnings):
        experiment.warnings = [x for x in warnings if x.code != CLUSTERS_NOT_ASSIGNED]
    return experiment


def read_frame(
    sources: Sources, network: Any, keys: DesignKeys, variables: dict[str, Any]
) -> UnitFrame:
    """Read the units with their network or, if there is none, with any peer groups as that."""
    variables = variables | {k: v for k, v in vars(keys).items() if isinstance(v, str | Values)}
    if network is not None and keys.peers is not None:
        raise InputError("peers stands in for a network, and there is one; give only one of them")
    if isinstance(network, PeerNetwork):
        groups = Values("network", pd.Series(network.blocks, network.ids, name="network"))
        return peer_frame(sources.read(None, variables), DesignKeys(peers=groups))
    if network is not None:
        return sources.read(network, variables)
    frame = peer_frame(sources.read(None, variables), keys)
    if has_no_links(frame.network):
        _log.info("There is no network, so units are taken not to affect each other")
    else:
        count = frame.network.components().max() + 1
        _log.info(f"There is no network, so each of {count:,} groups' members are neighbours")
    return frame


def _with_assignment(frame: UnitFrame) -> UnitFrame:
    """Join a ``z`` that is given as ``FILE:COLUMN``, with that file's saturations if it has any."""
    units = frame.units
    if units is None or (path := file_of(units.variables["z"], units)) is None:
        return frame
    z, *others = joined_columns(
        path, [units.variables["z"].rpartition(":")[2], "saturation"], units
    ).values()
    joined = {"z": z} | ({"saturation": others[0]} if others else {})
    return replace(frame, units=replace(units, variables=units.variables | joined))


def _saturations(frame: UnitFrame, design: Design) -> Floats | None:
    """Read the column ``saturation``, shape (n, 1), if it holds the design's own saturations."""
    units, shares = frame.units, design.saturations
    if shares is None or units is None:
        return None
    units = units if units.has("saturation") else units.having("saturation", "saturation")
    try:
        values = units.numbers("saturation") if units.has("saturation") else None
    except InputError:
        # Labels such as high and low are an ordinary column.
        return None
    if values is None:
        return None
    nearest = np.array(shares)[np.abs(np.nan_to_num(values)[:, None] - shares).argmin(axis=1)]
    # A cluster with no eligible unit drew nothing that matters.
    drew = (design.per_block(design.eligible) > 0)[design.blocks]
    if not np.allclose(values[drew], nearest[drew], 0, _SAME_SHARE):
        return None
    mixed = spanning(design.blocks, np.unique(nearest, return_inverse=True)[1], drew)[design.blocks]
    if wrong := frame.describe(mixed, "are in clusters with several values of saturation"):
        raise InputError(f"{wrong}; give each cluster the one share that it drew")
    return np.asarray(nearest[:, None])


def _variables(units: Units, take_up: Any) -> dict[str, Floats]:
    """Read z, y and, if there is one, d. Each has shape (n,), and NaN where it is missing."""
    values = {"z": np.array(units.binary("z"))}
    if units.has("d") or take_up not in (None, "d"):
        values["d"] = units.binary("d")
    elif take_up is not None and units.table is not None:
        _log.info("There is no column d, so only intention-to-treat effects are estimated")
    return values | {"y": units.numbers("y")}


def read_eligible(value: Any, frame: UnitFrame) -> Bools | None:
    """Mark who is eligible in a real experiment, shape (n,); None if everyone is."""
    if isinstance(value, int | float):
        if value == 1:
            return None
        if not frame.has("eligible"):
            raise InputError(f"eligible={value} is a share, and real data need a column; name it")
        _log.info(f"eligible={value} is the plan's share; the column eligible says who they were")
        value = "eligible"
    # Never dropped: an unknown eligibility would change neighbours' counts.
    return None if value is None else frame.flags("eligible", value, whole=True)


def _add_exposure(experiment: Experiment) -> None:
    """Compute the exposure from the mapping, or read it from its column."""
    units = experiment.units
    if experiment.iem:
        experiment.exposure = experiment.iem(experiment.draws, experiment.network)
    elif units.has("exposure"):
        if any(isinstance(t, str) and not is_number(t) for t in experiment.question.t):
            ids = read_ids([units.cells("exposure")], "text", MISSING - {"None"})
            experiment.categories = ids.labels
            values = np.where(ids.codes[0] < 0, np.nan, ids.codes[0])
        else:
            values = units.numbers("exposure")
        experiment.exposure, experiment.absent["exposure"] = values[:, None], np.isnan(values)
