"""Matching stored results to the scenarios of a simulation, and deciding how much can be reused."""

from functools import cached_property
from typing import NamedTuple

from simlate.simulation.cache.code_text import syntax
from simlate.simulation.cache.fingerprint import (
    PARTS,
    Fingerprint,
    differences,
    lists_digest,
    reader_of,
)
from simlate.simulation.cache.result_cache import EarlierWork
from simlate.simulation.scenario import Scenario
from simlate.simulation.study import Simulation


class Match(NamedTuple):
    """The scenario that some stored results belong to, and what can be reused of them.

    Attributes
    ----------
    position : int
        The scenario's position in the simulation.
    earlier : EarlierWork or None
        What can be reused; None if everything must be computed again.
    note : str
        Tells the user what is reused and what is computed; empty if all is reused as it is.
    """

    position: int
    earlier: EarlierWork | None
    note: str = ""


class StoredWorkMatcher:
    """Matches the fingerprints of stored results to the scenarios of a simulation."""

    def __init__(self, simulation: Simulation) -> None:
        self.simulation = simulation
        self.fingerprints = {
            k: Fingerprint.read(entry.fingerprint) for k, entry in simulation.live().items()
        }

    def match(self, stored: str) -> Match | str:
        """Match the results under fingerprint `stored`, or say why they match no scenario."""
        fingerprint = Fingerprint.read(stored)
        if not (positions := self._positions.get(fingerprint.parts[1:])):
            return mismatch(
                [differences(fingerprint.parts, x.parts) for x in self.fingerprints.values()]
            )
        if fingerprint.parts[0] != self.fingerprints[positions[0]].parts[0]:
            other = Match(positions[0], None, "another release's results are computed again")
            return self._left_out(fingerprint) or other
        # Scenarios may differ in nothing but their estimands, true values or methods' keys.
        for k in positions:
            own = self.fingerprints[k]
            known = own.estimates if fingerprint[1:3] == own[1:3] else None
            found = self._checked(k, stored, self.simulation.entries[k].prototype.scenario, known)
            if isinstance(found, Match):
                break
        return found

    @cached_property
    def _positions(self) -> dict[tuple[str, ...], list[int]]:
        found: dict[tuple[str, ...], list[int]] = {}
        for k, fingerprint in self.fingerprints.items():
            found.setdefault(fingerprint.parts[1:], []).append(k)
        return found

    def _checked(self, k: int, stored: str, hashed: Scenario, digest: str | None) -> Match | str:
        """Reuse results for scenario `k` if the user's code still gives them.

        `hashed` is the scenario whose `lists_digest` was stored; `digest` is that, if known.
        """
        fingerprint = Fingerprint.read(stored)
        if lost := self._left_out(fingerprint):
            return lost
        if not self.simulation.entries[k].prototype.unread and fingerprint.estimates != (
            digest or lists_digest(reader_of(hashed, syntax), hashed, *fingerprint[1:3])
        ):
            return mismatch(
                [["what your estimator or assignment returns, your methods or the true values"]]
            )
        return self._reuse(k, stored, fingerprint)

    def _reuse(self, k: int, stored: str, fingerprint: Fingerprint) -> Match:
        """Reuse all these results for scenario `k`, unless some of its code cannot be hashed."""
        if unread := self.simulation.entries[k].prototype.unread:
            cause = f"simlate cannot tell whether your code is the same (it uses {unread})"
            return Match(k, None, f"stored results are computed again, as {cause}")
        added = self._added(fingerprint)
        lists, scenario = self.fingerprints[k][1:3], self.simulation.entries[k].prototype.scenario
        if fingerprint[1:3] != lists and scenario.resampling:
            return Match(
                k, None, f"stored results are computed again{added and f', to add {added}'}"
            )
        note = f"stored results are reused; added: {added}" if added else ""
        # Diagnostics depend on the list of estimands, and not on the methods.
        valid_diagnostics = fingerprint.estimands == self.simulation.analysis.estimands
        earlier = EarlierWork(
            stored,
            fingerprint.estimands,
            fingerprint.methods,
            fingerprint.methods,
            False,
            valid_diagnostics,
        )
        return Match(k, earlier, note)

    def _left_out(self, fingerprint: Fingerprint) -> str | None:
        """Describe a stored estimand or method that the simulation lacks, if there is one."""
        analysis = self.simulation.analysis
        wanted = (*analysis.estimands, *analysis.inference.methods)
        lost = [
            name for name in (*fingerprint.estimands, *fingerprint.methods) if name not in wanted
        ]
        return f"results for {lost[0]}, which this run leaves out" if lost else None

    def _added(self, fingerprint: Fingerprint) -> str:
        """List the simulation's estimands and methods that the stored results lack."""
        analysis = self.simulation.analysis
        wanted = (*analysis.estimands, *analysis.inference.methods)
        return ", ".join(
            name for name in wanted if name not in (*fingerprint.estimands, *fingerprint.methods)
        )


def mismatch(found: list[list[str]]) -> str:
    """Word a refusal that names the first differing part of the most similar scenario."""
    part, *_ = min(found, key=len, default=None) or [PARTS[-1]]
    return f"results that differ from this run's in {part}, or that its sweep leaves out"
