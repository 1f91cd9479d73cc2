"""Unit tables as surveys leave them: categories, value labels, missing codes and rows of labels."""

import logging
import re
import shlex

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from conftest import CASES
from rdata.conversion import convert_python_to_r_data, convert_python_to_r_object
from rdata.unparser import unparse_file
from small import EDGES, UNITS, aiey, written

import simlate
from simlate import InputError
from simlate.readers.outliers import far_out_notice
from simlate.simulation.study import prepare
from simlate.trial.loading import load_experiment
from simlate.trial.request import check_request

pytestmark = pytest.mark.usefixtures("quick_store")
STRATA = {"assignment": "cluster", "blocks": "village", "estimator": "ols", "methods": "robust"}
STRATA |= {"covariates": "stratum"}
FORMATS = pytest.mark.parametrize("suffix", [".dta", ".sav"])


def estimate(units, network=None, **keys):
    return round(simlate.estimate(units, network, **keys).estimate.iloc[0], 4)


def files(name):
    return next((CASES / name).glob("units.*")), CASES / name / "edges.csv"


def labelled(path, frame, **labels):
    write = pyreadstat.write_sav if path.suffix == ".sav" else pyreadstat.write_dta
    write(frame, path, variable_value_labels=labels)
    return path


def covariates(units, names, **keys):
    keys |= {"units": units, "estimator": "adjusted", "covariates": names}
    return load_experiment(check_request(keys)).covariates


def test_none_is_an_answer():
    keys = {"estimator": "adjusted", "covariates": "education"}
    table = simlate.estimate(*files("category_none"), **keys)
    assert (round(table.estimate.iloc[0], 4), table["size"].iloc[0]) == (0.4273, 300)


def test_pandas_own_conversion_is_named():
    units, edges = files("category_none")
    keys = {"estimator": "adjusted", "covariates": "education"}
    with pytest.raises(InputError, match="keep_default_na=False"):
        estimate(pd.read_csv(units), edges, **keys)
    assert estimate(pd.read_csv(units, keep_default_na=False), edges, **keys) == 0.4273


@pytest.mark.parametrize(
    ("answers", "categories", "missing"),
    [
        (["None", "Some", "NA", "Some"], ["None", "Some"], 2),
        (["none", "No", "Null", "No"], ["none", "No", "Null"], 0),
        (["None", "Yes", "No", "No"], ["None", "Yes", "No"], 0),
        (["None", "True", "False", "True"], None, 2),
        (["None", "1", "2", "3"], None, 2),
        (["a b", "A  B", "\uff41 b", "a b"], ["a b"], 0),
        (["thé", "thé.", "th\\xe9", "tea"], ["thé", "tea"], 0),
        (["café", "cafe\u0301", "CAFÉ", "tea"], ["café", "tea"], 0),
    ],
)
@pytest.mark.parametrize("name", ["u.csv", "u.xlsx"])
def test_answers(tmp_path, name, answers, categories, missing):
    units = UNITS.assign(x=answers * 2)
    (units.to_csv if name == "u.csv" else units.to_excel)(tmp_path / name, index=False)
    column = covariates(tmp_path / name, "x").as_read["x"]
    assert (column.categories, np.isnan(column.values).sum()) == (categories, missing)


@pytest.mark.parametrize("none", ["None", "none"])
def test_an_arm_may_be_called_none(none):
    units = UNITS.assign(z=np.where(UNITS.z, "cash", none))
    with pytest.raises(InputError, match="assigned=cash"):
        aiey(units)
    assert aiey(units, assigned="cash") == -7


def test_spellings_are_merged_with_a_note():
    units, edges = files("covariate_case")
    assert estimate(units, edges, estimator="adjusted", covariates="kind") == 0.0991
    line, note = covariates(units, "kind").notices
    assert line[:2] == ("covariates_read", "Covariates: kind (3 categories).")
    assert note.code == "covariates_read"
    assert "'TEACHER' as 'teacher'" in note.text


def test_numbered_strata():
    units = files("numbered_strata")[0]
    assert covariates(units, ["y", "stratum"]).notices[0].text == (
        "Covariates: y (number), stratum (number, 6 values; categorical=stratum makes them "
        "categories)."
    )
    assert estimate(units, **STRATA) == pytest.approx(1.443, abs=5e-4)
    assert estimate(units, **STRATA, categorical="stratum") == -0.0266


@FORMATS
def test_a_covariate_is_categorical_if_all_its_values_have_labels(tmp_path, suffix):
    units, path = pd.read_csv(files("numbered_strata")[0]), tmp_path / f"u{suffix}"
    labelled(path, units, stratum=dict(enumerate("abcdef", 1)))
    assert estimate(path, **STRATA) == -0.0266
    labelled(path, units, stratum={1: "lowest", 6: "highest"})
    assert estimate(path, **STRATA) == estimate(units, **STRATA)


