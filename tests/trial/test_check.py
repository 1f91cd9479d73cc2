"""`check` on data: each row against its formula, and what is refused."""

import itertools
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import textbook
import yaml
from helpers import assert_within_error, random_network
from scipy import stats

import simlate
from simlate import InputError, ResultWarning
from simlate.design.schemes import Bernoulli
from simlate.networks import GENERATORS

N = 600
RNG = np.random.default_rng(0)
NETWORK = random_network(N, 4, RNG)
A = NETWORK.adjacency.toarray()
Z, X, NOISE, KIND = RNG.integers(2, size=N), *RNG.normal(size=(2, N)), RNG.random(N)
COUNT = A @ Z
D = 1 * ((KIND < 0.2) | (KIND < 0.7) & (Z == 1))
UNITS = pd.DataFrame({"id": range(N), "z": Z, "y": NOISE + Z + 2 * COUNT, "x": X})
UNITS["village"] = np.arange(N) // 20


def check(units=UNITS, network=NETWORK, **keys):
    return simlate.check(units, network, **{"test_draws": 99, "bandwidth": 2} | keys)


def rows(table, name):
    return table[table.check == name].set_index("subject")


def test_the_default_tests_for_any_spillover_in_y_and_in_d():
    found = check(d=Z)
    assert list(found.columns[:5]) == ["check", "subject", "statistic", "p_value", "size"]
    assert rows(found, "iem").p_value.to_dict() == {"y": 0.01, "d": 1}
    assert "constant is rejected against count" in found.attrs["verdicts"]["IEM test"]
    assert rows(check(d=1 * (COUNT > 2)), "iem").p_value["d"] == 0.01


def test_a_list_is_tested_until_one_is_not_rejected():
    # With no noise, the count leaves nothing for a finer IEM to find.
    found = check(y=Z + 2 * COUNT, iem=["constant", "any", "count", "rings"], p=0.5)
    assert rows(found, "iem").p_value.fillna(9).tolist() == [0.01, 0.01, 1, 9]
    assert rows(found, "iem").against.tolist()[1:3] == ["count & rings", "rings"]
    verdict = found.attrs["verdicts"]["IEM test"]
    assert re.search("count is not rejected.*coarsest.*no proof", verdict)


@pytest.mark.parametrize(
    ("keys", "against"),
    [
        ({"iem": "share"}, "count"),
        ({"iem": "any", "radius": 2}, "count(radius=2)"),
        ({"iem": "count"}, "rings(radius=2)"),
        ({"iem": "count", "radius": 2}, "rings(radius=2)"),
        ({"iem": "any", "against": "threshold", "threshold": 3}, "threshold(threshold=3)"),
    ],
)
def test_the_finer_iem_is_named(keys, against):
    assert rows(check(**keys), "iem").against.item() == against


def test_focal_units_ignore_the_data_and_the_seed_fixes_the_redraws():
    one = check(iem="any", y=NOISE, p=0.5)
    other = check(iem="any", z=1 - Z, y=X, p=0.5, seed=4)
    assert rows(one, "iem")["size"].item() == rows(other, "iem")["size"].item() > 50
    pd.testing.assert_frame_equal(one, check(iem="any", y=NOISE, p=0.5))
    assert one.statistic[0] != check(iem="any", y=NOISE, p=0.5, seed=1).statistic[0]


def test_a_covariate_takes_its_noise_out_of_the_statistic():
    plain = check(iem="any", covariates="x")
    noisy = check(iem="any", y=UNITS.y + 100 * X, covariates="x")
    assert noisy.statistic[0] == pytest.approx(plain.statistic[0], abs=0.05)
    assert noisy.p_value[0] == 0.01


class Coins(simlate.Assignment):
    def assign(self, design, uniforms):
        return uniforms < 0.5


class Inherited(Bernoulli):
    def assign(self, design, uniforms):
        return uniforms < np.linspace(0.3, 0.7, N)


WHOLE = {"z": np.repeat(Z[:30], 20), "assignment": "cluster", "blocks": "village"}


@pytest.mark.parametrize(
    ("keys", "why"),
    [
        ({"iem": "treated_any", "d": D}, "the IEM reads take-up"),
        ({"iem": "any", "against": "treated_count", "d": D}, "against reads take-up"),
        ({"iem": "village", "t": 1}, "it is a column"),
        ({"assignment": Coins}, "cannot be redrawn in part"),
        ({"assignment": Inherited}, "cannot be redrawn in part"),
        ({"network": None, **WHOLE}, "under two focal units"),
        ({"network": None, "blocks": "village"}, "no redraw that the design allows"),
        ({"network": None, "blocks": "village", "iem": "count"}, "no built-in IEM is finer"),
    ],
)
def test_where_there_is_no_exact_test_it_says_why(keys, why):
    found = check(**keys)
    assert rows(found, "iem").p_value.isna().all()
    assert why in rows(found, "iem").detail["y"]
    assert why in found.attrs["verdicts"]["IEM test"]
    assert rows(found, "balance").p_value.notna().all()


