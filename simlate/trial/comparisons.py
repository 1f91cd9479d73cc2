"""The keys that make one estimate a list of comparisons: by outcome, by arm and by subgroup."""

from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np

from simlate.config.keys import Key, Section, each, is_list, text
from simlate.core.arrays import Bools, Floats
from simlate.core.errors import InputError, Notice, first_few, unknown
from simlate.inputs.frame import UnitFrame, Values, variable
from simlate.readers.tables.categories import Levels, named_by_labels, read_levels
from simlate.readers.units import Units

_MOST_LEVELS, _MOST_OUTCOMES = 50, 1000
# Kish's effective sample size is too small if it is under both this share and this number.
_FEW_WEIGHTED, _ENOUGH_WEIGHTED = 0.25, 100


def _label(key: str, value: Any) -> str:
    return str(value) if isinstance(value, bool) else text(key, value)


class Comparisons(Section):
    """Which arms and subgroups are compared, and with what weights."""

    control: Annotated[
        str | None, Key(_label, "the value of z for the control arm, where there are several arms")
    ]
    by: Annotated[Any | None, Key(variable, "a column of subgroups, each with its own effect")]
    weights: Annotated[Any | None, Key(variable, "a column of sampling weights")]


@dataclass(frozen=True)
class Arm:
    """One arm against the control.

    Attributes
    ----------
    name : str or None
        None if the key ``control`` is not used.
    z : ndarray, shape (n,)
        One in this arm, NaN where the arm is unknown, and otherwise zero.
    others : ndarray of bool, shape (n,)
        The units of the other arms, which count as ineligible in this comparison.
    """

    name: str | None
    z: Floats
    others: Bools


def outcomes(y: str | Values, units: Units) -> dict[str | None, Any]:
    """Give each outcome's column name or values, by its label; None labels a single outcome."""
    data: Any = y.data if isinstance(y, Values) else y
    if len(getattr(data, "columns", ())) > 1:
        _refuse_many(len(data.columns))
        return {str(name): data[name] for name in data.columns}
    if not isinstance(data, list | tuple) or _are_values(data, units):
        return {None: data}
    if not data:
        raise InputError("y is an empty list; give at least one outcome")
    _refuse_many(len(data))
    if not any(map(is_list, data)):
        return {name: name for name in each(text, "y", data)}
    names = [
        str(getattr(x, "name", None) or (f"y{k}" if is_list(x) else x))
        for k, x in enumerate(data, 1)
    ]
    return dict(zip(each(text, "y", names), data, strict=True))


def refuse_many_names(y: Any) -> None:
    """Refuse too long a list of outcomes' names before the table, which is as wide, is read."""
    data = y.data if isinstance(y, Values) else y
    if isinstance(data, list | tuple):
        _refuse_many(len({x for x in data if isinstance(x, str) and x[:1].isalpha()}))


def _refuse_many(count: int) -> None:
    """Refuse more outcomes than one report can show, each of which takes time and memory."""
    if count > _MOST_OUTCOMES:
        raise InputError(
            f"y has {count:,} outcomes, and the limit is {_MOST_OUTCOMES:,}; estimate fewer at a "
            "time, and adjust their p-values together"
        )


def _are_values(listed: list[Any] | tuple[Any, ...], units: Units) -> bool:
    """Tell a value for each unit from a list of outcomes: it is as long, and names no columns."""
    if any(is_list(x) for x in listed) or not listed:
        return False
    columns = set(units.columns)
    if all(isinstance(x, str) and x in columns for x in listed):
        return False
    # A long list of numbers is values even if its length is wrong, which is then the error.
    numbers = not any(isinstance(x, str) for x in listed) and str(listed[0]) not in units.columns
    return len(listed) == units.roster.n or numbers


