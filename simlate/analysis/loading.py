"""Reading a real experiment, and checking its data against its declared design."""

import logging
from typing import Any

import numpy as np
import pandas as pd

from simlate.analysis.assignment_checks import departures, refuse_impossible
from simlate.analysis.experiment import Experiment, build_iem
from simlate.analysis.question import complete
from simlate.analysis.request import Request
from simlate.core.arrays import Bools, Floats
from simlate.core.errors import InputError
from simlate.core.notices import idle_key
from simlate.exposure import Draws
from simlate.inputs.covariates import read_covariates
from simlate.inputs.design import declaration_warnings, make_design
from simlate.inputs.frame import UnitFrame, Values
from simlate.inputs.groups import NO_NETWORK, peer_frame
from simlate.inputs.kernels import KernelCache
from simlate.inputs.subpopulation import select
from simlate.networks.peers import PeerNetwork
from simlate.readers.tables.ids import read_ids
from simlate.readers.tables.values import MISSING, is_number
from simlate.readers.units import Units

_log = logging.getLogger(__name__)


def load_experiment(request: Request) -> Experiment:
    """Read the units and the network, check them against the design, and compute the exposure."""
    keys, method, frame = request.design.keys, request.method, _read(request)
    units = frame.units
    assert units is not None
    values = _variables(units, request.data.observed.d)
    z, eligible = values["z"], _eligible(keys.eligible, frame)
    design = make_design(request.design.scheme, keys, frame, eligible, z)
    warnings = [*request.warnings, *refuse_impossible(design, z, request.design.declared)]
    iem = None if units.has("exposure") else build_iem(request.exposure, units, "d" in values)
    if iem is None and (idle := request.exposure.parameters.keys() - {"radius"}):
        why = f"{min(idle)} has no effect, as the exposure is not an IEM that takes it."
        warnings.append(idle_key(min(idle), why))
    adjusting = method.covariates and any(x.adjusts for x in method.estimators)
    experiment = Experiment(
        request,
        complete(request.question, bool(iem) or units.has("exposure"), iem),
        frame,
        design,
        Draws(**{key: np.nan_to_num(values.get(key, 0 * z))[:, None] for key in "zdy"}),
        {key: np.isnan(x) for key, x in values.items()},
        select(request.data.subpopulation, frame, eligible),
        iem,
        read_covariates(method.covariates, frame, design, keys, {}) if adjusting else None,
        KernelCache(method.inference),
        warnings=warnings,
    )
    _add_exposure(experiment)
    # An estimator that does not weight assumes that all blocks have the same p.
    assumed = design if all(x.weighs for x in method.estimators) else experiment.pooled.design
    warnings += [*declaration_warnings(design, frame, keys), *departures(assumed, frame, keys, z)]
    return experiment


def _read(request: Request) -> UnitFrame:
    data, keys = request.data, request.design.keys
    variables = {key: getattr(data.observed, key) for key in "ydz"}
    variables |= {"exposure": request.exposure.column, "subpopulation": data.subpopulation}
    variables |= {k: v for k, v in vars(keys).items() if isinstance(v, str | Values)}
    if isinstance(data.network, PeerNetwork):
        groups = pd.Series(data.network.blocks, data.network.ids, name="network")
        return peer_frame(data.sources.read(None, variables), Values("network", groups), None)
    if data.network is not None:
        return data.sources.read(data.network, variables)
    if keys.blocks is None and not keys.clusters:
        raise InputError(NO_NETWORK)
    frame = peer_frame(data.sources.read(None, variables), keys.blocks, keys.clusters)
    count = frame.network.components().max() + 1
    _log.info(f"There is no network, so each of {count:,} blocks' members are neighbours")
    return frame


def _variables(units: Units, take_up: Any) -> dict[str, Floats]:
    """Read z, y and, if there is one, d. Each has shape (n,), and NaN where it is missing."""
    values = {"z": units.binary("z")}
    if units.has("d") or take_up not in (None, "d"):
        values["d"] = units.binary("d")
    elif take_up is not None and units.table is not None:
        _log.info("There is no column d, so only intention-to-treat effects are estimated")
    return values | {"y": units.numbers("y")}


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
