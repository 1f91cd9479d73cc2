"""A program written against release 0.2.0. `released_2.json` is what it gave there.

Its numbers draw on every named random stream, so they also pin the streams' labels.
"""

import json
import sys

import numpy as np

import simlate
import simlate.plot

FIELD = {"n": 240, "reps": 12, "truth_draws": 100, "jobs": 1, "takeup": 0.7, "spillover": 0.03}


class Hubs(simlate.Assignment):
    """Its parameters have names that later became simlate's keys."""

    strata: float = 1.5
    fixed: int = 4

    def assign(self, design, uniforms):
        return uniforms < design.p * np.where(design.network.degrees > self.fixed, self.strata, 1)


class Coins(simlate.Assignment):
    def assign(self, design, uniforms):
        return uniforms < design.p

    def classes(self, design):
        return design.blocks

    def chance(self, design, unit, size, count):
        from scipy.stats import binom

        return binom.pmf(count, size, design.p)


@simlate.estimator()
def weighted(data):
    terms = (data.a / data.chance_a - data.b / data.chance_b) * data.x / len(data.x)
    return terms.sum(axis=0), terms - terms.mean(axis=0)


def studies():
    both = {"methods": ["hac", "bootstrap"], "bootstrap_draws": 50, **FIELD}
    return {
        "designs": simlate.simulate(
            "field",
            assignment=["bernoulli", "complete", "cluster", "saturation"],
            saturations=[0.2, 0.8],
            blocks=8,
            estimator=["paper", "ht", "hajek", "adjusted", "ols"],
            covariates="x",
            explained=0.3,
            eligible=0.8,
            **both,
        ),
        "own": simlate.simulate(
            "field", assignment=[Hubs, Coins], strata=1.2, fixed=3, estimator=weighted, **FIELD
        ),
        "robust": simlate.simulate(
            "field", estimator=["paper", "ht", "hajek", "ols"], iem="any", **FIELD
        ),
        "tested": simlate.simulate(
            "field",
            iem="any",
            against="count",
            test_draws=19,
            diagnostics=True,
            diagnostic_draws=200,
            **FIELD,
        ),
    }


def numbers():
    found, datasets = {}, studies()
    for name, ds in datasets.items():
        found[f"{name} dimensions"] = list(ds.length.dims)
        found[f"{name} variables"] = sorted(ds.data_vars)
        for measure in ("truth", "rmse", "length"):
            found[f"{name} {measure}"] = ds[measure].values.ravel().tolist()
    found["iem test"] = datasets["tested"].iem_p_value.values.ravel().tolist()
    found["diagnostics"] = datasets["tested"].complier_effect.values.ravel().tolist()

    units, network = simlate.regenerate(datasets["tested"], 3)
    units = units[["y", "d", "z"]].assign(village=np.arange(len(units)) // 6)
    keys = {"iem": "any", "bandwidth": 2, "estimator": ["hajek", "ols"], "clusters": "village"}
    table = simlate.estimate(units, network, effect="total", t=1, t0=0, **keys)
    found["estimate columns"] = list(table.columns)
    found["estimate"] = np.ravel(table[["estimate", "se", "p_value", "size"]]).tolist()
    peers = simlate.indirect(units, blocks="village", methods=["hac", "robust"])
    found["peers"] = np.ravel(peers[["estimate", "lower", "upper"]]).tolist()
    checks = simlate.check(units, network, iem="any", test_draws=99, p=0.5, bandwidth=2)
    found["check columns"] = list(checks.columns)
    found["check"] = checks.query("check in ('iem', 'balance')").p_value.tolist()
    return found


if __name__ == "__main__":
    json.dump({"names": simlate.__all__ + simlate.plot.__all__} | numbers(), sys.stdout)
