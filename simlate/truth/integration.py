"""True values by Monte Carlo integration, for any model of outcomes and any exposure mapping.

A contrast's true value is the mean over the subpopulation's members of ``E[X_i | cell a] - E[X_i |
cell b]``, where a cell is a value of own assignment, or exposure, or both.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from simlate.core.arrays import Floats, divide, split
from simlate.estimation import Contrast, EstimandSpec, Sample, contrasts_of
from simlate.truth.true_values import TrueContrast, TrueValue, assemble

Sampler: TypeAlias = Callable[[range], Sample]
Mapper: TypeAlias = Callable[[Callable[[Sampler, range], Any], list[range]], Iterable[Any]]

ERROR_SHARE = 0.1
"""A study draws until the integrator's error is this share of the bias's Monte Carlo error."""

_BATCHES_PER_TASK = 32
_ERROR_DRAWS = 1000


def integrate(
    mapper: Mapper,
    estimands: Sequence[str],
    draws: int,
    width: int,
    spec: EstimandSpec | None = None,
    *,
    errors: bool = True,
) -> dict[str, TrueValue]:
    """Estimate each unit's cell means from many draws, and average them with equal weights.

    A unit that is never seen in one of a contrast's two cells has no conditional mean there; it
    is left out of that contrast and counted in ``excluded_share``. The standard error comes from
    a second pass over the first 1,000 draws, which linearises the average in each draw.

    Parameters
    ----------
    mapper : callable
        ``mapper(function, spans)`` yields ``function(sampler, span)`` for each span in order, and
        may be parallel. The sampler maps a range of draw numbers to their `Sample`.
    estimands : sequence of str
    draws : int
        How many independent draws to use.
    width : int
        Draws in a batch.
    spec : EstimandSpec, optional
        If given, the members that it trims do not count as left out.
    errors : bool
        False skips the second pass, and gives standard errors of zero.
    """
    contrasts = contrasts_of(estimands)

    def over(count: int, function: Callable[..., Floats], *args: Any) -> Iterable[Floats]:
        # The second pass is short and sums nothing, so it is cut finer, for the workers to share.
        tasks = split(range(count), width * _BATCHES_PER_TASK // (1 if function is _tally else 4))
        return mapper(partial(function, contrasts, width, *args), tasks)

    # Each has shape (contrast, cell, member).
    counts, sums = np.asarray(sum(over(draws, _tally)))
    seen = (counts > 0).all(axis=1, keepdims=True)
    means = np.where(seen, divide(sums, counts), 0)
    signed = np.array([[1], [-1]]) * divide(seen, seen.sum(axis=2, keepdims=True))
    values = (signed * means).sum(axis=(1, 2))

    weights = signed * draws / np.maximum(counts, 1)
    terms = np.zeros((len(contrasts), 1))
    if errors:
        terms = np.hstack(list(over(min(draws, _ERROR_DRAWS), _linearise, means, weights)))
    sizes = [spec.size(c) if spec else seen.shape[2] for c in contrasts]
    excluded = 1 - seen.sum(axis=(1, 2)) / np.maximum(sizes, 1)
    parts = zip(values, terms / np.sqrt(draws), excluded, strict=True)
    found = [TrueContrast(float(value), own, float(share)) for value, own, share in parts]
    return assemble(dict(zip(contrasts, found, strict=True)), estimands)


def tally(sample: Sample, contrasts: list[Contrast]) -> Floats:
    """Count and sum each member's values in each cell, shape (2, contrast, cell, member)."""
    totals = np.empty((2, len(contrasts), 2, len(sample.spec.members)))
    for cells in dict.fromkeys(contrast.cells for contrast in contrasts):
        values = {k: sample.values(c) for k, c in enumerate(contrasts) if c.cells == cells}
        for side, inside in enumerate(sample.sides(contrasts[min(values)])):
            cell = inside.astype(float)
            totals[0, list(values), side] = np.einsum("ir->i", cell)
            for k, x in values.items():
                totals[1, k, side] = np.einsum("ir,ir->i", cell, x)
    return totals


def _tally(contrasts: list[Contrast], width: int, sampler: Sampler, span: range) -> Floats:
    """Sum `tally` over a span of draws, in batches of `width`."""
    return np.asarray(sum(tally(sampler(reps), contrasts) for reps in split(span, width)))


def _linearise(
    contrasts: list[Contrast],
    width: int,
    means: Floats,
    weights: Floats,
    sampler: Sampler,
    span: range,
) -> Floats:
    """Find each draw's first-order effect on each contrast, shape (contrast, draws)."""

    def effect(sample: Sample, k: int) -> Floats:
        values, cells = sample.values(contrasts[k]), sample.cells(contrasts[k])
        sides = zip(weights[k], (cells.a, cells.b), means[k], strict=True)
        return np.asarray(
            sum(np.einsum("i,ir,ir->r", w, cell, values - mean[:, None]) for w, cell, mean in sides)
        )

    samples = map(sampler, split(span, width))
    return np.hstack([[effect(sample, k) for k in range(len(contrasts))] for sample in samples])
