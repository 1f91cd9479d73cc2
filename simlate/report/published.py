"""The paper's published simulation results, and whether a run agrees with them.

The paper is Hoshino and Yanagi, arXiv:2108.07455; the values are from its Appendix G.
"""

from collections.abc import Mapping
from functools import cache
from importlib.resources import files
from typing import Any

import numpy as np
import pandas as pd

_KEYS = ["dgp", "n", "L", "iem", "estimand", "method", "bandwidth", "measure"]
COMPARED = ("bias", "rmse", "coverage")

_COVERAGE_TOLERANCE = 0.03
_SHARE_OF_RMSE = 0.25

# What else must hold for a scenario to be the paper's. None is a key left unset.
_ALL: dict[str, list[Any]] = {"assignment": ["bernoulli"], "effect_size": [None, 1]}
_ALL |= {"estimator": [None, "paper"], "target": [None, "own"], "eligible": [None, 1]}
_ALL |= {"subpopulation": [None, "everyone"], "clusters": [None, False]}
_ALL |= {"resample": [None, "assignment"], "own parts": [None, False]}
_RING: dict[str, list[Any]] = {
    "network": ["ring"],
    "p": [0.4],
    "degree": [None, 2],
    "gamma1": [None, 1],
}
_PAPER: dict[str, dict[str, list[Any]]] = {
    "dgp1": {**_RING, "t": [None, 2], "gamma2": [None, 1]},
    "dgp2": {**_RING, "t": [None, 1]},
    "network": {
        "p": [0.5],
        "degree": [11],
        "threshold": [5],
        "gamma1": [None, 0.7],
        "t": [None, 1],
    },
}


@cache
def published() -> pd.DataFrame:
    """Return the 408 published values, each with a tolerance, which is NaN for 8 unstable ones.

    The tolerance is 0.03 for coverage, and a quarter of the published root mean squared error
    (RMSE) for bias and RMSE.
    """
    with (files("simlate.report") / "published.csv").open(encoding="utf-8") as file:
        wide = pd.read_csv(file, comment="#")
    row = [key for key in _KEYS if key != "estimand"]
    table = wide.melt(row, var_name="estimand", value_name="published")
    scenario = _KEYS[:5]
    rmse = table.loc[table["measure"] == "rmse", [*scenario, "published"]]
    table = table.merge(rmse.rename(columns={"published": "rmse"}), on=scenario)
    coverage = table["measure"] == "coverage"
    tolerance = (_SHARE_OF_RMSE * table["rmse"]).mask(coverage, _COVERAGE_TOLERANCE)
    # The denominator is near zero here, so bias and RMSE change several-fold between seeds.
    unstable = ~coverage & table.eval("dgp == 'dgp1' & iem == 'incorrect' & estimand == 'LADE'")
    return table[[*_KEYS, "published"]].assign(tolerance=tolerance.mask(unstable))


def add_published(frame: pd.DataFrame, config: Mapping[str, Any]) -> pd.DataFrame:
    """Add ``published``, ``tolerance`` and ``verdict`` to the rows that the paper also has.

    The verdict is ``agrees``, ``differs`` or ``unstable``.
    """
    ours = frame.assign(n=frame["population_size"], bandwidth=frame["bandwidth_used"])
    types = {"L": float, "bandwidth": float} | dict.fromkeys(
        ("dgp", "iem", "method", "estimand"), object
    )
    matched = ours.reindex(columns=_KEYS).astype(types)
    matched = matched.merge(published().astype(types), how="left", on=_KEYS)
    same = _matches_paper(frame, config)
    figure, tolerance = matched["published"].where(same), matched["tolerance"].where(same)
    # Rounding keeps a gap of exactly 0.03 inside the tolerance.
    close = (frame["value"] - figure).abs().round(10) <= tolerance
    verdict = np.select(
        [figure.isna(), tolerance.isna(), close], ["", "unstable", "agrees"], "differs"
    )
    return frame.assign(published=figure, tolerance=tolerance, verdict=verdict)


def _matches_paper(frame: pd.DataFrame, config: Mapping[str, Any]) -> pd.Series:
    """Mark the rows whose other settings are also the paper's, so that they can be compared."""
    same = pd.Series(False, frame.index)
    for dgp, conditions in _PAPER.items():
        holds = frame.reindex(columns=["dgp"])["dgp"] == dgp
        for key, allowed in (conditions | _ALL).items():
            holds &= frame[key].isin(allowed) if key in frame else config.get(key) in allowed
        same |= holds
    # The paper's bandwidth can be read in links, or in steps of L links.
    step = config.get("bandwidth_step", 1)
    read = step in (1, "L") or frame.get("L") == step
    return same & ((frame["measure"] != "coverage") | (read & (config["level"] == 0.95)))


def agreement(comparison: pd.DataFrame) -> str:
    """Say how many of the compared values are within tolerance."""
    counts = comparison["verdict"].value_counts()
    agree, unstable = counts.get("agrees", 0), counts.get("unstable", 0)
    comparable = agree + counts.get("differs", 0)
    share = f" ({agree / comparable:.1%})" if comparable else ""
    rest = f"; {unstable} unstable figures are not compared" if unstable else ""
    return f"{agree} of {comparable} comparable published figures agree{share}{rest}."
