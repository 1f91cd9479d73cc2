"""What the commands show in the terminal."""

import sys
import textwrap
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import zip_longest
from pathlib import Path

from rich.cells import cell_len
from rich.console import Console
from rich.progress import Progress, TimeElapsedColumn
from rich.text import Text

from simlate.report.summary import CommandOutput, Summary
from simlate.report.table import Panel, Table

_WIDEST = 120


class _Console(Console):
    """A console that prints text as it is, and leaves a closed pipe to its caller."""

    def __init__(self) -> None:
        super().__init__(markup=False, highlight=False, emoji=False)

    def on_broken_pipe(self) -> None:
        """Raise, where rich would end the program."""
        raise BrokenPipeError


def announce(shown: CommandOutput) -> None:
    """Print a command's answer at once. Its files are written even if no one reads on."""
    with suppress(BrokenPipeError):
        _print_answer(*shown)
        sys.stdout.flush()


def print_folder(folder: Path) -> None:
    """Say where the results are."""
    print(f"Results are in {folder}; open {folder / 'report.html'}", flush=True)


def _print_answer(summary: Summary, tables: Sequence[Table], has_more: bool) -> None:
    for text in summary.assumed:
        _print_wrapped(text)
    if summary.assumed:
        print()
    for table in tables or summary.tables:
        show(summary.without_warnings(table))
    for text in summary.answer:
        _print_wrapped(text, style="bold")
    for text in summary.findings:
        _print_wrapped(text, "- ")
    for text in summary.warnings:
        _print_wrapped(f"Warning: {text}", style="yellow")
    more = "verbose=true prints every table." if has_more and not tables else ""
    if closing := f"{summary.key} {more}".strip():
        _print_wrapped(closing, style="dim")


def _print_wrapped(text: str, bullet: str = "", style: str | None = None) -> None:
    """Wrap a sentence for a terminal; in a log, keep it on one line."""
    console, text = _Console(), bullet + text
    if console.is_terminal:
        width = min(console.width, _WIDEST)
        text = textwrap.fill(text, width, subsequent_indent="  ", break_long_words=False)
    console.print(text, style=style, soft_wrap=True)


def show(table: Table) -> None:
    """Print a table. It keeps its width in a narrow window, so that no figure is cut."""
    console = _Console()
    console.print(table.caption, style="bold")
    for panel in table.panels:
        if panel.title:
            console.print(panel.title, style="italic")
        for line, style in _lines(panel):
            console.print(line, style=style, soft_wrap=True)
    for note in table.notes:
        console.print(note, style="dim", soft_wrap=True)
    console.print()


def _lines(panel: Panel) -> Iterator[tuple[str, str | None]]:
    """Lay out a panel in columns, and give each line with its style."""
    stubs = len(panel.stubs)
    header = [*panel.stubs, *(f"{column} " for _, column in panel.columns)]
    body = [
        [*row.labels, *(f"{cell.text}{cell.mark or ' '}" for cell in row.cells)]
        for row in panel.rows
    ]
    texts = [[_printable(" ".join(x.splitlines())) for x in line] for line in (header, *body)]
    widths = [max(map(cell_len, column)) for column in zip_longest(*texts, fillvalue="")]
    widths[:stubs] = [width + 1 for width in widths[:stubs]]
    spanning, start = [" " * width for width in widths[:stubs]], stubs
    for group, columns in panel.groups:
        text, end = _printable(f" {group} " if group else ""), start + len(columns)
        spare = sum(widths[start:end]) + len(columns) - 1 - cell_len(text)
        widths[start] += max(0, -spare)
        rule = "-" if group else " "
        spanning.append(rule * (spare // 2) + text + rule * (spare - spare // 2))
        start = end

    def joined(line: list[str]) -> str:
        gaps = (" " * (width - cell_len(x)) for x, width in zip(line, widths, strict=False))
        pairs = enumerate(zip(line, gaps, strict=True))
        return " ".join(x + gap if k < stubs else gap + x for k, (x, gap) in pairs).rstrip()

    if any(group for group, _ in panel.groups):
        yield " ".join(spanning).rstrip(), "bold"
    yield joined(texts[0]), "bold"
    yield ("─" if _printable("─") == "─" else "-") * (sum(widths) + len(widths) - 1), None
    for line, row in zip(texts[1:], panel.rows, strict=True):
        yield joined(line), "dim" if row.minor else None


def _printable(text: str) -> str:
    """Escape the characters that the terminal cannot encode, before columns are measured."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return text.encode(encoding, "backslashreplace").decode(encoding)


@contextmanager
def progress_bar(description: str, *, logged: bool = True) -> Iterator[Callable[[float], None]]:
    """Show a bar on a terminal; elsewhere, one plain line if it is `logged`."""
    console = Console(stderr=True)
    if not console.is_terminal:
        if logged:
            print(description, flush=True)
        yield lambda share: None
        return
    with Progress(*Progress.get_default_columns(), TimeElapsedColumn(), console=console) as bar:
        task = bar.add_task(description, total=1)
        yield lambda share: bar.update(task, completed=share)


@contextmanager
def status_line(keep: bool) -> Iterator[Callable[[str], None]]:
    """Show the latest line of progress on a terminal, until the work ends; if `keep`, print all."""
    if keep:
        yield lambda line: print(line, flush=True)
        return
    with Console(stderr=True, markup=False, highlight=False).status("") as status:
        yield lambda line: status.update(Text(line))
