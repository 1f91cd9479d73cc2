"""Reading a real experiment, and checking its data against its declared design."""

import logging
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from simlate.config.keys import is_list
from simlate.core.arrays import Bools, Floats, spanning
from simlate.core.errors import InputError, Notice, idle_key
from simlate.design.design import Design
from simlate.estimation.estimators import HorvitzThompson
from simlate.exposure import IEM, Draws, check_iem_spec
from simlate.inputs.assembly import KernelCache, require_links
from simlate.inputs.columns import with_columns
from simlate.inputs.covariates import read_covariates
from simlate.inputs.declared_design import CLUSTERS_NOT_ASSIGNED, declaration_warnings, make_design
from simlate.inputs.frame import Sources, UnitFrame, Values, has_no_links
from simlate.inputs.groups import DesignKeys, grouped_members, peer_frame
from simlate.inputs.subpopulation import require_assignable, select
from simlate.networks.peers import PeerNetwork
from simlate.readers.outliers import far_out_notice
from simlate.readers.tables.conversion import MISSING, is_number
from simlate.readers.tables.ids import read_ids
from simlate.readers.units import Units
from simlate.trial.assignment_checks import (
    beside_assignment,
    departures,
    pooled_design,
    refuse_impossible,
    refuse_mixed_arms,
    refuse_other_saturations,
    share_compared,
    unused_probabilities,
)
from simlate.trial.comparisons import (
    Arm,
    outcomes,
    read_arms,
    read_subgroups,
    read_weights,
    refuse_many_names,
    weight_warnings,
)
from simlate.trial.experiment import (
    Experiment,
    Models,
    build_iem,
    require_saturations,
    takes_weights,
)
from simlate.trial.request import Question, Request, complete

# A share such as a third is rounded in a file.
_SAME_SHARE = 0.005
_log = logging.getLogger(__name__)


def load_experiments(request: Request) -> list[Experiment]:
    """Read the files once, and give an experiment for each outcome and each arm."""
    data, comparisons = request.data, request.data.comparisons
    refuse_many_names(data.observed.y)
    variables = {key: getattr(data.observed, key) for key in "dz"}
    variables |= {"exposure": request.exposure.column, "subpopulation": data.subpopulation}
    variables |= {"by": comparisons.by, "weights": comparisons.weights} | _of_outcome(
        data.observed.y
    )
    frame = read_frame(data.sources, data.network, request.design.keys, variables)
    frame = with_columns(frame, request.design.keys)
    assert frame.units is not None
    arms, kernels = (
        read_arms(frame.units, comparisons.control, data.arms),
        KernelCache(request.method.inference),
    )
    ys, found = outcomes(data.observed.y, frame.units), []
    d, of_take_up = _take_up(frame.units, data.observed.d)
    request = replace(request, warnings=[*request.warnings, *of_take_up])
    of_arms = [_of_arm(request, frame, arm, d, kernels) for arm in arms]
    for label, y in ys.items():
        found += [_with_outcome(experiment, label, y) for experiment in of_arms]
    return found


def load_experiment(request: Request) -> Experiment:
    """Read an experiment for a command that takes one outcome and one arm."""
    first, *others = load_experiments(request)
    if others:
        keys = {"outcome": "y", "arm": "assigned"}
        example = " ".join(f"{keys[kind]}={label}" for kind, label in first.labels.items())
        raise InputError(
            f"a check takes one outcome and one arm at a time; choose, as in {example}"
        )
    return first


def _of_outcome(y: str | Values) -> dict[str, Any]:
    """Give what helps to read the units: an outcome's column name, or its values."""
    data: Any = y.data if isinstance(y, Values) else y
    if len(getattr(data, "columns", ())) > 1:
        return {"y": data.iloc[:, 0]}
    if isinstance(data, list | tuple):
        # Whether these are names or values is settled once the units are known.
        return {"y": next((x for x in data[:1] if isinstance(x, str) or is_list(x)), None)}
    return {"y": y}


