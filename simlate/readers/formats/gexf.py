"""Read GEXF, Gephi's Graph Exchange XML Format.

networkx's reader drops an edge's kind and the attributes' defaults, and refuses a graph that has
both directed and undirected edges.
"""

from collections.abc import Callable
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element, fromstring

import numpy as np

from simlate.core.errors import InputError
from simlate.readers.files.source import Source, parsing
from simlate.readers.options import NetworkOptions
from simlate.readers.ties.graphs import attribute_columns
from simlate.readers.ties.ties import Graph

_TIMES = ("start", "end", "startopen", "endopen", "timestamp", "timestamps", "intervals")
_TYPES: dict[str, Callable[[str], Any]] = {
    **dict.fromkeys(("integer", "int", "long", "short", "byte"), int),
    **dict.fromkeys(("float", "double"), float),
    "boolean": lambda text: {"true": True, "1": True, "false": False, "0": False}[text.lower()],
}


class _Attribute(NamedTuple):
    title: str
    convert: Callable[[str], Any]
    default: str | None


def read_gexf(source: Source, options: NetworkOptions) -> Graph:
    """Read the nodes and edges, with their attributes, kinds, directions and times."""
    with parsing(source.name, "GEXF"):
        graphs = fromstring(source.xml()).findall("{*}graph")
        if len(graphs) != 1:
            raise InputError(f"{source.name} holds {len(graphs)} graphs; save one by itself")
        return _graph(graphs[0])


def _graph(graph: Element) -> Graph:
    of_nodes, of_edges = _attributes(graph, "node"), _attributes(graph, "edge")
    nodes = {
        node.attrib["id"]: _states(node, of_nodes)[-1] | _own(node, "label", "pid")
        for node in graph.iterfind(".//{*}node")
    }
    ends, two_way, edges = [], [], []
    for edge in graph.iterfind(".//{*}edge"):
        own = _own(edge, "kind", "label") | _times(edge)
        if "weight" in edge.attrib:
            own["weight"] = float(edge.attrib["weight"])
        for state in _states(edge, of_edges):
            ends += [edge.attrib["source"], edge.attrib["target"]]
            two_way.append(edge.get("type", graph.get("defaultedgetype")) != "directed")
            edges.append(state | own | {key: state[key] for key in _TIMES if key in state})
            edges[-1] |= _own(edge, "id")
    if any("weight" in edge for edge in edges):
        edges = [{"weight": 1.0} | edge for edge in edges]  # Gephi leaves out a weight of 1.
    position = {node: k for k, node in enumerate(dict.fromkeys([*nodes, *ends]))}
    columns = attribute_columns(nodes.get(node, {}) for node in position)
    key = "node" if "id" in columns else "id"
    pairs = np.array([position[node] for node in ends], int).reshape(-1, 2)
    # The edges' own ids come last, so that a question about relations names a better attribute.
    values = dict(sorted(attribute_columns(edges).items(), key=lambda item: item[0] == "id"))
    columns[key] = list(position)
    return Graph(len(position), columns, key, pairs, np.array(two_way, bool), values)


def _attributes(graph: Element, owner: str) -> dict[str, _Attribute]:
    """Read, by id, the attributes that the file declares for each "node" or each "edge"."""
    found = {"weight": _Attribute("weight", float, None)}  # Gephi does not declare this one.
    for x in graph.iterfind(f"{{*}}attributes[@class='{owner}']/{{*}}attribute"):
        default = (x.findtext("{*}default") or "").strip() or None
        convert = _TYPES.get(x.get("type", ""), str)
        found[x.attrib["id"]] = _Attribute(x.get("title", x.attrib["id"]), convert, default)
    return found


def _states(element: Element, attributes: dict[str, _Attribute]) -> list[dict[str, Any]]:
    """Give the attributes of a node or edge: once, or for each period if their values change."""
    state = {x.title: x.convert(x.default) for x in attributes.values() if x.default is not None}
    given = []
    for item in element.iterfind("{*}attvalues/{*}attvalue"):
        title, convert, _ = attributes[item.get("for") or item.attrib["id"]]
        given.append((title, convert(item.attrib["value"]), _own(item, *_TIMES)))
        state[title] = given[-1][1]
    changing = dict.fromkeys(title for title, value, _ in given if value != state[title])
    periods: dict[str, dict[str, Any]] = {}
    for title, value, times in given:
        if title in changing:
            periods.setdefault(str(times), state | changing | times)[title] = value
        elif not changing:
            state = times | state
    return list(periods.values()) or [state]


def _own(element: Element, *names: str) -> dict[str, Any]:
    """Give those of an element's XML attributes that have these names."""
    return {name: _tidy(name, element.attrib[name]) for name in names if name in element.attrib}


def _tidy(name: str, text: str) -> str:
    """Write the time 2001.0 as a user would type it."""
    return text.removesuffix(".0") if name in _TIMES else text


def _times(edge: Element) -> dict[str, Any]:
    """Give an edge's start and end; those of several spells are joined by semicolons."""
    spells = [edge, *edge.iterfind("{*}spells/{*}spell"), *edge.iterfind("{*}slices/{*}slice")]
    columns = attribute_columns(_own(spell, *_TIMES) for spell in spells)
    return {name: ";".join(filter(None, times)) for name, times in columns.items()}
