"""The formats of this field, and the limits on what a file may claim."""

import bz2
import gzip
import io
import logging
import lzma
import zipfile

import igraph
import numpy as np
import pandas as pd
import pytest
from small import CASES, EDGES, MATRIX, NAMED, PAIRS, aiey, is_the_network, written

from simlate import InputError, read_network
from simlate.readers import source

R = CASES.parent / "r"
TEXT = (CASES / "edges.csv").read_bytes()
LABELS = [f"p{k}" for k in range(1, 9)]
FRAME = pd.DataFrame(MATRIX, LABELS, LABELS)


def zipped(files):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


@pytest.mark.parametrize(
    "name", ["dense_matrix.rds", "sparse_matrix.RData", "igraph_object.rda", "edges.csv.zip"]
)
def test_files_that_give_the_estimate(name):
    assert aiey(network=name) == -7


@pytest.mark.parametrize("name", ["small.net", "small.dl", "small.gexf", "repeated_edge.gml"])
def test_a_known_format_is_known_under_any_name(name, tmp_path, caplog):
    caplog.set_level(logging.INFO)
    for path in (CASES / name, written(tmp_path, (CASES / name).read_bytes(), "ties.txt")):
        assert is_the_network(read_network(path))
    assert f"{int(name.endswith('gml'))} duplicates" in caplog.text
    with pytest.raises(InputError, match="not a table"):
        aiey(CASES / name)


@pytest.mark.parametrize(
    "sheet",
    str.split(
        "ties graph general dense reordered logical symmetric pattern triplet by_row triangle full "
        "packed packed_lower frame"
    ),
)
def test_networks_as_r_saves_them(sheet):
    one_way = sheet in ("ties", "triangle")
    network = read_network(R / "networks.rda", sheet=sheet, ties="either" if one_way else "both")
    assert (is_the_network(network), network.ids) == (True, LABELS)


def test_tables_as_r_saves_them():
    for sheet in ("plain", "numbers", "odd"):
        assert aiey(R / "units.rda", FRAME, sheet=sheet) == -7
    zero = {"network_sheet": "zero", "network_weight": "weight"}
    assert aiey(NAMED, R / "networks.rda", **zero) == -7
    assert aiey(R / "units.rda", EDGES + 2**53 + 1, sheet="odd", id="long") == -7
    for keys, message in [({"y": "range"}, "missing for 1 unit"), ({"y": "inner"}, "not a number")]:
        with pytest.raises(InputError, match=message):
            aiey(R / "units.rda", FRAME, sheet="odd", **keys)
    with pytest.raises(InputError, match=r"\(plain, odd\); choose with sheet"):
        aiey(R / "units.rda", FRAME)


@pytest.mark.parametrize("kind", [None, "gml", "graphml", "net"])
def test_what_igraph_holds_and_writes(tmp_path, kind):
    graph = igraph.Graph.TupleList([(f"p{u}", f"p{v}") for u, v in [*PAIRS[::-1], PAIRS[0]]])
    graph.vs["score"] = [np.nan, 0, -1, 1e-5, 1e20, 1, 2, 3]
    if kind == "net":
        graph.vs["id"] = graph.vs["name"]
    if kind:
        graph.write(str(tmp_path / f"g.{kind}"))
    assert aiey(NAMED, tmp_path / f"g.{kind}" if kind else graph) == -7


def test_numbers_as_igraph_spells_them_in_gml(tmp_path):
    text = (CASES / "repeated_edge.gml").read_text()
    text = text.replace("id 1", 'id 1 a NaN b Inf c -Inf d 1e-05 e "graph [ NaN"')
    assert is_the_network(read_network(written(tmp_path, text, "a.gml")))


def rows(matrix, labels=None):
    labels = labels or [""] * len(matrix)
    return "".join(
        f"{x} {' '.join(map(str, row))}\n" for x, row in zip(labels, matrix, strict=True)
    )


