"""A program written against release 0.1.0. `released.json` is what it gave there."""

import json
import sys

import numpy as np

import simlate
import simlate.plot
from simlate.plot import bias


class Village(simlate.DGP):
    """Its parameters have names that later became simlate's keys, or always were."""

    spillover: float = 0.0
    baseline: float = 0.0
    direct: float = 1.0
    target: float = 1.0
    eligible: float = 1.0
    effect: float = 1.0
    level: float = 3.0
    p: float = 0.0

    def coefficients(self, network, rng):
        return {"noise": rng.normal(size=network.n), "willing": rng.random(network.n)}

    def respond(self, population, z):
        d = z * (population["willing"] < self.eligible)
        others = self.spillover * (population.network.within(1) @ d)
        own = self.direct * self.target * self.effect * self.level * self.p * d
        return d, self.baseline + population["noise"] + own + others


@simlate.iem(radius=1)
def enough(draws, network, clusters=1):
    return network.within(1) @ draws.z >= clusters


def numbers():
    found = {}
    ring = simlate.simulate(dgp="dgp2", n=[90, 120], L=2, reps=40, bandwidth=["L+1", "auto"])
    own = simlate.simulate(
        dgp=Village,
        iem=enough,
        n=200,
        reps=30,
        truth_draws=200,
        spillover=[0, 0.5],
        baseline=2,
        direct=0.7,
        target=2,
        eligible=0.6,
        effect=1.5,
        clusters=[1, 2],
    )
    keys = {"n": 400, "degree": 6, "threshold": 3, "bandwidth": 2, "reps": 20, "truth_draws": 200}
    blocks = simlate.simulate(network="geometric", assignment="complete", blocks=20, **keys)
    for name, ds in {"ring": ring, "own": own, "blocks": blocks}.items():
        found[f"{name} dimensions"] = list(ds.length.dims)
        for measure in ("truth", "rmse", "length"):
            found[f"{name} {measure}"] = ds[measure].values.ravel().tolist()[::5]
    assert bias(ring).axes

    units, network = simlate.regenerate(ring.sel(n=120, iem="correct"), 3)
    tables = {
        "direct": simlate.direct(units, network, exposure="exposure", t=1, bandwidth=3),
        "indirect": simlate.indirect(units, network, radius=2, methods="bootstrap"),
        "overall": simlate.overall(units, {"path": network.adjacency}, bandwidth="2K"),
        "spillover": simlate.spillover(units, network, exposure="any", t=1, t0=0, at_z=0),
    }
    for name, table in tables.items():
        found[f"{name} estimands"] = list(table.index)
        found[name] = np.ravel(table[["estimate", "se", "p_value", "size"]]).tolist()
    answer = simlate.solve(length=0.8, methods="hac", reps=100)
    return found | {"solve": [answer.value, answer.mcse]}


if __name__ == "__main__":
    json.dump({"names": simlate.__all__ + simlate.plot.__all__} | numbers(), sys.stdout)
