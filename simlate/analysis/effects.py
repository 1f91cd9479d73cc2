"""The four effects, for Python."""

import warnings
from typing import Any

import pandas as pd

from simlate.analysis.estimates import Estimation
from simlate.analysis.experiment import load_experiment
from simlate.analysis.implications import implications_table
from simlate.analysis.request import check_request
from simlate.errors import ResultWarning


def direct(units: Any = None, network: Any = None, **keys: Any) -> pd.DataFrame:
    """Estimate the direct effects of a unit's own assignment: ADEY, ADED and LADE.

    Parameters
    ----------
    units : pandas.DataFrame or path, optional
        One row a unit. Not needed if the variables are given as values.
    network : path, pandas.DataFrame, networkx graph, Network, or matrix of shape (n, n)
        Or a dict of the ``network.*`` keys, with any of those as its ``path``.
    **keys
        The keys of ``simlate estimate``. The main ones:

        y, d, z : str, or array_like of shape (n,)
            The outcome, the treatment taken and the assignment, as column names or values.
            A Series is aligned by its index. Without `d` the analysis is intention-to-treat.
        exposure : str, IEM, or array_like of shape (n,)
            A column or a built-in IEM. Without it, the IEM is constant.
        t : float or list
            The exposures at which to estimate.
        subpopulation : str, or array_like of shape (n,)
            A column, ``"linked"``, ``"degree:K"`` or ``"eligible_neighbours:K"``.
        bandwidth : int, str or list
            A distance, ``"2K"``, or the default ``"auto"``.
        methods : str or list
            Of ``"hac"``, ``"bootstrap"`` and ``"robust"``.
        missing : {"error", "drop"}
            Whether units affected by missing values may be left out of the subpopulation.

    Returns
    -------
    pandas.DataFrame
        Indexed by estimand, with a row for each `t`, bandwidth and method: ``estimate``, ``se``,
        ``lower``, ``upper``, ``p_value``, and the sizes of the subpopulation and its two cells.

    Warns
    -----
    ResultWarning
        Of a weak first stage, unequal degrees, dropped units or a negative variance.
    """
    return _estimate("direct", units, network, keys)


def indirect(units: Any = None, network: Any = None, **keys: Any) -> pd.DataFrame:
    """Estimate the effects of a unit's assignment on those around it: AIEY, AIED and LAIE.

    The arguments and the result are those of `direct`, less `exposure` and `t`. ``radius``
    (1 unless given) says how far around.
    """
    return _estimate("indirect", units, network, keys)


def overall(units: Any = None, network: Any = None, **keys: Any) -> pd.DataFrame:
    """Estimate the direct and indirect effects together: AOEY, AOED and LAOE.

    The arguments and the result are those of `indirect`.
    """
    return _estimate("overall", units, network, keys)


def spillover(units: Any = None, network: Any = None, **keys: Any) -> pd.DataFrame:
    """Estimate the effects of exposure `t` against `t0` at ``Z = at_z``: ASEY, ASED and LASE.

    The arguments and the result are those of `direct`; `exposure`, `t`, `t0` and `at_z` are
    required.
    """
    return _estimate("spillover", units, network, keys)


def implications(units: Any = None, network: Any = None, **keys: Any) -> pd.DataFrame:
    """Test the three sufficient conditions for reading LADE causally (Appendix F.2).

    The arguments are those of `direct`.

    Returns
    -------
    pandas.DataFrame
        One row an implied contrast: its ``condition``, ``quantity``, ``expected`` sign,
        ``estimate``, HAC ``se`` and ``p_value``. ``attrs["readings"]`` has a sentence for each
        condition.
    """
    request = check_request({**keys, "effect": "direct", "units": units, "network": network})
    return implications_table(load_experiment(request))


def _estimate(effect: str, units: Any, network: Any, keys: dict[str, Any]) -> pd.DataFrame:
    request = check_request({**keys, "effect": effect, "units": units, "network": network})
    table = Estimation(load_experiment(request)).table()
    for message in table.attrs["warnings"]:
        warnings.warn(message, ResultWarning, stacklevel=3)
    return table
