"""`simulate`: from keyword settings to results."""

import json
import os
from typing import TYPE_CHECKING, Any

from simlate.core.notices import Notice, as_attributes, from_attributes, warn
from simlate.store.folder import Folder
from simlate.study.cache.results import ResultCache
from simlate.study.plan.prepare import prepare
from simlate.study.run.runner import Progress, run_plan

if TYPE_CHECKING:
    import xarray as xr


def simulate(
    experiment: str | None = None,
    *,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
    **settings: Any,
) -> "xr.Dataset":
    """Run a Monte Carlo study.

    Parameters
    ----------
    experiment : str, optional
        The packaged study whose settings are the defaults, such as ``"ring"`` or ``"network"``.
        If omitted it is ``"network"`` when `dgp` is ``"network"`` or when a `network` is given
        without a `dgp`, and otherwise ``"ring"``.
    out : path, optional
        A folder in which work is kept as it finishes, and from which the study carries on.
    overwrite : bool
        Whether results in `out` that this study would not reproduce may be replaced.
    progress : callable, optional
        Called with the share of the work that is done.
    **settings
        The keys of ``simlate run``, such as `dgp`, `n`, `L`, `iem`, `bandwidth`, `estimands`,
        `methods`, `reps`, `seed` and `jobs`. A list makes a key an axis of the sweep, but a
        Series, or a list as long as there are units, gives a value for each unit. `dgp` and
        `iem` take names or your own objects; `network` takes a generator's name, whatever
        `read_network` does, or a dict of the ``network.*`` keys.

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

    Warns
    -----
    ResultWarning
        If a scenario or some repetitions failed, or a result must be read with care.

    Examples
    --------
    >>> ds = simulate(dgp="dgp1", n=[250, 500], L=2, iem="correct", bandwidth=3, reps=200)
    >>> ds.rmse.sel(dgp="dgp1", L=2, iem="correct", estimand="ADEY").dims
    ('n',)
    """
    plan = prepare(experiment, settings)
    plan.display.idle(figures="write_report draws them", verbose="nothing is printed")
    if out is None:
        dataset = run_plan(plan, ResultCache(), progress)
    else:
        from simlate.store.resume import StoredStudy

        folder = Folder(out)
        folder.check(overwrite=overwrite, resumable=True)
        with folder.locked(overwrite=overwrite, resumable=True):
            dataset = StoredStudy(plan, folder, overwrite=overwrite).run(progress)
    notices = from_attributes({name: json.loads(dataset.attrs[name]) for name in as_attributes([])})
    if ((dataset["intervals_used"] < dataset.sizes["rep"]) & (dataset["error"] == "")).any():
        text = (
            "Some repetitions gave no estimate or no interval; see the dataset's empty_cells, "
            "zero_denominators and negative_variances."
        )
        notices.append(Notice("failed_repetitions", text))
    warn(notices, stacklevel=2)
    return dataset
