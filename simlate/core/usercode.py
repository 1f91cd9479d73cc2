"""Finding a user's files, loading their code, and reporting where in it an error arose."""

import hashlib
import inspect
import os
import re
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from types import ModuleType
from typing import Any

from simlate.core.errors import InputError, UserCodeError, unknown

_PACKAGE = str(Path(__file__).parents[1])


def user_path(path: str | os.PathLike[str]) -> Path:
    """Expand ``~`` as a shell does: ``~results`` is a plain name if no user has it."""
    name = os.fspath(path)
    if "\0" in name:
        raise InputError(f"{name!r} is not a path, as it has a null character; remove that")
    return Path(os.path.expanduser(name))  # noqa: PTH111 (Path's own raises on `~results`)


def is_reference(value: object) -> bool:
    """Tell whether a setting has the form ``file.py:name``."""
    return isinstance(value, str) and bool(re.search(r"\.py(:\w*)?$", value))


def load(reference: str) -> Any:
    """Run a user's file, and take the object that ``file.py:name`` names."""
    file, _, name = (f"{reference}:" if reference.endswith(".py") else reference).rpartition(":")
    path = user_path(file)
    if not name or not path.is_file():
        cause = "names no object" if path.is_file() else "names a file that does not exist"
        raise InputError(f"{reference} {cause}; write FILE.py:NAME")
    names = {k: v for k, v in vars(_run(path.resolve(), path.read_bytes())).items() if k[0] != "_"}
    if name not in names:
        raise unknown(f"name in {file}:", name, names)
    return names[name]


@lru_cache(maxsize=32)
def _run(path: Path, source: bytes) -> ModuleType:
    """Execute a user's file as a module. The result is cached until the file's content changes."""
    module = ModuleType(f"user_{path.stem}_{hashlib.sha256(source).hexdigest()[:8]}")
    module.__file__ = str(path)
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))
    # Dataclasses look their module up in sys.modules while they are made. Once it is removed
    # again, its code is pickled by value, so workers need no copy of the file.
    sys.modules[module.__name__] = module
    try:
        with user_errors(f"loading {path.name}"):
            exec(compile(source, path, "exec"), vars(module))
    finally:
        del sys.modules[module.__name__]
    return module


@contextmanager
def user_errors(what: str) -> Iterator[None]:
    """Re-raise an exception as a `UserCodeError` that names `what` and the user's file and line."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        theirs = [
            frame
            for frame in frames
            if not frame.filename.startswith(_PACKAGE)
            and not is_installed(frame.filename)
            and not is_standard(frame.filename)
        ]
        place = f" at {theirs[-1].filename}, line {theirs[-1].lineno}" if theirs else ""
        detail = " ".join(str(error).split())
        raise UserCodeError(f"{what} raised {type(error).__name__}{place}: {detail}") from error


def is_installed(file: str) -> bool:
    """Tell whether a file belongs to a package that an installer put in place."""
    return bool({"site-packages", "dist-packages"} & set(Path(file).parts))


def is_standard(file: str) -> bool:
    """Tell whether a module's origin is in Python's standard library.

    Both paths are resolved, since Homebrew reaches the library through a symbolic link.
    """
    if file in ("built-in", "frozen") or file.startswith("<frozen"):
        return True
    homes = (Path(traceback.__file__).parent, Path(sys.base_exec_prefix, "DLLs"))
    compiled = Path(file).parent.name == "lib-dynload"
    return compiled or any(Path(file).resolve().is_relative_to(x.resolve()) for x in homes)


def is_builtin_class(kind: type) -> bool:
    """Tell whether a class is simlate's own, and not a user's."""
    return kind.__module__.startswith("simlate.")


def source_location(function: Any) -> str:
    """Return ``" (FILE, line N)"`` for a user's function, and an empty string for any other."""
    code = getattr(inspect.unwrap(function), "__code__", None)
    code = None if code is None or code.co_filename.startswith(_PACKAGE) else code
    return f" ({code.co_filename}, line {code.co_firstlineno})" if code else ""


def name_of(function: Any) -> str:
    """Give the name of a function, of one inside a ``partial``, or of a callable's class."""
    function = getattr(function, "func", function)
    return str(getattr(function, "__name__", type(function).__name__)).strip("<>")