def test_a_word_among_a_covariates_numbers():
    units = UNITS.assign(x=["1", "2", "3 or more", "None"] * 2)
    with pytest.raises(InputError, match=r"missing_codes.*categorical=x"):
        covariates(units, "x")
    assert len(covariates(units, "x", categorical="x").as_read["x"].categories) == 4
    assert covariates(units, "x", missing_codes="3 or more").absent["x"].sum() == 4


def test_a_code_labelled_dont_know():
    given = files("stata_labelled_code")
    with pytest.raises(InputError, match=r"-999 labelled \"Don't know\".*missing_codes=\[-999\]"):
        estimate(*given, missing="drop")
    for codes in ([-999], -999.0, "don't know"):
        assert estimate(*given, missing="drop", missing_codes=codes) == 0.3305


@FORMATS
@pytest.mark.parametrize("column", ["y", "d", "x"])
@pytest.mark.parametrize(("code", "label"), [(-9, "Refused"), (77, "DK"), (999, "En tiedä")])
def test_labelled_codes_in_any_numeric_column(tmp_path, suffix, column, code, label):
    rng = np.random.default_rng(0)
    z = rng.integers(2, size=60)
    units = pd.DataFrame({"z": z, "d": z, "y": rng.normal(size=60), "x": rng.normal(size=60)})
    units = units.astype(float)
    keys = {"estimator": "adjusted", "covariates": "x", "missing": "drop"}
    units.loc[:3, column] = code
    path = labelled(tmp_path / f"u{suffix}", units, **{column: {code: label}})
    with pytest.raises(InputError, match=rf"missing_codes=\[{code}\]"):
        estimate(path, **keys)
    right = estimate(units.replace(code, np.nan), **keys)
    assert estimate(path, **keys, missing_codes=[code]) == right


def test_rs_value_labels(tmp_path):
    def attach(node, name, value):
        # A dictionary becomes a list with one attribute, which serves as a pattern.
        node.attributes = convert_python_to_r_object({"a": 1}).attributes
        node.attributes.tag.value = convert_python_to_r_object(name).value[0]
        node.attributes.value = (value, node.attributes.value[1])
        node.info.attributes = True

    data = convert_python_to_r_data(UNITS[["id", "z", "y"]].astype(float))
    codes = convert_python_to_r_object(np.array([15.0]))
    attach(codes, "names", convert_python_to_r_object("Refused"))
    attach(data.object.value[2], "labels", codes)
    unparse_file(tmp_path / "u.rds", data)
    with pytest.raises(InputError, match='15 labelled "Refused"'):
        aiey(tmp_path / "u.rds")


def test_labels_that_are_answers(tmp_path):
    labels = {"d": {0: "Refused", 1: "Accepted"}, "y": {15: "Inappropriate", -9: "Refused"}}
    units = UNITS.assign(d=UNITS.z, z=UNITS.z + 1)
    path = labelled(tmp_path / "u.dta", units, z={1: "Wait", 2: "Cash"}, **labels)
    assert aiey(path, assigned="cash") == aiey(path, assigned=2) == -7


@pytest.mark.slow
def test_a_code_that_is_real_elsewhere_goes_by_its_label(tmp_path, cli):
    units = pd.read_csv(files("numbered_strata")[0])
    units["y"] = np.where(units.id % 9 == 0, 6, units.y > 0)
    labelled(tmp_path / "u.dta", units, y={6: "Don't know (or, forgot)"})
    keys = {"estimator": "ols", "covariates": "stratum", "missing": "drop"}
    with pytest.raises(InputError) as error:
        estimate(tmp_path / "u.dta", **keys)
    advice = shlex.split(re.search("set (.*) if that", str(error.value))[1])
    cli("estimate", f"units={tmp_path}/u.dta", "out=o", *map("=".join, keys.items()), *advice)
    right = estimate(units.replace({"y": {6: np.nan}}), **keys)
    assert round(pd.read_csv("o/estimates.csv").estimate[0], 4) == right


@pytest.mark.parametrize(
    ("cell", "code"),
    [
        ("-99.0", -99),
        ("\u221299", -99),
        ("Refused ", "refused"),
        ("9,999.00", 9999),
        ("007", "007"),
    ],
)
def test_missing_codes_however_they_are_written(tmp_path, cell, code):
    units = UNITS.assign(x=[cell, "7", *"123456"])
    path = written(tmp_path, units.to_csv(index=False))
    assert covariates(path, "x", missing_codes=[code]).absent["x"].tolist() == [1] + [0] * 7


def test_missing_codes_spare_the_ids(caplog):
    units = UNITS.assign(id=UNITS.id + 900)
    assert aiey(units, EDGES + 900, missing_codes=[901]) == -7
    assert "no cell of units holds one of missing_codes" in caplog.text


