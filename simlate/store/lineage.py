"""Which scenario of a plan each piece of stored work belongs to, and how much of it stands."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import combinations, permutations, product
from typing import Any, NamedTuple

import numpy as np

from simlate.arrays import Floats, Ints
from simlate.estimation import fit
from simlate.exposure import Joint
from simlate.store import release1
from simlate.study.fingerprint import PARTS, Mark, coded_parts, differences
from simlate.study.ledger import Earlier, Ledger
from simlate.study.plan import Plan
from simlate.study.scenario import Scenario
from simlate.usercode import is_ours

_CODED = {"dgp": PARTS[4], "iem": PARTS[5]}
_COMPARED_REPS = 8


class Descent(NamedTuple):
    """Stored work that a plan takes in.

    Attributes
    ----------
    position : int
        The scenario that it belongs to.
    earlier : Earlier or None
        What stands of it; None if nothing does.
    note : str
        What is reused and what is computed; empty if it is all reused as it is.
    """

    position: int
    earlier: Earlier | None
    note: str = ""


class Lineage:
    """Traces the work in a ledger. `lists` are a stored dataset's estimands and methods."""

    def __init__(self, plan: Plan, ledger: Ledger, lists: Sequence[tuple[str, ...]] = ()) -> None:
        self.plan, self.ledger, self.lists = plan, ledger, lists
        self.scenarios = {k: e.scenario for k, e in enumerate(plan.entries) if e.scenario}
        self.marks = {k: Mark.read(plan.entries[k].fingerprint) for k in self.scenarios}
        self.positions = {mark.parts[1:]: k for k, mark in self.marks.items()}

    def trace(self, stored: str) -> Descent | str:
        """Place the work under a fingerprint, or say how it differs from all of the plan's."""
        mark = Mark.read(stored)
        if not mark.estimands:
            return self._trace_released(stored, mark)
        if (k := self.positions.get(mark.parts[1:])) is None:
            return _unlike([differences(mark.parts, x.parts) for x in self.marks.values()])
        if lost := self._left_out(mark):
            return lost
        entry = self.plan.entries[k]
        if mark.parts[0] != self.marks[k].parts[0]:
            return Descent(k, None, "another release's results are computed again")
        if entry.unread:
            cause = f"simlate cannot tell whether your code is the same (it uses {entry.unread})"
            return Descent(k, None, f"stored results are computed again, as {cause}")
        added = self._added(mark)
        note = f"stored results are reused; added: {added}" if added else ""
        # Diagnostics depend on the list of estimands, and not on the methods.
        diagnosed = mark.estimands == self.plan.analysis.estimands
        earlier = Earlier(stored, mark.estimands, mark.methods, mark.methods, False, diagnosed)
        return Descent(k, earlier, note)

    def _left_out(self, mark: Mark) -> str | None:
        analysis = self.plan.analysis
        wanted = (*analysis.estimands, *analysis.inference.methods)
        lost = [name for name in (*mark.estimands, *mark.methods) if name not in wanted]
        return f"results for {lost[0]}, which this run leaves out" if lost else None

    def _added(self, mark: Mark) -> str:
        analysis = self.plan.analysis
        wanted = (*analysis.estimands, *analysis.inference.methods)
        return ", ".join(name for name in wanted if name not in (*mark.estimands, *mark.methods))

    @cached_property
    def _released(self) -> dict[int, tuple[str, ...]]:
        return {
            k: release1.draw_parts(scenario)
            for k, scenario in self.scenarios.items()
            if release1.could_run(scenario, self.plan.analysis)
        }

    def _trace_released(self, stored: str, mark: Mark) -> Descent | str:
        """Place work of release 0.1.0."""
        spans = next(held for (key, _), held in self.ledger.spans.items() if key == stored)
        start, record = next(iter(spans.items()))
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
        reps = start + np.arange(len(record["attempt"]))
        for k in sorted(unlike, key=lambda k: len(unlike[k])):
            sample = (estimands, reps, record["attempt"], record["estimate"])
            if is_released_scenario(self.scenarios[k], unlike[k], *sample):
                return self._released_descent(k, stored, mark)
        return _unlike(list(unlike.values()))

    def _lists(self, *sizes: int) -> Iterator[Sequence[tuple[str, ...]]]:
        """Offer lists of estimands and methods, which that release's fingerprints only hash."""
        analysis = self.plan.analysis
        if self.lists:
            yield self.lists
        yield from product(
            combinations(analysis.estimands, sizes[0]),
            permutations(analysis.inference.methods, sizes[1]),
        )

    def _released_descent(self, k: int, stored: str, mark: Mark) -> Descent:
        scenario, exact = self.scenarios[k], self.plan.entries[k].exact is not None
        if _users_parts(scenario):
            cause = "it did not record enough of your own code"
            return Descent(k, None, f"the results of release 0.1.0 are computed again, as {cause}")
        # Its kernels joined no blocks, and its robust intervals had other degrees of freedom.
        clustered = scenario.world.design.clusters is not None
        valid = tuple(method for method in mark.methods if method != "robust" and not clustered)
        stands = {f"{method} intervals": method in valid for method in mark.methods}
        stands |= {"estimates": False, "closed-form truths" if exact else "integrals": not exact}
        stands |= {"diagnostics": False} if self.plan.truth.diagnostics else {}
        reused, redone = ([x for x in stands if stands[x] == kept] for kept in (True, False))
        note = f"stored by release 0.1.0; reused: {', '.join(reused) or 'nothing'}"
        note += f"; computed again: {', '.join(redone)}"
        note += f"; added: {added}" if (added := self._added(mark)) else ""
        earlier = Earlier(
            stored, mark.estimands, mark.methods, valid, lenient=True, diagnosed=False
        )
        return Descent(k, earlier, note)


def is_released_scenario(
    scenario: Scenario,
    unlike: list[str],
    estimands: Sequence[str],
    reps: Ints,
    attempts: Ints,
    estimates: Floats,
) -> bool:
    """Tell whether work of release 0.1.0, whose digests differ in `unlike`, is of a scenario.

    That release's digest of a user's code changed with a docstring or with Python's version, so
    such code is also recognised by giving the stored `estimates`, of shape (estimand, rep).
    """
    if not unlike:
        return True
    some = np.flatnonzero(np.isfinite(estimates).any(axis=0))[:_COMPARED_REPS]
    if not len(some) or not set(unlike) <= {_CODED.get(name) for name in _users_parts(scenario)}:
        return False
    for k in some:
        draws = scenario.world.draw(reps[[k]], "assignment", int(attempts[k]))
        found = [one.estimate[0] for one in fit(scenario.observe(draws), estimands).values()]
        if not np.allclose(found, estimates[:, k], 1e-10, 1e-13, equal_nan=True):
            return False
    return True


def _users_parts(scenario: Scenario) -> list[str]:
    return [name for name, part in coded_parts(scenario).items() if _is_users(part)]


def _is_users(part: Any) -> bool:
    if not is_ours(type(part)) or hasattr(part, "function"):
        return True
    return isinstance(part, Joint) and any(map(_is_users, part.parts))


def _unlike(found: list[list[str]]) -> str:
    """Name the first part in which work differs from the nearest scenario."""
    part, *_ = min(found, key=len, default=None) or [PARTS[-1]]
    return f"results that differ from this run's in {part}, or that its sweep leaves out"
