"""A table's content, independent of the output format."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple


class Cell(NamedTuple):
    """A formatted value, with its footnote marks."""

    text: str
    mark: str = ""


class Row(NamedTuple):
    """A row's labels and cells. A `minor` row annotates the one above."""

    labels: list[str]
    cells: list[Cell]
    minor: bool = False


@dataclass
class Panel:
    """Rows under a header of two levels.

    Attributes
    ----------
    stubs : list of str
        The headings of the rows' labels.
    groups : list of (str, list of str)
        Each spanning heading, which may be empty, with the columns under it.
    """

    title: str
    stubs: list[str]
    groups: list[tuple[str, list[str]]]
    rows: list[Row]

    @property
    def columns(self) -> list[tuple[str, str]]:
        """Each column's spanning heading and its own."""
        return [(group, column) for group, columns in self.groups for column in columns]


@dataclass
class Table:
    """Panels under one caption. `name` is the stem of its files, and its `label` by default."""

    name: str
    caption: str
    panels: list[Panel]
    notes: list[str] = field(default_factory=list)
    label: str = ""

    @property
    def rows(self) -> int:
        """The number of rows in all panels."""
        return sum(len(panel.rows) for panel in self.panels)

    @property
    def texts(self) -> list[str]:
        """All of its words: the caption, the headings, the rows' labels and the notes."""
        found = [self.caption, *self.notes]
        for panel in self.panels:
            found += [panel.title, *panel.stubs, *(x for pair in panel.columns for x in pair)]
            found += [label for row in panel.rows for label in row.labels]
        return found


def blank_repeats(rows: Sequence[list[str]]) -> list[list[str]]:
    """Blank each row label that, with all those to its left, repeats the row above."""
    return [
        [label if row[: k + 1] != above[: k + 1] else "" for k, label in enumerate(row)]
        for above, row in zip([[], *rows], rows, strict=False)
    ]
