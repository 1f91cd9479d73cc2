"""Noise with a given correlation within blocks, between neighbours and with covariates."""

import numpy as np
from scipy.special import ndtri, owens_t

from simlate.core.arrays import Bools, Floats, Ints
from simlate.core.errors import InputError
from simlate.networks import Network


def standardised(values: Floats, strata: Ints) -> Floats:
    """Give each stratum a mean of 0 and a variance of 1, where it varies."""
    sizes = np.maximum(np.bincount(strata), 1)
    centred = values - (np.bincount(strata, values) / sizes)[strata]
    scale = np.sqrt(np.bincount(strata, centred**2) / sizes)[strata]
    return np.asarray(centred / np.where(scale > 0, scale, 1))


def evenly(values: Floats, strata: Ints) -> Floats:
    """Replace values by ``(rank + 0.5) / size`` within each stratum, with ranks counted from 0."""
    sizes, rank = np.bincount(strata), np.empty(len(values))
    rank[np.lexsort((values, strata))] = np.arange(len(values))
    return np.asarray((rank - (np.cumsum(sizes) - sizes)[strata] + 0.5) / sizes[strata])


def threshold_for(outcomes: Floats, mean: Floats | float, place: Floats) -> Floats:
    """Give thresholds that a probability of `mean` exceeds exactly where `outcomes` are one.

    `place`, between 0 and 1, spreads them evenly on that side, which leaves an effect room to act.
    """
    return np.where(outcomes == 1, place * mean, mean + place * (1 - mean))


def latent_correlation(correlation: float, mean: float) -> float:
    """Return the correlation of two normals that gives their indicators this `correlation`.

    Each indicator is one with probability `mean`. This solves ``P(both are one) = mean**2 +
    correlation * mean * (1 - mean)``.
    """
    if not correlation or not 0 < mean < 1:
        return correlation

    from scipy.optimize import brentq

    def excess(rho: float) -> float:
        both = mean - 2 * owens_t(ndtri(mean), np.sqrt((1 - rho) / (1 + rho)))
        return float(both - mean**2 - correlation * mean * (1 - mean))

    return float(brentq(excess, 0, 1))


def mixed(
    network: Network,
    blocks: Ints,
    index: Floats,
    shares: tuple[float, float, float],
    rng: np.random.Generator,
) -> Floats:
    """Draw correlated standard normals, shape (n,), as a weighted sum of four components.

    The components are one shared within each of `blocks`, one shared between neighbours, the
    standardised covariate `index`, and independent noise. `shares` sets the first three: the
    correlation added within blocks, that added between neighbours, and the share of variance that
    `index` explains.
    """
    within, between, explained = shares
    own, source, common = rng.normal(size=(3, network.n))
    local = source
    if between:
        sizes = network.adjacency @ np.ones(network.n)
        local = (source + network.adjacency @ source) / np.sqrt(sizes + 1)
        reach = max(neighbour_correlation(local, network), 1e-9)
        if between > reach:
            raise InputError(
                "neighbours' outcomes cannot be that alike on this network; lower "
                f"neighbour_correlation to about {reach / between:.0%} of its value"
            )
        between /= reach
    left = 1 - within - between - explained
    if left < 0:
        raise InputError(
            "icc, neighbour_correlation and explained ask for more than all of the outcome's "
            "variance; lower one of them"
        )
    parts = ((within, common[blocks]), (between, local), (explained, index), (left, own))
    return np.asarray(sum(np.sqrt(share) * part for share, part in parts))


def neighbour_correlation(values: Floats, network: Network) -> float:
    """Return the correlation between neighbours: the mean product of their standardised values."""
    scores = standardised(values, np.zeros(len(values), int))
    return float(scores @ (network.adjacency @ scores) / max(1, network.adjacency.nnz))


def intraclass_correlation(values: Floats, blocks: Ints, inside: Bools) -> float:
    """Return the mean product of standardised values over pairs in the same block.

    Only the units marked in `inside` count.
    """
    blocks = blocks[inside]
    scores, sizes = standardised(values[inside], 0 * blocks), np.bincount(blocks)
    products = (np.bincount(blocks, scores) ** 2).sum() - scores @ scores
    return float(products / max(1, sizes @ (sizes - 1)))
