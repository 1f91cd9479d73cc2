"""Named random streams, in which any repetition's numbers can be drawn without those before it."""

import hashlib
import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.random.bit_generator import ISpawnableSeedSequence

from simlate.core.arrays import Floats, Ints

# An odd number near 2**64 over the golden ratio. Draws that lie a power of two apart are related.
_SPACING = 0x9E3779B97F4A7C15


class _Digest(ISpawnableSeedSequence):
    """A seed whose bits are already mixed. It saves NumPy's slow mixing."""

    def __init__(self, digest: bytes) -> None:
        self.digest = digest

    @cached_property
    def _usual(self) -> np.random.SeedSequence:
        return np.random.SeedSequence(int.from_bytes(self.digest, "big"))

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> Any:
        if n_words == 4 and dtype is np.uint64:
            return np.frombuffer(self.digest, "<u8").astype(dtype)
        return self._usual.generate_state(n_words, dtype)

    def spawn(self, n_children: int) -> list[Any]:
        return self._usual.spawn(n_children)


class Stream:
    """A stream of random numbers whose seed is a hash of its labels. Changing one changes it.

    If it is `spaced`, its repetitions lie so far apart that each may take any amount of numbers,
    and its seeds are quick to make, since each repetition has some of its own.
    """

    def __init__(self, *labels: int | str | None, spaced: bool = False) -> None:
        self.labels, self.spaced = labels, spaced

    def child(self, *labels: int | str | None) -> "Stream":
        """Return the independent stream that has these labels after this one's."""
        return Stream(*self.labels, *labels, spaced=self.spaced)

    def _bits(self) -> np.random.PCG64DXSM:
        if self.spaced:
            seed: Any = _Digest(hashlib.sha256(ascii(self.labels).encode()).digest())
            return np.random.PCG64DXSM(seed)
        digest = hashlib.sha256(json.dumps(self.labels).encode()).digest()
        return np.random.PCG64DXSM(int.from_bytes(digest, "big"))

    def generator(self) -> np.random.Generator:
        """Return a NumPy generator at the beginning of the stream."""
        return np.random.Generator(self._bits())

    def labelled(self, reps: Ints) -> Callable[[str, int], Floats]:
        """Return ``f(label, width)``, which draws ``child(label).uniforms(reps, width)``."""
        return lambda label, width: self.child(label).uniforms(reps, width)

    def uniforms(self, reps: Ints, width: int) -> Floats:
        """Draw `width` uniforms for each of `reps` (increasing), shape (len(reps), width).

        Repetition r owns the r-th block of `width` numbers, so batching cannot change it.
        """
        bits = self._bits()
        generator = np.random.Generator(bits)
        out = np.empty((len(reps), width))
        if self.spaced:
            position = 0
            for rep, row in zip(reps.tolist(), out, strict=True):
                bits.advance(rep * _SPACING - position)
                generator.random(out=row)
                position = rep * _SPACING + width
            return out
        breaks = np.flatnonzero(np.diff(reps) != 1) + 1
        position = 0
        for run, rows in zip(np.split(reps, breaks), np.split(out, breaks), strict=True):
            bits.advance((int(run[0]) - position) * width)
            generator.random(out=rows)
            position = int(run[-1]) + 1
        return out

    def stable_uniforms(self, count: int) -> Floats:
        """Draw uniforms from the generator's raw bits, which NumPy promises never to change."""
        return np.asarray((self._bits().random_raw(count) >> np.uint64(11)) * 2.0**-53)


@dataclass(frozen=True)
class Origin:
    """Where a batch of experiments came from.

    Attributes
    ----------
    stream : Stream
        The source of the random numbers that their analysis may need.
    numbers : ndarray of int, shape (reps,)
    variables : sequence of mapping
        The coefficients of the population of each experiment, each of shape (n,); none for data.
    """

    stream: Stream
    numbers: Ints
    variables: Sequence[Mapping[str, Any]] = ()

    def rng(self, column: int, *labels: str) -> np.random.Generator:
        """Give the generator of one experiment, for the purpose that `labels` name."""
        return self.stream.child(*labels, int(self.numbers[column])).generator()

    def columns(self, reps: Ints | list[int]) -> "Origin":
        """Take some of the experiments."""
        variables = [self.variables[k] for k in reps] if self.variables else []
        return Origin(self.stream, self.numbers[reps], variables)
