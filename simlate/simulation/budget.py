"""How many workers and how wide a batch the memory budget allows."""

import math
import uuid
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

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
_BYTES_PER_UNIT, _BYTES_PER_SCENARIO = 300, 10_000
# Building a population is about the work of so many repetitions.
POPULATION_COST = 12
# Building a scenario for one repetition takes as long as a repetition of so many more units.
_UNITS_OF_BUILDING = 20_000
# The work, for each unit, of one draw of the integrator and of the diagnostics.
INTEGRATION_COST, DIAGNOSTIC_COST = 0.25, 0.6
_DENSE_WIDTH = 64
_MOST_AUTOMATIC_JOBS = 8
_WORK_PER_WORKER = 20_000_000
# In the narrow batches of a plan, a repetition takes as long as if it had so many more units.
_UNITS_OF_OVERHEAD = 1700


def machine_bytes() -> float:
    """Give the memory that a command may use, unless it is told otherwise."""
    import psutil

    return float(_SHARE_OF_MACHINE * psutil.virtual_memory().total)


def automatic_jobs() -> int:
    """Give the most processes that are started unasked."""
    from joblib import cpu_count

    return int(min(cpu_count(), _MOST_AUTOMATIC_JOBS))


@dataclass(frozen=True)
class Resources:
    """The local workers or the scheduler, and a batch's fixed width or the bytes it may take.

    `most_jobs` is the number of workers that would fit. `asked` tells whether the user chose the
    workers. Workers that have run a user's code serve only studies of one `generation`.
    """

    jobs: int
    scheduler: str | None
    batch: int | str
    batch_bytes: float
    most_jobs: int = 1
    asked: bool = True
    generation: str = field(default_factory=lambda: uuid.uuid4().hex)

    def sharing(self, jobs: int) -> "Resources":
        """Also use as many of `jobs` workers, which are running anyway, as the budget allows."""
        jobs = max(self.jobs, min(jobs, self.most_jobs))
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
    own = 2 * len(scenario.source.population.coefficients) if scenario.resampling else 0
    own += 2 * scores * scenario.estimator.whole
    return 8 * (
        (7 + own) * scenario.source.n
        + (8 + scores) * len(scenario.spec.members)
        + 2 * draws
        + squares
    )


def work_per_rep(scenario: Scenario) -> float:
    """Estimate the time of one repetition, as the size of a ring network that takes as long."""
    pairs = sum(
        k.nnz / 8 if isinstance(k, BitMatrix) else entries(k) for k in scenario.kernels.values()
    )
    test = scenario.iem_test.test if scenario.iem_test else None
    per_unit = 1 + (test.draws / 4 if test else 0)
    if how := scenario.resampling:
        per_unit += INTEGRATION_COST * how.draws * bool(scenario.derived(scenario.estimands or ()))
    alone = _UNITS_OF_BUILDING + POPULATION_COST * scenario.source.n if scenario.recipe else 0
    return float(scenario.source.n * per_unit + pairs / 50 + alone)


class Budget:
    """The memory that a study may use, with so many `points` in its grid.

    `sized_by` is the key that sets both its `populations` and its `reps`, if one does.
    """

    def __init__(
        self,
        machine: Machine,
        analysis: Analysis,
        points: int,
        populations: int,
        reps: int,
        sized_by: str = "",
    ) -> None:
        self.machine, self.analysis, self.populations = machine, analysis, populations
        self.bytes = machine_bytes() if isinstance(machine.memory, str) else machine.memory * _GB
        inference = analysis.inference
        each = 10 + 8 * len(inference.limits) * len(inference.methods) * len(inference.bandwidth)
        results = _COPIES_OF_RESULTS * each * len(analysis.estimands) * reps + _BYTES_PER_SCENARIO
        cause = sized_by or ("populations" if populations > reps else "reps")
        self.results = {f"{cause}, or the size of the sweep": float(results * points * populations)}

    def refuse_early(self, units: int) -> None:
        """Refuse a study that cannot fit even before its networks are built."""
        self._require({"n": _BYTES_PER_UNIT * units})

    def allot(
        self, scenarios: Sequence[Scenario], reps: int, truth: Truth, *, averaged: bool
    ) -> Resources:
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
        if machine.scheduler or not scenarios:
            return Resources(1, machine.scheduler, machine.batch, self.bytes / 2)

        width = machine.batch if isinstance(machine.batch, int) else 1
        batch = width * max(_column_bytes(s, self.analysis) for s in scenarios)
        if self.populations > 1 or any(s.recipe for s in scenarios):
            # Each worker builds its own.
            batch += held + _BYTES_PER_UNIT * sum(s.source.n for s in scenarios)
        if truth.diagnostics:
            # Four sums in each of perhaps 24 cells, and some 30 other tallies, for each member.
            members = max(DIAGNOSED_AT_ONCE, *(len(s.spec.members) for s in scenarios))
            batch += 8 * (GROUPS + 3) * 126 * members
        jobs = most = cpu_count() if machine.jobs == -1 else machine.jobs
        if isinstance(jobs, str):
            draws = reps + truth.diagnostics * truth.diagnostic_draws
            draws += 5 * reps * (truth.truth == "integrate")
            per_rep = sum(map(work_per_rep, scenarios))
            if averaged and self.populations > 1:
                per_rep += _UNITS_OF_OVERHEAD * len(scenarios)
                per_rep *= (1 + len(self.analysis.estimands)) / 2
            worthwhile = self.populations * (draws + POPULATION_COST) * per_rep / _WORK_PER_WORKER
            fitting = spare / (batch + _WORKER_PROCESS)
            most = int(max(1, min(automatic_jobs(), fitting)))
            jobs = int(max(1, min(most, worthwhile)))
        processes = _WORKER_PROCESS * jobs * (jobs > 1)
        self._require(fixed | {"jobs, batch or n": jobs * batch + processes})
        each, asked = (spare - processes) / jobs, machine.jobs != "auto"
        return Resources(jobs, None, machine.batch, each, int(most), asked)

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
