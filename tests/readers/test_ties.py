"""What counts as a tie, and keys that do not apply."""

import logging

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from small import CASES, EDGES, MATRIX, PAIRS, aiey, is_the_network, written

from simlate import InputError, read_network

MORE = pd.concat([EDGES, pd.DataFrame({"from": [1, 2], "to": [8, 1]})], ignore_index=True)
ZERO = nx.Graph([*((u, v, {"w": 1}) for u, v in PAIRS), (1, 8, {"w": 0})])


def with_values(last, usual=1, name="tie"):
    return MORE.assign(**{name: [usual] * 6 + [last] * 2})


def with_entry(value):
    return np.where(np.arange(64).reshape(8, 8) == 7, value, MATRIX)


@pytest.mark.parametrize(
    ("network", "message", "keys"),
    [
        ("pairs_counts.csv", "network.weight=visits", {"weight": "visits"}),
        ("pairs_two_relations.csv", "network.weight=friend", {"weight": "friend"}),
        ("zero_weight.graphml", "network.weight=weight", {"weight": "weight"}),
        (ZERO, "network.weight=w", {"weight": "w"}),
        (ZERO.edges(data=True), "network.weight=w", {"weight": "w"}),
        ("siena_codes.csv", "row 1, column 3 is 10.*network.missing=10", {"missing": 10}),
        ("matrix_na.csv", "row 3, .*network.missing=NA .* naming no one", {"missing": "NA"}),
        (with_entry(np.nan), "row 1, column 8 .*network.missing=NA", {"missing": "NA"}),
        (with_entry(99), "network.missing=99", {"missing": 99}),
        (with_entry(-9), "network.missing=-9", {"missing": -9}),
        (with_values(10), "the code 10", {"weight": "tie", "missing": 10}),
        (with_values(-1), "negative", {"weight": "tie", "missing": -1}),
        (with_values(None, name="met"), "blanks", {"weight": "met", "missing": "NA"}),
        (with_values("no", "yes", "met"), "network.weight=met", {"weight": "met"}),
        (with_values("foe", "pal", "how"), "relation=how:pal", {"relation": "how:pal"}),
        (with_values(2, name="layer"), "relation=layer:1", {"relation": "layer:1"}),
    ],
)
def test_what_may_be_no_tie_is_asked_about(network, message, keys):
    with pytest.raises(InputError, match=message):
        aiey(network=network)
    assert aiey(network=network, **{f"network_{k}": v for k, v in keys.items()}) == -7


def test_columns_that_say_nothing_about_ties_stop_nothing():
    edges = EDGES.assign(n=range(6), Type=["Directed", "Undirected"] * 3, weight=10.5, time=0)
    assert is_the_network(read_network(edges))
    assert is_the_network(read_network(np.where(MATRIX, 11, 0)))
    assert read_network(with_values(0), weight=False).adjacency.nnz == 14
    assert read_network(with_values(2, name="layer"), relation="all").adjacency.nnz == 14


def test_a_missing_code_of_the_values_is_still_a_units_id():
    edges = (with_values(10) + [2, 2, 0]).astype(int)
    assert is_the_network(read_network(edges, weight="tie", missing=10))


def test_codes_in_a_first_row_are_not_labels(tmp_path):
    path = written(tmp_path, "0 1 10 0\n1 0 11 0\n0 1 0 1\n10 0 1 0\n")
    assert read_network(path, missing=10).degrees.tolist() == [1, 2, 2, 1]


def test_numbered_relations_with_no_header(tmp_path):
    path = written(tmp_path, "1 2 1\n2 3 1\n1 2 2\n3 4 2\n4 5 1\n")
    with pytest.raises(InputError, match=r"network\.relation=3:1"):
        read_network(path)
    assert read_network(path, relation="3:1").degrees.tolist() == [1, 2, 1, 1, 1]


def test_a_node_that_stands_for_no_one():
    graph = nx.Graph([*PAIRS, (1, 999), (8, 999)])
    assert is_the_network(read_network(graph, missing=999))
    assert is_the_network(read_network(pd.DataFrame(list(graph.edges)), missing=999))


def test_a_missing_code_among_the_weights_of_a_graph():
    graph = nx.from_pandas_edgelist(with_values(7, name="weight")[:7], "from", "to", "weight")
    assert is_the_network(read_network(graph, missing=7))


