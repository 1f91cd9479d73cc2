"""Estimators from users' plain functions: of one contrast, or of the whole experiment."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar

import numpy as np

from simlate.config.keys import flag
from simlate.config.parts import subclass
from simlate.core.arrays import Bools, Floats
from simlate.core.errors import InputError, UserCodeError, first_few
from simlate.core.usercode import name_of, source_location, user_errors
from simlate.estimation.contrasts import Fault, Fit, Reported, too_few
from simlate.estimation.estimands import Contrast
from simlate.estimation.estimators import Estimator, Hajek
from simlate.estimation.sample import Cells, Sample
from simlate.estimation.user_data import Batch, ContrastBatch, WholeBatch
from simlate.estimation.user_results import INFERENCE, Span, as_numbers, call_on_batch, gathered

# Marks an estimate of NaN in a dict, by which a function says that there is none.
_DECLARED = " declared"


class FunctionEstimator(Estimator):
    """An estimator of one contrast that calls a user's function. `estimator` makes one."""

    function: ClassVar[Callable[..., Any]]
    batched: ClassVar[bool]
    trims: ClassVar[bool] = False
    weighs = adjusts = True

    @property
    def least_propensity(self) -> float | None:
        """The propensity below which members are left out; None if it trims nobody."""
        return vars(self)["trim"] if self.trims else None

    def compare(self, sample: Sample, contrast: Contrast, variables: Sequence[Floats]) -> list[Fit]:
        """Call the function on each variable. Where it raises, there is no estimate."""
        cells, weights, fits = sample.cells(contrast), sample.weighted(contrast), []
        for batch in (ContrastBatch(sample, contrast, values) for values in variables):
            results, raised, faults = self._call(batch, self._numbers)
            found = _fit(results, batch, raised, faults, cells)
            score = _for_all_members(found.score, batch.kept)
            raised = np.asarray(found.raised) & (cells.size_a > 0) & (cells.size_b > 0)
            fits.append(
                replace(found, score=score, weights=weights, thin=too_few(cells), raised=raised)
            )
        return fits

    def _who(self) -> str:
        return f"the estimator {self.name}{source_location(type(self).function)}"

    def _call(
        self, batch: ContrastBatch | WholeBatch, read: Callable[[Any, Span, int], Any]
    ) -> tuple[list[tuple[Span, Any]], Bools, list[Fault]]:
        """Call the function on a batch, and `read` each result."""
        function, who = type(self).function, f"the estimator {self.name}"
        keys = {k: x for k, x in vars(self).items() if not (self.trims and k == "trim")}

        def call(span: Span) -> Any:
            with user_errors(who):
                result = function(batch.data(span), **keys)
            return read(result, span, batch.shape[0])

        return call_on_batch(call, np.ones(batch.shape[1], bool), batched=self.batched)

    def _numbers(self, result: Any, span: Span, units: int) -> dict[str, Any]:
        """Read one estimand's result: a number, a pair, or a dict."""
        if type(result) is tuple and len(result) == 2:
            second = "scores" if np.ndim(result[1]) > isinstance(span, slice) else "se"
            return as_numbers({"estimate": result[0], second: result[1]}, span, units, self._who)
        if isinstance(result, list | tuple):
            raise UserCodeError(
                f"{self._who()} must return an estimate, a pair of it and its scores or standard "
                "error, or a dict"
            )
        if not isinstance(result, Mapping):
            return as_numbers({"estimate": result}, span, units, self._who)
        if "estimate" not in result and ("se" in result or not result.keys() & set(INFERENCE)):
            hint = "" if self.whole else "; to name several estimands, declare whole=True"
            raise UserCodeError(
                f"{self._who()} must return estimate or p_value in its dict, which has "
                f"{first_few(list(map(str, result)), 6) or 'nothing'}{hint}"
            )
        return as_numbers(result, span, units, self._who) | {_DECLARED: 1.0}


class WholeEstimator(FunctionEstimator):
    """An estimator that is given the whole experiment, and names the estimands of its results."""

    weighs, whole = False, True

    def estimate(self, sample: Sample, estimands: Sequence[str] | None) -> dict[str, Fit]:
        """Call the function; with no `estimands`, keep all that it returns."""
        batch = WholeBatch(sample)
        results, raised, faults = self._call(batch, partial(self._by_estimand, estimands))
        if estimands is None:
            estimands = list(dict.fromkeys(name for _, found in results for name in found))
        ones, size = np.broadcast_to(1.0, batch.shape), np.full(batch.shape[1], batch.shape[0])
        cells, fits = Cells(ones, ones, size, size), {}
        for name in estimands:
            own = [(span, found[name]) for span, found in results if name in found]
            one = _fit(own, batch, raised, faults, cells)
            if (absent := batch.background.absent.get("y")) is not None:
                # A unit with no outcome has no residual.
                one.score[absent[:, None] & np.isnan(one.score)] = 0
            fits[name] = replace(one, of_cells=False, data=lambda: batch)
        return fits

    def _by_estimand(
        self, estimands: Sequence[str] | None, result: Any, span: Span, units: int
    ) -> dict[str, dict[str, Any]]:
        if not hasattr(result, "keys") or not all(isinstance(x, str) for x in result.keys()):  # noqa: SIM118 (a Series has keys too)
            raise UserCodeError(
                f"{self._who()} must return a dict from the names of estimands to their results"
            )
        return {
            name: self._numbers(value, span, units)
            for name, value in result.items()
            if estimands is None or name in estimands
        }


