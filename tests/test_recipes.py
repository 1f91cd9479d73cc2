"""Each recipe of the architecture page, followed in a copy of the source."""

import os
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from conftest import ROOT

import simlate

pytestmark = pytest.mark.slow

# For each module: the text before which a part is added, the part, and how it is listed.
RECIPES = {
    "estimation/methods.py": (
        "METHODS: dict",
        """class Doubled(Method):
    name, label = "doubled", "Twice HAC"

    def interval(self, scored, methods):
        return scored.around(4 * scored.variance, methods.normal)
""",
        ("Calibrated, Own)", "Calibrated, Own, Doubled)"),
    ),
    "measures/performance.py": (
        '@_usual("bias", ',
        """@declare("mean absolute error", needs="estimate truth", label="Absolute error")
def absolute_error(data):
    return mean_over_reps(abs(data.error))
""",
        None,
    ),
    "estimation/estimands.py": (
        "class Contrast(",
        """KINDS["withdrawal"] = replace(
    KINDS["spillover"], names="AWEY AWED LAWE", word="withdrawal", levels=("t0", "t")
)
""",
        None,
    ),
    "estimation/estimators.py": (
        "ESTIMATORS: dict",
        'class Twin(Hajek):\n    name = "twin"\n',
        ("Adjusted, OLS)\n", "Adjusted, OLS, Twin)\n"),
    ),
    "exposure/builtin.py": (
        "_COUNTING: dict",
        """class Odd(IEM):
    def __call__(self, draws, network):
        return network.within(1) @ draws.z % 2
""",
        ('"constant": Constant,', '"constant": Constant, "odd": partial(Odd, radius=1),'),
    ),
    "design/schemes.py": (
        "ASSIGNMENTS: dict",
        """class Upper(Assignment):
    name = "upper"

    def randomisation(self, design):
        return Randomisation(p=design.p)

    def assign(self, design, uniforms):
        return uniforms > 1 - design.p
""",
        ("Cluster, Saturation)\n", "Cluster, Saturation, Upper)\n"),
    ),
    "networks/generators.py": (
        "GENERATORS: dict",
        'def band(n: Size):\n    return _circulant(n, [1, 2], "band")\n',
        ("attachment, schools)", "attachment, schools, band)"),
    ),
    "readers/network.py": (
        "# The reader of each",
        """def read_pairs(source, options):
    return graphfiles.read_matrix_market(source, options)
""",
        ('    ".mtx": (', '    ".pairs": (read_pairs, "comments"),\n    ".mtx": ('),
    ),
}
DGP = """from simlate.dgp.population import DGP


class Linear(DGP):
    name = "linear"

    def coefficients(self, network, rng):
        return {"base": rng.normal(size=network.n)}

    def respond(self, population, z):
        return z, population["base"] + z + population.network.within(1) @ z % 2
"""
STUDY = "experiment=design dgp=linear network=band n=200 assignment=upper iem=odd t=1 t0=0 at_z=0"
STUDY += " estimator=[hajek,twin] methods=[hac,doubled] estimands=[ASEY,AWEY] bandwidth=4"


@pytest.fixture(scope="module")
def extended(tmp_path_factory):
    """Give a function that runs the extended program, and the folder in which it runs."""
    folder = tmp_path_factory.mktemp("recipes")
    for name in ("simlate", "conf"):
        shutil.copytree(ROOT / name, folder / name)
    for name, (before, part, listing) in RECIPES.items():
        path = folder / "simlate" / name
        text = path.read_text(encoding="utf-8")
        for old, new in filter(None, [(before, f"{part}\n\n{before}"), listing]):
            assert text.count(old) == 1, (name, old)
            text = text.replace(old, new)
        path.write_text(text, encoding="utf-8")
    (folder / "simlate/dgp/linear.py").write_text(DGP)

    def run(line):
        command = [sys.executable, "-m", "simlate", *line.split()]
        env = os.environ | {"PYTHONPATH": str(folder)}
        done = subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr

    return run, folder


def test_new_parts_reach_the_dataset_and_the_report(extended):
    run, folder = extended
    run(f"run {STUDY} reps=20 truth_draws=200 figures=png out=study")
    ds = simlate.open_run(folder / "study")["design"].squeeze()
    np.testing.assert_allclose(ds.se.sel({"method": "doubled"}), 2 * ds.se.sel({"method": "hac"}))
    np.testing.assert_allclose(ds.estimate.sel(estimand="AWEY"), -ds.estimate.sel(estimand="ASEY"))
    np.testing.assert_allclose(ds.truth.isel(estimator=0), [1, -1])
    np.testing.assert_array_equal(*ds.estimate.transpose("estimator", ...))
    np.testing.assert_allclose(ds.absolute_error, abs(ds.estimate - ds.truth).mean("rep"))
    page = (folder / "study/report.html").read_text(encoding="utf-8")
    assert all(text in page for text in ("Twice HAC", "Absolute error", "AWEY"))
    assert (folder / "study/figures/design_absolute_error.png").exists()


def test_a_new_measure_is_reported_for_an_older_run(extended):
    run, folder = extended
    simlate.simulate("design", n=100, reps=8, truth_draws=100, out=folder / "old")
    run("report old figures=false")
    assert "absolute_error" in pd.read_csv(folder / "old/summary.csv").measure.values
    assert "Absolute error" in (folder / "old/report.html").read_text(encoding="utf-8")


def test_new_parts_serve_real_data(extended):
    from scipy import io

    run, folder = extended
    units, network = simlate.regenerate(
        simlate.simulate("ring", dgp="dgp1", n=200, L=2, iem="any", bandwidth=2, reps=2), 0
    )
    units.to_csv(folder / "units.csv", index=False)
    with (folder / "net.pairs").open("wb") as file:
        io.mmwrite(file, network.adjacency)
    keys = "effect=withdrawal iem=odd t=1 t0=0 at_z=0 methods=[hac,doubled] bandwidth=2"
    run(f"estimate units=units.csv network.path=net.pairs {keys} figures=false out=real")
    hac, doubled = pd.read_csv(folder / "real/estimates.csv").query("estimand == 'AWEY'").se
    assert doubled == pytest.approx(2 * hac)
