"""The lock that keeps two commands out of one folder."""

import errno
import logging
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path

from simlate.core.errors import InputError

_NO_LOCKS = {errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP, errno.ENOTSUP, errno.EINVAL}
# Outlasts another command that only looks whether the folder is free.
_WAIT_SECONDS = 0.2
_log = logging.getLogger(__name__)


@contextmanager
def file_lock(path: Path) -> Iterator[None]:
    """Hold a lock on a file, or warn if its file system has no locks.

    The operating system releases the lock if this process dies.
    """
    from filelock import FileLock, Timeout

    lock = FileLock(path)
    if _has_locks(path.parent):
        try:
            lock.acquire(timeout=_WAIT_SECONDS)
        except Timeout:
            raise InputError(
                f"another run is using {path.parent}; wait for it, or choose another out"
            ) from None
    else:
        _warn_unlocked(path.parent)
    try:
        yield
    finally:
        lock.release()


def _has_locks(folder: Path) -> bool:
    """Tell whether a folder's file system supports locks, by locking a temporary file.

    Some releases of filelock report any failure as a busy lock, so it cannot be asked.
    """
    if sys.platform != "win32":
        import fcntl

        with tempfile.TemporaryFile(dir=folder, prefix="._") as file:
            try:
                fcntl.flock(file.fileno(), fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError as error:
                return error.errno not in _NO_LOCKS
    return True


@cache
def _warn_unlocked(folder: Path) -> None:
    _log.warning(f"{folder} is on a file system without locks; start no second command on it")
