"""Read Matrix Market, NumPy, GraphML and GML files through SciPy, NumPy and networkx.

GML is the Graph Modelling Language.
"""

import re
from io import BytesIO
from xml.etree.ElementTree import SubElement, fromstring, tostring

import numpy as np
from scipy import io as scipy_io
from scipy import sparse

from simlate.core.errors import InputError
from simlate.readers.files.limits import check_units
from simlate.readers.files.source import Source, choose, optional, parsing
from simlate.readers.options import NetworkOptions
from simlate.readers.ties.graphs import from_networkx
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
