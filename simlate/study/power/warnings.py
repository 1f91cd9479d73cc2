"""The warnings of a plan."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from simlate.core.notices import Notice
from simlate.estimation.messages.warnings import ABOUT_CELLS
from simlate.inputs.design import CLUSTERS_NOT_ASSIGNED
from simlate.measures.planned import Row
from simlate.study.plan.build.builder import Built
from simlate.study.plan.field_warnings import DESIGN_AXES, EFFECTS_DIFFER
from simlate.study.power.cases import Case, Planning

_NOTICEABLE = 0.01
# A test is too liberal if it rejects this much more often than its level, beyond chance.
_EXCESS = 0.04
# What these warn of is bias, which a ranking against the global effect measures.
_MEASURED = (*ABOUT_CELLS, "conservative")


def case_warnings(built: Built, planning: Planning) -> list[Notice]:
    """Give a case's warnings, less those that a comparison of designs answers."""
    scenario, notices, idle = built.scenario, built.warnings, set[str]()
    if len(planning.outline.grid["assignment"]) > 1:
        idle.add(CLUSTERS_NOT_ASSIGNED)
    if planning.offered and scenario.iem.reads:
        idle.update(_MEASURED)
    return [notice for notice in notices if notice.code not in idle]


def merged(notices: Sequence[list[Notice]], cases: Sequence[Case]) -> Iterator[Notice]:
    """Give once each warning that differs only in its figures, with the cases that it concerns."""
    alike: dict[tuple[str, str], list[tuple[Notice, Case]]] = {}
    for own, case in zip(notices, cases, strict=True):
        for notice in own:
            alike.setdefault(notice.kind, []).append((notice, case))
    for found in alike.values():
        scope = _shared([case.labels for _, case in found], [case.labels for case in cases])
        yield found[0][0]._replace(text=found[0][0].text + scope)


def _shared(some: Sequence[dict[str, Any]], every: Sequence[dict[str, Any]]) -> str:
    """Name, in brackets, the labels that `some` rows share and the others do not."""
    common = [
        f"{key}={value}"
        for key, value in some[0].items()
        if all(x[key] == value for x in some) and not all(x[key] == value for x in every)
    ]
    return f" ({' '.join(common)})" if common else ""


def result_warnings(rows: Sequence[Row], level: float) -> Iterator[Notice]:
    """Warn of missing intervals, of tests that reject too often, and of unlike designs."""
    labels = [{"estimand": row.estimand} | row.labels for row in rows]
    if failing := [k for k, row in enumerate(rows) if row.failed > _NOTICEABLE]:
        most = max(rows[k].failed for k in failing)
        yield Notice(
            "failed_repetitions",
            f"Up to {most:.0%} of the repetitions give no interval, as a cell is empty or too "
            "small, and count as not detecting the "
            f"effect{_shared([labels[k] for k in failing], labels)}.",
        )
    sizes = {k: row.curve(np.zeros(1))[0] for k, row in enumerate(rows) if row.rank is None}
    if liberal := [k for k, x in sizes.items() if x > 1 - level + _EXCESS + 2 * rows[k].power[1]]:
        yield Notice(
            "liberal_test",
            f"With no effect, a test would reject up to {max(sizes[k] for k in liberal):.0%} of "
            "the "
            f"time, so its power is overstated{_shared([labels[k] for k in liberal], labels)}.",
        )
    if _effects_differ(rows):
        yield EFFECTS_DIFFER


def _effects_differ(rows: Sequence[Row]) -> bool:
    """Tell whether rows that differ only in their design have different true values."""
    first: dict[tuple[Any, ...], Row] = {}
    for row in rows:
        held = (x for key, x in row.labels.items() if key not in DESIGN_AXES)
        other = first.setdefault((row.estimand, *held), row)
        if abs(row.effect - other.effect) > 4 * np.hypot(row.effect_mcse, other.effect_mcse) + 1e-9:
            return True
    return False
