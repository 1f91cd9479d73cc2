"""Matching stored results to the scenarios of a simulation, and deciding how much can be reused."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import combinations, permutations, product
from typing import NamedTuple

import numpy as np

from simlate.core.arrays import Floats, Ints
from simlate.estimation import fit
from simlate.simulation.cache.fingerprint import (
    PARTS,
    Fingerprint,
    differences,
    estimates_digest,
    users_parts,
)
from simlate.simulation.cache.result_cache import EarlierWork, ResultCache
from simlate.simulation.repetitions import Record
from simlate.simulation.scenario import Scenario
from simlate.simulation.study import Simulation
from simlate.store.compat import release1, release2

_PART_OF_CODE = {"assignment": PARTS[3], "dgp": PARTS[4], "iem": PARTS[5]}
_PART_OF_CODE |= dict.fromkeys(("estimator", "against"), PARTS[7])
_COMPARED_REPS = 8
_CODE_NOT_RECORDED = (
    "the results of release {} are computed again, as it did not record enough of your own code"
)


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
    """Matches the fingerprints in a result cache, of this or an earlier release, to a simulation.

    `lists` are the estimands and the methods of the stored dataset, if there is one.
    """

    def __init__(
        self, simulation: Simulation, cache: ResultCache, lists: Sequence[tuple[str, ...]] = ()
    ) -> None:
        self.simulation, self.cache, self.lists = simulation, cache, lists
        self.scenarios = {k: e.scenario for k, e in enumerate(simulation.entries) if e.scenario}
        self.fingerprints = {
            k: Fingerprint.read(simulation.entries[k].fingerprint) for k in self.scenarios
        }
        self.positions = {fingerprint.parts[1:]: k for k, fingerprint in self.fingerprints.items()}

    def match(self, stored: str) -> Match | str:
        """Match the results under fingerprint `stored`, or say why they match no scenario."""
        fingerprint = Fingerprint.read(stored)
        if not fingerprint.estimands:
            return self._match_release1(stored, fingerprint)
        if not fingerprint.estimates:
            return self._match_release2(stored, fingerprint)
        if (k := self.positions.get(fingerprint.parts[1:])) is None:
            return _mismatch(
                [differences(fingerprint.parts, x.parts) for x in self.fingerprints.values()]
            )
        if lost := self._left_out(fingerprint):
            return lost
        if fingerprint.parts[0] != self.fingerprints[k].parts[0]:
            return Match(k, None, "another release's results are computed again")
        if not self.simulation.entries[k].unread and fingerprint.estimates != self._estimates(
            k, fingerprint
        ):
            return _mismatch([["what your estimator or assignment returns"]])
        return self._reuse(k, stored, fingerprint)

    def _estimates(self, k: int, fingerprint: Fingerprint) -> str:
        """Return scenario `k`'s `estimates_digest` for the estimands of a stored fingerprint."""
        if fingerprint.estimands == self.fingerprints[k].estimands:
            return self.fingerprints[k].estimates
        return estimates_digest(self.scenarios[k], fingerprint.estimands)

    def _reuse(self, k: int, stored: str, fingerprint: Fingerprint) -> Match:
        """Reuse all these results for scenario `k`, unless some of its code cannot be hashed."""
        entry = self.simulation.entries[k]
        if entry.unread:
            cause = f"simlate cannot tell whether your code is the same (it uses {entry.unread})"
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

    @cached_property
    def _release2_parts(self) -> dict[int, tuple[str, ...]]:
        return {k: release2.parts(self.simulation, k) for k in self.scenarios}

    def _on_peers(self, differing: dict[int, list[str]]) -> str:
        """Name the key that restores the peer groups of release 0.2.0, if they may be the cause."""
        config = self.simulation.config
        nested = config.get("blocks") and config.get("clusters") and not config.get("peers")
        if nested and all("the network" in parts for parts in differing.values()):
            return f" (release 0.2.0 took the blocks as peers, as peers={config['blocks']} does)"
        return ""

    def _match_release2(self, stored: str, fingerprint: Fingerprint) -> Match | str:
        """Match results that release 0.2.0 stored."""
        if lost := self._left_out(fingerprint):
            return lost
        differing = {
            k: differences(fingerprint.parts, parts) for k, parts in self._release2_parts.items()
        }
        if (k := self._find_scenario(stored, fingerprint, differing)) is None:
            return _mismatch(list(differing.values())) + self._on_peers(differing)
        if differing[k] or {"estimator", "assignment"} & set(users_parts(self.scenarios[k])):
            return Match(k, None, _CODE_NOT_RECORDED.format("0.2.0"))
        match, spec = self._reuse(k, stored, fingerprint), self.scenarios[k].spec
        corrected = spec.clusters is not None or any(x.rank for x in spec.regressors.values())
        if match.earlier is None or not corrected or "robust" not in fingerprint.methods:
            return match
        # That release's robust intervals made other allowances for clusters and covariates.
        valid = tuple(method for method in fingerprint.methods if method != "robust")
        note = "stored by release 0.2.0; computed again: robust intervals"
        note += f"; added: {added}" if (added := self._added(fingerprint)) else ""
        return Match(k, match.earlier._replace(valid_methods=valid), note)

    def _first_span(self, stored: str) -> tuple[int, Record]:
        """Return the first repetition and the record of one cached span under `stored`."""
        spans = next(held for (key, _), held in self.cache.spans.items() if key == stored)
        return next(iter(spans.items()))

    def _find_scenario(
        self, stored: str, fingerprint: Fingerprint, differing: dict[int, list[str]]
    ) -> int | None:
        """Find the scenario of an earlier release's results, trying the most similar first.

        `differing` names, for each scenario, the parts in which its fingerprint differs from
        theirs.
        """
        start, record = self._first_span(stored)
        reps = start + np.arange(len(record["attempt"]))
        sample = (fingerprint.estimands, reps, record["attempt"], record["estimate"])
        nearest = sorted(differing, key=lambda k: len(differing[k]))
        found = (
            k for k in nearest if matches_old_results(self.scenarios[k], differing[k], *sample)
        )
        return next(found, None)

    @cached_property
    def _release1_parts(self) -> dict[int, tuple[str, ...]]:
        return {
            k: release1.draw_parts(scenario)
            for k, scenario in self.scenarios.items()
            if release1.could_run(scenario, self.simulation.analysis)
        }

    def _match_release1(self, stored: str, fingerprint: Fingerprint) -> Match | str:
        """Match results that release 0.1.0 stored."""
        _, record = self._first_span(stored)
        for estimands, methods in self._candidate_lists(*record["se"].shape[:2]):
            last = release1.analysis_part(
                estimands, methods, self.simulation.analysis, self.simulation.truth
            )
            if (last,) == fingerprint.parts[len(PARTS) - 1 :]:
                break
        else:
            return _mismatch([["the estimands, the methods or their settings"]])
        fingerprint = fingerprint._replace(estimands=estimands, methods=methods)
        if lost := self._left_out(fingerprint):
            return lost
        differing = {
            k: differences(fingerprint.parts, parts) for k, parts in self._release1_parts.items()
        }
        if (k := self._find_scenario(stored, fingerprint, differing)) is None:
            return _mismatch(list(differing.values()))
        return self._reuse_release1(k, stored, fingerprint)

    def _candidate_lists(self, *sizes: int) -> Iterator[Sequence[tuple[str, ...]]]:
        """Yield lists of estimands and methods, of these lengths, that a stored run may have had.

        Release 0.1.0 stored only a hash of them, so each candidate has to be tried.
        """
        analysis = self.simulation.analysis
        if self.lists:
            yield self.lists
        yield from product(
            combinations(analysis.estimands, sizes[0]),
            permutations(analysis.inference.methods, sizes[1]),
        )

    def _reuse_release1(self, k: int, stored: str, fingerprint: Fingerprint) -> Match:
        """Decide what scenario `k` can reuse of release 0.1.0's results, and word the note."""
        scenario, exact = self.scenarios[k], self.simulation.entries[k].exact is not None
        if users_parts(scenario):
            return Match(k, None, _CODE_NOT_RECORDED.format("0.1.0"))
        # That release's kernels ignored clusters, and its robust intervals had other degrees of
        # freedom.
        clustered = scenario.source.design.clusters is not None
        valid_methods = tuple(
            method for method in fingerprint.methods if method != "robust" and not clustered
        )
        reusable = {
            f"{method} intervals": method in valid_methods for method in fingerprint.methods
        }
        reusable |= {"estimates": False, "closed-form truths" if exact else "integrals": not exact}
        reusable |= {"diagnostics": False} if self.simulation.truth.diagnostics else {}
        reused, redone = ([x for x in reusable if reusable[x] == kept] for kept in (True, False))
        note = f"stored by release 0.1.0; reused: {', '.join(reused) or 'nothing'}"
        note += f"; computed again: {', '.join(redone)}"
        note += f"; added: {added}" if (added := self._added(fingerprint)) else ""
        earlier = EarlierWork(
            stored,
            fingerprint.estimands,
            fingerprint.methods,
            valid_methods,
            has_thin_intervals=True,
            valid_diagnostics=False,
        )
        return Match(k, earlier, note)


