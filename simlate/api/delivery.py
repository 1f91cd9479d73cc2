"""The folder of a command on real data: checked before the work, and written after it."""

from collections.abc import Callable, Sequence
from typing import Any

from simlate.config.defaults import as_yaml, config, flatten, nest, plain
from simlate.config.display import Display
from simlate.config.resolver import unify
from simlate.report.page import Report
from simlate.report.summary import CommandOutput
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
        self, display: Display, report: Callable[[Sequence[str], str], Report]
    ) -> CommandOutput | None:
        """With a folder, write ``report(formats, config)`` and give what there is to read."""
        if self.folder is None:
            display.idle(figures="there is no out", verbose="nothing is printed")
            return None
        summary, tables, files = report(display.formats, self.record())
        self.folder.replace(files, overwrite=self.overwrite)
        return CommandOutput(summary, tables if display.verbose else [])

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
