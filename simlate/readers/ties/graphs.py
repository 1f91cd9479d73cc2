"""Convert networkx and igraph objects, and parsed graph files, to ties."""

import sys
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from simlate.core.arrays import Bools
from simlate.core.errors import InputError, unknown
from simlate.readers.options import NetworkOptions
from simlate.readers.tables.ids import Ids, in_order, read_ids, within_groups
from simlate.readers.tables.raw_table import Table, clean
from simlate.readers.ties.strengths import missing_id_codes, select_ties
from simlate.readers.ties.ties import Graph, Ties, check_unique_ids

_NAMES = ("name", "label", "id")


def from_networkx(graph: Any, *id_attributes: str) -> Graph:
    """Convert a networkx graph.

    The ids are the first of `id_attributes` that every node has, or else the nodes themselves.
    """
    position = {node: k for k, node in enumerate(graph)}
    edges = list(graph.edges(data=True))
    ends = np.array([(position[u], position[v]) for u, v, _ in edges], int).reshape(-1, 2)
    nodes = attribute_columns(data for _, data in graph.nodes(data=True))
    own = "node" if "id" in nodes else "id"
    ids = next((key for key in id_attributes if key in nodes and None not in nodes[key]), own)
    attributes = attribute_columns(data for *_, data in edges)
    nodes[own] = list(position)
    return Graph(len(position), nodes, ids, ends, not graph.is_directed(), attributes)


def is_edge_view(source: Any) -> bool:
    """Tell whether an object is networkx's ``G.edges``, without importing networkx to see."""
    if "networkx" not in sys.modules:
        return False
    from networkx.classes.reportviews import OutEdgeDataView, OutEdgeView

    return isinstance(source, OutEdgeView | OutEdgeDataView)


def from_edge_view(view: Any) -> Graph:
    """Convert networkx's ``G.edges``, with or without its data."""
    from networkx import MultiDiGraph, MultiGraph
    from networkx.classes import reportviews as views

    undirected = (views.EdgeView, views.EdgeDataView, views.MultiEdgeView, views.MultiEdgeDataView)
    graph = MultiGraph() if isinstance(view, undirected) else MultiDiGraph()
    for u, v, *rest in view.data() if hasattr(view, "data") else view:
        data = rest[-1] if rest else {}
        graph.add_edges_from([(u, v, data if isinstance(data, dict) else {"weight": data})])
    return from_networkx(graph)._replace(complete=False)


def from_igraph(graph: Any) -> Graph:
    """Convert a graph of the igraph package."""
    nodes = {key: graph.vs[key] for key in graph.vs.attributes()}
    edges = {key: graph.es[key] for key in graph.es.attributes()}
    ends = np.array(graph.get_edgelist(), int).reshape(-1, 2)
    id_attribute = "name" if "name" in nodes else None
    return Graph(graph.vcount(), nodes, id_attribute, ends, not graph.is_directed(), edges)


def attribute_columns(records: Iterable[Mapping[Any, Any]]) -> dict[str, list[Any]]:
    """Turn one dictionary of attributes for each node or edge into one list for each attribute."""
    rows = list(records)
    keys = dict.fromkeys(key for row in rows for key in row)
    return {str(key): [row.get(key) for row in rows] for key in keys}


def with_unnamed_relation(graph: Graph) -> Graph:
    """Call the relation of the edges that have none ``unnamed``, if other edges have one.

    Gephi writes no kind for the edges of its default kind, and they are a relation too.
    """
    named = {
        key: [clean(cell) or "unnamed" for cell in cells]
        for key, cells in graph.edges.items()
        if key.casefold() in ("kind", "relation")
    }
    return graph._replace(edges=graph.edges | named)


def graph_ties(graph: Graph, name: str, options: NetworkOptions) -> Ties:
    """Label a graph's units, and keep the edges that are ties."""
    harmful = "format" if options.format in ("nominations", "icpsr") else ""
    options.unused(f"the graph {name}", "format header split", harmful)
    columns = {key: pd.Series(cells, dtype=object) for key, cells in graph.edges.items()}
    table = Table.of(name, pd.DataFrame(columns, index=pd.RangeIndex(len(graph.ends))))
    if isinstance(options.weight, str) and not table.has(options.weight):
        known = f"use {', '.join(columns)}" if columns else "they have none, so leave it out"
        raise InputError(
            f"the edges of {name} have no attribute '{options.weight}' (network.weight); {known}"
        )
    keep, strength = select_ties(table, list(range(table.width)), graph.ends.T, options)
    key, codes = _attribute(graph, name, options), missing_id_codes(table, options)
    real = np.ones(graph.n, bool)
    if key is not None and codes:
        real = ~np.isin(list(map(clean, graph.nodes[key])), codes)
    keep &= real[graph.ends].all(axis=1)
    source, target = graph.ends[keep].T
    ties = Ties(
        "a graph",
        source,
        target,
        None,
        graph.n,
        strength=None if strength is None else strength[keep],
        two_way=np.broadcast_to(graph.two_way, len(keep))[keep],
    )
    aliases = _aliases(graph, options)
    if key is None:
        options.unused(f"the graph {name}, whose nodes have no names", "group")
        if strength is None and keep.all():
            options.unused(f"the graph {name}, with no names or values", "missing")
        return replace(ties, aliases=aliases)
    ids = _ids(graph, key, name, options, real)
    source, target = ids.codes[0][[source, target]]
    whole = len(ids.labels) == graph.n and options.columns is None
    aliases = {k: x for k, x in aliases.items() if whole and x != ids.labels}
    listed = len(ids.labels) if graph.complete else None
    return replace(
        ties, source=source, target=target, labels=ids.labels, listed=listed, aliases=aliases
    )


def _attribute(graph: Graph, name: str, options: NetworkOptions) -> str | None:
    """Name the node attribute with the ids: ``network.columns``, or else the format's default."""
    if options.columns is None:
        return graph.id_attribute
    if len(options.columns) != 1:
        raise InputError(
            f"{name} is a graph, so network.columns names one attribute of its nodes, with their "
            "ids; give one, or leave it out"
        )
    if options.columns[0] not in graph.nodes:
        raise InputError(f"{name}: {unknown('network.columns', options.columns[0], graph.nodes)}")
    return options.columns[0]


def _ids(graph: Graph, key: str, name: str, options: NetworkOptions, real: Bools) -> Ids:
    """Read ids from the attribute `key`. `real` is False for a node whose id is a missing code."""
    ids = read_ids([pd.Series(graph.nodes[key], dtype=object).where(real, None)], options.ids)
    if options.group in graph.nodes and not all("/" in label for label in ids.labels):
        ids = within_groups(ids, graph.nodes[options.group], options.ids)
    else:
        options.unused(f"the graph {name}, whose ids need no group", "group")
    units = np.flatnonzero(real)
    remedy = "give each its own, or name another attribute with network.columns"
    check_unique_ids(
        ids._replace(codes=ids.codes[:, real]), lambda k: f"{name}, unit {units[k] + 1}", remedy
    )
    return ids


def _aliases(graph: Graph, options: NetworkOptions) -> dict[str, list[str]]:
    """Find the name, label and id attributes that are unique and do not just number the nodes."""
    keys = [key for key in graph.nodes if key.casefold() in _NAMES]
    found = {key: read_ids([graph.nodes[key]], options.ids).labels for key in keys}
    return {key: x for key, x in found.items() if len(x) == graph.n and not in_order(x)}
