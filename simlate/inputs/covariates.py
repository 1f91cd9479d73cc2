"""Covariates: columns of the unit table, variables of a simulated population, or the degree."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from simlate.core.arrays import Bools, Floats, Ints, Sparse
from simlate.core.errors import InputError, unknown
from simlate.core.keys import Key
from simlate.core.keys.checks import each, is_flat, is_list
from simlate.design.design import Design
from simlate.inputs.frame import UnitFrame, Values, variable
from simlate.inputs.roles import GROUP_KEYS, DesignKeys
from simlate.networks.kernels.factored import indicator

_MOST_CATEGORIES = 1000


def _check(key: str, value: Any) -> tuple[str | Values, ...]:
    if hasattr(value, "columns"):
        return tuple(Values(str(name), value[name]) for name in value.columns)
    if hasattr(value, "to_frame"):
        return (variable(key, value),)
    if hasattr(value, "shape") and value.dtype.kind in "biuf":
        columns = value.reshape(len(value), -1).T
        return tuple(Values(f"covariate {k}", x) for k, x in enumerate(columns, 1))
    return () if is_list(value) and not len(value) else each(variable, key, value)


KEYS = {"covariates": Key(_check, "columns, a DGP's own, degree, strata or blocks", single=is_flat)}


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
    """

    columns: dict[str, Sparse]
    absent: dict[str, Bools]
    as_read: dict[str, Column]

    def complete(self, frame: UnitFrame, members: Ints, radius: int, sums: bool) -> Ints:
        """Keep the members who have every covariate; if `sums`, their neighbours must too."""
        kept = np.ones(len(members), bool)
        summed = frame.network.reached(radius) if sums else None
        for name, absent in self.absent.items():
            hit = (absent if summed is None else absent | (summed @ absent > 0))[members]
            if hit.any() and not frame.drop:
                raise InputError(
                    f"{frame.describe(absent, f'lack the covariate {name}')}, which affects "
                    f"{hit.sum():,} in the subpopulation; missing=drop leaves those out of it and "
                    "keeps them in the network"
                )
            kept &= ~hit
        if not kept.any():
            raise InputError("no unit has all its covariates; use fewer covariates")
        return members if kept.all() else members[kept]


def read_covariates(
    names: tuple[str | Values, ...],
    frame: UnitFrame,
    design: Design,
    keys: DesignKeys,
    own: Mapping[str, Any],
) -> Covariates:
    """Read covariates; `own` are the simulated population's. A column of groups is categorical."""
    found = Covariates({}, {}, {})
    grouping = [str(getattr(keys, key)) for key in GROUP_KEYS]
    grouping += [frame.units.options.group or ""] if frame.units else []
    for name in names:
        label = name.label if isinstance(name, Values) else name
        if frame.has(name):
            column = read_column(frame, name, name in grouping)
        elif name in own:
            column = read_column(frame, Values(label, own[label]), False)
        elif name == "degree":
            column = Column(frame.network.degrees.astype(float), None)
        elif name in ("blocks", "strata"):
            if (codes := getattr(design, label)) is None:
                raise InputError("covariates=strata needs the strata; set strata, or leave it out")
            column = Column(codes.astype(float), [str(k + 1) for k in range(codes.max() + 1)])
        else:
            known = [*frame.columns, *own, "degree", "strata", "blocks"]
            raise unknown("covariate", name, known)
        found.absent[label] = np.isnan(column.values)
        found.columns[label], found.as_read[label] = expand(label, column), column
    return found


def read_column(frame: UnitFrame, name: str | Values, categorical: bool) -> Column:
    """Read a variable as numbers or, if it is `categorical` or text, as categories."""
    from simlate.readers.tables.ids import read_ids
    from simlate.readers.tables.values import is_number

    units = frame.having("covariates", name)
    cells = units.cells("covariates")
    if not categorical and str(cells.dtype) != "category":
        try:
            return Column(units.numbers("covariates"), None)
        except InputError:
            # A stray word among numbers is a fault, and must not turn them into categories.
            labels = read_ids([cells], "auto").labels
            if sum(map(is_number, labels)) >= len(labels) / 2:
                raise
    ids = read_ids([cells], "auto")
    return Column(np.where(ids.codes[0] < 0, np.nan, ids.codes[0]), list(ids.labels))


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
