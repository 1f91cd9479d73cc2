"""Formats made for networks: Matrix Market, ``.npz``, GraphML, GML, and networkx graphs."""

from collections.abc import Callable
from io import BytesIO
from typing import Any

import numpy as np
from scipy import io as scipy_io
from scipy import sparse

from simlate.errors import InputError
from simlate.readers.matrices import array_ties
from simlate.readers.options import NetworkOptions
from simlate.readers.source import Source, optional, parsing
from simlate.readers.ties import Ties, listed_ids


def graph_ties(graph: Any, name: str, options: NetworkOptions, label: str | None = None) -> Ties:
    """Read a networkx graph. Ids are the attribute `label` if all nodes have it, else the nodes."""
    nodes = list(graph)
    labelled = label is not None and all(label in graph.nodes[node] for node in nodes)
    names = [graph.nodes[node][label] for node in nodes] if labelled else nodes
    position = {node: k for k, node in enumerate(nodes)}
    pairs = np.array([(position[u], position[v]) for u, v in graph.edges()], int).reshape(-1, 2)
    if not graph.is_directed():
        pairs = np.vstack([pairs, pairs[pairs[:, 0] != pairs[:, 1], ::-1]])
    return Ties("a graph", pairs[:, 0], pairs[:, 1], listed_ids(names, name, options), len(nodes))


def _matrix_market(source: Source, options: NetworkOptions) -> Ties:
    with parsing(source.name, "Matrix Market"):
        matrix = scipy_io.mmread(BytesIO(source.text(options).strip().encode() + b"\n"))
    return array_ties(matrix, source.name)


def _numpy(source: Source, options: NetworkOptions) -> Ties:
    with parsing(source.name, "a NumPy file"):
        content = np.load(BytesIO(source.content), allow_pickle=False)
        if isinstance(content, np.ndarray):
            return array_ties(content, source.name)
        if "format" in content:
            return array_ties(sparse.load_npz(BytesIO(source.content)), source.name)
        if len(content) != 1:
            raise InputError(f"{source.name} holds {len(content)} arrays; save the matrix alone")
        return array_ties(content[content.files[0]], source.name)


def _graphml(source: Source, options: NetworkOptions) -> Ties:
    networkx = optional("networkx", "reading GraphML")
    with parsing(source.name, "GraphML"):
        graph = networkx.read_graphml(BytesIO(source.content))
    # igraph calls its nodes n0, n1, ... and keeps the ids in `name`.
    by_igraph = list(graph) == [f"n{k}" for k in range(len(graph))]
    return graph_ties(
        graph, source.name, options, _attribute(options, "name" if by_igraph else None)
    )


def _gml(source: Source, options: NetworkOptions) -> Ties:
    networkx = optional("networkx", "reading GML")
    with parsing(source.name, "GML"):
        graph = networkx.parse_gml(source.text(options), label=None)
    labelled = all("label" in data for _, data in graph.nodes(data=True))
    return graph_ties(
        graph, source.name, options, _attribute(options, "label" if labelled else "name")
    )


def _attribute(options: NetworkOptions, usual: str | None) -> str | None:
    return options.columns[0] if options.columns else usual


GRAPH_READERS: dict[str, Callable[[Source, NetworkOptions], Ties]] = {
    ".mtx": _matrix_market,
    ".mm": _matrix_market,
    ".npz": _numpy,
    ".npy": _numpy,
    ".graphml": _graphml,
    ".gml": _gml,
}
