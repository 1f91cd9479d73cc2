"""`example`: a small invented survey, on which the manual's commands run."""

import os
from pathlib import Path

import numpy as np
import pandas as pd

from simlate.core.arrays import Bools
from simlate.core.errors import InputError
from simlate.core.usercode import user_path
from simlate.networks import Network
from simlate.networks.generators import block_model
from simlate.readers.options import unit_options
from simlate.readers.second_files import with_named_columns
from simlate.readers.units import load_units
from simlate.report.markup import csv

_VILLAGES, _SIZE, _DISTRICTS = 40, 30, 4


def example(
    out: str | os.PathLike[str] | None = None, z: str | os.PathLike[str] | None = None
) -> dict[str, pd.DataFrame]:
    """Make an invented survey of 1,200 households in 40 villages, before and after a trial.

    Each household was assigned with probability a half, and 70% of those assigned took up. Taking
    up adds 0.15 to the probability that ``y`` is one, and each friend who takes up adds 0.04.

    Parameters
    ----------
    out : path, optional
        A folder in which to write the tables as CSV files. No file of yours is replaced.
    z : path, optional
        An ``assignment.csv`` that `assign` drew for these households, for the trial to follow.

    Returns
    -------
    dict of str to pandas.DataFrame
        ``baseline`` has each household's ``id``, ``district``, ``village``, ``latitude``,
        ``longitude``, ``age``, ``sex``, a sampling ``weight`` and a ``pilot`` outcome. ``endline``
        adds the assignment ``z``, take-up ``d``, and the outcomes ``y`` and ``income``. ``edges``
        lists the friendships.

    Examples
    --------
    >>> survey = simlate.example()
    >>> list(survey), len(survey["endline"])
    (['baseline', 'endline', 'edges'], 1200)
    """
    rng, network = np.random.default_rng(0), block_model(_VILLAGES * _SIZE, 4.5, _SIZE)
    baseline = _baseline(rng)
    first, second = network.adjacency.nonzero()
    edges = pd.DataFrame({"id": first + 1, "friend_id": second + 1})[first < second]
    drawn = rng.random(network.n) < 0.5
    endline = _endline(baseline, network, drawn if z is None else _assigned(z, baseline), rng)
    tables = {"baseline": baseline, "endline": endline, "edges": edges}
    if out is not None:
        _write(user_path(out), {f"{name}.csv": csv(x).encode() for name, x in tables.items()})
    return tables


def _baseline(rng: np.random.Generator) -> pd.DataFrame:
    n = _VILLAGES * _SIZE
    village, age = np.arange(n) // _SIZE, rng.integers(20, 70, n)
    place = rng.uniform(0, 0.5, (2, _VILLAGES))[:, village] + rng.normal(0, 0.003, (2, n))
    leaning = 0.3 * rng.normal(size=_VILLAGES)[village] + (age - 45) / 40 + rng.normal(size=n)
    return pd.DataFrame(
        {
            "id": np.arange(n) + 1,
            "district": np.array(["north", "east", "south", "west"])[
                village * _DISTRICTS // _VILLAGES
            ],
            "village": village + 1,
            "latitude": (place[0] + 12).round(5),
            "longitude": (place[1] + 20).round(5),
            "age": age,
            "sex": np.where(rng.random(n) < 0.5, "female", "male"),
            "weight": rng.uniform(0.5, 2, n).round(2),
            "pilot": (leaning > 0.3).astype(int),
        }
    )


def _assigned(path: str | os.PathLike[str], baseline: pd.DataFrame) -> Bools:
    column = f"{os.fspath(path)}:z"
    if not user_path(path).is_file():
        raise InputError(f"z={path} is not a file; give the assignment.csv that assign wrote")
    units = load_units(baseline, {"z": column}, unit_options({}), "auto")
    z = with_named_columns(units, [("z", column)]).binary("z")
    if np.isnan(z).any():
        raise InputError(f"{units.gaps('z', np.flatnonzero(np.isnan(z)))}; draw it again")
    return np.asarray(z, dtype=bool)


def _endline(
    baseline: pd.DataFrame, network: Network, z: Bools, rng: np.random.Generator
) -> pd.DataFrame:
    d = z & (rng.random(network.n) < 0.7)
    gain = 0.15 * d + 0.04 * (network.adjacency @ d)
    y = rng.random(network.n) < 0.2 + 0.35 * baseline["pilot"] + gain
    income = 400 + 3 * baseline["age"] + 200 * gain + rng.normal(0, 80, network.n)
    return baseline.assign(z=1 * z, d=1 * d, y=1 * y, income=income.round().astype(int))


def _write(folder: Path, files: dict[str, bytes]) -> None:
    for name, content in files.items():
        if (path := folder / name).exists() and path.read_bytes() != content:
            raise InputError(f"{path} is there already; choose another folder, as in out=example")
    folder.mkdir(parents=True, exist_ok=True)
    for name, content in files.items():
        (folder / name).write_bytes(content)
