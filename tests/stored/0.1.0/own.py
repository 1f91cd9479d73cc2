"""A user's DGP, as it was when the runs beside it were stored by release 0.1.0."""

from types import SimpleNamespace

import simlate

SIZES = SimpleNamespace(effect=1.5)


class Own(simlate.DGP):
    def coefficients(self, network, rng):
        return {"base": rng.normal(size=network.n), "takes": rng.random(network.n) < 0.7}

    def respond(self, population, z):
        d = z * population["takes"]
        return d, population["base"] + SIZES.effect * d
