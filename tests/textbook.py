"""The paper's formulas as printed: dense, one repetition, and sharing no code with simlate."""

import itertools
import math

import numpy as np
from scipy import stats


def distances(adjacency):
    """Floyd and Warshall's all-pairs distances."""
    dist = np.where(adjacency > 0, 1.0, np.inf)
    np.fill_diagonal(dist, 0)
    for k in range(len(dist)):
        dist = np.minimum(dist, dist[:, [k]] + dist[[k], :])
    return dist


def ipw(x, first, second):
    """The inverse probability weighted contrast and its V-hat (Sections 4.1 and C.1)."""
    p1, p0 = first.mean(), second.mean()
    mu1, mu0 = (x * first / p1).mean(), (x * second / p0).mean()
    w = x * (first / p1 - second / p0)
    return mu1 - mu0, w - mu1 / p1 * first + mu0 / p0 * second


def wald(top, bottom):
    return top[0] / bottom[0], top[1] / bottom[0] - top[0] / bottom[0] ** 2 * bottom[1]


@np.errstate(invalid="ignore", divide="ignore")  # an estimand that is not in use may be undefined
def estimates(y, d, z, exposure, dist, s, radius, t, t0, at_z):
    """Every estimand, as (estimate, V-hat)."""
    near = (dist >= 1) & (dist <= radius)
    z, exposure = z[s], exposure[s]
    out = {}
    for letter, x in (("Y", y), ("D", d)):
        out["ADE" + letter] = ipw(x[s], (z == 1) & (exposure == t), (z == 0) & (exposure == t))
        out[f"ADE{letter}_marginal"] = ipw(x[s], z == 1, z == 0)
        out["AIE" + letter] = ipw((near @ x)[s], z == 1, z == 0)
        out["AOE" + letter] = ipw(((dist <= radius) @ x)[s], z == 1, z == 0)
        held = (z == at_z) | (at_z == "any")
        out["ASE" + letter] = ipw(x[s], held & (exposure == t), held & (exposure == t0))
        out["ATE" + letter] = ipw(x[s], (z == 1) & (exposure == t), (z == 0) & (exposure == t0))
    return out | {name: wald(out[top], out[bottom]) for name, (top, bottom) in RATIOS.items()}


RATIOS = {
    "LADE": ("ADEY", "ADED"),
    "LADE_marginal": ("ADEY_marginal", "ADED_marginal"),
    "LAIE": ("AIEY", "ADED_marginal"),
    "LAIE2": ("AIEY", "AIED"),
    "LAOE": ("AOEY", "ADED_marginal"),
    "LASE": ("ASEY", "ASED"),
    "LATE": ("ATEY", "ATED"),
}


def hac_variance(v, dist, s, b):
    m = len(v)
    return (np.outer(v, v) * (dist[np.ix_(s, s)] <= b)).sum() / m / m


def omega_root(dist, s, b):
    balls = [set(np.flatnonzero(row <= b)) for row in dist[np.ix_(s, s)]]
    omega = np.array([[len(i & j) for j in balls] for i in balls]) / np.mean(list(map(len, balls)))
    values, vectors = np.linalg.eigh(omega)
    return vectors * np.sqrt(values.clip(0)) @ vectors.T


def all_assignments(n, p):
    """Every assignment, shape (n, 2**n), and its probability."""
    z = np.array(list(itertools.product([0.0, 1.0], repeat=n))).T.copy()
    return z, p ** z.sum(axis=0) * (1 - p) ** (n - z.sum(axis=0))


def respond(name, coefficients, dist, z, *, L=None, threshold=None, gamma1=None, gamma2=1):
    """Appendix G's equations for D and Y."""
    c = coefficients
    if name == "network":
        exposed = (dist == 1) @ z >= threshold
        d = c["gamma0"] + (gamma1 or 0.7) * z + c["gamma2"] * exposed >= 0
        return 1.0 * d, c["beta0"] + c["beta1"] * d
    g = 1.0 * ((dist >= 1) & (dist <= L))
    if name == "dgp1":
        d = c["gamma0"] + (gamma1 or 1) * z + gamma2 * g @ z >= 0
        return 1.0 * d, c["beta0"] + c["beta1"] * d
    d = c["gamma0"] + (gamma1 or 1) * z >= 0
    return 1.0 * d, c["beta0"] + c["beta1"] * d + c["beta2"] * (g @ d)


