"""The scenarios of a study's populations, each built when and where it is needed.

Every point of the grid is built and validated on its first population, before the run. The further
populations are built by whichever process runs them, which holds one at a time.
"""

import threading
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple, overload

from simlate.simulation.build.builder import Builder, Built
from simlate.simulation.scenario import Scenario

# A builder is changed as it works, and the threads of one worker may share it.
_BUILDING = threading.Lock()


class Place(NamedTuple):
    """Which scenario is meant: the position of its point in the grid, and its population."""

    point: int
    population: int


class Scenarios:
    """Gives the scenario at any `Place`.

    Parameters
    ----------
    first : mapping of int to Built
        The first population of each point.
    builder : Builder, optional
        Needed only for further populations.
    """

    def __init__(self, first: Mapping[int, Built], builder: Builder | None) -> None:
        self.first, self.builder = first, builder
        self._population, self._held = 0, dict[int, Built]()

    def built(self, place: Place) -> Built:
        """Give a scenario with what was built for it."""
        if not place.population:
            return self.first[place.point]
        assert self.builder is not None
        with _BUILDING:
            if place.population != self._population:
                self.builder.forget()
                self._population, self._held = place.population, {}
            if place.point not in self._held:
                point = self.first[place.point].point
                self._held[place.point] = self.builder.build(point, place.population, checked=False)
            return self._held[place.point]

    def at(self, places: Sequence[Place]) -> Sequence[Scenario]:
        """List some scenarios, of which each is built only when it is taken from the list."""
        return _Listed(self, places)


class _Listed(Sequence[Scenario]):
    def __init__(self, scenarios: Scenarios, places: Sequence[Place]) -> None:
        self._scenarios, self._places = scenarios, places

    def __len__(self) -> int:
        return len(self._places)

    @overload
    def __getitem__(self, index: int) -> Scenario: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[Scenario]: ...
    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return _Listed(self._scenarios, self._places[index])
        return self._scenarios.built(self._places[index]).scenario

    def __iter__(self) -> Iterator[Scenario]:
        # Sequence's own would take an IndexError in a user's code for the end of the list.
        return (self[k] for k in range(len(self)))
