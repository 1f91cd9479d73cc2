"""What the commands show in the terminal."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich import box
from rich.console import Console
from rich.progress import Progress, TimeElapsedColumn
from rich.table import Table as RichTable

from simlate.report.tables.table import Panel, Table

_UNBOUNDED = 10_000


def show(table: Table) -> None:
    """Print a table. It keeps its width in a narrow window, so that no figure is cut."""
    console = Console(markup=False, highlight=False, emoji=False)
    console.print(table.caption, style="bold")
    for panel in table.panels:
        if panel.title:
            console.print(panel.title, style="italic")
        Console(width=_UNBOUNDED, markup=False, highlight=False, emoji=False).print(_grid(panel))
    for note in table.notes:
        console.print(note, style="dim", soft_wrap=True)
    console.print()


def _grid(panel: Panel) -> RichTable:
    grid = RichTable(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=0)
    for stub in panel.stubs:
        grid.add_column(_printable(f"{stub} "))
    for group, column in panel.columns:
        top = group.removesuffix(" IEM")
        grid.add_column(_printable(f"{top}\n{column}".lstrip()), justify="right")
    for row in panel.rows:
        figures = [f"{cell.text}{cell.mark or ' '}" for cell in row.cells]
        texts = [*(f"{label} " for label in row.labels), *figures]
        grid.add_row(*map(_printable, texts), style="dim" if row.minor else None)
    return grid


def _printable(text: str) -> str:
    """Spell out what the terminal cannot show, before the columns are measured."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return text.encode(encoding, "backslashreplace").decode(encoding)


@contextmanager
def progress_bar(description: str) -> Iterator[Callable[[float], None]]:
    """Show a bar on a terminal; elsewhere, one plain line."""
    console = Console(stderr=True)
    if not console.is_terminal:
        print(description, flush=True)
        yield lambda share: None
        return
    with Progress(*Progress.get_default_columns(), TimeElapsedColumn(), console=console) as bar:
        task = bar.add_task(description, total=1)
        yield lambda share: bar.update(task, completed=share)