def true_values(y, d, z, exposure, weight, dist, s, radius, t, t0, at_z):
    """The estimands by their definitions, from all assignments and their probabilities.

    Units that cannot be in both cells of a contrast are left out of it.
    """

    def contrast(x, first, second):
        reach = [i for i in s if weight[first[i]].sum() > 0 and weight[second[i]].sum() > 0]
        gaps = [
            np.average(x[i, first[i]], weights=weight[first[i]])
            - np.average(x[i, second[i]], weights=weight[second[i]])
            for i in reach
        ]
        return np.mean(gaps) if gaps else np.nan

    out = {}
    for letter, x in (("Y", y), ("D", d)):
        out["ADE" + letter] = contrast(x, (z == 1) & (exposure == t), (z == 0) & (exposure == t))
        out[f"ADE{letter}_marginal"] = contrast(x, z == 1, z == 0)
        out["AIE" + letter] = contrast(((dist >= 1) & (dist <= radius)) @ x, z == 1, z == 0)
        out["AOE" + letter] = contrast((dist <= radius) @ x, z == 1, z == 0)
        held = (z == at_z) | (at_z == "any")
        out["ASE" + letter] = contrast(x, held & (exposure == t), held & (exposure == t0))
        out["ATE" + letter] = contrast(x, (z == 1) & (exposure == t), (z == 0) & (exposure == t0))
    for name, (top, bottom) in RATIOS.items():
        out[name] = out[top] / out[bottom] if abs(out[bottom]) > 1e-12 else np.nan
    return out


def weighted(x, a, b, chance_a, chance_b, estimator, covariates=None):
    """Sections 6 and 7 of the method, as written: the estimate, its scores, and the weights."""
    m, weights = len(x), [cell / chance for cell, chance in ((a, chance_a), (b, chance_b))]
    w_a, w_b = (w / w.sum() for w in weights)
    if estimator == "ht":
        g = (weights[0] - weights[1]) * x / m
        return g.sum(), g - g.sum() / m, (w_a, w_b)
    c = np.ones((m, 1))
    if estimator == "adjusted":
        c = np.c_[c, covariates - covariates.mean(axis=0)]
    means, scores = [], []
    for w in (w_a, w_b):
        inverse = np.linalg.inv(c.T @ np.diag(w) @ c)
        beta = inverse @ c.T @ np.diag(w) @ x
        means.append(beta[0])
        scores.append(w * (c @ inverse[:, 0]) * (x - c @ beta))
    return means[0] - means[1], scores[0] - scores[1], (w_a, w_b)


def robust_critical(v, weights, kernel, level):
    """The critical value c of sections 3 and 6."""
    q = sum(w**2 for w in weights)
    s = q.sum()
    e = sum(w @ w - 2 * w**2 @ kernel @ w + (w @ w) * (w @ kernel @ w) for w in weights)
    u = v**2 / (v @ v)
    df = (e / s) / (u @ kernel @ u - u @ u + q @ q / s**2)
    return stats.t.ppf((1 + level) / 2, df) * np.sqrt(s / e)


def design_law(name, p, blocks, eligible, saturations=None):
    """Every assignment that a design can give, shape (n, count), and its probability."""
    n = len(blocks)
    p, z = np.broadcast_to(p, n), all_assignments(n, 0.5)[0]
    weight = 1.0 * ~z[~eligible].any(axis=0)
    for block in set(blocks[eligible]):
        own, rate = z[(blocks == block) & eligible], p[(blocks == block) & eligible]
        count, size = own.sum(axis=0), len(own)
        if name == "bernoulli":
            weight *= np.where(own == 1, rate[:, None], 1 - rate[:, None]).prod(axis=0)
        elif name == "cluster":
            weight *= rate[0] * (count == size) + (1 - rate[0]) * (count == 0)
        elif name == "saturation":
            weight *= np.mean([s**count * (1 - s) ** (size - count) for s in saturations], axis=0)
        else:
            ways = np.array([math.comb(size, int(k)) for k in count])
            weight *= np.clip(1 - abs(count - round(rate[0] * size, 9)), 0, 1) / ways
    return z[:, weight > 0], weight[weight > 0]


