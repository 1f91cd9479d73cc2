"""The settings that a study stores, from which it can be run again."""

from collections.abc import Mapping
from typing import Any

from simlate.core.keys import declared
from simlate.core.keys.defaults import config, nest, plain
from simlate.core.keys.display import Display
from simlate.core.keys.routes import RESERVED, SHARED, Parameters
from simlate.readers.options import NETWORK_KEYS
from simlate.study.plan.settings import Machine


def config_record(
    ours: Mapping[str, Any],
    idle: set[str],
    base: Mapping[str, Any],
    theirs: Mapping[str, tuple[tuple[str, ...], Any]],
    parts: Mapping[str, Parameters],
) -> dict[str, Any]:
    """Write the settings in plain values.

    Parameters
    ----------
    ours, base : mapping
        Simlate's keys as they are, and as the experiment has them.
    idle : set of str
        Those that nothing in the study takes.
    theirs, parts : mapping
        As for `build_grid`.
    """
    omitted = _omitted(ours, idle, base)
    record = {key: None if key in idle else x for key, x in ours.items() if key not in omitted}
    for part, name in ((p, name) for p in parts for name in parts[p] if name not in SHARED):
        # The bare name is stored as simlate's key, so the user's parameter must not take it.
        if name in RESERVED or (name in record and name not in theirs and not parts[part][name]):
            record[f"{part}.{name}"] = None
    _name_network_once(record)
    return nest(plain(record | {k: v for k, (_, v) in theirs.items() if k not in SHARED}))


def _omitted(ours: Mapping[str, Any], idle: set[str], base: Mapping[str, Any]) -> set[str]:
    """Name the keys that change no number, and the later ones that have their defaults."""
    omitted = {*declared(Machine, Display), "out", "overwrite", "exposure", "effect"}
    omitted |= {
        key for key in (*NETWORK_KEYS, "network.within") if repr(ours[key]) == repr(base[key])
    }
    usual = config("config")
    later = (key for key in usual if key.partition(".")[0] not in (*SHARED, *RESERVED))
    omitted |= {k for k in later if k in idle or repr(ours[k]) == repr(base[k]) == repr(usual[k])}
    # A test that the user switched off must stay off.
    return omitted if base["against"] is None else omitted - {"against"}


def _name_network_once(record: dict[str, Any]) -> None:
    if "network" in record and len({key for key in record if key.startswith("network.")}) == 1:
        del record["network.kind"]
    elif "network" in record or "network.path" in record:
        record["network.path"] = record.pop("network", record.get("network.path"))
        record["network.kind"] = None
