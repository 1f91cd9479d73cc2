"""Parts that a user may write: a name, a class or ``FILE.py:NAME``, with keys of its own."""

import inspect
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import MISSING, dataclass, fields, replace
from functools import lru_cache
from typing import Any, ClassVar

from simlate.config.keys import Check, Frozen, Key, Parameters, as_given, declared, is_list, number
from simlate.core.errors import InputError, unknown
from simlate.core.usercode import is_reference, load, name_of, user_errors

_SEQUENCE = r"\b(?:[Tt]uple|[Ll]ist|Sequence)\b"


class Part(Frozen):
    """A replaceable piece of a study, such as a data generating process or an estimator.

    Its annotated class attributes are its parameters, and `name` labels it in results.
    """

    name: ClassVar[str]

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        cls.name = vars(cls).get("name", cls.__name__)

    @classmethod
    def parameters(cls) -> dict[str, bool]:
        """Name the parameters, each with whether it is required."""
        return {field.name: field.default is MISSING for field in fields(cls)}


def subclass(
    base: type, name: str, function: Callable[..., Any], skip: int, /, **members: Any
) -> Any:
    """Make a part whose parameters are a function's arguments, after the first `skip`."""
    extra = list(inspect.signature(function).parameters.values())[skip:]
    members |= {
        "__module__": function.__module__,
        "__annotations__": {p.name: _kind_of(p) for p in extra},
    }
    members |= {p.name: p.default for p in extra if p.default is not p.empty}
    return type(name, (base,), members)


def _kind_of(parameter: inspect.Parameter) -> Any:
    return Any if parameter.annotation is parameter.empty else parameter.annotation


@lru_cache(maxsize=64)
def _keys_of(kind: Any) -> Parameters:
    return {x.name: _own_key(x.type, x.default) for x in fields(kind)} | declared(kind)


def own_keys(parameters: Iterable[inspect.Parameter]) -> dict[str, Key]:
    """Make a key of each of a user's parameters, from its annotation and its default."""
    return {
        x.name: _own_key(_kind_of(x), MISSING if x.default is x.empty else x.default)
        for x in parameters
    }


def _own_key(annotation: Any, default: Any) -> Key:
    """Let a value arrive as it was given, or as the kind of number that the annotation names."""
    # As text, since `from __future__ import annotations` leaves nothing else.
    written = re.sub(r"<class '|'>|\w+\.|Optional|Union|Annotated", "", str(annotation))
    outer = set(re.findall(r"\w+", re.sub(rf"({_SEQUENCE})\[.*\]", r"\1", written)))
    kinds = set(re.findall(r"\w+", written))
    nested = len(re.findall(_SEQUENCE, written))
    depth = nested or int(outer == {"Any"} and isinstance(default, tuple))
    either = nested and bool(outer & {"float", "int", "str", "bool"})

    def single(value: Any) -> bool:
        if not depth or (either and not isinstance(value, tuple)):
            return False
        return isinstance(value, tuple) or _depth(value) <= depth

    def check(key: str, value: Any) -> Any:
        if depth and is_list(value):
            return tuple(check(key, item) for item in value)
        value = as_given(key, value)
        if type(value) not in (int, float) or ("int" in kinds) == ("float" in kinds):
            return value
        return float(value) if "float" in kinds else number(key, value)

    optional = bool(outer & {"None", "NoneType"}) or "Optional" in str(annotation)
    shown = default if isinstance(default, str | int | float) else None
    takes_none = optional or default is None or default is MISSING
    return Key(check, "", single=single, own=True, takes_none=takes_none, default=shown)


def _depth(value: Any) -> int:
    return 1 + max(map(_depth, value), default=0) if is_list(value) else 0


def arguments(parameters: Parameters, values: Mapping[str, Any]) -> dict[str, Any]:
    """Take the values of a part's parameters.

    Several parts may share a value that only one of them has checked, so each number is given in
    the form that this part asks for.
    """
    found = {name: values[name] for name in parameters if name in values}
    for name, value in found.items():
        if type(value) in (int, float):
            key = parameters[name]
            found[name] = (key if key.own else number)(name, value)
    return found


