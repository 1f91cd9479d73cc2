"""`assign`: the assignment of a real trial."""

from typing import Any

import pandas as pd

from simlate.api.delivery import OutputFolder
from simlate.core.errors import (
    InputError,
    Notice,
    as_attributes,
    counted,
    first_few,
    from_attributes,
    warn,
)
from simlate.design.design import describe_design
from simlate.report.markup import csv, is_formula
from simlate.report.summary import Announce, CommandOutput
from simlate.store.folder import ASSIGNMENT, write_atomically
from simlate.trial.assigning import assign_trial
from simlate.trial.reports.assignment_report import assignment_report


def assign(units: Any = None, network: Any = None, **keys: Any) -> pd.DataFrame:
    """Draw the assignment of a real trial, from the keys that will later analyse it.

    The draw depends on the seed, the ids and the design. It does not depend on the order of the
    rows, on the platform or on the release.

    Parameters
    ----------
    units : pandas.DataFrame or path
        One row for each unit, with its id.
    network : path, pandas.DataFrame, networkx graph, Network, or matrix of shape (n, n), optional
        Needed only by a design that follows the links, such as ``clusters="graph:2"``.
    **keys
        Those of ``simlate assign``:

        seed : int
            Required.
        assignment, p, strata, clusters, saturations, fixed, eligible
            One design, as for `estimate`. `p` is 0.5 unless it is given.
        covariates : str or list
            Columns whose balance the page reports.
        out : path
            A folder for ``assignment.csv`` and ``report.html``.
        overwrite : bool
            Whether an assignment that is already there may be moved to ``earlier/1``, and replaced.

    Returns
    -------
    pandas.DataFrame
        One row for each unit, in the order given: ``id``, ``z``, its probability ``p`` of being
        assigned, and the design's columns. A DataFrame's index and type of ids are kept.

    Examples
    --------
    >>> import pandas as pd
    >>> units = pd.DataFrame({"id": range(8), "site": list("aaaabbbb")})
    >>> table = simlate.assign(units, assignment="complete", strata="site", seed=1)
    >>> table.groupby("site")["z"].sum().tolist()
    [2, 2]
    """
    table = run_assignment({"units": units, "network": network, **keys})
    warn(from_attributes(table.attrs), stacklevel=2)
    return table


def run_assignment(keys: dict[str, Any], announce: Announce | None = None) -> pd.DataFrame:
    """Draw the assignment; with ``out``, also write the files and announce the answer."""
    output = OutputFolder("assign", keys)
    if keys.get("units") is None:
        raise InputError("there is no unit table; give units")
    assigned = assign_trial(keys)
    table = assigned.as_given
    if output.folder and (escaped := [x for x in assigned.table["id"] if is_formula(x)]):
        text = (
            f"A spreadsheet would run {counted(len(escaped), 'id')} ({first_few(escaped, 3)}) as "
            f"formulas, so {ASSIGNMENT} has an apostrophe before each. z={ASSIGNMENT}:z removes "
            "it; do so yourself before any other merge."
        )
        assigned.warnings.append(Notice("ids_escaped", text))
    table.attrs = as_attributes(assigned.warnings)
    table.attrs |= {"seed": assigned.seed, "design": describe_design(assigned.design)}
    if (folder := output.folder) is None:
        return table
    report = assignment_report(assigned)
    files = report.all_files(output.record(), {})
    with folder.locked(overwrite=output.overwrite):
        # It is not listed among the folder's own files, so no other command ever deletes it.
        write_atomically(folder.inside(ASSIGNMENT), csv(assigned.table).encode())
        for name, content in files.items():
            folder.write(name, content)
    if announce:
        announce(CommandOutput(report.summary, [], has_more=False))
    return table
