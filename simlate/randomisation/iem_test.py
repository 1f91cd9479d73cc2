"""The exact test of an instrumental exposure mapping (IEM) against a finer one.

It is a conditional randomisation test, and serves a study as it does real data.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from simlate.core.arrays import Bools, Floats, Ints, Sparse
from simlate.core.errors import UserCodeError
from simlate.design.design import Design
from simlate.estimation.regression import Regressors
from simlate.exposure import IEM, ClusterSaturation, Constant
from simlate.exposure.base import reads_responses
from simlate.exposure.builtin import Exposures, codes, is_built_in
from simlate.networks import Network
from simlate.randomisation.focal import choose_focal_units, randomisation_units
from simlate.randomisation.p_values import RandomisationResult, randomisation_test
from simlate.randomisation.redraws import Redraws, Uniforms
from simlate.randomisation.refinement import informative

_SWEEPS = 3
_ROUNDING = 1e-9


class UntestableError(Exception):
    """A test cannot be made. The message completes the sentence "Not tested, as ..."."""


def refuse_responsive(network: Network, iem: IEM, against: IEM) -> None:
    """Raise `UntestableError` unless both are functions of Z alone."""
    if isinstance(against, ClusterSaturation) and against is not iem:
        raise UntestableError("redraws cannot change the saturations; use against=count")
    for what, one in (("the IEM", iem), ("against", against)):
        if reads_responses(one, network):
            raise UntestableError(
                f"{what} reads take-up or outcomes, which are unknown under a redrawn Z"
            )


class IEMTestResult(NamedTuple):
    """Each variable's test, and whether any redraw changed the finer IEM, shape (reps,)."""

    test: RandomisationResult
    moved: Bools


@dataclass(frozen=True, eq=False)
class IEMTest:
    """Tests that a variable depends on Z only through a unit's own Z and exposure.

    The statistic is the covariance, over focal units, of the finer exposure with the variable's
    residual from their cells and covariates. Under the null no redraw would change that residual.

    Attributes
    ----------
    iem, against : Exposures
        Those of the focal units that count in the statistic.
    draws : int
    """

    redraws: Redraws
    iem: Exposures
    against: Exposures
    regressors: Regressors
    draws: int

    @classmethod
    def plan(
        cls,
        design: Design,
        iem: IEM,
        against: IEM,
        members: Bools,
        covariates: Mapping[str, Sparse],
        draws: int,
        *,
        known_p: bool = True,
        counted: Bools | None = None,
    ) -> "IEMTest":
        """Choose focal units among `members`, shape (n,), or raise `UntestableError`.

        Those who are not `counted` leave the statistic only afterwards, so that which outcomes are
        missing has no say in the choice.
        """
        network, drawn_units = design.network, randomisation_units(design, known_p)
        refuse_responsive(network, iem, against)
        if isinstance(iem, ClusterSaturation) and drawn_units is not None:
            # Redraws that keep each cluster's number assigned keep its saturation too.
            iem, drawn_units = Constant(), replace(drawn_units, shares=None)
        if drawn_units is None:
            raise UntestableError(
                f"assignment={design.scheme.name} cannot be redrawn in part unless it writes "
                "randomisation, which says what it draws"
            )
        candidates = members & informative(design, iem, against)
        focus = choose_focal_units(drawn_units, network, iem, against, candidates)
        focal = focus.focal if counted is None else focus.focal[counted[focus.focal]]
        if len(focal) < 2:
            raise UntestableError(
                "the design leaves under two focal units whose finer exposure can change while "
                "their own Z and exposure stay"
            )
        sizes = (network.sizes(radius) for radius in sorted({1, against.radius}))
        columns = [*(sparse.csr_array(1.0 * x[:, None]) for x in sizes), *covariates.values()]
        regressors = Regressors.of(
            {str(k): x[focal] for k, x in enumerate(columns)}, np.ones(len(focal), bool)
        )
        coarse, fine = (Exposures(one, network, focal) for one in (iem, against))
        return cls(Redraws(drawn_units, focus, iem, network), coarse, fine, regressors, draws)

    @property
    def size(self) -> int:
        """The number of focal units."""
        return len(self.iem.units)

    def __call__(self, z: Floats, variables: Sequence[Floats], uniforms: Uniforms) -> IEMTestResult:
        """Test each variable, shape (n, reps); the results have shape (variables, reps)."""
        focal, exposure, finer = self.iem.units, self.iem(z), self.against(z)[:, :, None]
        cells = _numbered_cells(codes(exposure, z[focal]))
        residuals = np.array([self._residuals(x[focal], cells) for x in variables])
        sums, moved = [], np.zeros(z.shape[1], bool)
        for redrawn in self.redraws(z, self.draws, uniforms):
            # From the observed value, so that what does not move adds exactly nothing.
            change = self.against(redrawn) - finer
            moved = moved if moved.all() else moved | change.any(axis=(0, 2, 3))
            sums.append(np.einsum("vir,irbp->vrbp", residuals, change))
            if not is_built_in(self.iem.iem) and (self.iem(redrawn) != exposure[:, :, None]).any():
                raise UserCodeError(
                    f"the IEM {getattr(self.iem.iem, 'name', '')} changes with units beyond its "
                    f"radius of {self.iem.iem.radius}, or at random; declare a larger radius, and "
                    "use no random numbers"
                )
        statistics = np.concatenate(sums, axis=2).swapaxes(2, 3)
        # A change that is the same throughout each cell leaves only rounding error.
        noise = _ROUNDING * np.abs(residuals).max(axis=1)[..., None, None]
        return IEMTestResult(randomisation_test(statistics * (np.abs(statistics) > noise)), moved)

    def _residuals(self, values: Floats, cells: Ints) -> Floats:
        """Remove the cells' means and the covariates in turn. Any residual keeps the test exact."""
        sizes = np.bincount(cells)

        def centred(x: Floats) -> Floats:
            means = np.bincount(cells, x.ravel()) / sizes
            return np.asarray(x - means[cells].reshape(x.shape))

        left = first = centred(values - values[:1])
        for _ in range(_SWEEPS):
            left = centred(self.regressors.residuals(left))
        # Where the covariates fit the few focal units exactly, they would leave nothing to test.
        left = left if len(values) > 2 * (self.regressors.rank + 1) else first
        return np.asarray(left * (np.abs(left).max(axis=0) > _ROUNDING * np.ptp(values, axis=0)))


def _numbered_cells(cell_codes: Ints) -> Ints:
    """Number the cells of all repetitions apart, from codes of shape (focal, reps); flattened."""
    reps = cell_codes.shape[1]
    level = np.unique(cell_codes.ravel(), return_inverse=True)[1].reshape(cell_codes.shape)
    return np.asarray(np.unique((level * reps + np.arange(reps)).ravel(), return_inverse=True)[1])
