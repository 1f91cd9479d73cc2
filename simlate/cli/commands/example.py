"""``simlate example``."""

from collections.abc import Sequence

from simlate.core.errors import InputError

_HELP = """\
usage: simlate example [out=FOLDER]

Write a small invented survey, on which the manual's commands run, to this folder or to `out`:
baseline.csv, endline.csv and edges.csv. No file of yours is replaced."""


def main(arguments: Sequence[str]) -> None:
    """Write the invented survey."""
    if {"-h", "--help"} & set(arguments):
        print(_HELP)
        return
    if len(arguments) > 1 or not all(x.startswith("out=") for x in arguments):
        raise InputError("example takes only a folder; write simlate example out=FOLDER")

    from simlate.api.example import example

    example(arguments[0].removeprefix("out=") if arguments else ".")
    print(
        "Wrote baseline.csv, endline.csv and edges.csv: 1,200 invented households in 40 villages."
    )
