"""A study's settings in plain values, from which it can be run again."""

from typing import Any

from simlate.config.defaults import config, nest, plain
from simlate.config.display import Display
from simlate.config.keys import declared, same_value
from simlate.config.resolver import RESERVED, SHARED, Settings
from simlate.readers.options import NETWORK_KEYS
from simlate.simulation.cases import Cases
from simlate.simulation.settings import Machine


def config_record(settings: Settings, idle: set[str], cases: Cases) -> dict[str, Any]:
    """Write the settings in plain values; `idle` are the keys that nothing in the study takes."""
    omitted, parts, theirs = _omitted(settings, idle), settings.parts, settings.theirs
    record = {key: None if key in idle else x for key, x in settings.items() if key not in omitted}
    for part, name in ((p, name) for p in parts for name in parts[p] if name not in SHARED):
        # The bare name is stored as simlate's key, so the user's parameter must not take it.
        if name in RESERVED or (name in record and name not in theirs and parts[part][name].own):
            record[f"{part}.{name}"] = None
    if "network" not in cases.values:
        _name_network_once(record)
    for spelling, (owners, value, _) in theirs.items():
        single = parts[owners[0]][spelling.rpartition(".")[2]].single
        # YAML has no tuples, and a list of lists would be read back as a sweep.
        nested = isinstance(value, tuple) and single(value) and not single(list(value))
        record |= {} if spelling in SHARED else {spelling: [value] if nested else value}
    if cases.labels:
        own = {
            *cases.values,
            *(["network.kind", "network.path"] if "network" in cases.values else []),
        }
        record = {key: x for key, x in record.items() if key not in own}
        record |= cases.outside | {"cases": dict(zip(cases.labels, cases.own, strict=True))}
        if "network" in record and any(key.startswith("network.") for key in record):
            record["network.path"] = record.pop("network")
    return nest(plain(record))


def _omitted(settings: Settings, idle: set[str]) -> set[str]:
    """Name the keys that change no number, and the later ones that have their defaults."""
    usual, base = config("config"), settings.defaults
    unchanged = {key for key in usual if same_value(settings[key], base[key])}
    omitted = {*declared(Machine, Display), "out", "overwrite", "exposure", "effect"}
    omitted |= unchanged & {*NETWORK_KEYS, "network.within"}
    later = (key for key in usual if key.partition(".")[0] not in (*SHARED, *RESERVED))
    omitted |= {k for k in later if k in idle or (k in unchanged and same_value(base[k], usual[k]))}
    # A test that the user switched off must stay off.
    return omitted if base["against"] is None else omitted - {"against"}


def _name_network_once(record: dict[str, Any]) -> None:
    if "network" in record and len({key for key in record if key.startswith("network.")}) == 1:
        record.pop("network.kind", None)
    elif "network" in record or "network.path" in record:
        record["network.path"] = record.pop("network", record.get("network.path"))
        record["network.kind"] = None
