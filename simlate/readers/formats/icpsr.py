"""Read the school experiment of Paluck, Shepherd and Aronow (2016).

The data is study 37070 of the Inter-university Consortium for Political and Social Research
(ICPSR), https://doi.org/10.3886/ICPSR37070.v2.
"""

import logging
import os
import re
from dataclasses import replace

import numpy as np
import pandas as pd

from simlate.core.errors import InputError
from simlate.readers.options import NetworkOptions, network_options
from simlate.readers.source import open_source
from simlate.readers.tables.loaders import read_table
from simlate.readers.tables.raw_table import Table, factorize
from simlate.readers.ties.edges import read_nominations
from simlate.readers.ties.ties import Ties

FRIENDS = [f"ST{k}" for k in range(1, 11)]
LARGE_SCHOOL = 500
"""A network read with no unit table keeps only the schools with more respondents than this,
as does the simulation in the paper that simlate implements.
"""

_IDS = ["SCHID", "ID", *FRIENDS]
_log = logging.getLogger(__name__)


def is_icpsr(table: Table) -> bool:
    """Recognise the study's file by its columns."""
    return {name.upper() for name in table.header or table.head[0]} >= set(_IDS)


def read_icpsr(path: str | os.PathLike[str]) -> pd.DataFrame:
    """Read the students of the school experiment in ICPSR study 37070 as a unit table.

    Parameters
    ----------
    path : path
        ``37070-0001-Data.tsv``, ``.dta`` or ``.rda``.

    Returns
    -------
    pandas.DataFrame, shape (students, 16)
        One row for each student who has an id, indexed by ``SCHID/ID``. The columns are ``SCHID``
        (school), ``ID``, ``ST1`` to ``ST10`` (friends), ``eligible``, ``z`` (invited), ``d``
        (attended a meeting) and ``y`` (wore the wristband, NaN if unanswered). It serves as both
        `units` and `network`.

    Examples
    --------
    >>> students = read_icpsr("37070-0001-Data.tsv")
    >>> list(students.columns[-4:])
    ['eligible', 'z', 'd', 'y']
    """
    options = network_options({})
    table = _headed(read_table(open_source(path, "the path"), options))
    meetings = [name for name in table.header or [] if re.fullmatch(r"RTSM\d+", name.upper())]
    if not meetings:
        raise InputError(f"{table.name} has no RTSM columns of attendance; give the full data file")
    data = _students(table, ["SCHTREAT", "TREAT", "WRISTOW2", *meetings])
    labels = [f"{school:.0f}/{student:.0f}" for school, student in data[_IDS[:2]].to_numpy()]
    data.index = pd.Index(labels, name="id")
    programme = data["SCHTREAT"] == 1
    return data[_IDS].assign(
        eligible=(programme & data["TREAT"].isin([1, 2])).astype(int),
        z=(programme & (data["TREAT"] == 1)).astype(int),
        d=(data[meetings] == 1).any(axis=1).astype(int),
        y=data["WRISTOW2"].where(data["WRISTOW2"].isin([0, 1])),
    )


def icpsr_ties(table: Table, options: NetworkOptions, *, large_only: bool) -> Ties:
    """Read the friendships, of all schools or of the large ones."""
    options.unused("the ICPSR file", "group")
    students = _students(_headed(table), [])
    if large_only:
        students = students[students.groupby("SCHID")["ID"].transform("size") > LARGE_SCHOOL]
        if students.empty:
            raise InputError(
                f"{table.name} has no school of over {LARGE_SCHOOL}; give the full file"
            )
        _log.info(
            f"{table.name}: kept the {students['SCHID'].nunique()} schools of over {LARGE_SCHOOL}"
        )
    layout = replace(options, columns=("ID", *FRIENDS), group="SCHID", ids="auto", split=False)
    ties = read_nominations(Table.of(table.name, students), layout)
    return replace(ties, layout="ICPSR 37070", place=None)


def _headed(table: Table) -> Table:
    return table.headed(0) if table.header is None else table


def _students(table: Table, more: list[str]) -> pd.DataFrame:
    """Read the id and friend columns and those in `more`, for the students who have an id."""
    data = pd.DataFrame({name: _codes(table, name) for name in _IDS + more})
    data[_IDS] = data[_IDS].mask(data[_IDS] == 999)
    named = data[["SCHID", "ID"]].notna().all(axis=1)
    if not named.all():
        _log.info(f"{table.name}: left out {(~named).sum():,} rows with no school or student id")
    return data[named].reset_index(drop=True)


def _codes(table: Table, name: str) -> pd.Series:
    """Read a column's numeric codes, with NaN for negative ones. The R file writes ``(1) Yes``."""
    codes, distinct = factorize(table.body[table.find(name, "the codebook")])
    values = []
    for k, cell in enumerate(distinct):
        if found := re.fullmatch(r"(-?\d+)(?:\.0*)?|\((-?\d+)\).*", cell):
            values.append(float(found[1] or found[2]))
        elif re.fullmatch(r"|NA|\.|--.*--", cell):
            values.append(np.nan)
        else:
            place = table.where(int(np.argmax(codes == k)))
            raise InputError(
                f"{place}: '{cell}' in {name} is not in the codebook; mend or blank it"
            )
    column = pd.Series(np.array(values)[codes])
    return column.mask(column < 0)
