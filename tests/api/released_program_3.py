"""A program written against release 0.3.0. `released_3.json` is what it gave there."""

import json
import sys

import numpy as np

import simlate
import simlate.plot

FIELD = {"n": 200, "reps": 10, "truth_draws": 100, "jobs": 1, "takeup": 0.7, "spillover": 0.03}


class Stepped(simlate.DGP):
    """It counts on a whole number staying one, and on None leaving a default alone."""

    steps: int = 1
    spill: float = 0.3

    def coefficients(self, network, rng):
        return {"base": rng.normal(size=network.n)}

    def respond(self, population, z):
        y = population["base"] + z
        for _ in range(self.steps):
            y = y + self.spill * (population.network.within(1) @ z)
        return z, y


def studies():
    return {
        "populations": simlate.simulate(
            "field", populations=3, eligible=0.8, estimator=["paper", "adjusted"], **FIELD
        ),
        "survey": simlate.simulate(
            "field", populations=2, survey={"missed": 0.2}, attrition=0.1, **FIELD
        ),
        "ring": simlate.simulate(
            dgp="dgp1", n=100, L=2, iem=["correct", "any"], bandwidth=3, reps=10, populations=2
        ),
        "own": simlate.simulate(
            "design", dgp=Stepped, steps=np.array([1.0, 2.0]), spill=None, n=100, reps=10
        ),
    }


def assignments(survey):
    units, edges = survey["baseline"], survey["edges"]
    designs = {
        "bernoulli": {"p": 0.3},
        "complete": {"assignment": "complete", "strata": "district"},
        "cluster": {"assignment": "cluster", "clusters": "village", "strata": "district"},
        "graph": {"assignment": "cluster", "clusters": "graph:2", "network": edges},
        "saturation": {"assignment": "saturation", "clusters": "village"}
        | {"saturations": [0.2, 0.8]},
    }
    for name, keys in designs.items():
        z = simlate.assign(units, seed=20270301, **keys)["z"]
        yield f"assign {name}", [np.packbits(z).tobytes().hex()]


def numbers():
    found, survey = {}, simlate.example()
    for name, ds in studies().items():
        found[f"{name} dimensions"] = list(ds.length.dims)
        found[f"{name} variables"] = sorted(ds.data_vars)
        for measure in ("truth", "rmse", "coverage", "length", "subpopulation_size"):
            found[f"{name} {measure}"] = ds[measure].values.ravel().tolist()
    found |= assignments(survey)

    keys = {"y": ["y", "income"], "by": "sex", "covariates": "age", "estimator": "adjusted"}
    keys |= {"methods": ["robust", "randomisation"], "test_draws": 99, "bandwidth": 1}
    table = simlate.estimate(survey["endline"], survey["edges"], estimands="ADEY", **keys)
    found["estimate columns"] = list(table.columns)
    found["estimate"] = np.ravel(table[["estimate", "se", "p_value", "p_adjusted"]]).tolist()

    keys = {"n": 400, "assignment": "cluster", "clusters": [5, 10], "icc": 0.1, "takeup": 0.8}
    planned = simlate.plan(**keys, populations=8, reps=8, jobs=1)
    found["plan columns"], found["plan attributes"] = list(planned.columns), sorted(planned.attrs)
    found["plan"] = np.ravel(planned[["clusters", "effect", "power", "mcse"]]).tolist()
    return found


if __name__ == "__main__":
    json.dump({"names": simlate.__all__ + simlate.plot.__all__} | numbers(), sys.stdout)
