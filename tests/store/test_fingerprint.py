"""What tells one version of a user's code from another."""

import importlib
import subprocess
import sys
from pathlib import Path

import cloudpickle
import numpy as np
import pytest
import xarray as xr

import simlate
from simlate import InputError, simulate
from simlate.simulation.cache import code_text
from simlate.simulation.parallel.dispatch import CodeCheck
from simlate.simulation.study import prepare

KEYS = {"n": 40, "reps": 4, "truth_draws": 100, "jobs": 1}
HEAD = "import collections, dataclasses, enum, functools, types\n"
HEAD += "import numpy as np, pandas as pd, scipy.sparse, scipy.stats, simlate\n"
# Nobody on a ring has five neighbours, so no draw shows a change in the cap.
IEM = """
@simlate.iem(radius=1)
def part(draws, network):
    return (network.within(1) @ draws.z).clip(0, {})
"""
HOLDERS = [
    ("C = types.SimpleNamespace(cap=@)", "C.cap"),
    ("C = functools.partial(max, @)", "C(0)"),
    ("C = pd.Series({'cap': @})", "C['cap']"),
    ("C = pd.DataFrame({'cap': [@], 'name': ['a']})", "C.cap[0]"),
    ("@@functools.cache\ndef C(): return @", "C()"),
    ("@@np.errstate(all='ignore')\ndef C(): return @", "C()"),
    ("C = np.vectorize(lambda x: @, otypes=[int])", "C(0)"),
    ("C = {'cap': @}.get", "C('cap')"),
    ("C = np.array([@], object)", "int(C[0])"),
    ("C = scipy.sparse.csr_array([[@]])", "C.sum()"),
    ("C = scipy.stats.norm(@)", "C.mean()"),
    ("C = collections.namedtuple('C', 'cap')(@)", "C.cap"),
    ("class C(enum.Enum): CAP = @", "C.CAP.value"),
    ("class K:\n def __init__(self): self.cap = @\nC = K()", "C.cap"),
    ("class K:\n @@property\n def cap(self): return @\nC = K()", "C.cap"),
    ("class K:\n @@functools.cache\n def __call__(self): return @\nC = K()", "C()"),
    ("@@dataclasses.dataclass(slots=True)\nclass C: cap: int = @", "C().cap"),
]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    yield
    sys.modules.pop("aside", None)


def entry(source, key="iem", **keys):
    Path("mine.py").write_text(HEAD + source)
    (found,) = prepare("design", KEYS | {key: "mine.py:part"} | keys).prototypes
    return found


def holding(holder, cap):
    return "@".join(piece.replace("@", str(cap)) for piece in holder.split("@@"))


def aside(source):
    Path("aside.py").write_text(source)
    importlib.invalidate_caches()
    sys.modules.pop("aside", None)


@pytest.mark.parametrize(("holder", "use"), HOLDERS)
def test_a_value_is_seen_wherever_it_is_held(holder, use):
    first, other = (entry(holding(holder, cap) + IEM.format(use)) for cap in (5, 6))
    assert first.fingerprint != other.fingerprint
    assert not first.unread


@pytest.mark.slow
def test_another_process_finds_the_same_fingerprint():
    holders = "".join(holding(h, 5) + f"\nC{k} = C\n" for k, (h, _) in enumerate(HOLDERS))
    uses = ", ".join(use.replace("C", f"C{k}", 1) for k, (_, use) in enumerate(HOLDERS))
    here = entry(holders + IEM.format(f"max({uses}, 'a' in {{'a', 'b', 'c'}})")).fingerprint
    code = "from simlate.simulation.study import prepare\n"
    code += f"keys = {KEYS} | {{'iem': 'mine.py:part'}}\n"
    code += "print(prepare('design', keys).entries[0].fingerprint)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == here


@pytest.mark.parametrize(
    "source",
    [
        "import aside" + IEM.format("aside.cap()"),
        "from aside import cap" + IEM.format("cap()"),
        "def cap():\n    from aside import cap\n    return cap()" + IEM.format("cap()"),
    ],
)
def test_another_module_counts_as_far_as_it_is_used(source):
    marks = []
    for k, (cap, unused) in enumerate([(5, 0), (5, 1), (6, 1)]):
        aside(f"CAP, UNUSED = {cap}, {unused}\ndef cap(): return CAP\n")
        marks.append(entry(f"# {k}\n{source}").fingerprint)
    assert marks[0] == marks[1] != marks[2]


PARTS = {
    "dgp": """
class part(simlate.DGP):
    def coefficients(self, network, rng):
        return {"base": rng.normal(size=network.n)}
    def respond(self, population, z):
        return z, population["base"].clip(None, C.cap) + z
""",
    "assignment": """
class part(simlate.Assignment):
    def assign(self, design, uniforms):
        return uniforms < min(design.p, C.cap)
""",
    "estimator": """
@simlate.estimator()
def part(data):
    return (data.x * data.a).mean(axis=0).clip(None, C.cap), data.x / len(data.x)
""",
}


@pytest.mark.parametrize("key", PARTS)
def test_every_kind_of_part_is_read(key):
    keys = {"iem": "any"} | ({"L": None} if key == "dgp" else {})
    first, same, other = (
        entry(f"C = types.SimpleNamespace(cap={cap})\n# {k}{PARTS[key]}", key, **keys).fingerprint
        for k, cap in enumerate((50, 50, 60))
    )
    assert first == same != other


