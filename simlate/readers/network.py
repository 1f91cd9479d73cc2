"""Read a network from any supported file or object. Every command uses this reader.

`read_ties` parses the input, and `build_network` joins the ties to the units.
"""

import os
import re
from collections.abc import Callable, Collection
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from simlate.config.keys import declared, refuse_unknown
from simlate.core.errors import InputError
from simlate.networks import Network
from simlate.networks.graph import Links
from simlate.readers.formats import graphfiles
from simlate.readers.formats.graphfiles import read_gexf
from simlate.readers.formats.icpsr import icpsr_ties, is_icpsr
from simlate.readers.formats.pajek import read_pajek
from simlate.readers.formats.rfiles import r_network
from simlate.readers.formats.ucinet import read_dl
from simlate.readers.join.linking import link
from simlate.readers.join.matching import Roster, apply_offset
from simlate.readers.options import TEXT_KEYS, NetworkOptions, network_options
from simlate.readers.source import Source, open_source
from simlate.readers.tables.ids import read_ids
from simlate.readers.tables.label_rows import without_label_rows
from simlate.readers.tables.loaders import read_table
from simlate.readers.tables.raw_table import Table, clean
from simlate.readers.ties.edges import (
    endpoint_columns,
    find_header,
    heads_numbers,
    nomination_columns,
    read_edges,
    read_nominations,
)
from simlate.readers.ties.graphs import (
    from_edge_view,
    from_igraph,
    from_networkx,
    graph_ties,
    is_edge_view,
    with_unnamed_relation,
)
from simlate.readers.ties.matrices import matrix_ties, read_matrix
from simlate.readers.ties.ties import Graph, Matrix, Ties, check_one_mode

# The reader of each network format, and the keys that have no effect on it.
_READERS: dict[str, tuple[Callable[[Source, NetworkOptions], Table | Matrix | Graph], str]] = {
    ".mtx": (graphfiles.read_matrix_market, "comments delimiter sheet"),
    ".npz": (graphfiles.read_numpy, "comments delimiter encoding"),
    ".npy": (graphfiles.read_numpy, "comments delimiter encoding"),
    ".graphml": (graphfiles.read_graphml, TEXT_KEYS),
    ".gexf": (read_gexf, TEXT_KEYS),
    ".gml": (graphfiles.read_gml, "comments delimiter sheet"),
    ".net": (read_pajek, "comments delimiter sheet"),
    ".dl": (read_dl, "comments delimiter sheet"),
    ".rds": (r_network, "comments delimiter"),
}
_FRIEND = re.compile(r"(?i).*(friend|nom|alter|peer).*\d")


class LoadedTies(NamedTuple):
    """A network's ties, before they are joined to the units.

    `name` is for messages, `digest` is the file's SHA-256 hash, and `given` is the input itself if
    that was already a Network.
    """

    ties: Ties
    name: str
    digest: str | None
    given: Network | None


def read_network(source: Any, **options: Any) -> Network:
    """Read a network, symmetrise it, and drop self-links and duplicates.

    Parameters
    ----------
    source : path, pandas.DataFrame, networkx or igraph graph, ``G.edges``, or matrix (n, n)
        A file may be an edge list, a matrix or a nomination table in any table format; an R
        matrix or igraph object; or Matrix Market, ``.npz``, GraphML, GML, GEXF, Pajek or
        UCINET DL.
    **options
        The ``network.*`` keys, such as `header`, `columns`, `group` and `ties`.

    Returns
    -------
    Network
        With its units in the order of their ids, which are in ``ids``. A matrix with no labels
        keeps its order. With `direction` or `weighted`, ``ties`` says who influences whom.

    Raises
    ------
    InputError
        If the input is faulty or could be read in two ways; the message names the key to set.

    Examples
    --------
    >>> import pandas as pd
    >>> edges = pd.DataFrame({"from": ["ann", "bo", "bo"], "to": ["bo", "ann", "cy"]})
    >>> network = read_network(edges)
    >>> list(network.ids), network.degrees.tolist()
    (['ann', 'bo', 'cy'], [1, 2, 1])
    >>> read_network(edges, ties="both").degrees.tolist()
    [1, 1, 0]
    """
    keys = {f"network.{key.removeprefix('network.')}": value for key, value in options.items()}
    refuse_unknown(keys, declared(NetworkOptions, prefix="network."))
    return load_network(source, network_options(keys), None)