@dataclass(frozen=True)
class Model:
    """The user's choice of a part under `key`: its class, or an instance with parameters set."""

    key: str
    kind: Any

    @property
    def label(self) -> str:
        """Its name in results."""
        return str(self.kind.name)

    def parameters(self) -> Parameters:
        """Give the keys that it takes."""
        return _keys_of(self.kind) if isinstance(self.kind, type) else {}

    def build(self, values: Mapping[str, Any]) -> Any:
        """Make the part with these values of its parameters."""
        if isinstance(self.kind, Part):
            return self.kind
        for name, required in self.kind.parameters().items():
            if required and name not in values:
                raise InputError(f"{self.key}={self.label} needs {name}; give it a value")
        with user_errors(f"the {self.key.replace('dgp', 'DGP')} {self.label}"):
            return self.kind(**arguments(self.parameters(), values))


def model_of(base: type, built_in: Mapping[str, type], remedy: str) -> Check:
    """Make the check of a key whose value is a part: a name, a class, an instance or a file."""

    def check(key: str, value: Any) -> Model:
        if is_reference(value):
            value = load(value)
        elif isinstance(value, str):
            if value not in built_in:
                raise unknown(f"{key} value", value, built_in)
            value = built_in[value]
        if not isinstance(value, base) and not (
            isinstance(value, type) and issubclass(value, base)
        ):
            raise InputError(f"{key}={getattr(value, '__name__', value)} is not {remedy}")
        return Model(key, value)

    return check


@dataclass(frozen=True)
class Function:
    """A user's plain function. simlate gives it the arguments `given`, and the rest are keys.

    Attributes
    ----------
    role : str
        What it is, for messages.
    given : tuple of str
        The usual names of those arguments. If the function has other names, they come first.
    values : tuple of (str, value)
        The values of its keys, which `build` sets.
    """

    role: str
    function: Callable[..., Any]
    given: tuple[str, ...]
    label: str
    values: tuple[tuple[str, Any], ...] = ()

    @classmethod
    def of(cls, role: str, value: Any, *given: str, label: str | None = None) -> "Function":
        """Take a function, or ``FILE.py:NAME``."""
        if isinstance(value, Function):
            return value
        function = load(value) if is_reference(value) else value
        if not callable(function) or isinstance(function, type):
            raise InputError(f"the {role} {value!r} is not a function of {' and '.join(given)}")
        made = cls(role, function, given, label or name_of(function))
        if len(_signature(function)) < len(given):
            raise InputError(f"{made} must take {' and '.join(given)}; give it those arguments")
        return made

    def __str__(self) -> str:
        return f"the {self.role} {self.label}"

    @property
    def _by_name(self) -> bool:
        return set(self.given) <= {x.name for x in _signature(self.function)}

    def _further(self) -> list[inspect.Parameter]:
        every = _signature(self.function)
        if self._by_name:
            return [x for x in every if x.name not in self.given]
        return every[len(self.given) :]

    def parameters(self) -> Parameters:
        """Give the keys that it takes."""
        return own_keys(self._further())

    def build(self, values: Mapping[str, Any]) -> "Function":
        """Set its keys to these values."""
        if not (further := self._further()):
            return self
        for parameter in further:
            if parameter.default is parameter.empty and parameter.name not in values:
                raise InputError(f"{self} needs {parameter.name}; give it a value")
        return self.with_values(arguments(self.parameters(), values) if values else {})

    def with_values(self, values: Mapping[str, Any]) -> "Function":
        """Set its keys to these values, as they are."""
        return replace(self, values=tuple(values.items()))

    def __call__(self, *given: Any) -> Any:
        """Call it; an exception becomes a `UserCodeError` that says where it arose."""
        with user_errors(str(self)):
            if len(given) > 1 and self._by_name:
                named = dict(zip(self.given, given, strict=True))
                return self.function(**named, **dict(self.values))
            return self.function(*given, **dict(self.values))


@lru_cache(maxsize=64)
def _signature(function: Callable[..., Any]) -> list[inspect.Parameter]:
    every = inspect.signature(function).parameters.values()
    return [x for x in every if x.kind not in (x.VAR_POSITIONAL, x.VAR_KEYWORD)]
