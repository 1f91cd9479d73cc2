"""The user's own parts in the runs that release 0.2.0 stored here."""

import os

import numpy as np

import simlate


class Curved(simlate.DGP):
    def coefficients(self, network, rng):
        return {"base": np.exp(rng.normal(size=network.n)), "x": rng.normal(size=network.n)}

    def respond(self, population, z):
        return z, population["base"] + population["x"] + np.exp(z * population["x"] / 3)


@simlate.estimator()
def capped(data):
    x = data.x.clip(None, float(os.environ.get("CAP", "50")))
    a, b = (cell / cell.sum(axis=0) for cell in (data.a, data.b))
    high, low = (a * x).sum(axis=0), (b * x).sum(axis=0)
    return high - low, a * (x - high) - b * (x - low)
