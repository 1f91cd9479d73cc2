"""Hashing values and users' code by content, never by memory address, file name or line.

What is hashed here enters stored fingerprints, so a change makes stored results unrecognisable.

Numbers are hashed without their last digits, in which functions such as ``exp`` differ between
processors. Rounding every element of a large array would not hide that, as some element always lies
on the edge between two rounded values. So an array is reduced to a checksum, and that is rounded.
"""

import hashlib
import importlib.util
import inspect
import logging
import sys
from collections.abc import Callable, Iterable, MutableMapping, MutableSequence, MutableSet
from contextlib import suppress
from dataclasses import MISSING, fields, is_dataclass
from enum import Enum
from functools import cache, cached_property, partial
from importlib import metadata
from pathlib import PurePath
from types import CodeType, FunctionType, MappingProxyType, MethodType, ModuleType
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from simlate.core.usercode import is_installed, is_standard
from simlate.networks import Network
from simlate.simulation.cache.code_text import uses

# Their versions are not hashed: if an upgrade changes a number, the hashed draws show it.
_UNVERSIONED = ("simlate", "numpy", "scipy", "pandas")
_DYNAMIC_LOOKUPS = ("eval", "exec", "globals", "__import__", "import_module")
_CONTAINERS = (MutableMapping, MutableSequence, MutableSet, np.ndarray)
# Code that draws from a generator of its own is refused, so their state cannot matter.
_STATE_IGNORED = (np.random.Generator, np.random.RandomState, logging.Logger, inspect.Signature)
# A worker gets a copy of MISSING, so it is recognised by its type.
_UNSET = type(MISSING)
_SLOTS = ("member_descriptor", "getset_descriptor", "_tuplegetter", "_abc_data")

# Elements below this share of the root mean square may be all rounding error, so only their
# absolute change counts; for the others it is the relative change.
_SMALL = 1e-6
_DECIMALS = 6


