"""Recognising the work that earlier releases stored, and deciding what of it still stands."""

import json
import warnings
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from itertools import combinations, permutations, product
from typing import TYPE_CHECKING, Any

import numpy as np

from simlate.core.arrays import Floats, Ints
from simlate.core.errors import ResultWarning
from simlate.estimation import fit
from simlate.estimation.estimands import kinds_of
from simlate.estimation.estimators import OLS
from simlate.simulation.cache.fingerprint import DRAWS, PARTS, Fingerprint, differences, users_parts
from simlate.simulation.cache.result_cache import EarlierWork, ResultCache
from simlate.simulation.records import Record
from simlate.simulation.scenario import Scenario
from simlate.simulation.study import Simulation
from simlate.store.compat import release1, release2
from simlate.store.stored_work import Match, StoredWorkMatcher, mismatch

if TYPE_CHECKING:
    import xarray as xr

_PART_OF_CODE = {"assignment": PARTS[3], "dgp": PARTS[4], "iem": PARTS[5]}
_PART_OF_CODE |= dict.fromkeys(("estimator", "against"), PARTS[7])
_COMPARED_REPS = 8
_CODE_NOT_RECORDED = (
    "the results of release {} are computed again, as it did not record enough of your own code"
)
_OLS_DIFFERS = (
    "the results of release {} are computed again, as its ols ignored at_z, or gave fixed effects "
    "no interval"
)


def _ols_differs(scenario: Scenario, estimands: Sequence[str]) -> bool:
    """Tell whether ``ols`` gave other numbers up to release 0.3.0."""
    spec = scenario.spec
    held = spec.at_z != "any" and not all(kind.switches_z for kind in kinds_of(estimands))
    fixed_effects = any(x.fine for x in spec.regressors.values())
    return isinstance(scenario.estimator, OLS) and (held or fixed_effects)


class AnyReleaseMatcher(StoredWorkMatcher):
    """Also matches the results in a `cache` that releases 0.1.0 to 0.3.0 stored.

    `lists` are the estimands and the methods of the stored dataset, if there is one.
    """

    def __init__(
        self, simulation: Simulation, cache: ResultCache, lists: Sequence[tuple[str, ...]] = ()
    ) -> None:
        super().__init__(simulation)
        self.cache, self.lists = cache, lists

    def match(self, stored: str) -> Match | str:
        """Match the results under fingerprint `stored`, or say why they match no scenario."""
        fingerprint = Fingerprint.read(stored)
        if not fingerprint.estimands:
            return self._match_release1(stored, fingerprint)
        if not fingerprint.estimates:
            return self._match_release2(stored, fingerprint)
        if release2.is_of_release3(fingerprint):
            return self._match_release3(stored, fingerprint)
        return super().match(stored)

    @cached_property
    def _release3_positions(self) -> dict[tuple[str, ...], int]:
        return {release2.parts(self.simulation, k, "0.3.0"): k for k in self.fingerprints}

    def _match_release3(self, stored: str, fingerprint: Fingerprint) -> Match | str:
        """Match results that release 0.3.0 stored. Nearly all of its repetitions stand."""
        if (k := self._release3_positions.get(fingerprint.parts)) is None:
            return mismatch([differences(fingerprint.parts, x) for x in self._release3_positions])
        scenario = self.simulation.scenario(k)
        if _ols_differs(scenario, fingerprint.estimands):
            return Match(k, None, _OLS_DIFFERS.format("0.3.0"))
        match = self._checked(k, stored, scenario, None)
        if isinstance(match, str) or match.earlier is None:
            return match
        if self.simulation.populations and not match.note:
            return match._replace(note="stored by release 0.3.0; pooled again over populations")
        return match

    @cached_property
    def _release2_parts(self) -> dict[int, tuple[str, ...]]:
        return {k: release2.parts(self.simulation, k) for k in self.fingerprints}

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
            return mismatch(list(differing.values())) + self._on_peers(differing)
        if differing[k] or {"estimator", "assignment"} & set(
            users_parts(self.simulation.scenario(k))
        ):
            return Match(k, None, _CODE_NOT_RECORDED.format("0.2.0"))
        if _ols_differs(self.simulation.scenario(k), fingerprint.estimands):
            return Match(k, None, _OLS_DIFFERS.format("0.2.0"))
        match, spec = self._reuse(k, stored, fingerprint), self.simulation.scenario(k).spec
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
            k
            for k in nearest
            if matches_old_results(self.simulation.scenario(k), differing[k], *sample)
        )
        return next(found, None)

    @cached_property
    def _release1_parts(self) -> dict[int, tuple[str, ...]]:
        return {
            k: release1.draw_parts(scenario)
            for k in self.fingerprints
            if release1.could_run(scenario := self.simulation.scenario(k), self.simulation.analysis)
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
            return mismatch([["the estimands, the methods or their settings"]])
        fingerprint = fingerprint._replace(estimands=estimands, methods=methods)
        if lost := self._left_out(fingerprint):
            return lost
        differing = {
            k: differences(fingerprint.parts, parts) for k, parts in self._release1_parts.items()
        }
        if (k := self._find_scenario(stored, fingerprint, differing)) is None:
            return mismatch(list(differing.values()))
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
        scenario, exact = (
            self.simulation.scenario(k),
            self.simulation.describe(k).exact[False] is not None,
        )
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


def keys_as_stored(
    stored: "xr.Dataset", config: Mapping[str, Any], labels: Mapping[str, Any]
) -> dict[str, Any]:
    """Give the keys that restore how an earlier release read a scenario's `config`."""
    fingerprint = Fingerprint.read(stored["fingerprint"].item())
    if not fingerprint.estimands:
        # Release 0.1.0 joined no blocks, and doing so now could leave no variance to estimate.
        return {"clusters": False}
    peers = all(network["name"] == "blocks" for network in json.loads(stored.attrs["networks"]))
    if not fingerprint.estimates and peers and config.get("blocks"):
        # Release 0.2.0 took the blocks as peers even where clusters lay inside them.
        return {"peers": labels.get("blocks", config["blocks"])}
    return {}


def draws_alike(stored: "xr.Dataset", simulation: Simulation) -> bool:
    """Tell whether a stored scenario has a simulation's draws; version and analysis may differ."""
    fingerprint, scenario = Fingerprint.read(stored["fingerprint"].item()), simulation.scenario(0)
    if fingerprint.estimates:
        parts = Fingerprint.read(simulation.entries[0].fingerprint).parts
        if release2.is_of_release3(fingerprint):
            parts = release2.parts(simulation, 0, "0.3.0")
        return fingerprint.parts[DRAWS] == parts[DRAWS]
    parts = (
        release2.parts(simulation, 0)[:-1]
        if fingerprint.estimands
        else release1.draw_parts(scenario)
    )
    estimands, reps = np.ravel(stored["estimand"]).tolist(), np.ravel(stored["rep"])
    estimates = stored["estimate"].transpose(..., "rep").values.reshape(len(estimands), -1)
    unlike, attempts = differences(fingerprint.parts, parts), np.ravel(stored["attempt"])
    alike = matches_old_results(scenario, unlike, estimands, reps, attempts, estimates)
    if alike and unlike:
        warnings.warn(
            "An earlier release stored this study, and your code is recognised only by giving its "
            "estimates. Make sure that you have not changed what the code computes.",
            ResultWarning,
            stacklevel=3,
        )
    return alike
