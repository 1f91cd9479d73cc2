from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import textbook
from helpers import random_experiment, random_network
from scipy import stats

import simlate
from simlate import InputError, ResultWarning
from simlate.networks import ring

pytestmark = pytest.mark.filterwarnings("ignore::simlate.ResultWarning")

RNG = np.random.default_rng(0)
NETWORK = random_network(200, 4, RNG)
A = NETWORK.adjacency.toarray()
DIST = textbook.distances(A)
Z, D, Y = (x.ravel() for x in random_experiment(NETWORK, RNG))
IDS = np.array([f"p{k}" for k in RNG.permutation(200)])
UNITS = pd.DataFrame({"id": IDS, "y": Y, "d": D, "z": Z})
EDGES = pd.DataFrame(IDS[np.argwhere(np.triu(A))], columns=["a", "b"])
SHUFFLED = UNITS.sample(frac=1, random_state=1)


def assert_textbook(found, s, exposure=Z, t=0, t0=0, at_z=0, suffix="", y=Y, bandwidth=2):
    expected = textbook.estimates(y, D, Z, exposure, DIST, s, 1, t, t0, at_z)
    for name, row in found.iterrows():
        value, v = expected[name + suffix if name[:4] in ("ADEY", "ADED", "LADE") else name]
        se = textbook.hac_variance(v, DIST, s, bandwidth) ** 0.5
        assert (row.estimate, row.se, row["size"]) == pytest.approx((value, se, len(s)))
        assert row.p_value == pytest.approx(2 * stats.norm.sf(abs(value / se)))


def by_id(column, seed):
    return UNITS.set_index("id")[column].sample(frac=1, random_state=seed)


@pytest.mark.parametrize(
    "inputs",
    [
        {"y": Y, "d": D, "z": Z, "network": A},
        {"y": list(Y), "d": D > 0, "z": Z[:, None], "network": NETWORK.adjacency},
        {"y": Y, "d": D, "z": Z, "network": NETWORK},
        {"y": Y, "d": D, "z": Z, "network": nx.from_numpy_array(A)},
        {"y": UNITS.y, "d": UNITS.d, "z": UNITS.z, "network": pd.DataFrame(np.argwhere(A))},
        {"y": by_id("y", 1), "d": by_id("d", 2), "z": by_id("z", 3), "network": EDGES},
        {"units": UNITS, "network": A},
        {"units": SHUFFLED, "network": EDGES},
        {"units": SHUFFLED.set_index("id"), "network": nx.from_pandas_edgelist(EDGES, "a", "b")},
        {"units": SHUFFLED.set_index("id").rename_axis(None), "network": EDGES},
        {"units": SHUFFLED, "network": pd.DataFrame(A, IDS, IDS).iloc[:, ::-1]},
        {"units": SHUFFLED, "y": by_id("y", 4), "network": simlate.read_network(EDGES)},
        {"units": SHUFFLED, "y": UNITS.y, "network": EDGES},
        {"units": UNITS, "y": SHUFFLED.y, "network": EDGES},
        {"units": UNITS.assign(id=range(1, 201))[::-1], "network": {"path": A, "align": "id"}},
    ],
)
def test_every_form_of_input_gives_the_textbooks_numbers(inputs):
    assert_textbook(simlate.indirect(**inputs, bandwidth=2), np.arange(200), suffix="_marginal")


@pytest.mark.parametrize(
    ("keys", "exposure"),
    [
        ({"exposure": "count"}, A @ Z),
        ({"exposure": "treated_any"}, A @ D > 0),
        ({"exposure": "threshold", "threshold": 2}, A @ Z >= 2),
        ({"exposure": A @ D}, A @ D),
    ],
)
def test_exposures_and_several_levels(keys, exposure):
    found = simlate.direct(UNITS, EDGES, **keys, t=[0, 1], bandwidth=[1, 2], subpopulation="linked")
    assert len(found) == 12
    s = np.flatnonzero(A.any(axis=1))
    for (t, bandwidth), rows in found.groupby(["t", "bandwidth"]):
        assert_textbook(rows, s, exposure, t, bandwidth=bandwidth)
        assert set(rows.n_a) == {((Z == 1) & (exposure == t))[s].sum()}


def test_a_text_exposure():
    units = UNITS.assign(level=np.where(A @ Z > 1, "high", "low"))
    found = simlate.spillover(
        units, EDGES, exposure="level", t="high", t0="low", at_z=1, bandwidth=2
    )
    assert_textbook(found, np.arange(200), A @ Z > 1, 1, 0, 1)


ELIGIBLE = np.arange(200) % 4 > 0


@pytest.mark.parametrize(
    ("keys", "inside"),
    [
        ({"subpopulation": "degree:4"}, A.sum(axis=1) == 4),
        ({"subpopulation": ELIGIBLE}, ELIGIBLE),
        (
            {"subpopulation": "eligible_neighbours:2", "eligible": ELIGIBLE},
            ELIGIBLE & (A @ ELIGIBLE == 2),
        ),
    ],
)
def test_subpopulation_rules(keys, inside):
    found = simlate.overall(UNITS, EDGES, bandwidth=1, **keys)
    assert_textbook(found, np.flatnonzero(inside), suffix="_marginal", bandwidth=1)


def test_without_d_only_the_intention_to_treat_effect_is_given():
    assert list(simlate.direct(UNITS.drop(columns="d"), EDGES).index) == ["ADEY"]
    assert list(simlate.overall(y=Y, z=Z, network=A).index) == ["AOEY"]


GONE = np.isin(np.arange(200), [3, 50, 51])


