"""Tables of the checks of a real experiment, such as of its instrumental exposure mapping (IEM)."""

import math

import pandas as pd

from simlate.report.formats.table import Cell, Panel, Row, Table
from simlate.report.observed.estimate_tables import format_p_value

# Each check's caption, the heading of its statistic, and its note.
_LAYOUT = {
    "iem": (
        "IEM test",
        "Covariance (SD)",
        "An exact randomisation test from {draws:,} redraws. The statistic is the covariance of "
        "the residual with the finer exposure over the focal units, in standard deviations of the "
        "redraws. Not rejecting is no proof.",
    ),
    "balance": (
        "Balance",
        "Difference (SD)",
        "The difference of the cells' means, in standard deviations of the variable, against "
        "{draws:,} redraws of the declared design. For categories, the most extreme one.",
    ),
    "attrition": (
        "Attrition",
        "Difference",
        "The share that lacks the value among the assigned, less that among the others, tested "
        "under the declared design.",
    ),
    "equality": (
        "Estimates across IEMs (Section 3.2)",
        "Difference",
        "Both are weighted to the same units, and the error holds their covariance.",
    ),
    "monotonicity": (
        "Monotonicity",
        "Estimate",
        "Each contrast is at least zero under its assumption. The p-values are one-sided, and n/a "
        "where the sign cannot be wrong.",
    ),
}
_STUBS = {"iem": "IEM", "against": "Against", "subject": "Of"}


def check_tables(checks: pd.DataFrame) -> list[Table]:
    """Build one table for each kind of check in the result of `simlate.check`.

    The implications of the paper's Appendix F.2 are in `implications_table` instead.
    """
    tables = []
    for name, (caption, statistic, note) in _LAYOUT.items():
        part = checks[checks["check"] == name]
        if part.empty:
            continue
        stubs = [key for key in _STUBS if part[key].any()]
        rows, reasons = [], []
        for line in part.to_dict("records"):
            value = "n/a" if math.isnan(line["statistic"]) else f"{line['statistic']:z.3g}"
            figures = [value, format_p_value(line["p_value"]), f"{line['size']:,}"]
            if name == "iem" and line["detail"]:
                reasons.append(f"{line['iem']}, {line['subject']}: {line['detail']}.")
            if name != "iem":
                figures.append(line["detail"])
            rows.append(Row([line[key] for key in stubs], list(map(Cell, figures))))
        columns = [statistic, "p", *(["Focal units"] if name == "iem" else ["Units", "Detail"])]
        panel = Panel("", [_STUBS[key] for key in stubs], [("", columns)], rows)
        notes = [note.format(draws=checks.attrs["draws"]), *reasons]
        tables.append(Table(f"check_{name}", caption, [panel], notes))
    return tables
