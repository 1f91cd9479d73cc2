"""The finer instrumental exposure mapping (IEM) that another is tested against."""

from typing import Annotated, Any

import numpy as np

from simlate.config.keys import Key, Section, declared, whole
from simlate.core.arrays import Bools, Ints
from simlate.design.design import Design
from simlate.exposure import BUILT_IN, IEM, ClusterSaturation, IEMSpec, check_iem_spec
from simlate.exposure.builtin import Exposures, codes
from simlate.networks import Network

AUTO = "auto"
NO_REFINEMENT = "no built-in IEM is finer on this network; set against"
_DRAWS, _SEED = 48, 0x91107


class Testing(Section):
    """The keys of the IEM test."""

    against: Annotated[
        IEMSpec | None,
        Key(check_iem_spec, "the finer exposure mapping against which iem is tested, or auto"),
    ] = None
    test_draws: Annotated[
        int, Key(whole(19, 100_000), "the number of redraws in a randomisation test")
    ]


KEYS = declared(Testing)


def natural_refinement(iem: IEM, network: Network) -> tuple[str, IEM] | None:
    """Find the coarsest built-in IEM that is finer than `iem`, with its name.

    The candidates are the count, the count at each distance, and the same with one more distance.
    """
    radius = iem.radius
    options = [("count", radius), *(("rings", k) for k in (radius, radius + 1) if k > 1)]
    # Ties have weights only at distance 1.
    for kind, reach in (x for x in options if x[1] == 1 or not network.weighted):
        finer = BUILT_IN[kind](radius=reach)
        if adds_to(iem, finer, network):
            return f"{kind}(radius={reach})" if reach > 1 else kind, finer
    return None


def adds_to(iem: IEM, against: IEM, network: Network) -> bool:
    """Tell whether `against` can differ where a unit's Z and `iem` do not, whatever the design."""
    if isinstance(iem, ClusterSaturation) or isinstance(against, ClusterSaturation):
        # A saturation is no function of Z, so it differs from anything that is, bar a constant.
        return bool(against.reads) and type(iem) is not type(against)
    rng = np.random.default_rng(_SEED)
    # More draws on a small network, where few units can show it.
    count = max(_DRAWS, min(1000, 50_000 // network.n))
    z = rng.random((network.n, count)) < np.linspace(0, 1, count)
    # A few units mostly settle it.
    sets = (np.arange(0, network.n, step) for step in dict.fromkeys((1 + network.n // 2000, 1)))
    return any(_differs(iem, against, network, z, units).any() for units in sets)


def informative(design: Design, iem: IEM, against: IEM) -> Bools:
    """Mark the units whose finer exposure varies while their own Z and `iem` stay, shape (n,).

    It is judged on a few fixed draws of the design, and never on the observed assignment.
    """
    z = design.sample(np.random.default_rng(_SEED), _DRAWS)
    return _differs(iem, against, design.network, z, np.arange(design.network.n))


def _differs(iem: IEM, against: IEM, network: Network, z: Any, units: Ints) -> Bools:
    """Mark the `units` for which two draws agree in Z and `iem`, and differ in `against`."""
    coarse, fine = (Exposures(one, network, units)(z) for one in (iem, against))
    cell = codes(coarse, z[units])
    order = cell.argsort(axis=1)

    def steps(values: Ints) -> Bools:
        return np.asarray(np.diff(np.take_along_axis(values, order, axis=1), axis=1) != 0)

    return np.asarray((steps(codes(fine)) & ~steps(cell)).any(axis=1))
