"""Mean distances within the subpopulations of one network."""

from typing import Any

import numpy as np
from scipy import sparse

from simlate.core.arrays import Floats, Ints
from simlate.core.threads import on_threads
from simlate.networks.graph import Network
from simlate.networks.search import compiled_loops, compiled_or_plain, levels

_MOST_KEPT = 2**25


class Distances:
    """Measures subpopulations of a network. Those that overlap share their searches.

    Paths run through the whole network, so a search does not depend on the subpopulation.
    """

    def __init__(self, network: Network) -> None:
        self.network = network
        self._kept: dict[int, Ints] = {}

    def largest_component(self, members: Ints) -> tuple[Ints, float]:
        """Give the largest component of the subgraph on `members`, and that graph's mean degree.

        In a tie, it is the component that comes first in `members`.
        """
        links, place = self.network.reordered
        rows = place[members]
        if len(members) < self.network.n:
            links, rows = links[rows][:, rows], np.arange(len(members))
        # The links run both ways, so these are the components, found without a transpose.
        labels = sparse.csgraph.connected_components(links, connection="strong")[1][rows]
        largest = labels[np.bincount(labels)[labels].argmax()]
        return members[labels == largest], links.nnz / len(members)

    def means(self, sources: Ints, targets: Ints) -> Floats:
        """Average each source's distance to the other `targets`, which are connected to it."""
        place = self.network.reordered[1]
        rows = np.sort(place[targets]).astype(np.intp)
        starts = place[sources].tolist()

        def total(source: int) -> int:
            return int(self._row(source).take(rows).sum())

        # SciPy's search holds the interpreter's lock, so only the compiled one gains by threads.
        compiled = compiled_loops(self.network.n)
        totals = on_threads(total, starts) if compiled else list(map(total, starts))
        return np.array(totals) / (len(targets) - 1)

    def _row(self, source: int) -> Ints:
        """Give the distances from a row of the reordered links; 0 where there is no path."""
        if source in self._kept:
            return self._kept[source]
        links, n = self.network.reordered[0], self.network.n

        def compiled(loops: Any) -> Ints:
            row = np.zeros(n, np.uint32)
            loops.search_from(*loops.compressed_rows(links), source, row)
            return row.astype(np.min_scalar_type(row.max()))

        def plain() -> Ints:
            order, distances = levels(links, source)
            row = np.zeros(n, distances.dtype)
            row[order] = distances
            return row

        row = compiled_or_plain(n, compiled, plain)
        if (len(self._kept) + 1) * row.nbytes <= _MOST_KEPT:
            self._kept[source] = row
        return row
