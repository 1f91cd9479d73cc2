"""Studies whose network, estimands, estimator, methods and measures are the user's own."""

import json

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import textbook
import xarray as xr
from own_study import Mine, friends, hc0, least_squares, mae, permutation, regression, slope, welch
from scipy import sparse

import simlate
from simlate.networks.generators import erdos_renyi, preferential_attachment

pytestmark = pytest.mark.filterwarnings("ignore::simlate.ResultWarning")

CODE = {"dgp": Mine, "network": friends, "estimator": regression}
STUDY = CODE | {"n": 80, "estimands": {"slope": slope, "constant": 0}, "reps": 12}
STUDY |= {"methods": ["hac", hc0], "bandwidth": 1}
WAYS = ["assignment", "population", "network"]


def study(**keys):
    return simlate.simulate(**STUDY | keys).squeeze()


def codes(ds):
    return json.loads(ds.attrs["warning_codes"])


def whole(function):
    return simlate.estimator(whole=True, batched=False)(function)


@pytest.mark.parametrize("resample", WAYS)
def test_each_repetition_is_what_the_formulas_give_on_its_data(resample):
    ds, drawn = study(resample=resample), []
    for rep in (0, 7):
        units, network = simlate.regenerate(ds, rep, **CODE)
        b, u = least_squares(units["y"].to_numpy(), units["z"].to_numpy())
        near = textbook.distances(network.adjacency.toarray()) <= 1
        one = ds.isel(rep=rep).sel(estimand="slope")
        np.testing.assert_allclose(ds.estimate.isel(rep=rep), b[::-1])
        np.testing.assert_allclose(one.se**2, [u[:, 1] @ near @ u[:, 1], u[:, 1] @ u[:, 1]])
        assert one.treated == units["z"].sum()
        drawn.append((network.digest, units["y"], units["z"]))
    (first, y, z), (second, other_y, other_z) = drawn
    assert (first != second) == (resample == "network")
    assert np.allclose(y[z == other_z], other_y[z == other_z]) == (resample == "assignment")


@pytest.mark.parametrize("resample", WAYS[1:])
def test_batches_and_later_repetitions_change_nothing(resample):
    keys = {"resample": resample, "estimator": [regression, permutation]}
    few, more = study(**keys, reps=5, batch=2), study(**keys)
    for name in ("estimate", "se", "p_value"):
        xr.testing.assert_allclose(few[name], more[name].isel(rep=slice(5)), rtol=1e-12)


def test_a_model_that_takes_a_mean_of_its_coefficients_sees_one_population():
    class Centred(Mine):
        def respond(self, population, z):
            return z, population["base"] - population["base"].mean() + 0 * z

    ds = study(dgp=Centred, resample="population", estimator=whole(lambda d: {"slope": d.y.sum()}))
    np.testing.assert_allclose(ds.estimate.sel(estimand="slope"), 0, atol=1e-12)


def test_the_true_value_is_the_mean_over_the_studys_populations():
    own = whole(lambda data: {"slope": data.column("beta").mean()})
    ds = study(resample="population", estimator=own, estimands={"slope": slope}, reps=40)
    np.testing.assert_allclose(ds.truth, ds.estimate.mean())
    np.testing.assert_allclose(ds.truth_mcse, ds.estimate.std(ddof=1) / 40**0.5)


def test_a_true_ratio_is_a_ratio_of_means():
    class Uneven(simlate.DGP):
        def coefficients(self, network, rng):
            many = rng.random() < 0.5
            complies = np.arange(network.n) < (0.9 if many else 0.3) * network.n
            return {"complies": complies, "gain": np.full(network.n, 1.0 * many)}

        def respond(self, population, z):
            d = z * population["complies"]
            return d, population["gain"] * d

    keys = {"dgp": Uneven, "n": 40, "iem": "constant", "resample": "population", "reps": 200}
    ds = simlate.simulate(**keys, estimands="LADE", methods="hac", bandwidth=1).squeeze()
    # The mean of the ratios is 0.5.
    assert abs(ds.truth - 0.9 / 1.2) < 4 * ds.truth_mcse < 0.15


def test_a_true_value_may_run_the_experiment():
    def everyone(population):
        y = population.realise(np.tile([1, 0], (population.network.n, 1))).y
        return (y[:, 0] - y[:, 1]).mean()

    truth = study(estimands={"slope": slope, "constant": everyone}).truth
    np.testing.assert_allclose(truth[0], truth[1])


@pytest.mark.parametrize(
    "form",
    [
        lambda g: g,
        nx.to_numpy_array,
        nx.to_scipy_sparse_array,
        lambda g: sparse.triu(nx.to_scipy_sparse_array(g)) + sparse.eye_array(len(g)),
        lambda g: pd.DataFrame(g.edges, columns=["from", "to"]),
    ],
)
def test_a_network_may_come_in_any_form(form):
    graph = nx.gnm_random_graph(40, 30, seed=1)
    keys = {"network": lambda n, rng: form(graph)}
    ds = simlate.simulate("field", **keys, n=40, reps=2, estimands="ADEY", bandwidth=1)
    found = simlate.regenerate(ds, 0, **keys)[1].adjacency.toarray()
    np.testing.assert_array_equal(found, nx.to_numpy_array(graph))


