import gzip
import logging
import sys
from functools import partial

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import rdata
from helpers import random_experiment
from scipy import io as scipy_io
from scipy import sparse

import simlate
from simlate import InputError, read_network
from simlate.networks import ring
from simlate.readers import source

# With no time stamp, so that the tests' names are the same in every process.
gzipped = partial(gzip.compress, mtime=0)

pytestmark = pytest.mark.filterwarnings("ignore::simlate.ResultWarning")

LINKS = {("1", "2"), ("2", "3"), ("1", "3"), ("3", "4")}
ROWS = "1,2\n2,3\n3,1\n3,4\n"
MATRIX = np.array([[0, 1, 1, 0], [1, 0, 1, 0], [1, 1, 0, 1], [0, 0, 1, 0]])
BODY = "0,1,1,0\n1,0,1,0\n1,1,0,1\n0,0,1,0\n"
SIDE = "".join(f"{k},{line}\n" for k, line in enumerate(BODY.split(), 1))


def links(network):
    ids = network.ids or [str(k + 1) for k in range(network.n)]
    return {tuple(sorted((ids[i], ids[j]))) for i, j in np.transpose(network.adjacency.nonzero())}


@pytest.fixture
def saved(tmp_path):
    def save(content, name="file.csv"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


@pytest.mark.parametrize(
    "content",
    [
        ROWS,
        "who,whom\n" + ROWS,
        "Source , TARGET \r\n" + ROWS.replace("\n", "\r\n").replace(",", " , "),
        ("from,to\n" + ROWS).encode("utf-8-sig"),
        ("from\tto\n" + ROWS.replace(",", "\t")).encode("utf-16"),
        ROWS.encode("utf-16-le"),
        ("Amitiés\n\nde,à\n" + ROWS).encode("cp1252"),
        gzipped(ROWS.encode()),
        "# it's \"made\n%  by hand\n#from to\n" + ROWS.replace(",", "  ") + "# end\n",
        "1 2 {}\n2 3 {'weight': 2, 'kind': 'a b'}\n3 1 {}\n3 4 {}\n",
        "Friends, 2024\nRows,4\n\nsource,target\n" + ROWS + ",\n  \n",
        "```csv\n" + ROWS + "```\n",
        "% a, note\n" + ROWS,
        "sep=;\na;b;w\n" + ROWS.replace(",", ";").replace("\n", ";0,5\n"),
        "1,2.0\n2,3.0\n3,1.0\n3,4e+00\n",
        "wave,target,source\n7,2,1\n7,3,2\n7,1,3\n8,4,3\n",
        '"","a","b"\n"1",1,2\n"2",2,3\n"3",3,1\n"4",3,4\n',
        '"a" "b"\n"1" 1 2\n"2" 2 3\n"3" 3 1\n"4" 3 4\n',
        BODY,
        "V1,V2,V3,V4\n" + BODY,
        ",1,2,3,4\n" + SIDE,
        "Who knows whom\nid,X1,X2,X3,X4\n" + SIDE,
        "1,2,3,4\n" + SIDE,
        SIDE,
        ",4,3,2,1\n1,,1,1,-\n2,,1,-,1\n3,1,-,1,1\n4,-,1,,\n",
        ",1,2,3,4\n" + SIDE.replace(",1", ",2.5"),
        "id,f1,f2\n(no),(no),(no)\n1,2,3\n2,3,\n3,4,\n4,,\n",
        "f2,f1,id\n2,3,1\n3,,2\n4,,3\n,,4\n",
        "id,age,friend1,friend2\n1,9,2,3\n2,9,3,\n3,8,NA,4\n4,8,,\n",
    ],
)
def test_saved_forms_of_one_network(saved, content):
    assert links(read_network(saved(content))) == LINKS


@pytest.mark.parametrize(
    ("content", "message", "options"),
    [
        ("1,2,1\n2,3,1\n3,1,1\n3,4,1\n1,4,0\n", "network.weight=3", {"weight": 3}),
        ("1 2 3\n2 3\n3 4\n4\n", "network.format=edges or nominations", {"format": "nominations"}),
        (BODY.replace("1", "2"), "network.format=matrix or edges", {"format": "matrix"}),
        ("x,a,b\n9,1,2\n9,2,3\n9,3,1\n9,3,4\n", "network.columns", {"columns": ["a", "b"]}),
        ("1,2\n#1,4\n2,3\n3,1\n3,4\n", "line 2 .*network.comments", {"comments": True}),
        (ROWS + "4,#N/A\n#REF!,1\n", "2 ties with no id, first at .* line 5", {"unknown": "drop"}),
        ("id,f1,f2\n1,2,3\n2,3,999\n3,4,\n4,,\n", "'999'", {"missing": 999}),
    ],
)
def test_an_ambiguous_file_names_the_key_that_settles_it(saved, content, message, options):
    with pytest.raises(InputError, match=message):
        read_network(saved(content))
    assert links(read_network(saved(content), **options)) == LINKS


def test_a_first_row_of_words_among_words(saved):
    assert read_network(saved("ann,bo\nbo,cy\n")).n == 3
    with pytest.raises(InputError, match=r"network\.header=true or false"):
        read_network(saved("ann,bo\ncy,di\n"))
    assert read_network(saved("ann,bo\ncy,di\n"), header=False).n == 4
    assert read_network(saved("ann,bo\ncy,di\n"), header=True).n == 2


@pytest.mark.parametrize(
    ("content", "name", "message"),
    [
        ("", "a.csv", "is empty"),
        ("source,target\n", "a.csv", "no ties"),
        ("1\n2\n3\n", "a.csv", "one column"),
        ("1,1\n2,2\n3,3\n", "a.csv", "no link"),
        ("a,b\n1,2\n2,3,4\n2,4\n", "a.csv", "line 3 has more fields"),
        ('1,2\n"2,3\n3,4\n', "a.csv", "quote on line 2"),
        (ROWS + "Total,4\n", "a.csv", "line 5: the ids are numbers, except 'Total'"),
        ("a,b,c,d,\n" + BODY.replace("\n", ",k\n"), "a.csv", "nearly square"),
        ("1.23457E+11,5\n5,6\n", "a.csv", "lost digits"),
        (b"\x00\x01\x02\x00" * 9, "a.csv", "not text"),
        *((ROWS, f"a.{kind}", "cannot be read as") for kind in ["xlsx", "dta", "parquet", "rds"]),
        *((ROWS, f"a.{kind}", "cannot be read as") for kind in ["mtx", "npz", "graphml", "gml"]),
    ],
)
def test_faulty_files(saved, content, name, message):
    with pytest.raises(InputError, match=message):
        read_network(saved(content, name))


def test_ids_are_labels(saved):
    assert set(read_network(saved("007,7\n7,8.0\n8,07\n")).ids) == {"007", "07", "7", "8"}
    assert set(read_network(saved("7.0,7.1\n7.1,7.10\n7.10,7\n")).ids) == {
        "7.0",
        "7.1",
        "7.10",
        "7",
    }
    assert links(read_network(saved("from,to\n李,Zoe\u0308\nZoë,Юля\n"))) == {
        ("Zoë", "李"),
        ("Zoë", "Юля"),
    }
    assert read_network(saved("from,to\nЮля,Оля\n".encode("cp1251")), encoding="cp1251").ids == [
        "Оля",
        "Юля",
    ]
    big = pd.DataFrame({"from": [2**60, 2**60 + 1], "to": pd.array([2**60 + 1, None], "Int64")})
    assert read_network(big, unknown="drop").ids == [str(2**60), str(2**60 + 1)]


def test_cleaning_is_counted_in_one_line(saved, caplog):
    caplog.set_level(logging.INFO)
    path = saved(ROWS + "2,1\n2,1\n4,4\n")
    assert links(read_network(path)) == LINKS
    (line,) = caplog.messages
    assert "4 links; 3 one-way ties made two-way; dropped 1 self-links, 1 duplicates" in line
    assert links(read_network(path, ties="both")) == {("1", "2")}


def test_ids_within_groups(saved):
    path = saved("school,id,f1,f2\nA,1,2,\nA,2,,\nB,1,3,\nB,2,3,1\nB,3,,\n")
    with pytest.raises(InputError, match=r"network\.group"):
        read_network(path)
    expected = {("A/1", "A/2"), ("B/1", "B/3"), ("B/2", "B/3"), ("B/1", "B/2")}
    assert links(read_network(path, group="school")) == expected


GRAPH = nx.Graph(LINKS)


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("a.mtx", lambda path: scipy_io.mmwrite(path, sparse.coo_array(MATRIX))),
        ("a.npz", lambda path: sparse.save_npz(path, sparse.csr_array(MATRIX))),
        ("a.npz", lambda path: np.savez(path, MATRIX)),
        ("a.graphml", lambda path: nx.write_graphml(GRAPH, path)),
        ("a.gml", lambda path: nx.write_gml(GRAPH, path)),
        ("a.xlsx", lambda path: pd.DataFrame(MATRIX, range(1, 5), range(1, 5)).to_excel(path)),
        ("a.xlsx", lambda path: pd.DataFrame(LINKS, columns=["a", "b"]).to_excel(path, startrow=2)),
    ],
)
def test_other_network_formats(tmp_path, name, write):
    write(tmp_path / name)
    assert links(read_network(tmp_path / name, ties="either")) == LINKS


