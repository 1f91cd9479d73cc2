"""The test of an instrumental exposure mapping (IEM) in each repetition of a study."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from simlate.core.arrays import Floats, Ints, Sparse
from simlate.core.streams import Stream
from simlate.design.design import Design
from simlate.exposure import IEM, Draws
from simlate.randomisation.iem_test import IEMTest, UntestableError, refuse_responsive
from simlate.randomisation.redraws import spans
from simlate.randomisation.refinement import NO_REFINEMENT, adds_to, natural_refinement
from simlate.randomisation.result import alpha_of

IEM_TEST_RECORDS = ("iem_p_value", "iem_p_value_d", "iem_rejected", "iem_rejected_d")
# The units, times the repetitions, whose redraws are held at once.
_AT_ONCE = 8192
_SHARED_ARRAYS = 8


@dataclass(frozen=True, eq=False)
class PlannedIEMTest:
    """A scenario's test against the IEM named `against`; or, if there is none, why not."""

    against: str
    test: IEMTest | None
    obstacle: str = ""

    def marks(self, z: Floats) -> list[Any]:
        """List, for a fingerprint, what its numbers depend on and the finer exposure under `z`."""
        if (test := self.test) is None:
            return [self.obstacle]
        finer = test.against
        return [finer.iem, finer.units, finer(z), test.draws, test.regressors.matrix.data]


def run_iem_tests(
    planned: Sequence[PlannedIEMTest], draws: Draws, stream: Stream, reps: Ints, level: float
) -> list[dict[str, Floats]]:
    """Give each test's `IEM_TEST_RECORDS` for `reps`, which are NaN where there is no test."""
    p = np.full((len(planned), 2, len(reps)), np.nan)
    tests = {k: one.test for k, one in enumerate(planned) if one.test is not None}
    step = max(1, _AT_ONCE // len(draws.z))
    # Tests of IEMs with one radius often redraw the same units, and so use the same numbers.
    # Those are drawn once if the redraws fit in one batch, which bounds the memory that they take.
    few = all(len(spans(test.draws, len(draws.z))) == 1 for test in tests.values())
    for start in range(0, len(reps), step):
        some = slice(start, start + step)
        uniforms = lru_cache(_SHARED_ARRAYS if few else 0)(stream.labelled(reps[some]))
        variables = [draws.y[:, some], draws.d[:, some]]
        for k, test in tests.items():
            p[k, :, some] = test(draws.z[:, some], variables, uniforms).test.p_value
    rejected = np.where(np.isnan(p), np.nan, p <= alpha_of(level))
    return [dict(zip(IEM_TEST_RECORDS, x, strict=True)) for x in np.hstack([p, rejected])]


def plan_iem_test(
    design: Design,
    iem: IEM,
    against: tuple[str, IEM] | None,
    members: Ints,
    covariates: Mapping[str, Sparse],
    draws: int,
) -> PlannedIEMTest:
    """Plan the test against a named IEM, or the natural one; if there is none, say why."""
    network, inside = design.network, np.isin(np.arange(design.network.n), members)
    try:
        refuse_responsive(network, iem, against[1] if against else iem)
        against = against or natural_refinement(iem, network)
        if against is None:
            raise UntestableError(NO_REFINEMENT)
        if not adds_to(iem, against[1], network):
            raise UntestableError("against adds nothing to the IEM")
        return PlannedIEMTest(
            against[0], IEMTest.plan(design, iem, against[1], inside, covariates, draws)
        )
    except UntestableError as error:
        return PlannedIEMTest(against[0] if against else "none", None, str(error))
