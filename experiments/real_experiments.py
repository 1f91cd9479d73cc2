"""Experiments as they are really run: the figures of docs/explanation/evidence.md.

python experiments/real_experiments.py [PART ...] --villages UNITS.csv EDGES.csv --hubs EDGES.csv

UNITS.csv has the columns id and village. Each part prints a Markdown table.
"""

import argparse
import re
import warnings
from collections import Counter

import numpy as np
import pandas as pd

import simlate
from simlate.networks import GENERATORS

ROBUST = {"methods": "robust", "bandwidth": 2}


class Degrees(simlate.DGP):
    """Outcomes that rise with degree, and by 0.5 if any neighbour is assigned."""

    def coefficients(self, network, rng):
        """Draw each unit's untreated outcome."""
        return {"base": 0.15 * network.degrees + rng.normal(size=network.n)}

    def respond(self, population, z):
        """Give full take-up, and the outcomes."""
        return z, population["base"] + z + 0.5 * (population.network.within(1) @ z > 0)


def show(rows, digits=3):
    """Print rows of figures as a Markdown table."""
    table = pd.DataFrame(rows).round(digits).astype(str)
    lines = [list(table), ["---"] * table.shape[1], *table.to_numpy().tolist()]
    print("\n".join(f"| {' | '.join(line)} |" for line in lines), end="\n\n", flush=True)


def figures(ds, *names):
    """Take some measures of one scenario."""
    return {name: ds[name].item() for name in names}


def degrees(files, reps):
    """Estimate a spillover over all degrees."""
    keys = {
        "dgp": Degrees,
        "network": files.villages[1],
        "iem": "any",
        "estimands": "ASEY",
        "p": 0.3,
    }
    keys |= ROBUST | {"reps": reps, "truth_draws": 2000}
    cases = [("paper", "linked"), ("ht", "linked"), ("hajek", "linked")]
    cases += [("paper", f"degree:{k}") for k in (3, 4, 5, 6)]
    show(
        {"estimator": name, "subpopulation": whom}
        | figures(
            simlate.simulate(**keys, estimator=name, subpopulation=whom), "bias", "rmse", "coverage"
        )
        for name, whom in cases
    )


def sizes(files, reps):
    """Adjust the indirect effect for the size of the neighbourhood."""
    keys = {"degree": None, "threshold": 2, "truth": "exact", "estimands": ["AIEY", "LAIE"]}
    keys |= ROBUST | {"estimator": ["paper", "adjusted"], "reps": 3 * reps, "populations": 3}
    rows = []
    for name, path in (("villages", files.villages[1]), ("hubs", files.hubs)):
        ds = simlate.simulate("network", network=path, **keys)
        for estimator in ds.estimator.values:
            one = ds.sel(estimator=estimator)
            row = {
                "network": name,
                "estimator": estimator,
                "RMSE of AIEY": one.rmse.sel(estimand="AIEY").mean().item(),
            }
            for estimand, x in one.coverage.groupby("estimand"):
                row[f"coverage of {estimand}"] = f"{x.min():.3f} to {x.max():.3f}"
            rows.append(row)
    show(rows)


def clusters(files, reps):
    """Cover a total effect when clusters are assigned together."""
    keys = {"units": files.villages[0], "network": files.villages[1], "outcome": "continuous"}
    keys |= {"direct": 0.5, "spillover": 0.1, "icc": 0.1, "icc_blocks": "village", "iem": "share"}
    keys |= ROBUST | {
        "estimands": "ATEY",
        "estimator": "hajek",
        "reps": 2 * reps,
        "truth_draws": 20_000,
    }
    saturation = {"assignment": "saturation", "saturations": [0.25, 0.75]}
    designs = {
        "villages whole": ("village", {"assignment": "cluster"}),
        "saturation by village": ("village", saturation),
        "graph clusters": ("graph:2", {"assignment": "cluster"}),
    }
    rows = []
    for name, (groups, design) in designs.items():
        # Only the key `blocks` can assign groups together and yet leave them out of the variance.
        variances = {
            "distance 2 only": {"blocks": groups, "clusters": False, "fixed": True},
            "with the clusters": {"clusters": groups},
        }
        coverage = {
            label: simlate.simulate("field", **keys, **design, **variance).coverage.item()
            for label, variance in variances.items()
        }
        rows.append({"assignment": name} | coverage)
    show(rows)


def schools(count=40, size=30):
    """Make units in schools, with friends mostly in their own."""
    n = count * size
    network = GENERATORS["block_model"](n, mean_degree=5, community_size=size, mixing=0.02)
    school = np.arange(n) // size
    return pd.DataFrame({"school": school, "p_school": np.where(school % 2, 0.3, 0.7)}), network


