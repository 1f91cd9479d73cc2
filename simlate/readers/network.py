"""The one reader of networks, for ``run`` and ``estimate`` alike."""

import os
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from simlate.errors import InputError
from simlate.keys import declared
from simlate.keys.checks import refuse_unknown
from simlate.networks import Network
from simlate.readers.edges import find_header, nomination_columns, read_edges, usual_columns
from simlate.readers.formats import from_frame, read_table
from simlate.readers.graphs import GRAPH_READERS, graph_ties
from simlate.readers.icpsr import icpsr_ties, is_icpsr
from simlate.readers.ids import read_ids
from simlate.readers.linking import Roster, link
from simlate.readers.matrices import array_ties, read_matrix
from simlate.readers.nominations import read_nominations
from simlate.readers.options import NetworkOptions, network_options
from simlate.readers.source import open_source
from simlate.readers.table import Table, clean
from simlate.readers.ties import Ties


def read_network(source: Any, **options: Any) -> Network:
    """Read a network, symmetrise it, and drop self-links and duplicates.

    Parameters
    ----------
    source : path, pandas.DataFrame, networkx graph, or matrix of shape (n, n)
        A file may be an edge list, a matrix or a nomination table in any table format, or
        Matrix Market, ``.npz``, GraphML or GML.
    **options
        The ``network.*`` keys, such as `header`, `columns`, `group` and `ties`.

    Returns
    -------
    Network
        With its units in the order of their ids, which are in ``ids``. A matrix with no labels
        keeps its order.

    Raises
    ------
    InputError
        If the input is faulty or could be read in two ways; the message names the key to set.
    """
    keys = {f"network.{key.removeprefix('network.')}": value for key, value in options.items()}
    refuse_unknown(keys, declared(NetworkOptions, prefix="network."))
    return load_network(source, network_options(keys), None)


def load_network(source: Any, options: NetworkOptions, roster: Roster | None) -> Network:
    """Read a network and lay it on the `roster`'s units, or on its own if there is none."""
    name, digest = "network", None
    if isinstance(source, str | os.PathLike):
        file = open_source(source, "network.path")
        name, digest = file.name, file.sha256
        if file.suffix in GRAPH_READERS:
            ties = GRAPH_READERS[file.suffix](file, options)
        else:
            ties = _table_ties(read_table(file, options), options, roster)
    elif isinstance(source, pd.DataFrame):
        ties = _table_ties(_frame_table(source), options, roster)
    elif isinstance(source, Network):
        name, digest = source.name, source.source_hash
        ties = array_ties(source.adjacency, name, None if source.ids is None else list(source.ids))
    elif hasattr(source, "is_directed"):
        ties = graph_ties(source, name, options)
    else:
        ties = array_ties(source, name)
    if ties.layout == "ICPSR 37070":
        # Students named schoolmates who gave no answers themselves; the log counts those ties.
        options = replace(options, unknown="drop")
    adjacency, ids = link(ties, name, roster, options)
    return Network(adjacency, name=name, ids=ids, source_hash=digest)


def _frame_table(frame: pd.DataFrame) -> Table:
    square = frame.shape[0] == frame.shape[1]
    if square and set(map(clean, frame.index)) == set(map(clean, frame.columns)):
        return Table.of("network", frame.rename_axis("").reset_index())
    return from_frame("network", frame)


def _table_ties(table: Table, options: NetworkOptions, roster: Roster | None) -> Ties:
    layout = options.format
    if layout == "icpsr" or (layout is None and options.columns is None and is_icpsr(table)):
        return icpsr_ties(table, options, large_only=roster is None)
    named = options.columns is not None or usual_columns(table.header or table.head[0])
    maybe_matrix = layout == "matrix" or (layout is None and (not named or table.width > 3))
    if maybe_matrix and options.columns is None and (matrix := read_matrix(table, options)):
        return matrix
    units = None if roster is None or roster.labels is None else set(roster.labels)
    table = find_header(table, options, units)
    if table.body.empty:
        raise InputError(f"{table.name} has a header and no ties; check the file")
    reader = (
        read_nominations if (layout or _layout(table, options)) == "nominations" else read_edges
    )
    return reader(table, options)


def _layout(table: Table, options: NetworkOptions) -> str:
    """Tell a nomination table from an edge list with extra columns."""
    if options.columns is not None:
        return "nominations" if len(options.columns) > 2 else "edges"
    table = table.without_row_names()
    if usual_columns(table.header or []) or table.width < 3:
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