Z, D, Y = (x.ravel() for x in random_experiment(ring(40), np.random.default_rng(0)))
UNITS = pd.DataFrame({"id": range(1, 41), "y": 900 * Y, "d": D.astype(int), "z": Z.astype(int)})
EDGES = pd.DataFrame({"a": range(1, 41), "b": [*range(2, 41), 1]})
WORDS = UNITS.assign(d=D > 0, z=np.where(Z, "Yes", "no"))


def as_r_writes(path):
    UNITS.to_csv(path, sep="\t", index_label=False)


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("u.csv", lambda path: UNITS[::-1].to_csv(path, encoding="utf-16", lineterminator="\r\n")),
        ("u.csv", lambda path: UNITS.to_csv(path, sep=";", decimal=",")),
        ("u.csv", lambda path: UNITS.astype(float).rename(columns=str.upper).to_csv(path)),
        ("u.csv", lambda path: WORDS.assign(note='é, "q"\n#more').to_csv(path, encoding="cp1252")),
        ("u.csv", lambda path: UNITS.assign(y=UNITS.y.map("{:,.12f}".format)).to_csv(path)),
        ("u.csv", lambda path: path.write_text("My data,,\n\n" + UNITS.to_csv(index=False))),
        ("u.tsv", as_r_writes),
        ("u.XLSX", lambda path: WORDS.to_excel(path, startrow=3, startcol=1, engine="openpyxl")),
        ("u.dta", lambda path: UNITS.to_stata(path, value_labels={"z": {0: "out", 1: "in"}})),
        ("u.parquet", lambda path: WORDS.set_index("id").to_parquet(path)),
        ("u.rds", lambda path: rdata.write_rds(path, UNITS.astype(float))),
        ("u.rda", lambda path: rdata.write_rda(path, {"k": 1.0, "units": UNITS.astype(float)})),
    ],
)
def test_saved_forms_of_one_unit_table(tmp_path, name, write):
    write(tmp_path / name)
    expected = simlate.overall(y=900 * Y, d=D, z=Z, network=ring(40), bandwidth=2)
    pd.testing.assert_frame_equal(simlate.overall(tmp_path / name, EDGES, bandwidth=2), expected)