def load_network(source: Any, options: NetworkOptions, roster: Roster | None) -> Network:
    """Read a network and join it to the units of `roster`; with None, it keeps its own units."""
    units = None if roster is None else roster.labels
    return build_network(
        read_ties(source, options, units, standalone=roster is None), options, roster
    )


def read_ties(
    source: Any, options: NetworkOptions, units: Collection[str] | None, *, standalone: bool = False
) -> LoadedTies:
    """Parse a file or object into ties, without joining them to units.

    `units` are ids known from the unit table, which help to tell a header from a tie. `standalone`
    says that there is no unit table.
    """
    name, digest, given = "network", None, source if isinstance(source, Network) else None
    if isinstance(source, str | os.PathLike):
        file = open_source(source, "network.path")
        name, digest = file.name, file.sha256
        if file.suffix in _READERS:
            reader, harmless = _READERS[file.suffix]
            options.unused(name, harmless, "skip")
            parsed = reader(file, options)
            if isinstance(parsed, Graph):
                check_one_mode(parsed, name, standalone=standalone)
                parsed = with_unnamed_relation(parsed)
        else:
            integers = partial(heads_numbers, options, units) if options.split is None else None
            parsed = read_table(file, options, integers=integers)
    else:
        name, digest = (given.name, given.source_hash) if given else (name, None)
        options.unused("a network that is not a file", TEXT_KEYS, "skip")
        parsed = _from_object(source, options)
    if isinstance(parsed, Table):
        ties = _table_ties(_with_row_names(parsed), options, units, standalone)
    elif isinstance(parsed, Graph):
        ties = graph_ties(parsed, name, options)
    else:
        options.unused(f"the matrix {name}", "header decimal")
        ties = matrix_ties(parsed, name, options)
    return LoadedTies(apply_offset(ties, name, options), name, digest, given)


def build_network(loaded: LoadedTies, options: NetworkOptions, roster: Roster | None) -> Network:
    """Build a Network on the units of `roster`; with None, on those that the input has."""
    ties, name, digest, given = loaded
    if ties.layout == "ICPSR 37070":
        # Students named schoolmates who gave no answers themselves; the log counts those ties.
        options = replace(options, unknown="drop")
    if given is not None:
        # A Network's ties are final. Asking to reverse them is an error; other keys only warn.
        harmful = "direction" if options.direction == "naming" else ""
        options.unused("a Network, which has its ties already", "direction weighted", harmful)
        options = replace(options, direction="both", weighted=False)
    adjacency, influence, ids, rows = link(ties, name, roster, options)
    if given is not None and given.ties is not given.adjacency:
        kept = np.flatnonzero(rows >= 0)
        move = sparse.csr_array(
            (np.ones(len(kept)), (rows[kept], kept)), (adjacency.shape[0], given.n)
        )
        influence = move @ given.ties @ move.T
    synthetic = given is not None and given.synthetic
    links = Links(adjacency)
    return Network(
        links, name=name, synthetic=synthetic, ids=ids, source_hash=digest, ties=influence
    )


def _from_object(source: Any, options: NetworkOptions) -> Table | Matrix | Graph:
    """Convert a DataFrame, Network, graph object or array to a table, matrix or graph."""
    if isinstance(source, pd.DataFrame):
        return Table.of("network", source)
    if isinstance(source, Network):
        return Matrix(source.adjacency, source.ids)
    if hasattr(source, "get_edgelist"):
        return from_igraph(source)
    if hasattr(source, "is_directed"):
        return from_networkx(source)
    if is_edge_view(source):
        return from_edge_view(source)
    if sparse.issparse(source) or np.ma.isMaskedArray(source):
        return Matrix(source)
    try:
        return Matrix(np.asarray(source))
    except ValueError:
        raise InputError("the network is no matrix; give a file, a graph or a DataFrame") from None