class Hasher:
    """Hashes a value together with everything that it contains or refers to.

    It follows a user's functions and classes into their code, closures and globals. A library's
    objects are hashed by name, and by version unless the library is simlate, NumPy, SciPy, pandas
    or the standard library.

    Parameters
    ----------
    code_text : callable
        Returns the text to hash for a function's code object.
    packages : iterable of str
        Top-level packages to treat as the user's, even if they are installed.
    exact : bool
        Whether the last digits of floating-point numbers count. They differ between processors.

    Attributes
    ----------
    unread : list of str
        Descriptions of what could not be hashed. If there are any, equal hashes prove nothing.
    packages : set of str
        Also gains each package whose code is read.
    """

    def __init__(
        self,
        code_text: Callable[[CodeType], str],
        packages: Iterable[str] = (),
        exact: bool = False,
    ) -> None:
        self.code_text, self.packages, self.exact = code_text, set(packages), exact
        self._versions: dict[str, str] = {}
        self.unread: list[str] = []
        self._rebound: set[str] = set()
        self._mutated: set[str] = set()
        self._seen: dict[int, tuple[Any, bytes]] = {}

    def __call__(self, value: Any) -> str:
        """Return a value's SHA-256 digest, in hexadecimal."""
        while True:
            # A variable may be hashed before the function that changes it is found, so repeat
            # until no more such variables turn up.
            before, self._seen = (len(self._rebound), len(self._mutated)), {}
            digest = self._digest(value)
            if before == (len(self._rebound), len(self._mutated)):
                return digest.hex()

    def _digest(self, value: Any) -> bytes:
        """Hash a scalar directly, and anything else through its `_contents`, allowing cycles."""
        if isinstance(value, np.generic) and value.dtype.kind in "biufcSU":
            value = value.item() if value.itemsize <= 8 or value.dtype.kind in "SU" else str(value)
        if type(value) is float and not self.exact:
            value = rounded(value)
        if value is None or type(value) in (bool, int, float, complex, str):
            return hashlib.sha256(ascii(value).encode()).digest()
        if type(value) in (bytes, bytearray, memoryview):
            return hashlib.sha256(value).digest()
        if id(value) not in self._seen:
            self._seen[id(value)] = value, b"itself"
            try:
                digests = [self._digest(part) for part in self._contents(value)]
            except MemoryError:
                raise
            except Exception:
                digests = [self._digest(self._unreadable(f"a {type(value).__name__}"))]
            self._seen[id(value)] = value, hashlib.sha256(b"".join([b"[", *digests])).digest()
        return self._seen[id(value)][1]

    def _unreadable(self, what: str) -> str:
        """Record that something cannot be hashed, and return its description to hash instead."""
        self.unread.append(what)
        return what

    def _contents(self, value: Any) -> list[Any]:
        """List the parts whose hashes make up that of `value`."""
        kind = type(value)
        if kind in (list, tuple):
            return [kind.__name__, *value]
        if kind in (dict, MappingProxyType):
            return ["dict", *value.items()]
        if kind in (set, frozenset):
            return ["set", *sorted(map(self._digest, value))]
        if isinstance(value, ModuleType):
            return self._library_name(value.__name__) or self._state(value, vars(value))
        if isinstance(value, type):
            return self._library_name(value.__module__, value.__qualname__) or self._class(value)
        if isinstance(value, FunctionType):
            return self._function(value)
        if wrapped := _wrapped_functions(value):
            return wrapped
        if kind is np.ndarray and value.dtype.kind == "f" and not self.exact:
            return rounded_array(value)
        return _data_contents(value) or self._object(value)

    def _object(self, value: Any) -> list[Any]:
        """List the parts of an arbitrary object, as pickle would take it apart."""
        kind, held = type(value), getattr(value, "__dict__", {})
        if isinstance(value, np.vectorize):
            return [kind, value.pyfunc, value.otypes, value.excluded, value.signature]
        if isinstance(value, np.ufunc) and value.__name__.endswith("(vectorized)"):
            return [self._unreadable("a ufunc that was made from a function")]
        if (
            "__wrapped__" in held
            and not isinstance(value, partial)
            and self._library_name(kind.__module__)
        ):
            return [kind, held["__wrapped__"]]
        if isinstance(value, Enum):
            return [kind, value.name, value.value]
        if is_dataclass(value):
            given = {f.name: getattr(value, f.name, None) for f in fields(value)}
            return [kind, *self._state(value, given | held)]
        reduced = value.__reduce_ex__(4)
        if isinstance(reduced, str):
            return self._library_name(
                getattr(value, "__module__", None) or kind.__module__, reduced
            ) or [self._unreadable(reduced)]
        maker, arguments, state, items, pairs = (*reduced, None, None, None)[:5]
        # An object with slots has two dicts of state.
        states = state if type(state) is tuple else (state,)
        parts = [self._state(value, x) if x is held or _is_state(value, x) else x for x in states]
        return [kind, maker, arguments, parts, list(items or ()), list(pairs or ())]

    def _state(self, owner: Any, attributes: dict[str, Any]) -> list[Any]:
        """List an object's attributes by name, leaving out dunder names and cached properties."""
        kept = (
            name
            for name in sorted(attributes)
            if (not name.endswith("__") or name == "__wrapped__")
            and not isinstance(getattr(type(owner), name, None), cached_property)
        )
        return [self._variable(name, attributes[name]) for name in kept]

    def _variable(self, name: str, value: Any, mutated: bool = False) -> tuple[str, Any]:
        """Pair a name with its value, unless the code changes that as it runs."""
        mutated = (mutated or name in self._mutated) and isinstance(value, _CONTAINERS)
        if mutated or name in self._rebound:
            return name, self._unreadable(f"{name}, which it changes as it runs")
        return name, value

    def _class(self, kind: type) -> list[Any]:
        """List a user's class: its name, bases, dataclass fields, and the members written in it."""
        members = {
            name: member
            for name, member in sorted(vars(kind).items())
            if type(member).__name__ not in _SLOTS and not _is_generated(kind, name, member)
        }
        declared = fields(kind) if is_dataclass(kind) else ()
        return [
            kind.__name__,
            kind.__bases__,
            [
                [f.name, *(x for x in (f.default, f.default_factory) if type(x) is not _UNSET)]
                for f in declared
            ],
            *(self._variable(name, member) for name, member in members.items()),
        ]

    def _function(self, function: FunctionType) -> list[Any]:
        """List a function's code, closure, defaults, attributes, globals and imports."""
        code, space = function.__code__, function.__globals__
        cells = []
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            with suppress(ValueError):
                cells.append(self._variable(name, cell.cell_contents))
        if named := self._library_name(space.get("__name__"), code.co_qualname):
            # A library's decorator holds the user's function, and its own settings.
            return [*named, *cells]
        used = uses(code)
        self._rebound |= used.rebound
        self._mutated |= used.mutated
        given = function.__defaults__ or ()
        defaults = dict(zip(code.co_varnames[: code.co_argcount][::-1], given[::-1], strict=False))
        defaults |= function.__kwdefaults__ or {}
        return [
            self.code_text(code),
            cells,
            [self._variable(k, x, k in used.mutated_locals) for k, x in defaults.items()],
            self._state(function, vars(function)),
            *(self._global(space, path) for path in sorted(used.paths)),
            *(self._imported(space, *one) for one in sorted(used.imports)),
        ]

    def _global(self, space: dict[str, Any], path: tuple[str, ...]) -> Any:
        """Look up a global such as ``module.name``, without hashing the rest of the module."""
        name, *rest = path
        if path[-1] in _DYNAMIC_LOOKUPS and (name not in space or path[-1] == "import_module"):
            return self._unreadable(f"what it reaches through {path[-1]}")
        # Such as `__name__` and `__file__`, which say only where the code is.
        value = None if name.endswith("__") else space.get(name)
        while rest and isinstance(value, ModuleType) and not self._library_name(value.__name__):
            name, *rest = rest
            value = getattr(value, name, None)
        return self._variable(name, value)

    def _imported(self, space: dict[str, Any], name: str, names: tuple[str, ...]) -> Any:
        """Give what an import statement inside a function would bind."""
        with suppress(ImportError):
            name = importlib.util.resolve_name(name, space.get("__package__"))
            if named := self._library_name(name):
                return named
            module = __import__(name, fromlist=names)
            return [self._variable(x, getattr(module, x, None)) for x in names] or module
        return None

    def _library_name(self, module: str | None, *name: str) -> list[Any]:
        """Return the name that identifies a library's object; an empty list for a user's."""
        package = (module or "__main__").partition(".")[0]
        if package in _UNVERSIONED:
            return [package if name and package == "simlate" else module, *name]
        place = (
            None if package in self.packages or package == "__main__" else _package_file(package)
        )
        if place and is_installed(place):
            if package not in self._versions:
                self._versions[package] = _version(package)
            return [module, *name, self._versions[package]]
        if place and package in sys.stdlib_module_names and is_standard(place):
            return [package.lstrip("_"), *name]
        self.packages.add(package)
        return []


