"""The studies that a search runs, and its answer."""

import hashlib
import math
import uuid
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from html import escape
from typing import TYPE_CHECKING, Any

from simlate.config import keys
from simlate.config.defaults import config
from simlate.config.display import Display
from simlate.core.errors import InputError, Notice
from simlate.dgp.field import Field
from simlate.estimation.meanings import in_words
from simlate.measures.performance import Repetitions
from simlate.measures.pooling import rejection_rate
from simlate.simulation.assumptions import assumptions, meanings
from simlate.simulation.build.builder import Builder
from simlate.simulation.grid import Point
from simlate.simulation.outline import Outline, outline
from simlate.simulation.scenario import Scenario
from simlate.simulation.study import Simulation
from simlate.trial.planning.averaged import (
    USUAL_REPS,
    averaged_warnings,
    build_averaged,
    run_averaged,
    with_covariate,
)

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

_COUNTS = ("n", "clusters", "n_clusters", "cluster_size")
_EFFECTS = ("direct", "spillover", "effect_size")
_USUAL_STUDIES = 10


@dataclass(frozen=True)
class Solution:
    """The answer to a design question.

    Attributes
    ----------
    key : str
        What was varied.
    value : float
        Where the target is just reached, or the measure is best, on average over populations.
    mcse, lower, upper : float
        Its Monte Carlo standard error and 95% interval.
    target : str
        The question, in words.
    trials : pandas.DataFrame
        Every study that was run: the key's value, the measure, its ``mcse``, and whether
        `value` was ``fitted`` to it.
    assumed : tuple of str
        What the study at that value assumes, in words.
    """

    key: str
    value: float
    mcse: float
    lower: float
    upper: float
    target: str
    trials: "pd.DataFrame"
    assumed: tuple[str, ...] = ()

    def __str__(self) -> str:
        shown = [
            f"{math.ceil(x):,}" if self.key in _COUNTS else f"{x:.3g}"
            for x in (self.value, self.lower, self.upper)
        ]
        verb = "gives" if self.target.startswith("the ") else "reaches"
        subject = (
            f"{shown[0]} clusters reach"
            if self.key in ("clusters", "n_clusters")
            else f"{self.key} = {shown[0]} {verb}"
        )
        return f"{subject} {self.target} (95% Monte Carlo interval {shown[1]} to {shown[2]})."

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))

    def _repr_html_(self) -> str:
        trials = self.trials.to_html(index=False, float_format="{:.4g}".format)
        label = f"<summary>{len(self.trials)} studies</summary>"
        assumed = "<br>".join(map(escape, self.assumed))
        return (
            f"<p>{assumed}</p><p><b>{escape(str(self))}</b></p><details>{label}{trials}</details>"
        )


