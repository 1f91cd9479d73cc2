"""An estimator from a user's plain function."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar

import numpy as np

from simlate.config.parts import subclass
from simlate.core.arrays import Bools, Floats
from simlate.core.errors import UserCodeError
from simlate.core.usercode import source_location, user_errors
from simlate.estimation.contrasts import Fit, too_few
from simlate.estimation.estimands import Contrast
from simlate.estimation.estimators import Estimator
from simlate.estimation.sample import Sample


@dataclass(frozen=True)
class Comparison:
    """What an estimator is given, for the m members. With ``batched=False``, (m,) for (m, reps).

    Attributes
    ----------
    x : ndarray, shape (m, reps)
        Y or D, summed around each member for an indirect or overall effect.
    a, b : ndarray of bool, shape (m, reps)
        The two cells; the effect is the mean under a less that under b.
    chance_a, chance_b : ndarray, shape (m, reps)
        Each member's propensity for each cell, or for its Z alone if the exposure's is unknown.
        They are also called ``propensity_a`` and ``propensity_b``.
    z, exposure : ndarray, shape (m, reps)
        The exposure is None for effects that do not condition on it.
    covariates : ndarray, shape (m, k)
        Centred, with a column for each category.
    effect : str
        ``direct``, ``marginal``, ``indirect``, ``overall``, ``spillover`` or ``total``.
    """

    x: Floats
    a: Bools
    b: Bools
    chance_a: Floats
    chance_b: Floats
    z: Floats
    exposure: Floats | None
    covariates: Floats
    effect: str

    @property
    def propensity_a(self) -> Floats:
        """Another name for `chance_a`."""
        return self.chance_a

    @property
    def propensity_b(self) -> Floats:
        """Another name for `chance_b`."""
        return self.chance_b

    def _at(self, reps: int | slice) -> "Comparison":
        batched = ((field.name, getattr(self, field.name)) for field in fields(self)[:-2])
        return replace(self, **{name: x[:, reps] for name, x in batched if x is not None})


class FunctionEstimator(Estimator):
    """An estimator that calls a user's function. The decorator `estimator` makes one."""

    function: ClassVar[Callable[..., Any]]
    batched: ClassVar[bool]
    weighs = adjusts = True

    def compare(self, sample: Sample, contrast: Contrast, variables: Sequence[Floats]) -> list[Fit]:
        """Call the function on each variable. Where it raises, there is no estimate."""
        cells, fits, kept = sample.cells(contrast), [], sample.spec.kept(contrast)
        for data in (self.comparison(sample, contrast, values) for values in variables):
            m, reps = data.x.shape
            estimate, se, score = np.full(reps, np.nan), np.full(reps, np.nan), np.zeros((m, reps))
            raised, scored = np.zeros(reps, bool), True
            spans = [slice(k, k + 1) for k in range(reps)]
            todo = [slice(0, reps)] if self.batched else spans
            while todo:
                span = todo.pop()
                try:
                    value, error = self.call(data._at(span if self.batched else span.start))
                except UserCodeError:
                    # Retry each draw alone, so that one failure does not cost the whole batch.
                    todo += spans if span.stop - span.start > 1 else []
                    raised[span] = True
                    continue
                estimate[span], raised[span], scored = value, False, error.ndim > value.ndim
                (score if scored else se)[..., span] = error.reshape(-1, value.size)
            raised |= ~np.isfinite(estimate)
            estimate[raised] = np.nan
            raised &= (cells.size_a > 0) & (cells.size_b > 0)
            given = None if scored else np.where(se >= 0, se, np.nan)
            weights, score = sample.weighted(contrast), _for_all_members(score, kept)
            fits.append(Fit(estimate, score, cells, weights, too_few(cells), None, given, raised))
        return fits

    def explain(self, sample: Sample, contrast: Contrast) -> None:
        """Call the function on the first draw, and let any exception through to the user."""
        data = self.comparison(sample, contrast, sample.values(contrast))
        self.call(data._at(slice(0, 1) if self.batched else 0))

    def comparison(self, sample: Sample, contrast: Contrast, values: Floats) -> Comparison:
        """Gather what the function is given, as views that it cannot change."""
        spec, cells = sample.spec, sample.cells(contrast)
        fixed = spec.regressors[contrast.effect]
        propensities = spec.weightings[contrast.cells].propensities[..., None]
        batched = (values, cells.a > 0, cells.b > 0, *propensities, spec.restrict(sample.draws.z))
        x, a, b, chance_a, chance_b, z = (np.broadcast_to(x, values.shape) for x in batched)
        exposure = np.array(sample.exposure) if contrast.uses_exposure else None
        covariates = fixed.matrix.toarray() - fixed.centre
        data = Comparison(x, a, b, chance_a, chance_b, z, exposure, covariates, contrast.effect)
        if (kept := spec.kept(contrast)) is None:
            return data
        # The function sees one subgroup as if it were the whole subpopulation.
        arrays: dict[str, Any] = {
            name: x for name, x in vars(data).items() if isinstance(x, np.ndarray)
        }
        return replace(data, **{name: x[kept] for name, x in arrays.items()})

    def call(self, data: Comparison) -> tuple[Floats, Floats]:
        """Call the function, and check the shapes that it returns."""
        who = f"the estimator {self.name}"
        with user_errors(who), np.errstate(divide="ignore", invalid="ignore"):
            result = type(self).function(data, **vars(self))
            parts = [np.asarray(part, float) for part in result] if type(result) is tuple else []
        shapes, one = [part.shape for part in parts], data.x.shape[1:]
        if shapes not in ([one, one], [one, data.x.shape]):
            raise UserCodeError(
                f"{who}{source_location(type(self).function)} must return an estimate "
                f"of shape {one}, with scores of shape {data.x.shape} or a standard error of "
                f"shape {one}"
            )
        return parts[0], parts[1]


def _for_all_members(score: Floats, kept: Bools | None) -> Floats:
    """Give a score of zero to the members that the function did not see."""
    if kept is None:
        return score
    whole = np.zeros((len(kept), score.shape[1]))
    whole[kept] = score
    return whole


def estimator(
    *, batched: bool = True, name: str | None = None
) -> Callable[[Callable[..., Any]], type[Estimator]]:
    """Declare a function ``f(data)`` to be an estimator of one contrast.

    ``data`` has the variable ``x``, the cells ``a`` and ``b``, ``propensity_a`` and
    ``propensity_b``, ``z`` and ``exposure``, each of shape (m, reps), and ``covariates`` of shape
    (m, k). The function returns the estimate, shape (reps,), and either the members' scores, shape
    (m, reps), or a standard error, shape (reps,). Scores give every kind of interval, and ratios.
    Any further keyword arguments become keys that a study can set or sweep.

    Parameters
    ----------
    batched : bool
        False for a function of one draw, with no axis for the repetitions.
    name : str, optional
        Its label in results, if not the function's name.

    Examples
    --------
    >>> @estimator(batched=False)
    ... def welch(data):
    ...     a, b = data.x[data.a], data.x[data.b]
    ...     return a.mean() - b.mean(), (a.var(ddof=1) / len(a) + b.var(ddof=1) / len(b)) ** 0.5
    """

    def declare(function: Callable[..., Any]) -> type[Estimator]:
        label = name or function.__name__
        members = {"function": staticmethod(function), "batched": batched}
        made: type[Estimator] = subclass(FunctionEstimator, label, function, 1, **members)
        return made

    return declare
