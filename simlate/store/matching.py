"""Which scenario of a plan each piece of stored work belongs to, and how much of it stands."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import combinations, permutations, product
from typing import NamedTuple

import numpy as np

from simlate.core.arrays import Floats, Ints
from simlate.estimation import fit
from simlate.store.compat import release1, release2
from simlate.study.cache.fingerprint import (
    PARTS,
    Fingerprint,
    differences,
    estimates_digest,
    users_parts,
)
from simlate.study.cache.results import EarlierWork, ResultCache
from simlate.study.plan.plan import Plan
from simlate.study.run.repetitions import Record
from simlate.study.scenario import Scenario

_CODED = {"assignment": PARTS[3], "dgp": PARTS[4], "iem": PARTS[5]}
_CODED |= dict.fromkeys(("estimator", "against"), PARTS[7])
_COMPARED_REPS = 8
_TOO_LITTLE = (
    "the results of release {} are computed again, as it did not record enough of your own code"
)


class Match(NamedTuple):
    """Stored work that a plan takes in.

    Attributes
    ----------
    position : int
        The scenario that it belongs to.
    earlier : EarlierWork or None
        What stands of it; None if nothing does.
    note : str
        What is reused and what is computed; empty if it is all reused as it is.
    """

    position: int
    earlier: EarlierWork | None
    note: str = ""


class StoredWorkMatcher:
    """Traces the work in a ledger. `lists` are a stored dataset's estimands and methods."""

    def __init__(
        self, plan: Plan, cache: ResultCache, lists: Sequence[tuple[str, ...]] = ()
    ) -> None:
        self.plan, self.cache, self.lists = plan, cache, lists
        self.scenarios = {k: e.scenario for k, e in enumerate(plan.entries) if e.scenario}
        self.marks = {k: Fingerprint.read(plan.entries[k].fingerprint) for k in self.scenarios}
        self.positions = {mark.parts[1:]: k for k, mark in self.marks.items()}

    def trace(self, stored: str) -> Match | str:
        """Place the work under a fingerprint, or say how it differs from all of the plan's."""
        mark = Fingerprint.read(stored)
        if not mark.estimands:
            return self._trace_released(stored, mark)
        if not mark.estimates:
            return self._trace_release2(stored, mark)
        if (k := self.positions.get(mark.parts[1:])) is None:
            return _unlike([differences(mark.parts, x.parts) for x in self.marks.values()])
        if lost := self._left_out(mark):
            return lost
        if mark.parts[0] != self.marks[k].parts[0]:
            return Match(k, None, "another release's results are computed again")
        if not self.plan.entries[k].unread and mark.estimates != self._estimates(k, mark):
            return _unlike([["what your estimator or assignment returns"]])
        return self._match(k, stored, mark)

    def _estimates(self, k: int, mark: Fingerprint) -> str:
        """Give a scenario's `estimates_digest` for the estimands of some stored work."""
        if mark.estimands == self.marks[k].estimands:
            return self.marks[k].estimates
        return estimates_digest(self.scenarios[k], mark.estimands)

    def _match(self, k: int, stored: str, mark: Fingerprint) -> Match:
        """Reuse all of some work that belongs to scenario `k`, if its code can be vouched for."""
        entry = self.plan.entries[k]
        if entry.unread:
            cause = f"simlate cannot tell whether your code is the same (it uses {entry.unread})"
            return Match(k, None, f"stored results are computed again, as {cause}")
        added = self._added(mark)
        note = f"stored results are reused; added: {added}" if added else ""
        # Diagnostics depend on the list of estimands, and not on the methods.
        diagnosed = mark.estimands == self.plan.analysis.estimands
        earlier = EarlierWork(stored, mark.estimands, mark.methods, mark.methods, False, diagnosed)
        return Match(k, earlier, note)

    def _left_out(self, mark: Fingerprint) -> str | None:
        analysis = self.plan.analysis
        wanted = (*analysis.estimands, *analysis.inference.methods)
        lost = [name for name in (*mark.estimands, *mark.methods) if name not in wanted]
        return f"results for {lost[0]}, which this run leaves out" if lost else None

    def _added(self, mark: Fingerprint) -> str:
        analysis = self.plan.analysis
        wanted = (*analysis.estimands, *analysis.inference.methods)
        return ", ".join(name for name in wanted if name not in (*mark.estimands, *mark.methods))

    @cached_property
    def _release2(self) -> dict[int, tuple[str, ...]]:
        return {k: release2.parts(self.plan, k) for k in self.scenarios}

    def _trace_release2(self, stored: str, mark: Fingerprint) -> Match | str:
        """Place work of release 0.2.0."""
        if lost := self._left_out(mark):
            return lost
        unlike = {k: differences(mark.parts, parts) for k, parts in self._release2.items()}
        if (k := self._recognised(stored, mark, unlike)) is None:
            return _unlike(list(unlike.values()))
        if unlike[k] or {"estimator", "assignment"} & set(users_parts(self.scenarios[k])):
            return Match(k, None, _TOO_LITTLE.format("0.2.0"))
        return self._match(k, stored, mark)

    def _first_span(self, stored: str) -> tuple[int, Record]:
        spans = next(held for (key, _), held in self.cache.spans.items() if key == stored)
        return next(iter(spans.items()))

    def _recognised(
        self, stored: str, mark: Fingerprint, unlike: dict[int, list[str]]
    ) -> int | None:
        """Find the scenario of an earlier release's work, given how each one's digests differ."""
        start, record = self._first_span(stored)
        reps = start + np.arange(len(record["attempt"]))
        sample = (mark.estimands, reps, record["attempt"], record["estimate"])
        nearest = sorted(unlike, key=lambda k: len(unlike[k]))
        found = (k for k in nearest if is_released_scenario(self.scenarios[k], unlike[k], *sample))
        return next(found, None)

    @cached_property
    def _released(self) -> dict[int, tuple[str, ...]]:
        return {
            k: release1.draw_parts(scenario)
            for k, scenario in self.scenarios.items()
            if release1.could_run(scenario, self.plan.analysis)
        }

    def _trace_released(self, stored: str, mark: Fingerprint) -> Match | str:
        """Place work of release 0.1.0."""
        _, record = self._first_span(stored)
        for estimands, methods in self._lists(*record["se"].shape[:2]):
            last = release1.analysis_part(estimands, methods, self.plan.analysis, self.plan.truth)
            if (last,) == mark.parts[len(PARTS) - 1 :]:
                break
        else:
            return _unlike([["the estimands, the methods or their settings"]])
        mark = mark._replace(estimands=estimands, methods=methods)
        if lost := self._left_out(mark):
            return lost
        unlike = {k: differences(mark.parts, parts) for k, parts in self._released.items()}
        if (k := self._recognised(stored, mark, unlike)) is None:
            return _unlike(list(unlike.values()))
        return self._release1_match(k, stored, mark)

    def _lists(self, *sizes: int) -> Iterator[Sequence[tuple[str, ...]]]:
        """Offer lists of estimands and methods, which that release's fingerprints only hash."""
        analysis = self.plan.analysis
        if self.lists:
            yield self.lists
        yield from product(
            combinations(analysis.estimands, sizes[0]),
            permutations(analysis.inference.methods, sizes[1]),
        )

    def _release1_match(self, k: int, stored: str, mark: Fingerprint) -> Match:
        scenario, exact = self.scenarios[k], self.plan.entries[k].exact is not None
        if users_parts(scenario):
            return Match(k, None, _TOO_LITTLE.format("0.1.0"))
        # Its kernels joined no blocks, and its robust intervals had other degrees of freedom.
        clustered = scenario.source.design.clusters is not None
        valid = tuple(method for method in mark.methods if method != "robust" and not clustered)
        stands = {f"{method} intervals": method in valid for method in mark.methods}
        stands |= {"estimates": False, "closed-form truths" if exact else "integrals": not exact}
        stands |= {"diagnostics": False} if self.plan.truth.diagnostics else {}
        reused, redone = ([x for x in stands if stands[x] == kept] for kept in (True, False))
        note = f"stored by release 0.1.0; reused: {', '.join(reused) or 'nothing'}"
        note += f"; computed again: {', '.join(redone)}"
        note += f"; added: {added}" if (added := self._added(mark)) else ""
        earlier = EarlierWork(
            stored, mark.estimands, mark.methods, valid, lenient=True, diagnosed=False
        )
        return Match(k, earlier, note)


