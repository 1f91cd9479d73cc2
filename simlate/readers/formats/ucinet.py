"""Read UCINET's DL (data language) files.

networkx has no reader for them, and igraph's supports few of the layouts.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from simlate.core.errors import InputError
from simlate.readers.formats.pajek import words
from simlate.readers.options import NetworkOptions
from simlate.readers.source import Source, check_units
from simlate.readers.ties.ties import Graph

_SEPARATORS = r"\s,"
_EMBEDDED = re.compile(r"(?i)\b(?:(row|col)\w*\s+)?labels\s*[:=]?\s*embedded\b:?|\bembedded\b:?")
_LABELS = re.compile(r"(?i)\b(?:(row|col|matrix|level)\w*\s+)?labels\s*:")
_SETTING = re.compile(r"(?i)\b(n[rcm]?|format|diagonal)\b\s*[=\s]\s*(\w+)")
_SHORT = {"fm": "fullmatrix", "uh": "upperhalf", "lh": "lowerhalf"}
_SHORT |= {"el1": "edgelist1", "nl1": "nodelist1"}

_Tie = tuple[int, int, str, int]
"""A tie's source, target, value and relation number."""


@dataclass
class _Units:
    """The file's `n` units, and the position of each label seen so far."""

    name: str
    n: int
    labels: dict[str, int] = field(default_factory=dict)

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.name} cannot be read as UCINET DL: {cause}; mend it")

    def wrong_label_count(self) -> InputError:
        return self.error(f"it has {len(self.labels)} distinct labels for N={self.n}")

    def labelled(self, label: str) -> int:
        """Return a label's position; a new label takes the next free one."""
        if self.labels.setdefault(label, len(self.labels)) >= self.n:
            raise self.error(f"'{label[:40]}' is one more label than N={self.n}")
        return self.labels[label]

    def numbered(self, word: str) -> int:
        """Return the position of a unit given by its number from 1, or by a known label."""
        if re.fullmatch(r"[0-9]{1,18}", word) and 1 <= int(word) <= self.n:
            return int(word) - 1
        if word not in self.labels:
            raise self.error(f"'{word[:40]}' is no unit, as those are 1 to {self.n}")
        return self.labels[word]


def read_dl(source: Source, options: NetworkOptions) -> Graph:
    """Read a one-mode network: full or half matrices, an edge list or a node list."""
    head, *data = re.split(r"(?i)\bdata\s*:", source.text(options), maxsplit=1)
    embedded = {(found[1] or "").lower() for found in _EMBEDDED.finditer(head)}
    settings, lists = _header(_EMBEDDED.sub(" ", head))
    size, count = settings.get("n") or settings.get("nr", ""), settings.get("nm", "1")
    units = _Units(source.name, int(size) if re.fullmatch(r"[0-9]{1,18}", size) else 0)
    if not (data and units.n and re.fullmatch(r"[1-9][0-9]{0,3}", count)):
        raise units.error("it needs N= and DATA:")
    check_units(units.n, source.name)
    layout = settings.get("format", "fullmatrix")
    layout = _SHORT.get(layout, layout)
    if layout not in _SHORT.values() or settings.get("nc", size) != size:
        raise units.error(f"only one-mode {', '.join(_SHORT.values())} are read")
    named = lists.get("") or lists.get("row") or lists.get("col", [])
    if named and len({units.labelled(label) for label in named}) != units.n:
        raise units.wrong_label_count()
    if layout.endswith("list1"):
        found = list(_lists(data[0], units, layout, bool(embedded)))
    else:
        columns = [units.labelled(label) for label in lists.get("col", [])]
        diagonal = settings.get("diagonal") != "absent"
        cells = words(data[0], _SEPARATORS + "!")
        found = list(_matrices(cells, units, layout, int(count), embedded, columns, diagonal))
        if 0 < len(units.labels) < units.n:
            raise units.wrong_label_count()
    return _graph(found, units, layout, int(count), lists)


