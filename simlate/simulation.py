"""`simulate`: from keyword settings to a dataset."""

import logging
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from simlate.checks import is_list
from simlate.defaults import defaults, experiments, merge
from simlate.errors import unknown
from simlate.networks import GENERATORS, Network
from simlate.study.plan import Plan, plan_study
from simlate.study.settings import check_settings

if TYPE_CHECKING:
    import xarray as xr

    from simlate.study.runner import Progress

_log = logging.getLogger(__name__)


def simulate(
    experiment: str | None = None, *, progress: "Progress | None" = None, **settings: Any
) -> "xr.Dataset":
    """Run a Monte Carlo study.

    Parameters
    ----------
    experiment : {"ring", "network"}, optional
        The study whose settings are the defaults. If omitted it is ``"network"`` when `dgp` is
        ``"network"`` or when only a `network` is given, and otherwise ``"ring"``.
    progress : callable, optional
        Called with the share of the work that is done.
    **settings
        The keys of ``simlate run``, such as `dgp`, `n`, `L`, `iem`, `bandwidth`, `estimands`,
        `methods`, `reps`, `seed` and `jobs`. A list makes a key an axis of the sweep. `network`
        is a generator's name, a file's path, a `Network`, or a dict of the ``network.*`` keys.

    Returns
    -------
    xarray.Dataset
        With the sweep's axes as leading dimensions: ``estimate`` (estimand, rep); ``se``,
        ``lower`` and ``upper`` (estimand, method, bandwidth, rep); ``truth``; each measure with
        its ``_mcse``; and the counts of redraws and failures.

    Raises
    ------
    InputError
        For settings that cannot be used, before any long work.

    Examples
    --------
    >>> ds = simulate(dgp="dgp1", n=[250, 500], L=2, reps=200)
    >>> ds.rmse.sel(dgp="dgp1", L=2, iem="correct", estimand="ADEY").dims
    ('n',)
    """
    if experiment is not None:
        defaults(experiment)
    dataset = run(prepare(experiment, settings), progress)
    missing = dataset["intervals_used"] < dataset.sizes["rep"]
    if missing.any():
        _log.warning(
            "Some repetitions gave no estimate or no interval; see the dataset's empty_cells, "
            "zero_denominators and negative_variances."
        )
    return dataset


def prepare(experiment: str | None, settings: Mapping[str, Any]) -> Plan:
    """Lay settings over an experiment's, read the network, and plan the study."""
    if experiment not in experiments():
        given = settings.get("dgp", "network" if "network" in settings else None)
        experiment = (
            "network" if list(given if is_list(given) else [given]) == ["network"] else "ring"
        )
    base = defaults(str(experiment))
    keys = merge(base, dict(settings))
    keys["network"] = _networks(keys["network"], base["network"])
    return plan_study(check_settings(keys, base))


def run(plan: Plan, progress: "Progress | None" = None) -> "xr.Dataset":
    """Run a planned study."""
    from simlate.study.dataset import build_dataset
    from simlate.study.runner import run_plan

    return build_dataset(plan, *run_plan(plan, progress))


def _networks(source: Any, options: Mapping[str, Any]) -> Any:
    """Read whatever names a file, leaving generators' names and lists in place."""
    if isinstance(source, Mapping):
        for key in source.keys() - options.keys():
            raise unknown("key", f"network.{key}", [f"network.{name}" for name in options])
        if source["path"] is None:
            return source["kind"]
        source, options = source["path"], source
    if isinstance(source, list | tuple):
        return [_networks(item, options) for item in source]
    if isinstance(source, Network) or (isinstance(source, str) and source in GENERATORS):
        return source

    from simlate.io.network import read_network

    return read_network(source, **{k: v for k, v in options.items() if k not in ("kind", "path")})