def test_a_networks_columns_serve_as_a_tables_do():
    ds = study(assignment="complete", strata="room", p=0.5, resample="network")
    units, network = simlate.regenerate(ds, 3, **CODE)
    assert (units.groupby("room")["z"].sum() == 4).all()
    assert units.groupby(network.column("stratum"))["room"].nunique().tolist() == [1] * 10


def test_a_network_that_the_seed_does_not_fix_is_refused():
    with pytest.raises(simlate.InputError, match="draw only from the rng"):
        study(network=lambda n, rng: nx.gnm_random_graph(n, n))


def test_the_new_networks_have_their_laws():
    degrees = erdos_renyi(20_000, 6).degrees
    # They are nearly Poisson, with a variance of (6 + 2 * 36) / n in their sample variance.
    assert abs(degrees.mean() - 6) < 4 * (2 * 6 / 20_000) ** 0.5
    assert abs(degrees.var() - 6) < 4 * (2 * 78 / 20_000) ** 0.5
    # With m links for each newcomer, a share 2 / (m + 2) keeps the degree m.
    least = np.mean(preferential_attachment(20_000, 6).degrees == 3)
    assert abs(least - 0.4) < 4 * (0.24 / 20_000) ** 0.5


def test_cases_are_not_crossed_with_each_other():
    cases = {"small": {"n": 60, "gain": 2}, "plain": {"estimator": welch}}
    ds = study(cases=cases, p=[0.3, 0.5], resample="network")
    assert ds.fingerprint.dims == ("case", "p")
    assert (ds.n.values.tolist(), ds.gain.values.tolist()) == ([60, 80], [2, 1])
    for label, keys in cases.items():
        alone = study(**keys, p=0.5, resample="network")
        np.testing.assert_array_equal(ds.lower.sel(case=label, p=0.5), alone.lower)
    units, _ = simlate.regenerate(ds.sel(case="small", p=0.3), 1, **CODE, cases=cases)
    assert len(units) == 60


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"cases": {"a": {"reps": 5}}}, "the same in every case"),
        ({"cases": {"a": {"shuffles": 5}, "b": {"estimator": permutation}}}, "has no effect"),
        ({"resample": "population", "populations": 3}, "leave out populations"),
        ({"resample": "network", "network": "ring"}, "drawn at random"),
        ({"estimator": "paper"}, "slope"),
        ({"methods": mae}, "simlate.method"),
        ({"rows": "size"}, "axis of the table"),
        ({"measures": {"bias": mae}}, "cannot be called bias"),
    ],
)
def test_what_cannot_work_is_refused(keys, message):
    with pytest.raises(simlate.InputError, match=message):
        study(**keys)


def test_an_undefined_estimate_is_counted_and_keeps_its_other_numbers():
    def first(data):
        return {"slope": {"estimate": 1.0 if data.z[0] else np.nan, "se": 1.0, "own": data.z[0]}}

    ds = study(estimator=whole(first), estimands={"slope": 1}, reps=30)
    assert 0 < ds.undefined_estimates == (ds.own == 0).sum() == 30 - ds.estimates_used
    assert ds.estimator_errors == 0


def test_a_test_alone_has_power_and_no_bias():
    ds = study(estimator=permutation, estimands={"slope": 0}, gain=0.5, reps=30)
    np.testing.assert_allclose(ds.power, (ds.p_value <= 0.05).mean("rep"))
    assert ds.bias.isnull()
    assert ds.coverage.isnull().all()


def test_the_first_exception_of_each_kind_is_kept_with_its_repetition():
    def fragile(data):
        if data.z[0]:
            raise ValueError(f"{data.z.sum():.0f} are assigned")
        return {"slope": {1: 0.0}[data.z[1]]}

    keys = {"estimator": whole(fragile)}
    ds = study(**keys, estimands={"slope": 0})
    z = np.array([simlate.regenerate(ds, k, **CODE | keys)[0]["z"] for k in range(12)])
    one, other = z[:, 0].argmax(), (z[:, :2].sum(axis=1) == 0).argmax()
    lines = sorted(ds.first_exceptions.item().splitlines(), key=lambda x: "KeyError" in x)
    assert [x.split(",")[0] for x in lines] == [f"in repetition {k}" for k in (one, other)]
    assert lines[0].endswith(f"{z[one].sum()} are assigned")


def test_random_numbers_from_elsewhere_are_warned_of():
    ds = study(estimator=whole(lambda data: {"slope": np.random.default_rng().normal()}))
    assert "not_reproducible" in codes(ds)
    assert "not_reproducible" not in codes(study(estimator=permutation))


