"""Write the manual's pages of keys and of Python functions, from the declarations and docstrings.

Run it after changing either: ``.venv/bin/python .ci/reference.py``. A test keeps them up to date.
"""

import inspect
import re
import textwrap
from pathlib import Path
from typing import Any

import simlate
from simlate.cli.help import by_topic, defaults_of, keys_of

FOLDER = Path(__file__).resolve().parent.parent / "docs" / "reference"
COMMANDS = ("run", "plan", "solve", "assign", "estimate", "check")
_WRITTEN = "<!-- .ci/reference.py writes this page from the code. -->"
_OF_FUNCTIONS = (
    "The functions take the [keys](keys.md) of the commands. Python's `help` adds examples."
)
_OF_FIGURES = (
    "Each returns a Matplotlib figure. `dataset` is a study, and `estimates` a result of\n"
    "`simlate.estimate`. `ax` is where to draw; by default, a new figure. Further keywords select\n"
    "a value, or a list of values, on any dimension."
)
_SECTION = re.compile(r"^(\w[\w ]+)\n-{3,}\n", re.MULTILINE)


def keys_page() -> str:
    """List every key by topic, with its default and the commands that take it."""
    keys, defaults = ({name: find(name) for name in COMMANDS} for find in (keys_of, defaults_of))
    lines = [
        f"# Keys\n\n{_WRITTEN}\n",
        "A key means the same in every command that takes it, and in Python. The defaults of `run`",
        "are those of `experiment=ring`, and the defaults of `solve` those of `experiment=design`.",
        "[Configuration](configuration.md) explains lists, files of keys and experiments.",
    ]
    for heading, names in by_topic(list({name: 0 for own in keys.values() for name in own})):
        lines += [
            f"\n## {heading}\n",
            "| key | meaning | default | commands |",
            "|---|---|---|---|",
        ]
        for name in names:
            takers = [command for command in COMMANDS if name in keys[command]]
            meaning = _by_command({command: keys[command][name].help for command in takers})
            default = _by_command(
                {x: f"`{defaults[x][name]}`" if name in defaults[x] else "" for x in takers}
            )
            where = "all" if len(takers) == len(COMMANDS) else ", ".join(takers)
            lines.append(f"| `{name}` | {meaning} | {default} | {where} |")
    return "\n".join([*lines, ""])


def _by_command(values: dict[str, str]) -> str:
    """Give the one value, or each with the commands that have it."""
    sharing: dict[str, list[str]] = {}
    for command, value in values.items():
        sharing.setdefault(value, []).append(command)
    if len(sharing) == 1:
        return next(iter(sharing))
    return "<br>".join(f"{value} ({', '.join(names)})" for value, names in sharing.items() if value)


def api_page() -> str:
    """Give the signature and the docstring of everything public. Figures share a table."""
    parts = [f"# Python\n\n{_WRITTEN}\n\n{_OF_FUNCTIONS}"]
    for name in sorted(simlate.__all__, key=str.casefold):
        if callable(member := getattr(simlate, name)):
            parts += [_entry(f"simlate.{name}", member, "##"), *_methods(name, member)]
    rows = ["| function | what it does |", "|---|---|"]
    for name in sorted(simlate.plot.__all__):
        member = getattr(simlate.plot, name)
        rows.append(f"| `{_call(name, member)}` | {inspect.getdoc(member).splitlines()[0]} |")
    return "\n\n".join([*parts, "## simlate.plot", _OF_FIGURES, "\n".join(rows)]) + "\n"


def _methods(owner: str, member: Any) -> list[str]:
    names = [name for name in vars(member) if name[0] != "_"] if inspect.isclass(member) else []
    found = {name: getattr(member, name) for name in names}
    return [
        _entry(f"{owner}.{k}", x, "###")
        for k, x in found.items()
        if inspect.isfunction(x) or inspect.ismethod(x)
    ]


def _entry(name: str, member: Any, level: str) -> str:
    summary, *sections = _SECTION.split(re.sub("``", "`", inspect.getdoc(member) or ""))
    parts = [f"{level} {name}", *_signature(name, member), summary.strip()]
    for title, body in zip(sections[::2], sections[1::2], strict=True):
        parts += [] if title == "Examples" else [f"**{title}**", _as_list(body)]
    return "\n\n".join(parts)


def _signature(name: str, member: Any) -> list[str]:
    if inspect.isclass(member) and issubclass(member, BaseException):
        return []
    return [f"```text\n{textwrap.fill(_call(name, member), 88, subsequent_indent='    ')}\n```"]


def _call(name: str, member: Any) -> str:
    bare = [
        parameter.replace(annotation=parameter.empty)
        for parameter in inspect.signature(member).parameters.values()
        if parameter.name != "self"
    ]
    return f"{name}{inspect.Signature(bare)}"


def _as_list(body: str, indent: str = "") -> str:
    """Turn numpydoc's terms, each with its indented description, into a list."""
    lines = []
    for term, described in re.findall(r"^(\S.*)\n((?:(?: .*)?\n)*)", body + "\n", re.MULTILINE):
        text, *nested = re.split(r"\n\n(?=\S.*\n {4})", textwrap.dedent(described), maxsplit=1)
        name, _, kind = term.partition(" : ")
        head = f"`{name}`" + (f" ({kind.replace('{', '').replace('}', '')})" if kind else "")
        words = " ".join(text.split())
        lines.append(f"{indent}- {head}{': ' if words else ''}{words}")
        lines += [_as_list(part, indent + "    ") for part in nested]
    return "\n".join(lines)


PAGES = {"keys.md": keys_page, "api.md": api_page}

if __name__ == "__main__":
    for file, page in PAGES.items():
        (FOLDER / file).write_text(page(), encoding="utf-8")
