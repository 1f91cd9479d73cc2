"""A key is declared where it is used, as ``name: Annotated[type, Key(constraint, help)]``."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from typing import Any, Self, dataclass_transform, get_args

from simlate.core.errors import InputError
from simlate.core.keys.checks import Check, each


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
    """

    check: Check
    help: str
    many: bool = False
    needs: Callable[[Any], str | None] | None = None
    single: Callable[[Any], bool] = lambda value: False
    per_unit: bool = False

    def __call__(self, name: str, value: Any) -> Any:
        """Check a value."""
        return each(self.check, name, value) if self.many else self.check(name, value)


def declared(*owners: Any, prefix: str = "") -> dict[str, Key]:
    """Collect the keys among the parameters of classes and functions."""
    return {
        prefix + name: key
        for owner in owners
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