def _version(package: str) -> str:
    """Give the version that a package was installed as, and the loaded one if that differs."""
    found = [str(getattr(__import__(package), "__version__", ""))]
    for distribution in sorted(_distributions(package, *sys.path)):
        with suppress(metadata.PackageNotFoundError):
            found.append(metadata.version(distribution))
    return " ".join(dict.fromkeys(filter(None, found)))


@cache
def _distributions(package: str, *path: str) -> set[str]:
    """Name the distributions that provide a package. The search is slow, and depends on `path`."""
    return set(filter(None, metadata.packages_distributions().get(package, [package])))


def _package_file(package: str) -> str | None:
    """Find a package's file, without importing it."""
    with suppress(ImportError, ValueError):
        if spec := importlib.util.find_spec(package):
            return spec.origin or next(iter(spec.submodule_search_locations or ()), None)
    return None


def _wrapped_functions(value: Any) -> list[Any]:
    """List the functions inside a method or a property; nothing for any other value."""
    if isinstance(value, MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, property):
        return [value.fget, value.fset]
    if isinstance(value, cached_property):
        return [value.func]
    if isinstance(value, staticmethod | classmethod):
        return [type(value).__name__, value.__func__]
    return []


def _data_contents(value: Any) -> list[Any]:
    """List the contents of an array, table, network or path; nothing for other values.

    Their pickles are not used, because those also hold caches and memory layouts.
    """
    pandas = sys.modules.get("pandas")
    if isinstance(value, _STATE_IGNORED):
        return [type(value).__name__]
    if type(value) is np.ndarray:
        plain = not value.dtype.hasobject
        return [str(value.dtype), value.shape, value.tobytes() if plain else value.tolist()]
    if sparse.issparse(value):
        matrix = sparse.csr_array(value, copy=True)
        matrix.sum_duplicates()
        return [value.shape, matrix.data, matrix.indices.astype("i8"), matrix.indptr.astype("i8")]
    if isinstance(value, Network):
        return [value.digest, None if value.ids is None else np.asarray(value.ids, str)]
    if isinstance(value, PurePath):
        return ["path", str(value)]
    if pandas and isinstance(value, pandas.DataFrame):
        return [value.columns, *(column for _, column in value.items())]
    if pandas and isinstance(value, pandas.Series | pandas.Index):
        labels = [getattr(value, "index", None), getattr(value.dtype, "categories", None)]
        return [value.name, *labels, value.to_numpy()]
    return []


