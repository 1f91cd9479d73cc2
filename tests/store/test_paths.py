"""Paths that start with a tilde."""

from pathlib import Path

import pytest

from simlate import InputError, simulate

FILES = {
    "units.csv": "id,age\n" + "".join(f"{k},{k % 7}\n" for k in range(40)),
    "edges.csv": "from,to\n" + "".join(f"{k},{(k + 1) % 40}\n" for k in range(40)),
    "mine.py": "import simlate\nown = simlate.iem(radius=1)(lambda x, g: g.within(1) @ x.z)\n",
}


@pytest.mark.parametrize(("typed", "meant"), [("~no such user", "~no such user"), ("~/", "home/")])
def test_a_tilde_is_the_home_folder_or_part_of_a_name(
    typed, meant, tmp_path, monkeypatch, quick_store
):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    Path("home").mkdir()
    for name, content in FILES.items():
        Path(meant + name).write_text(content)
    paths = {"units": "units.csv", "network": "edges.csv", "iem": "mine.py:own", "out": "run"}
    keys = {key: typed + name for key, name in paths.items()}
    simulate("design", **keys, n=None, reps=2, truth_draws=100)
    assert Path(meant + "run", "design.nc").exists()


@pytest.mark.parametrize(("path", "cause"), [("~no such user/a", "not exist"), ("~\0", "null")])
def test_a_tilde_that_leads_nowhere_is_a_clear_error(path, cause):
    with pytest.raises(InputError, match=cause):
        simulate("design", units=path)
