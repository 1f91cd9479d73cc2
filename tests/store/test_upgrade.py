"""Runs that gain estimands or methods, and runs that earlier releases stored."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from conftest import ROOT

import simlate
from simlate import InputError, simulate
from simlate.simulation import repetitions, targets
from simlate.simulation.cache import fingerprint
from simlate.simulation.study import prepare
from simlate.store import resume
from simlate.store.compat import release2
from simlate.store.folder import Folder

pytestmark = pytest.mark.usefixtures("quick_store")

# The command by which release 0.1.0 stored the runs in tests/stored/0.1.0.
RELEASED = {
    **{
        "dgp": ["dgp1", "own.py:Own"],
        "n": 20,
        "p": 0.85,
        "L": 1,
        "iem": "any",
        "bandwidth": 1,
        "reps": 30,
    },
    **{"assignment": ["bernoulli", "cluster"], "blocks": 2, "estimands": ["ADEY", "LADE"]},
    **{"methods": ["hac", "robust"], "truth_draws": 100, "jobs": 1},
    **{"diagnostics": True, "diagnostic_draws": 200},
}
SMALL = {"dgp": "dgp1", "n": 40, "L": 2, "iem": "any", "bandwidth": [1, 2], "reps": 20, "jobs": 1}
SMALL |= {"estimands": ["ADEY", "LAIE"], "methods": "hac", "truth_draws": 200}


@pytest.fixture
def released(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "tests/stored/0.1.0", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def computed(monkeypatch):
    """Count the intervals that are computed, by estimand and method, and list the integrals."""
    counts, intervals, integrate = {}, repetitions.intervals, targets.integrate

    def counting(fits, kernel, methods, *rest):
        for name, method in ((name, method) for name in fits for method in methods.names):
            counts[name, method] = counts.get((name, method), 0) + len(fits[name].estimate)
        return intervals(fits, kernel, methods, *rest)

    def listing(mapper, estimands, *rest):
        counts.setdefault("integrals", []).extend(estimands)
        return integrate(mapper, estimands, *rest)

    monkeypatch.setattr(repetitions, "intervals", counting)
    monkeypatch.setattr(targets, "integrate", listing)
    return counts


@pytest.mark.parametrize(
    ("change", "new"),
    [
        ({"methods": ["robust", "hac"]}, {("ADEY", "robust"): 40, ("LAIE", "robust"): 40}),
        ({"estimands": ["AOEY", "LAIE", "ADEY"]}, {("AOEY", "hac"): 40, "integrals": ["AOEY"]}),
    ],
)
def test_a_further_method_or_estimand_is_all_that_is_computed(tmp_path, computed, change, new):
    keys = SMALL | {"max_redraws": 0}
    simulate(**keys, out=tmp_path)
    computed.clear()
    extended = simulate(**keys | change, out=tmp_path)
    assert computed == new
    xr.testing.assert_identical(extended, simulate(**keys | change))
    assert not (tmp_path / "earlier").exists()


def test_everything_can_be_added_at_once_for_estimators_that_weigh(tmp_path):
    keys = SMALL | {"estimator": "adjusted", "covariates": "beta0"}
    more = {"estimator": ["hajek", "adjusted"], "methods": ["bootstrap", "hac"], "reps": 25}
    more |= {"estimands": ["ASEY", "ADEY", "LAIE", "LADE"], "bandwidth": [1, 2, 3]}
    simulate(**keys, out=tmp_path)
    xr.testing.assert_identical(simulate(**keys | more, out=tmp_path), simulate(**keys | more))


def test_a_ratio_that_redraws_changes_numbers_and_the_old_ones_are_kept(tmp_path, caplog):
    keys = SMALL | {"n": 20, "iem": "correct", "reps": 40, "truth_draws": "auto"}
    first = simulate(**keys, out=tmp_path)
    keys |= {"estimands": ["ADEY", "LAIE", "LADE"]}
    second = simulate(**keys, out=tmp_path)
    assert 0 < (first.attempt > 0).sum() < (second.attempt > 0).sum()
    xr.testing.assert_identical(second, simulate(**keys))
    assert "added: LADE" in caplog.text
    assert "Numbers changed in estimate" in caplog.text
    xr.testing.assert_identical(simlate.open_run(tmp_path / "earlier/1")["ring"], first)


@pytest.mark.slow
def test_a_wanted_precision_is_reached_as_in_a_fresh_run(tmp_path):
    keys = SMALL | {"iem": "correct", "precision": {"measure": "bias", "mcse": 0.08}}
    first = simulate(**keys | {"estimands": "ADEY"}, out=tmp_path)
    keys |= {"estimands": ["ADEY", "AOEY"]}
    second = simulate(**keys, out=tmp_path)
    assert keys["reps"] < first.sizes["rep"] < second.sizes["rep"]
    xr.testing.assert_identical(second, simulate(**keys))


@pytest.mark.parametrize("change", [{"estimands": "ADEY"}, {"methods": "robust"}])
def test_a_shorter_list_is_refused(tmp_path, change):
    simulate(**SMALL, out=tmp_path)
    with pytest.raises(InputError, match=r"results for (LAIE|hac), which this run leaves out"):
        simulate(**SMALL | change, out=tmp_path)


def test_the_work_of_any_other_release_is_computed_again(tmp_path, monkeypatch, computed):
    simulate(**SMALL, out=tmp_path)
    before = dict(computed)
    computed.clear()
    monkeypatch.setattr(fingerprint, "__version__", "9.9.9")
    simulate(**SMALL, out=tmp_path)
    assert computed == before


@pytest.mark.parametrize(
    ("out", "change"),
    [
        ("finished", {"reps": 35, "populations": 2, "estimands": ["AIEY", "ADEY", "LADE"]}),
        ("interrupted", {"methods": ["robust", "bootstrap", "hac"]}),
    ],
)
@pytest.mark.slow
def test_a_released_run_ends_with_the_numbers_of_a_fresh_one(released, out, change, caplog):
    before = Path("finished/ring.nc").read_bytes()
    upgraded = simulate(**RELEASED | change, out=out)
    xr.testing.assert_identical(upgraded, simulate(**RELEASED | change))
    assert "reused: hac intervals" in caplog.text
    assert "computed again: robust intervals" in caplog.text
    kept = [path.read_bytes() for path in Path(out).glob("earlier/*/ring.nc")]
    assert kept == ([before] if out == "finished" else [])


@pytest.mark.slow
def test_what_stands_of_a_released_run_is_reused(released):
    # Numbers that no run would give show what was taken over.
    old = simlate.open_run("finished")["ring"]
    resume.store_study(Folder("finished"), old.assign(se=old.se + 100))
    new = simulate(**RELEASED, out="finished")
    reused = (new.se > 100).any(["estimand", "rep"]).squeeze()
    assert reused.sel({"dgp": "dgp1", "assignment": "bernoulli", "method": "hac"})
    assert reused.sum() == 1
    # The stored run has cells of one unit, whose intervals must go.
    at = {"dgp": "dgp1", "assignment": "bernoulli", "method": "hac"}
    assert (old.se.notnull() & new.se.isnull()).sel(at).any()


def test_a_released_run_knows_its_users_code_after_a_harmless_change_only(released):
    source = Path("own.py").read_text()
    Path("own.py").write_text(source.replace("1.5", "1.6"))
    with pytest.raises(InputError, match="the DGP"):
        simulate(**RELEASED, out="finished")
    Path("own.py").write_text(source.replace(" z):\n", ' z):\n        """Respond."""\n'))
    simulate(**RELEASED, out="finished")
    old = simlate.open_run("finished/earlier/1")["ring"]
    for assignment in RELEASED["assignment"]:
        scenario = old.sel(dgp="Own", assignment=assignment).squeeze()
        estimates = scenario.estimate.sel(estimand="ADEY").dropna("rep")
        units, _ = simlate.regenerate(scenario, int(estimates.rep[0]), dgp=RELEASED["dgp"])
        means = units.query("exposure == 1").groupby("z")["y"].mean()
        np.testing.assert_allclose(means[1] - means[0], estimates[0])


@pytest.mark.parametrize(
    "change", [{"level": 0.9}, {"estimator": "hajek"}, {"bandwidth_step": 2}, {"eligible": 0.9}]
)
def test_a_released_run_is_not_taken_for_another(released, change):
    with pytest.raises(InputError, match="results that differ"):
        simulate(**RELEASED | change, out="finished")


# The command by which release 0.2.0 stored the run in tests/stored/0.2.0.
SECOND = {"dgp": ["field", "own.py:Curved"], "network": "ring", "n": 60, "iem": "constant"}
SECOND |= {"assignment": ["bernoulli", "cluster"], "blocks": 3, "covariates": "x"}
SECOND |= {"estimator": ["hajek", "adjusted", "own.py:capped"], "estimands": ["ADEY"]}
SECOND |= {"methods": ["hac", "robust"], "bandwidth": 1, "reps": 12, "truth_draws": 100, "jobs": 1}


@pytest.fixture
def second(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "tests/stored/0.2.0", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


@pytest.mark.slow
def test_a_run_of_the_second_release_extends_to_the_numbers_of_a_fresh_one(second):
    keys = SECOND | {"reps": 15, "estimands": ["ADEY", "AIEY"]}
    extended, fresh = simulate("field", **keys, out="finished"), simulate("field", **keys)
    # Robust intervals that still stand were summed in another order.
    xr.testing.assert_allclose(extended, fresh, rtol=1e-9, atol=1e-12)
    assert extended.attrs == fresh.attrs
    assert Path("finished/earlier/1/field.nc").exists()


def test_what_stands_of_the_second_release_is_reused(second):
    old = simlate.open_run("finished")["field"]
    resume.store_study(Folder("finished"), old.assign(se=old.se + 100))
    new = simulate("field", **SECOND, out="finished")
    reused = (new.se > 100).any(["estimand", "rep"]).squeeze().sel(dgp="field")
    assert reused.sel({"estimator": ["hajek", "adjusted"], "method": "hac"}).all()
    # Robust intervals stand only with neither clusters nor covariates.
    robust = reused.sel({"estimator": ["hajek", "adjusted"], "method": "robust"})
    assert robust.values.tolist() == [[True, False], [False, False]]
    # That release did not record what a user's estimator returns.
    assert not reused.sel(estimator="capped").any()


def test_the_second_release_knows_its_users_code_despite_the_last_digits(second):
    source = Path("own.py").read_text()
    Path("own.py").write_text(source.replace("/ 3", "/ 4"))
    with pytest.raises(InputError, match="the DGP"):
        simulate("field", **SECOND, out="finished")
    Path("own.py").write_text(source.replace("np.exp(z", "(1 + 2e-16) * np.exp(z"))
    at = {"dgp": "Curved", "assignment": "cluster", "estimator": "hajek"}
    old = simlate.open_run("finished")["field"].sel(at).squeeze()
    with pytest.warns(simlate.ResultWarning, match="recognised only by giving its estimates"):
        units, _ = simlate.regenerate(old, 3, dgp=SECOND["dgp"], estimator=SECOND["estimator"])
    np.testing.assert_allclose(np.diff(units.groupby("z")["y"].mean()), old.estimate[3])
    simulate("field", **SECOND, out="finished")


def test_a_second_release_run_whose_blocks_were_peers_still_regenerates():
    keys = {
        "n": 120,
        "network": "blocks",
        "blocks": 12,
        "clusters": 4,
        "reps": 2,
        "truth_draws": 100,
    }
    then = simulate("field", peers=12, **keys)
    # As that release stored it: no key peers, and its own form of fingerprint.
    parts = release2.parts(prepare("field", keys | {"peers": 12}), 0)
    then["fingerprint"] = then.fingerprint.copy(
        data=[[["-".join([*parts, "ADEY,LADE,AIEY", "robust"])]]]
    )
    then.attrs["config"] = then.attrs["config"].replace("peers: 12\n", "")
    assert set(simlate.regenerate(then, 0)[1].degrees) == {11}


# The command by which release 0.3.0 stored the run in tests/stored/0.3.0.
THIRD = {"dgp": ["field", "own.py:Spilling"], "spill": [0, 1.0], "network": "ring", "n": 60}
THIRD |= {"iem": "own.py:enough", "least": 1.0, "estimator": ["adjusted", "own.py:capped"]}
THIRD |= {"cap": 9.0, "estimands": ["ADEY"], "methods": ["hac", "robust"], "bandwidth": 1}
THIRD |= {"populations": 2, "reps": 12, "eligible": 0.9, "truth_draws": 100, "jobs": 1}


@pytest.fixture
def third(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "tests/stored/0.3.0", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return simlate.open_run("finished")["field"]


def test_a_fresh_run_has_every_number_of_the_third_release(third):
    fresh = simulate("field", **THIRD)
    # That release averaged the populations' roots, ratios and medians.
    averaged = ("rmse", "empirical_se", "model_se", "relative_bias", "bias_eliminated", "median_")
    mended = [x for x in third if "_population_mean" in x and x.startswith(averaged)]
    same = [name for name in third if name not in (*mended, "fingerprint")]
    xr.testing.assert_allclose(fresh[same], third[same], rtol=1e-9)


@pytest.mark.slow
def test_a_run_of_the_third_release_is_reused_and_extended(third, computed):
    keys = THIRD | {"reps": 15}
    extended = simulate("field", **keys, out="finished")
    assert computed == {("ADEY", method): 16 * 3 for method in THIRD["methods"]}
    xr.testing.assert_allclose(extended, simulate("field", **keys), rtol=1e-9)


@pytest.mark.filterwarnings("error:An earlier release")
@pytest.mark.parametrize("population", [0, 1])
def test_a_repetition_of_the_third_release_can_be_had_as_data(third, population):
    at = {"dgp": "Spilling", "spill": 1, "estimator": "adjusted", "population": population}
    own, old = {key: THIRD[key] for key in ("dgp", "iem", "estimator")}, third.sel(at).squeeze()
    units, network = simlate.regenerate(old, 3, **own)
    keys = {"iem": own["iem"], "t": 1, "p": 0.5, "eligible": "eligible", "estimator": "adjusted"}
    found = simlate.direct(units, network, bandwidth=1, **keys)
    np.testing.assert_allclose(found.estimate["ADEY"], old.estimate[3])
    Path("own.py").write_text(Path("own.py").read_text().replace("< 0.7", "< 0.6"))
    with pytest.raises(InputError, match="not the one that the study used"):
        simlate.regenerate(old, 3, **own)
