"""`check`: whether an instrumental exposure mapping (IEM) is good enough for a real experiment."""

from functools import partial
from typing import Any

import pandas as pd

from simlate.api.delivery import OutputFolder
from simlate.core.errors import from_attributes, warn
from simlate.report.summary import Announce, displayed
from simlate.trial.checks.check_request import check_checks
from simlate.trial.checks.suite import check_all
from simlate.trial.reports.check_report import check_report, in_notebook


def check(units: Any = None, network: Any = None, **keys: Any) -> pd.DataFrame:
    """Test an IEM on a real experiment, with its balance and the paper's testable assumptions.

    Parameters
    ----------
    units : pandas.DataFrame or path, optional
        One row a unit. Not needed if the variables are given as values.
    network : path, pandas.DataFrame, networkx graph, Network, or matrix of shape (n, n)
    **keys
        The keys of `estimate`, which declare the data and the design, and:

        iem : str, IEM, dict or list
            The IEM to test; ``"constant"``, the default, tests for any spillover. A list, from
            coarse to fine, is tested in order until one is not rejected.
        against : str, IEM or dict
            The finer IEM. By default, the rest of the list, or else the natural refinement.
        covariates : str, list, or array_like of shape (n, k)
            Measured before assignment. They sharpen the test, and their balance is checked.
        test_draws : int
            The redraws behind each randomisation test.
        level, seed
            Verdicts are at ``1 - level``.
        out : path
            A folder for ``checks.csv``, tables, figures and ``report.html``.

    Returns
    -------
    pandas.DataFrame
        One row a test: its ``check``, ``subject``, ``statistic``, ``p_value`` and ``size``, then
        ``iem``, ``against`` and ``detail``, which says why if there is no p-value.
        ``attrs["verdict"]`` sums up the checks, and ``attrs["verdicts"]`` has each in full.

    Warns
    -----
    ResultWarning
        Where the data depart from the declared design, and of units that are left out.

    Examples
    --------
    >>> study = simlate.simulate("field", n=400, reps=2)
    >>> units, network = simlate.regenerate(study, 0)
    >>> table = simlate.check(units, network, iem="any", against="count", test_draws=99)
    >>> list(table.attrs["verdicts"])[:2]
    ['IEM test', 'Balance']
    """
    table = run_checks({"units": units, "network": network, **keys})
    warn(from_attributes(table.attrs), stacklevel=2)
    displayed(table, in_notebook)
    return table


def run_checks(keys: dict[str, Any], announce: Announce | None = None) -> pd.DataFrame:
    """Make the checks; with ``out``, also announce the answer and write the files."""
    delivery, request = OutputFolder("check", keys), check_checks(keys)
    checked = check_all(request)
    delivery.write(request.iems[0].display, partial(check_report, checked), announce)
    return checked.table