class Trials:
    """Runs studies that differ in one key, each call on new populations, and keeps their rows."""

    def __init__(
        self,
        key: str,
        measure: str,
        experiment: str,
        settings: dict[str, Any],
        progress: Callable[[str], None] | None,
    ) -> None:
        self.key, self.measure = key, measure
        self.experiment, self.settings, self.progress = experiment, settings, progress
        self.seed = keys.whole(0)("seed", settings.get("seed", config("config")["seed"]))
        self.level, self.reps, self.generation = 0.95, 0, uuid.uuid4().hex
        self.sign = 1
        self.rows: list[tuple[float, float, float]] = []
        self.messages: dict[tuple[str, str], Notice] = {}

    def run(self, values: list[float]) -> list[tuple[float, float, float]]:
        """Give each value of the key with its measure and that one's error."""
        values = [round(x) if self.key in _COUNTS else x for x in values]
        study = self._outline(values)
        if not self.rows:
            Display.of(study.keys).idle(figures="solve draws none")
        self.level = study.analysis.inference.level
        simulation = self._build(study)
        found = run_averaged(simulation)
        self.reps = found.sizes["population"] * found.sizes["rep"]
        notices = (x for prototype in simulation.prototypes for x in averaged_warnings(prototype))
        for notice in (*study.data.warnings, *notices):
            self.warn(notice)
        for x, (value, mcse) in zip(values, self._measure(found), strict=True):
            self.rows.append((x, value, mcse))
            if self.progress:
                self.progress(
                    f"{self.key}={self.sign * x:.6g}: {self.measure.replace('_', ' ')} {value:.3g}"
                )
        return self.rows[-len(values) :]

    def _outline(self, values: list[float]) -> Outline:
        seed = int.from_bytes(hashlib.sha256(f"{self.seed} {len(self.rows)}".encode()).digest()[:7])
        # The answer rests on no true value, so any integration is kept to the least.
        fixed = {"seed": seed, "truth_draws": 100}
        key, size = ("n", self._cluster_size()) if self.key == "clusters" else (self.key, 1)
        study = outline(
            self.experiment, self.settings | {key: [self.sign * size * x for x in values]}, fixed
        )
        lists = study.grid.axes | vars(study.analysis) | vars(study.analysis.inference) | {key: 0}
        for name in filter(study.keys.is_given, ("measures", "rows", "columns")):
            raise InputError(f"{name} is for the tables of simlate run; leave it out of solve")
        lists["populations"] = list(range(min(2, study.study.populations)))
        if several := [k for k, v in lists.items() if keys.is_list(v) and len(v) > 1]:
            raise InputError(f"solve needs one scenario; give one value of {', '.join(several)}")
        return study

    def most(self, low: float) -> float:
        """Give the largest size of the key that a binary outcome has room for."""
        if self.key not in _EFFECTS:
            return math.inf
        population = self._scenario(low)[2].source.population
        dgp = population.dgp
        return dgp.most(self.key, self.sign, population) if isinstance(dgp, Field) else math.inf

    def _scenario(self, value: float) -> tuple[Outline, Point, Scenario]:
        study = self._outline([value])
        ((_, point),) = study.grid
        builder = Builder(study.study.seed, study.analysis, study.data, typical=False)
        return study, (point := with_covariate(point)), builder.build(point, checked=False).scenario

    def assumed(self, value: float) -> tuple[str, ...]:
        """Say what the study at the answer assumes, and which effect it is about."""
        shown = math.ceil(value) if self.key in _COUNTS else float(f"{value:.3g}")
        study, point, scenario = self._scenario(shown)
        (name,) = study.analysis.estimands
        words = meanings(scenario, [name]).values()
        about = (f"{in_words(name)}: {x.question}." for x in words)
        return *assumptions([(point, scenario)], study.analysis), *about

    def _build(self, study: Outline) -> Simulation:
        """Build the study. The answer is a mean over populations, so each is a plain draw."""
        reps, count, precision = study.study.reps, 1, study.study.precision
        # A field experiment's power varies much between populations, and they are quick to draw.
        if study.grid["dgp"][0].kind is Field and self.measure == "power" and not precision:
            reps, count = USUAL_REPS, max(2, math.ceil(reps / USUAL_REPS))
        built = build_averaged(
            study, list(study.grid), count, reps, studies=_USUAL_STUDIES, sized_by="reps"
        )
        # Neither measure uses the true value, though a wanted precision may.
        prototypes = [replace(x, truths=1 if precision else 0) for x in built.prototypes]
        resources = replace(built.resources, generation=self.generation)
        return replace(built, prototypes=prototypes, resources=resources)

    def _measure(self, found: "xr.Dataset") -> Iterator[tuple[float, float]]:
        """Give the measure of each value of the key, and its Monte Carlo standard error."""
        if self.measure == "power":
            measured = rejection_rate(found)
        else:
            measured = Repetitions(found.variables).of(self.measure)
        return zip(*(x.values.ravel().tolist() for x in measured), strict=True)

    def _cluster_size(self) -> int:
        """Give the units in each cluster, whose number is varied by varying n."""
        size = self.settings.get("clusters") or self.settings.get("blocks")
        if not isinstance(size, int) or self.settings.get("units") is not None:
            raise InputError(
                "to find how many clusters are needed, leave out units and clusters, and set "
                "vary=n_clusters with their size, as in cluster_size=20"
            )
        return size

    def warn(self, notice: Notice) -> None:
        """Keep a warning, unless one that differs only in its figures is kept already."""
        self.messages.setdefault(notice.kind, notice)

    def table(self, fitted: Sequence[int]) -> "pd.DataFrame":
        """List every study, and whether the answer was `fitted` to it."""
        import pandas as pd

        table = pd.DataFrame(self.rows, columns=[self.key, self.measure, "mcse"])
        table[self.key] *= self.sign
        return table.assign(fitted=table.index.isin(fitted))
