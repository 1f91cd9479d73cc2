"""An imperfect survey of a network: the links that are seen, and those that are true."""

from collections.abc import Callable
from typing import Annotated, Any, NamedTuple

import numpy as np
from scipy import sparse

from simlate.config.keys import Key, Section, between, whole
from simlate.core.arrays import Bools, Ints, rank_within
from simlate.core.errors import InputError
from simlate.networks.graph import Network
from simlate.networks.peers import PeerNetwork

_MOST_ROUNDS = 200


class Surveyed(NamedTuple):
    """The true network, the one that is seen, and who was surveyed, shape (n,)."""

    true: Network
    seen: Network
    sampled: Bools


class Survey(Section):
    """How the network that is seen differs from the true one.

    Links are missed and false ones are added. Then each unit that is surveyed names its links, or a
    random few of them, and a link is seen if either end names it.
    """

    missed: Annotated[
        float | None, Key(between(0, 0.99), "the share of true links that are not seen")
    ] = None
    nominations: Annotated[
        int | str | None,
        Key(whole(1, words=("all",)), "the most friends that a unit may name, or all"),
    ] = None
    spurious: Annotated[
        float | None, Key(between(0, 10), "false links, as a share of the true ones")
    ] = None
    sampled: Annotated[
        float | None,
        Key(
            between(0.01, 1),
            "the share of units surveyed; the others name no one and have no outcome",
        ),
    ] = None
    hidden: Annotated[
        float | None,
        Key(between(0, 10), "unseen links between friends of friends, as a share of those given"),
    ] = None

    def __post_init__(self) -> None:
        if self.hidden and (self._changes_links or (self.sampled or 1) < 1):
            raise InputError(
                "survey.hidden takes the given network as the seen one, and the other survey keys "
                "take it as the true one; give one or the other"
            )

    @property
    def _changes_links(self) -> bool:
        return bool(self.missed or self.spurious or isinstance(self.nominations, int))

    def draw(self, network: Network, rng: np.random.Generator) -> Surveyed:
        """Survey a network. Each fault has its own random numbers, so a sweep changes only it."""
        for_sample, for_hidden, *others = rng.spawn(5)
        sampled = exact_share(network.n, self.sampled or 1, for_sample)
        if isinstance(network, PeerNetwork) or not network.adjacency.nnz:
            if self._changes_links or self.hidden:
                raise InputError("there are no links for a survey to get wrong; set network")
            return Surveyed(network, network, sampled)
        links = np.transpose(sparse.triu(network.adjacency, format="csr").nonzero()).astype(
            np.int64
        )
        if self.hidden:
            propose = _friends_of_friends(network, links, for_hidden)
            more = _new_links("survey.hidden", self.hidden, links, network.n, propose)
            return Surveyed(_with_links(network, np.vstack([links, more])), network, sampled)
        if not self._changes_links and sampled.all():
            return Surveyed(network, network, sampled)
        named = self._named(links, sampled, *others)
        if not len(named):
            raise InputError("this survey sees no link at all; change the survey keys")
        return Surveyed(network, _with_links(network, named), sampled)

    def _named(
        self,
        links: Ints,
        sampled: Bools,
        for_missed: np.random.Generator,
        for_spurious: np.random.Generator,
        for_names: np.random.Generator,
    ) -> Ints:
        """List the pairs of a unit and someone whom it names, shape (nominations, 2)."""
        n, known = len(sampled), links[~exact_share(len(links), self.missed or 0, for_missed)]
        if self.spurious:
            false = _new_links(
                "survey.spurious",
                self.spurious,
                links,
                n,
                lambda: for_spurious.integers(n, size=links.shape),
            )
            known = np.vstack([known, false])
        named = np.vstack([known, known[:, ::-1]])
        if isinstance(self.nominations, int):
            order = np.lexsort((for_names.random(len(named)), named[:, 0]))
            named = named[rank_within(named[:, 0], order) < self.nominations]
        return np.asarray(named[sampled[named[:, 0]]])


def exact_share(n: int, share: float, rng: np.random.Generator) -> Bools:
    """Mark a random `share` of `n` things. A larger share, from the same `rng`, includes them."""
    return np.asarray(rng.permutation(n) < round(share * n))


def _friends_of_friends(
    network: Network, links: Ints, rng: np.random.Generator
) -> Callable[[], Ints]:
    """Make a function that proposes pairs by taking two random steps along links."""
    starts, neighbours = network.adjacency.indptr, network.adjacency.indices

    def propose() -> Ints:
        first, middle = rng.permuted(links[rng.integers(len(links), size=len(links))], axis=1).T
        return np.column_stack(
            [first, neighbours[rng.integers(starts[middle], starts[middle + 1])]]
        )

    return propose


def _new_links(key: str, share: float, links: Ints, n: int, propose: Callable[[], Ints]) -> Ints:
    """Take the first distinct proposals that are not yet links, until there are `share` as many."""
    wanted, old = round(share * len(links)), links @ [n, 1]
    found: Any = np.zeros(0, np.int64)
    for _ in range(_MOST_ROUNDS):
        pairs = np.sort(propose(), axis=1)
        codes = pairs[pairs[:, 0] < pairs[:, 1]] @ [n, 1]
        codes = np.append(found, codes[~np.isin(codes, old)])
        found = codes[np.sort(np.unique(codes, return_index=True)[1])]
        if len(found) >= wanted:
            return np.column_stack(np.divmod(found[:wanted], n))
    raise InputError(
        f"{key}={share:g} asks for {wanted:,} more links, and this network has room for about "
        f"{len(found):,}; lower it"
    )


def _with_links(network: Network, links: Ints) -> Network:
    """Give the same units other links. Old ones keep their ties, and new ones get the mean tie."""
    adjacency, ties = Network.from_edges(links[:, 0], links[:, 1], network.n).adjacency, None
    if not network.plain:
        new = adjacency - adjacency.multiply(network.adjacency)
        ties = network.ties.multiply(adjacency) + network.ties.data.mean() * new
    return Network(
        adjacency,
        name=network.name,
        synthetic=network.synthetic,
        ids=network.ids,
        source_hash=network.source_hash,
        ties=ties,
    )
