"""From bandwidth rules to kernels, the matrices that mark which pairs of units are dependent."""

from collections.abc import Iterable
from typing import Any

from simlate.core.arrays import Ints, Sparse
from simlate.design.design import Design
from simlate.estimation.variance.bandwidth import refuse_complete, resolve_bandwidth, resolve_step
from simlate.estimation.variance.inference import Inference
from simlate.networks import Network
from simlate.networks.dependence import cluster_kernels
from simlate.networks.distances import Distances


class KernelCache:
    """Resolves bandwidths and builds kernels, each only once.

    In every method, `members` is the subpopulation, `radius` that of the exposure mapping, and `L`
    the range of interaction of a simulated model, if it has one.
    """

    def __init__(self, inference: Inference) -> None:
        self.inference = inference
        self._bandwidths: dict[tuple[Any, ...], int] = {}
        self._distances: Distances | None = None
        self._balls: dict[Network, dict[int, Sparse]] = {}
        self._kernels: dict[tuple[Any, ...], dict[int, Sparse]] = {}

    def bandwidths(
        self, design: Design, members: Ints, radius: int, L: int | None = None
    ) -> tuple[int, ...]:
        """Give the number that each bandwidth rule comes to."""
        found = []
        for rule in self.inference.bandwidth:
            key = (rule, design.network, members.tobytes(), radius, L)
            if key not in self._bandwidths:
                self._bandwidths[key] = resolve_bandwidth(
                    rule, design.network, members, radius, L, self._distances_in(design.network)
                )
            found.append(self._bandwidths[key])
        return tuple(found)

    def _distances_in(self, network: Network) -> Distances:
        """Keep the searches of the latest network only, as a study may have many."""
        if self._distances is None or self._distances.network is not network:
            self._distances = Distances(network)
        return self._distances

    def kernels(
        self, design: Design, members: Ints, radius: int, L: int | None = None
    ) -> dict[int, Sparse]:
        """Give the kernel at each of those bandwidths, refusing one that joins all pairs."""
        found = self.at(design, members, radius, self.bandwidths(design, members, radius, L), L)
        refuse_complete(found, design.clusters is not None)
        return found

    def at(
        self,
        design: Design,
        members: Ints,
        radius: int,
        bandwidths: Iterable[int],
        L: int | None = None,
    ) -> dict[int, Sparse]:
        """Give the kernels at any bandwidths, which count steps of ``bandwidth_step`` links."""
        network, clusters = design.network, design.clusters
        step = resolve_step(self.inference.bandwidth_step, L)
        links = {bandwidth: step * bandwidth for bandwidth in bandwidths}
        through = None if clusters is None else (clusters.tobytes(), radius)
        known = self._kernels.setdefault((network, members.tobytes(), through), {})
        if missing := sorted(set(links.values()) - set(known)):
            if clusters is None:
                # Outcomes with different missing values have nearly the same subpopulation.
                shared = self._balls.setdefault(network, {}) if len(members) < network.n else None
                known |= network.kernels(members, missing, shared)
            else:
                known |= cluster_kernels(network, members, missing, clusters, radius)
        return {bandwidth: known[distance] for bandwidth, distance in links.items()}