def read_arms(units: Units, control: str | None, assigned: tuple[str, ...]) -> list[Arm]:
    """Read the assignment, as one comparison or as one for each arm that is not the control."""
    if control is None:
        return [Arm(None, _binary(units), np.zeros(units.roster.n, bool))]
    coded = read_levels(units.cells("z"), (control, *assigned))
    if not coded.names:
        raise InputError(f"{units.name('z')} has no values at all; check z")
    levels = _labelled(units, "z", coded)
    base = _position("control", control, levels, coded)
    chosen = [_position("assigned", name, levels, coded) for name in assigned]
    if base in chosen or len(levels.names) < 2:
        raise InputError(
            f"control={control} needs another arm to compare it with; check z and assigned"
        )
    codes, arms = levels.codes, []
    for arm in chosen or [k for k in range(len(levels.names)) if k != base]:
        z = np.where(codes < 0, np.nan, codes == arm)
        arms.append(Arm(levels.names[arm], z, (codes >= 0) & (codes != arm) & (codes != base)))
    return arms


def _binary(units: Units) -> Floats:
    """Read a z of two values, and name the key for one that has more."""
    try:
        z = np.array(units.binary("z"))
    except InputError as error:
        names = read_levels(units.cells("z")).names
        if not 2 < len(names) <= _MOST_LEVELS:
            raise
        raise InputError(f"{error}; or {_several_arms(names)}") from None
    if np.isnan(z).any():
        levels = read_levels(units.cells("z"))
        if (np.isnan(z) & (levels.codes >= 0)).any() and units.options.assigned is not None:
            # An arm that is called None would otherwise be dropped as missing.
            raise InputError(f"z has {len(levels.names)} values; {_several_arms(levels.names)}")
    return z


def _several_arms(names: list[str]) -> str:
    likely = next((x for x in names if x.casefold() in ("control", "none", "0")), names[0])
    listed = first_few(names, 6)
    return f"if these are several arms ({listed}), name the control, as in control={likely}"


def _position(key: str, name: str, levels: Levels, coded: Levels) -> int:
    """Find an arm by its code, or else by its value label."""
    for found in (coded.find(name), levels.find(name)):
        if found is not None:
            return found
    raise unknown(f"{key} value", name, levels.names)


def _labelled(units: Units, key: str, levels: Levels) -> Levels:
    """Name a variable's few values by their labels, if its file has any that tell them apart."""
    if len(levels.names) > _MOST_LEVELS:
        raise InputError(
            f"{key} has {len(levels.names):,} values, and the limit is {_MOST_LEVELS}; give a "
            "column of categories"
        )
    return levels._replace(names=named_by_labels(levels.names, units.value_labels(key)))


def read_subgroups(units: Units) -> Levels:
    """Read the variable ``by``, which must have been fixed before the assignment."""
    named = units.variables["by"]
    for key in (key for key in "zd" if isinstance(named, str) and units.has(key)):
        if units.name(key).casefold() == units.name("by").casefold():
            raise InputError(
                f"by={named} is {'the assignment' if key == 'z' else 'take-up'}, and subgroups "
                "must be fixed before the assignment; LADE is the effect among those who comply"
            )
    return _labelled(units, "by", read_levels(units.cells("by")))


def weight_warnings(weights: Floats) -> list[Notice]:
    """Warn where a few weights are so large that the sample is in effect a small one."""
    count, effective = np.count_nonzero(weights), weights.sum() ** 2 / (weights @ weights)
    if effective >= min(_FEW_WEIGHTED * count, _ENOUGH_WEIGHTED):
        return []
    text = (
        f"A few weights are so large (up to {weights.max():g}, against a median of "
        f"{np.median(weights[weights > 0]):g}) that {count:,} units count as {effective:.0f}, and "
        "no interval can be trusted. Check them, or cap them."
    )
    return [Notice("extreme_weights", text)]


def read_weights(frame: UnitFrame) -> Floats:
    """Read the variable ``weights``, shape (n,), with NaN where it is missing."""
    assert frame.units is not None
    weights = frame.units.numbers("weights")
    if wrong := frame.describe(weights < 0, "have a negative weight"):
        raise InputError(f"{wrong}; mend it, or list a code for a missing value in missing_codes")
    if not np.nansum(weights):
        raise InputError("every weight is zero or missing; check weights")
    return weights
