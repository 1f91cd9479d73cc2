"""One real experiment, read and ready for the estimators."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from simlate.core.arrays import Bools, Floats, Ints
from simlate.core.errors import InputError, Notice, unknown
from simlate.core.usercode import is_builtin_class
from simlate.design.design import Design, describe_design
from simlate.design.propensities import PropensityModel
from simlate.estimation import Contrast, EstimandSpec, Sample
from simlate.estimation.estimators import Estimator
from simlate.exposure import BUILT_IN, IEM, Draws, Level, show_level
from simlate.exposure.base import ALL
from simlate.exposure.builtin import describe_exposure
from simlate.inputs.assembly import KernelCache, for_design, level_with_all_assigned
from simlate.inputs.covariates import Covariates
from simlate.inputs.frame import UnitFrame
from simlate.inputs.gaps import Gaps
from simlate.networks import Network
from simlate.networks.kernels import Kernel
from simlate.randomisation.p_values import Redrawing
from simlate.readers.tables.categories import Levels
from simlate.readers.tables.raw_table import clean
from simlate.readers.units import Units
from simlate.trial.request import ExposureRequest, Question, Request, complete


def takes_weights(estimator: Estimator) -> bool:
    """Tell whether an estimator weights each unit by its probability of being in a comparison."""
    return estimator.weighs and is_builtin_class(type(estimator))


@dataclass(frozen=True)
class Models:
    """An experiment's propensities, which its outcomes share. Each is made when first needed."""

    design: Design
    pooled_design: Design
    iem: IEM | None
    # The tests of attrition so far, which estimators and outcomes with the same gaps share.
    attrition: dict[Any, Any] = field(default_factory=dict)

    @cached_property
    def declared(self) -> PropensityModel:
        """Those of the design as it was declared."""
        return PropensityModel(self.design, self.iem)

    @cached_property
    def pooled(self) -> PropensityModel:
        """The same, but with one p where the blocks' observed shares may differ by chance."""
        same = self.pooled_design is self.design
        return self.declared if same else PropensityModel(self.pooled_design, self.iem)


