"""Groups of units, such as clusters or strata, given as a number for each unit."""

import numpy as np

from simlate.core.arrays import Bools, Ints


def one_of_each(groups: Ints, among: Bools) -> Bools:
    """Mark the first unit of each group, `among` some units, shape (n,)."""
    first, units = np.zeros(len(groups), bool), np.flatnonzero(among)
    first[units[np.unique(groups[units], return_index=True)[1]]] = True
    return first


def spanning(inner: Ints, outer: Ints, among: Bools | slice = slice(None)) -> Bools:
    """Mark the `inner` groups whose units, `among` some, lie in several `outer` groups."""
    example, found = np.zeros(inner.max() + 1, int), np.zeros(inner.max() + 1, bool)
    inner, outer = inner[among], outer[among]
    example[inner] = outer
    found[inner[outer != example[inner]]] = True
    return found


def lies_within(inner: Ints, outer: Ints, among: Bools | slice = slice(None)) -> bool:
    """Tell whether every `inner` group lies within one `outer` group."""
    return not spanning(inner, outer, among).any()


def rank_within(groups: Ints, order: Ints) -> Ints:
    """Number each group's items from 0, given an `order` that sorts the items by group."""
    rank = np.empty(len(groups), int)
    rank[order] = np.arange(len(groups)) - np.searchsorted(groups[order], groups[order])
    return rank
