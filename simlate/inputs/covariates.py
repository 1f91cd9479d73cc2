"""Covariates: columns of the unit table, variables of a simulated population, or the degree."""

import logging
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from simlate.config.keys import Key, each, is_flat, is_list
from simlate.core.arrays import Bools, Floats, Ints, Sparse
from simlate.core.errors import InputError, Notice, first_few, unknown
from simlate.design.design import Design
from simlate.inputs.frame import UnitFrame, Values, variable
from simlate.inputs.groups import GROUP_KEYS, DesignKeys
from simlate.networks.kernels import indicator
from simlate.readers.options import written_list
from simlate.readers.outliers import far_out_notice

_MOST_CATEGORIES = 1000
# Whole numbers may be codes if they are this few, or up to the second limit if they count from 1.
_FEW_VALUES, _MOST_CODES = 12, 200
_PANDAS_HINT = " (pandas reads the answer None as missing, unless keep_default_na=False)"
_log = logging.getLogger(__name__)


def _check(key: str, value: Any) -> tuple[str | Values, ...]:
    if hasattr(value, "columns"):
        return tuple(Values(str(name), value[name]) for name in value.columns)
    if hasattr(value, "to_frame"):
        return (variable(key, value),)
    if hasattr(value, "shape") and value.dtype.kind in "biuf":
        columns = value.reshape(len(value), -1).T
        return tuple(Values(f"covariate {k}", x) for k, x in enumerate(columns, 1))
    if value is None or (is_list(value) and not len(value)):
        return ()
    if is_list(value) and any(name is None for name in value):
        raise InputError(f"{key} has null among its names; leave that out")
    return each(variable, key, value)


def _is_one_set(value: Any) -> bool:
    """Tell one list of covariates from a sweep, in which null stands for none."""
    return is_flat(value) and (hasattr(value, "shape") or all(x is not None for x in value))


KEYS = {
    "covariates": Key(
        _check,
        "what to adjust for: columns, degree, strata, or a model's own variables",
        single=_is_one_set,
    )
}


class Column(NamedTuple):
    """A variable's numbers, or its positions among `categories`, with NaN where it is missing."""

    values: Floats
    categories: list[str] | None


@dataclass(frozen=True, eq=False)
class Covariates:
    """Covariates as columns of numbers, with one for each category.

    Attributes
    ----------
    columns : dict of str to sparse matrix, shape (n, columns)
        Zero where the covariate is missing. A numeric one is standardised.
    absent : dict of str to ndarray of bool, shape (n,)
    as_read : dict of str to Column
    notices : list of Notice
        How each was read (``covariates_read``), and any far-out values (``far_out_value``).
    """

    columns: dict[str, Sparse]
    absent: dict[str, Bools]
    as_read: dict[str, Column]
    notices: list[Notice] = field(default_factory=list)

    def log_reading(self) -> list[Notice]:
        """Log how each was read, for a result that has no notes, and give the warnings alone."""
        for notice in self.notices:
            if notice.code == "covariates_read":
                _log.info(notice.text)
        return [notice for notice in self.notices if notice.code != "covariates_read"]

    def complete(self, frame: UnitFrame, members: Ints, radius: int, sums: bool) -> Ints:
        """Keep the members who have every covariate; if `sums`, their neighbours must too."""
        kept = np.ones(len(members), bool)
        summed = frame.network.reached(radius) if sums else None
        for name, absent in self.absent.items():
            hit = (absent if summed is None else absent | (summed @ absent > 0))[members]
            if hit.any() and not frame.drop:
                from_pandas = frame.units is not None and frame.units.rows is not None
                hint = _PANDAS_HINT if from_pandas and self.as_read[name].categories else ""
                raise InputError(
                    f"{frame.describe(absent, f'lack the covariate {name}')}, which affects "
                    f"{hit.sum():,} in the subpopulation; missing=drop leaves those out of it and "
                    f"keeps them in the network{hint}"
                )
            kept &= ~hit
        if not kept.any():
            raise InputError("no unit has all its covariates; use fewer covariates")
        return members if kept.all() else members[kept]


def read_covariates(
    names: tuple[str | Values, ...],
    frame: UnitFrame,
    design: Design | None,
    keys: DesignKeys,
    own: Mapping[str, Any],
) -> Covariates:
    """Read covariates; `own` are the simulated population's. A column of groups is categorical."""
    found = Covariates({}, {}, {})
    grouping = [str(getattr(keys, key)) for key in GROUP_KEYS]
    grouping += [frame.units.options.group or ""] if frame.units else []
    described = []
    for name in names:
        label, merged = _label(name), dict[str, str]()
        if frame.has(name):
            column, merged = _read(frame, name, name in grouping)
        elif name in own:
            # The table's missing codes do not apply to what was simulated.
            simulated = Values(label, own[label])
            column = read_column(UnitFrame(frame.network), simulated, _is_listed(frame, label))
        elif name == "degree" and _is_listed(frame, label):
            column = read_column(
                UnitFrame(frame.network), Values(label, frame.network.degrees), True
            )
        elif name == "degree":
            column = Column(frame.network.degrees.astype(float), None)
        elif name in ("blocks", "strata") and design:
            if (codes := getattr(design, label)) is None:
                raise InputError("covariates=strata needs the strata; set strata, or leave it out")
            column = Column(codes.astype(float), [str(k + 1) for k in range(codes.max() + 1)])
        else:
            known = [*frame.columns, *own, "degree", "strata", "blocks"]
            raise unknown("covariate", name, known)
        found.absent[label] = np.isnan(column.values)
        found.columns[label], found.as_read[label] = expand(label, column), column
        described.append(f"{label} ({_describe(frame, name, column)})")
        if frame.has(name):
            found.notices.extend(_column_notices(label, column, merged))
    if described:
        line = f"Covariates: {', '.join(described)}."
        found.notices.insert(0, Notice("covariates_read", line, "covariates"))
    return found


