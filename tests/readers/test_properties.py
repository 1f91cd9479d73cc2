"""Seeded properties: the format changes no estimate, and damage gives no traceback."""

import contextlib
import gzip

import igraph
import networkx as nx
import numpy as np
import pandas as pd
import pyreadstat
import pytest
import rdata
from helpers import random_experiment, random_network
from scipy import io as scipy_io
from scipy import sparse
from small import CASES, aiey, written
from test_formats import OWN_FORMATS, RELATIONS, rows, zipped

import simlate
from simlate import InputError, read_network

pytestmark = pytest.mark.slow


def edges(graph):
    return nx.to_pandas_edgelist(graph)


def nominations(graph, path):
    table = pd.DataFrame([dict(enumerate(graph[node])) for node in graph], list(graph))
    table.add_prefix("friend").to_csv(path, index_label="id")


def dl(graph, path):
    body = rows(nx.to_numpy_array(graph, dtype=int))
    path.write_text(f"dl n={len(graph)}\nlabels:\n{','.join(graph)}\ndata:\n{body}", "utf-8")


def as_objects(frame):
    return frame.astype({k: object for k in frame if not pd.api.types.is_numeric_dtype(frame[k])})


NETWORKS = {
    "e.csv": lambda graph, path: edges(graph).to_csv(path, index=False),
    "e.zip": lambda graph, path: path.write_bytes(zipped({"e.csv": edges(graph).to_csv()})),
    "e.parquet": lambda graph, path: edges(graph).to_parquet(path),
    "e.rds": lambda graph, path: rdata.write_rds(
        path, as_objects(edges(graph)).rename(columns=str)
    ),
    "m.tsv": lambda g, path: nx.to_pandas_adjacency(g)[sorted(g)].to_csv(path, sep="\t"),
    "m.xlsx": lambda graph, path: nx.to_pandas_adjacency(graph).to_excel(path),
    "n.csv": nominations,
    "g.dl": dl,
    "g.net": nx.write_pajek,
    "g.gml": nx.write_gml,
    "g.gexf": nx.write_gexf,
    "g.graphml": nx.write_graphml,
    "networkx": lambda graph, _: graph,
    "edges": lambda graph, _: graph.edges,
    "igraph": lambda g, _: igraph.Graph.Weighted_Adjacency(nx.to_pandas_adjacency(g)),
}
TABLES = {
    "u.csv": lambda units, path: units.to_csv(path, index=False),
    "u.csv.gz": lambda units, path: units.to_csv(path, sep=";", decimal=",", index=False),
    "u.xlsx": lambda units, path: units.to_excel(path, index=False),
    "u.dta": lambda units, path: units.to_stata(path, write_index=False, version=118),
    "u.sav": pyreadstat.write_sav,
    "u.rds": lambda units, path: rdata.write_rds(path, as_objects(units)),
    "u.parquet": lambda u, path: u.set_index(u.columns[0]).rename_axis(None).to_parquet(path),
}


def experiment(rng):
    network = random_network(int(rng.integers(12, 30)), 3, rng)
    z, _, y = (x.ravel() for x in random_experiment(network, rng))
    z[:2] = 0, 1
    expected = simlate.indirect(y=y, z=z, network=network, bandwidth=0).estimate["AIEY"]
    return network, pd.DataFrame({"y": y, "z": z}), pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("turn", range(4))
@pytest.mark.parametrize("name", NETWORKS)
@pytest.mark.sampled(20)
def test_any_format_order_and_ids_give_one_estimate(tmp_path, name, turn):
    number = 4 * list(NETWORKS).index(name) + turn
    rng = np.random.default_rng(number)
    network, units, expected = experiment(rng)
    ids = [["{}", "{}7", "é{}", "00{}"][turn].format(k + 1) for k in rng.permutation(network.n)]
    graph = nx.empty_graph(rng.permutation(ids).tolist())
    pairs = rng.permutation(np.transpose(network.adjacency.nonzero()))
    graph.add_edges_from((ids[i], ids[j]) for i, j in pairs)
    units.insert(0, str(rng.choice(["id", "pid", "Person_ID"])), ids)
    table = list(TABLES)[number % len(TABLES)]
    TABLES[table](units.sample(frac=1, random_state=number, ignore_index=True), tmp_path / table)
    made = NETWORKS[name](graph, tmp_path / name)
    assert aiey(tmp_path / table, tmp_path / name if "." in name else made) == expected


@pytest.mark.parametrize(
    ("name", "write"), [("m.mtx", scipy_io.mmwrite), ("m.npz", sparse.save_npz)]
)
def test_formats_with_no_labels_follow_ids_that_count_their_rows(tmp_path, name, write):
    network, units, expected = experiment(np.random.default_rng(0))
    write(tmp_path / name, network.adjacency)
    units = units.assign(pid=units.index + 1).sample(frac=1, random_state=0, ignore_index=True)
    assert aiey(units, tmp_path / name, network_align="id") == expected


SAMPLES = {name: text.encode() for name, text in (OWN_FORMATS | RELATIONS).items()}
SAMPLES |= {path.name: path.read_bytes() for path in sorted(CASES.iterdir())}
SAMPLES = {
    name: gzip.decompress(content) if content.startswith(b"\x1f\x8b") else content
    for name, content in SAMPLES.items()
    # A damaged SPSS file is in the hands of a C library.
    if not name.endswith(".sav")
}
PIECES = [b"", b"\n", b'"', b",", b" ", b"*", b"-", b"0", b"99", b"NA", b"\xff", b"\0", b"1e999"]


def damaged(content, rng):
    for _ in range(rng.integers(1, 4)):
        at, other = rng.integers(len(content) + 1, size=2)
        piece = PIECES[rng.integers(len(PIECES))]
        content = [
            content[:at] + piece + content[at + 1 :],
            content[:at] + piece + content[at:],
            content[:at] + content[other:],
        ][rng.integers(3)]
    return content


@pytest.mark.parametrize("name", SAMPLES)
def test_a_damaged_file_is_read_or_refused(tmp_path, name):
    rng = np.random.default_rng(list(name.encode()))
    for _ in range(10):
        path = written(tmp_path, damaged(SAMPLES[name], rng), name)
        with contextlib.suppress(InputError):
            aiey(path) if name.startswith(("units", "blocks")) else read_network(path)