def _is_state(owner: Any, state: Any) -> bool:
    """Tell whether pickled `state` is the object's attributes, and not some other dict."""
    return type(state) is dict and all(isinstance(k, str) and hasattr(owner, k) for k in state)


def _is_generated(kind: type, name: str, member: Any) -> bool:
    """Tell whether Python itself added a member to a class. Those differ between its versions."""
    if hasattr(kind, "_fields") and name in ("__new__", "_make", "_replace", "_asdict"):
        return True
    if not name.startswith("__"):
        return issubclass(kind, Enum) and name.startswith("_")
    function = getattr(member, "__func__", member)
    if name in ("__repr__", "__replace__"):
        return True
    if not isinstance(function, FunctionType):
        return name != "__call__" and not hasattr(function, "__wrapped__")
    module = function.__globals__.get("__name__")
    return function.__code__.co_qualname.startswith("__create_fn__") or module in (
        "dataclasses",
        "enum",
        "typing",
    )


def rounded(value: float) -> float:
    """Round a number to 11 significant digits, unless it is a whole number."""
    return value if value.is_integer() else float(f"{value:.10e}")


def rounded_array(array: NDArray[np.floating[Any]]) -> list[Any]:
    """Summarise an array for hashing.

    A change in an element's last digits almost never changes the summary, and a change in its fifth
    digit does. Arrays of whole numbers are kept exactly.
    """
    values = array.astype(float).ravel()
    finite = np.isfinite(values)
    others = np.nan_to_num(np.sign(values[~finite]))
    values = values[finite]
    described = [str(array.dtype), array.shape, np.flatnonzero(~finite), others.astype(np.int8)]
    if (values == np.rint(values)).all():
        # Adding zero turns -0.0 into 0.0.
        return [*described, (values + 0.0).tobytes()]
    largest = np.abs(values).max()
    values /= largest
    size = np.sqrt(np.mean(values**2))
    weights = np.random.Generator(np.random.PCG64(0)).random(len(values)) - 0.5
    weights += np.copysign(0.5, weights)
    checksum = np.sum(weights * np.arcsinh(values / (_SMALL * size)))
    return [*described, f"{largest * size:.8e}", round(float(checksum) * 10**_DECIMALS)]
