"""The table of true values."""

from simlate.report.formats.table import Table
from simlate.report.tables.listing import listing
from simlate.report.tables.measures import captioned
from simlate.report.view import StudyView
from simlate.report.wording import percent


def truth_table(results: StudyView) -> Table:
    """List the true values, with the integrator's error where it was used."""
    data, estimands = results.dataset, results.values("estimand")
    columns = {name: ("truth", {"estimand": name}) for name in estimands}
    draws = data["truth_draws_used"]
    panels = [
        listing(results, "", results.varying(), dict(list(columns.items())[k : k + 5]), errors=True)
        for k in range(0, len(columns), 5)
    ]
    notes = ["Ratios are Wald ratios of the true contrasts."]
    if results.populations > 1:
        notes += [
            "Means over populations, with their standard errors in brackets.",
            results.errors_note,
        ]
    elif draws.any():
        notes.append(
            f"In brackets, the error of integrating over up to {int(draws.max()):,} draws."
        )
    if share := float(data["truth_excluded_share"].fillna(0).max()):
        notes.append(
            f"The integrator left out up to {percent(share, 1)} of the subpopulation: units "
            "that it never saw in both cells."
        )
    notes += [warning for warning in results.warnings if " is undefined" in warning]
    return captioned(results, "truth", "True values", panels, notes)
