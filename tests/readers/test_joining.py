"""The rule by which units, and blocks, meet a network."""

import logging

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from small import CASES, EDGES, MATRIX, NAMED, PAIRS, SHUFFLED, UNITS, aiey, written

from simlate import InputError, read_network
from simlate.networks import ring
from simlate.readers.second_files import read_groups

BARE = UNITS[["y", "z"]]
PID = SHUFFLED.rename(columns={"id": "pid"})
NAMED_EDGES = "p" + EDGES.astype(str)
LABELLED = "labelled_matrix.csv"


@pytest.mark.parametrize(
    ("units", "network", "join"),
    [
        ("units.csv", "edges.csv", "by label, on column id"),
        ("units_named_pid.csv", LABELLED, "by label, on column pid"),
        ("units_pid_from0.csv", "edges_from0.txt", "by label, on column pid"),
        ("units_row_names.rds", LABELLED, "by label, on the row names"),
        (NAMED.rename(columns={"id": "pupil"}), NAMED_EDGES, "by label, on column pupil"),
        (NAMED.set_index("id").rename_axis(None), LABELLED, "by label, on the row names"),
        (PID.set_index("pid").rename_axis("pupil"), EDGES, "by label, on column pupil"),
        (PID.set_axis(list("abcdefgh")), nx.Graph(PAIRS), "by label, on column pid"),
        (NAMED, "small.gexf", None),
        (SHUFFLED.assign(id="u" + SHUFFLED.id.astype(str)), "small.gexf", "its ids in label"),
        (BARE.assign(who=[f"u{k}" for k in range(1, 9)])[::-1], "small.gexf", "on column who"),
        (BARE.assign(school_id=[1, 2] * 4), nx.Graph(PAIRS), "by position"),
        (BARE, EDGES, "by position, its ids being row numbers from 1"),
        (BARE.assign(pid=range(101, 109)), EDGES - 1, "row numbers from 0"),
        (BARE, "dense_matrix.rds", "joined to the units by"),
        (UNITS.assign(rank=SHUFFLED.id), MATRIX, "by position"),
    ],
)
def test_the_log_says_which_join_was_made(units, network, join, caplog):
    caplog.set_level(logging.INFO)
    if join is None:
        with pytest.raises(InputError, match="few match column id"):
            aiey(units, network)
    else:
        assert aiey(units, network) == -7
        assert join in caplog.text


@pytest.mark.parametrize(
    ("units", "network", "message", "keys"),
    [
        ("units.csv", "edges_from0.txt", "from 0 .* from 1; .*offset=1", {"network_offset": 1}),
        (UNITS.assign(id=range(8)), EDGES, "from 1 .* from 0; .*offset=-1", {"network_offset": -1}),
        ("units_pid_from0.csv", EDGES, "network.offset=-1", {"network_offset": -1}),
        (SHUFFLED, nx.from_numpy_array(MATRIX), "network.offset=1", {"network_offset": 1}),
        (NAMED.assign(id=range(8), name=NAMED.id), LABELLED, "set id=name", {"id": "name"}),
        (PID.assign(row_id=range(1, 9)), EDGES, "id=pid or id=row_id", {"id": "pid"}),
        (BARE.assign(rank=SHUFFLED.id), EDGES, "align=position", {"network_align": "position"}),
        (BARE, LABELLED, "no column .* holds 'p1'.*align=position", {"network_align": "position"}),
        (UNITS.assign(id=list("abcdefgh")), EDGES, "align=position", {"network_align": "position"}),
        (PID.sort_values("pid"), MATRIX, "id=row.names or id=pid", {"id": "pid"}),
        (PID, MATRIX, "network.align=position or id", {"network_align": "id"}),
        ("units.csv", "small.net", "align=position", {"network_columns": "id"}),
    ],
)
def test_doubt_is_asked_about_and_dropping_ties_is_not_advised(units, network, message, keys):
    with pytest.raises(InputError, match=message) as caught:
        aiey(units, network)
    assert "drop" not in str(caught.value)
    assert aiey(units, network, **keys) == -7


def test_ids_that_no_column_holds_ask_for_id():
    with pytest.raises(InputError, match="name their column with id"):
        aiey("units_named_pid.csv", "u" + EDGES.astype(str))
    # The row numbers that edges.csv could hold are not where these shuffled units stand.
    with pytest.raises(InputError, match="id=pid"):
        aiey("units_named_pid.csv")


def test_dropping_ties_does_not_hide_a_miscount():
    with pytest.raises(InputError, match=r"network\.offset=1"):
        aiey(network="edges_from0.txt", network_unknown="drop")


def test_a_faulty_id_column_does_not_fall_back_to_position():
    with pytest.raises(InputError, match="repeats an id"):
        aiey(PID.replace({"pid": {8: 7}}), EDGES)


