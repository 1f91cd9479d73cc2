"""What every data generating process (DGP) provides, and the population that it draws."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from simlate.config.parts import Part, subclass
from simlate.core.arrays import Bools, Floats
from simlate.core.errors import Notice, UserCodeError
from simlate.core.usercode import is_builtin_class, source_location, user_errors
from simlate.exposure import IEM, Draws
from simlate.inputs.frame import UnitFrame
from simlate.networks import Network


class Pair(NamedTuple):
    """One quantity for the treatment taken and one for the outcome."""

    d: Any
    y: Any


class DGP(Part, ABC):
    """A model of take-up and outcomes.

    A subclass writes `coefficients` and `respond`. Its annotated class attributes are parameters
    that a study can set or sweep, and `name`, by default the class's, labels it in results. The
    two closed forms are optional, and are used only under Bernoulli assignment.

    Examples
    --------
    >>> class Additive(DGP):
    ...     effect: float = 1.0
    ...
    ...     def coefficients(self, network, rng):
    ...         return {"base": rng.normal(size=network.n)}
    ...
    ...     def respond(self, population, z):
    ...         return z, population["base"] + self.effect * z
    """

    @staticmethod
    def from_functions(
        coefficients: Callable[..., Any], respond: Callable[..., Any], name: str | None = None
    ) -> "type[DGP]":
        """Make a DGP from ``coefficients(network, rng)`` and ``respond(population, z)``.

        Further arguments of `respond`, with their defaults, become its parameters. It is named
        after `respond` unless `name` is given.
        """
        made: type[DGP] = subclass(
            DGP,
            name or respond.__name__,
            respond,
            2,
            coefficients=staticmethod(coefficients),
            respond=lambda self, population, z: respond(population, z, **vars(self)),
        )
        return made

    @abstractmethod
    def coefficients(self, network: Network, rng: np.random.Generator) -> Mapping[str, Floats]:
        """Draw the per-unit coefficients from `rng`, each of shape (n,)."""

    @abstractmethod
    def respond(self, population: "Population", z: Floats) -> tuple[Any, Any]:
        """Map assignments of shape (n, reps) to D and Y of that shape, with no randomness."""

    def iems(self) -> dict[str, IEM]:
        """Name any IEMs that come with this DGP."""
        return {}

    def cell_means(
        self, population: "Population", iem: IEM, z: int, t: Any, p: float
    ) -> tuple[Any, Any] | None:
        """Give ``E[X_i | Z_i=z, T_i=t]`` for D and Y, shape (n, 1); None with no closed form."""
        return None

    def influence(self, population: "Population", p: float) -> tuple[Any, Any] | None:
        """Give ``E[X_j | Z_i=1] - E[X_j | Z_i=0]`` for D and Y, at ``[j, i]`` of CSR arrays."""
        return None


class Population:
    """A DGP's coefficients on a network.

    ``population["beta0"]`` has shape (n, 1), so that it broadcasts over a batch. Under
    ``resample=population``, `DGP.respond` is given one of shape (n, reps) if it allows that.
    """

    def __init__(
        self, dgp: DGP, network: Network, rng: np.random.Generator, context: "Context | None" = None
    ) -> None:
        self.dgp = dgp
        self.network = network
        self._influence: dict[float, tuple[Any, Any] | None] = {}
        with user_errors(f"the DGP {dgp.name}"):
            if context and isinstance(dgp, ContextDGP):
                drawn = dgp.populate(context, rng)
            else:
                drawn = dgp.coefficients(network, rng)
            named = isinstance(drawn, Mapping)
            self.coefficients = {k: np.array(x) for k, x in drawn.items()} if named else {}
        if not named or {x.shape for x in self.coefficients.values()} - {(network.n,)}:
            raise self._fault("coefficients", "must return a dict of arrays of shape (network.n,)")

    def __getitem__(self, name: str) -> Floats:
        column = self.coefficients[name].reshape(self.network.n, -1)
        column.flags.writeable = False
        return column

    @staticmethod
    def stacked(populations: "Sequence[Population]") -> "Population":
        """Join populations on one network into one, with a column of coefficients for each."""
        joined = copy(populations[0])
        joined.coefficients = {
            name: np.ascontiguousarray(np.array([x.coefficients[name] for x in populations]).T)
            for name in joined.coefficients
        }
        return joined

    def influence(self, p: float) -> tuple[Any, Any] | None:
        """Give `DGP.influence`, which serves every IEM and subpopulation."""
        if p not in self._influence:
            with user_errors(f"the DGP {self.dgp.name}"):
                self._influence = {p: self.dgp.influence(self, p)}
        return self._influence[p]

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_influence": {}}

    def realise(self, z: Floats) -> Draws:
        """Run the experiment for assignments of shape (n, reps), and give z, d and y."""
        if not isinstance(z, np.ndarray) or z.flags.writeable or z.dtype != float:
            z = np.array(z, float, order="C")
            if z.ndim != 2 or len(z) != self.network.n or ((z != 0) & (z != 1)).any():
                raise UserCodeError(
                    f"realise was given shape {z.shape}; give zeros and ones of shape "
                    f"({self.network.n}, k)"
                )
            z.flags.writeable = False
        if is_builtin_class(type(self.dgp)):
            return Draws(z, *self.dgp.respond(self, z))
        with user_errors(f"the DGP {self.dgp.name}"):
            result = self.dgp.respond(self, z)
            pair = isinstance(result, tuple) and len(result) == 2
            parts = [np.ascontiguousarray(part, float) for part in result] if pair else []
        if [part.shape for part in parts] != [z.shape] * 2:
            shapes = " and ".join(str(part.shape) for part in parts) or type(result).__name__
            raise self._fault(
                "respond", f"returned {shapes}; return (d, y), each of shape {z.shape}"
            )
        d, y = parts
        if ((d != 0) & (d != 1)).any() or not np.isfinite(y).all():
            raise self._fault("respond", "must return d of zeros and ones, and a finite y")
        return Draws(z, d, y)

    def _fault(self, method: str, cause: str) -> UserCodeError:
        place = source_location(getattr(self.dgp, method))
        return UserCodeError(f"{method} of the DGP {self.dgp.name}{place} {cause}")


@dataclass(frozen=True, eq=False)
class Context:
    """What a DGP may know of a study, beyond its network.

    Attributes
    ----------
    frame : UnitFrame
    eligible, inside : ndarray of bool, shape (n,)
        Who can be assigned, and who is in the subpopulation.
    blocks, covariates, clusters, pilot_correlation, explained_clusters
        The study's values of those keys.
    first : bool
        Whether this is a study's first, or only, population, which should be a typical one.
    """

    frame: UnitFrame
    eligible: Bools
    inside: Bools
    blocks: Any = None
    covariates: tuple[Any, ...] = ()
    first: bool = True
    clusters: Any = None
    pilot_correlation: float | None = None
    explained_clusters: float | None = None


OF_CLUSTERS = "x_cluster"
"""The simulated covariate that explains a share of the variance between clusters."""


class ContextDGP(DGP):
    """A DGP that draws its population with the study's `Context`, and reports its calibration."""

    def coefficients(self, network: Network, rng: np.random.Generator) -> Mapping[str, Floats]:
        """Draw them for a network alone, with everyone eligible."""
        everyone = np.ones(network.n, bool)
        return self.populate(Context(UnitFrame(network), everyone, everyone), rng)

    @abstractmethod
    def populate(self, context: Context, rng: np.random.Generator) -> Mapping[str, Floats]:
        """Draw the per-unit coefficients from `rng`, each of shape (n,)."""

    @abstractmethod
    def calibration(self, population: Population, z: Floats) -> "Calibration":
        """Compare the parameters with their values in the population, under some draws of Z."""


class Calibration(NamedTuple):
    """For each parameter, the value asked for and the population's; and what to warn of."""

    values: dict[str, tuple[float, float]]
    warnings: list[Notice]


ONE_POPULATION = "one_population"
"""The code of a warning that does not concern an average over populations."""
