"""``simlate report``."""

from collections.abc import Sequence

from simlate.core.errors import InputError
from simlate.core.keys.checks import flag
from simlate.core.keys.display import Display
from simlate.store.jobs import find_run

_USAGE = "simlate report FOLDER [compare=true|false] [figures=png|false] [verbose=true]"
_HELP = f"""\
usage: {_USAGE}

Rebuild report.html, summary.csv, the tables and the figures of a stored run from its
datasets alone. `compare` overrides the run's choice to show the published figures.

  simlate report outputs/RUN"""


def main(arguments: Sequence[str]) -> None:
    """Rebuild a stored run's report."""
    if "-h" in arguments or "--help" in arguments:
        print(_HELP)
        return
    keys, paths = {"compare": None, **vars(Display())}, []
    for argument in arguments:
        key, _, value = argument.partition("=")
        if key in keys and value:
            keys[key] = {"true": True, "false": False}.get(value, value)
        else:
            paths.append(argument)
    if len(paths) != 1:
        raise InputError(f"report takes one folder; write {_USAGE}")
    compare = None if keys["compare"] is None else flag("compare", keys["compare"])
    display, folder = Display.of(keys), find_run(paths[0])

    from simlate.api.report import rebuild
    from simlate.cli.output import print_result
    from simlate.study.plan.memory import automatic_jobs

    print_result(folder.path, rebuild(folder, compare, display, automatic_jobs()))
