"""How many workers and how wide a batch the memory budget allows."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from simlate.arrays import batch_width
from simlate.errors import InputError
from simlate.estimation import contrasts_of
from simlate.networks.dense import BitMatrix
from simlate.study.scenario import Scenario
from simlate.study.settings import Settings
from simlate.truth.diagnostics import GROUPS

_GB = 1e9
_SHARE_OF_MACHINE = 0.8
_MAIN_PROCESS, _WORKER_PROCESS = 200e6, 70e6
# Results are held, stacked, and then copied by the measures.
_COPIES_OF_RESULTS = 4
_BYTES_PER_UNIT = 300
_DENSE_WIDTH = 64
_MOST_AUTOMATIC_JOBS = 8
_WORK_PER_WORKER = 20_000_000


@dataclass(frozen=True)
class Resources:
    """The number of local workers, and the bytes that each may give to a batch."""

    jobs: int
    batch_bytes: float


def column_bytes(scenario: Scenario, settings: Settings) -> float:
    """Estimate the working memory of one repetition in a batch."""
    scores = len(contrasts_of(settings.estimands)) + len(settings.estimands)
    draws = settings.bootstrap_draws if math.isfinite(settings.bootstrap_draws) else 0
    return 8 * (7 * scenario.world.n + (8 + scores) * len(scenario.inquiry.members) + 2 * draws)


def width_for(scenario: Scenario, settings: Settings, resources: Resources) -> int:
    """Choose the repetitions in a batch: the fastest number that the budget allows."""
    if isinstance(settings.batch, int):
        return settings.batch
    fastest = batch_width(scenario.world.n)
    if _is_dense(scenario):
        # Unpacking a bit matrix costs the same for any width.
        fastest = max(fastest, _DENSE_WIDTH)
    return max(1, min(fastest, int(resources.batch_bytes / column_bytes(scenario, settings))))


def work_per_rep(scenario: Scenario) -> float:
    """Estimate the time of one repetition, counted in units of a ring."""
    pairs = sum(k.nnz / 8 if isinstance(k, BitMatrix) else k.nnz for k in scenario.kernels.values())
    return float(scenario.world.n + pairs / 50)


def refuse_early(settings: Settings) -> None:
    """Refuse a study that cannot fit even before its networks are built."""
    networks = _BYTES_PER_UNIT * sum(settings.grid.get("n", ()))
    _require(settings, {"reps, or the size of the sweep": _results(settings), "n": networks})


def allot(settings: Settings, scenarios: Sequence[Scenario]) -> Resources:
    """Share the budget among workers, or refuse the study and say which key to change."""
    from joblib import cpu_count

    matrices = {
        id(matrix): matrix
        for s in scenarios
        for matrix in (
            *s.kernels.values(),
            s.inquiry.interference,
            s.world.population.network.adjacency,
        )
    }
    held = sum(m.bits.nbytes if isinstance(m, BitMatrix) else 12 * m.nnz for m in matrices.values())
    fixed = {"reps, or the size of the sweep": _results(settings), "n or the bandwidth": 2 * held}
    if settings.backend != "local":
        _require(settings, fixed)
        return Resources(1, _budget(settings) / 2)

    width = settings.batch if isinstance(settings.batch, int) else 1
    batch = width * max(column_bytes(s, settings) for s in scenarios)
    if settings.diagnostics:
        # Four sums in each of perhaps 24 cells, and some 30 other tallies, for each member.
        batch += 8 * (GROUPS + 3) * 126 * max(len(s.inquiry.members) for s in scenarios)
    spare = _budget(settings) - _MAIN_PROCESS - sum(fixed.values())
    jobs = cpu_count() if settings.jobs == -1 else settings.jobs
    if isinstance(jobs, str):
        draws = settings.reps + settings.diagnostics * settings.diagnostic_draws
        draws += 5 * settings.reps * (settings.truth == "integrate")
        worthwhile = draws * sum(map(work_per_rep, scenarios)) / _WORK_PER_WORKER
        fitting = spare / (batch + _WORKER_PROCESS)
        jobs = int(max(1, min(cpu_count(), _MOST_AUTOMATIC_JOBS, worthwhile, fitting)))
    processes = _WORKER_PROCESS * jobs * (jobs > 1)
    _require(settings, fixed | {"jobs, batch or n": jobs * batch + processes})
    return Resources(jobs, (spare - processes) / jobs)


def _is_dense(scenario: Scenario) -> bool:
    return any(isinstance(kernel, BitMatrix) for kernel in scenario.kernels.values())


def _results(settings: Settings) -> float:
    fields = 5 if "robust" in settings.methods else 3
    per_estimate = 10 + 8 * fields * len(settings.methods) * len(settings.bandwidth)
    estimates = math.prod(map(len, settings.grid.values())) * len(settings.estimands)
    return _COPIES_OF_RESULTS * per_estimate * estimates * settings.most_reps


def _budget(settings: Settings) -> float:
    if isinstance(settings.memory, str):
        import psutil

        return float(_SHARE_OF_MACHINE * psutil.virtual_memory().total)
    return settings.memory * _GB


def _require(settings: Settings, needs: dict[str, float]) -> None:
    total, budget = _MAIN_PROCESS + sum(needs.values()), _budget(settings)
    if total > budget:
        raise InputError(
            f"this study needs about {total / _GB:,.2f} GB of memory and may use "
            f"{budget / _GB:,.2f}; lower {max(needs, key=needs.__getitem__)}, or raise memory"
        )
