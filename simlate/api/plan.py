"""`plan`: the power of a trial, as the mean over the populations that it might meet."""

from collections.abc import Callable
from functools import partial
from typing import Any

import pandas as pd

from simlate.api.delivery import OutputFolder
from simlate.config.display import Display
from simlate.core.errors import as_attributes, from_attributes, warn
from simlate.report.summary import Announce, displayed
from simlate.trial.planning.answering import answer
from simlate.trial.planning.plan_request import plan_file, read_plan
from simlate.trial.reports.plan_report import plan_report, plan_table, summarise


def plan(**keys: Any) -> pd.DataFrame:
    """Find the power of a planned trial, and the smallest effects that it could detect.

    Parameters
    ----------
    **keys
        The keys of ``simlate plan``. A list makes a key an axis. The main ones:

        units, network, n
            A unit table, a network, both, or only the number of units.
        assignment, p, strata, clusters, eligible
            The design. `clusters` is a column or a size.
        outcome, baseline, takeup, direct, spillover, icc
            What you expect: ``"binary"`` or ``"continuous"``; the mean with no one treated, or a
            column of pilot outcomes; the share of the assigned who take up; the change in an
            outcome from own take-up, and from each neighbour's; the correlation within clusters.
        estimands, estimator, covariates
            The analysis. By default it is ``"adjusted"``, with ``robust`` intervals.
        survey, attrition
            A dict such as ``{"nominations": 5}``, and the share of outcomes that will be missing.
        target : {"own", "global", "true_network"}
            With ``"global"``, designs and analyses are ranked against one effect.
        out : path
            A folder for ``plan.csv``, ``plan.yaml`` and ``report.html``.

    Returns
    -------
    pandas.DataFrame
        After a column for each axis: ``estimand``; ``effect``, its mean true value; ``power`` and
        its Monte Carlo standard error ``mcse``; and ``detectable``, the effect that would have 80%
        power. ``attrs["assumed"]`` has the assumptions in words. Where they apply, ``attrs`` also
        has a list of ``captured_share``, ``rank``, ``rmse`` and ``bias``, with a value for each
        row.

    Examples
    --------
    >>> table = simlate.plan(n=800, baseline=0.4, direct=0.1)
    >>> round(table["power"].item(), 1), round(table["detectable"].item(), 2)
    (0.8, 0.1)
    """
    table = run_planning(keys)
    warn(from_attributes(table.attrs), stacklevel=2)
    return table


def run_planning(
    keys: dict[str, Any],
    progress: Callable[[float], None] | None = None,
    announce: Announce | None = None,
) -> pd.DataFrame:
    """Give the plan's table; with ``out``, also announce the answer and write the files."""
    output = OutputFolder("plan", keys)
    planning = read_plan(keys)
    found = answer(planning, progress)
    table, summary = plan_table(found), summarise(found)
    table.attrs |= as_attributes(found.warnings)
    displayed(table, lambda _: summary)
    display = Display.of(planning.outline.keys)
    report = partial(plan_report, found, table, summary)
    output.write(display, report, announce, lambda: plan_file(planning, found))
    return table
