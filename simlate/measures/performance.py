"""Performance measures, each declared once with its formula, its label and what it needs.

Definitions and Monte Carlo standard errors (MCSEs) are those of the R package rsimsum, wherever it
has them. R is the number of repetitions that have a value, and SE is a standard error. A
repetition with no estimate enters no measure, and one with an estimate but no interval enters the
measures of the estimate only.
"""

from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np
from scipy.special import ndtri

from simlate.core.arrays import Floats

# A study's keys name measures, and workers, which read those keys, need no xarray.
if TYPE_CHECKING:
    import xarray as xr

USUAL_POWER = 0.8
LIMITS = ("lower", "upper", "gap_lower", "gap_upper")
"""A confidence set is ``[lower, upper]`` without the open gap, if it has one."""

Variables: TypeAlias = Mapping[Hashable, "xr.Variable"]


class Estimated(NamedTuple):
    """A measure's value and its MCSE."""

    value: "xr.Variable"
    mcse: "xr.Variable"


class Repetitions:
    """What a formula is given: ``data["estimate"]`` is a variable, ``data.of("mse")`` a measure.

    They are bare variables, since aligning coordinates at each step would cost more than the sums.
    """

    def __init__(self, variables: Variables) -> None:
        self.variables, self._measured = variables, dict[str, Estimated]()

    def __getitem__(self, name: str) -> "xr.Variable":
        return self.variables[name]

    def of(self, name: str) -> Estimated:
        """Give another measure, which is computed only once."""
        if name not in self._measured:
            self._measured[name] = MEASURES[name].formula(self)
        return self._measured[name]

    @cached_property
    def error(self) -> "xr.Variable":
        """Each estimate less the true value."""
        return self["estimate"] - self["truth"]

    @cached_property
    def length(self) -> "xr.Variable":
        """The length of each confidence set."""
        return self["upper"] - self["lower"]

    def less_truth(self, centre: Estimated) -> Estimated:
        """Subtract the true value; the MCSE then includes that of an integrated one."""
        mcse = (centre.mcse**2 + self.variables.get("truth_mcse", 0) ** 2) ** 0.5
        return Estimated(centre.value - self["truth"], mcse.where(self["truth"].notnull()))


Formula: TypeAlias = Callable[[Repetitions], Estimated]


@dataclass(frozen=True)
class Measure:
    """A performance measure.

    Attributes
    ----------
    label, description : str
        What tables and figures call it, and the ``long_name`` of its variable.
    needs : tuple of str
        The variables without which a study does not have it.
    own_table : bool
        Whether the report gives it a table and a figure of its own. It is in ``summary.csv``
        either way.
    """

    formula: Formula
    label: str
    description: str
    needs: tuple[str, ...]
    own_table: bool

    def applies(self, dataset: "xr.Dataset") -> bool:
        """Tell whether a dataset has all that it needs."""
        return all(need in dataset for need in self.needs)


MEASURES: dict[str, Measure] = {}
"""Every measure by its name, in the order of the results."""


def declare(
    description: str, *, needs: str, label: str = "", own_table: bool = True
) -> Callable[[Formula], Formula]:
    """Declare a function to be the measure of its name. `needs` are set apart by spaces."""

    def add(formula: Formula) -> Formula:
        name = formula.__name__
        shown = label or name.replace("_", " ").capitalize()
        MEASURES[name] = Measure(formula, shown, description, tuple(needs.split()), own_table)
        return formula

    return add


def _usual(description: str, needs: str, label: str = "") -> Callable[[Formula], Formula]:
    """Declare a measure that the report's usual tables show, or that is for ``summary.csv``."""
    return declare(description, needs=needs, label=label, own_table=False)


@_usual("mean estimate", "estimate")
def mean_estimate(data: Repetitions) -> Estimated:
    """Average the estimates."""
    return mean_over_reps(data["estimate"])


@_usual("median estimate", "estimate")
def median_estimate(data: Repetitions) -> Estimated:
    """Take the median of the estimates."""
    return median_over_reps(data["estimate"])


@_usual("bias", "estimate truth")
def bias(data: Repetitions) -> Estimated:
    """Compute ``mean(estimate) - truth``."""
    found = data.less_truth(data.of("mean_estimate"))
    if "truth_numerator" not in data.variables or "rep" in data["truth"].dims:
        return found
    # The true value is a mean over the estimates' own populations, so the two move together.
    bottom = data["truth_denominator"].where(data["truth_numerator"].notnull())
    moved = _divide(data["truth_numerator"] - data["truth"] * bottom, bottom.count("rep"))
    moved = _divide(moved, mean_over_reps(bottom).value).fillna(0)
    own = _divide(data["estimate"] - data.of("mean_estimate").value, data["estimate"].count("rep"))
    count = data["estimate"].count("rep")
    variance = ((own.fillna(0) - moved) ** 2).sum("rep") * _divide(count, count - 1)
    return Estimated(found.value, (variance**0.5).where(found.mcse.notnull()))