def matches_old_results(
    scenario: Scenario,
    differing: list[str],
    estimands: Sequence[str],
    reps: Ints,
    attempts: Ints,
    estimates: Floats,
) -> bool:
    """Tell whether results stored by an earlier release belong to `scenario`.

    They do if no part of the fingerprint is `differing`. But those releases' hashes of a user's
    code changed with the processor, and in 0.1.0 with a docstring or Python's version. So if only
    such code differs, a few of repetitions `reps` are run again, at redraw numbers `attempts`, and
    must reproduce the stored `estimates`, of shape (estimand, rep).
    """
    if not differing:
        return True
    some = np.flatnonzero(np.isfinite(estimates).any(axis=0))[:_COMPARED_REPS]
    if not len(some) or not set(differing) <= {
        _PART_OF_CODE.get(name) for name in users_parts(scenario)
    }:
        return False
    for k in some:
        draws = scenario.source.draw(reps[[k]], "assignment", int(attempts[k]))
        fits = fit(scenario.observe(draws), estimands, scenario.estimator)
        found = [one.estimate[0] for one in fits.values()]
        if not np.allclose(found, estimates[:, k], 1e-10, 1e-13, equal_nan=True):
            return False
    return True


def _mismatch(found: list[list[str]]) -> str:
    """Word a refusal that names the first differing part of the most similar scenario."""
    part, *_ = min(found, key=len, default=None) or [PARTS[-1]]
    return f"results that differ from this run's in {part}, or that its sweep leaves out"
