import numpy as np
import pytest
import textbook
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from simlate import InputError, ResultWarning, simulate
from simlate.core.streams import Stream
from simlate.estimation import ESTIMANDS
from simlate.simulation.study import prepare

# Small enough for redraws, empty cells and negative variances all to occur.
ROUGH = {"dgp": "dgp1", "n": 40, "L": 2, "reps": 60, "bandwidth": [3, 9]}


@given(st.sets(st.integers(0, 50), min_size=1), st.integers(1, 9))
def test_any_repetitions_of_a_stream_are_rows_of_the_whole(reps, width):
    stream, reps = Stream(0, "a"), np.array(sorted(reps))
    assert np.array_equal(
        stream.uniforms(reps, width), stream.generator().random((51, width))[reps]
    )


@settings(max_examples=8)
@given(st.integers(1, 70), st.integers(1, 2), st.integers(0, 99))
@pytest.mark.slow
def test_batch_size_and_jobs_change_no_digit(batch, jobs, seed):
    keys = ROUGH | {"seed": seed, "truth": "integrate"}
    xr.testing.assert_equal(simulate(**keys, batch=batch, jobs=jobs), simulate(**keys, jobs=1))


@pytest.mark.parametrize("degree", [None, 3])
@pytest.mark.thorough
def test_batch_size_changes_no_digit_on_a_large_network(degree):
    keys = {"dgp": "linear_in_means", "rho": 0.1, "network": "geometric", "n": 33_000, "reps": 5}
    keys |= {"degree": degree, "iem": "any", "bandwidth": 1, "truth_draws": 100}
    xr.testing.assert_equal(simulate("design", **keys, batch=3), simulate("design", **keys))


@pytest.mark.slow
def test_parallel_tasks_change_no_digit():
    keys = {
        "dgp": "dgp2",
        "n": 4000,
        "L": 2,
        "reps": 600,
        "truth": "integrate",
        "truth_draws": 1500,
    }
    xr.testing.assert_equal(simulate(**keys, jobs=2), simulate(**keys, jobs=1))


def test_a_scenario_does_not_depend_on_the_rest_of_the_sweep():
    alone = {
        "dgp": "dgp1",
        "n": 40,
        "L": 3,
        "iem": "incorrect",
        "bandwidth": 4,
        "methods": "bootstrap",
    }
    one = simulate(**alone, reps=60)
    many = simulate(
        dgp=["dgp2", "dgp1"], n=[50, 40], L=[1, 3], bandwidth=[2, 4], p=[0.5, 0.4], reps=60
    )
    assert one.redraws > 0
    chosen = {key: one[key] for key in ("dgp", "n", "L", "iem", "bandwidth", "method")}
    same = many.sel(chosen).sel(p=0.4, drop=True)
    xr.testing.assert_allclose(*(ds.drop_vars("fingerprint") for ds in (same, one)), rtol=1e-13)


def test_more_repetitions_extend_fewer_and_another_seed_differs():
    few, many = simulate(**ROUGH), simulate(**ROUGH | {"reps": 90})
    xr.testing.assert_equal(many.lower.isel(rep=slice(60)), few.lower)
    assert not np.allclose(simulate(**ROUGH, seed=1).truth, few.truth)


def test_iems_share_their_draws():
    ds = simulate(dgp="dgp2", n=200, L=2, reps=20, estimands=["ADEY_marginal"]).estimate
    assert np.array_equal(ds.sel(iem="correct"), ds.sel(iem="incorrect"))


def test_a_sweep_has_its_keys_as_dimensions():
    ds = simulate(dgp="dgp1", n=[250, 500], L=[2, 3], bandwidth=["L+1", 8, "2K", "auto"], reps=5)
    assert ds.coverage.dims == ("dgp", "n", "L", "iem", "estimand", "method", "bandwidth")
    used = ds.bandwidth_used.sel(dgp="dgp1", n=500, L=3)
    # The mean distance on this ring is 125.25, whose cube root rounds to 5.
    assert used.sel(iem="correct").values.tolist() == [4, 8, 6, 6]
    assert used.sel(iem="incorrect").values.tolist() == [4, 8, 2, 5]


@pytest.mark.slow
def test_stored_repetitions_are_the_textbooks_on_the_same_draws():
    keys = {"dgp": "dgp1", "n": 150, "L": 2, "iem": "incorrect", "t": 1, "reps": 4}
    keys |= {"estimands": list(ESTIMANDS), "bandwidth": [5, 2], "bootstrap_draws": np.inf}
    ds = simulate(**keys).squeeze()
    source = prepare("ring", keys).scenario(0).source
    dist, s = textbook.distances(source.population.network.adjacency.toarray()), np.arange(150)
    for rep in range(4):
        z = source.draw(np.array([rep]), "assignment", int(ds.attempt[rep])).z
        d, y = textbook.respond("dgp1", source.population, dist, z, L=2)
        y, d, z = np.c_[y, d, z].T
        for name, (value, v) in textbook.estimates(
            y, d, z, (dist == 1) @ z, dist, s, 1, 1, 0, 0
        ).items():
            ours = ds.sel(estimand=name, rep=rep, bandwidth=2)
            se = [
                textbook.hac_variance(v, dist, s, 2) ** 0.5,
                np.linalg.norm(textbook.omega_root(dist, s, 2) @ v) / 150,
            ]
            assert ours.estimate == pytest.approx(value)
            np.testing.assert_allclose(ours.upper, value + 1.959963984540054 * np.array(se))


def test_redraws_replace_only_the_repetitions_with_a_zero_denominator():
    off, on = simulate(**ROUGH, max_redraws=0), simulate(**ROUGH)
    failed = off.zero_denominator.any("estimand")
    assert failed.any()
    assert (off.redraws == 0).all()
    xr.testing.assert_equal(failed, on.attempt > 0)
    xr.testing.assert_equal(off.estimate.where(~failed), on.estimate.where(~failed))
    assert (on.zero_denominators == 0).all()


def test_redrawing_is_bounded():
    ds = simulate(**ROUGH, gamma1=50, gamma2=50, iem="correct", estimands="LADE", max_redraws=3)
    assert ds.attempt.max() == 3
    assert ds.zero_denominators > 50


def test_every_repetition_is_used_or_counted():
    with pytest.warns(ResultWarning, match="no estimate or no interval"):
        ds = simulate(**ROUGH, max_redraws=0)
    for count in (ds.empty_cells, ds.zero_denominators, ds.negative_variances):
        assert count.sum() > 0
    assert (ds.estimates_used + ds.empty_cells + ds.zero_denominators == 60).all()
    assert (ds.intervals_used + ds.negative_variances == ds.estimates_used).all()


def test_progress_reaches_the_end():
    shares = []
    simulate(**ROUGH, progress=shares.append)
    assert shares == sorted(shares)
    assert shares[-1] == 1


def test_python_refuses_unknown_keys_and_experiments():
    with pytest.raises(InputError, match="did you mean 'reps'"):
        simulate(rep=5)
    with pytest.raises(InputError, match="did you mean 'ring'"):
        simulate("rings")
