"""Whether an assignment could have come from a design, and whether a scheme describes itself."""

import numpy as np
from scipy.special import bdtr, bdtrc

from simlate.core.arrays import Bools, Floats, Ints, divide
from simlate.core.errors import UserCodeError
from simlate.core.usercode import source_location
from simlate.design.design import Design, Randomisation
from simlate.design.laws import binomial, expected_count, quotas

_IMPOSSIBLE = 1e-12
_DRAWS, _FEWEST_DRAWS, _WORK, _DRAWS_CHECKED_SINGLY = 1000, 100, 10_000_000, 5
_CLEAR_AT_SES = 8
# Up to this share of a cluster's units are taken to have moved, and not to show another design.
_MOVED = 0.25
# The chance of refusing the saturations of a clean experiment.
_UNLIKE_DRAWN = 1e-5


def impossible(design: Design, z: Floats) -> str | None:
    """Say why a design could not have drawn `z`, of shape (n,) with NaN where it is unknown."""
    how = design.randomisation
    return design.scheme.fault(design, z) or (_contradiction(design, how, z) if how else None)


def _contradiction(design: Design, how: Randomisation, z: Floats) -> str | None:
    clusters, describe = how.unit_clusters(len(z)), design.frame.describe
    if how.saturations is not None:
        return _unlike_saturations(design, how, clusters, z)
    assigned, unassigned = (design.per_group(clusters, z == value) > 0 for value in (1, 0))
    if (mixed := (assigned & unassigned)[clusters] & design.eligible).any():
        share = divide(design.per_group(clusters, z), design.per_group(clusters, ~np.isnan(z)))
        moved = mixed & (np.abs(z - share[clusters]) > 0.5)
        if 0 < moved.sum() <= _MOVED * mixed.sum():
            return describe(
                moved,
                "have another Z than the rest of their cluster (z is what was assigned, and d what "
                "was received)",
            )
        return describe(mixed, f"are in clusters with both Z = 1 and Z = 0{_other_reading(design)}")
    if not how.fixed:
        excluded = design.eligible & (np.abs(z - how.p) == 1)
        return describe(excluded, "have a Z to which p gives no chance")
    strata, (total, expected) = how.unit_strata(len(z)), quotas(how, design.eligible)
    stratum_of = np.zeros(len(assigned), int)
    stratum_of[clusters[design.eligible]] = strata[design.eligible]
    least, most = (np.bincount(stratum_of, x, len(total)) for x in (assigned, unassigned))
    wrong = (least > np.ceil(expected)) | (total - most < np.floor(expected))
    groups = "blocks" if design.strata is None else "strata"
    where = f"{groups} whose assigned share" if how.individual else "strata whose share of clusters"
    what = f"are in {where} is not p (p=null takes each one's own)"
    return describe(wrong[strata] & design.eligible, what)


def _other_reading(design: Design) -> str:
    """Give the keys for a user who meant ``blocks`` as the strata of a cluster trial."""
    names = design.names
    if "blocks" not in names or "clusters" not in names or "strata" in names:
        return ""
    clusters, blocks = names["clusters"], names["blocks"]
    return f" (if {clusters} was assigned within {blocks}, set strata={blocks})"


def _unlike_saturations(
    design: Design, how: Randomisation, clusters: Ints, z: Floats
) -> str | None:
    """Name the units of clusters whose number assigned fits none of the saturations."""
    size, known, count = (
        design.per_group(clusters, x).astype(int) for x in (design.eligible, ~np.isnan(z), z)
    )
    shares = np.array(how.saturations)[:, None]
    what = "are in clusters whose assigned share fits none of saturations"
    if how.fixed:
        expected = expected_count(shares, size)
        fits = (count <= np.ceil(expected)) & (count + size - known >= np.floor(expected))
        wrong, what = ~fits.any(axis=0), f"{what} (with fixed=false it need not be exact)"
    else:
        wrong = binomial(known, count, shares).mean(axis=0) < _IMPOSSIBLE
    return design.frame.describe(wrong[clusters] & design.eligible, what)


