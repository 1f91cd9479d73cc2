"""The folder that each job writes to."""

import logging
import secrets
from collections import Counter
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

from simlate.core.errors import InputError
from simlate.core.keys.checks import flag
from simlate.store.folder import Folder
from simlate.store.jobs import job_name

_log = logging.getLogger(__name__)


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
