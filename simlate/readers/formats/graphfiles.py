"""Read Matrix Market, NumPy, GraphML, GML and GEXF files through SciPy, NumPy and networkx.

GML is the Graph Modelling Language, and GEXF is Gephi's Graph Exchange XML Format.
"""

import re
from io import BytesIO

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
)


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
        graph = networkx.read_graphml(BytesIO(source.content), force_multigraph=True)
    for *_, data in graph.edges(data=True):
        data.update(graph.graph.get("edge_default", {}) | data)
    # igraph calls its nodes n0, n1, ... and keeps the ids in `name`.
    by_igraph = list(graph) == [f"n{k}" for k in range(len(graph))]
    return from_networkx(graph, "name") if by_igraph else from_networkx(graph)


def read_gexf(source: Source, options: NetworkOptions) -> Graph:
    """Read GEXF."""
    networkx = optional("networkx", "reading GEXF")
    # networkx knows few of the spellings of the namespace, and none changes what an edge is.
    content = re.sub(
        rb'xmlns="https?://(www\.)?gexf\.net/[^"]*"',
        b'xmlns="http://www.gexf.net/1.2draft"',
        source.content,
    )
    with parsing(source.name, "GEXF"):
        graph = networkx.read_gexf(BytesIO(content))
    edges = [data for *_, data in graph.edges(data=True)]
    if any("weight" in data for data in edges):
        for data in edges:
            data.setdefault("weight", 1.0)  # Gephi leaves out a weight of 1.
    return from_networkx(graph)


def read_gml(source: Source, options: NetworkOptions) -> Graph:
    """Read GML, accepting the repeated edges, ``NaN``, ``Inf`` and ``1e5`` that igraph writes."""
    networkx = optional("networkx", "reading GML")

    def rewrite(found: re.Match[str]) -> str:
        replacements = {"graph": "graph [ multigraph 1 ", "multi": "", "nan": "NAN", "inf": "INF"}
        return (replacements | {"whole": f"{found[0]}.0"}).get(found.lastgroup or "", found[0])

    with parsing(source.name, "GML"):
        graph = networkx.parse_gml(_GML.sub(rewrite, source.text(options)), label=None)
    return from_networkx(graph, "label", "name")


def _one_graph(source: Source) -> None:
    """Refuse several graphs side by side, of which networkx would read the first."""
    if re.search(rb"</graph>\s*<graph\b", source.content):
        raise InputError(f"{source.name} holds several graphs; save the one to use by itself")
