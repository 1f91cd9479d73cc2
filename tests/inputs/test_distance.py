"""Links from coordinates."""

import numpy as np
import pandas as pd
import pytest

import simlate
from simlate import InputError


@pytest.fixture(scope="module")
def units():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(
        {"id": range(300), "z": rng.integers(2, size=300), "y": rng.normal(size=300)}
    )
    # They straddle the date line, far enough north for a degree of longitude to be short.
    east = (179.9 + 0.2 * rng.random(300) + 180) % 360 - 180
    table = table.assign(gps_lat=60 + 0.1 * rng.random(300), GPSLongitude=east)
    return table.assign(east=rng.integers(30, size=300), north=rng.integers(30, size=300))


def haversine(latitude, longitude):
    a, b = np.radians(latitude.values), np.radians(longitude.values)
    h = (
        np.sin((a[:, None] - a) / 2) ** 2
        + np.outer(np.cos(a), np.cos(a)) * np.sin((b[:, None] - b) / 2) ** 2
    )
    return 2 * 6371.0088 * np.arcsin(np.sqrt(h))


def by_distance(within, *columns):
    return {"kind": "distance", "within": within, "columns": list(columns) or None}


def test_the_links_are_those_within_the_distance(units):
    globe = haversine(units.gps_lat, units.GPSLongitude) <= 0.8
    plane = np.hypot(*(x.values[:, None] - x.values for x in (units.east, units.north))) <= 2
    for near, network in (
        (globe, by_distance(0.8)),
        (globe, by_distance(0.8, "GPSLongitude", "gps_lat")),
        (plane, by_distance(2, "east", "north")),
    ):
        links = near & ~np.eye(300, dtype=bool)
        found, right = (simlate.indirect(units, x, bandwidth=2) for x in (network, links))
        pd.testing.assert_frame_equal(found, right)


def test_the_distance_is_an_axis(units):
    study = simlate.simulate(
        "field", units=units, network=by_distance([0.5, 1]), reps=2, truth_draws=100
    )
    for within in (0.5, 1):
        network = simlate.regenerate(study.sel({"network.within": within}), 0, units=units)[1]
        assert (
            network.adjacency.nnz
            == (haversine(units.gps_lat, units.GPSLongitude) <= within).sum() - 300
        )
    with pytest.raises(InputError, match="choose it"):
        simlate.indirect(units, by_distance([0.5, 1]))


@pytest.mark.slow
def test_every_command_takes_it(units, cli):
    units.to_csv("units.csv", index=False)
    keys = "units=units.csv network=distance network.columns=[east,north] network.within=2"
    assert cli("plan", *keys.split(), "populations=2", "figures=false", "out=study").status == 0
    for line in (
        "assign seed=1 assignment=cluster clusters=graph:1",
        "estimate figures=false",
        "check figures=false",
    ):
        command, *more = line.split()
        for given in (keys.split(), ["study/plan.yaml"]):
            printed = cli(command, *given, *more)
            assert printed.status == 0
            assert "Units within 2" in printed.out


@pytest.mark.parametrize(
    ("change", "network", "message"),
    [
        ({"gps_lat": np.nan}, by_distance(1), "no coordinates"),
        ({"gps_lat": 179}, by_distance(1), "no latitude can be"),
        ({"gps_lat": 0, "GPSLongitude": 0}, by_distance(1), "both 0"),
        ({}, by_distance(1, "gps_lat", "east"), "one latitude and one longitude"),
        ({}, by_distance(1, "east"), "two columns"),
        ({}, by_distance(None), "set network.within"),
        ({}, by_distance(1e-6), "links no two units"),
        ({}, {"within": 1}, "for network=distance"),
    ],
)
def test_bad_coordinates(units, change, network, message):
    units = units.copy()
    for column, value in change.items():
        units.loc[5, column] = value
    with pytest.raises(InputError, match=message):
        simlate.estimate(units, network)


def test_a_distance_that_joins_nearly_all_pairs_is_refused():
    units = pd.DataFrame(
        np.random.default_rng(0).random((50_000, 3)), columns=["east", "north", "y"]
    )
    with pytest.raises(InputError, match="lower it"):
        simlate.estimate(units, by_distance(5, "east", "north"), z=np.arange(50_000) % 2)
