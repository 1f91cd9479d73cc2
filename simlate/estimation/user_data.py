"""What a user's estimator is given: the data of one contrast, or of the whole experiment.

Each array is computed when it is first read, and once for a whole batch.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from simlate.core.arrays import Floats, Ints, divide, rows_of
from simlate.core.errors import InputError, UserCodeError
from simlate.core.streams import Origin, Stream
from simlate.estimation.contrasts import Fit
from simlate.estimation.estimands import Contrast
from simlate.estimation.sample import Sample
from simlate.estimation.specification import Background, weighting


class Batch:
    """The arrays of a batch that concern some `units`, with shape (units, reps).

    Attributes
    ----------
    read : set of str
        The names of those that have been asked for.
    """

    def __init__(self, sample: Sample, units: Ints) -> None:
        self.sample, self.units, self.network = sample, units, sample.spec.network
        self.shape = len(units), sample.draws.z.shape[1]
        self.read: set[str] = set()
        self._arrays: dict[tuple[str, bool], Any] = {}

    @property
    def background(self) -> Background:
        """The design, the covariates and the missing values."""
        assert self.sample.spec.background is not None
        return self.sample.spec.background

    @cached_property
    def origin(self) -> Origin:
        """Where the draws came from; real data have only a seed."""
        own = Origin(Stream(self.background.seed), np.arange(self.shape[1]))
        return self.sample.draws.origin or own

    def at(self, name: str, compute: Callable[[], Any], rep: int | slice) -> Any:
        """Give some repetitions of an array. A single one lies together in memory."""
        single = isinstance(rep, int)
        if (name, single) not in self._arrays:
            found = compute()
            if single and np.ndim(found):
                found = np.ascontiguousarray(np.swapaxes(found, 0, 1))
                found.flags.writeable = name == "exposure"
            self._arrays[name, single] = found
        found = self._arrays[name, single]
        if not isinstance(found, np.ndarray):
            return found
        return found[rep] if single else found[:, rep]

    def of_units(self, values: Any) -> Any:
        """Cut values of all n units down to these, as an array that cannot be changed."""
        found = rows_of(values.reshape(len(values), -1), self.units)
        return np.broadcast_to(found, self.shape)

    def variable(self, name: str) -> Floats:
        """Give Z, D or Y, with NaN where it is missing."""
        values, absent = getattr(self.sample.draws, name), self.background.absent.get(name)
        if absent is not None and absent.any():
            values = np.where(absent[:, None], np.nan, values)
        return np.asarray(self.of_units(values))

    def z(self) -> Floats:
        """Give the assignments."""
        return self.variable("z")

    def p(self) -> Any:
        """Give the probability of being assigned: a number if it is the same for all."""
        design = self.background.model.design
        how = design.randomisation
        found = self.of_units((design.p if how is None else how.p) * design.eligible)
        return found if np.ptp(found[:, 0]) else float(found[0, 0])

    def column(self, name: str) -> Any:
        """Give a drawn saturation, a column of the units, or a variable of the population."""
        draws, variables = self.sample.draws, self.origin.variables
        if name == "saturation" and draws.saturation is not None:
            return self.of_units(draws.saturation)
        try:
            return self.of_units(self.network.column(name))
        except InputError as error:
            if not variables or name not in variables[0]:
                raise UserCodeError(
                    f"your estimator or method asks for a column: {error}"
                ) from None
        return self.of_units(np.column_stack([one[name] for one in variables]))


class WholeBatch(Batch):
    """The arrays of the whole experiment."""

    def __init__(self, sample: Sample) -> None:
        super().__init__(sample, np.arange(sample.spec.network.n))

    def d(self) -> Floats:
        """Give the treatment taken."""
        return self.variable("d")

    def y(self) -> Floats:
        """Give the outcome."""
        return self.variable("y")

    def exposure(self) -> Floats | None:
        """Give every unit's exposure."""
        found = self.sample.exposure_of(self.units)
        if found is None:
            return None
        found = np.array(found, float)
        found[self.background.absent.get("exposure", [])] = np.nan
        return found

    @cached_property
    def members(self) -> Ints:
        """The units of the subpopulation that have an outcome."""
        members, absent = self.sample.spec.members, self.background.absent.get("y")
        return members.copy() if absent is None else members[~absent[members]]

    @cached_property
    def covariates(self) -> Floats:
        """The covariates, centred over the members, shape (n, k)."""
        blocks = [x.toarray() for x in self.background.covariates.values()]
        found = np.hstack([np.empty((len(self.units), 0)), *blocks])
        return np.asarray(found - found[self.members].mean(axis=0))

    def data(self, rep: int | slice) -> "Experiment":
        """Give what the function sees of some repetitions."""
        return Experiment(self, rep)


