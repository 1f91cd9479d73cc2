"""Matching stored results to the scenarios of a simulation, and deciding how much can be reused."""

from functools import cached_property
from typing import NamedTuple

from simlate.simulation.cache.fingerprint import (
    PARTS,
    Fingerprint,
    differences,
    estimates_digest,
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
        if (k := self._positions.get(fingerprint.parts[1:])) is None:
            return mismatch(
                [differences(fingerprint.parts, x.parts) for x in self.fingerprints.values()]
            )
        if fingerprint.parts[0] != self.fingerprints[k].parts[0]:
            other = Match(k, None, "another release's results are computed again")
            return self._left_out(fingerprint) or other
        own, entry = self.fingerprints[k], self.simulation.entries[k]
        known = own.estimates if fingerprint.estimands == own.estimands else None
        return self._checked(k, stored, entry.prototype.scenario, known)

    @cached_property
    def _positions(self) -> dict[tuple[str, ...], int]:
        return {fingerprint.parts[1:]: k for k, fingerprint in self.fingerprints.items()}

    def _checked(self, k: int, stored: str, hashed: Scenario, digest: str | None) -> Match | str:
        """Reuse results for scenario `k` if a user's estimator and assignment still give them.

        `hashed` is the scenario whose `estimates_digest` was stored; `digest` is that, if known.
        """
        fingerprint = Fingerprint.read(stored)
        if lost := self._left_out(fingerprint):
            return lost
        if not self.simulation.entries[k].prototype.unread and fingerprint.estimates != (
            digest or estimates_digest(hashed, fingerprint.estimands)
        ):
            return mismatch([["what your estimator or assignment returns"]])
        return self._reuse(k, stored, fingerprint)

    def _reuse(self, k: int, stored: str, fingerprint: Fingerprint) -> Match:
        """Reuse all these results for scenario `k`, unless some of its code cannot be hashed."""
        if unread := self.simulation.entries[k].prototype.unread:
            cause = f"simlate cannot tell whether your code is the same (it uses {unread})"
            return Match(k, None, f"stored results are computed again, as {cause}")
        added = self._added(fingerprint)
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
