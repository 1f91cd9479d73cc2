"""The short summary of a result, shown in the terminal, at the top of a page and in notebooks."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from html import escape
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

from simlate.report.html_tables import STYLE, lines, paragraph, table_html
from simlate.report.table import Table
from simlate.report.wording import key_to

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Summary:
    """The main result as sentences (`answer`), a table and a figure's name, with any remarks.

    `assumed` are the lines that say what it rests on, the design first. A `leading` table comes
    before the main one.
    """

    answer: Sequence[str]
    table: Table | None = None
    figure: str = ""
    findings: Sequence[str] = ()
    warnings: Sequence[str] = ()
    recommended: Table | None = None
    assumed: Sequence[str] = ()
    leading: Table | None = None

    @property
    def tables(self) -> list[Table]:
        """The main table, with any that leads it and any of the recommended result."""
        return [table for table in (self.leading, self.table, self.recommended) if table]

    @property
    def key(self) -> str:
        """The abbreviations that it uses, spelt out."""
        said = [*self.assumed, *self.answer, *self.findings, *self.warnings]
        return key_to([*said, *(text for table in self.tables for text in table.texts)])

    def __str__(self) -> str:
        warnings = [f"Warning: {text}" for text in self.warnings]
        return "\n".join([*self.assumed, *self.answer, *self.findings, *warnings, self.key]).strip()

    def _repr_html_(self) -> str:
        return self.html()

    def without_warnings(self, table: Table) -> Table:
        """Return `table` without the notes that repeat this summary's warnings."""
        said = [note.removeprefix("Warning: ") for note in table.notes]
        notes = [
            x
            for x, text in zip(table.notes, said, strict=True)
            if not any(y.endswith(text) for y in self.warnings)
        ]
        return replace(table, notes=notes)

    def html(self) -> str:
        """Render the summary as HTML for a notebook."""
        parts = [lines(self.assumed, "assumed"), *(paragraph(x, "answer") for x in self.answer)]
        for table in self.tables:
            parts += [f"<b>{escape(table.caption)}</b>", table_html(self.without_warnings(table))]
        parts += map(paragraph, self.findings)
        parts += [paragraph(f"Warning: {text}", "warning") for text in self.warnings]
        parts.append(paragraph(self.key, "note"))
        return f'<div class="simlate"><style>{STYLE}</style>{"".join(parts)}</div>'


class CommandOutput(NamedTuple):
    """What a command prints: the `tables`, if all were asked for, then the summary.

    `has_more` says whether ``verbose=true`` would print further tables.
    """

    summary: Summary
    tables: Sequence[Table]
    has_more: bool = True


Announce: TypeAlias = Callable[[CommandOutput], None]
"""Shows a command's answer. It is called before any figure is drawn, since they take seconds."""


def displayed(frame: "pd.DataFrame", summarise: Callable[["pd.DataFrame"], Summary]) -> None:
    """Make a notebook display ``summarise(frame)`` for this frame, until the frame is changed.

    It stays a plain data frame, and frames derived from it display as usual.
    """
    original = frame.copy()

    def html() -> str | None:
        if frame.equals(original):
            return summarise(original).html()
        # A copy displays as pandas has it; None asks the notebook for plain text.
        return getattr(frame.copy(deep=False), "_repr_html_", lambda: None)()

    # This is IPython's protocol. A subclass would fail programs that compare frames' types, and
    # if pandas ever refuses the attribute, the frame displays as any other.
    with suppress(AttributeError):
        frame._repr_html_ = html
