"""Checking that a worker runs the same code as this process.

A worker imports a user's modules for itself, so it may have an older copy, or an edit that this
process has not loaded. Its results would then be cached under the fingerprint of different code.
"""

import uuid
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from simlate.study.cache.bytecode import instructions
from simlate.study.cache.fingerprint import coded_parts, estimates_digest, reader_of
from simlate.study.scenario import Scenario

_DRAWS = 2
_confirmed: set[str] = set()


class CodeCheck(NamedTuple):
    """A hash of a scenario's code and of a few draws, which a worker compares with its own.

    Attributes
    ----------
    name : str
        Unique to this check, so that each worker makes it only once.
    packages : set of str
        The packages whose code went into the digest.
    """

    name: str
    estimands: Sequence[str]
    digest: str
    packages: set[str]

    @classmethod
    def of(cls, scenario: Scenario, estimands: Sequence[str] = ("ADEY",)) -> "CodeCheck":
        """Compute the check from this process's copy of the scenario."""
        return cls(uuid.uuid4().hex, estimands, *_digest(scenario, estimands, ()))

    def confirms(self, scenario: Scenario) -> bool:
        """Tell, in a worker, whether its copy of the scenario has the same hash."""
        if self.name not in _confirmed:
            if _digest(scenario, self.estimands, self.packages)[0] != self.digest:
                return False
            _confirmed.add(self.name)
        return True


def _digest(
    scenario: Scenario, estimands: Sequence[str], packages: Iterable[str]
) -> tuple[str, set[str]]:
    """Hash a scenario's code and its first draws, and name the packages whose code was read."""
    sample = scenario.sample("pilot", range(_DRAWS))
    results = [vars(sample.draws), sample.exposure, estimates_digest(scenario, estimands)]
    # Hash the bytecode, since code that was sent to a worker has no source there.
    read = reader_of(scenario, instructions, packages)
    return read([coded_parts(scenario), results]), read.packages