def size(files, reps):
    """Reject a true null, in experiments that are declared rightly."""
    units, network = schools()
    keys = {"units": units, "network": network, "outcome": "continuous", "direct": 0, "icc": 0.3}
    keys |= ROBUST | {
        "icc_blocks": "school",
        "estimands": "ADEY",
        "estimator": "hajek",
        "reps": reps,
    }
    keys |= {"populations": 4, "truth_draws": 100}
    complete = {"assignment": "complete", "strata": "school", "p": "p_school"}
    cases = {
        "strata, Bernoulli": {"p": "p_school"},
        "strata, complete": complete,
        "strata, complete, at bandwidth 0": complete | {"bandwidth": 0},
        "complete, `adjusted` for the strata": complete
        | {"estimator": "adjusted", "covariates": "strata"},
        "the same, at bandwidth 0": complete
        | {"estimator": "adjusted", "covariates": "strata", "bandwidth": 0},
        "40 clusters": {"assignment": "cluster", "clusters": "school"},
        "20 clusters": {"assignment": "cluster", "clusters": 60},
        "saturation": {
            "assignment": "saturation",
            "clusters": "school",
            "saturations": [0.25, 0.75],
        },
        "half eligible": {"eligible": 0.5},
        "the same, `iem=share`": {"eligible": 0.5, "iem": "share", "estimands": "ASEY"},
    }
    rows = []
    for name, case in cases.items():
        ds = simlate.simulate("field", **keys | case)
        rows.append(
            {
                "experiment": name,
                "rejected": ds.power.mean().item(),
                "median length": ds.median_length.mean().item(),
            }
        )
    show(rows)


def alarms(files, reps):
    """Count each warning on clean experiments."""
    (units, network), rng = schools(), np.random.default_rng(0)
    n, ring = network.n, GENERATORS["ring"](len(units))
    complete = {"assignment": "complete", "strata": "school"}
    cases = {
        "direct": (network, {}),
        "direct, within schools": (network, complete),
        "direct, strata named": (network, {"strata": "school"}),
        "spillover, one degree": (
            network,
            {"estimands": "ASEY", "iem": "any", "degree": 3, "methods": "robust"},
        ),
        "spillover, hajek": (ring, {"estimands": "ASEY", "iem": "any", "estimator": "hajek"}),
        "indirect, one degree": (ring, {"effect": "indirect"}),
        "indirect, mixed degrees, mean 0": (network, {"effect": "indirect", "y": "centred"}),
        "indirect, mixed degrees, mean 1": (network, {"effect": "indirect"}),
    }
    rows = []
    for name, (graph, keys) in cases.items():
        counts = Counter()
        for _ in range(reps):
            z = rng.random((n // 30, 30))
            z = (z.argsort(axis=1) < 15 if "assignment" in keys else z < 0.5).ravel()
            y = rng.normal(size=n)
            data = units.assign(z=z, y=y + 1, centred=y)
            found = simlate.estimate(data, graph.adjacency, bandwidth=2, **keys).attrs["warnings"]
            counts.update(re.sub(r"-?[\d.]+\d", "#", message)[:40] for message in found)
        fired = "; ".join(f"{count / reps:.1%} {text}" for text, count in counts.items())
        rows.append({"experiment": name, "warnings": fired or "none"})
    show(rows)


def breaking(broken, network, rng, p=0.3):
    """Draw an experiment in which one of Appendix F.2's conditions fails, or none does."""
    z, u = rng.random(network.n) < p, rng.random(network.n)
    around = network.adjacency @ z
    chance = {
        "none": 0.2 + 0.5 * z,
        "none, rare always-takers": 0.03 + 0.5 * z,
        "none, no compliers": 0.3 + 0 * z,
        "1": 0.1 + 0.4 * z + 0.1 * around,
        "2": 0.1 + 0.1 * z + 0.3 * around,
        "3": 0.9 + 0.1 * z - 0.3 * around,
    }[broken]
    d = u < chance
    y = rng.normal(size=network.n) + d + 3 * (broken == "2") * (network.adjacency @ d)
    return {"y": y, "d": d, "z": z, "network": network.adjacency}


def implications(files, reps):
    """Reject each condition of Appendix F.2, where it holds and where it fails."""
    rng, rows = np.random.default_rng(0), []
    cases = [(x, 600) for x in ("none", "none, rare always-takers", "none, no compliers")]
    for broken, n in cases + [(x, n) for x in "123" for n in (600, 6000)]:
        network, found = GENERATORS["small_world"](n, mean_degree=4, rewire=0), []
        for _ in range(reps if broken.startswith("none") else reps // 5):
            table = simlate.implications(
                **breaking(broken, network, rng), iem="count", t=1, bandwidth=4
            )
            found.append(["the data contradict" in x for x in table.attrs["readings"]])
        shares = {f"rejects {k}": x for k, x in enumerate(np.mean(found, axis=0), 1)}
        rows.append({"condition broken": broken, "n": n} | shares)
    show(rows)


PARTS = {x.__name__: x for x in (degrees, sizes, clusters, size, alarms, implications)}


def main():
    """Run the parts that are asked for."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    parser.add_argument("--villages", nargs=2, help="a table of households, and their edge list")
    parser.add_argument("--hubs", help="an edge list with hubs")
    parser.add_argument("--reps", type=int, default=1000)
    given = parser.parse_args()
    parts = given.parts or list(PARTS)
    if set(parts) - set(PARTS):
        parser.error(f"the parts are {', '.join(PARTS)}")
    if {"degrees", "sizes", "clusters"} & set(parts) and not (given.villages and given.hubs):
        parser.error("degrees, sizes and clusters need --villages and --hubs")
    warnings.simplefilter("ignore", simlate.ResultWarning)
    for name in parts:
        PARTS[name](given, given.reps)


if __name__ == "__main__":
    main()
