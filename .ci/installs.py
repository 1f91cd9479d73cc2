"""Install simlate as a wheel and from a git URL, and run each from an empty folder."""

import os
import subprocess
import tempfile
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent

with tempfile.TemporaryDirectory() as scratch:
    home = Path(scratch)
    venv.create(home / "env", with_pip=True)
    programs = home / "env" / ("Scripts" if os.name == "nt" else "bin")

    def pip(*arguments: object) -> None:
        """Run the new environment's pip."""
        subprocess.run([programs / "pip", "--quiet", *map(str, arguments)], check=True)

    pip("wheel", "--no-deps", "--wheel-dir", home, ROOT)
    # The numbers are tested elsewhere, so the runs are short.
    sources = {
        "wheel": (*home.glob("*.whl"), ["reps=50", "jobs=1"]),
        "git": (f"git+{ROOT.as_uri()}", ["experiment=design", "reps=50", "figures=false"]),
    }
    for name, (source, keys) in sources.items():
        pip("install", "--no-compile", source)
        (home / name).mkdir()
        command = [programs / "simlate", "run", *keys]
        subprocess.run(command, cwd=home / name, stdout=subprocess.DEVNULL, check=True)
        (page,) = (home / name).glob("outputs/*/report.html")
        print(f"{name}: simlate run wrote {page.name}")
        pip("uninstall", "--yes", "simlate")
