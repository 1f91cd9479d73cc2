"""Parts that a user may write: a name, a class or ``FILE.py:NAME``, with keys of its own."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import MISSING, dataclass, fields
from typing import Any, ClassVar

from simlate.config.keys import Check, Frozen, declared
from simlate.config.resolver import Parameters
from simlate.core.errors import InputError, unknown
from simlate.core.usercode import is_reference, load, user_errors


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
    members |= {"__module__": function.__module__, "__annotations__": {p.name: Any for p in extra}}
    members |= {p.name: p.default for p in extra if p.default is not p.empty}
    return type(name, (base,), members)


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
        if not isinstance(self.kind, type):
            return {}
        return dict.fromkeys(field.name for field in fields(self.kind)) | declared(self.kind)

    def build(self, values: Mapping[str, Any]) -> Any:
        """Make the part with these values of its parameters."""
        if isinstance(self.kind, Part):
            return self.kind
        for name, required in self.kind.parameters().items():
            if required and name not in values:
                raise InputError(f"{self.key}={self.label} needs {name}; give it a value")
        with user_errors(f"the {self.key.replace('dgp', 'DGP')} {self.label}"):
            return self.kind(**{name: values[name] for name in self.parameters() if name in values})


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
