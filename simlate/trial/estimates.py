"""One estimator's point estimates of one effect, for one outcome and one arm."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from simlate.core.arrays import Floats, Ints
from simlate.core.errors import InputError, Notice, counted, first_few
from simlate.core.usercode import is_builtin_class
from simlate.estimation import Contrast, EstimandSpec, Fit, Methods, Sample, contrasts_of, fit
from simlate.estimation.contents import Analysed
from simlate.estimation.contrasts import subtract
from simlate.estimation.estimands import MARGINAL
from simlate.estimation.estimator_warnings import (
    ABOUT_CELLS,
    EXTRAPOLATES,
    FEW_EVENTS,
    estimator_warnings,
)
from simlate.estimation.estimators import OLS, Estimator
from simlate.estimation.function_estimator import WholeEstimator
from simlate.estimation.user_checks import (
    drawing_elsewhere,
    is_reported,
    none_of_its_own,
    own_results,
    raise_first_fault,
    same_results,
    unused_by,
)
from simlate.exposure import Constant, Draws, show_level
from simlate.exposure.base import ALL, tidied
from simlate.exposure.builtin import exposures_of
from simlate.inputs.assembly import Assembly, members_for
from simlate.randomisation.p_values import randomisation_p_values
from simlate.trial.attrition import missing_warnings
from simlate.trial.experiment import Experiment, level_label, takes_weights

_MOST_CHECKED = 50_000
_EXPOSURE_IS_COLUMN = (
    "methods=randomisation redraws Z, and an exposure that is a column is then unknown; set iem to "
    "the mapping that made it, as in iem=any"
)


class Target(NamedTuple):
    """What one estimate is of: an exposure level, a subgroup or a difference of two, an estimand.

    The first two are None where the keys do not ask for them.
    """

    t: Any
    subgroup: str | None
    estimand: str


class Estimation:
    """The estimates of one effect, from which tables at any bandwidth follow.

    Parameters
    ----------
    labels : dict of str to str
        The estimands, each with its name in the table.
    said : collection of str
        The codes of the warnings that the same analysis of another outcome has given.

    Attributes
    ----------
    specs, samples : dict
        The specification of the estimands, and the data under it, by exposure level and subgroup.
    fits : dict of Target to Fit
    redrawn : dict
        The randomisation p-values, if any were needed, by target and bandwidth.
    notices : list of Notice
    """

    def __init__(
        self,
        experiment: Experiment,
        labels: dict[str, str],
        estimator: Estimator,
        said: Collection[str] = (),
    ) -> None:
        self.experiment, self.labels, self.estimator = experiment, labels, estimator
        self.contrasts, self.notices = contrasts_of(labels), list[Notice]()
        model, request = (
            experiment.model if estimator.weighs else experiment.pooled,
            experiment.request,
        )
        absent = {"d": np.ones(experiment.network.n, bool)} | experiment.absent
        own, seed = request.method.inference.own, request.data.observed.seed
        self.assembly = Assembly(estimator, model, experiment.covariates, bool(own), absent, seed)
        self.members = self._members()
        self.kernels = experiment.kernels(self.members)
        self.specs = dict(self._specs())
        self.samples = {where: experiment.sample_for(spec) for where, spec in self.specs.items()}
        self.fits = self._fit(self.samples)
        raise_first_fault(self.fits.values())
        self.notices += self._of_own_code()
        self.redrawn: dict[tuple[Target, int], float] = {}
        if experiment.request.method.randomisation:
            self._redraw(required=True)
        for where, spec in self.specs.items():
            self.notices += self._warnings(*where, spec, {*said, *(x.code for x in self.notices)})

    def _of_own_code(self) -> list[Notice]:
        """Warn of a user's estimator or method that the seed does not fix, or that is misread."""
        inference, estimator = self.experiment.request.method.inference, self.estimator
        if not inference.own and is_builtin_class(type(estimator)):
            return []
        methods = Methods(tuple(inference.own), inference.level, None, inference.own)
        kernel = next(iter(self.kernels.values()))
        first, again = (
            own_results(x, kernel, methods, estimator) for x in (self.fits, self._fit(self.samples))
        )
        found = [drawing_elsewhere(x) for x in first if not same_results(first[x], again[x])]
        return [*found, *unused_by(estimator, self.fits, inference.methods)]

    def _members(self) -> Ints:
        data, estimator = self.experiment, self.estimator
        complete, dropped = data.members(self.contrasts, estimator.sums)
        # Over all that was asked for, as in a study.
        asked = data.question.estimands
        members, of_covariates = members_for(
            estimator,
            data.covariates,
            data.frame,
            complete,
            data.radius,
            asked,
            observed=data.sums_observed,
        )
        self.notices += missing_warnings(
            data, self.contrasts, estimator.sums, dropped, of_covariates
        )
        return members

    def _specs(self) -> Iterator[tuple[tuple[Any, str | None], EstimandSpec]]:
        """Specify the estimands at each exposure and in each subgroup, refusing an empty cell."""
        data, question, contrast = self.experiment, self.experiment.question, self.contrasts[0]
        conditional = contrast.uses_exposure and not isinstance(data.iem, Constant)
        for t in question.t if contrast.uses_exposure else [None]:
            bare = data.sample(self.members, t, question.t0, question.at_z or 0)
            if not isinstance(self.estimator, OLS):
                _refuse_empty(data, bare, contrast)
            elif t is not None and len(data.categories) > 2:
                raise InputError("estimator=ols needs an exposure of numbers, or of two categories")
            spec = data.gaps.over_observed(bare.spec, self.contrasts)
            for subgroup, weights in self._weights().items():
                prepared = self.assembly.prepare(replace(spec, weights=weights), list(self.labels))
                if subgroup is None and prepared.weightings:
                    _refuse_trimmed(data.sample_for(prepared), contrast)
                yield (t if conditional else None, subgroup), prepared

    def _weights(self) -> dict[str | None, Floats | None]:
        """Give the members' weights for each subgroup, which are zero outside it."""
        data = self.experiment
        weights = None if data.weights is None else data.weights[self.members]
        if data.in_comparison is not None and takes_weights(self.estimator):
            weights = (1 if weights is None else weights) / data.in_comparison[self.members]
        if data.subgroups is None:
            return {None: weights}
        names, codes = data.subgroups
        each = np.ones(len(self.members)) if weights is None else weights
        # A value that no unit of the subpopulation has is no subgroup.
        present = np.unique(codes[data.inside & (codes >= 0)])
        return {names[k]: each * (codes[self.members] == k) for k in present}

    def _fit(self, samples: Mapping[tuple[Any, str | None], Sample]) -> dict[Target, Fit]:
        """Estimate every target on a batch, with each subgroup's difference from the first."""
        found: dict[Target, Fit] = {}
        for t in dict.fromkeys(t for t, _ in self.specs):
            groups = {
                subgroup: fit(sample, list(self.labels), self.estimator)
                for (level, subgroup), sample in samples.items()
                if level == t
            }
            first, *others = groups
            for other in others:
                gaps = {x: subtract(groups[other][x], groups[first][x]) for x in self.labels}
                groups[f"{other} - {first}"] = gaps
            found |= {Target(t, k, x): one for k, fits in groups.items() for x, one in fits.items()}
        return found

    def _redraw(self, *, required: bool) -> None:
        """Find the randomisation p-values, unless the cells cannot be redrawn."""
        data = self.experiment
        iem = data.iem if self.contrasts[0].uses_exposure else None
        if self.contrasts[0].uses_exposure and iem is None:
            if required:
                raise InputError(_EXPOSURE_IS_COLUMN)
            return

        def estimate(draws: Draws) -> dict[Target, Fit]:
            exposure = exposures_of(iem, draws, data.network, self.members) if iem else None
            return self._fit({k: Sample(draws, exposure, spec) for k, spec in self.specs.items()})

        self.redrawn = randomisation_p_values(data.draws, estimate, self.kernels, data.redrawing())

    @property
    def unchecked(self) -> str:
        """Why redraws cannot, or do not, try its robust intervals; empty if they do."""
        data, method = self.experiment, self.experiment.request.method
        if self.estimator.whole:
            return "an estimator of the whole experiment has no variable to hold fixed"
        if self.contrasts[0].uses_exposure and (data.iem is None or data.model.responsive):
            what = "is a column" if data.iem is None else "reads take-up or outcomes"
            return f"an exposure that {what} cannot be redrawn"
        if method.inference.redraws:
            return ""
        if not is_builtin_class(type(self.estimator)):
            return "your estimator may be slow; methods=calibrated checks it"
        if data.network.n > _MOST_CHECKED:
            return f"there are over {_MOST_CHECKED:,} units; methods=calibrated checks it"
        return ""

    def describe(self, target: Target) -> str:
        """Name an estimate in a message."""
        labels, words = self.experiment.labels, [self.labels[target.estimand]]
        words += [f"at t={level_label(target.t)}"] if target.t is not None else []
        words += [f"of arm {labels['arm']}"] if "arm" in labels else []
        words += [f"on {labels['outcome']}"] if "outcome" in labels else []
        words += [f"for {target.subgroup}"] if target.subgroup is not None else []
        return " ".join(words)

    def _warnings(
        self, t: Any, subgroup: str | None, spec: EstimandSpec, said: set[str]
    ) -> list[Notice]:
        sample, estimator = self.samples[t, subgroup], self.estimator
        if not spec.untrimmed_size:
            return []
        targets = {name: Target(t, subgroup, name) for name in self.labels}
        labels = {name: self.describe(target) for name, target in targets.items()}
        widest, methods = max(self.kernels), self.experiment.request.method.inference.built_in
        model, columns = self.assembly.model, self.assembly.columns
        fits, kernel = {name: self.fits[x] for name, x in targets.items()}, self.kernels[widest]
        case = Analysed(model, estimator, sample, labels, kernel, methods, columns, fits)
        notices = list(estimator_warnings(case, said))
        if isinstance(t, str) and t == ALL and isinstance(estimator, OLS):
            # There is no cell at that exposure, and none is used.
            notices = [x for x in notices if x.code not in ABOUT_CELLS] + [EXTRAPOLATES]
        if thin := [name for name, found in fits.items() if found.thin[0]]:
            # Advice on how to get a better interval would mislead where there can be none.
            notices = [x for x in notices if x.code not in ("small_cells", "many_covariates")]
            notices.append(_no_variance(sample, labels[thin[0]], fits[thin[0]]))
        method = self.experiment.request.method
        if not self.unchecked and (method.inference.corrects or not method.chosen):
            # The redraws say more than a rule of thumb does.
            notices = [x for x in notices if x.code != FEW_EVENTS]
        for k, notice in enumerate(notices):
            if notice.code == FEW_EVENTS:
                if not self.redrawn:
                    self._redraw(required=False)
                notices[k] = _with_p_value(notice, self.redrawn.get((targets[notice.key], widest)))
        return notices


