"""The folder of a command on real data: checked before the work, and written after it."""

from collections.abc import Callable
from functools import partial
from typing import Any

from simlate.config.defaults import as_yaml, config, flatten, nest, plain
from simlate.config.display import Display
from simlate.config.resolver import unify
from simlate.report.page import Report, rendered
from simlate.report.summary import Announce, CommandOutput
from simlate.simulation.parallel.spare_workers import start_calls
from simlate.store.folder import Folder


class OutputFolder:
    """Takes ``out`` and ``overwrite`` from a command's keys, and checks that folder at once."""

    def __init__(self, command: str, keys: dict[str, Any]) -> None:
        out, self.overwrite = keys.pop("out", None), keys.pop("overwrite", False)
        self.command, self.keys = command, keys
        self.folder = None if out is None else Folder(out)
        if self.folder:
            self.folder.check(overwrite=self.overwrite)

    def write(
        self,
        display: Display,
        report: Callable[[], Report],
        announce: Announce | None,
        record: Callable[[], str] | None = None,
    ) -> None:
        """With a folder, announce the report's answer, and then write its files.

        `record` gives its settings as YAML, if they are not just the command's keys.
        """
        if self.folder is None:
            display.idle(figures="there is no out", verbose="nothing is printed")
            return
        made, config = report(), (record or self.record)()
        drawing = start_calls([partial(rendered, made.figures, display.formats)])
        if announce:
            has_more = len(made.tables) > len(made.summary.tables)
            announce(CommandOutput(made.summary, made.tables if display.verbose else [], has_more))
        self.folder.replace(made.all_files(config, *drawing()), overwrite=self.overwrite)

    def record(self) -> str:
        """Write the keys, over the command's defaults, as the YAML that runs it again."""
        ours = {*config(self.command), "network", "experiment"}
        given = {k: x for k, x in flatten(self.keys).items() if x is not None or k not in ours}
        unify(given, "network.path", "network")
        record = nest(plain(config(self.command) | given))
        # A default that was written out would count as the user's choice when this is run again.
        for key in {"out", "overwrite", *({"estimator", "methods"} - given.keys())}:
            record.pop(key, None)
        return as_yaml(record)