LINES = "".join(f"{u} {v}\n" for u, v in PAIRS)
HALF = [row[: k + 1] for k, row in enumerate(MATRIX)]
OWN_FORMATS = {
    "a.net": f"%\n*Network x\n*vertices 8\n*Matrix\n{rows(MATRIX)}*Partition\n*Vertices 8\n1\n",
    "b.net": '*Vertices 8\n1 "1" 0.1 0.2\n*Arcslist\n2 1 3\n4 3\n*Edges\n5 6 2.5 c Red\n6 7\n7 8\n',
    "c.dl": f"dl n=8 format=edgelist1\ndata:\n{LINES}",
    "d.dl": "DL N = 8, FORMAT = NODELIST1\nLABELS EMBEDDED\nDATA:\nb a c\nc,d\nf e g\nh g\n",
    "e.dl": f"dl n=8 format=lowerhalf\nlabels:\n{','.join(LABELS)}\ndata:\n{rows(HALF)}",
    "f.dl": f"dl n=8\nlabels embedded\ndata:\n{' '.join(LABELS[::-1])}\n"
    + rows(MATRIX[:, ::-1], LABELS),
    "g.dl": "dl n 8 format=upperhalf diagonal=absent data:\n"
    + rows([row[k + 1 :] for k, row in enumerate(MATRIX)]),
    "h.dl": f"DL\nNR=8, NC=8\nROW LABELS:\n{' '.join(LABELS)}\nCOLUMN LABELS:\n"
    f"{' '.join(LABELS[::-1])}\nDATA:\n{rows(MATRIX[:, ::-1])}",
}
RELATIONS = {
    "i.net": f'*Vertices 8\n*Arcs :1 "foes"\n1 8\n*Edges :2 "pals"\n{LINES}',
    "j.dl": f"dl n=8 nm=2\nmatrix labels:\nfoes,pals\ndata:\n{rows(1 - MATRIX)}{rows(MATRIX)}",
}


@pytest.mark.parametrize("name", OWN_FORMATS)
def test_layouts_of_pajek_and_dl(tmp_path, name):
    assert is_the_network(read_network(written(tmp_path, OWN_FORMATS[name], name)))


@pytest.mark.parametrize("name", RELATIONS)
def test_several_relations_in_pajek_and_dl(tmp_path, name):
    path = written(tmp_path, RELATIONS[name], name)
    with pytest.raises(InputError, match=r"network\.relation=relation:foes"):
        read_network(path)
    assert is_the_network(read_network(path, relation="relation:pals", ties="both"))


@pytest.mark.parametrize(
    "frame",
    [
        FRAME.iloc[::-1, [1, 4, 0, 7, 2, 3, 6, 5]],
        FRAME.assign(male=[0, 1] * 4, town="x"),
        FRAME.iloc[:, ::-1].reset_index(names="who").assign(age=30).set_index(["age", "who"]),
        FRAME.set_axis(range(8), axis=1),
        FRAME.assign(who=LABELS).reset_index(drop=True),
    ],
)
def test_labelled_matrices(tmp_path, frame):
    assert aiey(NAMED, frame) == aiey(NAMED, written(tmp_path, frame.to_csv())) == -7


def test_a_unit_with_a_column_and_no_row_is_not_an_attribute(tmp_path):
    with pytest.raises(InputError, match="a column for 'p3' and no row"):
        read_network(written(tmp_path, FRAME.drop("p3").to_csv()))


PACKERS = {
    "a.csv.gz": gzip.compress,
    "a.csv.bz2": bz2.compress,
    "a.csv.xz": lzma.compress,
    "a.zip": lambda content: zipped({"d/a.csv": content, "__MACOSX/._a.csv": "x"}),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", PACKERS)
def test_compressed_files_and_their_limit(tmp_path, name, monkeypatch):
    monkeypatch.setattr(source, "_ALWAYS", source._ALWAYS | {"long": 2**20})
    assert is_the_network(read_network(written(tmp_path, PACKERS[name](TEXT), name)))
    with pytest.raises(InputError, match=r"expands over the limit .*200 times"):
        read_network(written(tmp_path, PACKERS[name](b"1,2\n" * 2**19), name))


MARKET = "%%MatrixMarket matrix coordinate pattern general\n"


@pytest.mark.parametrize(
    ("content", "name", "message"),
    [
        (MARKET + "1000000000 1000000000 1\n1 2\n", "a.mtx", "limit of 20,000,000"),
        (MARKET + "9 9 1000000000\n1 2\n", "a.mtx", "claims 1,000,000,000 entries"),
        ("*Vertices 1000000000\n*Arcs\n1 2\n", "a.net", "limit of 20,000,000"),
        ("dl n=1000000000 format=el1 data:\n1 2\n", "a.dl", "limit of 20,000,000"),
        (zipped({"a.csv": TEXT, "b.csv": TEXT}), "a.zip", r"holds 2 files \(a.csv, b.csv\)"),
        ('{"nodes": [1,\n2,\n3]}', "a.txt", "is JSON"),
        ("digraph {\n1 -> 2\n2 -> 3\n}", "a.dot", "Graphviz"),
    ],
    ids=lambda value: value[:12] if isinstance(value, str) else "",
)
def test_refused_files(tmp_path, content, name, message):
    with pytest.raises(InputError, match=message):
        read_network(written(tmp_path, content, name))
