"""Run a command in the project's virtual environment, making it first if need be.

Needs only Python: ``python3 .ci/bootstrap.py simlate run``.
"""

import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
ENV = ROOT / ".venv"
PYTHON = ENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python")


def install() -> None:
    """Install the project, unless this ``pyproject.toml`` is installed already."""
    stamp = ENV / "installed.toml"
    wanted = (ROOT / "pyproject.toml").read_bytes()
    if stamp.exists() and stamp.read_bytes() == wanted:
        return
    print(f"Installing simlate into {ENV}", file=sys.stderr)
    if not PYTHON.exists():
        venv.create(ENV, with_pip=True)
    pip, project = [PYTHON, "-m", "pip", "install", "--quiet"], ["-e", ".[dev]"]
    uv = [PYTHON, "-m", "uv", "pip", "install", "--quiet", "--python", PYTHON, *project]
    # uv is much the faster, but does not read pip's settings, which some networks need.
    failed = subprocess.call([*pip, "uv"]) or subprocess.call(uv, cwd=ROOT)
    if failed and subprocess.call([*pip, *project], cwd=ROOT):
        sys.exit("The installation failed; pip's message is above.")
    stamp.write_bytes(wanted)


if __name__ == "__main__":
    if not (3, 11) <= sys.version_info < (3, 14):
        sys.exit("simlate needs Python 3.11, 3.12 or 3.13; run this script with one of them.")
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    install()
    try:
        sys.exit(subprocess.call([PYTHON, "-m", *sys.argv[1:]]))
    except KeyboardInterrupt:
        sys.exit(130)
