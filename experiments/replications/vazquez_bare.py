"""Table 1 of G. Vazquez-Bare (2023), Journal of Econometrics, doi:10.1016/j.jeconom.2021.10.014."""

import numpy as np

import simlate


class Outcomes(simlate.DGP):
    def coefficients(self, network, rng):
        return {"u": rng.random(network.n)}

    def respond(self, population, z):
        exposed = population.network.within(1) @ z > 0
        return z, population["u"] < 0.75 + 0.13 * z + 0.12 * (1 - z) * exposed


class TwoStage(simlate.Assignment):
    def width(self, design):
        return design.network.n + 300

    def assign(self, design, uniforms):
        k = design.network.n // 300
        weights = np.cumsum([1, *(k / min(t, k - t) for t in range(1, k)), 1])
        assigned = np.searchsorted(weights, weights[-1] * uniforms[:, :300, None])
        order = uniforms[:, 300:].reshape(-1, 300, k).argsort(axis=2)
        return (order < assigned).reshape(len(uniforms), -1)


@simlate.estimator(batched=False)
def means(data):
    a, b = data.x[data.a], data.x[data.b]
    sizes = {"size_a": len(a), "size_b": len(b)}
    if min(len(a), len(b)) < 2:
        return {"estimate": np.nan} | sizes
    scores = data.a * (data.x - a.mean()) / len(a) - data.b * (data.x - b.mean()) / len(b)
    se = np.sqrt(a.var(ddof=1) / len(a) + b.var(ddof=1) / len(b))
    return {"estimate": a.mean() - b.mean(), "se": se, "scores": scores} | sizes


@simlate.method(batched=False)
def wild(fit, draws=1000):
    cells = [fit.scores[cell] for cell in (fit.data.a, fit.data.b)]
    signs = [
        np.vstack([np.ones(len(v)), fit.rng.choice([-1.0, 1.0], (draws, len(v)))]) for v in cells
    ]
    sums = [s @ v for s, v in zip(signs, cells, strict=True)]
    se = (
        sum((len(v) * v @ v - s**2) / (len(v) - 1) for v, s in zip(cells, sums, strict=True)) ** 0.5
    )
    high, low = np.quantile(np.nan_to_num(sum(sums) / se)[1:], [0.975, 0.025])
    return {"lower": fit.estimate - high * se[0], "upper": fit.estimate - low * se[0]}


def variance(ds):
    return ds.estimate.var("rep", ddof=1)


def study(reps=5000):
    cases = {k - 1: {"peers": k, "n": 300 * k, "t": k - 1} for k in range(3, 9)}
    return simlate.simulate(
        dgp=Outcomes,
        cases=cases,
        assignment=["bernoulli", TwoStage],
        p=0.5,
        iem="count",
        estimands={"ASEY": 0.12},
        estimator=means,
        methods=["own", wild],
        measures=variance,
        resample="population",
        reps=reps,
    )


if __name__ == "__main__":
    ds = study(1000)
    print(
        simlate.table(
            ds,
            ["bias", "variance", "coverage", "length", "undefined", "size_b", "size_a"],
            ["assignment", "case"],
            "method",
        )
    )
