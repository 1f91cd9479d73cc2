"""Parts of a matrix of zeros and ones: the pairs within groups, or some of its columns."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from simlate.core.arrays import Bools, Ints, Sparse, split
from simlate.networks.kernels import BitMatrix, Factored, Kernel, Renumbered, RowBlocks, indicator
from simlate.networks.wide_kernels import Patterned

_BLOCK_ENTRIES = 2**24


def within_groups(kernel: Kernel, groups: Ints) -> Kernel:
    """Keep the pairs of units that are in one group, in the same form as the kernel."""
    if isinstance(kernel, Factored):
        return _of_factored(kernel, groups)
    if isinstance(kernel, Patterned):
        return _of_patterned(kernel, groups[kernel.order])
    if isinstance(kernel, BitMatrix):
        bits, size = kernel.bits.copy(), len(groups)
        for rows in split(range(size), max(1, _BLOCK_ENTRIES // size)):
            same = np.packbits(groups[rows, None] == groups, axis=1)
            bits[rows.start : rows.stop, : same.shape[1]] &= same
        return BitMatrix(bits)
    if isinstance(kernel, Renumbered):
        stored, blocks = groups[kernel.order], []
        for own, columns, starts in _with_groups(kernel.factors[0], stored):
            blocks.append(_kept(columns, starts, own == stored[columns], len(groups)))
        return Renumbered(kernel.order, RowBlocks(blocks))
    return _of_sparse(kernel, groups)


def _of_sparse(matrix: Sparse, groups: Ints) -> Kernel:
    keep = np.repeat(groups, np.diff(matrix.indptr)) == groups[matrix.indices]
    kept: Kernel = _kept(matrix.indices, matrix.indptr, keep, len(groups))
    return kept


def _with_groups(matrix: RowBlocks, groups: Ints) -> Iterator[tuple[Ints, Ints, Ints]]:
    """Yield each block's compressed rows, after the group of each entry's row."""
    first = 0
    for columns, starts in matrix.blocks:
        of_rows = groups[first : (first := first + len(starts) - 1)]
        yield np.repeat(of_rows, np.diff(starts)), columns, starts


def _kept(columns: Ints, starts: Ints, keep: Bools, width: int) -> Sparse:
    """Make a matrix of ones from those entries of compressed rows that are to be kept."""
    before = np.append(0, np.cumsum(keep)).astype(starts.dtype)
    parts = np.ones(before[-1]), columns[keep], before[starts]
    return sparse.csr_array(parts, shape=(len(starts) - 1, width))


def _among(parts: Ints, wanted: Ints, starts: Ints) -> Sparse:
    """Mark in compressed rows the place of each `wanted` code among sorted `parts`, if any."""
    found = np.minimum(np.searchsorted(parts, wanted), len(parts) - 1)
    return _kept(found, starts, parts[found] == wanted, len(parts))


def _of_factored(kernel: Factored, groups: Ints) -> Factored:
    """Restrict ``F O F' + rest``, where F marks each unit's pattern and O may be the identity."""
    patterns = kernel.factors[0].shape[1]
    overlap = kernel.factors[1] if len(kernel.factors) == 3 else sparse.eye_array(patterns).tocsr()
    # A pattern is split by group, and two of the parts overlap only if their groups are the same.
    codes = groups.astype(np.int64) * patterns + kernel.factors[0].indices
    parts, part_of = np.unique(codes, return_inverse=True)
    rows = overlap[parts % patterns]
    wanted = np.repeat(parts - parts % patterns, np.diff(rows.indptr)) + rows.indices
    inner, member = _among(parts, wanted, rows.indptr), indicator(part_of)
    return Factored((member, inner, member.T.tocsr()), within_groups(kernel.rest, groups))


def _of_patterned(kernel: Patterned, groups: Ints) -> Patterned:
    """Split each pattern by group, and let a unit use only its own group's parts."""
    (uses, patterns), count, blocks = kernel.factors, np.int64(groups.max() + 1), []
    units = np.concatenate([columns for columns, _ in patterns.blocks])
    codes = np.repeat(np.arange(uses.width) * count, patterns.row_sizes) + groups[units]
    parts, part_of = np.unique(codes, return_inverse=True)
    for own, columns, starts in _with_groups(uses, groups):
        blocks.append(_among(parts, columns * count + own, starts))
    ones = np.ones(len(units), bool)
    members = sparse.csr_array((ones, (part_of, units)), (len(parts), len(groups)))
    return Patterned(kernel.order, RowBlocks(blocks), RowBlocks.of(members))


def within_columns(matrix: Sparse, kept: Bools) -> Sparse:
    """Set to zero the columns of a sparse or factored matrix that are not `kept`."""
    if isinstance(matrix, Factored):
        return matrix.times_columns(sparse.diags_array(kept.astype(float), format="csr"))
    return _kept(matrix.indices, matrix.indptr, kept[matrix.indices], matrix.shape[1])
