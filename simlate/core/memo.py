"""Remembering a function's results, in a form that can be sent to a worker."""

from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

Result = TypeVar("Result")


class Memo(Generic[Result]):
    """Like `functools.cache`, but it keeps its results when it is pickled.

    With `most`, the oldest results make room for new ones.
    """

    def __init__(self, function: Callable[..., Result], most: int | None = None) -> None:
        self._function, self._most = function, most
        self._results: dict[tuple[Hashable, ...], Result] = {}

    def __call__(self, *arguments: Hashable) -> Result:
        """Give the result for these arguments, which is computed only once."""
        if arguments not in self._results:
            if len(self._results) == self._most:
                del self._results[next(iter(self._results))]
            self._results[arguments] = self._function(*arguments)
        return self._results[arguments]

    def clear(self) -> None:
        """Forget all results."""
        self._results.clear()
