"""Design questions: power, the solver, populations and precision."""

import numpy as np
import pytest
from helpers import assert_within_error
from scipy import optimize, special, stats

import simlate
from simlate import InputError, ResultWarning, simulate, solve


class Textbook(simlate.DGP):
    """No interference, full compliance, and outcomes of variance 1."""

    effect_size: float = 0.2

    def coefficients(self, network, rng):
        base = rng.normal(size=network.n)
        return {"base": (base - base.mean()) / base.std(ddof=1)}

    def respond(self, population, z):
        return z, population["base"] + self.effect_size * z


PLAIN = {"dgp": Textbook, "iem": "constant", "bandwidth": 0, "jobs": 1}


def t_test_power(n, effect):
    critical = stats.t.ppf(0.975, n - 2)
    return stats.nct.sf(critical, n - 2, effect * np.sqrt(n / 4))


@pytest.mark.parametrize(
    ("question", "answer"),
    [
        ({"power": 0.8}, optimize.brentq(lambda n: t_test_power(n, 0.2) - 0.8, 100, 2000)),
        (
            {"vary": "effect_size", "power": 0.9, "n": 400},
            optimize.brentq(lambda effect: t_test_power(400, effect) - 0.9, 0.1, 0.5),
        ),
        (
            {"length": 0.3},
            optimize.brentq(lambda n: 4 * stats.t.ppf(0.975, n - 2) / n**0.5 - 0.3, 100, 2000),
        ),
    ],
)
@pytest.mark.slow
def test_the_solver_finds_the_two_sample_answer(question, answer):
    found = solve(**question, **PLAIN)
    # The textbook has equal arms. Bernoulli arms cost about one unit in n.
    slack = answer / question.get("n", answer)
    assert_within_error(max(0, abs(found.value - answer) - slack), 0, found.mcse, df=8)
    assert found.lower < found.value < found.upper
    assert found.mcse < 0.03 * answer


@pytest.mark.parametrize(
    ("question", "message"),
    [
        ({"power": 0.8, "effect_size": 0, "between": [100, 400]}, "power 0.8 is out of reach"),
        ({"power": 0.8, "effect_size": 9, "between": [100, 400]}, "met already"),
        ({"power": 0.8, "length": 1}, "one target"),
        ({"power": 0.8, "p": [0.3, 0.5]}, "one value of p"),
        ({"power": 0.8, "vary": "p"}, "needs a range"),
    ],
)
def test_a_question_with_no_answer_gets_a_reason(question, message):
    with pytest.raises(InputError, match=message):
        solve(**question, **PLAIN, reps=100)


@pytest.mark.slow
@pytest.mark.parametrize("spread", [0.02, 0.4])
@pytest.mark.thorough
def test_the_solver_answers_and_covers_however_much_populations_differ(monkeypatch, spread):
    seeds = 200

    def study(search, n):
        """A z test, whose probit power differs between populations by `spread`."""
        rng = np.random.default_rng([search.trials.seed, len(search.points)])
        probit = 0.13 * n**0.5 - 1.96 + rng.normal(0, spread)
        search.trials.rows.append((n, special.ndtr(probit), 0.01))
        return np.log(n), probit - special.ndtri(0.8), 0.01

    monkeypatch.setattr("simlate.trial.planning.searches.Search._study", study)
    answer = ((special.ndtri(0.8) * np.hypot(1, spread) + 1.96) / 0.13) ** 2
    found = [solve(power=0.8, seed=seed) for seed in range(seeds)]
    covered = np.mean([one.lower < answer < one.upper for one in found])
    assert_within_error(covered, 0.95, (0.05 * 0.95 / seeds) ** 0.5)


@pytest.mark.slow
def test_the_solver_adds_studies_where_ten_do_not_show_the_slope():
    found = solve(power=0.8, effect_size=3, reps=50, jobs=1)
    assert found.trials.fitted.sum() > 10
    assert found.lower < found.value < found.upper


@pytest.mark.slow
def test_the_power_experiment_shows_the_size_of_the_test(cli):
    keys = ["n=500", "p=0.5", "effect_size=[0,1]", "verbose=true", "figures=false"]
    result = cli("run", "experiment=power", *keys, "out=run")
    assert "this is the size of the test" in result.out
    ds = simlate.open_run("run")["power"]
    null = ds.sel(effect_size=0)
    assert (null.truth == 0).all()
    assert_within_error(null.power, 0.05, (0.05 * 0.95 / 1000) ** 0.5)
    assert (ds.power.sel(effect_size=1) > 0.4).all()


@pytest.mark.slow
def test_variation_between_populations_is_told_from_monte_carlo_error():
    class Shifting(Textbook):
        def coefficients(self, network, rng):
            gain = np.full(network.n, rng.normal(0, 0.05))
            return super().coefficients(network, rng) | {"gain": gain}

        def respond(self, population, z):
            return z, population["base"] + population["gain"] * z

    keys = PLAIN | {"dgp": Shifting, "n": 100, "reps": 16, "truth_draws": 100}
    ds = simulate("design", **keys, populations=150).squeeze()
    # The mean estimate varies by 0.05 between populations, and by as much again within one.
    for name, spread in (("mean_estimate", 0.05), ("truth", 0.05), ("bias", 0)):
        assert_within_error(ds[f"{name}_population_sd"], spread, ds[f"{name}_population_sd_mcse"])
    assert ds.mean_estimate_population_sd < 0.9 * ds.mean_estimate.std()
    first = simulate("design", **keys).squeeze()
    assert np.array_equal(ds.estimate.sel(population=0), first.estimate)


def test_repetitions_are_added_until_the_precision_or_the_cap():
    keys = {"dgp": "dgp2", "n": 200, "L": 2, "estimands": "AIEY", "reps": 50}
    wanted = {"measure": "coverage", "mcse": 0.01}
    ds = simulate(**keys, precision=wanted)
    assert 0.005 < ds.coverage_mcse.max() <= 0.01
    assert ds.estimate.equals(simulate(**keys | {"reps": ds.sizes["rep"]}).estimate)
    with pytest.warns(ResultWarning, match="still above 0.01 at the cap of 120"):
        assert simulate(**keys, precision=wanted | {"max_reps": 120}).sizes["rep"] == 120


class Uneven(Textbook):
    """Assigned outcomes are three times as spread, so Neyman's best share is 3/4."""

    def respond(self, population, z):
        return z, population["base"] * (1 + 2 * z) + self.effect_size * z


@pytest.mark.parametrize("goal", [{"length": "min"}, {"vary": "p", "effect_size": 0.5}])
@pytest.mark.slow
def test_the_best_share_is_neymans(goal):
    found = solve(**PLAIN | {"dgp": Uneven}, **goal, n=400, reps=200, methods="hac")
    # With fixed outcomes the sampling variance lacks a constant, so both measures peak there.
    assert_within_error(found.value, 0.75, np.hypot(found.mcse, 1 / 400), df=9)
    assert found.lower < found.value < found.upper < found.lower + 0.15


@pytest.mark.slow
def test_a_power_that_no_share_changes_has_no_best():
    with pytest.raises(simlate.RunError, match=r"whatever p is.*use length=min"):
        solve(**PLAIN, power="max", effect_size=50, n=400, reps=20, between=[0.3, 0.7])
