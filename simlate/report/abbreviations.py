"""A key to the abbreviations that an answer or a table uses, so that each can be read alone."""

import re
from collections.abc import Iterable

from simlate.estimation.estimands import ESTIMANDS
from simlate.estimation.messages.names import in_words

_MEANINGS = {name: in_words(name).rpartition(" (")[0].lower() for name in ESTIMANDS} | {
    "IEM": "(instrumental) exposure mapping",
    "DGP": "data generating process",
    "HAC": "the paper's interval, which allows for dependence within the bandwidth",
    "RMSE": "root mean squared error",
    "SD": "standard deviation",
    "SE": "standard error",
    "Y": "outcome",
    "D": "take-up",
    "Z": "assignment",
    "K": "how many links the exposure reaches",
    "L": "how many links interaction reaches",
    "b": "bandwidth, in links",
}


def key_to(texts: Iterable[str]) -> str:
    """Spell out the abbreviations in some texts, except those that follow their words already."""
    text = "\n".join(texts)
    used = [
        f"{short}: {words}"
        for short, words in _MEANINGS.items()
        if re.search(rf"(?<![A-Za-z_./-]){short}(?![\w/-])", text) and f"({short})" not in text
    ]
    return f"{'; '.join(used)}." if used else ""