class WholeEstimation(Estimation):
    """The estimates of an estimator of the whole experiment: those in `labels`, or else all."""

    def _members(self) -> Ints:
        data, own = self.experiment, [Contrast(MARGINAL, "y")]
        self._inside, dropped = data.members(own)
        self._inside, of_covariates = members_for(
            self.estimator, data.covariates, data.frame, self._inside, data.radius, ()
        )
        self.notices += missing_warnings(data, own, False, dropped, of_covariates)
        return np.arange(data.network.n)

    def _specs(self) -> Iterator[tuple[tuple[Any, str | None], EstimandSpec]]:
        spec = self.experiment.sample(self._inside, None, None, 0).spec
        yield (None, None), self.assembly.prepare(spec, ())

    def _fit(self, samples: Mapping[tuple[Any, str | None], Sample]) -> dict[Target, Fit]:
        estimator, sample, asked = self.estimator, samples[None, None], list(self.labels)
        assert isinstance(estimator, WholeEstimator)
        found = estimator.estimate(sample, asked or None)
        if sample.draws is self.experiment.draws:
            raise_first_fault(found.values() or estimator.estimate(sample, [""]).values())
            found = {name: one for name, one in found.items() if is_reported(one)}
            if not found:
                raise none_of_its_own(estimator, asked, list(estimator.estimate(sample, None)))
            if lacking := [name for name in asked if name not in found]:
                text = f"The estimator {estimator.name} does not give {', '.join(lacking)}."
                self.notices.append(Notice("never_estimated", text))
            self.labels = {name: name for name in found}
        return {Target(None, None, name): one for name, one in found.items()}

    def _redraw(self, *, required: bool) -> None:
        data = self.experiment
        if data.iem is None and data.exposure is not None:
            raise InputError(_EXPOSURE_IS_COLUMN)

        def estimate(draws: Draws) -> dict[Target, Fit]:
            exposure = partial(exposures_of, data.iem, draws, data.network) if data.iem else None
            return self._fit({k: Sample(draws, exposure, spec) for k, spec in self.specs.items()})

        self.redrawn = randomisation_p_values(data.draws, estimate, self.kernels, data.redrawing())

    def _warnings(
        self, t: Any, subgroup: str | None, spec: EstimandSpec, said: set[str]
    ) -> list[Notice]:
        return []


