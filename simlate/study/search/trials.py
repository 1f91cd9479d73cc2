"""The studies that a search runs, and its answer."""

import hashlib
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from html import escape
from typing import TYPE_CHECKING, Any

from simlate.core.errors import InputError
from simlate.core.keys import checks
from simlate.core.keys.defaults import config
from simlate.core.notices import Notice
from simlate.dgp.base import ONE_POPULATION
from simlate.study.cache.results import ResultCache
from simlate.study.plan.prepare import prepare
from simlate.study.run.runner import run_plan

if TYPE_CHECKING:
    import pandas as pd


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
    """

    key: str
    value: float
    mcse: float
    lower: float
    upper: float
    target: str
    trials: "pd.DataFrame"

    def __str__(self) -> str:
        shown = [
            f"{math.ceil(x):,}" if self.key == "n" else f"{x:.3g}"
            for x in (self.value, self.lower, self.upper)
        ]
        verb = "gives" if self.target.startswith("the ") else "reaches"
        return (
            f"{self.key} = {shown[0]} {verb} {self.target} (95% Monte Carlo interval "
            f"{shown[1]} to {shown[2]})."
        )

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))

    def _repr_html_(self) -> str:
        trials = self.trials.to_html(index=False, float_format="{:.4g}".format)
        label = f"<summary>{len(self.trials)} studies</summary>"
        return f"<p><b>{escape(str(self))}</b></p><details>{label}{trials}</details>"


class Trials:
    """Runs studies that differ in one key, each call on a new population, and keeps their rows."""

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
        self.seed = checks.whole(0)("seed", settings.get("seed", config("config")["seed"]))
        self.level, self.reps = 0.95, 0
        self.rows: list[tuple[float, float, float]] = []
        self.messages: dict[tuple[str, str], Notice] = {}

    def run(self, values: list[float]) -> list[tuple[float, float, float]]:
        """Give each value of the key with its measure and that one's error."""
        values = [round(x) if self.key == "n" else x for x in values]
        seed = int.from_bytes(hashlib.sha256(f"{self.seed} {len(self.rows)}".encode()).digest()[:7])
        # Neither measure uses the true value, so any integration is kept to the least.
        fixed = {"seed": seed, "truth_draws": 100}
        plan = prepare(self.experiment, self.settings | {self.key: values}, fixed)
        lists = plan.axes | vars(plan.analysis) | vars(plan.analysis.inference) | {self.key: 0}
        if several := [k for k, v in lists.items() if checks.is_list(v) and len(v) > 1]:
            raise InputError(f"solve needs one scenario; give one value of {', '.join(several)}")
        if not self.rows:
            plan.display.idle(figures="solve draws none", verbose="solve has no tables")
        study = run_plan(plan, ResultCache())
        self.level, self.reps = plan.analysis.inference.level, study.sizes["rep"]
        for notice in (*plan.data.warnings, *(x for e in plan.entries for x in e.warnings)):
            if notice.code != ONE_POPULATION:
                self.warn(notice)
        names = (self.measure, f"{self.measure}_mcse", "intervals_used")
        for x, value, mcse, used in zip(
            values, *(study[k].values.ravel().tolist() for k in names), strict=True
        ):
            if self.measure == "power":
                # A repetition with no interval rejects nothing.
                value = (value * used if used else 0) / self.reps
                mcse = math.sqrt(value * (1 - value) / self.reps)
            self.rows.append((x, value, mcse))
            if self.progress:
                self.progress(f"{self.key}={x:.6g}: {self.measure.replace('_', ' ')} {value:.3g}")
        return self.rows[-len(values) :]

    def warn(self, notice: Notice) -> None:
        """Keep a warning, unless one that differs only in its figures is kept already."""
        self.messages.setdefault(notice.kind, notice)

    def table(self, fitted: Sequence[int]) -> "pd.DataFrame":
        """List every study, and whether the answer was `fitted` to it."""
        import pandas as pd

        table = pd.DataFrame(self.rows, columns=[self.key, self.measure, "mcse"])
        return table.assign(fitted=table.index.isin(fitted))
