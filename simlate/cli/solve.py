"""``simlate solve``."""

import warnings
from collections.abc import Sequence

from simlate.cli.compose import claim_folders, compose
from simlate.errors import InputError, ResultWarning


def main(arguments: Sequence[str]) -> None:
    """Answer a design question, and write the answer with the studies behind it."""
    jobs = compose("solve", "solve", arguments)
    for job, (folder, overwrite) in zip(jobs, claim_folders(jobs), strict=True):
        folder.check(overwrite=overwrite)
        if "studies" in job:
            raise InputError("solve needs one scenario; use experiment=design")

        from simlate.report.markup import csv
        from simlate.solving import solve

        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", ResultWarning)
            solution = solve(progress=lambda line: print(line, flush=True), **job)
        answer = "\n".join([str(solution), *(f"Warning: {w.message}" for w in caught)])
        files = {"solution.txt": answer + "\n", "trials.csv": csv(solution.trials)}
        for name, content in files.items():
            folder.write(name, content.encode())
        folder.prune(keep=files.__contains__)
        print(f"{answer}\nResults are in {folder.path}")