class ContrastBatch(Batch):
    """The arrays of one contrast of the variable `values`, for the members that it keeps."""

    def __init__(self, sample: Sample, contrast: Contrast, values: Floats) -> None:
        self.contrast, self.values, self.kept = contrast, values, sample.spec.kept(contrast)
        super().__init__(sample, self._of_kept(sample.spec.members))
        self.members, self.effect = self.units.copy(), contrast.effect

    @classmethod
    def of_ratio(cls, ratio: Fit) -> "ContrastBatch":
        """Give the variable whose contrast is a ratio's estimate, and has its scores."""
        top, bottom = (x.data() for x in (ratio.numerator, ratio.denominator) if x and x.data)
        assert ratio.denominator is not None
        values = divide(top.values - ratio.estimate * bottom.values, ratio.denominator.estimate)
        return cls(top.sample, top.contrast, values + ratio.estimate * ratio.cells.a)

    def _of_kept(self, values: Any) -> Any:
        # The function sees one subgroup as if it were the whole subpopulation.
        return values if self.kept is None else values[self.kept]

    def _fixed(self, values: Any) -> Any:
        return np.broadcast_to(self._of_kept(values), self.shape)

    def x(self) -> Any:
        """Give the variable."""
        return self._fixed(self.values)

    def a(self) -> Any:
        """Mark the first cell."""
        return self._fixed(self.sample.cells(self.contrast).a > 0)

    def b(self) -> Any:
        """Mark the second cell."""
        return self._fixed(self.sample.cells(self.contrast).b > 0)

    @cached_property
    def _propensities(self) -> Floats:
        spec = self.sample.spec
        known = spec.weightings.get(self.contrast.cells)
        return (known or weighting(spec, self.background.model, self.contrast, None)).propensities

    def propensity_a(self) -> Any:
        """Give the probability of being in the first cell."""
        return self._fixed(self._propensities[0, :, None])

    def propensity_b(self) -> Any:
        """Give the probability of being in the second cell."""
        return self._fixed(self._propensities[1, :, None])

    def exposure(self) -> Floats | None:
        """Give the exposures, if the effect conditions on them."""
        found = self.sample.exposure if self.contrast.uses_exposure else None
        return None if found is None else np.array(self._of_kept(found))

    @cached_property
    def covariates(self) -> Floats:
        """The centred covariates, shape (m, k)."""
        fixed = self.sample.spec.regressors.get(self.contrast.effect)
        if fixed is None:
            return np.empty((len(self.units), 0))
        return np.asarray(self._of_kept(fixed.matrix.toarray() - fixed.centre))

    def data(self, rep: int | slice) -> "Comparison":
        """Give what the function sees of some repetitions."""
        return Comparison(self, rep)


class _Read:
    """An attribute of the data that is taken from their `Batch`, under `name` if that differs."""

    def __init__(self, name: str = "", *, varies: bool = True) -> None:
        self.name, self.varies = name, varies

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = self.name or name

    def __get__(self, data: "Data | None", owner: type) -> Any:
        if data is None:
            return self
        batch = data._batch
        batch.read.add(self.name)
        found = getattr(batch, self.name)
        return batch.at(self.name, found, data._rep) if self.varies else found


class Data:
    """What every estimator is given. With ``batched=False``, arrays have no axis of repetitions.

    Attributes
    ----------
    z, exposure : ndarray, shape (units, reps)
        The exposure may be None.
    p : float, or ndarray of shape (units, reps)
        The probability of being assigned; an array if it differs between units.
    covariates : ndarray, shape (units, k)
        Centred, with a column for each category.
    network : Network
    members : ndarray of int, shape (m,)
        The positions in the network of the subpopulation's units.
    """

    z, exposure, p = _Read(), _Read(), _Read()
    covariates, network, members = (_Read(varies=False) for _ in range(3))

    def __init__(self, batch: Batch, rep: int | slice) -> None:
        self._batch, self._rep = batch, rep

    def column(self, name: str) -> Any:
        """Give a column of the units, in the shape of `z`.

        It may also be ``cluster``, ``stratum``, a drawn ``saturation``, or one of the coefficients
        of a simulated population.
        """
        return self._batch.at(f"column {name}", lambda: self._batch.column(name), self._rep)

    @cached_property
    def rng(self) -> np.random.Generator:
        """A generator that the seed and the repetition fix."""
        return generator_of(self._batch.origin, self._rep, "estimator")


def generator_of(origin: Origin, rep: int | slice, *labels: str) -> np.random.Generator:
    """Give one repetition's generator. A batch has none, or results would depend on its size."""
    if not isinstance(rep, int):
        raise UserCodeError(f"your {labels[0]} uses rng; declare it with batched=False")
    return origin.rng(rep, *labels)


class Comparison(Data):
    """The `Data` of one contrast. Its units are the m members of the subpopulation.

    Attributes
    ----------
    x : ndarray, shape (m, reps)
        Y or D, summed around each member for an indirect or overall effect.
    a, b : ndarray of bool, shape (m, reps)
        The two cells; the effect is the mean under a less that under b.
    propensity_a, propensity_b : ndarray, shape (m, reps)
        Each member's propensity for each cell, or for its Z alone if the exposure's is unknown.
        They are also called ``chance_a`` and ``chance_b``.
    effect : str
        ``direct``, ``marginal``, ``indirect``, ``overall``, ``spillover`` or ``total``.
    """

    x, a, b, propensity_a, propensity_b = (_Read() for _ in range(5))
    chance_a, chance_b = _Read("propensity_a"), _Read("propensity_b")
    effect = _Read(varies=False)


class Experiment(Data):
    """The `Data` of the whole experiment. Its units are all n.

    Attributes
    ----------
    d, y : ndarray, shape (n, reps)
        The treatment taken and the outcome, with NaN where they are missing.
    """

    d, y = _Read(), _Read()
