"""The built-in estimators, and their keys."""

from simlate.core.keys import Key, declared
from simlate.core.keys.parts import model_of
from simlate.estimation.estimators import Adjusted, Estimator, Hajek, HorvitzThompson, Paper
from simlate.estimation.ols import OLS

ESTIMATORS: dict[str, type[Estimator]] = {
    kind.name: kind for kind in (Paper, HorvitzThompson, Hajek, Adjusted, OLS)
}
_check = model_of(Estimator, ESTIMATORS, "an estimator; declare it with @simlate.estimator()")
KEYS = {"estimator": Key(_check, f"the estimator: {', '.join(ESTIMATORS)}, or FILE.py:NAME")}
KEYS |= declared(*ESTIMATORS.values())