def test_the_keys_are_never_ignored():
    with pytest.raises(InputError, match="categorical lists y, which is no covariate"):
        aiey(categorical="y")
    for keys in ({"missing_codes": [9]}, {"categorical": "degree", "covariates": "degree"}):
        with pytest.raises(InputError, match="there is none; set units"):
            simlate.estimate(None, None, y=UNITS.y, z=UNITS.z, **keys)
        with pytest.raises(InputError, match="there is none; set units"):
            prepare("ring", keys)


@pytest.mark.slow
@pytest.mark.parametrize(
    "command",
    [
        "estimate estimator=adjusted",
        "assign seed=1",
        "check test_draws=99 network.path=edges.csv iem=any t=1",
        "run experiment=field estimator=adjusted reps=4 truth_draws=100 bandwidth=0",
    ],
)
@pytest.mark.sampled(2)
def test_every_command_takes_the_keys_as_text(cli, command):
    units, edges = map(pd.read_csv, files("category_none"))
    units.assign(**{"007": units.id % 3, "unused": "010"}).to_csv("u.csv", index=False)
    edges.to_csv("edges.csv", index=False)
    keys = "units=u.csv covariates=007 categorical=[007] missing_codes=[010,-999] out=o"
    printed = cli(*command.split(), *keys.split())
    assert printed.status == 0, printed
    assert "300 in unused" in printed.out


@pytest.mark.parametrize("code", [-999, 9999, -99, 999, 10**6])
def test_a_far_out_value_and_its_advice(code):
    units = pd.read_csv(files("numbered_strata")[0])
    units["age"] = np.where(units.id % 40 == 0, code, 18 + units.id % 60)
    notice = covariates(units, "age").notices[1]
    assert notice.code == "far_out_value"
    assert f"missing_codes=[{code}]" in notice.text
    keys = {"estimator": "adjusted", "covariates": "age", "missing": "drop"}
    right = estimate(units.replace({"age": {code: np.nan}}), **keys)
    assert estimate(units, **keys, missing_codes=[code]) == right


def test_skewed_data_and_scales_are_not_far_out():
    rng = np.random.default_rng(0)
    for n in [30, 300, 3000] * 30:
        incomes = rng.lognormal(7, 1.5, n).round() * rng.integers(2, size=n)
        for values in (incomes, rng.pareto(1.5, n), rng.poisson(3, n), rng.integers(1, 10, n)):
            assert far_out_notice("y", values) is None
    assert far_out_notice("y", [*incomes, -99]).code == "far_out_value"
    assert "[98,99]" in far_out_notice("y", [1, 2, 3, 4, 5, 98, 99, np.nan]).text
    assert [far_out_notice("y", x) for x in ([], [np.nan], [99], [0, 1], [0, 9])] == [None] * 5


def test_rows_of_labels(caplog):
    units, edges = files("label_rows")
    caplog.set_level(logging.INFO)
    for source in (units, pd.read_csv(units)):
        table = simlate.estimate(source, edges)
        assert (round(table.estimate.iloc[0], 4), table["size"].iloc[0]) == (1.4115, 80)
    assert "line 2: passed over 2 rows of labels" in caplog.text


def test_one_row_of_labels_in_units_and_in_ties(tmp_path):
    def with_labels(frame, name, *rows):
        header, rest = frame.to_csv(index=False).split("\n", 1)
        return written(tmp_path, "\n".join([header, *rows, rest]), name)

    units = with_labels(UNITS[["id", "z", "y"]], "u.csv", "Number,Arm,What do you earn?")
    edges = with_labels(EDGES, "e.csv", "Your number,Your friend", '{"ImportId":"a"},{"b":1}')
    assert aiey(units, edges) == -7


@pytest.mark.parametrize("row", ["9,x,y", "p9,what,ever", "ann,1,lots", "ann,refused,refused"])
def test_a_faulty_first_unit_is_no_row_of_labels(tmp_path, row):
    rest = "".join(f"p{k},{k % 2},{k}\n" for k in range(8))
    with pytest.raises(InputError, match="line 2"):
        estimate(written(tmp_path, f"id,z,y\n{row}\n{rest}"))


@pytest.mark.parametrize("space", [" ", "\xa0", "\u202f", "\u2009"])
def test_a_space_between_thousands(space):
    spaced = [f"{k}{space}524,5" for k in range(1, 9)]
    with pytest.raises(InputError, match="space as a thousands separator"):
        aiey(UNITS.assign(y=spaced))
    with pytest.raises(InputError, match="space as a thousands separator"):
        covariates(UNITS.assign(x=spaced[:3] * 2 + ["5", "5"]), "x")
