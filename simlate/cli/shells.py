"""What differs between the shells of POSIX and of Windows: quotes and backslashes."""

import re
import shlex
import sys
from collections.abc import Sequence

from simlate.cli.spelling import exists


def without_quotes(arguments: Sequence[str]) -> list[str]:
    """Remove the single quotes around whole arguments, which cmd.exe passes on.

    It also splits such an argument at its spaces, so the pieces are joined again.
    """
    found, rest = [], list(arguments)
    while rest:
        ends = (k for k, x in enumerate(rest) if x.endswith("'") and (k or len(x) > 1))
        last = next(ends, None) if rest[0].startswith("'") and not exists(rest[0]) else None
        found.append(rest[0] if last is None else " ".join(rest[: last + 1])[1:-1])
        del rest[: (last or 0) + 1]
    return found


def shell_quoted(argument: str) -> str:
    """Quote an argument for the user to type; in double quotes, if all shells read those alike."""
    if re.fullmatch(r"[\w./:=+-]+", argument):
        return argument
    if sys.platform == "win32" or not re.search(r'[$`"!]|\\(\\|$)', argument):
        # Windows halves the backslashes before a quote.
        return '"' + re.sub(r'(\\*)("|\Z)', _escaped, argument) + '"'
    return shlex.quote(argument)


def _escaped(found: re.Match[str]) -> str:
    return 2 * found[1] + ('\\"' if found[2] else "")


def is_windows_path(value: str, is_path: bool) -> bool:
    """Tell whether a value's backslashes are path separators, and not Hydra's escapes.

    Hydra would need every bracket escaped, and has no use for a backslash before a letter.
    `is_path` says that the key takes nothing but a path.
    """
    if re.match(r"[A-Za-z]:\\|\\\\|\.\.?\\", value) or (is_path and sys.platform == "win32"):
        return True
    return is_path and bool(re.search(r"[\\()\[\]]", re.sub(r"\\[,\[\]() :=]", "", value)))