@simlate.iem(radius=1)
def overreaching(draws, network):
    return network.within(2) @ draws.z > 8


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"iem": "count", "against": "any"}, "against=any adds nothing to iem=count"),
        ({"iem": "any", "against": "any"}, "adds nothing"),
        ({"iem": ["count", "any"]}, "coarse to fine"),
        ({"iem": ["any", "any"]}, "twice"),
        ({"iem": ["any", "cuont"]}, "unknown IEM 'cuont'; did you mean"),
        ({"iem": []}, "empty list"),
        ({"against": "cuont"}, "did you mean 'count'"),
        ({"against": ["any", "count"]}, "against is one IEM"),
        ({"iem": "any", "bins": 3}, "bins has no effect"),
        ({"test_draws": 19, "level": 0.99}, "can never reject at level=0.99; give 99"),
        ({"y": np.where(KIND < 0.1, np.nan, X)}, "missing=drop"),
        ({"iem": overreaching}, "beyond its radius of 1"),
        ({"aganst": "count"}, "did you mean 'against'"),
    ],
)
def test_bad_input_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        check(**keys)


def test_a_parameter_of_a_users_iem_keeps_its_name():
    seen = set()

    @simlate.iem(radius=1)
    def mine(draws, network, against=0, test_draws=0):
        seen.add((against, test_draws))
        return network.within(1) @ draws.z > against

    assert rows(check(iem=mine, against=1), "iem").against.item() == "count"
    assert seen == {(1, 99)}


def test_a_missing_value_never_counts_as_zero():
    lost = KIND < 0.1
    keys = {"iem": "any", "missing": "drop", "p": 0.5}
    with pytest.warns(ResultWarning, match=f"y for {lost.sum()} units"):
        low, high = (check(y=np.where(lost, np.nan, NOISE + x), **keys) for x in (0, 1000))
    assert low.statistic[0] == pytest.approx(high.statistic[0])
    assert low["size"][0] < check(**keys)["size"][0]
    # If Z is unknown, so is the neighbours' exposure, and `any` must not be blamed for it.
    found = check(z=np.where(lost, np.nan, Z), y=Z + (COUNT > 0), **keys)
    assert found.p_value[0] == 1


def test_balance_matches_a_list_of_all_assignments():
    network = simlate.Network.from_edges(
        [0, 0, 0, 0, 1, 1, 2, 5, 7, 8], [1, 2, 3, 4, 2, 5, 6, 7, 8, 9], 10
    )
    z, x = np.isin(range(10), [0, 1, 2, 4, 7]), X[:10]
    keys = {"z": 1 * z, "y": x, "covariates": pd.Series(x, name="x"), "assignment": "complete"}
    found = rows(check(None, network, test_draws=9999, **keys), "balance")
    for name, values in {"degree": network.degrees, "x": x}.items():
        gaps = [
            2 * values[list(k)].mean() - 2 * values.mean()
            for k in itertools.combinations(range(10), 5)
        ]
        gap = values[z].mean() - values[~z].mean()
        assert found.statistic[name] == pytest.approx(gap / values.std())
        # The mirror image of the observed gap is as extreme but for the error of the redraws' mean.
        far = np.mean(np.abs(gaps) > abs(gap) + 1e-9), np.mean(np.abs(gaps) > abs(gap) - 1e-9)
        assert_within_error(found.p_value[name], np.clip(found.p_value[name], *far), 0.005)


def test_balance_is_between_the_cells_of_the_effect():
    found = check(iem="any", effect="spillover", t=1, t0=0, at_z=0)
    a, b = (NETWORK.degrees[(Z == 0) & ((COUNT > 0) == t)].mean() for t in (1, 0))
    assert rows(found, "balance").statistic["degree"] == pytest.approx(
        (a - b) / NETWORK.degrees.std()
    )
    assert "The design itself makes them differ" in found.attrs["verdicts"]["Balance"]


def test_the_insurance_experiment_is_out_of_balance_in_degree(shared):
    files = (shared / f"networks/insurance_{name}" for name in ("units.tsv", "edges.csv"))
    found = check(*files, z="intensive", y="takeup_survey", missing="drop")
    assert rows(found, "balance").p_value["degree"] == 0.01
    assert rows(found, "balance").statistic["degree"] < 0
    assert "estimator=adjusted" in found.attrs["verdicts"]["Balance"]


