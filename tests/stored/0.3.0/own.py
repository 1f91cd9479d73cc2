"""The user's own parts in the runs that release 0.3.0 stored here."""

import simlate


class Spilling(simlate.DGP):
    spill: float = 0.5

    def coefficients(self, network, rng):
        return {"base": rng.normal(size=network.n), "willing": rng.random(network.n) < 0.7}

    def respond(self, population, z):
        d = z * population["willing"]
        return d, population["base"] + d + self.spill * (population.network.within(1) @ d)


@simlate.iem(radius=1)
def enough(draws, network, least=1):
    return network.within(1) @ draws.z >= least


@simlate.estimator()
def capped(data, cap=50):
    x = data.x.clip(None, cap)
    a, b = (cell / cell.sum(axis=0) for cell in (data.a, data.b))
    high, low = (a * x).sum(axis=0), (b * x).sum(axis=0)
    return high - low, a * (x - high) - b * (x - low)
