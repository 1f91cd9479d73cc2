"""The test of an instrumental exposure mapping (IEM) in each repetition of a study."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from simlate.core.arrays import Floats, Ints, Sparse
from simlate.core.streams import Stream
from simlate.design.design import Design
from simlate.exposure import IEM, Draws
from simlate.randomisation.iem_test import IEMTest, UntestableError, refuse_responsive
from simlate.randomisation.refinement import NO_REFINEMENT, adds_to, natural_refinement
from simlate.randomisation.result import alpha_of

IEM_TEST_RECORDS = ("iem_p_value", "iem_p_value_d", "iem_rejected", "iem_rejected_d")
# The units, times the repetitions, whose redraws are held at once.
_AT_ONCE = 4096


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

    def run(self, draws: Draws, stream: Stream, reps: Ints, level: float) -> dict[str, Floats]:
        """Give `IEM_TEST_RECORDS` for repetitions `reps`, which are NaN where there is no test."""
        p, step = np.full((2, len(reps)), np.nan), max(1, _AT_ONCE // len(draws.z))
        for start in range(0, len(reps), step):
            some = slice(start, start + step)
            if self.test is not None:
                variables = [draws.y[:, some], draws.d[:, some]]
                found = self.test(draws.z[:, some], variables, stream.labelled(reps[some]))
                p[:, some] = found.test.p_value
        rejected = np.where(np.isnan(p), np.nan, p <= alpha_of(level))
        return dict(zip(IEM_TEST_RECORDS, [*p, *rejected], strict=True))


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
