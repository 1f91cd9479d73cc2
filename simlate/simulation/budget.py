"""How many workers and how wide a batch the memory budget allows."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from simlate.core.errors import InputError
from simlate.estimation import contrasts_of
from simlate.networks.kernels import BitMatrix, entries
from simlate.simulation.repetitions import Analysis
from simlate.simulation.scenario import Scenario
from simlate.simulation.settings import Machine
from simlate.truth.diagnostics import GROUPS
from simlate.truth.true_values import Truth

DIAGNOSED_AT_ONCE = 4096
"""The most units, over several small scenarios, whose diagnostics one task computes."""

_GB = 1e9
_SHARE_OF_MACHINE = 0.8
_MAIN_PROCESS, _WORKER_PROCESS = 200e6, 70e6
# Results are held, stacked, and then copied by the measures.
_COPIES_OF_RESULTS = 4
_BYTES_PER_UNIT = 300
_DENSE_WIDTH = 64
_MOST_AUTOMATIC_JOBS = 8
_WORK_PER_WORKER = 20_000_000


def automatic_jobs() -> int:
    """Give the most processes that are started unasked."""
    from joblib import cpu_count

    return int(min(cpu_count(), _MOST_AUTOMATIC_JOBS))


@dataclass(frozen=True)
class Resources:
    """The local workers or the scheduler, and a batch's fixed width or the bytes it may take.

    `figure_jobs` is the number of processes that may draw figures. `asked` tells whether the user
    chose the workers.
    """

    jobs: int
    scheduler: str | None
    batch: int | str
    batch_bytes: float
    figure_jobs: int = 1
    asked: bool = True

    def sharing(self, jobs: int) -> "Resources":
        """Also use as many of `jobs` workers, which are running anyway, as the budget allows."""
        jobs = max(self.jobs, min(jobs, self.figure_jobs))
        return replace(self, jobs=jobs, batch_bytes=self.batch_bytes * self.jobs / jobs)

    def width(self, scenario: Scenario, analysis: Analysis) -> int:
        """Choose the repetitions in a batch: the fastest number that the budget allows."""
        if isinstance(self.batch, int):
            return self.batch
        fastest = scenario.width
        if any(isinstance(kernel, BitMatrix) for kernel in scenario.kernels.values()):
            # Unpacking a bit matrix costs the same for any width.
            fastest = max(fastest, _DENSE_WIDTH)
        return max(1, min(fastest, int(self.batch_bytes / _column_bytes(scenario, analysis))))


def _column_bytes(scenario: Scenario, analysis: Analysis) -> float:
    """Estimate the working memory of one repetition in a batch."""
    scores = len(contrasts_of(analysis.estimands)) + len(analysis.estimands)
    scores += 6 * scenario.estimator.weighs + 8 * scenario.estimator.adjusts
    squares = 4 * sum(len(x.centre) ** 2 for x in scenario.spec.regressors.values())
    draws = analysis.inference.bootstrap_draws
    draws = draws if math.isfinite(draws) else 0
    return 8 * (
        7 * scenario.source.n + (8 + scores) * len(scenario.spec.members) + 2 * draws + squares
    )


def work_per_rep(scenario: Scenario) -> float:
    """Estimate the time of one repetition, as the size of a ring network that takes as long."""
    pairs = sum(
        k.nnz / 8 if isinstance(k, BitMatrix) else entries(k) for k in scenario.kernels.values()
    )
    test = scenario.iem_test.test if scenario.iem_test else None
    return float(scenario.source.n * (1 + (test.draws / 4 if test else 0)) + pairs / 50)


class Budget:
    """The memory that a study of `repetitions`, over all its scenarios, may use."""

    def __init__(self, machine: Machine, analysis: Analysis, repetitions: int) -> None:
        import psutil

        self.machine, self.analysis, inference = machine, analysis, analysis.inference
        whole = _SHARE_OF_MACHINE * psutil.virtual_memory().total
        self.bytes = whole if isinstance(machine.memory, str) else machine.memory * _GB
        fields = len(inference.limits)
        each = 10 + 8 * fields * len(inference.methods) * len(inference.bandwidth)
        results = _COPIES_OF_RESULTS * each * len(analysis.estimands) * repetitions
        self.results = {"reps, or the size of the sweep": float(results)}

    def refuse_early(self, units: int) -> None:
        """Refuse a study that cannot fit even before its networks are built."""
        self._require({"n": _BYTES_PER_UNIT * units})

    def allot(self, scenarios: Sequence[Scenario], reps: int, truth: Truth) -> Resources:
        """Share the budget among workers, or refuse the study and say which key to change."""
        from joblib import cpu_count

        machine = self.machine
        matrices = {
            id(matrix): matrix
            for s in scenarios
            for matrix in (*s.kernels.values(), s.spec.interference, s.network.adjacency)
        }.values()
        held = sum(12 * entries(m) for m in matrices)
        fixed = {"n or the bandwidth": 2.0 * held}
        spare = self._require(fixed)
        if machine.scheduler:
            return Resources(1, machine.scheduler, machine.batch, self.bytes / 2)

        width = machine.batch if isinstance(machine.batch, int) else 1
        batch = width * max(_column_bytes(s, self.analysis) for s in scenarios)
        if truth.diagnostics:
            # Four sums in each of perhaps 24 cells, and some 30 other tallies, for each member.
            members = max(DIAGNOSED_AT_ONCE, *(len(s.spec.members) for s in scenarios))
            batch += 8 * (GROUPS + 3) * 126 * members
        jobs = figure_jobs = cpu_count() if machine.jobs == -1 else machine.jobs
        if isinstance(jobs, str):
            draws = reps + truth.diagnostics * truth.diagnostic_draws
            draws += 5 * reps * (truth.truth == "integrate")
            worthwhile = draws * sum(map(work_per_rep, scenarios)) / _WORK_PER_WORKER
            fitting = spare / (batch + _WORKER_PROCESS)
            figure_jobs = int(max(1, min(automatic_jobs(), fitting)))
            jobs = int(max(1, min(figure_jobs, worthwhile)))
        processes = _WORKER_PROCESS * jobs * (jobs > 1)
        self._require(fixed | {"jobs, batch or n": jobs * batch + processes})
        each, asked = (spare - processes) / jobs, machine.jobs != "auto"
        return Resources(jobs, None, machine.batch, each, int(figure_jobs), asked)

    def _require(self, needs: dict[str, float]) -> float:
        """Give the bytes that are left."""
        needs = self.results | needs
        total = _MAIN_PROCESS + sum(needs.values())
        if total > self.bytes:
            largest = max(needs, key=needs.__getitem__)
            raise InputError(
                f"this study needs about {total / _GB:,.2f} GB of memory and may use "
                f"{self.bytes / _GB:,.2f}; lower {largest}, or raise memory"
            )
        return float(self.bytes - total)
