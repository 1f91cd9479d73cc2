"""The fingerprints of release 0.2.0, by which its stored work is recognised."""

from simlate.study.cache.fingerprint import contents, digests, reader_of
from simlate.study.cache.syntax import syntax
from simlate.study.plan.plan import Plan


def parts(plan: Plan, position: int) -> tuple[str, ...]:
    """Return the hashes that release 0.2.0 stored for a scenario. It did not round floats."""
    entry = plan.entries[position]
    assert entry.scenario is not None
    _, *rest = contents(entry.scenario, entry.covariates, plan.analysis, plan.truth)
    return digests(reader_of(entry.scenario, syntax, exact=True), ["0.2.0", *rest], entry.label)
