"""A table's content, independent of the output format."""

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
    """Panels under one caption. `name` is the stem of its files."""

    name: str
    caption: str
    panels: list[Panel]
    notes: list[str] = field(default_factory=list)

    @property
    def rows(self) -> int:
        """The number of rows in all panels."""
        return sum(len(panel.rows) for panel in self.panels)
