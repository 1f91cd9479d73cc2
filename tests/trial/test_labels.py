"""An estimate means what its label says: the invented cases, and others of their kinds."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from conftest import CASES
from helpers import warning

import simlate
from simlate.exposure.builtin import codes
from simlate.networks.clusters import graph_clusters
from simlate.networks.generators import ring

SATURATION = "assignment=saturation clusters=village saturations=[0.2,0.8]"
SPILLOVER = "effect=spillover t0=0 t=1 iem=any peers=household estimator=ols"


def read(name):
    return pd.read_csv(CASES / name / "units.csv")


@pytest.mark.parametrize(
    ("name", "keys", "expected"),
    [
        (
            "arm_shares",
            "control=control strata=region assignment=complete estimator=hajek",
            [0.5317, 0.5556],
        ),
        (
            "share_column",
            f"{SATURATION} iem=share effect=spillover t=0.8 t0=0.2 at_z=0 estimator=ht",
            [0.2030],
        ),
        ("siblings", f"{SPILLOVER} at_z=0", [0.9556]),
        ("siblings", f"{SPILLOVER} at_z=any", [0.0584]),
        ("single_precision", "clusters=village exposure=share t=0.2", [0.0690]),
        ("two_rounds", "where=year:2025", [0.8924]),
    ],
)
def test_the_cases_have_their_right_answers(case, name, keys, expected):
    assert case(name, keys).estimate.tolist() == pytest.approx(expected, abs=5e-5)


@pytest.mark.parametrize(
    ("name", "keys", "message"),
    [
        ("swapped_saturation", f"{SATURATION} iem=saturation", "0.2 for village 1, where 80%"),
        ("swapped_saturation", f"{SATURATION} fixed=false", "0.2 for village 1, where 80%"),
        ("share_column", "iem=share t=0.8 estimator=ht", "which a column does not give"),
        ("moved_pupil", "assignment=cluster clusters=school", r"1 unit \('57'\) has.*d what was"),
        ("two_rounds", "", "where=year:2025"),
        ("two_rounds", "where=year:2023", "unknown value of year"),
        ("two_rounds", "where=2025", "COLUMN:VALUE"),
    ],
)
def test_the_others_are_refused(case, name, keys, message):
    with pytest.raises(simlate.InputError, match=message):
        case(name, keys)


def test_samples_of_each_cluster_keep_their_saturations():
    units, rng = (
        read("share_column").rename(columns={"share": "saturation"}),
        np.random.default_rng(0),
    )
    keys = {"assignment": "saturation", "clusters": "village", "saturations": [0.2, 0.8]}
    for _ in range(10):
        sample = units.sample(frac=0.4, random_state=rng)
        assert len(simlate.estimate(sample, **keys, iem="saturation", fixed=False)) == 2
    lost = units.assign(y=units["y"].mask(rng.random(len(units)) < 0.3))
    assert len(simlate.estimate(lost, **keys, iem="saturation", missing="drop")) == 2


def test_an_estimator_that_does_not_weight_is_warned_of_the_arms_shares(case):
    table = case("arm_shares", "control=control strata=region assignment=complete")
    assert any("different population" in text for text in table.attrs["warnings"])


def test_the_probabilities_of_a_draw_are_asked_for(case, monkeypatch):
    monkeypatch.chdir(CASES / "drawn_probabilities")
    with pytest.raises(simlate.InputError, match="set p=") as refusal:
        case("drawn_probabilities", "z=assignment.csv:z")
    advice = str(refusal.value).partition("; set ")[2]
    table = case("drawn_probabilities", f"z=assignment.csv:z {advice}")
    assert table.estimate.item() == pytest.approx(0.0519, abs=5e-5)
    merged = pd.read_csv("units.csv").merge(pd.read_csv("assignment.csv"))
    assert "p=p" in warning(simlate.estimate(merged), "p_unused")


@pytest.mark.parametrize("estimator", ["paper", "ht", "adjusted", "ols"])
def test_a_constant_outcome_has_no_p_value(case, estimator):
    table = case("constant_outcome", f"estimator={estimator} methods=[hac,robust,randomisation]")
    assert table.p_value.isna().all()
    assert "does not vary" in warning(table, "constant_outcome")


def test_fixed_effects_have_their_usual_clustered_error(case):
    units = read("fixed_effects")
    z, y = (units[x] - units.groupby("school")[x].transform("mean") for x in "zy")
    slope = z @ y / (z @ z)
    usual = np.sqrt(((z * (y - slope * z)).groupby(units["school"]).sum() ** 2).sum()) / (z @ z)
    table = case(
        "fixed_effects", "clusters=school covariates=school estimator=ols methods=[hac,robust]"
    )
    assert table.se.tolist() == pytest.approx([usual, 0.0865], abs=5e-4)
    assert "variance_absorbed" not in table.attrs["warning_codes"]


def test_a_standard_error_with_next_to_no_freedom_is_warned_of():
    rng = np.random.default_rng(0)
    village = np.arange(120) // 30
    units = pd.DataFrame({"village": village, "z": village % 2, "y": rng.normal(size=120)})
    table = simlate.estimate(units, assignment="cluster", clusters="village", methods="robust")
    assert "degrees of freedom" in warning(table, "few_degrees_of_freedom")


def test_a_difference_of_ratios_has_no_randomisation_p_value(case):
    table = case("unequal_takeup", "by=age estimands=LADE methods=randomisation test_draws=99")
    assert table.p_value.isna().tolist() == [False, False, True]


def test_nearly_whole_clusters_are_advised_as_clusters(case):
    assert "assignment=cluster clusters=school" in warning(case("moved_pupil"), "assigned_whole")


def test_any_column_may_come_from_another_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    units = pd.DataFrame(rng.integers(2, size=(200, 5)), columns=[*"zd", "sex", "band", "keep"])
    units = units.assign(id=range(200), y=rng.normal(size=200), w=rng.random(200) + 1)
    units.sample(frac=1, random_state=rng).to_csv("more.csv", index=False)
    keys = {"y": "y", "d": "d", "z": "z", "weights": "w", "by": "sex", "covariates": "band"}
    keys |= {"subpopulation": "keep"}
    joined = {key: f"more.csv:{x}" for key, x in keys.items()}
    common = {"estimator": "adjusted", "methods": "robust"}
    crossed = units.assign(both=2 * units["sex"] + units["band"])
    expected = simlate.estimate(crossed, **keys, **common, strata="both")
    found = simlate.estimate(units[["id", "sex"]], **joined, **common, strata="sex+more.csv:band")
    np.testing.assert_allclose(found[["estimate", "se"]], expected[["estimate", "se"]])


def test_where_takes_several_conditions_and_keeps_a_frames_rows():
    units = read("two_rounds").sample(frac=1, random_state=0)
    drawn = simlate.assign(units, where=["year:2025", "z:0", "z:1"], seed=1)
    assert drawn.index.equals(units.index[units["year"] == 2025])


def test_an_assignment_keeps_the_callers_index_and_ids():
    units = pd.DataFrame({"id": range(40), "sex": [0, 1] * 20, "band": np.arange(40) // 20})
    keys = {"assignment": "complete", "strata": "sex+band", "seed": 1}
    for frame in (
        units.sort_values("sex"),
        units.set_index("id"),
        units.set_index("id", drop=False),
    ):
        drawn = simlate.assign(frame, **keys)
        assert drawn.index.equals(frame.index)
        merged = units.merge(drawn, on="id")
        assert merged["z"].tolist() == simlate.assign(units, **keys)["z"].tolist()
    assert merged.groupby(["sex", "band"])["z"].sum().tolist() == [5] * 4
    with pytest.raises(simlate.InputError, match=r"strata=sex\+band"):
        simlate.assign(units, **keys | {"strata": ["sex", "band"]})


@pytest.mark.parametrize(("prefix", "escaped"), [("+2547001000", False), ("=A", True)])
def test_only_formulas_are_escaped_and_they_are_joined_again(cli, prefix, escaped):
    units = pd.DataFrame({"id": [f"{prefix}{k:02}" for k in range(20)], "y": np.arange(20.0)})
    drawn = simlate.assign(units, seed=1, out="drawn")
    assert ("ids_escaped" in drawn.attrs["warning_codes"]) == escaped
    assert pd.read_csv("drawn/assignment.csv", dtype=str)["id"].equals(units["id"]) != escaped
    found = simlate.estimate(units, z="drawn/assignment.csv:z")
    assert found.estimate.item() == simlate.estimate(units, z=drawn["z"]).estimate.item()


def test_a_draws_record_is_never_lost(cli):
    units = read("constant_outcome")
    for seed in (11, 12):
        simlate.assign(units, seed=seed, out="drawn", overwrite=True)
    for _ in range(2):
        simlate.estimate(units, out="drawn", overwrite=True, figures=False)
    kept = sorted(Path("drawn/earlier").iterdir())
    assert len(kept) == 2
    for folder, seed in zip(kept, (11, 12), strict=True):
        assert f"seed: {seed}" in (folder / "config.yaml").read_text()
        assert pd.read_csv(folder / "assignment.csv")["z"].equals(
            simlate.assign(units, seed=seed)["z"]
        )


def test_graph_clusters_are_those_of_earlier_releases():
    assert graph_clusters(ring(12), 1).tolist() == [2, 2, 0, 0, 0, 4, 1, 1, 1, 3, 3, 2]


def test_exposures_are_equal_but_for_rounding_and_no_further():
    units = read("share_column")
    noisy = units.assign(
        share=units["share"]
        + np.where(units["id"] % 2, 0.1, 0.7)
        - np.where(units["id"] % 2, 0.1, 0.7)
    )
    assert noisy["share"].nunique() > 2
    found, expected = (simlate.estimate(x, iem="share", t=0.2) for x in (noisy, units))
    assert found.n_a.item() == expected.n_a.item()
    found = codes(np.array([[0.3, 1], [0.1 + 0.2, 1], [1e20, 0], [1e20, 1], [0.3001, 1]]))
    assert pd.factorize(found)[0].tolist() == [0, 0, 1, 2, 3]


def test_a_column_called_capital_d_is_announced():
    units = read("unequal_takeup").rename(columns={"d": "D"})
    assert "d=null" in warning(simlate.estimate(units), "take_up_column")
    assert "take_up_column" not in simlate.estimate(units, d="D").attrs["warning_codes"]
    assert list(simlate.estimate(units, d=None).index) == ["ADEY"]


@pytest.mark.parametrize(
    "names", [("LATNUM", "LONGNUM"), ("hhlat", "hhlon"), ("INTPTLAT", "INTPTLON"), ("Y", "X")]
)
def test_coordinates_that_look_like_degrees_are_asked_about(names):
    units, rng = read("siblings"), np.random.default_rng(0)
    place = rng.normal([-1.3, 36.8], 0.02, (len(units), 2))
    network = {"kind": "distance", "within": 0.1, "columns": list(names[::-1])}
    named = units.assign(**dict(zip(names, place.T, strict=True)))
    with pytest.raises(simlate.InputError, match=r"network\.coordinates=degrees"):
        simlate.estimate(named, network)
    found = simlate.estimate(named, network | {"coordinates": "degrees"})
    plain = units.assign(latitude=place[:, 0], longitude=place[:, 1])
    assert found.se.item() == simlate.estimate(plain, {"kind": "distance", "within": 0.1}).se.item()
    assert "within 0.1 km" in found.attrs["design"]