def _with_row_names(table: Table) -> Table:
    """Turn a DataFrame's index into a column if it labels a matrix or a nomination table."""
    if table.header is None:
        return table
    if all(map(_FRIEND.fullmatch, table.header)) and table.width > 1:
        return table.with_index("id")
    if len(table.body) > table.width:
        return table
    if table.index is None and len(table.body) == table.width:
        # The default index labels a matrix whose columns are the same numbers.
        numbers = pd.RangeIndex(table.width)
        same = set(table.header) == set(map(str, numbers))
        return replace(table, index=numbers).with_index("") if same else table
    names = set() if table.index is None else set(map(clean, table.index))
    # Whole numbers may be what is left of the default index after sorting.
    labels = names <= set(table.header) or not all(map(str.isdecimal, names))
    headed = names <= {heading.removeprefix("X") for heading in table.header}
    return table.with_index("") if labels or headed or len(table.body) == table.width > 3 else table


def _table_ties(
    table: Table, options: NetworkOptions, units: Collection[str] | None, standalone: bool
) -> Ties:
    """Detect a table's layout and read its ties.

    It may be the school data of ICPSR study 37070, a matrix, a nomination table or an edge list.
    """
    layout = options.format
    if layout == "icpsr" or (layout is None and options.columns is None and is_icpsr(table)):
        return icpsr_ties(table, options, large_only=standalone)
    named = options.columns is not None or endpoint_columns(table.header or table.head[0])
    maybe_matrix = layout == "matrix" or (layout is None and (not named or table.width > 3))
    if maybe_matrix and options.columns is None and (matrix := read_matrix(table, options, units)):
        return matrix
    if layout == "matrix":
        options.unused(f"the matrix {table.name}", "", "columns")
    table = _under_header(table, options, units)
    reader = (
        read_nominations if (layout or _layout(table, options)) == "nominations" else read_edges
    )
    return reader(table, options)


def _under_header(table: Table, options: NetworkOptions, units: Collection[str] | None) -> Table:
    """Find the header of an edge list or a nomination table, and the rows of ties under it."""
    table = find_header(table, options, units)
    # A few names among numbered ids are ties. Labels are phrases, or Qualtrics' JSON.
    if any(re.search(r"[\s{]", cell) for row in table.head[:2] for cell in row):
        table = without_label_rows(table, units or ())
    if table.body.empty:
        raise InputError(f"{table.name} has a header and no ties; check the file")
    if table.width > 2 and table.names[0] == "" and all(map(_FRIEND.fullmatch, table.names[1:])):
        table = replace(table, header=["id", *table.names[1:]])
    return table


def _layout(table: Table, options: NetworkOptions) -> str:
    """Tell a nomination table from an edge list with extra columns."""
    if options.columns is not None:
        return "nominations" if len(options.columns) > 2 else "edges"
    table = table.without_row_names()
    if endpoint_columns(table.header or []) or table.width < 3:
        return "edges"
    if nomination_columns(table.header or []):
        return "nominations"
    first, _, third = read_ids([table.body[k] for k in range(3)], options.ids).codes
    friends = np.unique(third[third >= 0])
    ragged = table.header is None and len(set(map(table.widths.get, table.body.index[:30]))) > 1
    varied = len(friends) > max(3, len(first) / 4)
    if ragged or (varied and pd.Index(first).is_unique and np.isin(friends, first).mean() > 0.9):
        raise InputError(
            f"{table.name} could be an edge list with extra columns, or one row of nominations a "
            "person; set network.format=edges or nominations"
        )
    return "edges"
