"""How a key is declared, and the checks of its values."""

import inspect
import math
from collections.abc import Callable, Collection, Iterable, Mapping, Sized
from dataclasses import dataclass, fields
from functools import lru_cache
from numbers import Real
from typing import Any, Self, TypeAlias, dataclass_transform, get_args

from simlate.core.errors import InputError, unknown

Check: TypeAlias = Callable[[str, Any], Any]

MAX_SCENARIOS = 10_000
"""The most scenarios in one study, and so the most values in one key's list."""


_USUAL_SWEEP = 12


def native(value: Any) -> Any:
    """Turn a NumPy scalar, or an array of no dimensions, into Python's own type."""
    return value.item() if getattr(value, "ndim", None) == 0 else value


def number(key: str, value: Any) -> float:
    """Accept a finite number; whole ones become `int`, so that 2.0 and 2 are one setting."""
    value = native(value)
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{key}={value!r} is not a number; give a finite number")
    return int(float(value)) if value % 1 == 0 else float(value)


def as_given(key: str, value: Any) -> Any:
    """Accept a value of a user's own parameter: a finite number, a word, true, false or None."""
    value = native(value)
    if value is not None and not isinstance(value, str | bool):
        number(key, value)
    return value


def shown_value(value: Any) -> Any:
    """Give the label of a plain value, in which 2.0 and 2 are one and None is a word."""
    if value is None:
        return "none"
    return int(value) if isinstance(value, float) and value.is_integer() else value


def same_value(one: Any, other: Any) -> bool:
    """Tell whether two settings are the same. A table or an array is the same only as itself."""
    if isinstance(one, list | tuple) and isinstance(other, list | tuple):
        return len(one) == len(other) and all(map(same_value, one, other))
    if one is other or hasattr(one, "shape") or hasattr(other, "shape"):
        return one is other
    return isinstance(one, bool) == isinstance(other, bool) and bool(one == other)


def whole(least: int, most: float = math.inf, *, words: tuple[Any, ...] = ()) -> Check:
    """Accept a whole number from `least` to `most`, or one of `words`."""

    def check(key: str, value: Any) -> Any:
        value = native(value)
        if not is_list(value) and value in words:
            return value
        real = isinstance(value, Real) and not isinstance(value, bool)
        if not (real and least <= value <= most and value < math.inf and value % 1 == 0):
            span = f"of {least} or more" if most == math.inf else f"from {least} to {most}"
            others = "".join(f", or {word}" for word in dict.fromkeys(map(str, words)))
            raise InputError(f"{key}={value!r} is not allowed; give a whole number {span}{others}")
        return int(value)

    return check


def between(least: float, most: float) -> Check:
    """Accept a number from `least` to `most`."""

    def check(key: str, value: Any) -> float:
        if not least <= number(key, value) <= most:
            raise InputError(
                f"{key}={value!r} is not allowed; give a number from {least:g} to {most:g}"
            )
        return number(key, value)

    return check


def or_word(word: str, check: Check) -> Check:
    """Accept `word`, or whatever passes `check`."""
    return lambda key, value: (
        value if isinstance(value, str) and value == word else check(key, value)
    )


def probability(key: str, value: Any) -> float:
    """Accept a number strictly between 0 and 1."""
    if not 0 < number(key, value) < 1:
        raise InputError(f"{key}={value!r} is not allowed; give a number between 0 and 1")
    return float(value)


def flag(key: str, value: Any) -> bool:
    """Accept true or false."""
    value = native(value)
    if not isinstance(value, bool):
        raise InputError(f"{key}={value!r} is not allowed; give true or false")
    return value


def choice(options: Iterable[str]) -> Check:
    """Accept one of `options`."""

    def check(key: str, value: Any) -> str:
        value = native(value)
        if not isinstance(value, str) or value not in options:
            raise unknown(f"{key} value", value, options)
        return str(value)

    return check


def text(key: str, value: Any) -> str:
    """Accept a name, which the command line may have taken for a number."""
    value = native(value)
    if is_list(value) or isinstance(value, bool | Mapping):
        raise InputError(f"{key}={value!r} is not allowed; give one name")
    return str(value)


def anything(key: str, value: Any) -> Any:
    """Accept any value. A file or an object is checked later, by the reader that opens it."""
    return value


def refuse_unknown(given: Iterable[str], known: Collection[str]) -> None:
    """Refuse the first key that is not `known`."""
    for key in given:
        if key not in known:
            raise unknown("key", key, known)


def is_list(value: Any) -> bool:
    """Tell a list, tuple, range or array from a single value."""
    return isinstance(native(value), Iterable) and not isinstance(
        native(value), str | bytes | Mapping
    )


