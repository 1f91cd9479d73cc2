"""Check command-line arguments from any shell, and quote them so that Hydra reads them as meant.

Throughout, `texts` is the set of keys whose values are names or paths (see `spelling`).
"""

import math
import re
import shlex
import sys
from collections.abc import Collection, Sequence
from contextlib import suppress
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Quote, QuotedString

from simlate.cli.spelling import (
    DATA_COMMANDS,
    MAPPING_KEYS,
    PATH_KEYS,
    SINGLE_NAME_KEYS,
    escape_interpolation,
    exists,
    is_text,
    packed,
    texts_in,
)
from simlate.config.keys import check_sweep
from simlate.core.errors import InputError
from simlate.core.usercode import is_reference

# Hydra's grammar refuses brackets and most scripts, which paths and column names often have.
_PLAIN = re.compile(r"[\w./:+\-\\$%*@?|{} ]*", re.ASCII)
_QUOTED = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_PIECE = re.compile(rf"(?:^|(?<=[,\[{{:]))\s*(?:{_QUOTED})|\\[,\[\]()]|.", re.DOTALL)
_NEVER_LISTS = (SINGLE_NAME_KEYS | {"units", "out"}) - {"y", "assigned"}
_DRIVE = re.compile(r"[A-Za-z]:[\\/]")
_FUNCTION = re.compile(r"(range|choice|glob|sort|shuffle|int|float|str|bool)\(.*\)")
_HYDRA_FLAGS = str.split(
    "help hydra-help version cfg resolve package run multirun shell-completion config-path "
    "config-name config-dir experimental-rerun info h c p r m sc cp cn cd i"
)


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


def refuse_flags(arguments: Sequence[str], known: Collection[str]) -> None:
    """Reject a key typed as ``--key value`` or ``key = value``, and show the right form."""
    for k, argument in enumerate(arguments):
        name, equals, value = argument.lstrip("-\u2013\u2014").partition("=")
        dashed, after = not argument.startswith(name), [x for x in arguments[k + 1 :] if x != "="]
        following = after[0].lstrip("=") if after and "=" not in after[0][1:] else ""
        key = name if name in known else name.replace("-", "_")
        if dashed:
            # Hydra's own flags may be abbreviated, but `--n` and `--p 0.5` are meant as keys.
            ours = key in known and (name not in _HYDRA_FLAGS or argument.startswith("--"))
            if not ours and any(flag.startswith(name) for flag in _HYDRA_FLAGS):
                continue
        elif equals or key not in known or (k and arguments[k - 1].startswith("-")):
            continue
        value = value or ("" if following.startswith("--") else following) or "true"
        raise InputError(f"keys take no dashes or spaces; write {key}={value}, not {argument}")


def references(overrides: Sequence[str]) -> list[str]:
    """Return the values that refer to a user's own code, as ``FILE.py:NAME``."""
    values = [override.partition("=")[2] for override in overrides]
    items = [x for v in values for x in (v, *_split_items(v.removeprefix("[").removesuffix("]")))]
    items = [x for x in items if not x.startswith("{")]
    for key, _, value in (override.lstrip("+").partition("=") for override in overrides):
        if key in (*MAPPING_KEYS, "network") and value[:1] + value[-1:] == "{}" and ".py:" in value:
            items += texts_in(typed_value(value))
    return [found for x in items if re.search(r"\.py:\w+$", found := _unquoted(x) or x)]


def for_hydra(override: str, texts: Collection[str], command: str, *, multirun: bool) -> str:
    """Quote an override's value, or the items of its list, where Hydra would change them."""
    written, _, value = override.partition("=")
    key = written.lstrip("+")
    if key in MAPPING_KEYS and value[:1] + value[-1:] == "{}":
        return f"{written}={_quote(packed(typed_value(value, texts)))}"
    single = key in texts and (key in _NEVER_LISTS or _is_single_name(key, value, command))
    single = single or _is_file_and_name(value)
    if not single and len(items := _split_items(value)) > 1 and not multirun:
        raise _several_values_error(key, items)
    if _FUNCTION.fullmatch(value) and (multirun or key not in texts):
        return override
    if multirun and not exists(value) and not _is_file_and_name(value):
        swept = (_quote_value(key, x, texts, single) for x in _split_items(value))
        return f"{written}={','.join(swept)}"
    return f"{written}={_quote_value(key, value, texts, single)}"


def typed_value(value: str, texts: Collection[str] = (), key: str = "") -> Any:
    """Read a value that Hydra does not: a list, a mapping ``{NAME:VALUE,...}``, or a single one."""
    value, brackets = value.strip(), value.strip()[:1] + value.strip()[-1:]
    items = _split_items(value[1:-1]) if value[1:-1].strip() else []
    if brackets == "[]":
        return [typed_value(item, texts, key) for item in items]
    if brackets == "{}":
        pairs = [re.fullmatch(rf"({_QUOTED}|[^:]*):(.*)", item, re.DOTALL) for item in items]
        if not all(pairs):
            raise InputError(f"cannot read {value}; write {{NAME:VALUE,NAME:VALUE}}")
        found = {_label(x[1].strip()): typed_value(x[2], texts, x[1].strip()) for x in pairs if x}
        if len(found) < len(pairs):
            raise InputError(f"{value} has a name twice; give each once")
        return found
    if (quoted := _unquoted(value)) is not None:
        return quoted
    if key in texts and is_text(key, value):
        return value
    with suppress(ValueError):
        return int(value) if re.fullmatch(r"[+-]?\d+", value) else float(value)
    return {"true": True, "false": False, "null": None, "": None}.get(value.lower(), value)