@pytest.mark.parametrize("unknown", ["error", "drop"])
@pytest.mark.parametrize("slip", ["P3", "p 3", "p3\ufffd", "p\xad3", "\xc2p3"])
def test_a_slip_in_an_id_is_pointed_out(slip, unknown, caplog):
    edges = NAMED_EDGES.replace({"to": {"p3": slip}})
    with pytest.raises(InputError, match="differs from the unit 'p3' only by case"):
        aiey(NAMED, edges, network_unknown=unknown)
    read_network(edges)
    assert "are read as two units" in caplog.text


def test_row_names_in_other_files(tmp_path):
    frame = NAMED.set_index("id").rename_axis(None)
    frame.to_parquet(tmp_path / "u.parquet")
    frame.to_csv(tmp_path / "u.csv")
    frame.to_csv(tmp_path / "u.tsv", sep="\t", index_label=False)
    for path in tmp_path.iterdir():
        assert aiey(path, LABELLED) == aiey(path, NAMED_EDGES, id="row.names") == -7


def test_a_frame_of_one_column_is_aligned_like_a_series():
    y = SHUFFLED.set_index("id")[["y"]]
    assert aiey(UNITS.drop(columns="y"), y=y) == -7
    assert aiey(None, y=y, z=UNITS.set_index("id")[["z"]]) == -7


def test_a_network_keeps_its_own_ties_on_another_order_of_units():
    from simlate.readers.join.matching import Roster
    from simlate.readers.network import load_network
    from simlate.readers.options import network_options

    first = read_network(EDGES.assign(weight=range(1, 7)), direction="named", weighted=True)
    joined = load_network(first, network_options({}), Roster(9, [*map(str, SHUFFLED.id), "9"]))
    order = SHUFFLED.id.to_numpy() - 1
    assert np.array_equal(joined.ties.toarray()[:8, :8], first.ties.toarray()[np.ix_(order, order)])


ROOMS = dict(zip("12345678", "AAAABBBB", strict=True))


@pytest.mark.parametrize("name", ["blocks_id.csv", "blocks_pid.csv"])
def test_blocks_are_joined_by_label(name):
    assert read_groups(f"{CASES / name}:room", read_network(EDGES))[1] == ROOMS


def test_blocks_with_no_ids_or_the_wrong_ones(tmp_path):
    network, rooms = read_network(EDGES), pd.Series(list("AAAABBBB"))
    assert read_groups(rooms, network)[1] == ROOMS
    assert read_groups(rooms.set_axis(range(1, 9))[::-1].to_frame("room"), network)[1] == ROOMS
    assert list(read_groups(f"{CASES}/blocks_pid.csv:room", ring(8))[1].values()) == list(rooms)
    with pytest.raises(InputError, match="has no header"):
        read_groups(f"{CASES}/blocks_no_header.txt:2", network)
    with pytest.raises(InputError, match="9 rows and no ids for 8 units"):
        read_groups(pd.Series(list("AAAABBBBC")), network)
    with pytest.raises(InputError, match="no ids that match"):
        read_groups(rooms, read_network(NAMED_EDGES))
    path = written(tmp_path, rooms.to_frame("room").to_csv(index_label="pid"))
    with pytest.raises(InputError, match=r"network\.offset=-1"):
        read_groups(f"{path}:room", network)


def test_a_simulation_takes_the_same_clusters_from_either_file():
    from simlate.simulation.study import prepare

    keys = {"network": CASES / "edges.csv", "dgp": "dgp1", "L": 1, "assignment": "cluster"}
    keys |= {"estimands": "ADEY_marginal", "bandwidth": 0, "reps": 2}
    for name in ("blocks_id.csv", "blocks_pid.csv"):
        plan = prepare("design", keys | {"blocks": f"{CASES / name}:room"})
        assert list(plan.scenario(0).source.design.blocks) == [0] * 4 + [1] * 4


@pytest.mark.parametrize(
    "blocks",
    [
        list("AAAABBBB"),
        np.repeat([7, 9], 4),
        pd.DataFrame({"room": ROOMS})[::-1],
        f"{CASES}/blocks_pid.csv:room",
    ],
)
def test_blocks_in_each_form_in_an_estimate(blocks):
    # With no network, a block's members are neighbours.
    found = aiey(UNITS, None, blocks=blocks)
    assert found == aiey(UNITS.assign(room=list(ROOMS.values())), None, blocks="room")
    assert found != aiey(UNITS.assign(room=list("ABBABBAA")), None, blocks="room")


def test_two_tables_with_ids_are_never_joined_by_order():
    with pytest.raises(InputError, match="set id=pid"):
        aiey(PID, None, blocks=f"{CASES}/blocks_pid.csv:room")
