"""Where the robust interval falls short, what calibration mends, and the warnings' false alarms.

    python experiments/calibrated.py coverage alarms hubs [--networks EDGES.csv ...]

Each population is fixed. Its assignment is drawn many times, and each draw is analysed by
`simlate.estimate`.
"""

import argparse
import warnings
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import trial_coverage
from joblib import Parallel, delayed

import simlate
from simlate.networks.generators import preferential_attachment

REDRAWS = 199


class Setting(NamedTuple):
    """Units, the function from their Z to their D and Y, the true value, and the keys."""

    units: pd.DataFrame
    respond: Callable[[Any], tuple[Any, Any]]
    truth: float
    design: dict[str, Any]
    keys: dict[str, Any]


def _units(n: int, **columns: Any) -> pd.DataFrame:
    return pd.DataFrame({"id": np.arange(n), **columns})


def _simple(y: Any, gain: Any, design: dict[str, Any], **columns: Any) -> Setting:
    gain, units = np.broadcast_to(gain, len(y)), _units(len(y), **columns)
    return Setting(units, lambda z: (z, y + gain * z), gain.mean(), design, {"estimands": "ADEY"})


def _per_complier(y: Any, share: Any, rng: Any, design: dict[str, Any], **columns: Any) -> Setting:
    """Compliers, whose outcomes are higher to begin with, gain 0.5."""
    willing, units = rng.random(len(y)) < share, _units(len(y), **columns)
    keys = {"estimands": "LADE"} | ({"by": "group"} if "group" in columns else {})
    truth = 0 if "by" in keys else 0.5
    return Setting(units, lambda z: (z * willing, y + willing * (2 + z / 2)), truth, design, keys)


def on_network(network: Any, rng: Any, carriers: int | None) -> Setting:
    """Each assigned unit raises its neighbours' outcomes; with `carriers`, only so many hubs do."""
    links, y, degrees = network.within(1), rng.normal(size=network.n), network.degrees
    pull = np.full(network.n, 0.2)
    if carriers:
        pull = 3.0 * (degrees >= np.sort(degrees)[-carriers])
    keys = {"estimands": "AIEY", "network": links, "bandwidth": 2, "estimator": "adjusted"}
    truth = (pull * degrees).mean()
    return Setting(
        _units(network.n), lambda z: (z, y + links @ (pull * z)), truth, {"p": 0.5}, keys
    )


def settings(rng: np.random.Generator) -> Iterator[tuple[str, Setting]]:
    """Give the settings in which coverage is measured; some have several populations."""
    few, tenth = ({"assignment": "complete", "p": p} for p in (0.15, 0.1))
    for _ in range(3):
        y = rng.lognormal(0, 1.5, 300)
        yield "a log-normal outcome, 45 of 300 assigned", _simple(y, 0, few)
    yield "the same, with an effect of 50%", _simple(y, y / 2, few)
    yield "the same, per complier", _per_complier(y, 0.6, rng, few)
    yield "a 2% outcome, 100 of 1,000 assigned", _simple(1.0 * (np.arange(1000) < 20), 0, tenth)
    whole = {"assignment": "cluster", "clusters": "village", "p": 0.5}
    for _ in range(3):
        sizes = np.maximum(rng.lognormal(3, 1, 30).astype(int), 3)
        village = np.repeat(np.arange(30), sizes)
        y = (sizes / sizes.std())[village] + rng.normal(size=len(village))
        name = "30 unequal clusters, the outcome rising with size"
        yield name, _simple(y, 0, whole, village=village)
    yield "those clusters, per complier", _per_complier(y, 0.6, rng, whole, village=village)
    y = rng.normal(size=300)
    yield "a normal outcome with unequal spreads", _simple(y, y, few)
    half, group = {"assignment": "complete", "p": 0.5}, np.arange(600) % 2
    yield "a normal outcome, per complier, with 8% take-up", _per_complier(y, 0.08, rng, half)
    y, share = rng.normal(size=600), np.where(group, 0.03, 0.8)
    name = "a difference of complier effects, with 80% and 3% take-up"
    yield name, _per_complier(y, share, rng, half, group=group)
    tree = preferential_attachment(600, 2)
    yield "an indirect effect that three hubs of a tree carry", on_network(tree, rng, 3)