@_usual("bias over the true value", "estimate truth")
def relative_bias(data: Repetitions) -> Estimated:
    """Compute ``bias / truth``."""
    (value, mcse), truth = data.of("bias"), data["truth"]
    return Estimated(_divide(value, truth), _divide(mcse, abs(truth)))


@_usual("median bias", "estimate truth")
def median_bias(data: Repetitions) -> Estimated:
    """Compute ``median(estimate) - truth``."""
    return data.less_truth(data.of("median_estimate"))


@_usual("mean squared error", "estimate truth", "MSE")
def mse(data: Repetitions) -> Estimated:
    """Compute ``mean((estimate - truth)^2)``."""
    return mean_over_reps(data.error**2)


@_usual("root mean squared error", "estimate truth", "RMSE")
def rmse(data: Repetitions) -> Estimated:
    """Take the root of the mean squared error."""
    return _root(data.of("mse"))


@_usual("median absolute error", "estimate truth")
def median_absolute_error(data: Repetitions) -> Estimated:
    """Compute ``median(|estimate - truth|)``."""
    return median_over_reps(abs(data.error))


@_usual("standard deviation of the estimates", "estimate", "Empirical SE")
def empirical_se(data: Repetitions) -> Estimated:
    """Give the estimates' deviation s. Its MCSE, ``s / sqrt(2 (R - 1))``, assumes normal ones."""
    count = data["estimate"].count("rep")
    spread = data.of("mean_estimate").mcse * count**0.5
    return Estimated(spread, _divide(spread**2, 2 * (count - 1)) ** 0.5)


@_usual("root mean square of the standard errors", "se", "Model SE")
def model_se(data: Repetitions) -> Estimated:
    """Compute ``sqrt(mean(se^2))``."""
    return _root(mean_over_reps(data["se"] ** 2))


@_usual("root median square of the standard errors", "se", "Median model SE")
def median_model_se(data: Repetitions) -> Estimated:
    """Compute ``sqrt(median(se^2))``."""
    return _root(median_over_reps(data["se"] ** 2))


@_usual(
    "error of the model SE, in percent of the empirical SE",
    "estimate se",
    "Model SE relative error",
)
def model_se_relative_error(data: Repetitions) -> Estimated:
    """Compute ``100 (model SE / empirical SE - 1)``."""
    model, empirical = data.of("model_se"), data.of("empirical_se")
    ratio = 100 * _divide(model.value, empirical.value)
    error = ratio * sum(_divide(x.mcse, x.value) ** 2 for x in (model, empirical)) ** 0.5
    return Estimated(ratio - 100, error)


@_usual("share of intervals that hold the true value", "lower upper truth")
def coverage(data: Repetitions) -> Estimated:
    """Give the share of confidence sets that contain the true value."""
    return share_of_reps(contains(data.variables, data["truth"]))


@_usual("share of intervals that hold the mean estimate", "lower upper estimate")
def bias_eliminated_coverage(data: Repetitions) -> Estimated:
    """Give the share of confidence sets that contain the mean estimate."""
    return share_of_reps(contains(data.variables, data.of("mean_estimate").value))


@_usual("mean interval length", "lower upper")
def length(data: Repetitions) -> Estimated:
    """Average the lengths. One unbounded set makes that infinite."""
    unbounded = data.length == np.inf
    bounded, finite = mean_over_reps(data.length.where(~unbounded)), ~unbounded.any("rep")
    return Estimated(bounded.value.where(finite, np.inf), bounded.mcse.where(finite))


@_usual("median interval length", "lower upper")
def median_length(data: Repetitions) -> Estimated:
    """Take the median of the lengths."""
    return median_over_reps(data.length)


@_usual("share of confidence sets that are unbounded", "lower upper")
def unbounded_share(data: Repetitions) -> Estimated:
    """Give the share of confidence sets whose length is infinite."""
    return share_of_reps((data.length == np.inf).where(data.length.notnull()))


@_usual("share of intervals that exclude zero", "lower upper")
def power(data: Repetitions) -> Estimated:
    """Give the share of confidence sets that leave out zero, or of users' tests that reject."""
    containing = share_of_reps(accepts_zero(data.variables))
    return Estimated(1 - containing.value, containing.mcse)


_REJECTS = "share of repetitions in which the IEM test rejects"


@_usual(f"{_REJECTS}, for Y", "iem_rejected", "IEM test rejects, Y")
def iem_rejection(data: Repetitions) -> Estimated:
    """Give how often the test of the instrumental exposure mapping (IEM) rejects, for outcomes."""
    return share_of_reps(data["iem_rejected"])


@_usual(f"{_REJECTS}, for D", "iem_rejected_d", "IEM test rejects, D")
def iem_rejection_d(data: Repetitions) -> Estimated:
    """Give how often that test rejects, for take-up."""
    return share_of_reps(data["iem_rejected_d"])


REJECTIONS = ("iem_rejection", "iem_rejection_d")
"""Only a study that has the IEM test has these."""


