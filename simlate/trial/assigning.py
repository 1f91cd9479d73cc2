"""Drawing the assignment of a real trial, from the keys that will later analyse it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from simlate.config.defaults import config
from simlate.config.resolver import resolve_keys
from simlate.core.errors import InputError, Notice
from simlate.core.usercode import user_path
from simlate.design.design import Assignment, Design
from simlate.design.drawing import draw_assignment
from simlate.design.propensities import cell_propensities
from simlate.exposure import Draws
from simlate.inputs.covariates import Covariates, read_covariates
from simlate.inputs.declared_design import declaration_warnings, make_design
from simlate.inputs.frame import Sources, UnitFrame, Values, file_hashes
from simlate.inputs.groups import GROUP_KEYS, DesignKeys, blank_groups, groups
from simlate.trial.loading import read_eligible, read_frame
from simlate.trial.request import KEYS as ESTIMATE_KEYS
from simlate.trial.request import PARAMETERS_OF, scheme_of, stated_keys

KEYS = {name: key for name, key in ESTIMATE_KEYS.items() if name in (*config("assign"), "network")}

_USUAL_P, _LEAST_PROPENSITY = 0.5, 0.01


@dataclass(frozen=True)
class Assigned:
    """A trial's assignment, with what its page reports.

    Attributes
    ----------
    table, as_given : pandas.DataFrame
        The contents of ``assignment.csv``; and the same with a DataFrame's own index and ids.
    strata : str or None
        The column of `table` that names the groups which were randomised within.
    hashes : tuple of (str, str)
        The name and SHA-256 of each input file.
    """

    table: pd.DataFrame
    as_given: pd.DataFrame
    design: Design
    strata: str | None
    covariates: Covariates
    seed: int
    hashes: tuple[tuple[str, str], ...]
    warnings: list[Notice]


def assign_trial(given: Mapping[str, Any]) -> Assigned:
    """Read the units, declare the design and draw it once."""
    given, defaults = stated_keys("assign", given)
    keys = resolve_keys(given, defaults, KEYS, {"assignment": PARAMETERS_OF["assignment"]})
    if not keys.is_given("seed"):
        raise InputError(
            "an assignment needs a seed of your choosing; give one, as in seed=20270301"
        )
    scheme, seed = scheme_of(keys), KEYS["seed"]("seed", keys["seed"])
    warnings = keys.idle({"p": scheme.name != "saturation"})
    design_keys, sources = DesignKeys.of(keys), Sources.of(keys)
    frame = read_frame(sources, keys["network.path"], design_keys, {})
    design = _design(scheme, design_keys, frame)
    names = (
        () if keys["covariates"] is None else KEYS["covariates"]("covariates", keys["covariates"])
    )
    covariates = read_covariates(names, frame, design, design_keys, {})
    draws = draw_assignment(design, _ids(frame), seed)
    table, strata = _table(frame, design, design_keys, draws)
    warnings += [*declaration_warnings(design, frame, design_keys), *covariates.log_reading()]
    files = [keys["units"], keys["network.path"], *_named_files(keys, frame), *sources.files[1:]]
    hashes = tuple(dict.fromkeys(file_hashes(files)))
    theirs = _as_given(table, frame, keys["units"])
    return Assigned(table, theirs, design, strata, covariates, seed, hashes, warnings)


def _design(scheme: Assignment, keys: DesignKeys, frame: UnitFrame) -> Design:
    """Build the design, refusing what could make the wrong units be assigned."""
    for key in GROUP_KEYS:
        size = getattr(keys, key)
        if isinstance(size, int) and size and not frame.has(str(size)):
            raise InputError(
                f"{key}={size} groups consecutive rows, and an assignment must not depend on their "
                f"order; give {key} as a column"
            )
    if keys.eligible is None and frame.has("eligible"):
        raise InputError(
            "the unit table has a column eligible; set eligible=eligible to use it, or eligible=1 "
            "if everyone can be assigned"
        )
    # No eligible unit may be left out of the draw for want of a stratum or a cluster.
    eligible = read_eligible(keys.eligible, frame)
    for key in (key for key in GROUP_KEYS if getattr(keys, key)):
        absent = blank_groups(key, getattr(keys, key), frame) & (
            True if eligible is None else eligible
        )
        if cause := frame.describe(absent, f"have no value of {key}"):
            raise InputError(f"{cause}; fill it in, or make them ineligible")
    if keys.p is None:
        keys = replace(keys, p=_USUAL_P)
    return make_design(scheme, keys, frame, eligible)


def _ids(frame: UnitFrame) -> list[str]:
    labels = frame.units.roster.labels if frame.units else None
    if labels is None:
        raise InputError(
            "the units have no ids, which the field team needs; name their column with id"
        )
    return list(labels)


def _table(
    frame: UnitFrame, design: Design, keys: DesignKeys, draws: Draws
) -> tuple[pd.DataFrame, str | None]:
    """Lay out the assignment with the design's columns, and name the column of its strata."""
    assert frame.units is not None
    options, everyone = frame.units.options, np.arange(design.network.n)
    p = cell_propensities(design, None, everyone, [(1, None)], _LEAST_PROPENSITY).values[0]
    # Within a group, a unit's id is the one in the file, and not the label that joins the two.
    ids = _column(frame, options.id) if options.group else _ids(frame)
    columns = {"id": ids, "z": draws.z[:, 0].astype(int), "p": p}
    columns |= {options.group: _column(frame, options.group)} if options.group else {}
    headings = {}
    for key in (key for key in GROUP_KEYS if getattr(keys, key)):
        value = getattr(keys, key)
        named = not isinstance(value, Values) and frame.has(str(value))
        headings[key] = str(value) if named and str(value) not in ("id", "z", "p") else key
        columns[headings[key]] = (
            _column(frame, str(value)) if named else groups(key, value, frame) + 1
        )
    if not design.eligible.all():
        columns["eligible"] = design.eligible.astype(int)
    if draws.saturation is not None:
        columns["saturation"] = draws.saturation[:, 0]
    within = None if design.scheme.by_block else headings.get("blocks")
    return pd.DataFrame(columns), headings.get("strata", within)


def _as_given(table: pd.DataFrame, frame: UnitFrame, source: Any) -> pd.DataFrame:
    """Give the table the index and the ids of a caller's DataFrame, so that the two can meet."""
    units = frame.units
    if units is None or units.rows is None or not isinstance(source, pd.DataFrame):
        return table
    # A merge refuses a name that is both a column and a level of the index.
    index = units.rows.set_names([None if x in table else x for x in units.rows.names])
    column = frame.having("id", units.options.id)
    ids = column.cells("id").array if column.has("id") else units.rows.array
    return table.set_axis(index).assign(id=ids)


def _column(frame: UnitFrame, name: str) -> Any:
    return frame.having(name, name).cells(name).to_numpy()


def _named_files(keys: Mapping[str, Any], frame: UnitFrame) -> list[str]:
    """List the files in values of the form ``FILE:NAME``, which hold groups or a user's scheme."""
    values = [keys[key] for key in ("assignment", *GROUP_KEYS)]
    paths = [x.rpartition(":")[0] for x in values if isinstance(x, str) and not frame.has(x)]
    return [path for path in dict.fromkeys(paths) if user_path(path).is_file()]