def _graph(
    found: list[_Tie], units: _Units, layout: str, count: int, lists: dict[str, list[str]]
) -> Graph:
    """Build the graph from the ties of `count` relations and the header's lists of labels."""
    edges = {"weight": [tie[2] for tie in found]}
    relations = dict(enumerate(lists.get("matrix") or lists.get("level", [])))
    if count > 1 or any(tie[3] for tie in found):
        edges["relation"] = [relations.get(tie[3], str(tie[3] + 1)) for tie in found]
    n = len(units.labels) or units.n
    nodes = {"id": range(1, n + 1)} | ({"label": list(units.labels)} if units.labels else {})
    id_attribute = "label" if units.labels else "id" if layout.endswith("list1") else None
    ends = np.array([tie[:2] for tie in found], int).reshape(-1, 2)
    return Graph(n, nodes, id_attribute, ends, layout.endswith("half"), edges, n == units.n)


def _header(head: str) -> tuple[dict[str, str], dict[str, list[str]]]:
    """Parse the header into settings, and lists of labels keyed by "row", "col", "matrix", etc."""
    first, *rest = _LABELS.split(head)
    lists = {}
    for kind, text in zip(rest[::2], rest[1::2], strict=True):
        labels, *more = re.split(
            r"(?im)^\s*(?=(?:format|diagonal)\b|n[rcm]?\s*=)", text, maxsplit=1
        )
        lists[(kind or "").lower()] = words(labels, _SEPARATORS)
        first += "\n" + "".join(more)
    return {key.lower(): value.lower() for key, value in _SETTING.findall(first)}, lists


def _lists(data: str, units: _Units, layout: str, embedded: bool) -> Iterator[_Tie]:
    """Yield the ties of an edge list or node list. A line of ``!`` or ``|`` starts a relation."""
    unit, relation = units.labelled if embedded else units.numbered, 0
    for row in filter(None, (words(line, _SEPARATORS) for line in data.split("\n"))):
        if row in (["!"], ["|"]):
            relation += 1
            continue
        if layout == "edgelist1" and len(row) > 3:
            raise units.error(f"'{' '.join(row)[:40]}' is more than two units and a value")
        ego = unit(row[0])
        others, value = (row[1:], ["1"]) if layout == "nodelist1" else (row[1:2], [*row[2:], "1"])
        yield from ((ego, unit(other), value[0], relation) for other in others)


def _matrices(
    cells: list[str],
    units: _Units,
    layout: str,
    count: int,
    embedded: set[str],
    columns: list[int],
    diagonal: bool,
) -> Iterator[_Tie]:
    """Yield the ties of `count` matrices, one for each relation.

    `embedded` says which labels are among the cells: "row", "col", or "" for both. `columns` are
    the units of the header's column labels, and `diagonal` says that the diagonal is written.
    """
    n = units.n
    top, side = (bool(embedded & {"", kind}) for kind in ("col", "row"))
    entries = (n * n if layout == "fullmatrix" else n * (n + 1) // 2) - (0 if diagonal else n)
    if len(cells) != count * (entries + n * (top + side)):
        raise units.error(f"its {len(cells):,} cells do not fill N={n} and NM={count}")
    stream = iter(cells)
    for relation in range(count):
        order = [units.labelled(next(stream)) for _ in range(n)] if top else columns or range(n)
        if len(set(order)) != n:
            raise units.error(f"it has {len(set(order))} distinct column labels for N={n}")
        # Rows with no embedded label are in the units' order, and unlabelled columns in the rows'.
        lines = []
        for i in range(n):
            ego = units.labelled(next(stream)) if side else i
            lines.append((ego, _matrix_row(stream, i, n, layout, diagonal)))
        order = order if top or columns else [ego for ego, _ in lines]
        yield from ((ego, order[j], x, relation) for ego, row in lines for j, x in row)


def _matrix_row(
    stream: Iterator[str], i: int, n: int, layout: str, diagonal: bool
) -> list[tuple[int, str]]:
    """Consume row `i` of a full or half matrix, and return its nonzero (column, value) pairs."""
    span = {"upperhalf": range(i, n), "lowerhalf": range(i + 1)}.get(layout, range(n))
    row = [(j, next(stream)) for j in span if diagonal or j != i]
    return [(j, x) for j, x in row if not re.fullmatch(r"0(\.0*)?", x)]
