"""Read a user's YAML file, with limits on its size and with names kept as text."""

import re
from collections.abc import Collection, Iterator
from typing import Any, NamedTuple

import yaml
from omegaconf import OmegaConf

from simlate.cli.spelling import TEXT_KEYS, escape_interpolation, is_text, text_keys
from simlate.core.errors import InputError
from simlate.core.keys.checks import check_sweep

MAX_REPEATED = 10_000
"""The most values that aliases, or ``${...}``, may repeat."""
MAX_DEPTH = 20

_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_STR = "tag:yaml.org,2002:str"


class Content(NamedTuple):
    """A parsed YAML file.

    Attributes
    ----------
    keys : dict or None
        Its settings; None if the file is not a mapping.
    changed : list of str
        The keys whose values an ordinary YAML load would not have kept as typed.
    texts : set of str
        The keys whose values are treated as names or paths.
    """

    keys: Any
    changed: list[str]
    texts: set[str]


def read_yaml(path: str, command: str, references: Collection[str]) -> Content:
    """Read a file of settings.

    `references` are the ``FILE.py:NAME`` values on the command line. Keys that those objects
    declare as parameters are not forced to be text.
    """
    from simlate.readers.files.source import open_source, parsing
    from simlate.readers.options import unit_options

    text = open_source(path, "the name", data=False).text(unit_options({}))
    with parsing(path, "YAML"):
        _check_aliases(text, path)
        root = yaml.compose(text, _LOADER)
    if not isinstance(root, yaml.MappingNode):
        return Content(None, [], TEXT_KEYS)
    _check_references(root, path)
    own = [x.value for x in _scalars(root) if re.search(r"\.py:\w+$", x.value)]
    changed: list[str] = []
    texts = text_keys([*own, *references], command)
    root = _quote_names(root, "", texts, changed)
    with parsing(path, "YAML"):
        keys = OmegaConf.to_container(OmegaConf.create(yaml.serialize(root)))
    return Content(keys, changed, texts)


def _check_aliases(text: str, path: str) -> None:
    """Reject deep nesting, and aliases that expand to too many values, without expanding them."""
    sizes: dict[str | None, int] = {}
    opened: list[tuple[str | None, int]] = []
    count = repeated = 0
    for event in yaml.parse(text, _LOADER):
        if isinstance(event, yaml.AliasEvent):
            # An alias inside its own anchor has no end.
            unbounded = any(anchor == event.anchor for anchor, _ in opened)
            size = MAX_REPEATED + 1 if unbounded else sizes.get(event.anchor, 1)
            count, repeated = count + size, repeated + size
        elif isinstance(event, yaml.CollectionStartEvent):
            opened.append((event.anchor, count))
            count += 1
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, start = opened.pop()
            sizes[anchor] = count - start
        elif isinstance(event, yaml.ScalarEvent):
            count += 1
        if repeated > MAX_REPEATED:
            raise _too_many(path, "aliases")
        if len(opened) > MAX_DEPTH:
            raise InputError(f"{path} is nested over the limit of {MAX_DEPTH} levels; flatten it")


def _check_references(root: yaml.MappingNode, path: str) -> None:
    """Reject ``${key}`` interpolations that expand to too many values."""
    values = {str(key.value): [x.value for x in _scalars(node)] for key, node in root.value}
    uses = {key: re.findall(r"\$\{\.*(\w+)", " ".join(found)) for key, found in values.items()}
    repeated = dict.fromkeys(values, 0)
    for _ in range(MAX_DEPTH):
        for key, others in uses.items():
            repeated[key] = sum(len(values[x]) + repeated[x] for x in others if x in values)
            if repeated[key] > MAX_REPEATED:
                raise _too_many(path, "references to other keys")


def _too_many(path: str, what: str) -> InputError:
    return InputError(
        f"the {what} in {path} repeat over the limit of {MAX_REPEATED:,} values; write them out"
    )


def _scalars(node: Any) -> Iterator[yaml.ScalarNode]:
    if isinstance(node, yaml.ScalarNode):
        yield node
    else:
        for item in node.value:
            yield from _scalars(item[1] if isinstance(item, tuple) else item)


def _quote_names(node: Any, key: str, texts: Collection[str], changed: list[str]) -> Any:
    """Copy a node with each name quoted, and add to `changed` the keys for which that matters."""
    if isinstance(node, yaml.MappingNode):
        pairs = []
        for name, value in node.value:
            inner = key if name.value == "<<" else f"{key}.{name.value}".lstrip(".")
            pairs.append((name, _quote_names(value, inner, texts, changed)))
        return yaml.MappingNode(node.tag, pairs)
    if isinstance(node, yaml.SequenceNode):
        if key not in TEXT_KEYS:
            check_sweep(len(node.value), key)
        return yaml.SequenceNode(
            node.tag, [_quote_names(x, key, texts, changed) for x in node.value]
        )
    if key not in texts or not (node.style or is_text(key, node.value)):
        return node
    text = escape_interpolation(key, node.value)
    if text != node.value or node.tag != _STR:
        changed.append(key)
    return yaml.ScalarNode(_STR, text, style='"')
