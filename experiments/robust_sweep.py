"""Where the robust method holds its level, where it does not, and what it costs.

    python experiments/robust_sweep.py outputs/robust [--hubs EDGES.csv] [--villages EDGES.csv]

Prints a Markdown table. Every case is a stored study, so an interrupted sweep carries on.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import xarray as xr

import simlate


def _take_up(population, z):
    return population["gamma0"] + z + population.network.within(1) @ z >= 0


def _coefficients(network, rng):
    return {key: rng.normal(mean, 1, network.n) for key, mean in (("gamma0", -1.5), ("e", 0))}


def skewed(population, z):
    """Give log-normal outcomes, which take-up doubles."""
    d = _take_up(population, z)
    return d, np.exp(1.5 * population["e"]) * (1 + d)


def binary(population, z):
    """Give an outcome that 5% have without the treatment and 26% with it."""
    d = _take_up(population, z)
    return d, population["e"] + d > 1.645


def cases(hubs: str | None, villages: str | None) -> dict[str, dict]:
    """List the studies, each by its name."""
    own = [simlate.DGP.from_functions(_coefficients, respond) for respond in (skewed, binary)]
    nearest = {"n": [500, 1000], "iem": "count", "t": 1, "bandwidth": 2, "truth_draws": 50_000}
    far = nearest | {"dgp": "linear_in_means", "n": 1000, "bandwidth": [2, "auto"]}
    found = {
        "ring": {},
        "stand_in": {"experiment": "network", "truth": "exact"},
        "small_cells": {"dgp": "dgp1", "n": [100, 200], "L": 2, "iem": "incorrect"},
        "skewed": nearest | {"dgp": own[0]},
        "binary": nearest | {"dgp": own[1]},
        "long_range": far | {"rho": [0.5, 0.9]},
    }
    real = {"experiment": "network", "truth": "exact", "threshold": 3}
    if villages:
        found["villages"] = real | {"network": villages, "degree": 6, "bandwidth": [2, 3]}
    if hubs:
        real |= {"network": hubs, "threshold": 2}
        found["hubs_degree_4"] = real | {"degree": 4, "bandwidth": [2, 3]}
        found["hubs_everyone"] = real | {"degree": None, "bandwidth": 2}
        found["hubs_wide"] = real | {"degree": 4, "bandwidth": [5, 6]}
    return found


def row(name: str, ds: xr.Dataset) -> str:
    """Sum a study up over its scenarios, bandwidths and estimands."""
    hac, robust = (ds.sel({"method": method}) for method in ("hac", "robust"))
    cells = [name, str(robust.coverage.size)]
    for one in (hac, robust):
        gap = abs(one.coverage - 0.95).mean()
        cells.append(f"{one.coverage.min():.3f} to {one.coverage.max():.3f} ({gap:.4f})")
    for estimands in (["ADEY", "AIEY"], ["LADE", "LAIE"]):
        cost = (robust.median_length / hac.median_length).sel(estimand=estimands)
        cells.append(f"{np.median(cost):.3g}")
    failed = 1 - robust.intervals_used.min() / ds.sizes["rep"]
    return (
        "| " + " | ".join([*cells, f"{robust.unbounded_share.max():.0%}", f"{failed:.1%}"]) + " |"
    )


def main() -> None:
    """Run each case and print its row."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path)
    parser.add_argument("--hubs", help="an edge list with hubs")
    parser.add_argument("--villages", help="an edge list of many small communities")
    parser.add_argument("--reps", type=int, default=10_000)
    given = parser.parse_args()
    warnings.simplefilter("ignore", simlate.ResultWarning)
    print(
        "| case | cells | hac | robust | length, contrasts | length, ratios | unbounded | failed |"
    )
    print("|---" * 8 + "|")
    for name, settings in cases(given.hubs, given.villages).items():
        common = {"methods": ["hac", "robust"], "reps": given.reps, "out": given.out / name}
        print(row(name, simlate.simulate(**settings, **common)), flush=True)


if __name__ == "__main__":
    main()