def _with_p_value(notice: Notice, p: float | None) -> Notice:
    """Add to a warning of few events the p-value that can be trusted, if there is one."""
    if p is None:
        return notice
    return notice._replace(
        text=f"{notice.text} The randomisation p-value, which is exact if no assignment moves any "
        f"outcome, is {p:.3f}."
    )


def _no_variance(sample: Sample, label: str, found: Fit) -> Notice:
    a, b = sample.support(found.cells)[:, 0]
    parts = "units" if sample.spec.clusters is None else "clusters"
    remedy = "fewer covariates" if min(a, b) > 1 else "a wider subpopulation, or another t"
    return Notice(
        "no_interval",
        f"The cells of {label} hold {a:,.0f} and {b:,.0f} {parts}, too few for a standard error "
        f"or a p-value. Use {remedy}.",
    )


def _refuse_empty(experiment: Experiment, sample: Sample, contrast: Contrast) -> None:
    cells = sample.cells(contrast)
    if cells.size_a[0] and cells.size_b[0]:
        return
    z, t = sample.spec.conditions(contrast)[int(cells.size_a[0] > 0)]
    if t is None or sample.exposure is None:
        raise InputError(f"no unit of the subpopulation has Z={z}; check z and subpopulation")

    def named(level: Any) -> str:
        return experiment.categories[int(level)] if experiment.categories else show_level(level)

    seen = [named(level) for level in np.unique(tidied(sample.exposure[:, 0]), axis=0)]
    own = "" if z is None else f"Z={z} and "
    raise InputError(
        f"no unit of the subpopulation has {own}exposure {named(t)}; its exposures are "
        f"{first_few(seen, 12)}, so change t, t0 or subpopulation"
    )


def _refuse_trimmed(sample: Sample, contrast: Contrast) -> None:
    cells = sample.cells(contrast)
    if not (cells.size_a * cells.size_b).all():
        raise InputError(
            f"a cell is empty among the {counted(sample.spec.size(contrast), 'unit')} that "
            "have a propensity of at least trim for both cells; change t, t0, iem or trim"
        )
