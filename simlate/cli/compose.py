"""From Hydra's command line to plain dictionaries."""

import itertools
import os
import re
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, cast

import hydra
import yaml
from hydra.core.config_store import ConfigStore
from hydra.errors import HydraException, MissingConfigException, OverrideParseException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from simlate.checks import flag
from simlate.defaults import CONF, catalogue, experiments, infer_experiment, known_keys
from simlate.errors import InputError, unknown
from simlate.io.folder import Folder

# Hydra's grammar refuses brackets and most scripts, which paths and column names often have.
_PLAIN = re.compile(r"[\w./:+\-\\$%*@?|,{} ]*", re.ASCII)


def compose(command: str, config_name: str, arguments: Sequence[str]) -> list[dict[str, Any]]:
    """Give one config a job: several for ``--multirun``, none for ``--help`` or ``--cfg``.

    Hydra only collects the jobs, so that all of them are checked before any is run.
    """
    jobs: list[dict[str, Any]] = []

    @hydra.main(config_path=str(CONF), config_name=config_name, version_base="1.3")
    def collect(config: DictConfig) -> None:
        jobs.append(cast("dict[str, Any]", OmegaConf.to_container(config, resolve=True)))

    try:
        with _hydra_process([f"simlate {command}", *_prepare(arguments, config_name)]):
            collect()
    except InputError:
        raise
    except SystemExit as stop:
        if stop.code:
            raise
    except (HydraException, OmegaConfBaseException, yaml.YAMLError, ValueError, OSError) as error:
        raise _explain(error, config_name) from error
    return jobs


def _prepare(arguments: Sequence[str], config_name: str) -> list[str]:
    """Quote awkward values, and put overrides first, since Hydra wants them in one run."""
    overrides = [a for a in arguments if "=" in a and not a.startswith("-")]
    flags = [a for a in arguments if a not in overrides]
    if flags and flags[0].lower().endswith((".yaml", ".yml")) and flags[0][0] != "-":
        if config_name == "estimate" or any(a.startswith("experiment=") for a in overrides):
            raise InputError(f"{flags[0]} takes the place of experiment=NAME in run and solve")
        overrides.insert(0, _register(flags.pop(0)))
    # `network=lattice` and `network=edges.csv` are short for the nested keys.
    overrides = [re.sub(r"^network=(?=[\w\[\],]+$)", "network.kind=", a) for a in overrides]
    overrides = [re.sub(r"^network=(?!{)", "network.path=", a) for a in overrides]
    if config_name != "estimate" and any(re.search(r"\.py:|=_file$", a) for a in overrides):
        # A user's own DGP or IEM may bring keys; the settings' check refuses any others.
        own = {a.partition("=")[0] for a in overrides} - set(known_keys(config_name))
        new = tuple(f"{key}=" for key in own if key.isidentifier())
        overrides = ["++" * a.startswith(new) + a for a in overrides]
    return [*map(_quote, overrides), *flags]


def _register(path: str) -> str:
    """Offer Hydra a user's file of keys as an experiment, and give the override that picks it."""
    from simlate.io.options import TableOptions
    from simlate.io.source import open_source, parsing

    text = open_source(path, "the name").text(TableOptions("", 0, None, None, None, None))
    with parsing(path, "YAML"):
        keys = OmegaConf.to_container(OmegaConf.create(text))
    if not isinstance(keys, dict) or all(value is None for value in keys.values()):
        raise InputError(f"{path} sets no keys; write lines such as `n: [500, 1000]`")
    settings = {str(key): value for key, value in keys.items()}
    # A file written for Hydra's --config-dir names its experiment under `defaults`.
    listed = settings.pop("defaults", None) or []
    named = [x for x in (listed if isinstance(listed, list) else [listed]) if x != "_self_"]
    named += [settings.pop("experiment")] if "experiment" in settings else []
    base = named[0] if len(named) == 1 else named or infer_experiment(settings)
    if not isinstance(base, str) or base not in experiments():
        raise unknown("experiment", base, experiments())
    if isinstance(network := settings.get("network"), str):
        settings["network"] = {"kind" if network.isidentifier() else "path": network}
    node = {"defaults": [base, "_self_"], **settings}
    ConfigStore.instance().store("_file", node, group="experiment", package="_global_")
    return "experiment=_file"


def _quote(override: str) -> str:
    key, _, value = override.partition("=")
    if _PLAIN.fullmatch(value) or re.match(r"""['"\[{]|(range|choice|glob)\(""", value):
        return override
    return "{}='{}'".format(key, value.replace("'", "\\'"))


@contextmanager
def _hydra_process(argv: list[str]) -> Iterator[None]:
    """Give Hydra the arguments, a scratch folder, and the switch that makes it raise."""
    saved_argv, saved_switch = sys.argv, os.environ.get("HYDRA_FULL_ERROR", "")
    sys.argv, os.environ["HYDRA_FULL_ERROR"] = argv, "1"
    try:
        with TemporaryDirectory() as scratch:
            OmegaConf.register_new_resolver("experiments", catalogue, replace=True)
            OmegaConf.register_new_resolver("scratch", lambda: scratch, replace=True)
            yield
    finally:
        sys.argv, os.environ["HYDRA_FULL_ERROR"] = saved_argv, saved_switch


def _explain(error: Exception, config_name: str) -> InputError:
    message = str(error)
    if found := re.match(r"Could not override '([^']+)'", message):
        return unknown("key", found[1], known_keys(config_name))
    if isinstance(error, MissingConfigException) and error.options:
        return unknown(
            "experiment",
            Path(error.missing_cfg_file or "").name,
            [o for o in error.options if o != "_file"],
        )
    if isinstance(error, OverrideParseException):
        return InputError(
            f"cannot read '{error.override}'; write KEY=VALUE, or 'KEY=[A,B]' for a list"
        )
    if found := re.match(r"Ambiguous value for argument '([^=]+)=([^']+)'", message):
        return InputError(
            f"{found[1]} has several values; write '{found[1]}=[{found[2]}]' to sweep"
        )
    return InputError(f"cannot read the configuration: {message.split('Config search path')[0]}")


def without_nulls(config: Mapping[str, Any]) -> dict[str, Any]:
    """Keep the keys that are set."""
    nested = {k: without_nulls(v) if isinstance(v, dict) else v for k, v in config.items()}
    return {key: value for key, value in nested.items() if value is not None and value != {}}


def claim_folders(jobs: list[dict[str, Any]]) -> list[tuple[Folder, bool]]:
    """Take ``out`` and ``overwrite`` from each job; jobs that share an ``out`` get subfolders."""
    stamp = f"{datetime.now():%Y-%m-%d_%H-%M-%S}"
    names = (stamp + f"_{k}" * (k > 1) for k in itertools.count(1))
    fresh = next(path for name in names if not (path := Path("outputs", name)).exists())
    outs = [job.pop("out") for job in jobs]
    claimed = []
    for number, (job, out) in enumerate(zip(jobs, outs, strict=True)):
        if isinstance(out, list | dict):
            raise InputError(f"out={out} is not a folder; give one path")
        path = fresh if out is None else Path(str(out))
        folder = Folder(path / str(number) if outs.count(out) > 1 else path)
        claimed.append((folder, flag("overwrite", job.pop("overwrite"))))
    return claimed
