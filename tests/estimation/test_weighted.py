"""ht, hajek, adjusted and ols, against their formulas, enumeration and other packages."""

import numpy as np
import pandas as pd
import pytest
import textbook
import xarray as xr
from helpers import assert_within_error, random_network
from scipy import stats

import simlate
from simlate import InputError, Network, ResultWarning, simulate
from simlate.estimation import ESTIMANDS, fit
from simlate.simulation.study import prepare

N = 260
RNG = np.random.default_rng(3)
NETWORK = random_network(N, 3, RNG)
A = NETWORK.adjacency.toarray()
DIST = textbook.distances(A)
P = RNG.choice([0.3, 0.6], N)
Z = 1.0 * (RNG.random(N) < P)
D = 1.0 * (RNG.random(N) < 0.1 + 0.5 * Z + 0.25 * (A @ Z > 0))
UNITS = pd.DataFrame({"z": Z, "d": D, "p": P, "age": RNG.normal(40, 9, N)})
UNITS = UNITS.assign(kind=RNG.choice(list("abc"), N), home=np.arange(N) // 2)
UNITS["y"] = RNG.normal(size=N) + D + 0.3 * A @ D + UNITS.age / 9
Y = UNITS.y.to_numpy()
X = np.c_[UNITS.age, UNITS.kind == "b", UNITS.kind == "c"]


@pytest.mark.parametrize("estimator", ["ht", "hajek", "adjusted"])
@pytest.mark.parametrize(("at_z", "clusters"), [(0, None), ("any", "home")])
def test_every_estimand_and_interval_is_the_formulas(estimator, at_z, clusters):
    keys = {"estimands": list(ESTIMANDS), "iem": "any", "at_z": at_z, "p": "p", "trim": 0.04}
    keys |= {"bandwidth": 1, "methods": ["hac", "bootstrap", "robust"], "clusters": clusters}
    keys |= {"covariates": ["age", "kind"]} if estimator == "adjusted" else {}
    found = simlate.estimate(UNITS, A, estimator=estimator, **keys)
    none, exposed = np.prod(np.where(A, 1 - P, 1), axis=1), A @ Z > 0
    own = {1: (Z == 1, P), 0: (Z == 0, 1 - P), "any": (Z >= 0, 1 + 0 * P)}
    level = {1: (exposed, 1 - none), 0: (~exposed, none), None: (True, 1)}
    conditions = {"ADE": [(1, 1), (0, 1)], "ASE": [(at_z, 1), (at_z, 0)], "ATE": [(1, 1), (0, 0)]}

    def contrast(name):
        pairs = conditions.get(name[:-1], [(1, None), (0, None)])
        cells = [own[z][0] & level[t][0] for z, t in pairs]
        chances = [own[z][1] * level[t][1] for z, t in pairs]
        s = np.flatnonzero(np.minimum(*chances) >= 0.04)
        through = {"AIE": A, "AOE": A + np.eye(N)}.get(name[:3])
        x, c = (Y if name[3] == "Y" else D), X
        if through is not None:
            x, c = through @ x, through @ np.c_[np.ones(N), X]
        return s, *textbook.weighted(x[s], *(k[s] for k in (*cells, *chances)), estimator, c[s])

    for name in ESTIMANDS:
        top, bottom = textbook.RATIOS.get(name, (name, None))
        s, value, v, weights = contrast(top)
        if bottom:
            value, v = textbook.wald((value, v), contrast(bottom)[1:3])
        kernel = 1.0 * textbook.block_kernel(
            DIST, s, 1, *((1, UNITS.home.values) if clusters else (0, np.arange(N)))
        )
        hac, bootstrap, robust = (row for _, row in found.loc[name].iterrows())
        if v @ kernel @ v < 0:
            assert np.isnan([hac.se, robust.se]).all()
            continue
        se = np.sqrt(v @ kernel @ v)
        assert (hac.estimate, hac.se, hac["size"], hac.trimmed) == pytest.approx(
            (value, se, len(s), N - len(s))
        )
        assert bootstrap.se == pytest.approx(
            np.linalg.norm(kernel @ v) / kernel.sum(axis=1).mean() ** 0.5
        )
        if clusters or estimator == "adjusted":
            continue  # test_trial_variance.py has the robust interval's formula for these.
        if not bottom:
            assert robust.upper == pytest.approx(
                value + se * textbook.robust_critical(v, weights, kernel, 0.95)
            )
        elif robust["set"] == "interval":
            (_, above, v_top, _), (_, below, v_bottom, _) = contrast(top), contrast(bottom)
            at = v_top - robust.upper * v_bottom
            c = textbook.robust_critical(v, weights, kernel, 0.95)
            assert (above - robust.upper * below) ** 2 == pytest.approx(c**2 * at @ kernel @ at)


SMALL = Network.from_edges([*range(10), 0, 2], [*range(1, 10), 0, 5, 7], 10)
FRAME = pd.DataFrame({"block": [0, 0, 1, 1, 1, 2, 2, 3, 3, 3], "open": [1] * 9 + [0]})
FRAME["share"] = np.array([0.5, 0.4, 0.6, 0.5])[FRAME.block]


@pytest.mark.parametrize("name", ["bernoulli", "complete", "cluster", "saturation"])
def test_ht_is_exactly_unbiased_and_truths_are_the_enumerated_ones(name):
    own = {"saturations": [0.2, 0.7]} if name == "saturation" else {"p": "share"}
    names = [name for name, estimand in ESTIMANDS.items() if not estimand.denominator]
    keys = {"units": FRAME, "network": SMALL, "eligible": "open", "blocks": "block", **own}
    keys |= {"dgp": "both", "L": 1, "iem": "any", "at_z": "any", "estimands": names, "reps": 2}
    keys |= {
        "assignment": name,
        "estimator": "ht",
        "trim": 0,
        "bandwidth": 0,
        "truth_draws": 20_000,
    }
    scenario = prepare("ring", keys).scenario(0)
    law = (name, FRAME.share.values, FRAME.block.values, FRAME.open.values == 1)
    z, weight = textbook.design_law(*law, own.get("saturations"))
    draws, dist = (
        scenario.source.population.realise(z.copy()),
        textbook.distances(SMALL.adjacency.toarray()),
    )
    data = draws.y, draws.d, z, (dist == 1) @ z > 0, weight, dist, range(9), 1, 1, 0, "any"
    true = [textbook.true_values(*data)[name] for name in names]
    found = fit(scenario.observe(draws), names, scenario.estimator)
    np.testing.assert_allclose([found[name].estimate @ weight for name in names], true, atol=1e-11)
    ds = simulate("ring", **keys).squeeze()
    assert_within_error(ds.truth, true, ds.truth_mcse)
    assert (ds.truth_excluded_share == 0).all()


def test_hajek_is_the_papers_estimator_when_chances_are_equal():
    keys = {"dgp": "dgp1", "n": 300, "L": 2, "reps": 20, "estimands": list(ESTIMANDS), "t": 1}
    ds = simulate(**keys, estimator=["paper", "hajek", "adjusted"], methods=["hac", "robust"])
    for name in ("estimate", "lower", "truth"):
        for other in (1, 2):
            np.testing.assert_allclose(
                *(ds[name].isel(estimator=k) for k in (0, other)), 1e-9, 1e-12
            )


@pytest.mark.slow
def test_batches_change_no_digit_under_any_estimator():
    keys = {"units": UNITS, "network": A, "p": "p", "dgp": "dgp2", "L": 1, "iem": "any", "reps": 9}
    keys |= {
        "estimator": ["ht", "hajek", "adjusted", "ols"],
        "covariates": ["age", "kind", "beta0"],
    }
    keys |= {
        "clusters": "home",
        "methods": ["bootstrap", "robust"],
        "bandwidth": 3,
        "truth_draws": 100,
    }
    whole = simulate(**keys)
    assert whole.lower.notnull().mean() > 0.9
    for batch in (1, 4):
        xr.testing.assert_equal(simulate(**keys, batch=batch), whole)


def test_where_nothing_varies_weights_leave_no_rounding_error():
    keys = {
        "p": "p",
        "bandwidth": 1,
        "estimator": ["hajek", "adjusted", "ols"],
        "covariates": "age",
    }
    found = simlate.direct(UNITS.assign(d=Z), A, methods="robust", **keys)
    assert (found.se["ADED"] == 0).all()
    np.testing.assert_allclose(found.upper["LADE"], found.upper["ADEY"])
    assert simlate.direct(UNITS.assign(d=1), A, **keys).estimate["LADE"].isna().all()
    flat = simlate.indirect(UNITS.assign(y=3.3), A, **keys | {"estimator": "adjusted"})
    assert (flat.estimate["AIEY"], flat.se["AIEY"]) == (0, 0)


def test_covariates_that_are_collinear_missing_or_misspelt():
    keys = {"estimator": "adjusted", "bandwidth": 1}
    plain = simlate.direct(UNITS, A, covariates="age", **keys)
    with pytest.warns(ResultWarning, match="collinear: months, one"):
        same = simlate.direct(
            UNITS.assign(months=12 * UNITS.age, one=1),
            A,
            covariates=["age", "months", "one"],
            **keys,
        )
    np.testing.assert_allclose(same[["estimate", "se"]], plain[["estimate", "se"]])
    for form in (UNITS[["age"]], UNITS.age[::-1], UNITS.age.to_numpy()):
        np.testing.assert_allclose(simlate.direct(UNITS, A, covariates=form, **keys).se, plain.se)

    gone = np.arange(N) % 50 == 0
    holes = UNITS.assign(age=UNITS.age.mask(gone))
    with pytest.raises(InputError, match=r"6 units .* lack the covariate age"):
        simlate.direct(holes, A, covariates="age", **keys)
    for effect, affected in ((simlate.direct, gone), (simlate.indirect, gone | (A @ gone > 0))):
        found = effect(holes, A, covariates="age", missing="drop", **keys)
        np.testing.assert_allclose(
            found.se, effect(UNITS, A, covariates="age", subpopulation=~affected, **keys).se
        )
    with pytest.raises(InputError, match="'forty' is not a number"):
        simlate.direct(UNITS.assign(age=["forty", *UNITS.age[1:]]), A, covariates="age", **keys)
    with pytest.raises(InputError, match="did you mean 'age'"):
        simlate.direct(UNITS, A, covariates="aeg", **keys)
    with pytest.warns(ResultWarning, match="covariates has no effect"):
        simlate.direct(UNITS, A, covariates="age")


def test_a_category_absent_from_a_cell_does_not_depend_on_its_spelling():
    rare = np.where((np.arange(N) < 9) & (Z == 1), "rare", UNITS.kind)
    spellings = [rare, pd.Series(rare).map({"a": "z", "b": "y", "c": "x", "rare": "a"}).to_numpy()]
    first, second = (
        simlate.direct(
            UNITS.assign(kind=x)[::k].reset_index(drop=True),
            A[::k, ::k],
            estimator="adjusted",
            covariates="kind",
            bandwidth=0,
        )
        for x, k in zip(spellings, (1, -1), strict=True)
    )
    np.testing.assert_allclose(first[["estimate", "se"]], second[["estimate", "se"]])


def test_ols_is_least_squares_and_its_ratio_two_stage_least_squares():
    names = ["ADEY", "LADE", "ASEY", "ATEY", "AIEY"]
    keys = {"iem": "count", "t": 3, "t0": 1, "covariates": ["age", "kind"], "bandwidth": 2}
    found = simlate.estimate(UNITS, A, estimands=names, estimator="ols", at_z="any", **keys)
    instruments = np.c_[Z, A @ Z, np.ones(N), X]
    wanted = {
        "ADEY": [1, 0],
        "LADE": [1, 0],
        "ASEY": [0, 2],
        "ATEY": [1, 2],
        "AIEY": [0, A.sum() / N],
    }
    for name, combination in wanted.items():
        regressors = np.c_[D, instruments[:, 1:]] if name == "LADE" else instruments
        bread = np.linalg.inv(instruments.T @ regressors) @ instruments.T
        v = combination @ bread[:2] * (Y - regressors @ bread @ Y)
        expected = combination @ bread[:2] @ Y, np.sqrt(v @ (DIST <= 2) @ v)
        assert (found.estimate[name], found.se[name]) == pytest.approx(expected)


@pytest.mark.thorough
def test_the_weighted_references_through_the_command_line(shared, cli):
    folder = shared / "reference/weighted"
    for k, case in pd.read_csv(folder / "expected.csv").iterrows():
        files = [f"units={folder}/{case.data}_units.csv"]
        files += [f"network.path={folder}/exposed_edges.csv"] if case.data == "exposed" else []
        assert cli("estimate", *files, *case["keys"].split(), f"out=run{k}").status == 0
        found = pd.read_csv(f"run{k}/estimates.csv").set_index("estimand").loc[case.estimand]
        assert (found.estimate, found.se) == pytest.approx((case.estimate, case.hac_se), rel=1e-7)
        assert found["size"] == case["size"]


@pytest.mark.thorough
def test_robust_covers_indirect_effects_where_hubs_carry_the_variance(shared):
    keys = {"network": shared / "networks/lastfm_asia_edges.csv", "degree": None, "threshold": 2}
    keys |= {
        "estimands": "AIEY",
        "methods": "robust",
        "bandwidth": 2,
        "truth": "exact",
        "reps": 1000,
    }
    coverage = simulate("network", **keys, jobs=1).coverage.item()
    assert stats.binomtest(round(1000 * coverage), 1000, 0.935, "less").pvalue > 0.05
