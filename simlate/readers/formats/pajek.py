"""Pajek's ``.net`` files.

networkx passes over lists of arcs and merges relations, and igraph gives a file of both arcs and
edges one direction, each in silence; hence this reader.
"""

import re
from collections.abc import Iterator

import numpy as np

from simlate.core.errors import InputError
from simlate.readers.files.limits import check_units
from simlate.readers.files.source import Source
from simlate.readers.options import NetworkOptions
from simlate.readers.tables.values import MISSING, is_number
from simlate.readers.ties.ties import Graph

_TIE_SECTIONS = ("*arcs", "*edges", "*arcslist", "*edgeslist", "*matrix")
_IGNORED_SECTIONS = ("*partition", "*vector", "*permutation", "*cluster", "*hierarchy")


def read_pajek(source: Source, options: NetworkOptions) -> Graph:
    """Read the vertices, and the ties of every section."""
    n, labels = 0, dict[int, str]()
    found: list[tuple[int, int, str, bool, str]] = []
    beside, valued = False, False

    def fault(line: int, cause: str) -> InputError:
        return InputError(f"{source.name} cannot be read as Pajek: line {line} {cause}; mend it")

    def vertex(line: int, word: str) -> int:
        if not (re.fullmatch(r"[0-9]{1,18}", word) and 1 <= int(word) <= n):
            raise fault(line, f"has '{word[:40]}' for a vertex, and those are 1 to {n}")
        return int(word) - 1

    for start, (section, *about), rows in _sections(source.text(options)):
        section = section.casefold()
        beside = section in _IGNORED_SECTIONS or (beside and section != "*network")
        if beside or section == "*network":
            continue
        if section == "*vertices":
            if n or not (about and re.fullmatch(r"[0-9]{1,18}", about[0])):
                raise fault(start, "starts a second network" if n else "lacks the count")
            check_units(n := int(about[0]), source.name)
            labels = {vertex(line, row[0]): row[1] for line, row in rows if len(row) > 1}
            continue
        if section not in _TIE_SECTIONS:
            raise fault(start, f"starts with '{section[:40]}', which is no section")
        relation = about[-1].lstrip(":") if about and about[0].startswith(":") else ""
        two_way = section.startswith("*edges")
        if section == "*matrix":
            cells = [cell for _, row in rows for cell in row]
            if len(cells) != n * n:
                raise fault(start, f"starts {len(cells):,} entries for {n:,} vertices")
            ties = ((k, x) for k, x in enumerate(cells) if not re.fullmatch(r"0(\.0*)?", x))
            found += [(k // n, k % n, x, False, relation) for k, x in ties]
            valued = True
            continue
        for line, row in rows:
            own, row = (row[0][:-1], row[1:]) if row[0].endswith(":") else (relation, row)
            listed = section.endswith("list")
            if len(row) < (1 if listed else 2):
                raise fault(line, "lacks a vertex")
            has_value = not listed and len(row) > 2 and (is_number(row[2]) or row[2] in MISSING)
            value, valued = row[2] if has_value else "1", valued or has_value
            for other in row[1:] if listed else row[1:2]:
                found.append((vertex(line, row[0]), vertex(line, other), value, two_way, own))
    edges = {"weight": [tie[2] for tie in found]} if valued else {}
    edges["relation"] = [tie[4] or "unnamed" for tie in found]
    if not any(tie[4] for tie in found):
        del edges["relation"]
    numbers = range(1, n + 1)
    nodes = {"id": numbers} | ({"label": [labels.get(k - 1, k) for k in numbers]} if labels else {})
    ends = np.array([tie[:2] for tie in found], int).reshape(-1, 2)
    two_ways = np.array([tie[3] for tie in found], bool)
    return Graph(n, nodes, "label" if labels else "id", ends, two_ways, edges)


def words(line: str, separators: str = r"\s") -> list[str]:
    """Split a line into words, of which those in quotes may hold spaces."""
    return [quoted or bare for quoted, bare in re.findall(rf'"([^"\n]*)"|([^{separators}]+)', line)]


def _sections(text: str) -> Iterator[tuple[int, list[str], list[tuple[int, list[str]]]]]:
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
