"""Pickling scenarios for workers in other processes."""

import functools
import pickle
import sys
from collections.abc import Callable
from io import BytesIO
from types import FunctionType
from typing import Any, NamedTuple

import cloudpickle
import numpy as np
from numpy.typing import NDArray

from simlate.core.errors import RunError

_LIBRARIES = {"simlate", "numpy", "scipy", "pandas", "pyarrow", *sys.stdlib_module_names}
_CACHED = type(functools.cache(abs))


class TransportError(RunError):
    """Something cannot be sent to a worker, or is not the same there. The message is the cause."""


class Pickled(NamedTuple):
    """A pickle, with its arrays' memory kept apart so that joblib can share the large ones.

    Attributes
    ----------
    users_code : bool
        Whether it reaches, or may reach, any code but simlate's and its libraries'.
    """

    content: bytes
    buffers: list[NDArray[np.uint8]]
    users_code: bool

    def open(self) -> Any:
        """Unpickle the value, or raise `TransportError`."""
        try:
            return pickle.loads(self.content, buffers=self.buffers)
        except MemoryError:
            raise
        except Exception as error:
            raise TransportError(f"a worker cannot load the study ({_brief(error)})") from None


class Packer:
    """Pickles values. An array that occurs in several of them is shared with workers only once."""

    def __init__(self) -> None:
        self._buffers: dict[tuple[int, int], NDArray[np.uint8]] = {}

    def __call__(self, value: Any) -> Pickled:
        """Pickle a value, or raise `TransportError`."""
        file, buffers = BytesIO(), list[NDArray[np.uint8]]()

        def keep(buffer: pickle.PickleBuffer) -> None:
            view = np.frombuffer(buffer.raw(), np.uint8)
            buffers.append(self._buffers.setdefault((view.ctypes.data, len(view)), view))

        pickler = _Pickler(file, protocol=5, buffer_callback=keep)
        try:
            pickler.dump(value)
        except MemoryError:
            raise
        except Exception as error:
            raise TransportError(
                f"your code cannot be sent to a worker ({_brief(error)})"
            ) from None
        return Pickled(file.getvalue(), buffers, pickler.users_code)


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """Extends cloudpickle to ``lru_cache`` functions, and records whether it met a user's code."""

    users_code = False

    def reducer_override(self, value: Any) -> Any:
        named = isinstance(value, type | FunctionType) or "__wrapped__" in getattr(
            value, "__dict__", ()
        )
        module = str(getattr(value if named else type(value), "__module__", ""))
        self.users_code |= module.partition(".")[0] not in _LIBRARIES
        if isinstance(value, _CACHED) and not _is_importable(value):
            return _cached, (value.__wrapped__, value.cache_parameters())
        return super().reducer_override(value)


def _is_importable(function: Any) -> bool:
    """Tell whether a worker would find this very function under its module and name."""
    module = getattr(function, "__module__", "__main__")
    found = None if module == "__main__" else sys.modules.get(module)
    for name in getattr(function, "__qualname__", "").split("."):
        found = getattr(found, name, None)
    return found is function


def _cached(function: Callable[..., Any], parameters: dict[str, Any]) -> Any:
    """Rebuild an ``lru_cache`` function in a worker, with an empty cache."""
    return functools.lru_cache(**parameters)(function)


def _brief(error: Exception) -> str:
    return " ".join(f"{type(error).__name__}: {error}".split())[:200]
