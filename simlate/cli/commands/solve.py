"""``simlate solve``."""

import warnings
from collections.abc import Sequence

from simlate.cli.compose import compose
from simlate.core.errors import InputError, ResultWarning


def main(arguments: Sequence[str]) -> None:
    """Answer a design question, and write the answer with the studies behind it."""
    for job in compose("solve", arguments):
        if job.studies:
            raise InputError("solve needs one scenario; use experiment=design")

        from simlate.api.solve import solve
        from simlate.cli.output import status_line

        keys = job.keys | {"out": job.folder.path, "overwrite": job.overwrite}
        with warnings.catch_warnings(), status_line(bool(job.keys.get("verbose"))) as progress:
            warnings.simplefilter("ignore", ResultWarning)
            solve(experiment=job.experiment, progress=progress, **keys)
        for name in ("assumptions.txt", "solution.txt"):
            print((job.folder.path / name).read_text(encoding="utf-8"), end="")
        print(f"Results are in {job.folder.path}")
