"""A study's keys, other than those of its scenarios."""

import re
from typing import Annotated, Any

from simlate.config import display
from simlate.config.keys import Key, Section, between, choice, declared, flag, or_word, text, whole
from simlate.core.errors import InputError
from simlate.estimation import estimands
from simlate.estimation.methods import Inference, Seed
from simlate.inputs import covariates, frame
from simlate.measures import own
from simlate.measures.performance import MEASURES
from simlate.readers.options import NETWORK_KEYS, UNIT_KEYS
from simlate.simulation import cases, grid
from simlate.truth.true_values import Truth


def _name(key: str, value: Any) -> str:
    if not isinstance(value, str) or not re.fullmatch(r"\w[\w-]*", value, re.ASCII):
        raise InputError(f"{key}={value!r} is not a name; use letters, digits, _ and -")
    return str(value)


_memory = or_word("auto", between(0.1, 1e6))


class Precision(Section):
    """Add repetitions until every Monte Carlo error of a measure is small enough."""

    measure: Annotated[str, Key(choice(MEASURES), "add repetitions until this measure is precise")]
    mcse: Annotated[
        float,
        Key(between(1e-12, 1e12), "the Monte Carlo error that is wanted for precision.measure"),
    ]
    max_reps: Annotated[
        int, Key(whole(2), "the most repetitions that precision.measure may lead to")
    ]


class Study(Section):
    """What a study is called, and how much is drawn."""

    name: Annotated[str, Key(_name, "the name of the study's files")]
    reps: Annotated[int, Key(whole(2), "the number of repetitions of each scenario")]
    seed: Seed
    populations: Annotated[
        int, Key(whole(1), "how many populations are drawn, each with all the repetitions")
    ]
    resample: Annotated[
        str,
        Key(
            choice(("assignment", "population", "network")),
            "what each repetition draws anew: assignment, population (too) or network (too)",
        ),
    ]
    max_redraws: Annotated[
        int, Key(whole(0), "how often a repetition is redrawn if a ratio's denominator is zero")
    ]
    compare: Annotated[bool, Key(flag, "show the published figures, where there are any")]
    precision: Precision | None

    def __post_init__(self) -> None:
        whole(self.reps)("precision.max_reps", self.most_reps)
        if self.populations > 1 and self.resample != "assignment":
            raise InputError(
                f"resample={self.resample} gives each repetition its own population; leave out "
                "populations"
            )

    @property
    def most_reps(self) -> int:
        """The repetitions that the study may come to."""
        return self.precision.max_reps if self.precision else self.reps


class Machine(Section):
    """How the work is spread over processes and memory. These keys change no number."""

    jobs: Annotated[
        int | str,
        Key(
            whole(1, 4096, words=("auto", -1)),
            "the number of worker processes; -1 is one for each core",
        ),
    ]
    batch: Annotated[
        int | str,
        Key(whole(1, words=("auto",)), "the number of repetitions that are computed at once"),
    ]
    memory: Annotated[
        float | str, Key(_memory, "the memory budget in GB; auto is 80% of the machine's")
    ]
    backend: Annotated[str, Key(choice(("local", "dask")), "where the work runs: local, or dask")]
    scheduler: Annotated[str | None, Key(text, "the address of the Dask scheduler")]

    def __post_init__(self) -> None:
        if (self.backend == "dask") != (self.scheduler is not None):
            raise InputError("backend=dask and scheduler=ADDRESS go together; set both or neither")


KEYS = grid.KEYS | covariates.KEYS | frame.KEYS | estimands.KEYS | declared(Inference, Study, Truth)
KEYS |= declared(Precision, prefix="precision.") | NETWORK_KEYS | UNIT_KEYS | declared(Machine)
KEYS |= display.KEYS | cases.KEYS | own.KEYS
