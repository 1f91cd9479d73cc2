"""How often each test of `simlate check` rejects: figures of docs/explanation/evidence.md.

    python experiments/check_rates.py [REPETITIONS]

The test of the exposure mapping has that many repetitions, 2,000 by default, on a geometric graph
of 1,200 units. The other checks have half as many, there and on a small, dense network.
"""

import sys
import warnings
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

import simlate
from simlate.networks import GENERATORS

N, DEGREE = 1200, 4.6
_rng = np.random.default_rng(0)
PLACES = _rng.random((N, 2))
_apart = np.abs(PLACES[:, None] - PLACES)
_near = (np.minimum(_apart, 1 - _apart) ** 2).sum(axis=2) < DEGREE / (np.pi * N)
NETWORK = simlate.Network.from_edges(*sparse.csr_array(_near).nonzero(), N)
NOISE = _rng.normal(size=N)
BASE = NOISE + 0.5 * NETWORK.degrees + 2 * np.sin(2 * np.pi * PLACES).sum(axis=1)


def squares(side: int) -> pd.Series:
    """Cut the map into squares."""
    return pd.Series((PLACES * side).astype(int) @ [side, 1], name="square")


DESIGNS: dict[str, dict[str, Any]] = {
    "bernoulli": {"p": 0.5},
    "complete, 16 strata": {"assignment": "complete", "strata": squares(4), "p": 0.5},
    "cluster, 400 squares": {"assignment": "cluster", "clusters": squares(20), "p": 0.5},
    "saturation, 16 clusters": {
        "assignment": "saturation",
        "clusters": squares(4),
        "saturations": [0.25, 0.75],
    },
}


class Spillover(simlate.DGP):
    """With `each` at zero, `any` is correct, and outcomes depend on place and degree."""

    each: float = 0.0

    def coefficients(self, network: Any, rng: Any) -> dict[str, Any]:
        """Take the fixed outcomes."""
        return {"base": NOISE if self.each else BASE}

    def respond(self, population: Any, z: Any) -> tuple[Any, Any]:
        """Add the effects."""
        count = population.network.within(1) @ z
        return z, population["base"] + z + (self.each * count if self.each else count > 0)


def iem_test(reps: int) -> None:
    """Print the size and power of `any` against `count` under each design."""
    print("| design | focal units | size | power |\n|---|---|---|---|")
    for name, design in DESIGNS.items():
        keys = {"iem": "any", "against": "count", "estimands": "ADEY_marginal", "bandwidth": 1}
        keys |= {"methods": "hac", "reps": reps, "truth_draws": 100, "jobs": 1}
        ds = simlate.simulate(dgp=Spillover, each=[0, 0.8], network=NETWORK, **keys, **design)
        rates = zip(ds.iem_rejection.values.flat, ds.iem_rejection_mcse.values.flat, strict=True)
        shown = " | ".join(f"{rate:.3f} ({error:.3f})" for rate, error in rates)
        print(f"| {name} | {ds.focal_units.values.flat[0]} | {shown} |", flush=True)


def on_data(reps: int, network: simlate.Network, base: Any, iem: str) -> None:
    """Print how often each line of `check` has p <= 0.05, where every null is true."""
    rng, tables = np.random.default_rng(1), []
    kind = rng.random(network.n)
    for rep in range(reps):
        z = rng.random(network.n) < 0.5
        d = (kind < 0.2) | (kind < 0.7) & z
        variables = {"z": 1 * z, "d": 1 * d, "y": base + d}
        found = simlate.check(network=network, iem=iem, test_draws=99, seed=rep, **variables)
        tables.append(found.dropna(subset="p_value"))
    table = pd.concat(tables).assign(rejected=lambda x: x["p_value"] <= 0.05)
    rates = table.groupby(["check", "subject"])["rejected"].agg(["mean", "sem", "count"])
    print(f"\n{network.n:,} units, iem={iem}", rates.round(3), sep="\n", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", simlate.ResultWarning)
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 2000
    iem_test(count)
    on_data(count // 2, NETWORK, BASE, "any")
    dense = GENERATORS["small_world"](300, mean_degree=10)
    for iem in ("constant", "any"):
        on_data(count // 2, dense, NOISE[: dense.n], iem)
