"""Table 1 of Vazquez-Bare (2023), Journal of Econometrics, doi:10.1016/j.jeconom.2021.10.014."""

import numpy as np
import pandas as pd

import simlate


class Outcomes(simlate.DGP):
    def coefficients(self, network, rng):
        return {"u": rng.random(network.n)}

    def respond(self, population, z):
        exposed = population.network.within(1) @ z > 0
        return z, population["u"] < 0.75 + 0.13 * z + 0.12 * (1 - z) * exposed


class TwoStage(simlate.Assignment):
    def width(self, design):
        return 300 + design.network.n

    def assign(self, design, uniforms):
        k = design.network.n // 300
        weights = np.cumsum([1, *(k / min(t, k - t) for t in range(1, k)), 1])
        count = np.searchsorted(weights, weights[-1] * uniforms[:, :300, None])
        return (uniforms[:, 300:].reshape(-1, 300, k).argsort() < count).reshape(-1, 300 * k)


@simlate.estimator(batched=False)
def means(data):
    a, b = data.x[data.a], data.x[data.b]
    if min(len(a), len(b)) < 2:
        return {"estimate": np.nan, "size_a": len(a), "size_b": len(b)}
    found = {"estimate": a.mean() - b.mean(), "size_a": len(a), "size_b": len(b)}
    scores = data.a * (data.x - a.mean()) / len(a) - data.b * (data.x - b.mean()) / len(b)
    se = np.sqrt(a.var(ddof=1) / len(a) + b.var(ddof=1) / len(b))
    return found | {"se": se, "scores": scores}


@simlate.method(batched=False)
def wild(fit, draws=1000):
    error = variance = 0  # The first element of each is the sample's own.
    for v in (fit.scores[fit.data.a], fit.scores[fit.data.b]):
        sums = np.append(0, fit.rng.choice([-1.0, 1.0], (draws, len(v))) @ v)
        error, variance = error + sums, variance + (len(v) * v @ v - sums**2) / (len(v) - 1)
    t = error / np.where(variance > 1e-12, variance, np.inf) ** 0.5  # 0 where nothing varies
    (high, low), se = np.quantile(t[1:], [0.975, 0.025]), variance[0] ** 0.5
    return {"lower": fit.estimate - high * se, "upper": fit.estimate - low * se}


STUDY = {"dgp": Outcomes, "assignment": ["bernoulli", TwoStage], "p": 0.5, "resample": "population"}
STUDY |= {"cases": {k - 1: {"peers": k, "n": 300 * k, "t": k - 1} for k in range(3, 9)}}
STUDY |= {"estimands": {"ASEY": 0.12}, "estimator": means, "methods": ["own", wild]}
STUDY |= {"measures": {"variance": lambda ds: ds.estimate.var("rep", ddof=1)}, "reps": 5000}

if __name__ == "__main__":
    rows = list(paper := pd.read_csv(__file__.replace(".py", ".csv")))[:-1]
    ours = simlate.table(simlate.simulate(**STUDY), paper["measure"].unique(), rows, mcse=True)
    print(paper.join(ours.to_pandas(), on=rows).round(4).to_string(index=False))
