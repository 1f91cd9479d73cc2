"""What network files say beyond their pairs: value labels, kinds, defaults, times and modes."""

import networkx as nx
import pandas as pd
import pyreadstat
import pytest
from conftest import CASES
from small import EDGES, UNITS, aiey, written

from simlate import InputError, read_network

NAMES = dict(enumerate(["hal", "gus", "fay", "eve", "dee", "cy", "bob", "ann"], 1))
GRAPHML = (
    '<graphml xmlns="http://graphml.graphdrawing.org/xmlns">{}<graph edgedefault="directed">'
    '<node id="a"/><node id="b"/><node id="c"/><node id="d"/>{}</graph></graphml>'
)
GML = (
    "graph [ {} " + "".join(f'node [ id {k} label "{x}" ] ' for k, x in enumerate("abcd")) + "{} ]"
)
GEXF = '<gexf xmlns="http://gexf.net/1.3"><graph>{}<edges>{}</edges></graph></gexf>'


@pytest.fixture
def networks():
    return CASES / "networks"


def links(source, **keys):
    network = read_network(source, **keys)
    pairs = zip(*network.adjacency.nonzero(), strict=True)
    return " ".join(sorted(f"{network.ids[i]}-{network.ids[j]}" for i, j in pairs if i < j))


def encoded(path, frame, columns):
    """Save text columns as Stata's encode does: each numbered by itself, with labels."""
    labels = {k: dict(enumerate(sorted(set(frame[k].dropna())), 1)) for k in columns}
    codes = {k: frame[k].map({x: code for code, x in labels[k].items()}) for k in columns}
    write = pyreadstat.write_sav if path.suffix == ".sav" else pyreadstat.write_dta
    write(frame.assign(**codes), path, variable_value_labels=labels)
    return path


def test_columns_that_code_ids_differently(networks):
    assert links(networks / "enc.dta") == "ann-cy bob-dee cy-dee"


@pytest.mark.parametrize("suffix", [".dta", ".sav"])
@pytest.mark.parametrize("in_units", [[], ["id"]])
@pytest.mark.parametrize("in_edges", [0, 1, 2])
def test_ids_meet_by_label(tmp_path, suffix, in_units, in_edges):
    units, edges = UNITS.assign(id=UNITS.id.map(NAMES)), EDGES.map(NAMES.get)
    units = encoded(tmp_path / f"u{suffix}", units, in_units)
    assert aiey(units, encoded(tmp_path / f"e{suffix}", edges, edges.columns[:in_edges])) == -7


def test_one_set_of_labels_serves_codes_and_names(tmp_path):
    path = tmp_path / "e.dta"
    EDGES.to_stata(path, write_index=False, value_labels=dict.fromkeys(EDGES, NAMES))
    named = UNITS.assign(id=UNITS.id.map(NAMES))[::-1]
    assert links(path) == links(EDGES)
    for units in (UNITS, named, named.rename(columns={"id": "who"})):
        assert aiey(units, path) == -7
    assert aiey(encoded(tmp_path / "u.dta", named, ["id"]), path) == -7


def test_groups_meet_by_label(tmp_path):
    units = pd.concat([UNITS.assign(school="b"), UNITS.assign(school="a", y=0)])
    edges = EDGES.assign(school="b")
    paths = [encoded(tmp_path / f"{k}.dta", x, ["school"]) for k, x in enumerate((units, edges))]
    assert aiey(*paths, group="school") == aiey(units, edges, group="school") != 0


def test_labels_that_are_numbers(tmp_path):
    labels = {k: str(9 - k) for k in UNITS.id}
    path = tmp_path / "u.dta"
    UNITS.to_stata(path, write_index=False, value_labels={"id": labels})
    with pytest.raises(InputError, match=r"network\.ids=number for the codes"):
        aiey(path)
    assert aiey(path, network_ids="number") == aiey(path, 9 - EDGES, network_ids="text") == -7


def test_a_code_for_no_one_that_is_somebody_elsewhere(tmp_path):
    table = pd.DataFrame({"id": ["a", "b", "c"], "friend1": ["b", "no one", "a"]})
    path = encoded(
        tmp_path / "n.dta", table.assign(friend2=table.friend1), ["id", "friend1", "friend2"]
    )
    with pytest.raises(InputError, match=r'3 labelled "no one".*network\.missing=\[3\]'):
        links(path)
    assert links(path, missing=[3]) == "a-b a-c"


def test_a_tie_whose_value_is_labelled_as_no_answer(tmp_path):
    table = pd.DataFrame({"from": list("abc"), "to": list("bcd"), "weight": [2, 8, 3]})
    table.to_stata(tmp_path / "e.dta", write_index=False, value_labels={"weight": {8: "Refused"}})
    with pytest.raises(InputError, match=r"network\.missing=\[8\]"):
        links(tmp_path / "e.dta")
    assert links(tmp_path / "e.dta", missing=[8]) == "a-b c-d"


def test_kinds_of_edge(networks, tmp_path):
    with pytest.raises(InputError, match=r"network\.relation=kind:friend"):
        links(networks / "kind.gexf")
    assert links(networks / "kind.gexf", relation="kind:friend") == "a-b"
    edges = '<edge source="a" target="b"/><edge source="c" target="d" kind="enemy"/>'
    path = written(tmp_path, GEXF.format("", edges), "g.gexf")
    with pytest.raises(InputError, match=r"network\.relation=kind:unnamed"):
        links(path)
    assert links(path, relation="kind:unnamed") == "a-b"