@dataclass
class Experiment:
    """One outcome and one arm of a real experiment, under one instrumental exposure mapping (IEM).

    Attributes
    ----------
    draws : Draws
        The data as a batch of one. Missing values are zeros, which `members` keeps out of any sum.
    absent : dict of str to ndarray of bool, shape (n,)
        Where each variable is missing.
    inside : ndarray of bool, shape (n,)
        The subpopulation, before any unit is dropped from it.
    categories : list of str
        The labels that a text exposure's values stand for.
    labels : dict of str to str
        Its ``outcome`` and its ``arm``, where the keys ask for several.
    weights : ndarray, shape (n,), or None
        The sampling weights.
    in_comparison : ndarray, shape (n,), or None
        Each unit's probability of being in this arm or the control, where that differs.
    subgroups : Levels or None
    """

    request: Request
    question: Question
    frame: UnitFrame
    models: Models
    draws: Draws
    absent: dict[str, Bools]
    inside: Bools
    covariates: Covariates | None
    kernel_cache: KernelCache
    exposure: Floats | None = None
    categories: list[str] = field(default_factory=list)
    warnings: list[Notice] = field(default_factory=list)
    labels: dict[str, str] = field(default_factory=dict)
    weights: Floats | None = None
    in_comparison: Floats | None = None
    subgroups: Levels | None = None

    @property
    def design(self) -> Design:
        """The design."""
        return self.models.design

    @property
    def iem(self) -> IEM | None:
        """The IEM; None if there is no exposure, or if it is a column."""
        return self.models.iem

    @property
    def sums_observed(self) -> bool:
        """Whether a sum over neighbours takes those who have the value, and drops no unit."""
        return self.request.data.sources.missing == "observed"

    @property
    def units(self) -> Units:
        """The unit table, with the variables that the keys name."""
        assert self.frame.units is not None
        return self.frame.units

    @property
    def network(self) -> Network:
        """The units' network."""
        return self.design.network

    @property
    def radius(self) -> int:
        """How far the exposure, and an indirect effect, reach."""
        return self.iem.radius if self.iem else self.request.exposure.parameters.get("radius", 1)

    @property
    def z(self) -> Floats:
        """The assignments, NaN where missing, shape (n,)."""
        return np.where(self.absent["z"], np.nan, self.draws.z[:, 0])

    @property
    def model(self) -> PropensityModel:
        """The propensities that follow from the design and the IEM."""
        return self.models.declared

    @property
    def pooled(self) -> PropensityModel:
        """Those that an estimator which does not weight assumes."""
        return self.models.pooled

    @property
    def has_d(self) -> bool:
        """Whether take-up was observed."""
        return "d" in self.absent

    @property
    def is_constant(self) -> bool:
        """Whether every unit that has an outcome has the same one."""
        return not np.ptp(self.draws.y[~self.absent["y"]])

    def level(self, value: Any) -> Level:
        """Turn a value of `t` or `t0` into a level of `exposure`."""
        if self.categories:
            if clean(value) not in self.categories:
                raise unknown("exposure", value, self.categories)
            return self.categories.index(clean(value))
        if value == ALL and self.iem:
            return level_with_all_assigned(self.iem, self.design, self.inside)
        parts = 1 if self.exposure is None or self.exposure.ndim == 2 else self.exposure.shape[2]
        if np.size(value) != parts or isinstance(value, str):
            form = "a number" if parts == 1 else f"[[{','.join('1' * parts)}]], a number a part"
            raise InputError(f"{value!r} is not a value of this exposure; write {form}")
        return value  # type: ignore[no-any-return]

    def under(self, request: Request, iem: IEM | None = None) -> "Experiment":
        """Give the same data under the IEM of another request, or under `iem`."""
        iem = iem or build_iem(request.exposure, self.units, self.has_d, self.design)
        require_saturations(iem, self.draws)
        return replace(
            self,
            request=request,
            question=complete(request.question, iem is not None, iem, self.design.saturations),
            absent={key: x for key, x in self.absent.items() if key != "exposure"},
            models=replace(self.models, iem=iem),
            exposure=iem(self.draws, self.network) if iem else None,
            categories=[],
        )

    @property
    def gaps(self) -> Gaps:
        """The missing values, and how they are treated."""
        return Gaps(self.absent, self.network, self.iem, self.radius, self.sums_observed)

    def members(self, contrasts: Sequence[Contrast], sums: bool = True) -> tuple[Ints, int]:
        """Find the subpopulation less the units whose contrasts need a missing value.

        Unless `sums`, an indirect effect takes a unit's own outcome and its neighbours' Z.

        Returns
        -------
        members : ndarray of int, shape (m,)
        dropped : int
        """
        kept, summed = self.inside.copy(), {c.variable for c in contrasts if c.sums and sums}
        for key, hit in self.gaps.affected(contrasts, sums).items():
            if (count := np.count_nonzero(hit & self.inside)) and not self.frame.drop:
                other = ", and missing=observed sums over the rest" if key in summed else ""
                raise InputError(
                    f"{self.units.gaps(key, np.flatnonzero(self.absent[key]))}, which affects "
                    f"{count:,} in the subpopulation; missing=drop leaves those out of it and "
                    f"keeps them in the network{other}"
                )
            kept &= ~hit
        if not kept.any():
            raise InputError(
                "the subpopulation is empty once missing values are dropped; change it"
            )
        return np.flatnonzero(kept), int(self.inside.sum() - kept.sum())

    def kernels(self, members: Ints) -> dict[int, Kernel]:
        """Give a subpopulation's kernel at each bandwidth, in the order asked."""
        return self.kernel_cache.kernels(self.design, members, self.radius)

    def redrawing(self) -> Redrawing:
        """Say how a randomisation test redraws the assignment."""
        request = self.request
        known_p, seed = request.design.keys.p is not None, request.data.observed.seed
        return Redrawing(self.design, ~self.absent["z"], known_p, seed, request.method.test_draws)

    def sample(self, members: Ints, t: Any, t0: Any, at_z: int | str) -> Sample:
        """Restrict the data to a subpopulation, with cells at the given exposures."""
        levels = [0 if value is None else self.level(value) for value in (t, t0)]
        spec = EstimandSpec.on(self.network, members, self.radius, levels[0], levels[1], at_z)
        return self.sample_for(spec)

    def sample_for(self, spec: EstimandSpec) -> Sample:
        """Restrict the data as a specification says."""
        return Sample(self.draws, self.exposure, spec)


def require_saturations(iem: IEM | None, draws: Draws) -> None:
    """Refuse ``iem=saturation`` where the data do not say which share each cluster drew."""
    if iem and "saturation" in iem.reads and draws.saturation is None:
        raise InputError(
            "iem=saturation needs the share that each cluster drew; add it to the unit table as "
            "the column saturation, with the values of saturations"
        )


def level_label(t: Any) -> Any:
    """Write an exposure for a table."""
    return np.nan if t is None else show_level(t) if isinstance(t, tuple) else t


def build_iem(exposure: ExposureRequest, units: Units, has_d: bool, design: Design) -> IEM | None:
    """Make the IEM that was asked for, if any. An exposure that is a column must not come here."""
    recipe = exposure.recipe
    if recipe is None and exposure.column is not None:
        raise unknown("exposure", exposure.column, [*BUILT_IN, *units.columns])
    if recipe is None:
        return None
    for key in exposure.parameters.keys() - set(recipe.parameters()):
        raise InputError(f"{key} has no effect on the exposure {recipe.label}; leave it out")
    iem = for_design(recipe.build(exposure.parameters, {}), design)
    if iem.reads == {"d"} and not has_d:
        raise InputError(
            f"the exposure {recipe.label} counts treated units; name their column with d"
        )
    return iem


def assumptions(data: Experiment) -> list[str]:
    """Describe the design, and then any exposure."""
    design, request = describe_design(data.design), data.request
    if "arm" in data.labels:
        control = request.data.comparisons.control
        design = f"{design[:-1]}, in the comparison of {data.labels['arm']} with {control}."
    if not request.design.stated:
        design += " If yours was not like that, set assignment, strata or clusters."
    exposure = describe_exposure(data.iem) if data.iem else ""
    if data.iem is None and data.exposure is not None:
        exposure = data.units.name("exposure")
    return [design, *([f"A unit's exposure: {exposure}."] if exposure else [])]
