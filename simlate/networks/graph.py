"""The network and its neighbourhoods.

A *link* is undirected, and distances follow links. A *tie* says who influences whom along a link,
and may have a direction and a weight. A unit's *ball* of radius r is the set of units at distance
at most r from it, itself included.
"""

import hashlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from simlate.core.arrays import Floats, Ints, Sparse, rows_of
from simlate.core.errors import InputError
from simlate.core.threads import alongside
from simlate.networks.kernels import Kernel, dense_balls
from simlate.networks.search import as_booleans, compiled_loops, levels, local_order, search
from simlate.networks.wide_kernels import balls_by_patterns, balls_by_squaring

MAX_PAIRS = 200_000_000
"""The most pairs of units that one set of neighbourhoods may hold (12 bytes each)."""

_PAIRS_PER_BLOCK = 4_000_000
_SAMPLED_UNITS = 64
_DENSE_FROM = 0.1
_WALKED = 4
_DENSE_UNITS = range(1000, 50_001)
_SHARED_UNITS = 10_000
_SQUARING_FROM = 12
_PATTERNS_FROM = 64


class Links(NamedTuple):
    """An adjacency matrix that was built symmetric and without self-links, so needs no check."""

    matrix: Sparse


class Network:
    """A fixed network. Its links, and so its distances, are undirected.

    Parameters
    ----------
    adjacency : sparse or dense matrix, shape (n, n)
        Symmetric, of zeros and ones, with a zero diagonal.
    name : str
        What tables and figures call it.
    synthetic : bool
        Whether it stands in for real data, which every table and figure then says.
    ids : sequence of str, optional
        The units' labels, in the order of the rows.
    source_hash : str, optional
        SHA-256 of the file that it was read from.
    ties : sparse matrix, shape (n, n), optional
        At ``[i, j]``, the weight with which j influences i. By default, `adjacency`.

    Attributes
    ----------
    adjacency, ties : scipy.sparse.csr_array, shape (n, n)

    Examples
    --------
    >>> path = Network.from_edges([0, 1, 2], [1, 2, 3], n=4)
    >>> path.degrees.tolist()
    [1, 2, 2, 1]
    >>> (path.within(2) @ [1, 0, 0, 0]).tolist()
    [0.0, 1.0, 1.0, 0.0]
    """

    columns: Callable[[str], Any] | None = None
    # The rule by which its links were made from coordinates, as the start of a sentence.
    linking: str = ""

    def __init__(
        self,
        adjacency: Any,
        *,
        name: str = "network",
        synthetic: bool = False,
        ids: Sequence[str] | None = None,
        source_hash: str | None = None,
        ties: Any = None,
    ) -> None:
        self.adjacency: Sparse = _checked(adjacency)
        self.ties: Sparse = self.adjacency if ties is None else _checked_ties(ties, self.adjacency)
        self.name = name
        self.synthetic = synthetic
        self.ids = ids
        self.source_hash = source_hash
        self._near: dict[int, Sparse] = {1: self.adjacency}
        self._within: dict[int, Sparse] = {}
        self._integer_matrices: dict[tuple[int, bytes | None], Sparse] = {}

    @classmethod
    def from_edges(cls, source: ArrayLike, target: ArrayLike, n: int, **labels: Any) -> Self:
        """Link two units if either names the other; self-links and repeats have no effect.

        Parameters
        ----------
        source, target : array_like of int, shape (ties,)
            Positions from 0 to ``n - 1``.
        n : int
            The number of units.
        **labels
            Passed to `Network`.
        """
        ends = np.array([source, target], np.int64)
        if ends.ndim != 2 or n < 1 or (ends.size and not 0 <= ends.min() <= ends.max() < n):
            raise InputError(f"the ends of links must be two lists of positions from 0 to {n - 1}")
        i, j = ends[:, ends[0] != ends[1]]
        pairs = np.sort(np.concatenate([i * n + j, j * n + i]))
        pairs = pairs[np.diff(pairs, prepend=-1) > 0]
        index = np.int32 if max(len(pairs), n) < 2**31 else np.int64
        parts = (
            (pairs % n).astype(index),
            np.searchsorted(pairs, np.arange(n + 1) * n).astype(index),
        )
        return cls(Links(sparse.csr_array((np.ones(len(pairs)), *parts), (n, n))), **labels)

    def column(self, name: str) -> Any:
        """Give a column of the units' table, shape (n,).

        ``cluster``, ``stratum`` and ``peers`` give the groups that a study's keys made, numbered
        from 0, unless the table has such a column.
        """
        if self.columns is None:
            raise InputError(
                f"there is no column {name}; set units, clusters or strata, or return a table from "
                "your network's function"
            )
        return self.columns(name)

    def __repr__(self) -> str:
        return f"Network({self.name!r}, {self.n} units, {self.adjacency.nnz // 2} links)"

    @property
    def n(self) -> int:
        """The number of units."""
        return int(self.adjacency.shape[0])

    @property
    def degrees(self) -> Ints:
        """Each unit's number of neighbours, shape (n,)."""
        return self.sizes(1)

    @cached_property
    def digest(self) -> str:
        """The SHA-256 of the links, whatever file or generator they came from."""
        ties = self.ties
        own = [] if self.plain else [ties.indptr, ties.indices, ties.data.view(np.int64)]
        parts = np.concatenate([self.adjacency.indptr, self.adjacency.indices, *own])
        return hashlib.sha256(parts.astype("<i8").tobytes()).hexdigest()

    @property
    def plain(self) -> bool:
        """Whether influence runs both ways along every link, and with weight 1."""
        return self.ties is self.adjacency

    @property
    def weighted(self) -> bool:
        """Whether any tie has a weight other than 1."""
        return not self.plain and bool((self.ties.data != 1).any())

    def within(self, radius: int) -> Sparse:
        """Mark the units whose influence reaches each unit in 1 to `radius` steps.

        Those are the units within that distance, unless `ties` have a direction.

        Returns
        -------
        scipy.sparse.csr_array, shape (n, n)
            Built once and kept; ``within(radius) @ x`` sums `x` over those units.
        """
        if self.plain:
            return self.near(radius)
        if radius not in self._within:
            ((_, ball),) = _search(as_booleans(self.ties), np.arange(self.n), [radius])
            self._within[radius] = canonical(ball) - sparse.eye_array(self.n, format="csr")
        return self._within[radius]

    def count(self, radius: int, flags: Floats, units: Ints | None = None) -> Floats:
        """Count the flagged units within `radius` of each unit.

        This equals ``within(radius) @ flags``, and is faster because it adds small integers.

        Parameters
        ----------
        radius : int
        flags : ndarray of zeros and ones, shape (n, reps)
        units : ndarray of int, shape (m,), optional
            The rows that are wanted, in increasing order; by default, all.

        Returns
        -------
        ndarray of float, shape (m, reps)
        """
        return np.asarray(self.compact_count(radius, flags, units), float)

    def compact_count(self, radius: int, flags: Any, units: Ints | None = None) -> Any:
        """Give `count` in the smallest type that holds it, which is faster to compare.

        That type may be unsigned, so arithmetic on the result can wrap around. A single column may
        come as floats.
        """
        if flags.size == self.n and (units is None or len(units) == self.n):
            # One column is not worth converting, nor a second copy of the matrix.
            return np.asarray(self.within(radius) @ flags)
        if units is not None and 2 * len(units) > self.n:
            return rows_of(self.compact_count(radius, flags), units)
        key = radius, None if units is None else units.tobytes()
        if key not in self._integer_matrices:
            matrix = self.within(radius) if units is None else self.within(radius)[units]
            ones = np.ones(matrix.nnz, np.min_scalar_type(np.diff(matrix.indptr).max(initial=0)))
            self._integer_matrices[key] = sparse.csr_array(
                (ones, matrix.indices, matrix.indptr), matrix.shape
            )
        matrix = self._integer_matrices[key]
        return matrix @ flags.astype(matrix.dtype)

    def reached(self, radius: int) -> Sparse:
        """Mark the units that each unit's influence reaches: the transpose of `within`."""
        return self.near(radius) if self.plain else canonical(self.within(radius).T.tocsr())

    def near(self, radius: int) -> Sparse:
        """Mark the units at distance 1 to `radius` from each unit, whichever way ties run."""
        if radius not in self._near:
            ball = self.balls(np.arange(self.n), [radius])[radius]
            self._near[radius] = ball - sparse.eye_array(self.n, format="csr")
        return self._near[radius]

    def components(self) -> Ints:
        """Return each unit's connected component, numbered from 0, shape (n,)."""
        return np.asarray(sparse.csgraph.connected_components(self.adjacency, directed=False)[1])

    def sizes(self, radius: int) -> Ints:
        """Count the units that `within` marks for each unit, shape (n,)."""
        return np.asarray(np.diff(self.within(radius).indptr))

    @cached_property
    def reordered(self) -> tuple[Sparse, Ints]:
        """The adjacency matrix reordered to put neighbours close in memory, and each unit's row."""
        links = self.adjacency
        # A network is put in order to be searched, so any compiled searches load meanwhile.
        load = partial(compiled_loops, self.n)
        return alongside(lambda: _in_order(links, local_order(links)), load)[0]

    def distances_from(self, source: int) -> Floats:
        """Give each unit's distance from `source`, infinite where there is no path, shape (n,)."""
        links, place = self.reordered
        order, steps = levels(links, place[source])
        distances = np.full(self.n, np.inf)
        distances[order] = steps
        return distances.take(place)

    def balls(self, units: Ints, radii: Iterable[int]) -> dict[int, Sparse]:
        """Mark the pairs of `units` at distance at most each radius, diagonal included.

        Paths run through the whole network. All radii share one search.

        Parameters
        ----------
        units : ndarray of int, shape (m,)
        radii : iterable of int

        Returns
        -------
        dict of int to scipy.sparse.csr_array, shape (m, m)
        """
        blocks: dict[int, list[Sparse]] = {radius: [] for radius in sorted(radii)}
        if len(units) ** 2 * len(blocks) > MAX_PAIRS:
            _check_pair_limit(len(units) * self.mean_ball_sizes(units, blocks).sum(), max(blocks))
        links = as_booleans(self.adjacency)
        everyone = np.array_equal(units, np.arange(self.n))
        if everyone and max(blocks, default=0) <= 1:  # The links are the answer.
            itself = sparse.eye_array(self.n, format="csr")
            return {r: canonical(itself + self.adjacency if r else itself) for r in blocks}
        start, step = 0, max(_SAMPLED_UNITS, _PAIRS_PER_BLOCK // self.n)
        if everyone and step >= self.n and 0 not in blocks:
            # A study may draw a small network in every repetition, so each operation counts.
            near = links + _itself(units, links)
            found = search(links, near, [radius - 1 for radius in blocks])
            return {steps + 1: _sorted_symmetric(ball) for steps, ball in found}
        while start < len(units):
            for radius, ball in _search(links, units[start : start + step], blocks):
                blocks[radius].append(ball if everyone else ball[:, units])
            start += step
            # The search is wider than what is kept, so size the next block by the search.
            step = max(1, min(4 * step, step * _PAIRS_PER_BLOCK // ball.nnz))
        return {radius: _stack(blocks.pop(radius)) for radius in list(blocks)}

    def kernels(
        self, units: Ints, radii: Iterable[int], shared: dict[int, Sparse] | None = None
    ) -> dict[int, Kernel]:
        """Return the matrices of `balls`, each in the form that is fastest to build and multiply.

        These are the kernels of the variance estimators. They need not be SciPy arrays, so use only
        ``@``, ``shape`` and ``nnz``. Calls that pass the same dict as `shared` keep the balls of a
        small network in it, and cut each subpopulation's out of those.
        """
        radii = sorted(radii)
        found: dict[int, Kernel] = {}
        if len(units) in _DENSE_UNITS and self._may_be_dense(units, max(radii, default=0)):
            share = self.mean_ball_sizes(units, radii) / len(units)
            dense = [
                radius for radius, part in zip(radii, share, strict=True) if part > _DENSE_FROM
            ]
            found |= dense_balls(self.adjacency, units, dense) if dense else {}
        elif radii and len(units) >= max(_DENSE_UNITS.stop, self.n / 2):
            found = self._wide_kernels(units, radii)
        others = [radius for radius in radii if radius not in found]
        if shared is None or self.n > _SHARED_UNITS or 8 * len(units) < self.n:
            return (self.balls(units, others) if others else {}) | found
        if missing := [radius for radius in others if radius not in shared]:
            shared |= self.balls(np.arange(self.n), missing)
        return {radius: canonical(shared[radius][units][:, units]) for radius in others} | found

    def _may_be_dense(self, units: Ints, radius: int) -> bool:
        """Rule out dense balls without a search, since no ball has more units than walks."""
        walks, most = np.ones(self.n), _DENSE_FROM * len(units)
        sample = _sample(units, _SAMPLED_UNITS)
        for _ in range(min(radius, _WALKED)):
            walks += self.adjacency @ walks
        return bool(radius > _WALKED or walks[sample].mean() >= most)

    def _wide_kernels(self, units: Ints, radii: list[int]) -> dict[int, Kernel]:
        """Build those kernels of a large subpopulation for which something beats a plain search."""
        sizes = dict(zip(radii, self.mean_ball_sizes(units, radii), strict=True))
        _check_pair_limit(len(units) * sum(sizes.values()), radii[-1])
        found: dict[int, Kernel] = {}
        if wide := {r: size for r, size in sizes.items() if r > 1 and size >= _PATTERNS_FROM}:
            links, place = self.reordered
            found |= balls_by_patterns(links, place[units], wide)
        rest = {r: size for r, size in sizes.items() if r not in found}
        if wide := {r: size for r, size in rest.items() if r > 1 and size >= _SQUARING_FROM}:
            # This order fixes that of the sums, and so the last digits of stored results.
            order = sparse.csgraph.reverse_cuthill_mckee(self.adjacency, symmetric_mode=True)
            links, place = _in_order(self.adjacency, order)
            found |= balls_by_squaring(links, place[units], wide)
        return found

    def mean_ball_sizes(self, units: Ints, radii: Iterable[int]) -> Floats:
        """Estimate the mean row sum of `balls` at increasing radii, from 64 fixed random rows."""
        return np.asarray(self.ball_sizes(units, radii, units, _SAMPLED_UNITS).mean(axis=1))

    def ball_sizes(self, units: Ints, radii: Iterable[int], among: Ints, most: int) -> Floats:
        """Count the units of `among` within each radius of a fixed random sample of `units`.

        `radii` must increase, and the sample has up to `most` units. The shape is (radii, sample).
        """
        sample, inside = _sample(units, most), np.zeros(self.n)
        inside[among] = 1
        found = _search(as_booleans(self.adjacency), sample, radii)
        return np.array([ball @ inside for _, ball in found]).reshape(-1, len(sample))


def _sample(units: Ints, most: int) -> Ints:
    return np.random.default_rng(0).choice(units, min(len(units), most), replace=False)


def _check_pair_limit(pairs: float, radius: int) -> None:
    """Refuse neighbourhoods that would hold more than `MAX_PAIRS` pairs of units."""
    if pairs > MAX_PAIRS:
        raise InputError(
            f"the neighbourhoods of distance {radius} would hold about {pairs:,.0f} pairs "
            f"of units, and the limit is {MAX_PAIRS:,}; use a smaller bandwidth, radius or "
            "subpopulation"
        )


def _in_order(adjacency: Sparse, order: Ints) -> tuple[Sparse, Ints]:
    """Renumber the units as `order` lists them, and give each unit's new row."""
    place = np.empty(len(order), adjacency.indices.dtype)
    place[order] = np.arange(len(order))
    rows = as_booleans(adjacency)[order]
    links = sparse.csr_array((rows.data, place[rows.indices], rows.indptr), rows.shape)
    links.sort_indices()
    # The entries are all ones, and most of the memory, so both matrices hold the same ones.
    return sparse.csr_array((adjacency.data, links.indices, links.indptr), links.shape), place


def _search(links: Sparse, sources: Ints, radii: Iterable[int]) -> Iterator[tuple[int, Sparse]]:
    """Search breadth-first from all sources at once, yielding what each radius reaches."""
    return search(links, _itself(sources, links), radii)


def _itself(sources: Ints, links: Sparse) -> Sparse:
    """Mark each source in a row of its own, where a search of `links` starts."""
    count = len(sources)
    rows = sources.astype(links.indices.dtype), np.arange(count + 1, dtype=links.indices.dtype)
    return sparse.csr_array((np.ones(count, bool), *rows), (count, links.shape[0]))


def _sorted_symmetric(pattern: Sparse) -> Sparse:
    """Give `canonical` of a symmetric pattern. Transposing sorts it in linear time."""
    rows = pattern.tocsc()
    return canonical(sparse.csr_array((np.ones(rows.nnz), rows.indices, rows.indptr), rows.shape))


def _stack(blocks: list[Sparse]) -> Sparse:
    return canonical(sparse.vstack(blocks, format="csr"))


def canonical(matrix: Sparse) -> Sparse:
    """Return a float CSR array with sorted entries, so that sums over it have a fixed order.

    Its indices are 32-bit where they fit.
    """
    matrix.sum_duplicates()
    index = np.int32 if max(matrix.nnz, *matrix.shape) < 2**31 else np.int64
    types = matrix.dtype, matrix.indices.dtype, matrix.indptr.dtype
    if type(matrix) is sparse.csr_array and types == (float, index, index):
        return matrix
    parts = (matrix.indices.astype(index, copy=False), matrix.indptr.astype(index, copy=False))
    return sparse.csr_array((matrix.data.astype(float, copy=False), *parts), shape=matrix.shape)


def _checked(adjacency: Any) -> Sparse:
    """Copy an adjacency matrix to canonical form, or raise `InputError` if it is not one."""
    if isinstance(adjacency, Links):
        return canonical(adjacency.matrix)
    shape = np.shape(adjacency)
    if len(shape) != 2 or shape[0] != shape[1] or shape[0] == 0:
        raise InputError(f"the adjacency matrix has shape {shape}; give a square matrix")
    matrix = canonical(sparse.csr_array(adjacency, dtype=float, copy=True))
    matrix.eliminate_zeros()
    if np.any(matrix.data != 1):
        raise InputError("the adjacency matrix has entries other than 0 and 1; pass `matrix > 0`")
    if matrix.diagonal().any() or (matrix != matrix.T).nnz:
        raise InputError(
            "the adjacency matrix has self-links or one-way ties; "
            "use Network.from_edges(*matrix.nonzero(), n), which cleans both"
        )
    return matrix


def _checked_ties(ties: Any, adjacency: Sparse) -> Sparse:
    """Check that `ties` are positive weights on links; return `adjacency` if they equal it."""
    matrix = canonical(sparse.csr_array(ties, dtype=float, copy=True))
    matrix.eliminate_zeros()
    linked = matrix.shape == adjacency.shape and matrix.multiply(adjacency).nnz == matrix.nnz
    if not linked or not (np.isfinite(matrix.data) & (matrix.data > 0)).all():
        raise InputError("ties must be positive weights on links of the adjacency matrix")
    return matrix if (matrix != adjacency).nnz else adjacency
