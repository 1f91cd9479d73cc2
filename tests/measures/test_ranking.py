import numpy as np
import pytest
from helpers import FALSE_ALARM
from matplotlib.figure import Figure
from scipy import stats

import simlate
from simlate.measures.paired import ranks


def test_ties_are_what_monte_carlo_error_cannot_separate():
    rng, parted = np.random.default_rng(0), 0
    for _ in range(200):
        first, second, wide = rng.normal(size=(3, 1, 400))
        found = ranks(np.array([np.nan * first, 2 * wide, first, first * (1 + 1e-14), second]))
        assert (found[0], found[1], found[2]) == (5, 4, found[3])
        parted += found[4] != found[2]
    assert stats.binomtest(parted, 200, 0.05).pvalue > FALSE_ALARM


def test_designs_are_ranked_on_one_population_against_one_target():
    keys = {"n": 800, "reps": 200, "spillover": 0.05, "estimator": ["hajek", "adjusted"]}
    ds = simlate.simulate("designs", **keys, assignment=["bernoulli", "cluster"])
    assert np.ptp(ds.truth.values) == 0
    table = simlate.rank(ds)
    assert table.assignment.tolist() == ["cluster"] * 2 + ["bernoulli"] * 2
    # With no covariates the two estimators are one.
    assert table["rank"].tolist() == [1, 1, 3, 3]
    best = ds.sel(assignment="cluster", estimator="hajek")
    assert (table.rmse[0], table.power[0]) == (best.rmse.item(), best.power.item())
    ax = simlate.plot.designs(ds, Figure().subplots()).axes[0]
    (points, _, (across, _)), labels = ax.containers[0], [text.get_text() for text in ax.texts]
    (low, _), (high, _) = across.get_segments()[2]
    assert (high - low) / 2 == pytest.approx(1.96 * best.empirical_se_mcse.item(), rel=1e-3)
    where = [best.empirical_se.item(), best.bias.item()]
    assert (
        points.get_xydata()[2].tolist()
        == list(ax.texts[labels.index("cluster, hajek")].xy)
        == where
    )
    assert ax.get_legend() is None
    assert f"the true effect is {best.truth.item():.3g}" in ax.get_title()
