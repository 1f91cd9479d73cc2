"""Checks of a user's estimator and methods, in a study as on real data."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from simlate.core.arrays import Floats
from simlate.core.errors import Notice, UserCodeError, first_few, idle_key
from simlate.estimation.contrasts import Fit
from simlate.estimation.estimators import Estimator
from simlate.estimation.methods import Methods, Own, intervals
from simlate.networks.kernels import Kernel

NOT_REPRODUCIBLE = "not_reproducible"


def raise_first_fault(fits: Iterable[Fit]) -> None:
    """Let the first exception of a user's estimator through to the user, if it had any."""
    for fault in (x for one in fits if one.reported for x in one.reported.faults):
        raise UserCodeError(fault.text)


def is_reported(one: Fit) -> bool:
    """Tell whether a user's estimator said anything of an estimand, in any repetition."""
    return one.reported is not None and bool(one.reported.estimated.any() or one.reported.values)


def none_of_its_own(
    estimator: Estimator, asked: Sequence[str], returned: Sequence[str]
) -> UserCodeError:
    """Describe an estimator of the whole experiment that returns none of the estimands."""
    if not returned:
        return UserCodeError(f"the estimator {estimator.name} returns nothing; return a result")
    return UserCodeError(
        f"the estimator {estimator.name} returns {first_few(returned, 8)}, and none of the "
        f"estimands {first_few(asked, 8)}; name those that it returns in estimands"
    )


def own_results(
    fits: Mapping[Any, Fit], kernel: Kernel, methods: Methods, estimator: Estimator
) -> dict[str, Floats]:
    """Gather all the numbers of a user's estimator, and of each of the users' `methods`.

    Each has shape (numbers, reps). A method that raises wherever it is called is refused.
    """
    found: dict[str, list[Any]] = {}
    for one in (one for one in fits.values() if one.reported):
        assert one.reported is not None
        said = one.reported.values | one.reported.extras
        numbers = [one.estimate, one.sum_of_squares, *(said[name] for name in sorted(said))]
        found.setdefault(f"the estimator {estimator.name}", []).extend(numbers)
    scored = {label: one for label, one in fits.items() if one.se is None}
    by_fit = intervals(scored, kernel, methods).values()
    for name in methods.names if scored else ():
        own = [by_method[name] for by_method in by_fit]
        numbers = [x for one in own for x in (*one[:3], one.p_value) if x is not None]
        faults = [fault for one in own for fault in one.faults]
        if faults and all(np.isnan(x).all() for one in own for x in one[:3]):
            tested = [one.p_value for one in own if one.p_value is not None]
            if not np.isfinite(tested).any():
                raise UserCodeError(faults[0].text)
        found[f"the method {name}"] = numbers
    return {who: np.array(numbers) for who, numbers in found.items()}


def same_results(one: Floats, other: Floats) -> bool:
    """Tell whether two results are the same, apart from rounding."""
    return one.shape == other.shape and np.allclose(one, other, 1e-8, 1e-12, equal_nan=True)


def drawing_elsewhere(who: str) -> Notice:
    """Warn of an estimator or a method that gave the same data different results."""
    rng = "fit.rng" if who.startswith("the method") else "data.rng"
    return Notice(
        NOT_REPRODUCIBLE,
        f"{who[0].upper()}{who[1:]} gives the same data different results, so the seed does not "
        f"fix them. Declare it with batched=False, and take its random numbers from {rng}.",
    )


def unused_by(
    estimator: Estimator, fits: Mapping[Any, Fit], methods: Sequence[str]
) -> Iterator[Notice]:
    """Warn of what an estimator was offered and did not read, or gave and is not shown."""
    said = [one.reported for one in fits.values() if one.reported]
    if Own.name not in methods and any((x.scored & x.described).any() for x in said):
        yield Notice(
            "own_interval_unused",
            f"The estimator {estimator.name} gives scores, from which each method makes its "
            "interval. To see its own standard error or interval too, add own to methods.",
        )
    batches = [one.data() for one in fits.values() if one.data and not one.of_cells]
    for batch in batches[:1]:
        members, n = len(batch.sample.spec.members), batch.network.n
        if members < n and "members" not in batch.read:
            yield Notice(
                "members_unread",
                f"The subpopulation has {members:,} of the {n:,} units, and the estimator "
                f"{estimator.name} is given all of them and does not read data.members.",
            )
        if batch.background.covariates and "covariates" not in batch.read:
            text = f"covariates has no effect on {estimator.name}, which does not read them."
            yield idle_key("covariates", text)
