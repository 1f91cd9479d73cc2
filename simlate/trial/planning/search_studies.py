"""The studies that a search runs, and its answer."""

import hashlib
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from html import escape
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from simlate.config import keys
from simlate.config.defaults import config
from simlate.config.display import Display
from simlate.core.errors import InputError, Notice
from simlate.dgp.field import Field
from simlate.dgp.population import ONE_POPULATION
from simlate.estimation.meanings import in_words
from simlate.simulation.assumptions import assumptions, meanings
from simlate.simulation.build.builder import Builder
from simlate.simulation.cache.result_cache import ResultCache
from simlate.simulation.engine.runner import run_simulation
from simlate.simulation.outline import Outline, outline, plan_outline
from simlate.trial.planning.plan_request import Case
from simlate.trial.planning.power import mean_and_error, rejection_rates
from simlate.trial.planning.simulator import USUAL_REPS, Simulator

if TYPE_CHECKING:
    import pandas as pd

_COUNTS = ("n", "clusters")
_Measured: TypeAlias = tuple[list[tuple[float, float]], list[Notice]]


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
            if self.key == "clusters"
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
        self.level, self.reps = 0.95, 0
        self.rows: list[tuple[float, float, float]] = []
        self.messages: dict[tuple[str, str], Notice] = {}

    def run(self, values: list[float]) -> list[tuple[float, float, float]]:
        """Give each value of the key with its measure and that one's error."""
        values = [round(x) if self.key in _COUNTS else x for x in values]
        study = self._outline(values)
        if not self.rows:
            Display.of(study.keys).idle(figures="solve draws none")
        self.level = study.analysis.inference.level
        # A field experiment's power varies much between populations, and they are quick to draw.
        quick = study.grid["dgp"][0].kind is Field and study.keys["backend"] == "local"
        pooled = quick and self.measure == "power" and not study.study.precision
        results, notices = (
            self._over_populations(study) if pooled else self._on_one_population(study)
        )
        for notice in (x for x in (*study.data.warnings, *notices) if x.code != ONE_POPULATION):
            self.warn(notice)
        for x, (value, mcse) in zip(values, results, strict=True):
            self.rows.append((x, value, mcse))
            if self.progress:
                self.progress(f"{self.key}={x:.6g}: {self.measure.replace('_', ' ')} {value:.3g}")
        return self.rows[-len(values) :]

    def _outline(self, values: list[float]) -> Outline:
        seed = int.from_bytes(hashlib.sha256(f"{self.seed} {len(self.rows)}".encode()).digest()[:7])
        # Neither measure uses the true value, so any integration is kept to the least.
        fixed = {"seed": seed, "truth_draws": 100}
        key, size = ("n", self._cluster_size()) if self.key == "clusters" else (self.key, 1)
        study = outline(self.experiment, self.settings | {key: [size * x for x in values]}, fixed)
        lists = study.grid.axes | vars(study.analysis) | vars(study.analysis.inference) | {key: 0}
        if several := [k for k, v in lists.items() if keys.is_list(v) and len(v) > 1]:
            raise InputError(f"solve needs one scenario; give one value of {', '.join(several)}")
        return study

    def assumed(self, value: float) -> tuple[str, ...]:
        """Say what the study at the answer assumes, and which effect it is about."""
        study = self._outline([math.ceil(value) if self.key in _COUNTS else float(f"{value:.3g}")])
        ((_, point),), (name,) = study.grid, study.analysis.estimands
        builder = Builder(study.study.seed, study.analysis, study.data, typical=False)
        scenario = builder.build(point, checked=False).scenario
        cause, affected, *_ = meanings(scenario, [name])[name]
        about = f"{in_words(name)}: how {cause} changes {affected}."
        return *assumptions([(point, scenario)], study.analysis), about

    def _on_one_population(self, study: Outline) -> _Measured:
        # The answer is a mean over populations, so each must be a plain draw.
        plan = plan_outline(study, typical=False)
        found = run_simulation(plan, ResultCache())
        self.reps, names = (
            found.sizes["rep"],
            (self.measure, f"{self.measure}_mcse", "intervals_used"),
        )
        values, errors, used = (found[name].values.ravel() for name in names)
        if self.measure == "power":
            # A repetition with no interval rejects nothing.
            values = np.nan_to_num(values) * used / self.reps
            errors = np.sqrt(values * (1 - values) / self.reps)
        notices = [notice for entry in plan.entries for notice in entry.warnings]
        return list(zip(values.tolist(), errors.tolist(), strict=True)), notices

    def _over_populations(self, study: Outline) -> _Measured:
        """Share a study's repetitions among many populations, as ``simlate plan`` does."""
        count = max(2, math.ceil(study.study.reps / USUAL_REPS))
        simulator, self.reps = Simulator.of(study, USUAL_REPS), count * USUAL_REPS
        cases = [Case({}, point) for _, point in study.grid]
        notices = [x for case in cases for x in simulator.first(case).warnings]
        found = simulator.run([(case, 0) for case in cases], range(count))
        return [mean_and_error(rejection_rates(x.sets)) for x in found], notices

    def _cluster_size(self) -> int:
        """Give the units in each cluster, whose number is varied by varying n."""
        size = self.settings.get("clusters") or self.settings.get("blocks")
        if not isinstance(size, int) or self.settings.get("units") is not None:
            raise InputError(
                "vary=clusters finds how many clusters of one size are needed; leave out units, "
                "and give that size, as in clusters=20"
            )
        return size

    def warn(self, notice: Notice) -> None:
        """Keep a warning, unless one that differs only in its figures is kept already."""
        self.messages.setdefault(notice.kind, notice)

    def table(self, fitted: Sequence[int]) -> "pd.DataFrame":
        """List every study, and whether the answer was `fitted` to it."""
        import pandas as pd

        table = pd.DataFrame(self.rows, columns=[self.key, self.measure, "mcse"])
        return table.assign(fitted=table.index.isin(fitted))
