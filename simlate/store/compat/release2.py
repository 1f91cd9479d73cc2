"""The fingerprints of release 0.2.0, by which its stored work is recognised."""

from simlate.simulation.cache.code_text import syntax
from simlate.simulation.cache.fingerprint import contents, digests, reader_of
from simlate.simulation.study import Simulation


def parts(simulation: Simulation, position: int) -> tuple[str, ...]:
    """Return the hashes that release 0.2.0 stored for a scenario. It did not round floats."""
    entry = simulation.entries[position]
    assert entry.scenario is not None
    _, *rest = contents(entry.scenario, entry.covariates, simulation.analysis, simulation.truth)
    return digests(reader_of(entry.scenario, syntax, exact=True), ["0.2.0", *rest], entry.label)