def test_the_test_of_equality_is_its_formula():
    y = NOISE + Z * COUNT
    found = check(y=y, iem="any", t=1, against={"kind": "count", "t": 1}, p=0.5, trim=0.05)
    chances = [(1 - 0.5**NETWORK.degrees) / 2, stats.binom.pmf(1, NETWORK.degrees, 0.5) / 2]
    kept = np.min(chances, axis=0) >= 0.05
    gap, score, levers, maps, kernel = 0, np.zeros(N), [], [], 1.0 * (textbook.distances(A) <= 2)
    for sign, exposed, chance in zip((1, -1), (COUNT > 0, COUNT == 1), chances, strict=True):
        for side, z in ((sign, 1), (-sign, 0)):
            w = (kept & exposed & (Z == z)) / np.where(kept, chance, 1)
            w /= w.sum()
            gap, score = gap + side * w @ y, score + side * w * (y - w @ y)
            levers.append(side * w)
            maps.append(np.diag(side * w) @ (np.eye(N) - np.outer(w > 0, w)))
    # The score is M y, so with independent errors the kernel's variance has the mean tr(M'NM).
    a, to_score, u = sum(levers), sum(maps), score**2 / (score @ score)
    retained = np.trace(to_score.T @ kernel @ to_score) / (a @ a)
    se = np.sqrt(score @ kernel @ score / retained)
    df = retained / (u @ kernel @ u - u @ u + np.sum(a**4) / (a @ a) ** 2)
    row = rows(found, "equality").loc["y"]
    assert (row.statistic, row["size"]) == (pytest.approx(gap), kept.sum())
    assert row.p_value == pytest.approx(2 * stats.t.sf(abs(gap) / se, df))
    assert "effects differ" in found.attrs["verdicts"]["Estimates across IEMs"]


@pytest.mark.parametrize("keys", [WHOLE, {"assignment": "complete", "blocks": "village"}])
def test_equality_is_not_implied_where_neighbours_assignments_go_together(keys):
    ring = GENERATORS["ring"](N)
    assert (
        "not independent" in check(network=ring, **keys).attrs["verdicts"]["Estimates across IEMs"]
    )


@pytest.mark.parametrize(
    ("d", "refuted"),
    [
        (1 - D, {"ADED_marginal", "ADED(t=1)", "ATED(t=0, t0=1)"}),
        (Z * (COUNT == 0), {"AIED", "ASED(z=1, t=1, t0=0)"}),
        (1 * (COUNT > 0), {"ATED(t=0, t0=1)"}),
    ],
)
def test_data_refute_the_monotonicity_that_they_break(d, refuted):
    found = check(iem="any", d=d, p=0.5)
    signs = rows(found, "monotonicity")
    assert set(signs.index[signs.p_value <= 0.05 / signs.p_value.count()]) == refuted
    assert found.attrs["verdicts"]["Monotonicity"].startswith("Refuted")
    same = simlate.spillover(
        UNITS, NETWORK, d=d, iem="any", t=1, t0=0, at_z=1, p=0.5, estimator="hajek", bandwidth=2
    )
    assert signs.statistic["ASED(z=1, t=1, t0=0)"] == pytest.approx(same.estimate["ASED"])


def test_the_implications_are_those_of_their_own_function():
    keys = {"iem": "any", "t": 1, "d": D, "bandwidth": 2, "estimator": "hajek"}
    p = simlate.implications(UNITS, NETWORK, **keys).groupby("condition").p_value
    expected = np.minimum(1, p.min() * p.count())
    np.testing.assert_allclose(rows(check(**keys), "implication").p_value, expected)


@pytest.mark.slow
def test_the_command_writes_a_report_that_keeps_text_as_text(cli):
    name = "=<b>$x_$"
    UNITS.assign(d=D).rename(columns={"x": name}).to_csv("units.csv", index=False)
    pd.DataFrame(np.argwhere(A), columns=["a", "b"]).to_csv("edges.csv", index=False)
    Path("keys.yaml").write_text(f"covariates: ['{name}']\nreps: 5\niem: [constant, any]\n")
    done = cli("check", "keys.yaml", "units=units.csv", "network.path=edges.csv", "out=found")
    assert (done.status, done.err) == (0, "")
    assert "Yes beyond iem=any (tested with iem=count" in " ".join(done.out.split())
    assert len(done.out.splitlines()) <= 24
    written, page = pd.read_csv("found/checks.csv"), Path("found/report.html").read_text()
    assert f"'{name}" in set(written.subject)
    assert (page.count("<img"), name in page, "&lt;b&gt;$x_$" in page) == (2, False, True)
    assert Path("found/implications.csv").exists()
    again = simlate.check(**yaml.safe_load(Path("found/config.yaml").read_text()))
    np.testing.assert_allclose(again.p_value, written.p_value)
    assert "it belongs to simlate" in cli("estimate", "units=units.csv", "against=count").err
