"""The entry point: dispatch to a command, and turn errors into messages and exit statuses."""

import io
import logging
import os
import sys
from collections.abc import Sequence
from importlib import import_module

from simlate.cli.process import tune_garbage_collector
from simlate.cli.shells import without_quotes
from simlate.core.errors import InputError, RunError, unknown
from simlate.core.keys.defaults import catalogue
from simlate.version import __version__

_COMMANDS = ("plan", "run", "assign", "estimate", "check", "solve", "report", "example")
_HELP = """\
usage: simlate COMMAND [KEY=VALUE ...]

Monte Carlo design studies of network experiments in which people affect each other
and may not take the treatment they were assigned.

commands:
  run       simulate a study, and write its datasets, tables, figures and report
  assign    draw the assignment of a real trial
  estimate  estimate effects in a real experiment
  check     test an exposure mapping, and balance, in a real experiment
  solve     find the smallest n, or effect, that reaches a power or interval length
  report    rebuild a stored run's report from its datasets

experiments, for `simlate run experiment=NAME`:
{experiments}

examples:
  simlate run
  simlate run experiment=ring dgp=dgp1 'n=[250,500,1000]' 'bandwidth=[L+1,8,auto]'
  simlate assign units=units.csv assignment=cluster clusters=village strata=region seed=20270301
  simlate estimate units=units.csv network.path=edges.csv effect=indirect
  simlate check units=units.csv network.path=edges.csv iem=any against=count
  simlate solve power=0.8 effect_size=0.5
  simlate report outputs/RUN

`simlate COMMAND --help` lists a command's keys; `simlate --version` gives the version."""


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the program, and give its exit status: 2 for bad input, 1 for other failures."""
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors != "backslashreplace":
        # As on stderr: a character that the terminal lacks must not cost the user the results.
        sys.stdout.reconfigure(errors="backslashreplace")
    if arguments is None:
        tune_garbage_collector()
    command, *rest = without_quotes(sys.argv[1:] if arguments is None else arguments) or ["--help"]
    if command in ("-h", "--help", "--version"):
        print(
            f"simlate {__version__}"
            if command == "--version"
            else _HELP.format(experiments=catalogue())
        )
        return 0
    log, handler = logging.getLogger("simlate"), logging.StreamHandler(sys.stdout)
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        if command not in _COMMANDS:
            raise unknown("command", command, _COMMANDS)
        # Imported late, so that help and mistakes do not wait for the numerical stack.
        import_module(f"simlate.cli.commands.{command}").main(rest)
    except InputError as error:
        return _fail(error, str(error), 2)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (OSError, RunError) as error:
        return _fail(error, str(error), 1)
    except MemoryError as error:
        return _fail(error, "out of memory; set memory to what is free, in GB", 1)
    except KeyboardInterrupt as error:
        return _fail(error, "interrupted", 130)
    finally:
        log.removeHandler(handler)
    return 0


def _fail(error: BaseException, cause: str, status: int) -> int:
    message = "; ".join([cause, *getattr(error, "__notes__", [])])
    print(f"simlate: error: {' '.join(message.split())}", file=sys.stderr)
    return status
