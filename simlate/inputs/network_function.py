"""The units that a user's function of ``n`` and ``rng`` returns: a network, and perhaps a table.

A study may call the function in every repetition, so a graph or a matrix on the units 0 to n - 1 is
taken as it is. Anything else goes through the readers.
"""

import random
from copy import copy
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np
from scipy import sparse

from simlate.config.parts import Function
from simlate.core.arrays import Sparse
from simlate.core.errors import InputError, UserCodeError
from simlate.inputs.frame import Sources, UnitFrame
from simlate.networks import Network
from simlate.networks.graph import Links


def draw_frame(
    function: Function, n: int, rng: np.random.Generator, sources: Sources, *, usual: bool
) -> UnitFrame:
    """Call a network's function, and read its result; `usual` says that no key says how."""
    result, table = function(n, rng), None
    if type(result) is tuple and len(result) == 2 and hasattr(result[1], "columns"):
        result, table = result
    if result is None or isinstance(result, tuple):
        raise UserCodeError(
            f"{function} must return a network, alone or with a DataFrame of its units"
        )
    try:
        network = _as_it_is(result) if usual else None
        if network is not None and (table is None or _is_in_order(table, network, sources)):
            frame = replace(sources, table=table).in_order(network)
        else:
            frame = _read(result, table, n, sources)
    except InputError as error:
        raise UserCodeError(f"what {function} returned cannot be read: {error}") from None
    frame.network.name = function.label
    return frame


def _as_it_is(source: Any) -> Network | None:
    """Make the network of a graph or a matrix that has no labels, weights or other attributes."""
    if isinstance(source, Network):
        return copy(source) if source.ids is None else None
    if sparse.issparse(source) or type(source) is np.ndarray:
        if (
            source.ndim != 2
            or source.shape[0] != source.shape[1]
            or source.dtype.kind not in "biuf"
        ):
            return None
        return _of_matrix(sparse.csr_array(source, dtype=float, copy=True))
    if not hasattr(source, "is_multigraph") or source.is_multigraph():
        return None
    units, friends = zip(*source.adjacency(), strict=True) if len(source) else ((), ())
    attributes = chain.from_iterable(x.values() for x in friends)
    if not units or set(units) != set(range(len(units))) or any(attributes):
        return None
    named = np.fromiter(chain.from_iterable(friends), np.int64)
    return Network.from_edges(np.repeat(units, list(map(len, friends))), named, len(units))


def _of_matrix(ties: Sparse) -> Network | None:
    ties.sum_duplicates()
    ties.eliminate_zeros()
    if not ties.shape[0] or (ties.data != 1).any():
        return None
    back, rows = ties.tocsc(), np.repeat(np.arange(ties.shape[0]), np.diff(ties.indptr))
    mutual = np.array_equal(back.indptr, ties.indptr) and np.array_equal(back.indices, ties.indices)
    if mutual and (rows != ties.indices).all():
        return Network(Links(ties))
    return Network.from_edges(rows, ties.indices, ties.shape[0])


def _is_in_order(table: Any, network: Network, sources: Sources) -> bool:
    """Tell whether a table's rows are a network's units by position, with no ids of their own."""
    positions = table.index.dtype.kind == "i" and np.array_equal(table.index, np.arange(network.n))
    return positions and sources.unit_options.id not in table.columns


def _read(source: Any, table: Any, n: int, sources: Sources) -> UnitFrame:
    """Use the readers. A list of links among the units 0 to n - 1 may leave out the unlinked."""
    import pandas as pd

    if table is not None:
        return replace(sources, table=table).read(source, {})
    frame, everyone = replace(sources, table=None).read(source, {}), range(n)
    if frame.network.n < n and set(frame.network.ids or [""]) <= set(map(str, everyone)):
        roster = pd.DataFrame({sources.unit_options.id: everyone})
        return replace(replace(sources, table=roster).read(source, {}), units=None)
    return frame


def shared_generators() -> tuple[Any, ...]:
    """Give the states of Python's and NumPy's global generators, to see if code draws from them."""
    _, keys, position, *_ = np.random.get_state()  # noqa: NPY002 (it is only looked at)
    return random.getstate(), np.asarray(keys).tobytes(), position
