"""An estimator applied to a sample, which is what the warnings look at."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from simlate.core.arrays import Sparse
from simlate.design.propensities import PropensityModel
from simlate.estimation.contrasts import Fit
from simlate.estimation.estimands import Contrast, contrasts_of
from simlate.estimation.estimators import Estimator
from simlate.estimation.sample import Sample
from simlate.estimation.specification import EstimandSpec


@dataclass(frozen=True)
class Analysed:
    """An estimator applied to a sample: the real data, or a few draws of a scenario.

    Attributes
    ----------
    labels : mapping of str to str
        The estimands, each with what a message calls it.
    kernel : matrix, shape (m, m)
        That of the widest bandwidth.
    columns : mapping of str to sparse matrix
        The covariates that the estimator adjusts for.
    fits : mapping of str to Fit, optional
        The estimates by estimand, if they have been made already.
    """

    model: PropensityModel
    estimator: Estimator
    sample: Sample
    labels: Mapping[str, str]
    kernel: Sparse
    methods: Sequence[str]
    columns: Mapping[str, Sparse]
    fits: Mapping[str, Fit] | None = None

    @property
    def spec(self) -> EstimandSpec:
        """The specification of the estimands."""
        return self.sample.spec

    @property
    def contrasts(self) -> list[Contrast]:
        """The contrasts that the estimands need."""
        return contrasts_of(self.labels)

    @property
    def uncorrected(self) -> bool:
        """Whether the paper's intervals are given, with no robust one beside them."""
        return bool(self.methods) and "robust" not in self.methods