def block_kernel(dist, s, bandwidth, radius, clusters):
    """Section 8's N."""
    h = 1.0 * (dist <= radius) @ (clusters[:, None] == np.unique(clusters))
    return ((dist <= bandwidth) | (h @ h.T > 0))[np.ix_(s, s)]


def robust_trial(a, r, x, coefficients, kernel, inside, clusters=None, strata=None):
    """Section 11, as written: se and df, for weights a, residuals r, regressors X and the map L."""
    n, between = len(a), 0
    if strata is not None:
        same = 1.0 * (strata[:, None] == strata)
        h = inside / np.maximum(same @ inside, 1)
        mean, total = same @ (h * r), same @ a
        between = np.sum((total * mean) ** 2 / same.sum(axis=1))
        r, a = inside * (r - mean), a - total * h
    sigma = np.eye(n)
    if clusters is not None:
        together = 1.0 * (clusters[:, None] == clusters)
        pairs = (together - np.eye(n)) * np.outer(inside, inside)
        rho = np.clip(r @ pairs @ r / pairs.sum() / (r @ r / inside.sum()), 0, 0.9)
        sigma = (1 - rho) * sigma + rho * together
    s, u, v = a @ sigma @ a, a[:, None] * x, a * r
    kept = s - 2 * np.trace(u.T @ kernel @ np.diag(a) @ sigma @ coefficients.T)
    kept = (kept + np.trace(u.T @ kernel @ u @ coefficients @ sigma @ coefficients.T)) / s
    if strata is not None:
        within = kernel * same
        each = [(h * (strata == k), a * (strata == k)) for k in set(strata)]
        back = sum((hk @ sigma @ hk) * (ak @ within @ ak) for hk, ak in each)
        kept *= (s - 2 * (a * (sigma @ h)) @ within @ a + back) / s
    share = v**2 / (v @ v)
    df = kept / (share @ kernel @ share - share @ share + np.sum(a**4) / (a @ a) ** 2)
    return np.sqrt(v @ kernel @ v / kept + between), df


def fixed_cluster_law(clusters, strata, eligible, p=None, saturations=None):
    """Every outcome of a design with fixed numbers: Z and saturations, (n, count), and weights."""

    def subsets(items, expected):
        for k in {math.floor(expected), math.ceil(expected)}:
            for chosen in itertools.combinations(items, k):
                yield chosen, (1 - abs(k - expected)) / math.comb(len(items), k)

    def first_stage(own, stratum):
        if saturations is None:
            for chosen, weight in subsets(own, round(p[strata == stratum][0] * len(own), 9)):
                yield {c: 1.0 * (c in chosen) for c in own}, weight
            return
        levels = range(len(saturations))
        every = itertools.product(levels, repeat=len(own))
        even = [x for x in every if np.ptp(np.bincount(x, minlength=len(levels))) <= 1]
        for drawn in even:
            yield dict(zip(own, np.take(saturations, drawn), strict=True)), 1 / len(even)

    stages = [
        list(first_stage(sorted(set(clusters[eligible & (strata == k)])), k))
        for k in set(strata[eligible])
    ]
    outcomes = []
    for picks in itertools.product(*stages):
        shares = {c: share for drawn, _ in picks for c, share in drawn.items()}
        members = {c: np.flatnonzero(eligible & (clusters == c)) for c in shares}
        second = [subsets(members[c], round(shares[c] * len(members[c]), 9)) for c in shares]
        for chosen in itertools.product(*second):
            z = np.isin(np.arange(len(clusters)), [i for units, _ in chosen for i in units])
            weight = math.prod(w for _, w in (*picks, *chosen))
            outcomes.append((1.0 * z, [shares.get(c, 0.0) for c in clusters], weight))
    z, saturation, weights = map(np.array, zip(*outcomes, strict=True))
    return z.T.copy(), saturation.T.copy(), weights
