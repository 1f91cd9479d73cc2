"""A method of inference from a user's plain function."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from simlate.config.keys import Parameters
from simlate.config.parts import Function
from simlate.core.arrays import Floats
from simlate.core.errors import InputError, UserCodeError
from simlate.core.usercode import source_location
from simlate.estimation.methods import (
    ON_DATA,
    Interval,
    Method,
    Methods,
    Own,
    Scored,
    given_interval,
)
from simlate.estimation.user_data import generator_of
from simlate.estimation.user_results import INFERENCE, Span, as_numbers, call_on_batch, gathered
from simlate.networks.kernels import as_sparse


class _Fitted:
    """One estimand's fit in a batch, for the units that its estimator kept."""

    def __init__(self, scored: Scored, level: float, name: str) -> None:
        self.scored, self.fit, self.level, self.name = scored, scored.fit, level, name

    @cached_property
    def scores(self) -> Floats:
        return self.fit.score if self.fit.kept is None else self.fit.score[self.fit.kept]

    @cached_property
    def kernel(self) -> Any:
        kernel, kept = as_sparse(self.scored.kernel), self.fit.kept
        return kernel if kept is None else kernel[kept][:, kept]

    @cached_property
    def batch(self) -> Any:
        if self.fit.data is None:
            raise InputError(
                f"the method {self.name} needs data or rng, which a difference of two subgroups "
                "does not have; leave out by, or use the scores alone"
            )
        return self.fit.data()


class Fitted:
    """What a user's method is given. With ``batched=False``, arrays have no axis of repetitions.

    Attributes
    ----------
    estimate : ndarray, shape (reps,)
    level : float
        The confidence level.
    """

    def __init__(self, whole: _Fitted, rep: Span) -> None:
        self._whole, self._rep, self.level = whole, rep, whole.level
        self.estimate = whole.fit.estimate[rep].copy()

    @cached_property
    def scores(self) -> Floats:
        """Terms whose sum is the estimate's error, shape (units, reps)."""
        return self._whole.scores[:, self._rep].copy()

    @property
    def kernel(self) -> Any:
        """A sparse matrix with a one for each pair of dependent units, shape (units, units)."""
        return self._whole.kernel

    @cached_property
    def data(self) -> Any:
        """What the estimator was given. For a ratio, ``x`` is its linearised variable."""
        return self._whole.batch.data(self._rep)

    @cached_property
    def rng(self) -> np.random.Generator:
        """A generator that the seed and the repetition fix."""
        return generator_of(self._whole.batch.origin, self._rep, "method", self._whole.name)


@dataclass(frozen=True)
class FunctionMethod(Method):
    """The method that the decorator `method` returns."""

    name: str
    label: str
    function: Function
    batched: bool

    def parameters(self) -> Parameters:
        """Give the function's arguments after the fit."""
        return self.function.parameters()

    def build(self, values: Mapping[str, Any]) -> Method:
        """Set those keys to these values."""
        return replace(self, function=self.function.build(values))

    def interval(self, scored: Scored, methods: Methods) -> Interval:
        """Call the function wherever there is an estimate with scores."""
        fit, whole = scored.fit, _Fitted(scored, methods.level, self.name)
        usable = ~np.isnan(fit.estimate) & ~fit.thin
        usable &= fit.reported.scored if fit.reported else True

        def call(span: Span) -> dict[str, Any]:
            result = self.function(Fitted(whole, span))
            said = result if isinstance(result, Mapping) else {"se": result}
            if not said or not said.keys() <= set(INFERENCE) or isinstance(result, tuple):
                raise UserCodeError(
                    f"{self._who()} must return a standard error, or a dict with any of se, lower "
                    "and upper, and p_value"
                )
            return as_numbers(said, span, 0, self._who)

        results, raised, faults = call_on_batch(call, usable, batched=self.batched)
        said = gathered(results, 0, len(usable))[0]
        found = given_interval(said, fit.estimate, ~usable, methods)
        return found._replace(raised=raised, faults=faults)

    def _who(self) -> str:
        return f"{self.function}{source_location(self.function.function)}"


def method(
    *, batched: bool = True, name: str | None = None
) -> Callable[[Callable[..., Any]], Method]:
    """Declare a function ``f(fit)`` to be a method: a variance estimator, an interval or a test.

    It serves every estimator that has scores. ``fit`` has ``estimate`` of shape (reps,), ``scores``
    of shape (units, reps), the sparse ``kernel`` of shape (units, units), ``level``, and the
    estimator's ``data``. The function returns a standard error, or a dict with any of ``se``,
    ``lower`` and ``upper``, and ``p_value``, each of shape (reps,). Any further arguments of the
    function become keys that a study can set or sweep.

    Parameters
    ----------
    batched : bool
        False for a function of one draw, with no axis for the repetitions. It may then take random
        numbers from ``fit.rng``.
    name : str, optional
        Its label in results, if not the function's name.

    Returns
    -------
    callable
        A decorator. What it returns can be listed in the key ``methods``.

    Examples
    --------
    >>> @method()
    ... def independent(fit):
    ...     return (fit.scores**2).sum(axis=0) ** 0.5
    >>> independent.name
    'independent'
    """

    def declare(function: Callable[..., Any]) -> Method:
        made = Function.of("method", function, "fit", label=name)
        if made.label in (Own.name, *ON_DATA):
            raise InputError(f"simlate keeps the name {made.label}; give your method another name")
        return FunctionMethod(made.label, made.label, made, batched)

    return declare