def _column_notices(label: str, column: Column, merged: Mapping[str, str]) -> Iterator[Notice]:
    """Tell of the spellings that were merged in a user's covariate, or of its far-out values."""
    if merged:
        pairs = first_few([f"'{rare}' as '{usual}'" for rare, usual in merged.items()], 5)
        text = f"Spellings of one category of {label} are merged: {pairs}."
        yield Notice("covariates_read", text, label)
    if column.categories is None and (far_out := far_out_notice(label, column.values)):
        yield far_out


def _label(name: str | Values) -> str:
    return name.label if isinstance(name, Values) else name


def _is_listed(frame: UnitFrame, label: str) -> bool:
    """Tell whether the key ``categorical`` lists a covariate."""
    return frame.units is not None and frame.units.options.is_categorical(label)


def _as_categories(frame: UnitFrame, label: str) -> str:
    """Write the setting that makes a covariate categorical, and keeps those that already are."""
    listed = frame.units.options.categorical if frame.units else None
    if not listed and label.isidentifier():
        return f"categorical={label}"
    return written_list("categorical", [*(listed or ()), label])


def _has_table(frame: UnitFrame) -> bool:
    return frame.units is not None and frame.units.table is not None


def _describe(frame: UnitFrame, name: str | Values, column: Column) -> str:
    """Say how a covariate was read and, if its numbers may be codes, how to change that."""
    distinct = np.unique(column.values[~np.isnan(column.values)])
    count = len(distinct)
    if column.categories is not None:
        return "1 category" if count == 1 else f"{count:,} categories"
    counting = distinct[0] == 1 and distinct[-1] == count <= _MOST_CODES
    codes = (count <= _FEW_VALUES or counting) and not (distinct % 1).any()
    # Two values give the same fit either way.
    if codes and 2 < count <= len(column.values) / 2 and _has_table(frame) and frame.has(name):
        return (
            f"number, {count} values; {_as_categories(frame, _label(name))} makes them categories"
        )
    return "number"


def read_column(frame: UnitFrame, name: str | Values, categorical: bool) -> Column:
    """Read a variable as numbers or as categories.

    It is categories if it is `categorical`, is listed in the key of that name, is text, or has a
    value label for each of its values.
    """
    if (name, categorical) not in frame.covariates:
        frame.covariates[name, categorical] = _read(frame, name, categorical)[0]
    column: Column = frame.covariates[name, categorical]
    return column


def _read(frame: UnitFrame, name: str | Values, categorical: bool) -> tuple[Column, dict[str, str]]:
    """Do the work of `read_column`, and also give the spellings that were merged."""
    from simlate.readers.tables.categories import is_categorical, is_mostly_numbers, read_categories

    units, label = frame.having("covariates", name), _label(name)
    cells, value_labels = units.cells("covariates"), units.value_labels("covariates")
    if not (categorical or _is_listed(frame, label) or is_categorical(cells, value_labels)):
        try:
            return Column(units.numbers("covariates"), None), {}
        except InputError as error:
            # A stray word among numbers is a fault, and must not turn them into categories.
            if is_mostly_numbers(cells):
                if not _has_table(frame) or cells.nunique() > _FEW_VALUES:
                    raise
                raise InputError(
                    f"{error}; if its values are categories, set {_as_categories(frame, label)}"
                ) from None
    codes, names, merged = read_categories(cells, value_labels)
    return Column(np.where(codes < 0, np.nan, codes), names), merged


def expand(label: str, column: Column) -> Sparse:
    """Standardise a numeric covariate, or give a column for each category."""
    values, known = column.values, ~np.isnan(column.values)
    if not known.any():
        raise InputError(f"the covariate {label} has no values; leave it out")
    if column.categories is None:
        centred = np.where(known, values - values[known].mean(), 0)
        scale = centred[known].std() if np.ptp(values[known]) else np.inf
        return sparse.csr_array(centred[:, None] / scale)
    count = len(np.unique(values[known]))
    if count > min(_MOST_CATEGORIES, max(2, len(values) / 2)):
        raise InputError(
            f"the covariate {label} has {count:,} categories for {len(values):,} units, and the "
            f"limit is half the units or {_MOST_CATEGORIES:,}; use a coarser one"
        )
    return sparse.csr_array(indicator(np.nan_to_num(values).astype(int)).multiply(known[:, None]))
