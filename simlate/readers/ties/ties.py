"""Ties as a file gives them, before they are cleaned or matched to units."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from simlate.core.arrays import Bools, Floats, Ints
from simlate.core.errors import InputError
from simlate.readers.options import NetworkOptions
from simlate.readers.tables.ids import Ids, examples, find, read_ids, within_groups
from simlate.readers.tables.raw_table import Table, clean

_MODE_ATTRIBUTES = ("bipartite", "type", "mode", "kind", "node_type", "nodetype")
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Ties:
    """Directed ties between labelled or numbered units.

    Attributes
    ----------
    layout : str
        How the input was read, for the log.
    source, target : ndarray of int, shape (ties,)
        Positions in `labels`, or -1 for a missing id.
    labels : list of str, or None
        None if the units are only numbered, as in a plain matrix.
    listed : int, or None
        How many units the input declares, as a matrix does by its rows. They come first in
        `labels`. None for an edge list, which declares none.
    place : callable, optional
        Names the place of a tie in the file.
    strength : ndarray of float, shape (ties,), optional
        Positive; None if the input has no values.
    two_way : ndarray of bool, shape (ties,), optional
        Marks the ties that the input declares to have no direction.
    aliases : dict of str to list of str
        Other labels that a graph has for the same units, by the name of their attribute.
    value_labels : dict of str to dict of str to str
        Under ``id`` and ``group``, the label of each code, if the ids are labelled codes.
    """

    layout: str
    source: Ints
    target: Ints
    labels: list[str] | None
    listed: int | None
    place: Callable[[int], str] | None = None
    strength: Floats | None = None
    two_way: Bools | None = None
    aliases: dict[str, list[str]] = field(default_factory=dict)
    value_labels: dict[str, dict[str, str]] = field(default_factory=dict)
    _found: list[Any] = field(default_factory=list, init=False, repr=False, compare=False)

    def positions(self, among: Sequence[str]) -> Ints:
        """Give each label's position in `among`, or -1. Asking again about that list is free."""
        if not self._found or self._found[0] is not among:
            self._found[:] = among, find(self.labels or [], among)
        return np.asarray(self._found[1])


class Graph(NamedTuple):
    """The nodes and edges of a graph file or object, before ids and ties are chosen from them.

    Attributes
    ----------
    nodes : dict of str to sequence
        Each attribute's value for every node.
    id_attribute : str or None
        The attribute in which this format keeps the units' ids.
    ends : ndarray of int, shape (ties, 2)
        The positions of each edge's source and target among the `n` nodes.
    two_way : bool, or ndarray of bool, shape (ties,)
        Whether the edges are undirected.
    edges : dict of str to sequence
        Each attribute's value for every tie.
    complete : bool
        Whether isolated units are among the nodes.
    """

    n: int
    nodes: dict[str, Any]
    id_attribute: str | None
    ends: Ints
    two_way: Bools | bool
    edges: dict[str, Any]
    complete: bool = True


class Matrix(NamedTuple):
    """A dense or sparse matrix, with whatever names its rows and columns have."""

    values: Any
    rows: Any = None
    columns: Any = None


def table_ids(table: Table, columns: Sequence[int], options: NetworkOptions) -> Ids:
    """Read a table's id columns, within their groups if there are any."""
    ids = read_ids([table.body[k] for k in columns], options.ids, options.missing)
    if options.group is None:
        return ids
    return within_groups(ids, table.body[table.find(options.group, "network.group")], options.ids)


def check_unique_ids(ids: Ids, place: Callable[[int], str], remedy: str) -> None:
    """Refuse missing or repeated ids in the first column. `place` describes a row for messages."""
    codes = ids.codes[0]
    if (codes < 0).any():
        raise InputError(f"{place(int(codes.argmin()))} has no id; mend or remove the row")
    repeated = np.flatnonzero(codes != np.arange(len(codes)))
    if len(repeated):
        twice = examples(ids.labels[k] for k in np.flatnonzero(np.bincount(codes) > 1))
        raise InputError(f"{place(int(repeated[0]))} repeats an id ({twice}); {remedy}")


def listed_ids(names: Any, name: str, options: NetworkOptions) -> list[str]:
    """Read the labels of a matrix's rows or a graph's nodes."""
    ids = read_ids([names], options.ids)
    check_unique_ids(ids, lambda k: f"{name}, unit {k + 1}", "give each unit its own label")
    return ids.labels


def two_mode_error(name: str, sign: str) -> InputError:
    """Refuse a two-mode network; `sign` says what shows it to be one."""
    return InputError(
        f"{name} is a two-mode network ({sign}), and only one-mode networks are read; project it "
        "onto the units, or remove that mark if the nodes of both modes are units"
    )


def check_one_mode(graph: Graph, name: str, *, standalone: bool) -> None:
    """Refuse, or warn of, a graph file whose edges all join two types of node.

    networkx and igraph mark the modes by 0 and 1. Other types, such as buyer and seller, may both
    be units. So may any if there is a unit table, whose join refuses the nodes that it lacks.
    """
    for key in (key for key in graph.nodes if key.casefold() in _MODE_ATTRIBUTES):
        types = np.array(list(map(clean, graph.nodes[key])), object)
        kinds, (source, target) = set(types), types[graph.ends.T]
        if len(kinds) != 2 or not len(source) or (source == target).any():
            continue
        marked = key.casefold() == "bipartite" or kinds in ({"0", "1"}, {"False", "True"})
        if marked and standalone:
            raise two_mode_error(name, f"by its nodes' attribute {key}")
        _log.warning(
            f"every edge of {name} joins nodes of different {key}, as in a two-mode network, and "
            "both kinds are read as units; if one is clubs or events, project it onto the other"
        )
