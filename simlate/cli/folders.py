"""The folder that each job writes to."""

import itertools
from datetime import datetime
from pathlib import Path
from typing import Any

from simlate.errors import InputError
from simlate.keys.checks import flag
from simlate.store.folder import Folder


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
