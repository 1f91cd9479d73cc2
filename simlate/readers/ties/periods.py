"""Say when ties that are dated at different times are pooled into one network."""

import logging
import re

from simlate.readers.tables.ids import examples
from simlate.readers.tables.table import Table
from simlate.readers.tables.values import MISSING

TIME = re.compile(
    r"(.*[\W_])?(time|timestamps?|date|year|wave|round|period)"
    r"|(start|end)(open)?|onset|terminus|intervals?|timeset|spells"
)
"""The headings, in lower case, of columns that date a tie."""

_log = logging.getLogger(__name__)


def warn_of_pooled_periods(table: Table, columns: list[int]) -> None:
    """Warn if one of the `columns` of a table of ties dates them at several times."""
    for k in (k for k in columns if TIME.fullmatch(table.names[k].casefold())):
        name, times = table.names[k], table.distinct(k)
        if len(times) > 1 and (dated := [time for time in times if time not in MISSING]):
            _log.warning(
                f"{table.name} has ties of different times ({name} {examples(dated)}), which are "
                f"pooled into one network; network.relation={name}:{dated[0]} keeps those with "
                f"that {name}, and network.relation=all says that pooling is meant"
            )
            return
