"""A command's help: its keys by topic, with their defaults. The usual ones come first."""

import math
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from importlib import import_module
from typing import Any

import yaml

from simlate.cli.keyfile import CONFIGS, OWN_DEFAULTS
from simlate.config.defaults import CONF, catalogue, config, experiments
from simlate.config.keys import Key

_STUDY = ("simulation.settings", "store.folder")
_OWNERS = {
    "run": _STUDY,
    "plan": ("trial.planning.plan_request", _STUDY[1]),
    "solve": ("api.solve", *_STUDY),
    "estimate": ("trial.request", _STUDY[1]),
    "assign": ("trial.assigning", _STUDY[1]),
    "check": ("trial.checks.check_request", _STUDY[1]),
}
TOPICS = {
    "The question": "vary power length between",
    "Data": "units n n_clusters cluster_size cluster_cv network.path network network.kind "
    "network.within y d z id",
    "The design": "assignment p strata clusters eligible saturations fixed peers blocks",
    "What you expect": (
        "outcome baseline takeup direct spillover icc icc_blocks pilot_correlation explained "
        "explained_clusters noise "
        "neighbour_correlation spillover_from always_takers takeup_spillover heterogeneity"
    ),
    "The model of outcomes": "dgp L effect_size gamma1 gamma2 rho",
    "Generated networks": "mean_degree rewire community_size mixing",
    "An imperfect survey": (
        "attrition survey.nominations survey.sampled survey.missed survey.spurious survey.hidden"
    ),
    "Effects and exposures": (
        "effect estimands iem exposure t t0 at_z radius inner threshold bins fraction against "
        "subpopulation degree target"
    ),
    "Arms and subgroups": "control assigned by weights",
    "Estimators and intervals": (
        "estimator covariates methods bandwidth bandwidth_step level trim bootstrap_draws "
        "test_draws"
    ),
    "Missing values and categories": "missing missing_codes categorical",
    "Simulation": (
        "reps seed resample populations cases measures precision.measure precision.mcse "
        "precision.max_reps max_redraws truth truth_draws diagnostics diagnostic_draws"
    ),
    "Reading the unit table": "where group sheet skip comments delimiter encoding decimal",
    "Reading the network's file": "network.",
    "Output": "out overwrite rows columns figures verbose name compare",
    "The machine": "jobs memory batch backend scheduler",
}
"""The keys under each heading, in order. A name that ends in a dot takes the rest that begin so."""
_DESIGN = "assignment p strata clusters eligible"
_SIZES = "n_clusters cluster_size cluster_cv"
_EXPECTED = "outcome baseline takeup direct spillover icc"
_USUAL = {
    "run": "n network.path dgp L assignment p estimands iem estimator methods bandwidth reps seed "
    "resample populations out figures jobs",
    "plan": f"units n {_SIZES} network.path {_DESIGN} saturations {_EXPECTED} attrition estimands "
    "target covariates cases out",
    "solve": f"vary power length between units n {_SIZES} network.path {_DESIGN} {_EXPECTED} "
    "estimands out",
    "assign": f"units id {_DESIGN} saturations covariates seed out overwrite",
    "estimate": f"units network.path y d z {_DESIGN} effect iem t control by weights estimator "
    "covariates methods missing out",
    "check": f"units network.path y d z {_DESIGN} iem against covariates test_draws missing out",
}
_STARTS = {"run": "ring", "solve": "design"}
_WIDTH, _INDENT = 100, 26


def keys_of(command: str) -> dict[str, Key]:
    """Return the declaration of each key that a command accepts, by name."""
    owners = (import_module(f"simlate.{module}") for module in _OWNERS[command])
    return {name: key for owner in owners for name, key in owner.KEYS.items()}


def by_topic(names: Sequence[str]) -> Iterator[tuple[str, list[str]]]:
    """Sort keys under their headings."""
    listed = {name for words in TOPICS.values() for name in words.split()}
    for heading, words in TOPICS.items():
        own = [name for name in words.split() if name in names]
        own += [x for x in names if x not in listed and words.endswith(".") and x.startswith(words)]
        if own:
            yield heading, own


def defaults_of(command: str, experiment: str | None = None) -> dict[str, str]:
    """Give each default of a command as it would be typed; an unset key has none."""
    values = config(CONFIGS[command])
    if command not in OWN_DEFAULTS:
        known = experiments(single=True)
        values |= known.get(experiment or "", known[_STARTS[command]])
    return {name: _typed(value) for name, value in values.items() if value not in (None, [])}


def _typed(value: Any) -> str:
    if isinstance(value, list):
        return f"[{','.join(map(_typed, value))}]"
    return (
        "inf"
        if value == math.inf
        else str(value).lower()
        if isinstance(value, bool)
        else str(value)
    )


def asks_for_help(arguments: Sequence[str]) -> bool:
    """Tell whether a command line has ``--help``, in any of its forms."""
    return any(x in ("-h", "--help", "--help-all", "--help=all") for x in arguments)


def help_text(command: str, arguments: Sequence[str]) -> str:
    """Write the help, with every key if the arguments have ``--help all``."""
    everything = any(x in ("all", "--help-all", "--help=all") for x in arguments)
    experiment = next((x.partition("=")[2] for x in arguments if x.startswith("experiment=")), None)
    keys, defaults = keys_of(command), defaults_of(command, experiment)
    file = yaml.safe_load((CONF / f"{CONFIGS[command]}.yaml").read_text(encoding="utf-8"))
    lines = [file["hydra"]["help"]["header"]]
    if command == "run":
        lines.append(f"Experiments, each of which has its own defaults:\n{catalogue()}\n")
    for heading, names in by_topic(list(keys) if everything else _USUAL[command].split()):
        lines += [f"{heading}:", *(_line(name, keys[name], defaults) for name in names)]
    if command not in OWN_DEFAULTS:
        lines.append(
            f"\nThe defaults shown are those of experiment={experiment or _STARTS[command]}."
        )
    more = f"`simlate {command} --help all` lists all {len(keys)} keys."
    hydra = (
        "Hydra's --config-dir DIR and --multirun work too, and --cfg job shows the keys' values."
    )
    return "\n".join(
        [*lines, *([""] if command in OWN_DEFAULTS else []), hydra if everything else more]
    )


def _line(name: str, key: Key, defaults: Mapping[str, str]) -> str:
    start, indent = f"  {name}={defaults[name]}" if name in defaults else f"  {name}", " " * _INDENT
    text = textwrap.fill(key.help, _WIDTH, initial_indent=indent, subsequent_indent=indent)
    return start + text[len(start) :] if len(start) < _INDENT - 1 else f"{start}\n{text}"