def analyse(setting: Setting, seed: int, **keys: Any) -> dict[str, Any]:
    """Draw one assignment, and say how each method's interval did."""
    warnings.simplefilter("ignore", simlate.ResultWarning)
    z = simlate.assign(setting.units, **setting.design, seed=seed)["z"].to_numpy()
    d, y = setting.respond(z)
    table = simlate.estimate(
        setting.units.assign(z=z, d=d, y=y), **setting.design | setting.keys | keys, seed=seed
    )
    found = {
        code: code in table.attrs["warning_codes"] for code in ("interval_too_short", "few_hubs")
    }
    for row in table.drop_duplicates("method", keep="last").itertuples():
        inside = row.lower <= setting.truth <= row.upper
        found[row.method] = inside and not row.gap_lower < setting.truth < row.gap_upper
        found[f"{row.method} length"] = row.upper - row.lower
    return found


def repeated(setting: Setting, draws: int, **keys: Any) -> pd.DataFrame:
    """Analyse many assignments."""
    return pd.DataFrame(Parallel(-1)(delayed(analyse)(setting, k, **keys) for k in range(draws)))


def _longer(found: pd.DataFrame) -> float:
    return (found["calibrated length"] / found["robust length"]).mean() - 1


def coverage(draws: int, networks: list[str]) -> None:
    """Print the coverage of both intervals, and how often a warning was given."""
    print("| setting | robust | calibrated | longer | warned |\n|---|---|---|---|---|")
    for name, setting in settings(np.random.default_rng(0)):
        found = repeated(setting, draws, methods=["robust", "calibrated"], test_draws=REDRAWS)
        warned = (found["interval_too_short"] | found["few_hubs"]).mean()
        figures = f"{found['robust'].mean():.3f} | {found['calibrated'].mean():.3f}"
        print(f"| {name} | {figures} | {_longer(found):.0%} | {warned:.0%} |", flush=True)


def _normal(units: pd.DataFrame, keys: dict[str, Any], seed: int) -> dict[str, Any]:
    """Analyse a new data set with normal outcomes, under one of the designs of trials."""
    rng, keys = np.random.default_rng(seed), trial_coverage.METHODS | keys
    icc, village = keys.pop("icc", 0), units["village"].to_numpy()
    shared = rng.normal(size=village.max() + 1)[village]
    y = units["mean"] + icc**0.5 * shared + (1 - icc) ** 0.5 * rng.normal(size=len(units))
    design = {k: keys[k] for k in ("assignment", "strata", "clusters", "p") if k in keys}
    keys = {k: keys[k] for k in ("estimator", "covariates") if k in keys} | {"estimands": "ADEY"}
    units = units.assign(id=range(len(units))).drop(columns=[] if "p" in design else "p")
    setting = Setting(units, lambda z: (z, y + 0.3 * z), 0.3, design, keys)
    return analyse(setting, seed, methods=["robust", "calibrated"])


def alarms(draws: int, networks: list[str]) -> None:
    """Print how often the check warns on normal outcomes, and what calibration then costs."""
    print("| design | warned | longer |\n|---|---|---|")
    for name, units, keys in trial_coverage.settings(np.random.default_rng(0)):
        if name not in ("5 pairs of clusters", "10 equal clusters"):
            runs = (delayed(_normal)(units, keys, k) for k in range(draws // 5))
            found = pd.DataFrame(Parallel(-1)(runs))
            figures = f"{found['interval_too_short'].mean():.1%} | {_longer(found):.1%}"
            print(f"| {name} | {figures} |", flush=True)


def hubs(draws: int, networks: list[str]) -> None:
    """Print whether a network is warned of, and the coverage if all or ten of its units pull."""
    generated = {f"generated, {n} units": preferential_attachment(n, 4) for n in (1000, 5000)}
    print("| network | warned | all pull | ten hubs pull |\n|---|---|---|---|")
    for name, network in (generated | {x: simlate.read_network(x) for x in networks}).items():
        figures = []
        for carriers in (None, 10):
            setting = on_network(network, np.random.default_rng(0), carriers)
            model = simlate.DGP.from_functions(
                lambda network, rng: {},
                lambda _, z: (z, np.array([setting.respond(x)[1] for x in z.T]).T),  # noqa: B023
            )
            keys = setting.keys | {"estimands": {"AIEY": setting.truth}, "methods": "robust"}
            study = simlate.simulate(dgp=model, **keys, p=0.5, iem="constant", reps=draws, jobs=1)
            figures.append(f"{study.coverage.item():.3f}")
        warned = "few_hubs" in study.attrs["warning_codes"]
        print(f"| {name} | {'yes' if warned else 'no'} | {' | '.join(figures)} |", flush=True)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (coverage, alarms, hubs)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", choices=parts)
    parser.add_argument("--draws", type=int, default=1000)
    parser.add_argument("--networks", nargs="*", default=[], help="edge lists")
    given = parser.parse_args()
    warnings.simplefilter("ignore", simlate.ResultWarning)
    for part in given.parts:
        parts[part](given.draws, given.networks)
