"""Turn a command line into jobs, each with a plain dictionary of keys and a folder, using Hydra."""

import logging
import os
import re
import secrets
import sys
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple, cast

import hydra
import yaml
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException, MissingConfigException, OverrideParseException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from simlate.cli.arguments import check_multirun, for_hydra, references, refuse_flags
from simlate.cli.help import asks_for_help, help_text
from simlate.cli.keyfile import CONFIGS, OWN_DEFAULTS, check_config_dirs, read_yaml, register
from simlate.cli.spelling import MISSING, exists, parameters, text_keys, texts_in, unpacked
from simlate.config.defaults import CONF, config, experiments, flatten, infer_experiment
from simlate.config.keys import flag
from simlate.core.errors import InputError, unknown
from simlate.core.usercode import is_reference, load
from simlate.store.folder import Folder, job_name

_log = logging.getLogger(__name__)

# Stands for the dot of `dgp.NAME`, which Hydra would take for a key within `dgp`.
_DOT = "__of__"
_SMALL_FILE = 2**22
# Pairs of keys that set the same thing.
_SYNONYMS = (("iem", "exposure"), ("subpopulation", "degree"), ("estimands", "effect"))


class Subfolder(Folder):
    """The folder of one of several jobs that share an ``out``, which is its parent."""


def claim_folders(
    jobs: list[dict[str, Any]], overrides: Sequence[Sequence[str]]
) -> list[tuple[Folder, bool]]:
    """Remove ``out`` and ``overwrite`` from each job's keys; return its folder and that flag.

    Jobs that share an ``out`` get subfolders of it. `overrides` holds each job's ``KEY=VALUE``
    arguments, after a sweep has been split.
    """
    # Random, since commands that start together, even on several machines, cannot see each other.
    fresh = Path("outputs", f"{datetime.now():%Y-%m-%d_%H-%M-%S}_{secrets.token_hex(4)}")
    sharing: dict[Path, list[int]] = {}
    for number, job in enumerate(jobs):
        if isinstance(out := job.pop("out"), list | dict):
            raise InputError(f"out={out} is not a folder; give one path")
        sharing.setdefault(fresh if out is None else Folder(str(out)).path, []).append(number)
    folders: dict[int, Folder] = {}
    for path, numbers in sharing.items():
        if len(numbers) == 1:
            folders[numbers[0]] = Folder(path)
            continue
        names = _names(path, [overrides[number] for number in numbers])
        if any(Folder(path / str(number)).used() for number in numbers):
            # Keep numbering, or scripts that read these subfolders would get stale results.
            _log.info(f"{path} has numbered subfolders, so its jobs go by their position")
            names = list(map(str, numbers))
        folders |= {k: Subfolder(path / name) for k, name in zip(numbers, names, strict=True)}
    return [(folders[k], flag("overwrite", job.pop("overwrite"))) for k, job in enumerate(jobs)]


def _names(out: Path, overrides: Sequence[Sequence[str]]) -> list[str]:
    """Name each job by the settings in which the jobs differ, in the order of their keys."""
    shared = set(overrides[0]).intersection(*overrides)
    names, seen = [], Counter[str]()
    for own in overrides:
        settings = sorted(setting.lstrip("+") for setting in set(own) - shared)
        name = job_name(out, ",".join(settings).replace("'", "")) or "job"
        # Some file systems do not tell capitals apart.
        seen[name.casefold()] += 1
        count = seen[name.casefold()]
        names.append(f"{name}~{count}" if count > 1 else name)
    return names


class Job(NamedTuple):
    """One run of a command.

    Attributes
    ----------
    experiment : str or None
        The packaged experiment that supplies the defaults.
    studies : dict
        If the experiment consists of several studies, each one's name and the keys only it takes.
    keys : dict
        The settings that override the defaults.
    folder : Folder
        Where the results go.
    overwrite : bool
        Whether results already in `folder` may be replaced.
    """

    experiment: Any
    studies: dict[str, list[str]]
    keys: dict[str, Any]
    folder: Folder
    overwrite: bool


class _Request(NamedTuple):
    """A command line, rewritten for Hydra.

    Attributes
    ----------
    arguments : list of str
        What Hydra is given.
    typed : set of str
        The keys set on the command line.
    base : str or None
        The packaged experiment that the user's YAML file builds on, if any.
    file_keys : list of str
        The keys set in that file.
    """

    arguments: list[str]
    typed: set[str]
    base: str | None
    file_keys: list[str]


class _Composed(NamedTuple):
    """One configuration from Hydra: its experiment, all its keys, and its own overrides."""

    experiment: str
    keys: dict[str, Any]
    overrides: list[str]


