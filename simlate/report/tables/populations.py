"""The table of variation between populations."""

from simlate.report.formats.table import Table
from simlate.report.tables.listing import listing, plain_columns
from simlate.report.tables.measures import captioned
from simlate.report.view import StudyView
from simlate.report.wording import title


def population_table(results: StudyView) -> Table:
    """Set the variation between populations beside the Monte Carlo error within one."""
    data = results.dataset
    within = {
        f"{name}_within{part}": (data[f"{name}_mcse"] ** 2).mean("population") ** 0.5 * factor
        for name in ("bias", "rmse", "coverage")
        for part, factor in (("", 1), ("_mcse", 0.1))
    }
    view = results.derive(data.assign(within).isel(population=0, drop=True))
    panels = []
    for name in ("bias", "rmse", "coverage"):
        inner = ("estimand", "method", "bandwidth") if name == "coverage" else ("estimand",)
        columns = {
            "Mean": f"{name}_population_mean",
            "SD between": f"{name}_population_sd",
            "Monte Carlo SE within": f"{name}_within",
        }
        panels.append(
            listing(view, title("measure", name), view.varying(*inner), plain_columns(columns))
        )
    note = (
        f"{data.sizes['population']} draws of the coefficients. The SD is net of Monte Carlo "
        f"error. {results.pooled.errors_note}"
    )
    return captioned(view, "populations", "Variation between populations", panels, [note])