def _of_arm(
    request: Request, frame: UnitFrame, arm: Arm, d: Floats | None, kernels: KernelCache
) -> Experiment:
    """Declare the design of one arm against the control, and check the assignment against it."""
    keys, method, units, z = request.design.keys, request.method, frame.units, arm.z
    assert units is not None
    eligible = read_eligible(keys.eligible, frame)
    if eligible is not None:
        # A unit that could not be assigned was not, whether or not that was recorded.
        z[np.isnan(z) & ~eligible] = 0
    in_trial = ~np.isnan(z) & (True if eligible is None else eligible)
    if arm.others.any():
        eligible = ~arm.others if eligible is None else eligible & ~arm.others
    design = make_design(request.design.scheme, keys, frame, eligible, z)
    # A unit that has no place in the design is like one whose assignment is unknown.
    z[~design.eligible & (True if eligible is None else eligible)] = np.nan
    refuse_mixed_arms(design, arm.others)
    warnings = [*request.warnings, *refuse_impossible(design, z, request.design.declared)]
    if not isinstance(keys.p, str | Values):
        warnings += unused_probabilities(design, frame, z)
    values = {"z": z} if d is None else {"z": z, "d": d}
    assigned, taken, none = (np.nan_to_num(values.get(key, 0 * z))[:, None] for key in "zdy")
    saturation, of_saturation = _saturations(frame, design, z)
    draws = Draws(assigned, taken, none, saturation)
    iem, question = _exposure(request, units, design, draws, d is not None, of_saturation)
    inside = select(request.data.subpopulation, frame, eligible) & ~arm.others
    inside, dropped = grouped_members(keys, frame, inside)
    require_links(design, question.estimands)
    require_assignable(inside, design.eligible, question.estimands, question.at_z)
    models, covariates = Models(design, pooled_design(design, keys, z), iem), None
    if method.covariates and any(x.adjusts for x in method.estimators):
        covariates = read_covariates(method.covariates, frame, design, keys, {})
        warnings += covariates.notices
    of_design = [_for_arm(x, arm) for x in _of_design(request, frame, models, z)]
    warnings += [*dropped, *_idle_parameters(request, iem), *of_design]
    absent = {key: np.isnan(x) for key, x in values.items()}
    experiment = Experiment(
        request, question, frame, models, draws, absent, inside, covariates, kernels
    )
    experiment.warnings, experiment.labels = warnings, {} if arm.name is None else {"arm": arm.name}
    _add_columns(experiment)
    if arm.others.any():
        _weigh_arm(experiment, arm, in_trial)
    return experiment


def _weigh_arm(experiment: Experiment, arm: Arm, in_trial: Bools) -> None:
    """Let the units of one arm and the control stand for those of all the arms."""
    share, differ = share_compared(experiment.design, arm.others, in_trial)
    if np.ptp(share[experiment.inside]) > 1e-12:
        experiment.in_comparison = share
    unweighted = [x.name for x in experiment.request.method.estimators if not takes_weights(x)]
    if differ and unweighted:
        text = (
            f"The arms' shares differ between strata, so estimator={unweighted[0]} averages each "
            "arm's effect over a different population. Use estimator=hajek or adjusted."
        )
        experiment.warnings.append(Notice("unequal_propensities", text))


def _for_arm(notice: Notice, arm: Arm) -> Notice:
    if notice.code != "share_is_not_p" or not arm.others.any():
        return notice
    more = f"That is for arm {arm.name}: p is an arm's share of that arm and the control together."
    return notice._replace(text=f"{notice.text} {more}")


def _exposure(
    request: Request, units: Units, design: Design, draws: Draws, has_d: bool, of_saturation: str
) -> tuple[IEM | None, Question]:
    """Build the exposure mapping, unless the exposure is a column, and complete the question.

    `of_saturation` is the key of the variable that holds the clusters' saturations, if any does.
    """
    column, exposure = units.has("exposure"), request.exposure
    if of_saturation == "exposure" or (of_saturation and exposure.column == "saturation"):
        column, exposure = False, replace(exposure, recipe=check_iem_spec("iem", "saturation"))
    if column and any(isinstance(x, HorvitzThompson) for x in request.method.estimators):
        raise InputError(
            "estimator=ht needs each unit's probability of its exposure, which a column does not "
            "give; set iem to the mapping that made it, or use estimator=hajek"
        )
    iem = None if column else build_iem(exposure, units, has_d, design)
    require_saturations(iem, draws)
    return iem, complete(request.question, bool(iem) or column, iem, design.saturations)


def _idle_parameters(request: Request, iem: IEM | None) -> list[Notice]:
    idle = sorted(request.exposure.parameters.keys() - {"radius"}) if iem is None else []
    return [
        idle_key(x, f"{x} has no effect, as the exposure is not an IEM that takes it.")
        for x in idle
    ]


def _of_design(request: Request, frame: UnitFrame, models: Models, z: Floats) -> list[Notice]:
    """Warn of a design that the keys, or the assignment, suggest was meant otherwise."""
    keys, weighting = request.design.keys, all(x.weighs for x in request.method.estimators)
    # An estimator that does not weight assumes that all blocks have the same p.
    found = list(departures(models.design if weighting else models.pooled_design, frame, keys, z))
    declared = declaration_warnings(models.design, frame, keys, observed=True)
    whole = any(notice.code == "assigned_whole" for notice in found)
    return [*(x for x in declared if not (whole and x.code == CLUSTERS_NOT_ASSIGNED)), *found]