def compose(command: str, arguments: Sequence[str]) -> list[Job]:
    """Return the jobs: usually one, several for ``--multirun``, none for ``--help`` or ``--cfg``.

    Hydra only collects them, so that all are checked before any is run.
    """
    if asks_for_help(arguments):
        print(help_text(command, arguments))
        return []
    # A plan is always of a field experiment, so saying so changes nothing.
    arguments = [x for x in arguments if (command, x) != ("plan", "experiment=field")]
    overrides, flags = _split_arguments(arguments)
    try:
        refuse_flags(arguments, _known_keys(command))
        check_config_dirs(arguments, command)
        request = _rewrite(command, overrides, flags)
        found = _run_hydra(command, request.arguments)
    except InputError:
        raise
    except SystemExit as stop:
        if stop.code:
            raise
        return []
    except (HydraException, OmegaConfBaseException, yaml.YAMLError, ValueError, OSError) as error:
        raise _as_input_error(error, command) from error
    claims = claim_folders([one.keys for one in found], [one.overrides for one in found])
    return [_job(command, request, one, *claim) for one, claim in zip(found, claims, strict=True)]


def _split_arguments(arguments: Sequence[str]) -> tuple[list[str], list[str]]:
    """Separate the ``KEY=VALUE`` overrides from the rest: Hydra's flags and a YAML file."""
    overrides = [a for a in arguments if "=" in a and not a.startswith("-")]
    # A file in the folder of a swept job has "=" in its path.
    if arguments and arguments[0].endswith((".yaml", ".yml")) and Path(arguments[0]).is_file():
        overrides = [a for a in overrides if a != arguments[0]]
    return overrides, [a for a in arguments if a not in overrides]


def _rewrite(command: str, overrides: list[str], flags: list[str]) -> _Request:
    """Register the user's YAML file, if there is one, and quote the overrides for Hydra."""
    multirun = any(flag == "-m" or flag.startswith("--m") for flag in flags)
    own = references(overrides)
    texts = text_keys(own, command)
    base: str | None = None
    file_keys: list[str] = []
    if flags and flags[0].lower().endswith((".yaml", ".yml")) and flags[0][0] != "-":
        path, *flags = flags
        if any(a.startswith("experiment=") for a in overrides):
            raise InputError(f"{path} takes the place of experiment=NAME; give one")
        content = read_yaml(path, command, own)
        (base, file_keys), texts = register(path, content, command), content.texts
        overrides = ["experiment=_file", *overrides]
    overrides = [_rewrite_override(override, overrides, command) for override in overrides]
    quoted = [for_hydra(x, texts, command, multirun=multirun) for x in overrides]
    if multirun:
        check_multirun(quoted)
    typed = {a.partition("=")[0].lstrip("+").replace(_DOT, ".") for a in overrides}
    # Hydra needs the overrides next to each other, with no flag between them.
    return _Request([*quoted, *flags], typed, base, file_keys)


def _run_hydra(command: str, arguments: list[str]) -> list[_Composed]:
    """Have Hydra compose the configuration of each job, without running any."""
    found: list[_Composed] = []

    @hydra.main(config_path=str(CONF), config_name=CONFIGS[command], version_base="1.3")
    def collect(composed: DictConfig) -> None:
        keys = flatten(cast("dict[str, Any]", OmegaConf.to_container(composed, resolve=True)))
        _require_basic_launcher(HydraConfig.get().runtime.choices["hydra/launcher"] == "basic")
        overrides = [a.replace(_DOT, ".") for a in HydraConfig.get().overrides.task]
        choice = HydraConfig.get().runtime.choices.get("experiment")
        # Last, so that the command line's `dgp.NAME` wins over a file's.
        ordered = sorted(keys, key=lambda key: _DOT in key)
        keys = {key.replace(_DOT, "."): unpacked(keys[key]) for key in ordered}
        found.append(_Composed(str(choice), keys, overrides))

    with _hydra_process(command, arguments):
        collect()
    return found


def _job(
    command: str, request: _Request, composed: _Composed, folder: Folder, overwrite: bool
) -> Job:
    """Make a job of the keys that the user set, or that differ from the defaults."""
    keys, typed = composed.keys, request.typed
    studies = keys.pop("studies", {})
    chosen = composed.experiment if composed.experiment in experiments() else None
    experiment = request.base or chosen
    usual = config(CONFIGS[command])
    if command not in OWN_DEFAULTS and not studies:
        experiment = experiment or infer_experiment(keys)
        usual |= experiments()[experiment]
    changed = {key for key in keys if key not in usual or keys[key] != usual[key]}
    # The command line overrides a file, whichever name of a key each uses.
    hidden = {a for pair in _SYNONYMS for a, b in (pair, pair[::-1]) if b in typed} - typed
    given = {k: v for k, v in keys.items() if k in {*typed, *request.file_keys, *changed} - hidden}
    _check_small_files(given)
    if studies and _is_own_study(given):
        experiment, studies = None, {}
    return Job(experiment, studies, given, folder, overwrite)


