"""Install simlate at both ends of the range that it claims, and run the README's commands there.

The newest Python gets a wheel and the newest dependencies. The oldest gets an install from git, the
optional readers, and the lowest version of each dependency that ``pyproject.toml`` allows.
"""

import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import tomllib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
UV = [sys.executable, "-m", "uv", "--quiet"]
# The numbers are tested elsewhere, so the studies are short.
SHORT = {
    "run": ["reps=20", "truth_draws=200", "diagnostic_draws=200", "figures=false"],
    "plan": ["populations=4", "reps=8"],
}
MORE = ["simlate solve length=0.8 methods=hac reps=50", "simlate report 1 figures=png"]


def claimed() -> list[str]:
    """List the versions of Python that the package claims, oldest first."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    return re.findall(r"Python :: (3\.\d+)", " ".join(project["classifiers"]))


def interpreter(version: str) -> str | None:
    """Find a working Python of this version, on the PATH or under pyenv."""
    pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"), "versions")
    candidates = [sys.executable, shutil.which(f"python{version}")]
    for path in filter(None, [*candidates, *sorted(pyenv.glob(f"{version}.*/bin/python"))]):
        # pyenv puts a name on the PATH for every version that it has, and most do not run.
        said = subprocess.run([path, "--version"], capture_output=True, text=True).stdout
        if said.startswith(f"Python {version}."):
            return str(path)
    return None


def first_found(versions: list[str]) -> str:
    """Give the first of these Pythons that is here, and say which are absent."""
    for version in versions:
        if found := interpreter(version):
            return found
        print(f"NOT TESTED: Python {version} is neither on the PATH nor under pyenv")
    sys.exit("None of the versions of Python that simlate claims is here.")


def commands() -> list[list[str]]:
    """Give the README's commands, shortened, and those that it does not show."""
    blocks = re.findall(r"^```sh\n(.*?)^```", (ROOT / "README.md").read_text("utf-8"), re.M | re.S)
    found = [shlex.split(line)[1:] for line in [*"".join(blocks).splitlines(), *MORE]]
    for number, words in enumerate(found):
        given = {word.partition("=")[0] for word in words}
        words += [x for x in SHORT.get(words[0], []) if x.partition("=")[0] not in given]
        words += (
            [f"out={number}"]
            if words[0] not in ("report", "example") and "out" not in given
            else []
        )
    return found


def try_install(name: str, python: str, install: list[str]) -> str:
    """Install into a new environment, and run the commands from an empty folder."""
    with tempfile.TemporaryDirectory() as scratch:
        home = Path(scratch)
        programs = home / "env" / ("Scripts" if os.name == "nt" else "bin")
        subprocess.run([*UV, "venv", "--python", python, home / "env"], check=True)
        subprocess.run([*UV, "pip", "install", "--python", home / "env", *install], check=True)
        for words in commands():
            done = subprocess.run(
                [programs / "simlate", *words], cwd=home, capture_output=True, text=True
            )
            if done.returncode or "Traceback" in done.stderr:
                raise SystemExit(f"{name}: simlate {shlex.join(words)} failed:\n{done.stderr}")
        shown = "import simlate; print(simlate.open_run('0')['ring'].attrs['versions'])"
        versions = subprocess.check_output([programs / "python", "-c", shown], cwd=home, text=True)
        return f"{name}: {len(commands())} commands ran with {versions.strip()}"


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as built, ThreadPoolExecutor() as pool:
        subprocess.run([*UV, "build", "--wheel", "--out-dir", built, ROOT], check=True)
        (wheel,) = Path(built).glob("*.whl")
        project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
        # Named here, since uv lowers only the dependencies that it is asked for directly.
        direct = [*project["dependencies"], *project["optional-dependencies"]["formats"]]
        lowest = ["--resolution", "lowest-direct", *direct, f"git+{ROOT.as_uri()}"]
        runs = [
            pool.submit(try_install, "newest", first_found(claimed()[::-1]), [str(wheel)]),
            pool.submit(try_install, "lowest", first_found(claimed()), lowest),
        ]
        for run in runs:
            print(run.result())
