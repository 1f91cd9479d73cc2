"""A design, the protocol that every way of drawing the assignment Z follows, and its words."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, Protocol

import numpy as np

from simlate.config.parts import Part
from simlate.core.arrays import Bools, Floats, Ints
from simlate.core.errors import UserCodeError, counted
from simlate.core.usercode import is_builtin_class, source_location, user_errors
from simlate.exposure import Draws
from simlate.networks import Network


@dataclass(frozen=True, eq=False, kw_only=True)
class Randomisation:
    """A scheme's description of itself, which `Assignment.randomisation` returns.

    With it, propensities are exact and every check can be made. It concerns the eligible units.

    Attributes
    ----------
    p : float, or ndarray of shape (n,)
        Each unit's probability of being assigned.
    clusters : ndarray of int, shape (n,), optional
        Groups, numbered from 0, that are assigned whole or that each draw one of `saturations`.
        Without them each unit is a randomisation unit of its own.
    fixed : bool
        False if the randomisation units are drawn independently. True if each stratum assigns a
        share `p` of them, rounded at random, and every choice of that many is equally likely.
    strata : ndarray of int, shape (n,), optional
        The groups, numbered from 0, within which the numbers are `fixed`. By default there is one.
    saturations : sequence of float, optional
        The shares of their units that clusters may have assigned, all equally likely. If `fixed`,
        so are the number of clusters at each share and the number of units assigned in a cluster.

    Examples
    --------
    >>> Randomisation(p=0.5).independent_units
    True
    >>> Randomisation(p=0.5, clusters=np.arange(40) // 4, fixed=True).individual
    False
    """

    p: float | Floats
    clusters: Ints | None = None
    fixed: bool = False
    strata: Ints | None = None
    saturations: Sequence[float] | None = None

    @property
    def individual(self) -> bool:
        """Whether units are assigned one by one, and not through clusters."""
        return self.clusters is None

    @property
    def independent_units(self) -> bool:
        """Whether every unit's assignment is independent of all others, as in the paper."""
        return self.individual and not self.fixed

    @property
    def whole_clusters(self) -> bool:
        """Whether all the eligible units of a cluster get the same assignment."""
        return not self.individual and self.saturations is None

    def unit_p(self, n: int) -> Floats:
        """Give `p` for each unit, shape (n,)."""
        return np.broadcast_to(self.p, n)

    def unit_strata(self, n: int) -> Ints:
        """Give each unit's stratum, shape (n,)."""
        return np.zeros(n, int) if self.strata is None else self.strata

    def unit_clusters(self, n: int) -> Ints:
        """Give each unit's cluster, or its own position if there are none, shape (n,)."""
        return np.arange(n) if self.clusters is None else self.clusters


class Assignment(Part, ABC):
    """A way of drawing the assignment Z.

    A subclass must write `assign`. Its annotated class attributes are parameters that a study can
    set or sweep. If it also writes `randomisation`, its propensities are exact and every check can
    be made; otherwise propensities are estimated by redrawing. If it sets ``by_block = True``, the
    units of one of ``design.blocks`` count as dependent.

    Examples
    --------
    >>> class Hubs(Assignment):
    ...     boost: float = 1.5
    ...
    ...     def randomisation(self, design):
    ...         hub = design.network.degrees > 6
    ...         return Randomisation(p=design.p * np.where(hub, self.boost, 1))
    ...
    ...     def assign(self, design, uniforms):
    ...         return uniforms < self.randomisation(design).p
    """

    by_block: ClassVar[bool] = False

    def width(self, design: "Design") -> int:
        """Count the uniform random numbers that one draw needs; by default, one for each unit."""
        return design.network.n

    @abstractmethod
    def assign(self, design: "Design", uniforms: Floats) -> Bools:
        """Turn uniforms of shape (reps, width) into assignments of shape (reps, n)."""

    def randomisation(self, design: "Design") -> Randomisation | None:
        """Say what is randomised, with what probabilities, and what is independent."""
        return None

    def drawn_saturations(self, design: "Design", uniforms: Floats) -> Floats | None:
        """Give the share that each unit's cluster draws from those uniforms, shape (reps, n).

        A scheme that has saturations writes this, so that an estimator can read them.
        ``iem=saturation`` also needs them listed in its `randomisation`.
        """
        return None

    def classes(self, design: "Design") -> Ints | None:
        """Sort the units into independent classes, within which the eligible are exchangeable.

        This is for a scheme that no `Randomisation` describes. It allows the test of an exposure
        mapping and, together with `chance`, exact propensities.
        """
        return None

    def chance(self, design: "Design", unit: Ints, size: Ints, count: Ints) -> Floats:
        """Give the probability that `count` of `size` units of `unit`'s class are assigned."""
        raise NotImplementedError

    def fault(self, design: "Design", z: Floats) -> str | None:
        """Say why this could not have drawn `z`, of shape (n,) with NaN where it is unknown.

        Whatever contradicts `randomisation` is found without it.
        """
        return None


class Frame(Protocol):
    """What a design needs to know of its units. The ``inputs`` layer reads them from files."""

    @property
    def network(self) -> Network:
        """The units' network."""

    @property
    def units(self) -> Any:
        """The unit table as it was read, or None."""

    def numbers(self, key: str, value: str) -> Floats:
        """Give the numeric column `value`, which the key `key` named, shape (n,)."""

    def describe(self, marked: Bools, what: str) -> str | None:
        """Count and name the marked units, followed by `what`; None if there are none."""


@dataclass(frozen=True, eq=False)
class Design:
    """Who is eligible, and how the assignment Z is drawn.

    Attributes
    ----------
    scheme : Assignment
    frame : Frame
    p : float, or ndarray of shape (n,)
        The probability of being assigned.
    blocks : ndarray of int, shape (n,)
        The groups that the scheme works on, numbered from 0: the clusters of a scheme that is
        ``by_block``, and otherwise the groups within which it randomises.
    eligible : ndarray of bool, shape (n,)
        No other unit is assigned, whatever the scheme gives.
    clusters : ndarray of int, shape (n,), or None
        The groups whose units count as dependent.
    strata : ndarray of int, shape (n,), or None
        The groups within which randomisation is separate, if the key ``strata`` declares them.
    fixed : bool
        Whether a scheme that assigns through clusters is to fix their numbers in each stratum.
    names : mapping of str to str
        For messages, how the user named ``blocks``, ``clusters`` and ``strata``, if at all.
    """

    scheme: Assignment
    frame: Frame
    p: float | Floats
    blocks: Ints
    eligible: Bools
    clusters: Ints | None = None
    strata: Ints | None = None
    fixed: bool = False
    names: Mapping[str, str] = field(default_factory=dict)

    @property
    def network(self) -> Network:
        """The units' network."""
        return self.frame.network

    @property
    def unit_p(self) -> Floats:
        """`p` for each unit, shape (n,)."""
        return np.broadcast_to(self.p, self.network.n)

    def column(self, name: str) -> Floats:
        """Read a numeric column of the unit table, shape (n,)."""
        return self.frame.numbers(name, name)

    def per_block(self, values: Floats | Bools) -> Floats:
        """Sum over each block's eligible units, counting NaN as nothing."""
        return self.per_group(self.blocks, values)

    def per_group(self, groups: Ints, values: Floats | Bools) -> Floats:
        """Sum over the eligible units of each of some groups, counting NaN as nothing."""
        return np.asarray(np.bincount(groups, np.nan_to_num(values) * self.eligible), float)

    def declares(self, method: str) -> bool:
        """Tell whether the scheme wrote a method to go with its `assign`.

        A subclass that changes `assign` makes the descriptions that it inherits untrue.
        """
        order = type(self.scheme).__mro__
        owner, assigner = (next(k for k in order if x in vars(k)) for x in (method, "assign"))
        return callable(getattr(self.scheme, method)) and issubclass(owner, assigner)

    @cached_property
    def randomisation(self) -> Randomisation | None:
        """The scheme's description of itself, if it gives one."""
        if not self.declares("randomisation"):
            return None
        with user_errors(f"the assignment {self.scheme.name}"):
            found: object = self.scheme.randomisation(self)
        if not isinstance(found, Randomisation | None):
            raise UserCodeError(
                f"randomisation of the assignment {self.scheme.name} must return a "
                "simlate.Randomisation"
            )
        return found

    @cached_property
    def classes(self) -> Ints | None:
        """The scheme's classes of exchangeable units, if it gives them, shape (n,)."""
        return self.scheme.classes(self) if self.declares("classes") else None

    @property
    def individual(self) -> bool:
        """Whether units are known to be assigned one by one, and not through clusters."""
        return self.randomisation is not None and self.randomisation.individual

    @property
    def independent_units(self) -> bool:
        """Whether every unit's assignment is known to be independent of all others."""
        return self.randomisation is not None and self.randomisation.independent_units

    @property
    def saturations(self) -> Sequence[float] | None:
        """The shares among which clusters draw, if the scheme can tell which each has drawn."""
        how = self.randomisation
        return how.saturations if how and self.declares("drawn_saturations") else None

    def draws(self, uniforms: Floats) -> Draws:
        """Draw Z with any saturations. Z stands in for take-up and the outcome too."""
        z = self.draw(uniforms)
        if not self.declares("drawn_saturations"):
            return Draws(z, z, z)
        with user_errors(f"the assignment {self.scheme.name}"):
            found = self.scheme.drawn_saturations(self, uniforms)
            shares = None if found is None else np.broadcast_to(found, z.T.shape)
        return Draws(z, z, z, None if shares is None else np.ascontiguousarray(shares.T, float))

    def draw(self, uniforms: Floats) -> Floats:
        """Turn uniforms of shape (reps, width) into a batch of Z, shape (n, reps)."""
        if is_builtin_class(type(self.scheme)):
            assigned = self.scheme.assign(self, uniforms)
        else:
            who, shape = f"the assignment {self.scheme.name}", (len(uniforms), self.network.n)
            with user_errors(who):
                assigned = np.asarray(self.scheme.assign(self, uniforms))
            binary = assigned.dtype == bool or ((assigned == 0) | (assigned == 1)).all()
            if assigned.shape != shape or not binary:
                raise UserCodeError(
                    f"{who}{source_location(self.scheme.assign)} must return zeros and ones "
                    f"of shape (reps, n), here {shape}"
                )
        if not self.eligible.all():
            assigned = assigned * self.eligible
        return np.ascontiguousarray(assigned.T).astype(float)

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        """Draw `count` assignments from a generator, shape (n, count)."""
        return self.draw(rng.random((count, self.scheme.width(self))))


def describe_design(design: Design) -> str:
    """Say what is randomised, how and within what; and the distance that links units, if any."""
    linking = design.network.linking
    return _drawing(design) + (f" {linking}." if linking else "")


def _drawing(design: Design) -> str:
    how, eligible = design.randomisation, design.eligible
    units = counted(int(eligible.sum()), "unit" if eligible.all() else "eligible unit")
    if how is None:
        return f"Design: {units} are assigned by the scheme {design.scheme.name}."
    drawn = units
    if how.clusters is not None:
        name = design.names.get("blocks") or design.names.get("clusters")
        count = counted(len(np.unique(how.clusters[eligible])), "cluster")
        drawn = f"{count}{_named(name)}, with {units},"
    return f"Design: {drawn} {_manner(how, design)}{_within(how, design)}."


def _named(name: str | None) -> str:
    return f" ({name})" if name and not name.isdecimal() and name != "cluster" else ""


def _manner(how: Randomisation, design: Design) -> str:
    if how.saturations is not None:
        shares = ", ".join(f"{share:.0%}" for share in how.saturations)
        verb = "are shared out evenly among" if how.fixed else "each draw independently one of"
        return f"{verb} the saturations {shares}"
    p = how.unit_p(design.network.n)[design.eligible]
    low, high = (f"{100 * x:.3g}%" for x in (p.min(), p.max()))
    share, whole = low if low == high else f"{low} to {high}", "" if how.individual else " whole"
    if how.fixed:
        return f"are assigned{whole}, a fixed {share} of them"
    return f"are assigned{whole} independently, with probability {share}"


def _within(how: Randomisation, design: Design) -> str:
    strata = how.strata if how.fixed else design.strata
    if strata is None or (count := len(np.unique(strata[design.eligible]))) < 2:
        return ""
    name = design.names.get("strata") or design.names.get("blocks")
    return f", within each of {count:,} strata{_named(name)}"