@pytest.mark.parametrize(("scale", "warned"), [(1, False), (80, True), (1 / 80, True)])
def test_scores_on_another_scale_are_warned_of(scale, warned):
    def scaled(data):
        b, u = least_squares(data.y, data.z)
        return {"slope": (b[1], scale * u[:, 1])}

    assert ("se_far_from_spread" in codes(study(estimator=whole(scaled), reps=40))) == warned


def test_a_copy_of_a_built_in_estimator_can_have_its_units():
    def copy(data):
        a, b = data.a / data.propensity_a, data.b / data.propensity_b
        return (a * data.x).sum(0) / a.sum(0) - (b * data.x).sum(0) / b.sum(0)

    keys = {"network": "geometric", "n": 300, "iem": "count", "t": 0, "estimands": "ADEY"}
    keys |= {"reps": 10, "trim": 0.02, "truth_draws": 200}
    same = simlate.simulate(
        "field", **keys, estimator=["hajek", simlate.estimator(trim=True)(copy)]
    )
    assert same.trimmed.min() > 0
    np.testing.assert_allclose(*same.estimate.squeeze())


def test_a_method_serves_the_built_in_estimators():
    by_hand = simlate.method(name="by_hand")(
        lambda fit: np.sqrt((fit.scores * (fit.kernel @ fit.scores)).sum(axis=0))
    )
    ds = simlate.simulate("design", n=200, methods=["hac", by_hand], reps=8)
    np.testing.assert_allclose(*ds.lower.transpose("method", ...))


def test_a_measure_gets_a_monte_carlo_error():
    ds = study(measures=[mae], reps=100)
    errors = abs(ds.estimate - ds.truth)
    np.testing.assert_allclose(ds.mae, errors.mean("rep"))
    # A deviation from 200 bootstrap samples is known to 5%.
    np.testing.assert_allclose(ds.mae_mcse, errors.std("rep", ddof=1) / 10, rtol=4 * 0.05)


def test_populations_are_pooled_before_a_root_or_a_ratio():
    keys = {"n": 200, "populations": 20, "reps": 2, "estimands": "ADEY", "methods": "hac"}
    ds = simlate.simulate("design", **keys).squeeze()
    spread, stated = ds.estimate.var("rep", ddof=1).mean() ** 0.5, (ds.se**2).mean() ** 0.5
    np.testing.assert_allclose(
        ds.rmse_population_mean, ((ds.estimate - ds.truth) ** 2).mean() ** 0.5
    )
    np.testing.assert_allclose(
        ds.model_se_relative_error_population_mean, 100 * (stated / spread - 1)
    )


def test_a_table_holds_what_was_asked_for():
    ds = simlate.simulate(**STUDY | {"n": [60, 80]})
    keys = {"rows": ["estimand", "n"], "columns": "method", "labels": {"hc0": "50% & HC_0"}}
    table = simlate.table(ds, ["coverage", mae], **keys, caption="Mine")
    frame, one = table.to_pandas(), ds.sel(estimand="slope", n=80).squeeze()
    assert frame.shape == (4, 3)
    assert frame.loc["slope", 80].tolist() == [*one.coverage.values, mae(one)]
    assert r"50\% \& HC\_0" in table.to_latex()
    assert "50% &amp; HC_0" in table._repr_html_()


def test_an_estimators_own_interval_is_called_so():
    text = simlate.table(study(estimator=welch), "coverage", columns="method").to_markdown()
    assert "Estimator's own" in text
    assert "HAC" not in text


def test_the_ineligible_can_be_included():
    keys = {"n": 200, "eligible": 0.3, "iem": "any", "estimands": "ASEY", "reps": 2}
    for word, size, whom in (("everyone", 60, "the eligible"), ("eligible_or_not", 200, "or not")):
        ds = simlate.simulate("field", **keys, subpopulation=word, truth_draws=100)
        assert ds.subpopulation_size == size
        assert whom in simlate.summary(ds).assumed[1]


def test_a_parameter_may_have_the_name_of_a_new_key():
    class Grid(Mine):
        rows: int = 3
        measures: int = 1

    ds = simlate.simulate(**STUDY | {"dgp": Grid, "rows": 4, "measures": 2})
    assert simlate.summary(ds).table.caption.startswith("At a glance")
    assert len(simlate.regenerate(ds, 0, **CODE | {"dgp": Grid})[0]) == 80


def test_power_is_drawn_against_any_numeric_axis():
    figure = simlate.plot.power(simlate.simulate(**STUDY, gain=[0, 0.5, 1]))
    assert figure.axes[0].get_xlabel() == "gain"


def test_estimate_takes_the_same_estimators_and_methods():
    ds = study(resample="network")
    units, network = simlate.regenerate(ds, 2, **CODE)
    found = simlate.estimate(
        units, network, estimator=regression, methods=["hac", hc0], bandwidth=1
    )
    np.testing.assert_allclose(found.loc["slope", "upper"], ds.upper.sel(estimand="slope", rep=2))
