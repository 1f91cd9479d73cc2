"""The simulations of Leung (2020), Review of Economics and Statistics, doi:10.1162/rest_a_00818."""

import numpy as np
import pandas as pd
from scipy import sparse, spatial

import simlate


def friends(n, rng):
    tree, x = spatial.KDTree(rng.random((n, 2))), rng.integers(2, size=n)
    i, j = tree.query_pairs((3.28294 / n) ** 0.5, output_type="ndarray").T
    v = -0.25 + 0.5 * (x[i] + x[j]) + rng.normal(size=len(i))
    kept, before = v > -0.25, None
    while not np.array_equal(kept, before):
        links = sparse.csr_array((1.0 * kept, (i, j)), (n, n))
        links += links.T
        kept, before = kept & ((v > 0) | ((links @ links)[i, j] > 0)), kept
    return links


def draw(network, rng):
    a, b1, b2, b3, b4 = rng.normal([[1], [1], [1], [-1], [-1]], size=(5, network.n))
    e = rng.normal(size=network.n)
    a, mean_e = (network.within(1) @ x / np.maximum(network.degrees, 1) for x in (a, e))
    return {"a": a, "b1": b1, "b2": b2, "b3": b3, "b4": b4, "e": e + mean_e}


def outcomes(units, z, linear=False):
    t, g = units.network.within(1) @ z, units.network.degrees[:, None]
    if linear:
        return z, -0.25 + 0.5 * z + 0.25 * t / np.maximum(g, 1) + units["e"]
    return z, units["a"] + units["b1"] * z + (units["b2"] + units["b3"] * t + units["b4"] * g) * t


@simlate.estimator(whole=True, batched=False)
def fits(data):
    t, g = data.exposure, data.network.degrees
    a, b = ((data.z == 0) & (t == level) & (g == 3) for level in (1, 0))
    x = np.column_stack([np.ones(len(t)), data.z, t / np.maximum(g, 1)])
    weights = x @ np.linalg.inv(x.T @ x)
    scores = weights * (data.y - x @ (slopes := data.y @ weights))[:, None]
    found = dict(zip(SLOPES, zip(slopes, scores.T, strict=True), strict=True))
    means = [data.y @ cell / cell.sum() for cell in (a, b)]
    scores = a * (data.y - means[0]) / a.sum() - b * (data.y - means[1]) / b.sum()
    sizes = {"size_a": a.sum(), "size_b": b.sum()}
    return found | {"spillover": {"estimate": means[0] - means[1], "scores": scores} | sizes}


SLOPES = {"intercept": -0.25, "direct": 0.5, "share": 0.25}
hc = simlate.method(name="hc")(lambda fit: np.sqrt((fit.scores**2).sum(axis=0)))
CASES = {"cells": {"estimands": {"spillover": -3}}, "linear": {"linear": True, "estimands": SLOPES}}
STUDY = {"dgp": simlate.DGP.from_functions(draw, outcomes), "network": friends, "n": [500, 1000]}
STUDY |= {"p": 0.3, "cases": CASES, "estimator": fits, "methods": ["hac", hc], "bandwidth": 2}
STUDY |= {"resample": "network", "reps": 3000}

if __name__ == "__main__":
    rows = list(paper := pd.read_csv(__file__.replace(".py", ".csv")))[:-1]
    ours = simlate.table(simlate.simulate(**STUDY), paper["measure"].unique(), rows, mcse=True)
    print(paper.join(ours.to_pandas(), on=rows).round(3).to_string(index=False))