@pytest.mark.parametrize("owner", ['for="edge"', 'for="all"', ""])
def test_defaults_of_attributes(networks, tmp_path, owner):
    key = f'<key id="r" {owner} attr.name="relation" attr.type="string">'
    key += "<default>friend</default></key>"
    edges = '<edge source="a" target="b"/><edge source="b" target="c"/>'
    edges += '<edge source="c" target="d"><data key="r">enemy</data></edge>'
    for path in (networks / "default.gexf", written(tmp_path, GRAPHML.format(key, edges))):
        assert links(path, relation="relation:friend") == "a-b b-c"


def test_directed_and_undirected_edges_in_one_file(networks, tmp_path):
    edges = '<edge source="a" target="b"/><edge source="c" target="d" directed="false"/>'
    graphml = GRAPHML.format("", edges)
    edges = "edge [ source 0 target 1 directed 1 ] edge [ source 2 target 3 directed 0 ]"
    bare = graphml.replace(' xmlns="http://graphml.graphdrawing.org/xmlns"', "")
    texts = [graphml, bare, GML.format("", edges), GML.format("directed 1", edges)]
    paths = [written(tmp_path, text, f"{k}.txt") for k, text in enumerate(texts)]
    for path in (networks / "mixed.gexf", *paths):
        assert links(path) == "a-b c-d"
        assert links(path, ties="both") == "c-d"


def test_xml_saved_again_as_utf16(networks, tmp_path):
    path = written(tmp_path, (networks / "mixed.gexf").read_text().encode("utf-16"), "g.gexf")
    assert links(path) == "a-b c-d"


def test_ties_of_different_times(networks, tmp_path, caplog):
    spells = '<edge source="a" target="b"><spells><spell start="2001"/></spells></edge>'
    spells += (
        '<edge source="c" target="d"><spells><spell start="0"/><spell start="9"/></spells></edge>'
    )
    gml = "edge [ source 0 target 1 year 2001 ] edge [ source 2 target 3 year 2009 ]"
    pajek = "*Vertices 4\n1 a\n2 b\n3 c\n4 d\n*Edges\n1 2 1 [1-2]\n3 4 1 [5-*]\n"
    for path, advice in (
        (networks / "dyn.gexf", "start:2001"),
        (written(tmp_path, GEXF.format("", spells), "g.gexf"), "start:2001"),
        (written(tmp_path, GML.format("", gml), "g.gml"), "year:2001"),
        (written(tmp_path, pajek, "g.net"), "time:1-2"),
    ):
        assert links(path) == "a-b c-d"
        assert f"pooled into one network; network.relation={advice}" in caplog.text
        caplog.clear()
        assert links(path, relation=advice) == "a-b"
        assert links(path, relation="all") == "a-b c-d"
        assert "pooled" not in caplog.text


def test_a_relation_that_changes_over_time(tmp_path):
    declared = (
        '<attributes class="edge" mode="dynamic"><attribute id="0" title="relation"/></attributes>'
    )
    values = '<attvalue for="0" value="friend" start="1"/><attvalue for="0" value="foe" start="2"/>'
    edge = f'<edge source="a" target="b"><attvalues>{values}</attvalues></edge>'
    path = written(tmp_path, GEXF.format(declared, edge), "g.gexf")
    with pytest.raises(InputError, match="several relations"):
        links(path)
    assert links(path, relation="relation:friend") == "a-b"


def test_two_modes_in_pajek(networks, tmp_path):
    with pytest.raises(InputError, match="two-mode"):
        links(networks / "twomode.net")
    unmarked = (networks / "twomode.net").read_text().replace("4 2", "4")
    assert links(written(tmp_path, unmarked, "g.net")) == "ann-club1 bob-club1 bob-club2"


@pytest.mark.parametrize("write", [nx.write_gexf, nx.write_graphml, nx.write_gml])
def test_two_modes_in_other_formats(tmp_path, write):
    graph, path = nx.complete_bipartite_graph(2, 3), tmp_path / "graph"
    write(graph, path)
    with pytest.raises(InputError, match="two-mode"):
        links(path)
    graph.add_edge(0, 1)
    write(graph, path)
    assert len(links(path).split()) == 7


def test_ucinets_missing_value(networks, tmp_path):
    matrix = ",a,b,c\na,1E38,1,0\nb,1,1E38,0\nc,1E+38,1E+38,1E38\n"
    pajek = "*Vertices 3\n1 a\n2 b\n3 c\n*Arcs\n1 2 1\n3 1 9.99999968E37\n"
    for path in (
        networks / "miss.dl",
        written(tmp_path, matrix),
        written(tmp_path, pajek, "g.net"),
    ):
        for keys in ({}, {"weight": False}):
            with pytest.raises(
                InputError, match=r"UCINET's missing value; set network.missing=\[NA"
            ):
                links(path, **keys)
            assert links(path, missing=["NA"], **keys) == links(path, missing="1E38") == "a-b"
