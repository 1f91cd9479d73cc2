"""Mean distances within the subpopulations of one network."""

import numpy as np
from scipy import sparse

from simlate.core.arrays import Floats, Ints
from simlate.networks.graph import Network
from simlate.networks.search import levels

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
        totals = [self._row(source).take(rows).sum() for source in place[sources].tolist()]
        return np.array(totals) / (len(targets) - 1)

    def _row(self, source: int) -> Ints:
        """Give the distances from a row of the reordered links; 0 where there is no path."""
        if source in self._kept:
            return self._kept[source]
        order, distances = levels(self.network.reordered[0], source)
        row = np.zeros(self.network.n, distances.dtype)
        row[order] = distances
        if (len(self._kept) + 1) * row.nbytes <= _MOST_KEPT:
            self._kept[source] = row
        return row
