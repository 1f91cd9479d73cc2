"""Read Pajek's ``.net`` files.

The libraries' readers lose information silently: networkx skips lists of arcs and merges relations,
and igraph treats a file of both arcs and edges as all directed or all undirected.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from simlate.core.errors import InputError
from simlate.readers.options import NetworkOptions
from simlate.readers.source import Source, check_units
from simlate.readers.tables.conversion import MISSING, is_number
from simlate.readers.ties.ties import Graph, two_mode_error

_PAIR_SECTIONS = ("*arcs", "*edges", "*arcslist", "*edgeslist")
_IGNORED_SECTIONS = ("*partition", "*vector", "*permutation", "*cluster", "*hierarchy")

_Rows = list[tuple[int, list[str]]]
"""The rows of a section, each as its line number and its words."""


class _Tie(NamedTuple):
    source: int
    target: int
    value: str
    two_way: bool
    relation: str
    time: str = ""


@dataclass
class _Parser:
    """The vertices and ties read so far. `valued` says that the file gives some tie a value."""

    name: str
    n: int = 0
    labels: dict[int, str] = field(default_factory=dict)
    ties: list[_Tie] = field(default_factory=list)
    valued: bool = False

    def error(self, line: int, cause: str) -> InputError:
        return InputError(f"{self.name} cannot be read as Pajek: line {line} {cause}; mend it")

    def vertex(self, line: int, word: str) -> int:
        """Convert a vertex number, which counts from 1, to a position."""
        if not (re.fullmatch(r"[0-9]{1,18}", word) and 1 <= int(word) <= self.n):
            raise self.error(line, f"has '{word[:40]}' for a vertex, and those are 1 to {self.n}")
        return int(word) - 1

    def read_vertices(self, start: int, arguments: list[str], rows: _Rows) -> None:
        """Read the number of vertices from the heading of ``*Vertices``, and their labels."""
        if self.n or not (arguments and re.fullmatch(r"[0-9]{1,18}", arguments[0])):
            raise self.error(start, "starts a second network" if self.n else "lacks the count")
        self.n = int(arguments[0])
        check_units(self.n, self.name)
        # A second number counts the vertices of the first mode.
        first_mode = "".join(arguments[1:2])
        if re.fullmatch(r"[0-9]{1,18}", first_mode) and 0 < int(first_mode) < self.n:
            raise two_mode_error(
                self.name, f"by the second number in *Vertices {self.n} {first_mode}"
            )
        self.labels = {self.vertex(line, row[0]): row[1] for line, row in rows if len(row) > 1}

    def read_matrix(self, start: int, relation: str, rows: _Rows) -> None:
        """Read the nonzero entries of a ``*Matrix`` section as directed ties."""
        n, cells = self.n, [cell for _, row in rows for cell in row]
        if len(cells) != n * n:
            raise self.error(start, f"starts {len(cells):,} entries for {n:,} vertices")
        nonzero = ((k, x) for k, x in enumerate(cells) if not re.fullmatch(r"0(\.0*)?", x))
        self.ties += [_Tie(k // n, k % n, x, False, relation) for k, x in nonzero]
        self.valued = True

    def read_pairs(self, section: str, relation: str, rows: _Rows) -> None:
        """Read ``*Arcs`` or ``*Edges``, or their list forms, which have many targets in a row."""
        two_way, listed = section.startswith("*edges"), section.endswith("list")
        for line, row in rows:
            # A row may start with its own relation, as in "2: 1 3".
            own, row = (row[0][:-1], row[1:]) if row[0].endswith(":") else (relation, row)
            if len(row) < (1 if listed else 2):
                raise self.error(line, "lacks a vertex")
            value = "1"
            if not listed and len(row) > 2 and (is_number(row[2]) or row[2] in MISSING):
                value, self.valued = row[2], True
            # A temporal network ends a row with the tie's times, as in [1-3,7].
            dated = re.search(r"\[([\d*, -]+)\]", " ".join(row[2:]))
            for other in row[1:] if listed else row[1:2]:
                source, target = self.vertex(line, row[0]), self.vertex(line, other)
                self.ties.append(
                    _Tie(source, target, value, two_way, own, dated[1] if dated else "")
                )

    def graph(self) -> Graph:
        """Build the graph. A vertex with no label is labelled by its number."""
        edges = {"weight": [tie.value for tie in self.ties]} if self.valued else {}
        if any(tie.relation for tie in self.ties):
            edges["relation"] = [tie.relation or "unnamed" for tie in self.ties]
        if any(tie.time for tie in self.ties):
            edges["time"] = [tie.time for tie in self.ties]
        numbers = range(1, self.n + 1)
        labels = {"label": [self.labels.get(k - 1, k) for k in numbers]} if self.labels else {}
        ends = np.array([(tie.source, tie.target) for tie in self.ties], int).reshape(-1, 2)
        two_way = np.array([tie.two_way for tie in self.ties], bool)
        nodes = {"id": numbers} | labels
        return Graph(self.n, nodes, "label" if labels else "id", ends, two_way, edges)


def read_pajek(source: Source, options: NetworkOptions) -> Graph:
    """Read the vertices, and the ties of every section."""
    parser, ignoring = _Parser(source.name), False
    for start, (section, *arguments), rows in _sections(source.text(options)):
        section = section.casefold()
        # A partition or vector has a *Vertices section of its own, so skip to the next *Network.
        ignoring = section in _IGNORED_SECTIONS or (ignoring and section != "*network")
        if ignoring or section == "*network":
            continue
        relation = arguments[-1].lstrip(":") if arguments and arguments[0].startswith(":") else ""
        if section == "*vertices":
            parser.read_vertices(start, arguments, rows)
        elif section == "*matrix":
            parser.read_matrix(start, relation, rows)
        elif section in _PAIR_SECTIONS:
            parser.read_pairs(section, relation, rows)
        else:
            raise parser.error(start, f"starts with '{section[:40]}', which is no section")
    return parser.graph()


def words(line: str, separators: str = r"\s") -> list[str]:
    """Split a line into words, of which those in quotes may hold spaces."""
    return [quoted or bare for quoted, bare in re.findall(rf'"([^"\n]*)"|([^{separators}]+)', line)]


def _sections(text: str) -> Iterator[tuple[int, list[str], _Rows]]:
    """Give each section's line number, heading, and numbered rows."""
    start, heading, rows = 0, ["*network"], list[tuple[int, list[str]]]()
    for number, line in enumerate(text.split("\n"), 1):
        row = words(line)
        if row and line.lstrip().startswith("*"):
            yield start, heading, rows
            start, heading, rows = number, row, []
        elif row and not line.lstrip().startswith(("%", "#")):
            rows.append((number, row))
    yield start, heading, rows