@pytest.mark.parametrize(
    ("effect", "affected"),
    [
        (simlate.direct, GONE),
        (simlate.indirect, A @ GONE > 0),
        (simlate.overall, GONE | (A @ GONE > 0)),
    ],
)
def test_a_missing_outcome_is_never_a_zero(effect, affected):
    units = UNITS.assign(y=np.where(GONE, np.nan, Y))
    with pytest.raises(InputError, match=f"column y is missing for 3 units .'{IDS[3]}'"):
        effect(units, EDGES)
    with pytest.warns(ResultWarning, match=f"{affected.sum()} units affected by missing"):
        found = effect(units, EDGES, missing="drop", bandwidth=2)
    assert_textbook(found, np.flatnonzero(~affected), suffix="_marginal", y=np.where(GONE, 1e6, Y))


def test_a_missing_assignment_drops_those_whose_exposure_it_enters():
    units = UNITS.assign(z=np.where(GONE, np.nan, Z))
    found = simlate.direct(units, EDGES, exposure="any", t=1, missing="drop", bandwidth=2)
    assert_textbook(found, np.flatnonzero(~GONE & (A @ GONE == 0)), A @ Z > 0, 1)


def test_warnings():
    assert simlate.direct(UNITS, EDGES, bandwidth=1).attrs["warnings"] == []
    with pytest.warns(ResultWarning, match="Degrees differ"):
        simlate.direct(UNITS, EDGES, exposure="any", t=1)
    with pytest.warns(ResultWarning, match="weak first stage"):
        simlate.direct(UNITS.assign(d=np.arange(200) % 2), EDGES)
    with pytest.warns(ResultWarning, match="first stage is exactly zero"):
        assert np.isnan(simlate.direct(UNITS.assign(d=1), EDGES).estimate["LADE"])
    with pytest.warns(ResultWarning, match="variance is negative"):
        simlate.direct(y=[1, -1] * 10, z=[1] * 10 + [0] * 10, network=ring(20), bandwidth=1)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"y": "outcome"}, "unknown column 'outcome'"),
        ({"d": "took"}, "unknown column 'took'"),
        ({"z": Z + 1}, "must be 0 or 1"),
        ({"z": Z[1:]}, "199 values for 200 units"),
        ({"z": 0 * Z}, "no unit of the subpopulation has Z=1"),
        ({"y": by_id("y", 0)[1:]}, "y has no value for the ids"),
        ({"exposure": "any"}, "say with t at which exposure"),
        ({"exposure": "any", "t": 2}, "its exposures are 0, 1"),
        ({"exposure": "cont", "t": 2}, "did you mean 'count'"),
        ({"subpopulation": "degree:99"}, "subpopulation is empty"),
        ({"subpopulation": "linkd"}, "did you mean 'linked'"),
        ({"subpopulation": "eligible_neighbours:1"}, "set eligible"),
        ({"bandwith": 2}, "did you mean 'bandwidth'"),
        ({"units": UNITS[1:]}, "not among the units"),
        ({"units": pd.concat([UNITS, UNITS[:1]])}, "repeats an id"),
        ({"network": A[1:, 1:]}, "has 199 units and the data has 200"),
        ({"network": A, "units": UNITS.assign(id=range(200))[::-1]}, "network.align"),
        ({"units": UNITS.drop(columns="id")}, "has ids and the variables have none"),
    ],
)
def test_bad_input(keys, message):
    with pytest.raises(InputError, match=message):
        simlate.direct(**{"units": UNITS, "network": EDGES} | keys)


def test_implied_contrasts_are_the_textbooks():
    found = simlate.implications(UNITS, EDGES, exposure="any", t=1, bandwidth=2).set_index(
        "quantity"
    )
    exposed, s, median = A @ Z > 0, np.arange(200), np.sort(Y)[99]
    direct = (Z == 1) & exposed, (Z == 0) & exposed
    for quantity, x, cells, tail in [
        ("ASED at Z=0, against t=0", D, ((Z == 0) & exposed, (Z == 0) & ~exposed), None),
        (f"D * 1{{Y <= {median:.4g}}}", D * (Y <= median), direct, stats.norm.cdf),
        ("(1-D) * treated neighbours", (1 - D) * (A @ D), direct, stats.norm.sf),
    ]:
        value, v = textbook.ipw(x, *cells)
        se = textbook.hac_variance(v, DIST, s, 2) ** 0.5
        null = x[cells[0] | cells[1]].std() * np.sqrt(1 / cells[0].sum() + 1 / cells[1].sum())
        p = tail(value / se) if tail else 2 * stats.norm.sf(abs(value) / max(se, null))
        assert tuple(found.loc[quantity, ["estimate", "se", "p_value"]]) == pytest.approx(
            (value, se, p)
        )


@pytest.mark.slow
def test_the_command_writes_its_files_and_keeps_users_text_as_text(cli):
    UNITS.assign(level=np.where(A @ Z > 1, "=1+$x_{<b>&", "low")).to_csv("units.csv", index=False)
    EDGES.to_csv("edges.csv", index=False)
    command = ["estimate", "units=units.csv", "network.path=edges.csv", "exposure=level", "out=run"]
    assert cli(*command, "t='=1+$x_{<b>&'", "methods=[hac,robust]").status == 0
    assert set(pd.read_csv("run/estimates.csv").t) == {"'=1+$x_{<b>&"}
    assert r"=1+\$x\_\{\textless{}b\textgreater{}\&" in Path("run/tables/estimates.tex").read_text()
    for name in ("implications.csv", "figures/forest.png", "figures/se_by_bandwidth.pdf"):
        assert Path("run", name).stat().st_size
    assert "overwrite=true" in cli(*command, "t=low").err
