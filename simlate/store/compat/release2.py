"""The fingerprints of releases 0.2.0 and 0.3.0, by which their stored work is recognised.

Both hashed every population in full, and 0.2.0 did not round floats.
"""

from simlate.simulation.cache.code_text import syntax
from simlate.simulation.cache.fingerprint import Fingerprint, contents, digests, reader_of
from simlate.simulation.cache.hasher import Hasher
from simlate.simulation.study import Simulation


def parts(simulation: Simulation, position: int, version: str = "0.2.0") -> tuple[str, ...]:
    """Return the hashes that one of those releases stored for a scenario."""
    entry = simulation.entries[position]
    built = simulation.scenarios.built(entry.place)
    _, *rest = contents(built, simulation.analysis, simulation.truth)
    read = reader_of(built.scenario, syntax, exact=version == "0.2.0")
    return digests(read, [version, *rest], entry.label)


def is_of_release3(fingerprint: Fingerprint) -> bool:
    """Tell whether release 0.3.0 made a fingerprint."""
    return fingerprint.parts[:1] == digests(Hasher(syntax), ["0.3.0"], "")
