"""The page that goes with a trial's assignment: its counts, its balance, and how it was drawn."""

import numpy as np

from simlate.core.arrays import Bools, Floats, Ints
from simlate.core.errors import counted
from simlate.design.design import describe_design
from simlate.report import page
from simlate.report.html_tables import paragraph
from simlate.report.page import Report
from simlate.report.summary import Summary
from simlate.report.table import Cell, Panel, Row, Table
from simlate.report.wording import digits_for, fixed
from simlate.trial.assigning import Assigned

_MOST_STRATA_SHOWN = 12


def assignment_report(assigned: Assigned) -> Report:
    """Build the report, whose files do not include the assignment itself."""
    design, z = assigned.design, assigned.table["z"].to_numpy() == 1
    counts = _counts(assigned, z)
    drawn = (
        f"With seed {assigned.seed}, {z.sum():,} of "
        f"{counted(design.eligible.sum(), 'eligible unit')} are assigned."
    )
    # The terminal shows the total alone where the strata are many.
    (panel,) = counts.panels
    brief = (
        panel
        if counts.rows <= _MOST_STRATA_SHOWN
        else Panel("", panel.stubs, panel.groups, panel.rows[-1:])
    )
    summary = Summary(
        [drawn],
        Table(counts.name, counts.caption, [brief]),
        warnings=[notice.text for notice in assigned.warnings],
        assumed=[describe_design(design)],
    )
    tables = [] if brief is panel else [counts]
    tables += [_balance(assigned, z)] if assigned.covariates.as_read else []
    hashes = [paragraph(f"{name}: SHA-256 {digest}", "note") for name, digest in assigned.hashes]
    sections = [
        page.Section("Tables", [page.table_item(table, summary) for table in tables]),
        page.Section("Inputs", [page.Item("", "".join(hashes))] if hashes else []),
    ]
    command = f"assign seed={assigned.seed}"
    return Report("Assignment of a trial", summary, tables, {}, sections, command)


def _counts(assigned: Assigned, z: Bools) -> Table:
    design, table = assigned.design, assigned.table
    arms = {"Assigned": z, "Not assigned": ~z & design.eligible}
    groups = {"Units": arms | ({} if design.eligible.all() else {"Ineligible": ~design.eligible})}
    if "saturation" in table:
        shares = sorted(set(design.saturations or ()))
        groups["Clusters at"] = {
            f"{x:g}": (table["saturation"].to_numpy() == x) & design.eligible for x in shares
        }
    elif design.randomisation and design.randomisation.whole_clusters:
        groups["Clusters"] = arms

    def row(label: str, units: Ints | slice) -> Row:
        cells = [
            marked[units].sum()
            if heading == "Units"
            else len(np.unique(design.blocks[units][marked[units]]))
            for heading, columns in groups.items()
            for marked in columns.values()
        ]
        return Row([label], [Cell(f"{count:,}") for count in cells])

    strata = table.groupby(assigned.strata, sort=False).indices if assigned.strata else {}
    rows = [row(str(label), units) for label, units in strata.items()]
    headings = [(heading, list(columns)) for heading, columns in groups.items()]
    panel = Panel("", [assigned.strata or ""], headings, [*rows, row("All", slice(None))])
    return Table("counts", "Counts", [panel])


def _balance(assigned: Assigned, z: Bools) -> Table:
    """Compare the arms' means, each unit weighted by one over its probability of its arm."""
    p, rows = assigned.table["p"].to_numpy(), []
    usable = (p > 0) & (p < 1)
    weights = usable / np.where(usable, np.where(z, p, 1 - p), 1)
    for name, (values, categories) in assigned.covariates.as_read.items():
        known = usable & ~np.isnan(values)
        parts = {name: values}
        if categories is not None:
            parts = {f"{name}: {label}": 1.0 * (values == k) for k, label in enumerate(categories)}
        rows += [_compared(label, x[known], z[known], weights[known]) for label, x in parts.items()]
    columns = ["Assigned", "Not assigned", "Difference in SD", "Units"]
    note = (
        "Means are weighted by the inverse probability of each arm. SD is the standard deviation "
        "over both arms. Do not draw again because of a difference: adjust for it in the analysis."
    )
    return Table("balance", "Balance", [Panel("", ["Covariate"], [("", columns)], rows)], [note])


def _compared(label: str, values: Floats, z: Bools, weights: Floats) -> Row:
    means = [
        np.average(values[arm], weights=weights[arm]) if arm.any() else np.nan for arm in (z, ~z)
    ]
    spread = values.std() if len(values) else np.nan
    figures = [fixed(mean, digits_for(spread, 3)) for mean in means]
    figures += [fixed((means[0] - means[1]) / spread if spread else np.nan, 2), f"{len(values):,}"]
    return Row([label], [Cell(text) for text in figures])