def _label(name: str) -> Any:
    found = typed_value(name)
    return name if isinstance(found, bool | None) else found


def _is_file_and_name(value: str) -> bool:
    """Tell whether a value is one ``FILE:NAME``, whatever commas or colons the file's path has."""
    file, _, name = value.rpartition(":")
    on_drive = _DRIVE.match(file) and file.count(":") == 1
    return "," not in name and bool(on_drive or exists(file))


def _is_single_name(key: str, value: str, command: str) -> bool:
    """Tell whether a value is one path or column name, though its key also accepts a list."""
    if key in ("y", "assigned"):
        return not (value.startswith("[") and value.endswith("]"))
    if key in PATH_KEYS:
        listed = value.startswith("[") and value.endswith("]")
        return exists(value) or not (
            listed or value.startswith("{") or all(map(exists, _split_items(value)))
        )
    if key == "blocks" and value.count(":") == 1 + bool(_DRIVE.match(value)):
        return exists(value.rpartition(":")[0])
    columns = (
        "subpopulation",
        "exposure",
        "iem",
        "eligible",
        "clusters",
        "blocks",
        "strata",
        "peers",
    )
    return command in DATA_COMMANDS and key in columns and not value.startswith(("[", "{"))


def _quote_value(key: str, value: str, texts: Collection[str], single: bool) -> str:
    """Quote a value, or each item of a list or mapping, where Hydra would misread it.

    If `single`, the value is one name even if it looks like a list or a mapping.
    """
    quoted = _unquoted(value)
    if quoted is None and not single and value[:1] + value[-1:] == "[]":
        items = _split_items(value[1:-1]) if value[1:-1].strip() else []
        check_sweep(len(items), key)
        return f"[{','.join(_quote_value(key, item, texts, False) for item in items)}]"
    if quoted is None and not single and value[:1] + value[-1:] == "{}":
        return _quote_mapping(key, value, texts) if key == "network" else value
    if key in texts and (quoted is not None or is_text(key, value)):
        return _quote_text(key, value, quoted)
    if quoted is None and is_reference(value) and "${" not in value:
        return _quote(value)
    if quoted is not None or _PLAIN.fullmatch(value) or value.startswith(("[", "{", "${")):
        return value
    return _quote(value)


def _quote_mapping(key: str, value: str, texts: Collection[str]) -> str:
    """Quote each value of ``{NAME:VALUE,...}`` as if it were given as ``key.NAME``."""
    pairs = [item.partition(":") for item in _split_items(value[1:-1])]
    inner = (
        f"{k}:{_quote_value(f'{key}.{k.strip()}', v.strip(), texts, False)}" for k, _, v in pairs
    )
    return f"{{{','.join(inner)}}}"


def _quote_text(key: str, value: str, quoted: str | None) -> str:
    """Quote a name or a path. `quoted` is the text inside the user's own quotes, if any."""
    if value.startswith("[") and "]" not in value and key not in SINGLE_NAME_KEYS:
        return value  # An unclosed list, which Hydra reports.
    # Hydra escapes a comma or a space with a backslash, but a path's backslashes must stay.
    kept = exists(value) or _is_file_and_name(value) or is_windows_path(value, key in PATH_KEYS)
    bare = value if kept else re.sub(r"\\([,\[\]() :=])", r"\1", value)
    return _quote(escape_interpolation(key, bare if quoted is None else quoted))


def _quote(text: str) -> str:
    return QuotedString(text, Quote.single).with_quotes()


def _unquoted(value: str) -> str | None:
    """Return the text inside a quoted value, or None if the value is not quoted."""
    if not re.fullmatch(_QUOTED, value, re.DOTALL):
        return None
    return str(OverridesParser.create().parse_override(f"key={value}").value())


def _split_items(text: str) -> list[str]:
    """Split at the commas that are outside quotes and brackets."""
    items, depth = [""], 0
    for piece in _PIECE.findall(text):
        depth = max(0, depth + (piece in "([{") - (piece in ")]}"))
        if piece == "," and not depth:
            items.append("")
        else:
            items[-1] += piece
    return [item.strip() for item in items]


def _several_values_error(key: str, items: list[str]) -> InputError:
    """Build the error for ``key=a,b`` without ``--multirun``, with the likely corrections."""
    value = ",".join(items)
    listed = f"{shell_quoted(f'{key}=[{value}]')} for a list"
    if re.fullmatch(r"[1-9]\d{0,2}(,\d{3})+", value):
        one = f"{key}={value.replace(',', '')} for one number"
    elif re.fullmatch(r"-?0,\d+|-?\d+,\d", value):
        one = f"{key}={value.replace(',', '.')} for one number"
    else:
        named = shell_quoted(f"{key}={_quote(value)}")
        one = "" if re.fullmatch(r"[\d.,]*", value) else f"{named} for one name"
    advice = f"{listed}, or {one}" if one else listed
    return InputError(f"{key} has several values; write {advice}")


def check_multirun(overrides: Sequence[str]) -> None:
    """Reject a ``--multirun`` with too many jobs, before Hydra expands it."""
    counts = []
    for override in OverridesParser.create().parse_overrides(list(overrides)):
        sweep: Any = override.value()
        if override.is_range_sweep():
            counts.append(math.ceil((sweep.stop - sweep.start) / (sweep.step or 1)))
        else:
            counts.append(len(getattr(sweep, "list", [sweep])))
    check_sweep(math.prod(counts), "--multirun")
