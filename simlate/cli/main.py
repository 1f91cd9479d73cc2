"""The entry point: dispatch to a command, and turn errors into messages and exit statuses."""

import io
import logging
import os
import sys
from collections.abc import Sequence
from importlib import import_module

from simlate.cli.arguments import without_quotes
from simlate.cli.start_up import begin_program
from simlate.core.errors import InputError, RunError, unknown
from simlate.version import __version__

_COMMANDS = ("run", "report", "plan", "solve", "assign", "estimate", "check", "example")
_HELP = """\
usage: simlate COMMAND [KEY=VALUE ...]

Monte Carlo design studies of experiments in which people affect each other and may not
take the treatment that they were assigned.

studies of methods:
  run       simulate a study, and write its datasets, tables, figures and report
  report    rebuild a stored study's report from its datasets

  simlate run        # reproduces the tables of Hoshino and Yanagi
  simlate run experiment=ring dgp=dgp1 iem=correct 'n=[250,500]' 'L=[2,3]' 'bandwidth=[2,4,6]'
  simlate run experiment=iems 'iem=[any,count,rings]'

a real trial:
  plan      find its power, and the smallest effects that it could detect
  solve     find the number of units or clusters that gives a power
  assign    draw the assignment
  estimate  estimate the effects
  check     test its balance, its attrition and its exposure mapping
  example   write a small invented survey to try them on

  simlate example
  simlate plan units=baseline.csv network.path=edges.csv takeup=0.7 spillover=0.04 out=study
  simlate assign study/plan.yaml seed=20270301 out=drawn
  simlate example z=drawn/assignment.csv out=later
  simlate estimate study/plan.yaml units=later/endline.csv

`simlate COMMAND --help` lists a command's keys, and `simlate --version` gives the version."""


class _Once(logging.Filter):
    """Passes each message once, though several studies or keys may read the same file."""

    def __init__(self) -> None:
        super().__init__()
        self._said: set[str] = set()

    def filter(self, record: logging.LogRecord) -> bool:
        """Tell whether a message is new."""
        new = (message := record.getMessage()) not in self._said
        self._said.add(message)
        return new


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the program, and give its exit status: 2 for bad input, 1 for other failures."""
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors != "backslashreplace":
        # As on stderr: a character that the terminal lacks must not cost the user the results.
        sys.stdout.reconfigure(errors="backslashreplace")
    if arguments is None:
        begin_program()
    command, *rest = without_quotes(sys.argv[1:] if arguments is None else arguments) or ["--help"]
    if command in ("-h", "--help", "--version"):
        print(f"simlate {__version__}" if command == "--version" else _HELP)
        return 0
    log, handler = logging.getLogger("simlate"), logging.StreamHandler(sys.stdout)
    handler.addFilter(_Once())
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        if command not in _COMMANDS:
            raise unknown("command", command, _COMMANDS)
        # Imported late, so that help and mistakes do not wait for the numerical stack.
        home = import_module(f"simlate.cli.{'run_command' if command == 'run' else 'commands'}")
        getattr(home, f"{command}_command")(rest)
    except InputError as error:
        return _fail(error, str(error), 2)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (OSError, RunError) as error:
        return _fail(error, str(error), 1)
    except MemoryError as error:
        advice = "; set memory to what is free, in GB" * (command in ("run", "plan", "solve"))
        return _fail(error, f"out of memory{advice}", 1)
    except KeyboardInterrupt as error:
        return _fail(error, "interrupted", 130)
    finally:
        log.removeHandler(handler)
    return 0


def _fail(error: BaseException, cause: str, status: int) -> int:
    message = "; ".join([cause, *getattr(error, "__notes__", [])])
    print(f"simlate: error: {' '.join(message.split())}", file=sys.stderr)
    return status
