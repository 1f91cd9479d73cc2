"""A user's YAML file of settings, read within limits. The same file can serve every command."""

import itertools
import logging
import re
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import yaml
from hydra.core.config_store import ConfigStore
from omegaconf import OmegaConf

from simlate.cli.spelling import (
    DATA_COMMANDS,
    MAPPING_KEYS,
    TEXT_KEYS,
    escape_interpolation,
    is_text,
    packed,
    parameters,
    text_keys,
)
from simlate.config.defaults import (
    PLAN_HEADINGS,
    config,
    experiments,
    flatten,
    infer_experiment,
    nest,
)
from simlate.config.keys import check_sweep
from simlate.core.errors import InputError, unknown
from simlate.core.usercode import is_reference

MAX_REPEATED = 10_000
"""The most values that aliases, or ``${...}``, may repeat."""

MAX_DEPTH = 20

_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_STR = "tag:yaml.org,2002:str"

CONFIGS = {
    "run": "config",
    "plan": "plan",
    "estimate": "estimate",
    "solve": "solve",
    "check": "check",
    "assign": "assign",
}
"""Each command's file in ``conf/``."""

OWN_DEFAULTS = (*DATA_COMMANDS, "plan")
"""The commands whose defaults come from no packaged experiment."""


_log = logging.getLogger(__name__)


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
    planned : bool
        Whether ``plan`` wrote it.
    """

    keys: Any
    changed: list[str]
    texts: set[str]
    planned: bool = False


def read_yaml(path: str, command: str, references: Collection[str]) -> Content:
    """Read a file of settings.

    `references` are the ``FILE.py:NAME`` values on the command line. Keys that those objects
    declare as parameters are not forced to be text.
    """
    from simlate.readers.options import unit_options
    from simlate.readers.source import open_source, parsing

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
    return Content(keys, changed, texts, PLAN_HEADINGS[-1] in text)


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
            if key in MAPPING_KEYS and name.tag.endswith((":bool", ":null")):
                # A case called `no` keeps its name.
                name = yaml.ScalarNode(_STR, name.value, style='"')
            # The keys inside a case are spelt as they are outside.
            inner = "" if key == "cases" else inner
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


def register(path: str, content: Content, command: str) -> tuple[str | None, list[str]]:
    """Register the file's content with Hydra as the experiment ``_file``.

    Returns the packaged experiment that the file builds on (None if it has none), and the keys that
    the file sets for this command.
    """
    if not isinstance(read := content.keys, dict) or all(value is None for value in read.values()):
        raise InputError(f"{path} sets no keys; write lines such as `n: [500, 1000]`")
    keys: dict[str, Any] = flatten({str(key): value for key, value in read.items()})
    base, named = _pop_experiment(keys)
    if (network := keys.pop("network", None)) is not None:
        names = all(
            str(x).isidentifier() for x in (network if isinstance(network, list) else [network])
        )
        keys["network.kind" if names else "network.path"] = network
    keys = _without_unused(keys, path, command, content.planned)
    keys |= {key: packed(keys[key]) for key in MAPPING_KEYS if isinstance(keys.get(key), dict)}
    node = nest(keys) | ({} if command in OWN_DEFAULTS else {"defaults": [base, "_self_"]})
    ConfigStore.instance().store("_file", node, group="experiment", package="_global_")
    return base if named or command not in OWN_DEFAULTS else None, list(keys)


def _pop_experiment(keys: dict[str, Any]) -> tuple[str, bool]:
    """Remove the keys that name an experiment; return it, and whether the file named it.

    If the file names none, the experiment is inferred from the other keys.
    """
    # A file written for Hydra's --config-dir names its experiment under `defaults`.
    listed = keys.pop("defaults", None) or []
    named = [x for x in (listed if isinstance(listed, list) else [listed]) if x != "_self_"]
    if (experiment := keys.pop("experiment", None)) is not None:
        named.append(experiment)
    base = named[0] if len(named) == 1 else named or infer_experiment(keys)
    if not isinstance(base, str) or base not in experiments():
        raise unknown("experiment", base, experiments())
    return base, bool(named)


def _without_unused(keys: dict[str, Any], path: str, command: str, planned: bool) -> dict[str, Any]:
    """Drop, and log, the keys that only other commands use. Unknown keys are kept."""
    own = config(CONFIGS[command])
    simulated = [keys.get(key) for key in ("dgp", "network.path", *MAPPING_KEYS)]
    of_dgp = {*parameters(simulated), *(key for key in keys if key.startswith("dgp."))}
    others = of_dgp.union(*map(config, CONFIGS.values()))
    parts = [keys.get(key) for key in ("iem", "exposure", "assignment", "estimator", "methods")]
    if "against" in own:
        parts.append(keys.get("against"))
    taken = {*own, *parameters(parts)}
    unused = [key for key in keys if key in others - taken - (of_dgp if "dgp" in own else set())]
    if command in DATA_COMMANDS and keys.get("network.kind") not in (None, "distance", "none"):
        # A generated network only stood in for the real one.
        unused.append("network.kind")
    if command in DATA_COMMANDS and is_reference(keys.get("network.path")):
        unused.append("network.path")
    if command == "check":
        # They are for the estimates that the same file gives.
        unused += [key for key in ("methods", "bootstrap_draws", "by", "weights") if key in keys]
    # A plan's file says by its headings which commands its keys are for.
    headed = config("plan") if planned else {}
    if said := [key for key in unused if keys[key] is not None and key not in headed]:
        _log.info(f"Not used by {command}, in {path}: {', '.join(said)}")
    return {key: value for key, value in keys.items() if key not in unused}


def check_config_dirs(arguments: Sequence[str], command: str) -> None:
    """Check the experiment files that Hydra would load from ``--config-dir``.

    They must be within the limits of `read_yaml`, and have no name that Hydra would read as
    something other than the text that was typed.
    """
    joined = [part for argument in arguments for part in argument.split("=", 1)]
    pairs = list(itertools.pairwise(joined))
    chosen = [name for key, names in pairs if key == "experiment" for name in names.split(",")]
    for folder in (Path(value) for flag, value in pairs if flag in ("--config-dir", "-cd")):
        for path in (folder / "experiment" / f"{name}.yaml" for name in chosen):
            if path.is_file() and (changed := read_yaml(str(path), command, ()).changed):
                raise InputError(
                    f"Hydra would not keep {changed[0]} in {path} as it is typed; put it in "
                    f"quotes, or give the file first: simlate {command} {path}"
                )
