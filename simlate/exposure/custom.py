"""Making an instrumental exposure mapping (IEM) from a user's plain function."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from simlate.core.arrays import Floats
from simlate.core.errors import UserCodeError
from simlate.core.keys.checks import whole
from simlate.core.usercode import source_location, user_errors
from simlate.exposure.base import IEM, Draws, Level, check_level
from simlate.networks import Network


@dataclass(frozen=True, kw_only=True)
class FunctionIEM(IEM):
    """The IEM that the decorator `iem` returns. `arguments` are passed to `function` by keyword."""

    function: Callable[..., Any]
    name: str
    batched: bool = True
    arguments: tuple[tuple[str, Any], ...] = ()

    def parameters(self) -> list[str]:
        """Name the function's arguments after the draws and the network."""
        return list(inspect.signature(self.function).parameters)[2:]

    def __call__(self, draws: Draws, network: Network) -> Floats:
        """Compute each unit's exposure, shape (n, reps); for a tuple, (n, reps, parts)."""
        if self.batched:
            return self._checked(draws, network)
        single = (Draws(*one) for one in zip(draws.z.T, draws.d.T, draws.y.T, strict=True))
        return np.stack([self._checked(one, network) for one in single], axis=1)

    def _checked(self, draws: Draws, network: Network) -> Floats:
        """Call the user's function, and check that its result is finite and of the right shape."""
        with user_errors(f"the IEM {self.name}"):
            result = self.function(draws, network, **dict(self.arguments))
            parts = [np.asarray(p, float) for p in (result if type(result) is tuple else [result])]
        who = f"the IEM {self.name}{source_location(self.function)}"
        for part in parts:
            if part.shape != draws.z.shape:
                hint = " (for one draw at a time, declare batched=False)" if self.batched else ""
                raise UserCodeError(
                    f"{who} returned shape {part.shape}; return the shape of draws.z, "
                    f"{draws.z.shape}{hint}"
                )
            if not np.isfinite(part).all():
                raise UserCodeError(f"{who} returned NaN or infinity; give every unit a number")
        return np.ascontiguousarray(parts[0] if len(parts) == 1 else np.stack(parts, axis=-1))


def iem(
    *,
    radius: int,
    t: Level = 1,
    t0: Level | None = None,
    batched: bool = True,
    name: str | None = None,
) -> Callable[[Callable[..., Any]], FunctionIEM]:
    """Declare a function ``f(draws, network)`` to be an instrumental exposure mapping (IEM).

    ``draws.z``, ``draws.d`` and ``draws.y`` have shape (n, reps), and the function returns each
    unit's exposure in that shape, or a tuple of such arrays. Any further keyword arguments of the
    function become keys that a study can set or sweep.

    Parameters
    ----------
    radius : int
        The farthest distance at which the function looks.
    t, t0 : float or tuple of float
        Effects are evaluated at exposure `t`; spillover effects compare it with `t0`, which is
        zero unless given.
    batched : bool
        False for a function of one draw, with arrays of shape (n,). It is then called once a
        repetition, which is slower.
    name : str, optional
        Its label in results, if not the function's name.

    Returns
    -------
    callable
        A decorator. What it returns can be given as the key ``iem``.

    Examples
    --------
    >>> @iem(radius=1, t=1)
    ... def majority(draws, network):
    ...     return 2 * (network.within(1) @ draws.z) > network.degrees[:, None]
    >>> majority.name, majority.radius
    ('majority', 1)
    """
    level = check_level("t", t)
    zero = (0,) * len(level) if isinstance(level, tuple) else 0

    def declare(function: Callable[..., Any]) -> FunctionIEM:
        return FunctionIEM(
            function=function,
            name=name or str(getattr(function, "__name__", "custom")),
            radius=whole(1)("radius", radius),
            t=level,
            t0=zero if t0 is None else check_level("t0", t0),
            batched=batched,
        )

    return declare
