"""`simlate assign`: one draw, from the ids and the design alone."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import simlate
from simlate import InputError

K = np.arange(48)
UNITS = pd.DataFrame(
    {"id": [f"u{k}" for k in K], "village": K // 4, "region": K // 16, "age": K % 7}
)
DESIGNS = {
    "bernoulli": {"p": 0.4},
    "complete": {"strata": "region"},
    "cluster": {"clusters": "village", "strata": "region"},
    "saturation": {"clusters": "village", "strata": "region", "saturations": [0, 0.5, 0.75]},
}
# These must never change: trials in the field were drawn with them.
PINNED = {
    "bernoulli": "100010101100000001010000010001000010001000010011",
    "complete": "100110101101010001011100010011100010101010010111",
    "cluster": "111111110000000011110000111100000000111100001111",
    "saturation": "101100001100011100001110010111000000101010010111",
}
LINE = ["assign", "units=units.csv", "assignment=cluster", "clusters=village", "strata=region"]


class ByAge(simlate.Assignment):
    def assign(self, design, uniforms):
        return uniforms < 0.2 + design.column("age") / 10 + design.network.degrees / 100


def draw(name, units=UNITS, **keys):
    return simlate.assign(units, assignment=name, seed=20270301, **DESIGNS.get(name, {}), **keys)


@pytest.mark.parametrize("name", DESIGNS)
def test_the_draw_is_pinned(name):
    assert "".join(map(str, draw(name).z)) == PINNED[name]


@pytest.mark.parametrize("name", [*DESIGNS, ByAge])
def test_it_depends_on_neither_the_order_of_rows_nor_the_names_of_groups(name):
    other = UNITS.sample(frac=1, random_state=0).reset_index(drop=True)
    other = other.assign(village=[f"v{99 - k}" for k in other.village], region=5 - other.region)
    edges = pd.DataFrame({"from": UNITS.id[:-5].values, "to": UNITS.id[5:].values})
    one, two = (draw(name, x, network=edges).set_index("id").z.sort_index() for x in (UNITS, other))
    pd.testing.assert_series_equal(one, two)


@pytest.fixture
def files(cli):
    UNITS.assign(id=["=1+1", "007", "-x", *UNITS.id[3:]], poor=1 * (K % 4 > 0)).to_csv(
        "units.csv", index=False
    )


@pytest.mark.usefixtures("files")
def test_the_same_keys_draw_a_trial_and_analyse_it(cli):
    design = ["assignment=saturation", *LINE[3:], "saturations=[0.25,0.75]", "eligible=poor"]
    drawn = cli(*LINE[:2], *design, "seed=7", "covariates=[age,region]", "out=drawn")
    assert "12 clusters (village), with 36 eligible units, are shared out evenly" in drawn.out
    table, page = (
        pd.read_csv("drawn/assignment.csv", dtype={"id": str}),
        Path("drawn/report.html").read_text(),
    )
    assert list(table) == ["id", "z", "p", "region", "village", "eligible", "saturation"]
    assert list(table.id[:3]) == ["'=1+1", "007", "'-x"]
    assert (table.p == table.eligible / 2).all()
    assert all(text in page for text in ("seed 7", "SHA-256", "region: 2", "Difference in SD"))

    endline = pd.read_csv("units.csv", dtype={"id": str}).assign(
        y=table.z * table.saturation.values
    )
    endline.iloc[::-1].to_csv("endline.csv", index=False)
    keys = ["units=endline.csv", "z=drawn/assignment.csv:z", "iem=saturation", "figures=false"]
    assert cli("estimate", *design, *keys, "out=found").status == 0
    assert pd.read_csv("found/estimates.csv").estimate.tolist() == [0.25, 0.75]


@pytest.mark.slow
@pytest.mark.usefixtures("files")
def test_an_assignment_is_never_replaced_unasked(cli):
    assert cli(*LINE, "seed=1", "out=drawn").status == 0
    before = Path("drawn/assignment.csv").read_bytes()
    assert "overwrite=true" in cli(*LINE, "seed=2", "out=drawn").err
    other = ["z=drawn/assignment.csv:z", "y=age", "figures=false", "out=drawn", "overwrite=true"]
    assert cli("estimate", *LINE[1:], *other).status == 0
    assert Path("drawn/assignment.csv").read_bytes() == before
    assert cli(*LINE, "seed=2", "out=drawn", "overwrite=true").status == 0
    assert Path("drawn/assignment.csv").read_bytes() != before


@pytest.mark.usefixtures("files")
@pytest.mark.parametrize(
    ("lines", "typed", "asked"),
    [
        ("seed: 3", [], "needs a seed on the command line"),
        ("p: [0.3, 0.5]", ["seed=1"], "choose it, as in p=0.3"),
        ("assignment: [complete, cluster]", ["seed=1"], "several designs"),
        ("eligible: 0.3", ["seed=1"], "real data need a column"),
        ("strata: 4", ["seed=1"], "give strata as a column"),
        ("p: 0.5", ["seed=1", "estimator=ols"], "unknown key 'estimator'"),
    ],
)
def test_it_asks_for_what_is_lacking(cli, lines, typed, asked):
    Path("plan.yaml").write_text(f"experiment: field\nunits: units.csv\ntakeup: 0.6\n{lines}\n")
    result = cli("assign", "plan.yaml", *typed, "out=drawn")
    assert (result.status, asked in result.err, Path("drawn").exists()) == (2, True, False)


def test_no_unit_is_left_out_or_taken_in_by_accident():
    with pytest.raises(InputError, match="set eligible=eligible"):
        draw("complete", UNITS.assign(eligible=K % 2))
    with pytest.raises(InputError, match="has no value of strata"):
        draw("complete", UNITS.assign(region=UNITS.region.where(K > 0)), missing="drop")
    with pytest.raises(InputError, match="no ids"):
        draw("complete", UNITS.drop(columns="id"))
    with pytest.raises(InputError, match="needs a seed"):
        simlate.assign(UNITS)