def _with_outcome(experiment: Experiment, label: str | None, outcome: Any) -> Experiment:
    """Add an outcome to an arm's data, and compute the exposure, which may read it."""
    units = experiment.units.having("y", outcome)
    y, iem = units.numbers("y"), experiment.iem
    if np.isnan(y).all():
        raise InputError(f"{units.name('y')} has no values at all; check y")
    draws = replace(experiment.draws, y=np.nan_to_num(y)[:, None])
    name = label or units.name("y").removeprefix("column ")
    notice = far_out_notice(name, y)
    if np.nanmin(y) == np.nanmax(y):
        text = f"{name} does not vary: it is {np.nanmin(y):g} for every unit, so it has no p-value."
        notice = Notice("constant_outcome", text)
    return replace(
        experiment,
        warnings=[*experiment.warnings, notice] if notice else experiment.warnings,
        frame=replace(experiment.frame, units=units),
        draws=draws,
        absent={**experiment.absent, "y": np.isnan(y)},
        exposure=iem(draws, experiment.network) if iem else experiment.exposure,
        labels=experiment.labels if label is None else {"outcome": label, **experiment.labels},
    )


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


def _saturations(frame: UnitFrame, design: Design, z: Floats) -> tuple[Floats | None, str]:
    """Read the share that each cluster drew, shape (n, 1), and give the key of its variable.

    That is the exposure, whatever its name, or else a column ``saturation``.
    """
    units, shares = frame.units, design.saturations
    if shares is None or units is None:
        return None, ""
    units = units.having("saturation", beside_assignment(frame, "saturation") or "saturation")
    # A cluster with no eligible unit drew nothing that matters.
    drew = (design.per_block(design.eligible) > 0)[design.blocks]
    for key in filter(units.has, ("exposure", "saturation")):
        try:
            values = units.numbers(key)
        except InputError:
            # Labels such as high and low are an ordinary column.
            continue
        which = np.abs(np.nan_to_num(values)[:, None] - shares).argmin(axis=1)
        nearest, name = np.array(shares)[which], units.name(key).removeprefix("column ")
        mixed = spanning(design.blocks, np.unique(nearest, return_inverse=True)[1], drew)
        if not np.allclose(values[drew], nearest[drew], 0, _SAME_SHARE) or (
            mixed.any() and key == "exposure"
        ):
            continue
        what = "are in clusters with several values of saturation"
        if wrong := frame.describe(mixed[design.blocks], what):
            raise InputError(f"{wrong}; give each cluster the one share that it drew")
        refuse_other_saturations(design, z, nearest, name)
        return np.asarray(nearest[:, None]), key
    return None, ""


def _take_up(units: Units, name: Any) -> tuple[Floats | None, list[Notice]]:
    """Read d, shape (n,), with NaN where it is missing; None if there is no such variable."""
    if not (units.has("d") or name not in (None, "d")):
        if name is not None and units.table is not None:
            _log.info("There is no column d, so only intention-to-treat effects are estimated")
        return None, []
    unasked = isinstance(name, str) and name == "d" and "d" not in units.columns
    try:
        d = units.binary("d")
    except InputError as error:
        more = "; if D is not take-up, set d=null" if unasked else ""
        raise InputError(f"{error}{more}") from None
    if np.isnan(d).all():
        raise InputError(f"{units.name('d')} has no values at all; to do without, set d=null")
    text = "The column D is taken as take-up. Set d=D if it is, and d=null if it is not."
    return d, [Notice("take_up_column", text)] if unasked else []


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


def _add_columns(experiment: Experiment) -> None:
    """Read the weights, the subgroups, and an exposure that is a column."""
    units, comparisons = experiment.units, experiment.request.data.comparisons
    if comparisons.weights is not None:
        weights = read_weights(experiment.frame)
        experiment.weights, experiment.absent["weights"] = np.nan_to_num(weights), np.isnan(weights)
        experiment.warnings += weight_warnings(experiment.weights)
    if comparisons.by is not None:
        experiment.subgroups = read_subgroups(units)
        experiment.absent["by"] = experiment.subgroups.codes < 0
    if experiment.iem is None and units.has("exposure"):
        if any(isinstance(t, str) and not is_number(t) for t in experiment.question.t):
            ids = read_ids([units.cells("exposure")], "text", MISSING - {"None"})
            experiment.categories = ids.labels
            values = np.where(ids.codes[0] < 0, np.nan, ids.codes[0])
        else:
            values = units.numbers("exposure")
            if ((single := values.clip(-1e30, 1e30).astype(np.float32)) == values)[
                ~np.isnan(values)
            ].all():
                # As Stata keeps numbers. Their shortest decimals are the ones that were meant.
                values = np.where(values % 1 == 0, values, single.astype(str).astype(float))
        experiment.exposure, experiment.absent["exposure"] = values[:, None], np.isnan(values)
