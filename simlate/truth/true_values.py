"""The keys of true values, and an estimand's true value from those of its contrasts."""

from collections.abc import Mapping, Sequence
from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from simlate.config.keys import Key, Section, choice, flag, whole
from simlate.core.arrays import Bools, Floats
from simlate.estimation import ESTIMANDS, Contrast
from simlate.estimation.contrasts import ratio_score

_WAYS = ("auto", "exact", "integrate")

# A value within this many of its own standard errors of zero may well be zero.
_DISTINCT_AT_SES = 4
_ROUNDING = 1e-12


_MOST_DRAWS = 100_000_000


class Truth(Section):
    """The settings that say how true values are found, and whether to compute diagnostics."""

    truth: Annotated[
        str,
        Key(
            choice(_WAYS),
            "how true values are found: exact, integrate, or auto for exact where possible",
        ),
    ]
    truth_draws: Annotated[
        int | str,
        Key(
            whole(100, _MOST_DRAWS, words=("auto",)),
            "the number of draws from which true values are integrated",
        ),
    ]
    diagnostics: Annotated[bool, Key(flag, "whether to say why each scenario behaves as it does")]
    diagnostic_draws: Annotated[
        int, Key(whole(200, _MOST_DRAWS), "the number of draws behind the diagnostics")
    ]


class TrueValue(NamedTuple):
    """An estimand's true value.

    Attributes
    ----------
    value : float
        NaN for a ratio whose true denominator cannot be told from zero.
    mcse : float
        The integrator's Monte Carlo standard error; zero for a closed form.
    excluded_share : float
        The share of S that the integrator never saw in both cells, and so left out.
    """

    value: float
    mcse: float
    excluded_share: float


class TrueContrast(NamedTuple):
    """A contrast's true value, as in `TrueValue`, with its error kept draw by draw.

    The standard deviation of `errors` is the Monte Carlo standard error. Keeping them lets a ratio
    allow for the correlation between its numerator and its denominator.
    """

    value: float
    errors: Floats
    excluded_share: float


def basis(excluded_share: ArrayLike) -> NDArray[np.str_]:
    """Label each true value by the units that it averages over.

    The label is ``all`` for all of S, ``reached`` for only the units that were seen in both cells,
    and empty if there were none. The first two are different quantities.
    """
    share = np.asarray(excluded_share)
    return np.select([share == 0, share < 1], ["all", "reached"], "")


def is_nonzero(value: ArrayLike, mcse: ArrayLike) -> Bools:
    """Tell whether a true value differs from zero by more than its Monte Carlo error allows."""
    return np.asarray(np.abs(value) > _DISTINCT_AT_SES * np.asarray(mcse) + _ROUNDING)


def captured_share(seen: ArrayLike, true: ArrayLike, mcse: ArrayLike) -> Floats:
    """Divide an effect on the seen network by that on the true one; NaN if that may be zero."""
    return np.asarray(np.asarray(seen) / np.where(is_nonzero(true, mcse), true, np.nan))


def assemble(
    contrasts: Mapping[Contrast, TrueContrast], estimands: Sequence[str]
) -> dict[str, TrueValue]:
    """Form each estimand; a ratio is the Wald ratio of the true contrasts."""
    values = {}
    for name in estimands:
        top, bottom = ESTIMANDS[name]
        true = contrasts[top] if bottom is None else true_ratio(contrasts[top], contrasts[bottom])
        values[name] = TrueValue(true.value, float(true.errors.std()), true.excluded_share)
    return values


def true_ratio(top: TrueContrast, bottom: TrueContrast) -> TrueContrast:
    """Divide two contrasts, with delta-method errors; NaN if the denominator may be zero."""
    distinct = is_nonzero(bottom.value, bottom.errors.std())
    value = top.value / bottom.value if distinct else np.nan
    errors = ratio_score(value, top.errors, bottom.errors, bottom.value)
    return TrueContrast(value, errors, max(top.excluded_share, bottom.excluded_share))