def check_sweep(count: int, what: str) -> None:
    """Refuse a sweep that is too large to plan."""
    if count > MAX_SCENARIOS:
        raise InputError(
            f"{what} makes {count:,} scenarios, over the limit of {MAX_SCENARIOS:,}; "
            "list fewer values"
        )


def is_flat(value: Any) -> bool:
    """Tell a list of single values from a list of lists."""
    return hasattr(value, "shape") or not any(map(is_list, value))


def is_per_unit(key: str, value: Any, sizes: Collection[int]) -> bool:
    """Tell whether a sequence gives a value for each unit, or the values of a sweep.

    A pandas Series, and any flat sequence as long as there are units, gives a value for each unit.
    `sizes` are the numbers of units in the study. Where both readings are plausible, it asks.
    """
    if hasattr(value, "iloc"):
        return True
    if not isinstance(value, Sized) or not is_flat(value):
        return False
    count, array = len(value), hasattr(value, "shape")
    ask = f"{key} has {count:,} values, which could be one for each unit or a sweep;"
    if count in sizes and len(sizes) > 1:
        raise InputError(f"{ask} give one n for the first, or another number of values")
    # A sweep lists no value twice, so a list that does so has only one reading.
    if count in sizes and not array and len(set(map(repr, value))) == count <= _USUAL_SWEEP:  # type: ignore[call-overload]
        raise InputError(f"{ask} give a pandas Series for the first, or another number of values")
    near = [n for n in sizes if n != count and abs(count - n) <= n / 10]
    if array and near and count > _USUAL_SWEEP:
        raise InputError(
            f"{key} has {count:,} values for {near[0]:,} units; give one each, or a list to sweep"
        )
    return count in sizes


def each(check: Check, key: str, value: Any) -> tuple[Any, ...]:
    """Check one value or a list of distinct ones."""
    check_sweep(len(value) if is_list(value) and isinstance(value, Sized) else 1, key)
    values = tuple(check(key, item) for item in (value if is_list(value) else [native(value)]))
    if not values:
        raise InputError(f"{key} is an empty list; give at least one value")
    if all(isinstance(item, str | Real) for item in values) and len(set(values)) == len(values):
        return values
    for position, item in enumerate(values):
        if item in values[:position]:
            raise InputError(f"{key} lists {item!r} twice; give each value once")
    return values


@dataclass(frozen=True)
class Key:
    """A key's constraint and its line of help.

    Attributes
    ----------
    many : bool
        Whether it holds a tuple of distinct values.
    needs : callable, optional
        Names what a value requires of the data generating process, such as its range ``L``.
    single : callable
        Tells whether a list is one value of the key, and so not a sweep.
    per_unit : bool
        Whether it can take a value for each unit; `is_per_unit` tells that from a sweep.
    own : bool
        Whether it is a parameter of a user's own part.
    takes_none : bool
        Whether None is one of its values. Otherwise None leaves it unset.
    """

    check: Check
    help: str
    many: bool = False
    needs: Callable[[Any], str | None] | None = None
    single: Callable[[Any], bool] = lambda value: False
    per_unit: bool = False
    own: bool = False
    takes_none: bool = False
    default: Any = None

    def __call__(self, name: str, value: Any) -> Any:
        """Check a value."""
        return each(self.check, name, value) if self.many else self.check(name, value)


Parameters: TypeAlias = Mapping[str, Key]
"""A part's parameters."""


def declared(*owners: Any, prefix: str = "") -> dict[str, Key]:
    """Collect the keys among the parameters of classes and functions."""
    return {prefix + name: key for owner in owners for name, key in _declared(owner).items()}


# Every population asks again, and reading a signature is slow.
@lru_cache(maxsize=256)
def _declared(owner: Any) -> dict[str, Key]:
    return {
        name: key
        for name, parameter in inspect.signature(owner).parameters.items()
        for key in getattr(parameter.annotation, "__metadata__", ())
        if isinstance(key, Key) and name not in getattr(owner, "keywords", ())
    }


@dataclass_transform(frozen_default=True, kw_only_default=True)
class Frozen:
    """Makes each subclass a frozen dataclass, so that it need only list its fields."""

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        dataclass(frozen=True, kw_only=True)(cls)


class Section(Frozen):
    """The few keys that one part of the program needs."""

    @classmethod
    def of(cls, values: Mapping[str, Any], prefix: str = "", **others: Any) -> Self:
        """Take and check this section's keys; one may be unset if its type allows None."""
        types = {field.name: field.type for field in fields(cls)}
        for name, key in declared(cls).items():
            value = values.get(prefix + name)
            if value is None and type(None) not in get_args(get_args(types[name])[0]):
                raise InputError(f"{prefix}{name} is not set; give it a value")
            others[name] = None if value is None else key(prefix + name, value)
        return cls(**others)