def test_leading_zeros_are_matched_only_when_asked():
    units = UNITS.assign(id=UNITS.id.map("{:03}".format))
    with pytest.raises(InputError, match=r"network\.ids=number"):
        simlate.direct(units, EDGES)
    assert simlate.direct(units, {"path": EDGES, "ids": "number"}).equals(
        simlate.direct(UNITS, EDGES)
    )


def test_numbers_that_could_be_thousands(saved):
    path = saved(UNITS.assign(y=[f"1,{k}00" for k in range(10)] * 4).to_csv())
    with pytest.raises(InputError, match=r"line 2, column y: '1,000' .*decimal=point or comma"):
        simlate.direct(path, EDGES)
    point, comma = (simlate.direct(path, EDGES, decimal=mark) for mark in ("point", "comma"))
    assert point.estimate["ADEY"] == pytest.approx(1000 * comma.estimate["ADEY"])


@pytest.mark.parametrize("cell", ["about 3", "1_0", "inf", "1,5.2", "(3)"])
def test_a_cell_that_is_no_number_is_named(saved, cell):
    units = UNITS.astype({"y": object})
    units.loc[4, "y"] = cell
    with pytest.raises(InputError, match="line 6, column y"):
        simlate.direct(saved(units.to_csv()), EDGES)


def test_a_workbook_with_two_sheets(tmp_path):
    path = tmp_path / "both.xlsx"
    with pd.ExcelWriter(path) as book:
        UNITS.to_excel(book, sheet_name="people", index=False)
        EDGES.to_excel(book, sheet_name="ties", index=False)
    with pytest.raises(InputError, match=r"\(people, ties\); choose with sheet"):
        simlate.direct(path, EDGES)
    found = simlate.direct(path, {"path": path, "sheet": "ties"}, sheet="people")
    pd.testing.assert_frame_equal(found, simlate.direct(UNITS, EDGES))


def test_an_absent_extra_gives_the_install_command(saved, monkeypatch):
    monkeypatch.setitem(sys.modules, "rdata", None)
    with pytest.raises(InputError, match="pip install rdata"):
        read_network(saved("x", "a.rds"))


@pytest.mark.parametrize("content", [ROWS * 99, gzipped(ROWS.encode() * 99)])
def test_a_file_over_the_limit_is_refused(saved, monkeypatch, content):
    monkeypatch.setattr(source, "MAX_BYTES", 500)
    with pytest.raises(InputError, match="over the limit"):
        read_network(saved(content))
