"""The check that a worker runs the code that this process has.

A worker imports a user's modules for itself, so it may have an older copy, or an edit that this
process has not loaded. Its results would then be stored as those of other code.
"""

import uuid
from typing import NamedTuple

import numpy as np

from simlate.arrays import Floats
from simlate.study.bytecode import instructions
from simlate.study.fingerprint import coded_parts, reader_of
from simlate.study.scenario import Scenario

_DRAWS = 2
# Another machine may differ in the last digits.
_TOLERANCE = 1e-10
_confirmed: set[str] = set()


class Witness(NamedTuple):
    """A scenario's code and what its first draws come to, under a name that is used once."""

    name: str
    totals: Floats
    code: str
    packages: set[str]

    @classmethod
    def of(cls, scenario: Scenario) -> "Witness":
        """Read the scenario in this process."""
        # By instructions, since code that was sent to a worker has no source there.
        totals, read = _totals(scenario), reader_of(scenario, instructions)
        return cls(uuid.uuid4().hex, totals, read(coded_parts(scenario)), read.packages)

    def confirms(self, scenario: Scenario) -> bool:
        """Tell whether a worker's copy of the scenario is the same; each worker looks once."""
        if self.name not in _confirmed:
            totals = _totals(scenario)
            if (np.abs(totals - self.totals) > _TOLERANCE * self.totals[:, 1:]).any():
                return False
            if reader_of(scenario, instructions, self.packages)(coded_parts(scenario)) != self.code:
                return False
            _confirmed.add(self.name)
        return True


def _totals(scenario: Scenario) -> Floats:
    """Give a weighted sum of each variable, and of its sizes; shape (variable, 2)."""
    sample, totals = scenario.sample("pilot", range(_DRAWS)), []
    for variable in (sample.draws.z, sample.draws.d, sample.draws.y, sample.exposure):
        values = np.nan_to_num(np.asarray(variable, float).ravel(), posinf=0, neginf=0)
        weighted = values * (2 + np.cos(np.arange(len(values))))
        totals.append([weighted.sum(), np.abs(weighted).sum()])
    return np.array(totals)
