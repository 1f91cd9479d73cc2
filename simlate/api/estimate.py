"""`estimate`, and its short forms for each effect."""

from typing import Any

import pandas as pd

from simlate.api.delivery import OutputFolder
from simlate.core.errors import InputError, from_attributes, warn
from simlate.report.page import Report
from simlate.report.summary import Announce, displayed
from simlate.trial.estimate_rows import bandwidth_profile, estimate_all
from simlate.trial.implications import implications_table
from simlate.trial.loading import load_experiment, load_experiments
from simlate.trial.recommendation import by_saturation, recommend
from simlate.trial.reports.estimate_report import estimate_report, summarise
from simlate.trial.request import check_request


def estimate(units: Any = None, network: Any = None, **keys: Any) -> pd.DataFrame:
    """Estimate effects in a real experiment.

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
        y : list
            Several outcomes, each with its own missing values.
        control : str
            The control's value of `z`, where there are several arms. Each other arm, or each in
            `assigned`, is compared with it.
        by, weights : str, or array_like of shape (n,)
            Subgroups, each with its effect and its difference from the first; sampling weights.
        estimands, effect : str or list
            What to estimate: by name, or a whole family. By default, the direct effects.
        iem, exposure : str, IEM, or array_like of shape (n,)
            A column or a built-in IEM. Without it, the IEM is constant.
        t : float or list
            The exposures at which to estimate.
        subpopulation : str, or array_like of shape (n,)
            A column, ``"linked"``, ``"degree:K"`` or ``"eligible_neighbours:K"``.
        eligible, assignment, p, strata, clusters, saturations, fixed
            How Z was drawn.
        peers : str
            With no network, the groups whose members are neighbours; by default the clusters.
        estimator, covariates, trim
            ``"paper"``, ``"ht"``, ``"hajek"``, ``"adjusted"``, ``"ols"``, your own, or a list.
        bandwidth : int, str or list
            A distance, ``"2K"``, or the default ``"auto"``.
        bandwidth_step : int
            The links in one step of a bandwidth; 1 by default.
        methods : str or list
            Of ``"hac"``, ``"bootstrap"``, ``"robust"``, ``"calibrated"``, ``"randomisation"`` and
            your own.
        out : path
            A folder for the command's tables, figures and ``report.html``.
        missing : {"error", "drop", "observed"}
            Whether units affected by missing values may be left out of the subpopulation. With
            ``"observed"`` they may, and an indirect effect sums over the neighbours who have
            the value.

    Returns
    -------
    pandas.DataFrame
        Indexed by estimand, with a row for each `t`, bandwidth and method: ``estimate``, ``se``,
        ``lower``, ``upper``, ``p_value``, and the sizes of the subpopulation and its two cells.
        Several outcomes, arms or subgroups add ``outcome``, ``arm`` or ``subgroup``, and Holm's
        ``p_adjusted``.
        ``attrs["recommended"]`` has the result of ``adjusted`` with ``robust``, if you chose
        neither and it differs materially. Under a saturation design, ``attrs["saturation"]`` has
        the direct, spillover and total effects at each saturation.

    Warns
    -----
    ResultWarning
        Wherever the data break what the estimator assumes, and of units that are left out.

    Examples
    --------
    >>> study = simlate.simulate("field", n=400, reps=2)
    >>> units, network = simlate.regenerate(study, 0)
    >>> table = simlate.estimate(units, network, effect="indirect", methods="robust")
    >>> list(table.index)
    ['AIEY', 'AIED', 'ADED', 'LAIE']
    """
    return _estimate(None, units, network, keys)


def direct(units: Any = None, network: Any = None, **keys: Any) -> pd.DataFrame:
    """Estimate the direct effects of a unit's own assignment: ADEY, ADED and LADE.

    The arguments and the result are those of `estimate`.
    """
    return _estimate("direct", units, network, keys)


def indirect(units: Any = None, network: Any = None, **keys: Any) -> pd.DataFrame:
    """Estimate the effects of a unit's assignment on those around it: AIEY, AIED and LAIE.

    The arguments and the result are those of `estimate`, less `exposure` and `t`. ``radius``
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

    The arguments and the result are those of `estimate`; `exposure`, `t`, `t0` and `at_z` are
    required.
    """
    return _estimate("spillover", units, network, keys)


def total(units: Any = None, network: Any = None, **keys: Any) -> pd.DataFrame:
    """Estimate the effects of Z = 1 at exposure `t` against Z = 0 at `t0`: ATEY, ATED and LATE.

    The arguments and the result are those of `estimate`; `exposure`, `t` and `t0` are required.
    """
    return _estimate("total", units, network, keys)


def implications(units: Any = None, network: Any = None, **keys: Any) -> pd.DataFrame:
    """Test the three sufficient conditions for reading LADE causally (Appendix F.2).

    The arguments are those of `estimate`.

    Returns
    -------
    pandas.DataFrame
        One row an implied contrast: its ``condition``, ``quantity``, ``expected`` sign,
        ``estimate``, HAC ``se``, ``p_value`` and cell sizes. ``attrs["readings"]`` has a
        sentence for each condition.
    """
    keys = {"units": units, "network": network, **keys, "effect": "direct"}
    return implications_table(load_experiment(check_request(keys)))


def _estimate(effect: str | None, units: Any, network: Any, keys: dict[str, Any]) -> pd.DataFrame:
    if effect and keys.setdefault("effect", effect) != effect:
        raise InputError(f"effect={keys['effect']} is not the {effect} effect; call estimate")
    table = analyse({"units": units, "network": network, **keys})
    warn(from_attributes(table.attrs), stacklevel=3)
    displayed(table, summarise)
    return table


def analyse(keys: dict[str, Any], announce: Announce | None = None) -> pd.DataFrame:
    """Give the estimates; with ``out``, also announce the answer and write the files."""
    delivery = OutputFolder("estimate", keys)
    experiments = load_experiments(check_request(keys))
    experiment, (parts, estimates) = experiments[0], estimate_all(experiments)
    if recommended := recommend(experiments, estimates):
        estimates.attrs["recommended"] = recommended
    if identified := by_saturation(experiments):
        estimates.attrs["saturation"] = identified

    def profile() -> pd.DataFrame:
        found = pd.concat(
            [
                bandwidth_profile(x)
                for x in parts
                if x.experiment is experiment and any(one.se is None for one in x.fits.values())
            ]
        )
        found.attrs = {"used": estimates["bandwidth"].unique().tolist()}
        return found

    def report() -> Report:
        implied: pd.DataFrame | str | None
        try:
            implied = (
                implications_table(experiment)
                if experiment.has_d and len(experiments) == 1 and experiment.question.of_cells
                else None
            )
        except InputError as error:
            implied = str(error)
        scored = any(one.se is None for x in parts for one in x.fits.values())
        has_errors = scored and experiment.request.method.inference.methods
        return estimate_report(estimates, implied, profile if has_errors else None)

    delivery.write(experiment.request.display, report, announce)
    return estimates