def unlike_drawn(design: Design, z: Floats, drawn: Floats) -> Bools:
    """Mark the units whose cluster has a Z that fits another saturation than the one in `drawn`.

    Unless the numbers are fixed, the units may be a sample, so the test is binomial: of each
    cluster, and of all the clusters at each saturation.
    """
    how, wrong = design.randomisation, np.zeros(len(z), bool)
    assert how is not None
    levels, shares = np.unique(drawn, return_inverse=True)[1], np.array(how.saturations)[:, None]
    for groups in (design.blocks, levels):
        size, known, count = (
            design.per_group(groups, x).astype(int) for x in (design.eligible, ~np.isnan(z), z)
        )
        own = np.zeros(len(size))
        own[groups[design.eligible]] = drawn[design.eligible]
        if how.fixed:
            expected = expected_count(own, size)
            unlike = (count > np.ceil(expected)) | (count + size - known < np.floor(expected))
            return np.asarray(unlike[groups] & design.eligible)
        tails = np.minimum(bdtr(count, known, own), bdtrc(count - 1, known, own))
        nearer = np.abs(count - shares * known).min(axis=0) < np.abs(count - own * known)
        wrong = (nearer & (tails < _UNLIKE_DRAWN / len(size)))[groups] & design.eligible
        if wrong.any():
            break
    return wrong


def check_description(design: Design) -> None:
    """Refuse a user's scheme whose draws plainly contradict its `randomisation`."""
    if (how := design.randomisation) is None:
        return
    cause = _malformed(design, how)
    if cause is None:
        count = int(np.clip(_WORK // design.network.n, _FEWEST_DRAWS, _DRAWS))
        z = design.sample(np.random.default_rng(0), count)
        found = (_contradiction(design, how, one) for one in z.T[:_DRAWS_CHECKED_SINGLY])
        cause = next(filter(None, found), None) or _unlikely(design, how, z)
    if cause:
        raise UserCodeError(
            f"randomisation of the assignment {design.scheme.name}"
            f"{source_location(design.scheme.randomisation)} does not describe its draws: {cause}; "
            "mend it, or leave it out"
        )


def _malformed(design: Design, how: Randomisation) -> str | None:
    shape, p = (design.network.n,), np.asarray(how.p)
    if p.shape not in ((), shape) or not ((p >= 0) & (p <= 1)).all():
        return f"p must be a probability, or an array of them of shape {shape}"
    for name, groups in (("clusters", how.clusters), ("strata", how.strata)):
        numbered = isinstance(groups, np.ndarray) and groups.dtype.kind == "i"
        if groups is not None and not (numbered and groups.shape == shape and groups.min() >= 0):
            return f"{name} must be an array of whole numbers from 0, of shape {shape}"
    if how.saturations is not None and how.clusters is None:
        return "saturations need clusters"
    return None


def _unlikely(design: Design, how: Randomisation, z: Floats) -> str | None:
    """Compare many draws with the declared probabilities, and with independence if declared."""
    (n, draws), eligible = z.shape, design.eligible
    p, counts = how.unit_p(n) * eligible, z.sum(axis=1).astype(int)
    tails = np.minimum(bdtr(counts, draws, p), bdtrc(counts - 1, draws, p))
    if (wrong := tails < _IMPOSSIBLE).any():
        return design.frame.describe(wrong, "are not assigned with probability p")
    residuals = z - p[:, None]
    if _has_nonzero_mean(residuals.sum(axis=0)):
        return "the share that it assigns is not p"
    if not how.independent_units:
        return None
    # Covariances between all pairs, linked pairs and pairs within a block.
    squares = (residuals**2).sum(axis=0)
    in_blocks = [np.sum(np.bincount(design.blocks, one) ** 2) for one in residuals.T]
    linked = (residuals * (design.network.adjacency @ residuals)).sum(axis=0)
    products = (residuals.sum(axis=0) ** 2 - squares, linked, in_blocks - squares)
    if any(map(_has_nonzero_mean, products)):
        return "its units are not assigned independently"
    return None


def _has_nonzero_mean(values: Floats) -> bool:
    return bool(abs(values.mean()) > _CLEAR_AT_SES * values.std() / np.sqrt(len(values)) + 1e-6)
