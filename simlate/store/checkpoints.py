"""Checkpoint files, from which an interrupted run carries on."""

import logging
import secrets
import shutil
import zipfile
from collections.abc import Iterator
from io import BytesIO
from pathlib import Path

import numpy as np

from simlate.store.folder import Folder, is_junk_file, write_atomically
from simlate.study.cache.results import Checkpoint

_log = logging.getLogger(__name__)


class Checkpoints:
    """A study's checkpoints, one ``.npz`` file each, kept until its dataset is stored."""

    def __init__(self, folder: Folder, study: str) -> None:
        self.path = folder.inside(Path(folder.work.name, study))

    def keep(self, checkpoint: Checkpoint) -> None:
        """Write a checkpoint to a new file."""
        buffer = BytesIO()
        np.savez(buffer, **checkpoint)  # type: ignore[arg-type]
        write_atomically(self.path / f"{secrets.token_hex(8)}.npz", buffer.getvalue())

    def checkpoints(self) -> Iterator[Checkpoint]:
        """Read the checkpoints back. A damaged one is skipped, so its work is done again."""
        for path in sorted(self.path.glob("[!.]*.npz")):
            try:
                with path.open("rb") as file, np.load(file, allow_pickle=False) as content:
                    checkpoint = dict(content)
            except (zipfile.BadZipFile, ValueError, EOFError):
                _log.info(f"{path} is damaged, so its work is done again")
            else:
                yield checkpoint

    def clear(self) -> None:
        """Delete the checkpoints, and the work folder if no other study has any."""
        shutil.rmtree(self.path, ignore_errors=True)
        if self.path.parent.exists() and all(map(is_junk_file, self.path.parent.iterdir())):
            shutil.rmtree(self.path.parent, ignore_errors=True)