def _is_own_study(keys: dict[str, Any]) -> bool:
    """Tell whether keys describe a study of the user's own, and not the paper's two."""
    drawn = any(map(is_reference, texts_in(keys.get("network.path"))))
    mapped = any(isinstance(keys.get(key), dict) for key in ("cases", "estimands"))
    code = {
        key: [load(x) for x in texts_in(keys.get(key)) if is_reference(x)]
        for key in ("dgp", "estimator", "methods")
    }
    whole = any(getattr(x, "whole", False) for x in code["estimator"])
    theirs = parameters(list(keys.values()))
    later = code["methods"] or keys.keys() & {"resample", "measures", "rows", "columns"} - {*theirs}
    return drawn or mapped or whole or bool(code["dgp"] and later)


def _check_small_files(keys: dict[str, Any]) -> None:
    """Check small input files against the readers' limits, before the slow import of NumPy."""
    from simlate.readers.source import open_source

    for key in ("units", "network.path"):
        path = keys.get(key)
        if isinstance(path, str) and exists(path) and 0 < Path(path).stat().st_size < _SMALL_FILE:
            open_source(path, key)


def _rewrite_override(override: str, overrides: Sequence[str], command: str) -> str:
    """Expand an override's shorthand, and add ``++`` if Hydra's config lacks its key."""
    # `network=lattice` and `network=edges.csv` are short for the nested keys.
    override = re.sub(r"^network=(?=[\w\[\],]+$)", "network.kind=", override)
    override = re.sub(r"^network=(?!{)", "network.path=", override)
    key = override.partition("=")[0]
    if re.match(r"[+~]*hydra[/.]launcher", key):
        _require_basic_launcher(override == "hydra/launcher=basic")
    if command in OWN_DEFAULTS and key == "experiment" and override != "experiment=_file":
        raise InputError(f"experiment is a key of run and solve; for {command}, name it in a file")
    if re.match(r"\+*(dgp|iem|assignment|estimator|methods|estimands|measures)\.", key):
        return "++" + override.lstrip("+").replace(".", _DOT, 1)
    # A user's own code may declare new keys. The library rejects any other unknown key later.
    own = any(re.search(r"\.py:|=_file$", a) for a in overrides)
    new = key.isidentifier() and key not in _known_keys(command)
    return f"++{override}" if own and new else override


def _require_basic_launcher(basic: bool) -> None:
    # A launcher would collect the jobs in other processes, and nothing would run.
    if not basic:
        raise InputError("Hydra's launchers are not supported; use jobs=N, or backend=dask")


def _known_keys(command: str) -> list[str]:
    return ["experiment", *config(CONFIGS[command])]


@contextmanager
def _hydra_process(command: str, arguments: list[str]) -> Iterator[None]:
    """Set ``sys.argv`` and the resolver for Hydra, and make it raise errors instead of exiting."""
    saved_argv, saved_switch = sys.argv, os.environ.get("HYDRA_FULL_ERROR", "")
    sys.argv, os.environ["HYDRA_FULL_ERROR"] = [f"simlate {command}", *arguments], "1"
    try:
        with TemporaryDirectory() as scratch:
            OmegaConf.register_new_resolver("scratch", lambda: scratch, replace=True)
            OmegaConf.register_new_resolver("question_marks", lambda: MISSING, replace=True)
            yield
    finally:
        sys.argv, os.environ["HYDRA_FULL_ERROR"] = saved_argv, saved_switch


def _as_input_error(error: Exception, command: str) -> InputError:
    """Translate an error from Hydra, OmegaConf or YAML into one that says what to type."""
    message = str(error)
    if found := re.match(r"Could not override '([^']+)'", message):
        if others := [other for other in CONFIGS if found[1] in _known_keys(other)]:
            return InputError(f"unknown key '{found[1]}' here; it belongs to simlate {others[0]}")
        return unknown("key", found[1], _known_keys(command))
    if isinstance(error, MissingConfigException) and error.options:
        return unknown(
            "experiment",
            Path(error.missing_cfg_file or "").name,
            [o for o in error.options if o != "_file"],
        )
    if isinstance(error, OverrideParseException):
        return InputError(
            f"cannot read '{error.override}'; write KEY=VALUE, or \"KEY=[A,B]\" for a list"
        )
    if found := re.match(r"Ambiguous value for argument '([^=]+)=", message):
        return InputError(f'{found[1]} has several values; write "{found[1]}=[A,B]" for a list')
    return InputError(f"cannot read the configuration: {message.split('Config search path')[0]}")
