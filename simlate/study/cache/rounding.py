"""Floating-point numbers without their last digits, for digests that hold on any processor.

Functions such as ``exp`` differ in the last digit between processors. Rounding every element of a
large array would not hide that, as some element always lies on the edge between two rounded values.
So an array is first reduced to one checksum, and only that is rounded.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

# Elements below this share of the root mean square may be all rounding error, so only their
# absolute change counts; for the others it is the relative change.
_SMALL = 1e-6
_DECIMALS = 6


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