def _fit(
    results: Iterable[tuple[Span, Mapping[str, Any]]],
    batch: Batch,
    raised: Bools,
    faults: list[Fault],
    cells: Cells,
) -> Fit:
    """Make one estimand's fit from the function's results."""
    values, given = gathered(results, *batch.shape)
    never = np.zeros(batch.shape[1], bool)
    estimate, estimated = values.pop("estimate", never + np.nan), given.get("estimate", never)
    undefined = estimated & np.isnan(estimate) & given.get(_DECLARED, never)
    none = estimated & ~np.isfinite(estimate)
    estimate[none], score = np.nan, values.pop("scores", None)
    own = {name: np.where(none, np.nan, values.pop(name)) for name in INFERENCE if name in values}
    values.pop(_DECLARED, None)
    scored, described = (
        given.get("scores", never),
        given.get("se", never) | given.get("lower", never),
    )
    reported = Reported(own, values, estimated, scored, described, undefined, faults)
    se = None
    if score is None:
        score, se = np.zeros(batch.shape), own.get("se", never + np.nan)
    else:
        score[:, none] = 0
    failed = raised | (none & ~undefined)
    return Fit(estimate, score, cells, cells, never, None, se, failed, reported=reported)


def _for_all_members(score: Floats, kept: Bools | None) -> Floats:
    """Give a score of zero to the members that the function did not see."""
    if kept is None:
        return score
    whole = np.zeros((len(kept), score.shape[1]))
    whole[kept] = score
    return whole


def estimator(
    *, batched: bool = True, name: str | None = None, whole: bool = False, trim: bool = False
) -> Callable[[Callable[..., Any]], type[Estimator]]:
    """Declare a function ``f(data)`` to be an estimator.

    By default it estimates one contrast: ``data`` has the variable ``x``, the cells ``a`` and
    ``b``, ``propensity_a`` and ``propensity_b``, each of shape (m, reps), and the function returns
    one result. With `whole`, ``data`` has ``d`` and ``y`` of shape (n, reps), and the function
    returns a dict from the names of estimands to results. Either way ``data`` also has ``z``,
    ``exposure``, ``p``, ``covariates``, ``network``, ``members`` and ``column(name)``. Any further
    arguments of the function become keys that a study can set or sweep.

    A result is an estimate, a pair of it and its scores or standard error, or a dict with
    ``estimate`` and any of ``se``, ``scores``, ``lower`` and ``upper``, and ``p_value``. Other
    numbers in the dict are stored under their names. Scores are terms, one for each unit, whose
    *sum* is the estimate's error. They give every method's interval.

    Parameters
    ----------
    batched : bool
        False for a function of one draw, with no axis for the repetitions. It may then take random
        numbers from ``data.rng``.
    name : str, optional
        Its label in results, if not the function's name.
    whole : bool
        Whether it is given the whole experiment.
    trim : bool
        Whether it is given only the units that ``hajek`` keeps, by the key ``trim``.

    Examples
    --------
    >>> @estimator(batched=False)
    ... def welch(data):
    ...     a, b = data.x[data.a], data.x[data.b]
    ...     return a.mean() - b.mean(), (a.var(ddof=1) / len(a) + b.var(ddof=1) / len(b)) ** 0.5
    """
    if flag("trim", trim) and whole:
        raise InputError("trim needs two cells, and whole=True has none; leave out one of them")

    def declare(function: Callable[..., Any]) -> type[Estimator]:
        base, label = WholeEstimator if whole else FunctionEstimator, name or name_of(function)
        members = {"function": staticmethod(function), "batched": batched}
        made: type[Estimator] = subclass(base, label, function, 1, **members)
        if not trim:
            return made
        if "trim" in made.parameters():
            raise InputError(f"{label} has an argument trim, which trim=True takes; rename it")
        trimming = {"__annotations__": Hajek.__annotations__, "__module__": made.__module__}
        return type(label, (made,), trimming | {"trims": True})

    return declare