def is_released_scenario(
    scenario: Scenario,
    unlike: list[str],
    estimands: Sequence[str],
    reps: Ints,
    attempts: Ints,
    estimates: Floats,
) -> bool:
    """Tell whether an earlier release's work, whose digests differ in `unlike`, is of a scenario.

    Those releases' digests of a user's code changed with the processor, and in 0.1.0 with a
    docstring or with Python's version. So such code is also recognised by giving the stored
    `estimates`, of shape (estimand, rep).
    """
    if not unlike:
        return True
    some = np.flatnonzero(np.isfinite(estimates).any(axis=0))[:_COMPARED_REPS]
    if not len(some) or not set(unlike) <= {_CODED.get(name) for name in users_parts(scenario)}:
        return False
    for k in some:
        draws = scenario.source.draw(reps[[k]], "assignment", int(attempts[k]))
        fits = fit(scenario.observe(draws), estimands, scenario.estimator)
        found = [one.estimate[0] for one in fits.values()]
        if not np.allclose(found, estimates[:, k], 1e-10, 1e-13, equal_nan=True):
            return False
    return True


def _unlike(found: list[list[str]]) -> str:
    """Name the first part in which work differs from the nearest scenario."""
    part, *_ = min(found, key=len, default=None) or [PARTS[-1]]
    return f"results that differ from this run's in {part}, or that its sweep leaves out"
