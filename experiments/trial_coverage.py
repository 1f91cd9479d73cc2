"""Coverage of the robust interval with strata, pairs, unequal clusters and covariates.

    python experiments/trial_coverage.py [--villages HOUSEHOLDS.csv EDGES.csv]

Outcomes have variance 1 within strata and a correlation of 0.1 within clusters, and the strata's
means have a standard deviation of 0.7. Of the assigned, 70% take up. Each setting has 40
populations of 100 repetitions.
"""

import argparse
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

import simlate

POPULATIONS, REPS = 40, 100
MODEL = {"outcome": "continuous", "baseline": "mean", "noise": 1, "takeup": 0.7, "direct": 0.3}
METHODS = {"methods": ["hac", "robust"], "estimator": "hajek"}


def frame(sizes: Any, strata: Any, rng: np.random.Generator) -> pd.DataFrame:
    """Make the units of clusters of these sizes and strata, with five covariates of clusters."""
    strata = np.broadcast_to(strata, len(sizes))
    clusters = pd.DataFrame(rng.normal(size=(len(sizes), 5)), columns=[f"x{k}" for k in range(5)])
    clusters["stratum"], clusters["village"] = strata, np.arange(len(sizes))
    clusters["mean"] = rng.normal(0, 0.7, strata.max() + 1)[strata]
    clusters["p"] = np.where(strata % 2, 0.75, 0.25)
    return clusters.loc[clusters.index.repeat(sizes)].reset_index(drop=True)


def settings(rng: np.random.Generator) -> Iterator[tuple[str, pd.DataFrame, dict[str, Any]]]:
    """Give each setting's name, units and keys."""

    def equal(count: int) -> Any:
        return np.full(count, rng.integers(10, 31))

    def unequal(count: int, least: int, most: int) -> Any:
        logs = np.sort(rng.normal(size=count))
        places = np.interp(logs, [logs[0], np.median(logs), logs[-1]], np.log([least, 30, most]))
        return rng.permutation(np.exp(places).round().astype(int))

    for count, size in ((60, 2), (40, 3), (3, 100)):
        units = frame(np.ones(count * size, int), np.arange(count * size) // size, rng)
        yield (
            f"{count} strata of {size} units",
            units,
            {"assignment": "complete", "strata": "stratum"},
        )
    whole = {"assignment": "cluster", "clusters": "village", "icc": 0.1}
    within = whole | {"strata": "stratum"}
    for pairs in (5, 20):
        yield (
            f"{pairs} pairs of clusters",
            frame(equal(2 * pairs), np.arange(2 * pairs) // 2, rng),
            within,
        )
    yield (
        "20 pairs of unequal clusters",
        frame(unequal(40, 4, 213), np.arange(40) // 2, rng),
        within,
    )
    units = frame(equal(80), np.arange(80) // 40, rng)
    yield "2 strata of 40 clusters, 25% and 75%", units, within | {"p": "p"}
    yield (
        "6 strata of 8 unequal clusters",
        frame(unequal(48, 4, 213), np.arange(48) // 8, rng),
        within,
    )
    yield "10 equal clusters", frame(equal(10), 0, rng), whole
    yield "20 clusters of 4 to 213", frame(unequal(20, 4, 213), 0, rng), whole
    yield "60 clusters of 3 to 1,088", frame(unequal(60, 3, 1088), 0, rng), whole
    for count, columns in ((20, 3), (60, 5)):
        adjusted = {"estimator": "adjusted", "covariates": [f"x{k}" for k in range(columns)]}
        name = f"{count} clusters, {columns} covariates of clusters"
        yield name, frame(equal(count), 0, rng), whole | adjusted


def show(name: str, study: Any) -> None:
    """Print a row of the table."""
    coverage = study["coverage"].mean(
        [d for d in study.coverage.dims if d not in ("estimand", "method")]
    )
    cells = (f"{coverage.sel({'method': x}).values.round(3).tolist()}" for x in METHODS["methods"])
    print(f"| {name} | {' | '.join(cell.strip('[]') for cell in cells)} |", flush=True)


def on_villages(households: str, edges: str) -> None:
    """Randomise within villages, and within matched fours, on a real network."""
    units, rng = pd.read_csv(households), np.random.default_rng(1)
    village = pd.factorize(units["village"])[0]
    units["mean"] = rng.normal(0, 0.7, village.max() + 1)[village] + rng.normal(0, 0.5, len(units))
    units["four"] = units["mean"].rank(method="first").astype(int) // 4
    keys = MODEL | METHODS | {"estimator": "adjusted", "spillover": 0.05, "assignment": "complete"}
    keys |= {"iem": "any", "estimands": ["ADEY_marginal", "AIEY", "ASEY"], "bandwidth": 2}
    for strata in ("village", "four"):
        study = simlate.simulate(
            "field", units=units, network=edges, strata=strata, populations=4, reps=500, **keys
        )
        show(f"a real network, within each {strata}: direct, indirect, spillover", study)


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--villages", nargs=2, help="a table with id and village, and its edge list"
    )
    given = parser.parse_args()
    warnings.simplefilter("ignore", simlate.ResultWarning)
    print("| setting | hac: effect, ratio | robust: effect, ratio |\n|---|---|---|")
    for name, units, keys in settings(np.random.default_rng(0)):
        # With no spillovers, the effect of assigning everyone is the estimand, and is exact.
        keys = MODEL | METHODS | {"peers": False, "target": "global"} | keys
        show(
            name, simlate.simulate("field", units=units, populations=POPULATIONS, reps=REPS, **keys)
        )
    if given.villages:
        on_villages(*given.villages)


if __name__ == "__main__":
    main()
