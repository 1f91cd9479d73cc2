"""Named random streams, in which any repetition's numbers can be drawn without those before it."""

import hashlib
import json
from collections.abc import Callable

import numpy as np

from simlate.core.arrays import Floats, Ints


class Stream:
    """A stream of random numbers whose seed is a hash of its labels. Changing one changes it."""

    def __init__(self, *labels: int | str | None) -> None:
        self.labels = labels

    def child(self, *labels: int | str | None) -> "Stream":
        """Return the independent stream that has these labels after this one's."""
        return Stream(*self.labels, *labels)

    def _bits(self) -> np.random.PCG64DXSM:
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
