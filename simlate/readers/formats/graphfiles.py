"""Read Matrix Market, NumPy, GraphML and GML files, and Gephi's Graph Exchange XML Format (GEXF).

GML is the Graph Modelling Language. SciPy, NumPy and networkx read the first four. GEXF is read
here, since networkx's reader drops an edge's kind and the attributes' defaults, and refuses a graph
that has both directed and undirected edges.
"""

import re
from collections.abc import Callable
from io import BytesIO
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element, SubElement, fromstring, tostring

import numpy as np
from scipy import io as scipy_io
from scipy import sparse

from simlate.core.errors import InputError
from simlate.readers.options import NetworkOptions
from simlate.readers.source import Source, check_units, choose, optional, parsing
from simlate.readers.ties.graphs import attribute_columns, from_networkx
from simlate.readers.ties.ties import Graph, Matrix

# Strings and comments are matched first, so that nothing inside them is rewritten.
_GML = re.compile(
    r'"[^"]*"|#.*|(?P<graph>\bgraph\s*\[)|(?P<multi>\bmultigraph\s+\d)|(?P<nan>\bNaN\b)'
    r"|(?P<inf>(?<=[\s+-])Inf\b)|(?<![\w.])(?P<whole>\d+)(?=[eE][+-]?\d)"
    r"|(?P<directed>\bdirected(?=\s+\d))"
)
_DIRECTED = "simlate_directed"
"""The edge attribute that carries a direction through networkx, which refuses mixed graphs."""

_GRAPHML = b'<graphml xmlns="http://graphml.graphdrawing.org/xmlns"'

_TIMES = ("start", "end", "startopen", "endopen", "timestamp", "timestamps", "intervals")
_TYPES: dict[str, Callable[[str], Any]] = {
    **dict.fromkeys(("integer", "int", "long", "short", "byte"), int),
    **dict.fromkeys(("float", "double"), float),
    "boolean": lambda text: {"true": True, "1": True, "false": False, "0": False}[text.lower()],
}


def read_matrix_market(source: Source, options: NetworkOptions) -> Matrix:
    """Read a Matrix Market file, after checking that the size in its header is plausible."""
    content = source.text(options).strip().encode() + b"\n"
    with parsing(source.name, "Matrix Market"):
        rows, columns, entries, *_ = scipy_io.mminfo(BytesIO(content))
        check_units(max(rows, columns), source.name)
        if entries > len(content):
            raise InputError(
                f"{source.name} claims {entries:,} entries, over the limit of what its "
                f"{len(content):,} bytes could hold; check its header"
            )
        return Matrix(scipy_io.mmread(BytesIO(content)))


def read_numpy(source: Source, options: NetworkOptions) -> Matrix:
    """Read a NumPy array or a SciPy sparse matrix from an ``.npy`` or ``.npz`` file."""
    with parsing(source.name, "a NumPy file"):
        content = np.load(BytesIO(source.content), allow_pickle=False)
        if isinstance(content, np.ndarray) or "format" in content:
            options.unused(source.name, "sheet")
        if isinstance(content, np.ndarray):
            return Matrix(content)
        if "format" in content:
            check_units(int(content["shape"].max()), source.name)
            matrix = sparse.load_npz(BytesIO(source.content))
            getattr(matrix, "check_format", list)()
            return Matrix(matrix)
        return Matrix(content[choose({x: x for x in content.files}, "array", source, options)])


def read_graphml(source: Source, options: NetworkOptions) -> Graph:
    """Read GraphML."""
    networkx = optional("networkx", "reading GraphML")
    with parsing(source.name, "GraphML"):
        _one_graph(source)
        graph = networkx.read_graphml(BytesIO(_spelt_out(source.xml())), force_multigraph=True)
    # igraph calls its nodes n0, n1, ... and keeps the ids in `name`.
    by_igraph = list(graph) == [f"n{k}" for k in range(len(graph))]
    return _with_directions(from_networkx(graph, "name") if by_igraph else from_networkx(graph))


def _spelt_out(content: bytes) -> bytes:
    """Write GraphML's defaults, and each edge's own direction, as data that networkx keeps."""
    if not re.search(rb"default\s*>|\sdirected\s*=", content.replace(b"\0", b"")):
        return content
    root = fromstring(content)
    namespace = root.tag.removesuffix("graphml")
    for key in root.findall("{*}key"):
        default, owner = key.findtext("{*}default"), key.get("for", "all")
        for kind in ("node", "edge") if default else ():
            for item in root.findall(f".//{{*}}{kind}") if owner in (kind, "all") else ():
                if all(data.get("key") != key.get("id") for data in item.findall("{*}data")):
                    SubElement(item, f"{namespace}data", key=key.attrib["id"]).text = default
    graphs = root.findall(".//{*}graph")
    if root.find(".//{*}edge[@directed]") is not None:
        declared = {"id": _DIRECTED, "for": "edge", "attr.name": _DIRECTED, "attr.type": "boolean"}
        SubElement(root, f"{namespace}key", declared)
        for graph in graphs:
            usual = str(graph.get("edgedefault") == "directed")
            graph.set("edgedefault", "directed")
            for edge in graph.findall("{*}edge"):
                directed = edge.attrib.pop("directed", usual)
                SubElement(edge, f"{namespace}data", key=_DIRECTED).text = directed
    return bytes(tostring(root) if namespace else tostring(root).replace(b"<graphml", _GRAPHML, 1))


def _with_directions(graph: Graph, usual: bool = True) -> Graph:
    """Take each edge's direction from its attribute. `usual` says whether others are directed."""
    edges = dict(graph.edges)
    own = edges.pop(_DIRECTED, [None] * len(graph.ends))
    directed = np.array([usual if x is None else bool(x) for x in own], bool)
    return graph._replace(edges=edges, two_way=graph.two_way | ~directed)


def read_gml(source: Source, options: NetworkOptions) -> Graph:
    """Read GML, accepting the repeated edges, ``NaN``, ``Inf`` and ``1e5`` that igraph writes.

    Gephi gives an edge its own direction, so every edge is first read as directed.
    """
    networkx = optional("networkx", "reading GML")
    replacements = {"graph": "graph [ multigraph 1 directed 1 ", "multi": "", "directed": _DIRECTED}
    replacements |= {"nan": "NAN", "inf": "INF"}

    def rewrite(found: re.Match[str]) -> str:
        return (replacements | {"whole": f"{found[0]}.0"}).get(found.lastgroup or "", found[0])

    with parsing(source.name, "GML"):
        graph = networkx.parse_gml(_GML.sub(rewrite, source.text(options)), label=None)
    return _with_directions(from_networkx(graph, "label", "name"), bool(graph.graph.get(_DIRECTED)))


def _one_graph(source: Source) -> None:
    """Refuse several graphs side by side, of which networkx would read the first."""
    if re.search(rb"</graph>\s*<graph\b", source.xml()):
        raise InputError(f"{source.name} holds several graphs; save the one to use by itself")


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