@pytest.mark.parametrize(
    "form", ["{} {}", "{};{}", '"{}, {}"', "{}|{}", "{}/{}", "\"['{}', '{}']\""]
)
@pytest.mark.parametrize("prefix", ["u", ""])
def test_several_friends_in_one_cell(tmp_path, form, prefix):
    rows = ["1,2", "4,", "5,", "8,7"] + [f"{k},{form.format(k - 1, k + 1)}" for k in (2, 3, 6, 7)]
    text = "".join(prefix + c if c.isdigit() else c for c in "\n".join(["id,friends", *rows]))
    assert is_the_network(read_network(written(tmp_path, text)))


def test_lists_of_friends_and_names_with_spaces():
    assert is_the_network(read_network(CASES / "friends_in_one_cell.csv", header=True))
    lists = pd.DataFrame({"id": [2, 3, 6, 7], "friends": [[1, 3], [4], [5, 7], [8]]})
    with pytest.raises(InputError, match=r"network\.split=comma"):
        read_network(lists)
    assert is_the_network(read_network(lists, split="comma"))
    names = pd.DataFrame({"from": ["Ann Lee", "Bo"], "to": ["Bo", "Cy van Dyk"]})
    assert read_network(names).n == 3


@pytest.mark.parametrize(
    ("network", "keys", "message"),
    [
        (nx.Graph(PAIRS), {"weight": "w"}, "no attribute 'w'"),
        (nx.Graph(PAIRS), {"columns": "name"}, "unknown network.columns 'name'"),
        (nx.Graph(PAIRS), {"weighted": True}, "name their column or attribute"),
        (MATRIX, {"columns": ["a", "b"]}, "network.columns does not apply"),
        (MATRIX, {"format": "edges"}, "network.format does not apply"),
        (CASES / "labelled_matrix.csv", {"relation": "a:b"}, "network.relation does not apply"),
        (EDGES, {"skip": 1}, "network.skip does not apply"),
        (EDGES.astype(str) + "x", {"offset": 1}, "not numbers"),
        (EDGES.set_axis(["id", "f1"], axis=1).assign(f2=None), {"weight": "w"}, "does not apply"),
    ],
)
def test_a_key_that_could_change_the_answer_and_does_not_apply(network, keys, message):
    with pytest.raises(InputError, match=message):
        read_network(network, **keys)


@pytest.mark.parametrize(
    ("network", "key", "value"),
    [
        (CASES / "edges.csv", "sheet", "ties"),
        (CASES / "small.gexf", "delimiter", "tab"),
        (CASES / "small.gexf", "direction", "named"),
        (MATRIX, "weight", "weight"),
        (EDGES, "encoding", "gbk"),
    ],
)
def test_a_key_that_could_not_gets_a_warning(network, key, value, caplog):
    assert is_the_network(read_network(network, **{key: value}))
    (record,) = (r for r in caplog.records if r.levelno == logging.WARNING)
    assert f"network.{key} does not apply" in record.message


ROWS = [(1, 2, 2.0), (1, 2, 3.0), (2, 1, 4.0), (2, 3, 7.0), (3, 3, 9.0), (3, 1, 0.0)]
SUMS = np.array([[0, 5, 0], [4, 0, 7], [0, 0, 0]])
DIRECTED = nx.MultiDiGraph([(u, v, {"weight": w}) for u, v, w in ROWS])


@pytest.mark.parametrize(
    "source", [pd.DataFrame(ROWS, columns=["a", "b", "weight"]), DIRECTED, SUMS]
)
@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"direction": "named"}, SUMS > 0),
        ({"direction": "naming", "weighted": True}, SUMS.T),
        ({"weighted": True}, np.maximum(SUMS, SUMS.T)),
        ({"direction": "named", "weighted": True, "ties": "both"}, SUMS * (SUMS.T > 0)),
    ],
)
def test_direction_and_strength(source, keys, expected):
    network = read_network(source, weight="weight", **keys)
    assert np.array_equal(network.ties.toarray(), expected)
    assert np.array_equal(network.adjacency.toarray(), (expected + expected.T) > 0)


def test_by_default_the_ties_are_the_links():
    network = read_network(SUMS)
    assert network.ties is network.adjacency