def test_an_array_given_to_the_field_dgp_counts():
    def mark(last):
        baseline = np.r_[np.linspace(0, 1, 39), last]
        keys = {"n": 40, "outcome": "continuous", "baseline": baseline, "reps": 4}
        return prepare("field", keys).entries[0].fingerprint

    assert mark(1) == mark(1) != mark(2)


PLAIN = """
z = 1
def cap(): return 5
@simlate.iem(radius=1)
def part(draws, network):
    count = network.within(1) @ draws.z
    return count.clip(0, cap())
"""


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("network):\n", 'network):\n    """Count."""\n'),
        ("z = 1", "z = 2"),
        ("count", "total"),
        ("def cap():", "def cap() -> int:"),
    ],
)
def test_a_harmless_change_is_no_change(old, new):
    assert entry(PLAIN).fingerprint == entry(PLAIN.replace(old, new)).fingerprint


def test_the_instructions_of_a_version_of_python_do_not_count(monkeypatch):
    before, instructions = entry(PLAIN).fingerprint, code_text.instructions
    monkeypatch.setattr(code_text, "instructions", lambda code: instructions(code) + " of another")
    assert entry(PLAIN + "# So that it is parsed again.").fingerprint == before


def test_the_code_that_is_loaded_counts_and_not_its_file():
    def mark():
        return prepare("design", KEYS | {"iem": module.part}).entries[0].fingerprint

    aside(HEAD + PLAIN)
    module = importlib.import_module("aside")
    Path("aside.py").write_text(HEAD + PLAIN.replace("5", "66"))
    stale = mark()
    importlib.reload(module)
    assert mark() != stale


@pytest.mark.parametrize(
    ("holder", "use", "named"),
    [
        ("C = np.frompyfunc(lambda x: 5, 1, 1)", "C(0)", "a ufunc"),
        ("import threading\nC = threading.local()\nC.cap = 5", "C.cap", "a _local"),
        ("CAP = 5", "globals()['CAP']", "globals"),
        ("M = {}\ndef C(k):\n    M[k] = 5\n    return M[k]", "C(network.n)", "M, which it changes"),
        ("N = 0\ndef C():\n    global N\n    N += 1\n    return 5", "C()", "N, which it changes"),
    ],
)
def test_what_cannot_be_read_is_named(holder, use, named):
    assert named in entry(holder + IEM.format(use)).unread


def test_what_cannot_be_read_is_never_reused(caplog, quick_store):
    def run(rare, **keys):
        # The change is in a function that cannot be read, and in none of the two draws.
        hidden = f"C = np.frompyfunc(lambda width: 5 if width != 7 else {rare}, 1, 1)"
        Path("mine.py").write_text(HEAD + hidden + IEM.format("C(draws.z.shape[1])"))
        return simulate("design", **KEYS | {"reps": 7, "iem": "mine.py:part"} | keys)

    first, second = run(5, out="run"), run(1, out="run")
    assert "cannot tell whether your code is the same" in caplog.text
    assert not first.estimate.equals(second.estimate)
    xr.testing.assert_identical(second, run(1))
    xr.testing.assert_identical(simlate.open_run("run/earlier/1")["design"], first)


def test_a_class_that_is_sent_whole_is_the_same_code():
    scenario = entry(holding(HOLDERS[-1][0], 5) + IEM.format("C().cap")).scenario
    assert CodeCheck.of(scenario).confirms(cloudpickle.loads(cloudpickle.dumps(scenario)))


def test_workers_must_have_code_that_no_draw_shows():
    def on_worker(witness, sent):
        aside(Path("aside.py").read_text())
        return witness.confirms(cloudpickle.loads(sent))

    # A cache that the code fills differs between processes, and is no cause for alarm.
    source = "import numpy as np\nCAP, SEEN = 50, {}\ndef fit(data):\n    SEEN[len(SEEN)] = 1\n"
    source += "    return data.x.mean(axis=0).clip(None, CAP), data.x / len(data.x)\n"
    aside(source)
    estimator = simlate.estimator()(importlib.import_module("aside").fit)
    scenario = prepare("design", KEYS | {"estimator": estimator}).scenario(0)
    first, second = CodeCheck.of(scenario), CodeCheck.of(scenario)
    sent = cloudpickle.dumps(scenario)
    assert on_worker(first, sent)
    Path("aside.py").write_text(source.replace("50", "0"))
    assert not on_worker(second, sent)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("rng.normal", "np.random.default_rng().normal", "coefficients .* only from the rng"),
        ("rng.normal", "np.random.normal", "coefficients .* only from the rng"),
        ("+ z\n", "+ np.random.random(z.shape)\n", "respond .* no random numbers"),
        (
            "    def respond",
            "    def cell_means(self, *given):\n        return np.random.random((2, 1))\n"
            "    def respond",
            "cell_means .* no random numbers",
        ),
    ],
)
def test_a_dgp_that_the_seed_does_not_fix_is_refused(old, new, cause):
    source = "C = types.SimpleNamespace(cap=50)" + PARTS["dgp"].replace(old, new)
    with pytest.raises(InputError, match=cause):
        entry(source, "dgp", iem="any", L=None)
