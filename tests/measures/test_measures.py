import numpy as np
import pandas as pd
import pytest
import xarray as xr
from conftest import REFERENCE
from helpers import assert_within_error
from scipy import stats

from simlate.measures.performance import MEASURES, REJECTIONS, measure
from simlate.measures.pooling import mean_across

DIMS = ("run", "population")
Z = stats.norm.ppf(0.975)


def repetitions(estimate, se, truth, **more):
    dims = ("run", "rep")[-np.ndim(estimate) :]
    columns = {
        "estimate": estimate,
        "se": se,
        "lower": estimate - Z * se,
        "upper": estimate + Z * se,
    }
    return xr.Dataset({k: (dims, v) for k, v in columns.items()} | {"truth": truth, **more})


def test_measures_match_rsimsum():
    data = pd.read_csv(REFERENCE / "measures/repetitions.csv")
    expected = pd.read_csv(REFERENCE / "measures/expected.csv", index_col="measure")
    found = measure(repetitions(data.estimate.values, data.se.values, 0.5))
    names = {
        "thetamean": "mean_estimate",
        "thetamedian": "median_estimate",
        "bias": "bias",
        "rbias": "relative_bias",
        "empse": "empirical_se",
        "mse": "mse",
        "modelse": "model_se",
        "relerror": "model_se_relative_error",
        "cover": "coverage",
        "becover": "bias_eliminated_coverage",
        "power": "power",
    }
    squared = {"se2mean": "model_se", "se2median": "median_model_se"}
    assert set(expected.dropna(how="all").index) == {*names, *squared, "nsim"}
    for theirs, ours in names.items():
        value, mcse = expected.loc[theirs]
        assert found[ours] == pytest.approx(value, rel=1e-9), theirs
        if not np.isnan(mcse):
            assert found[f"{ours}_mcse"] == pytest.approx(mcse, rel=1e-9), theirs
    for theirs, ours in (squared | {"mse": "rmse"}).items():
        assert found[ours] ** 2 == pytest.approx(expected.value[theirs], rel=1e-9)


def test_each_monte_carlo_error_is_the_spread_over_runs():
    rng, runs = np.random.default_rng(0), 600
    estimate = rng.normal(1.2, 0.5, (runs, 2000))
    found = measure(repetitions(estimate, rng.uniform(0.4, 0.6, estimate.shape), 1.0))
    for name in MEASURES.keys() - {"unbounded_share", *REJECTIONS}:
        ratio = found[name].std(ddof=1) / (found[f"{name}_mcse"] ** 2).mean() ** 0.5
        assert_within_error(ratio, 1, (2 * (runs - 1)) ** -0.5)


def test_failed_repetitions_leave_only_the_measures_that_need_them():
    estimate = np.array([1.0, 2.0, 6.0, np.nan])
    found = measure(repetitions(estimate, np.array([1.0, 0.1, np.nan, np.nan]), 1.0))
    assert found.bias == 2
    assert found.median_bias == 1
    assert found.median_absolute_error == 1
    assert found.rmse == pytest.approx((26 / 3) ** 0.5)
    assert found.coverage == 0.5
    assert found.coverage_mcse == pytest.approx((0.25 / 2) ** 0.5)
    assert found.length == pytest.approx(1.1 * Z)


def test_no_repetition_gives_no_measure():
    nothing = np.full(5, np.nan)
    assert measure(repetitions(nothing, nothing, 1.0)).to_dataarray().isnull().all()


@pytest.mark.parametrize("between", [0, 3])
@pytest.mark.parametrize("count", [2, 5])
def test_the_interval_of_a_mean_over_populations_covers(count, between):
    rng, runs = np.random.default_rng(0), 20_000
    values = xr.DataArray(rng.normal(0, np.hypot(1, between), (runs, count)), dims=DIMS)
    mean, error = mean_across(values, xr.ones_like(values))
    assert error.min() == pytest.approx(count**-0.5)
    missed = (abs(mean) > stats.t.ppf(0.975, count - 1) * error).mean()
    assert_within_error(max(missed, 0.05), 0.05, (0.05 * 0.95 / runs) ** 0.5)


def test_the_integrators_error_enters_that_of_the_bias():
    found = measure(repetitions(np.array([0.0, 6.0]), np.ones(2), 0.0, truth_mcse=4.0))
    assert found.bias_mcse == pytest.approx(5)