def measure(repetitions: "xr.Dataset", names: Iterable[str] | None = None) -> "xr.Dataset":
    """Summarise repetitions along the dimension ``rep``.

    Parameters
    ----------
    repetitions : xarray.Dataset
        ``estimate``, ``se``, ``lower`` and ``upper`` with a ``rep`` dimension, NaN where they
        failed; ``truth`` and, if it was integrated, ``truth_mcse`` without one.
    names : iterable of str, optional
        By default, all of `MEASURES`.

    Returns
    -------
    xarray.Dataset
        Each of those measures whose needs are met, and its MCSE as ``<measure>_mcse``.
    """
    import xarray as xr

    data, result = Repetitions(repetitions.variables), {}
    for name in MEASURES if names is None else names:
        if MEASURES[name].applies(repetitions):
            (value, mcse), description = data.of(name), MEASURES[name].description
            result[name] = xr.Variable(value.dims, value.data, {"long_name": description})
            result[f"{name}_mcse"] = xr.Variable(value.dims, mcse.transpose(*value.dims).data)
    return xr.Dataset(result, repetitions.drop_dims("rep").coords)


def excludes(sets: Mapping[Any, Any], point: Any) -> Any:
    """Mark the confidence sets, given by their `LIMITS`, that leave out `point`; NaN does not."""
    outside = (point < sets["lower"]) | (sets["upper"] < point)
    if "gap_lower" in sets:
        return outside | ((sets["gap_lower"] < point) & (point < sets["gap_upper"]))
    return outside


def contains(sets: Variables, point: "xr.Variable | float") -> "xr.Variable":
    """Return 1 where a confidence set contains `point`, 0 where not, NaN if either is missing."""
    known = sets["lower"].notnull() & ~np.isnan(point)
    inside: xr.Variable = (~excludes(sets, point)).transpose(*known.dims).where(known)
    return inside


def accepts_zero(data: Variables) -> "xr.Variable":
    """Return 1 where no effect is accepted, 0 where not, and NaN where there is no test.

    A user's p-value decides where there is one, and otherwise the confidence set.
    """
    inside = contains(data, 0.0)
    if "p_value" not in data:
        return inside
    # Rounded, so that a p-value of exactly 0.05 rejects at a level of 0.95.
    accepted = data["p_value"] > round(1 - data["level"].values.item(), 12)
    found: xr.Variable = accepted.where(data["p_value"].notnull(), inside)
    return found.transpose(*inside.dims)


def share_of_reps(events: "xr.Variable") -> Estimated:
    """Return the share p of repetitions with an event, and its MCSE sqrt(p (1 - p) / R)."""
    count = events.count("rep")
    share = _divide(events.sum("rep"), count)
    return Estimated(share, _divide(share * (1 - share), count) ** 0.5)


def mean_over_reps(values: "xr.Variable") -> Estimated:
    """Average the R repetitions that have a value; the MCSE is their deviation over sqrt(R)."""
    count = values.count("rep")
    mean = _divide(values.sum("rep"), count)
    return Estimated(mean, _divide(((values - mean) ** 2).sum("rep"), count * (count - 1)) ** 0.5)


def median_over_reps(values: "xr.Variable") -> Estimated:
    """Take the median of the repetitions that have a value."""
    last = values.transpose(..., "rep")
    return Estimated(*(type(values)(last.dims[:-1], x) for x in _median_last(last.values)))


def _divide(top: "xr.Variable", bottom: "xr.Variable") -> "xr.Variable":
    """Divide, with NaN where the denominator is zero."""
    quotient: xr.Variable = top / bottom.where(bottom != 0)
    return quotient


def _root(square: Estimated) -> Estimated:
    """Take a measure's square root; by the delta method its MCSE is mcse / (2 root)."""
    root = square.value**0.5
    return Estimated(root, _divide(square.mcse, 2 * root).where(square.mcse != 0, 0))


@np.errstate(invalid="ignore")  # between two infinite lengths
def _median_last(values: Floats) -> tuple[Floats, Floats]:
    """Return the median along the last axis, and its MCSE.

    The quantiles at 1/2 +- z / (2 sqrt(R)), with z = 1.96, form a 95% interval for the median, and
    the MCSE is its width over 2 z. That needs no moments, which ratio estimators may lack.
    """
    ordered = np.sort(values, axis=-1)  # NaN sorts last
    count = (~np.isnan(ordered)).sum(axis=-1, keepdims=True)

    def quantile(share: Floats | float) -> Floats:
        position = np.clip(share, 0, 1) * np.maximum(count - 1, 0)
        below, above = (
            np.take_along_axis(ordered, side(position).astype(int), axis=-1)
            for side in (np.floor, np.ceil)
        )
        return np.where(below == above, below, below + (above - below) * (position % 1))[..., 0]

    z = ndtri(0.975)
    half_width = z / (2 * np.sqrt(np.maximum(count, 1)))
    mcse = (quantile(0.5 + half_width) - quantile(0.5 - half_width)) / (2 * z)
    return quantile(0.5), np.where((count[..., 0] > 1) & np.isfinite(mcse), mcse, np.nan)
