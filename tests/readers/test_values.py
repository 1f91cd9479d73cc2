"""Cells as numbers and as arms, and NumPy's own types as settings."""

import networkx as nx
import numpy as np
import pandas as pd
import pyreadstat
import pytest
from small import EDGES, PAIRS, UNITS, aiey, written

import simlate
from simlate import InputError


@pytest.mark.parametrize(
    "units", ["units_integer64.rds", "units_z_words.csv", "units_matrix_column.rds", "units.sav"]
)
def test_tables_that_are_read_as_they_are(units):
    assert aiey(units) == -7


def test_thousands_that_could_be_decimals(tmp_path):
    with pytest.raises(InputError, match=r"line 5, column y: '1\.200' .*decimal=point or comma"):
        aiey("units_thousands.tsv")
    assert aiey("units_thousands.tsv", decimal="comma") == -700


@pytest.mark.parametrize("sep", [",", ";", "\t"])
@pytest.mark.parametrize(("mark", "decimal"), [(",", "point"), (".", "comma")])
def test_thousands_under_every_delimiter(tmp_path, sep, mark, decimal):
    y = [f"{100 * x:,}".replace(",", mark) for x in UNITS.y]
    path = written(tmp_path, UNITS.assign(y=y).to_csv(sep=sep, index=False))
    with pytest.raises(InputError, match="decimals or thousands"):
        aiey(path)
    assert aiey(path, decimal=decimal) == -700


@pytest.mark.parametrize(("sep", "mark"), [(",", "."), (";", ","), ("\t", ".")])
def test_three_decimals_are_decimals_where_the_file_shows_it(tmp_path, sep, mark):
    units = UNITS.assign(y=UNITS.y + 0.125, age=20.5)
    path = written(tmp_path, units.to_csv(sep=sep, decimal=mark, index=False))
    assert aiey(path) == aiey(units)


def test_a_workbooks_numbers_are_sure_and_its_text_is_not(tmp_path):
    units, path = UNITS.assign(y=[1.125, 300, 4, 5, 6, 7, 8, 9]), tmp_path / "u.xlsx"
    units.to_excel(path, index=False)
    assert aiey(path) == aiey(units)
    units.assign(y=["1.125", *units.y[1:]]).to_excel(path, index=False)
    with pytest.raises(InputError, match="decimals or thousands"):
        aiey(path)


def test_a_word_among_numbers():
    with pytest.raises(InputError, match="line 6, column y: 'no' is a word among numbers"):
        aiey("units_word_in_y.csv")


def test_declared_missing_codes(tmp_path):
    path = tmp_path / "units.sav"
    pyreadstat.write_sav(UNITS.replace({"y": {15: -99}}), path, missing_ranges={"y": [-99]})
    for units in ("units_declared_missing.rds", path):
        with pytest.raises(InputError, match="column y is missing for 1 unit "):
            aiey(units)


@pytest.mark.parametrize(("one", "zero"), [("cash", "wait"), (1, 2), ("control", "treated")])
def test_the_assigned_level_can_be_named(one, zero):
    units = UNITS.assign(z=np.where(UNITS.z, one, zero))
    assert aiey(units, assigned=one) == -7
    assert aiey(units, assigned=zero) == 7
    with pytest.raises(InputError, match="unknown assigned value 'x'"):
        aiey(units, assigned="x")


def test_arms_that_are_not_understood():
    with pytest.raises(InputError, match="assigned=cash or assigned=wait"):
        aiey(UNITS.assign(z=np.where(UNITS.z, "cash", "wait")))
    with pytest.raises(InputError, match="z has 3 values"):
        aiey(UNITS.assign(z=list("abcabcab")), assigned="a")


def test_odd_columns_and_long_ids_in_parquet(tmp_path):
    units = UNITS.assign(pid=UNITS.id + 2**60, tags=[[1, 2]] * 8, more=[{"a": 1}] * 8)
    units.drop(columns="id")[::-1].to_parquet(tmp_path / "u.parquet", index=False)
    assert aiey(tmp_path / "u.parquet", EDGES + 2**60) == -7


def test_numpy_scalars_are_settings():
    keys = {"network_header": np.True_, "radius": np.array(1), "level": np.array(0.9)}
    assert aiey(**keys, network_weight=np.False_, y=np.array("y"), methods=np.array("hac")) == -7


def test_graphs_as_an_axis_and_numpy_settings_in_a_simulation():
    graphs = [nx.cycle_graph(40), nx.cycle_graph(50).edges, pd.DataFrame(nx.path_graph(60).edges)]
    keys = {"dgp": "dgp1", "L": np.array(1), "bandwidth": 1, "estimands": "ADEY_marginal"}
    keys |= {"reps": np.array(3), "truth_draws": 100, "compare": np.False_}
    ds = simlate.simulate("design", network=graphs, **keys)
    assert ds.population_size.values.ravel().tolist() == [40, 50, 60]
    assert aiey(network=nx.Graph(PAIRS).edges) == -7
